//! The paper's P index: a worker's tables, by predicate, for the default graph and for the named graphs.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::{Quads, QuadsBuilder, Table, TableBuilder};
use crate::error::Result;
use crate::term::Id;

/// Tables never change, so a new version of the graph shares those that it leaves alone.
#[derive(Clone, Default)]
pub(crate) struct Graph {
    /// The default graph as queries see it: the tables of `default`, but for those that [`Self::unite`] made.
    tables: BTreeMap<Id, Rc<Table>>,
    /// The triples that are in no named graph.
    default: BTreeMap<Id, Rc<Table>>,
    quads: BTreeMap<Id, Quads>,
    names: Option<Rc<Table>>,
}

impl Graph {
    /// A table of the default graph as queries see it. For [`Id::GRAPH_NAMES`], it is the names of graphs that
    /// this worker owns, each paired with `true`.
    pub(crate) fn table(&self, predicate: Id) -> Option<&Rc<Table>> {
        if predicate == Id::GRAPH_NAMES { self.names.as_ref() } else { self.tables.get(&predicate) }
    }

    /// The default graph as queries see it.
    pub(crate) fn tables(&self) -> impl Iterator<Item = (Id, &Rc<Table>)> {
        self.tables.iter().map(|(predicate, table)| (*predicate, table))
    }

    /// The default graph as it was loaded, whether or not queries see the named graphs in it.
    pub(crate) fn default_tables(&self) -> impl Iterator<Item = (Id, &Rc<Table>)> {
        self.default.iter().map(|(predicate, table)| (*predicate, table))
    }

    pub(crate) fn quads(&self, predicate: Id) -> Option<&Quads> {
        self.quads.get(&predicate)
    }

    pub(crate) fn all_quads(&self) -> impl Iterator<Item = (Id, &Quads)> {
        self.quads.iter().map(|(predicate, quads)| (*predicate, quads))
    }

    /// Sets a table of the default graph, or that of the names.
    pub(crate) fn replace(&mut self, predicate: Id, table: Table) {
        let table = Rc::new(table);
        if predicate == Id::GRAPH_NAMES {
            self.names = Some(table);
        } else {
            self.default.insert(predicate, table.clone());
            self.tables.insert(predicate, table);
        }
    }

    /// Adds to a table of the default graph, or to that of the names.
    pub(crate) fn add_triples(&mut self, predicate: Id, mut triples: TableBuilder) -> Result<()> {
        let old =
            if predicate == Id::GRAPH_NAMES { self.names.as_ref() } else { self.default.get(&predicate) };
        old.inspect(|table| triples.extend_from(table));
        if let Some(table) = triples.finish()? {
            self.replace(predicate, table);
        }
        Ok(())
    }

    pub(crate) fn add_quads(&mut self, predicate: Id, mut quads: QuadsBuilder) -> Result<()> {
        self.quads(predicate).inspect(|old| quads.extend_from(old));
        self.quads.extend(quads.finish()?.map(|quads| (predicate, quads)));
        Ok(())
    }

    /// Has queries see the quads of `predicate` in the default graph too. It must follow every change to either.
    pub(crate) fn unite(&mut self, predicate: Id) -> Result<()> {
        let Some(quads) = self.quads(predicate) else { return Ok(()) };
        let mut union = TableBuilder::default();
        quads.for_each_pair(|subject, object, _| union.push(subject, object));
        self.default.get(&predicate).inspect(|table| union.extend_from(table));
        self.tables.extend(union.finish()?.map(|table| (predicate, Rc::new(table))));
        Ok(())
    }

    /// The triples that queries see in the default graph.
    pub(crate) fn triples(&self) -> usize {
        self.tables.values().map(|table| table.len()).sum()
    }

    pub(crate) fn quad_count(&self) -> usize {
        self.all_quads().map(|(_, quads)| quads.len()).sum()
    }

    /// What was loaded: distinct triples and distinct quads.
    pub(crate) fn statements(&self) -> usize {
        self.default_tables().map(|(_, table)| table.len()).sum::<usize>() + self.quad_count()
    }

    /// The named graphs whose names this worker owns.
    pub(crate) fn name_count(&self) -> usize {
        self.names.as_ref().map_or(0, |names| names.len())
    }

    pub(crate) fn bytes(&self) -> usize {
        let hidden =
            self.default_tables().filter(|(predicate, table)| !Rc::ptr_eq(table, &self.tables[predicate]));
        let tables = self.tables().chain(hidden).map(|(_, table)| table).chain(&self.names);
        tables.map(|table| table.bytes()).chain(self.quads.values().map(Quads::bytes)).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::Side;
    use crate::term::Kind;

    fn iri(index: u32) -> Id {
        Id::stored(Kind::Iri, 0, index)
    }

    fn add_triples(graph: &mut Graph, predicate: Id, pairs: &[(Id, Id)]) {
        let mut builder = TableBuilder::default();
        pairs.iter().for_each(|&(subject, object)| builder.push(subject, object));
        graph.add_triples(predicate, builder).unwrap();
    }

    fn pairs(table: &Table) -> Vec<(Id, Id)> {
        let mut pairs = Vec::new();
        table.index(Side::Subject).for_each(|subject, object| pairs.push((subject, object)));
        pairs
    }

    #[test]
    fn the_union_is_a_set_and_leaves_the_default_graph_as_it_was() {
        let ([mixed, plain, a, b, c, g, h], mut graph) = ([0, 1, 2, 3, 4, 5, 6].map(iri), Graph::default());
        add_triples(&mut graph, mixed, &[(a, b)]);
        add_triples(&mut graph, plain, &[(a, a)]);
        let mut quads = QuadsBuilder::default();
        [[a, b, g], [a, c, g], [a, c, h]].into_iter().for_each(|[s, o, name]| quads.push(s, o, name));
        graph.add_quads(mixed, quads).unwrap();
        assert_eq!((graph.triples(), graph.statements()), (2, 5));

        let bytes = graph.bytes();
        [mixed, plain].into_iter().for_each(|predicate| graph.unite(predicate).unwrap());
        assert_eq!(pairs(graph.table(mixed).unwrap()), [(a, b), (a, c)]);
        assert_eq!((graph.triples(), graph.statements()), (3, 5));
        assert!(Rc::ptr_eq(graph.table(plain).unwrap(), &graph.default[&plain]));
        assert_eq!(graph.bytes(), bytes + graph.table(mixed).unwrap().bytes());

        add_triples(&mut graph, mixed, &[(b, b)]);
        graph.unite(mixed).unwrap();
        assert_eq!(pairs(graph.table(mixed).unwrap()), [(a, b), (a, c), (b, b)]);
        assert_eq!(pairs(&graph.default[&mixed]), [(a, b), (b, b)]);
    }

    #[test]
    fn names_add_up_and_are_no_triples() {
        let (mut graph, [g, h]) = (Graph::default(), [0, 1].map(|name| (iri(name), Id::boolean(true))));
        add_triples(&mut graph, Id::GRAPH_NAMES, &[h, h]);
        add_triples(&mut graph, Id::GRAPH_NAMES, &[g]);
        assert_eq!(pairs(graph.table(Id::GRAPH_NAMES).unwrap()), [g, h]);
        assert_eq!([graph.name_count(), graph.tables().count(), graph.statements()], [2, 0, 0]);
    }
}
