//! A worker's tables by predicate, for the default graph and the named graphs: the P index (AdHash, section 3.2).

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::HashMap;
use parking_lot::RwLock;

use super::object_summary::ObjectSummaries;
use super::{LayeredTable, QuadTables, QuadTablesBuilder, TableBuilder};
use crate::error::Result;
use crate::term::{Dictionary, Id};

/// The ids of a subject, a predicate, an object and a graph. The graph is unbound for the default graph.
pub(crate) type EncodedQuad = [Id; 4];

/// A worker's dictionary. Snapshots share it and only add to it, until a placement renumbers all terms.
pub(crate) struct SharedDictionary {
    pub(crate) dictionary: RwLock<Dictionary>,
    /// A cache of the ids of recent queries' constants, which saves a round trip to their homes.
    pub(crate) constants: RwLock<HashMap<String, Id>>,
}

/// One worker's data in one snapshot. Tables are immutable, so snapshots share the tables that did not change.
#[derive(Clone)]
pub(crate) struct Graph {
    pub(crate) terms: Arc<SharedDictionary>,
    /// The default graph as queries see it: the tables of `default`, or their unions with the quads.
    tables: BTreeMap<Id, LayeredTable>,
    /// The triples that are in no named graph.
    default: BTreeMap<Id, LayeredTable>,
    quads: BTreeMap<Id, QuadTables>,
    names: LayeredTable,
    pub(crate) summaries: ObjectSummaries,
}

/// Triples and quads of one predicate, collected for insertion or for deletion.
#[derive(Default)]
pub(crate) struct StagedStatements {
    pub(crate) triples: TableBuilder,
    pub(crate) quads: QuadTablesBuilder,
}

impl StagedStatements {
    pub(crate) fn append(&mut self, other: Self) {
        self.triples.append(other.triples);
        self.quads.append(other.quads);
    }
}

/// All tables of one predicate.
pub(crate) struct PredicateTables {
    pub(super) triples: LayeredTable,
    pub(super) quads: QuadTables,
    /// The union of the triples and the quads, if queries see that as the default graph.
    pub(super) united: Option<LayeredTable>,
}

/// The numbers of statements of one predicate that a change deleted and inserted.
pub(crate) struct ChangeEffect {
    pub(crate) deleted: usize,
    pub(crate) inserted: usize,
    /// Whether the change may have altered the default graph as queries see it.
    pub(crate) is_seen: bool,
}

impl Graph {
    pub(crate) fn new(dictionary: Dictionary) -> Self {
        let terms =
            Arc::new(SharedDictionary { dictionary: RwLock::new(dictionary), constants: RwLock::default() });
        let (tables, default, quads, names, summaries) = Default::default();
        Self { terms, tables, default, quads, names, summaries }
    }

    /// The table of `predicate` in the default graph as queries see it. For [`Id::GRAPH_NAMES`], the table holds the
    /// graph names that this worker owns, each paired with `true`.
    pub(crate) fn table(&self, predicate: Id) -> Option<&LayeredTable> {
        if predicate == Id::GRAPH_NAMES { Some(&self.names) } else { self.tables.get(&predicate) }
    }

    /// The tables of the default graph as queries see it, by predicate.
    pub(crate) fn tables(&self) -> impl Iterator<Item = (Id, &LayeredTable)> {
        self.tables.iter().map(|(predicate, table)| (*predicate, table))
    }

    /// The table of graph names, followed by the tables of the default graph as it is stored.
    pub(crate) fn stored_tables(&self) -> impl Iterator<Item = (Id, &LayeredTable)> {
        let tables = self.default.iter().map(|(predicate, table)| (*predicate, table));
        [(Id::GRAPH_NAMES, &self.names)].into_iter().chain(tables)
    }

    pub(crate) fn quads(&self, predicate: Id) -> Option<&QuadTables> {
        self.quads.get(&predicate)
    }

    pub(crate) fn all_quads(&self) -> impl Iterator<Item = (Id, &QuadTables)> {
        self.quads.iter().map(|(predicate, quads)| (*predicate, quads))
    }

    /// Every stored triple and quad, including the rows of the table of graph names.
    pub(crate) fn rows(&self) -> impl Iterator<Item = EncodedQuad> {
        let triples = self.stored_tables().flat_map(|(predicate, table)| {
            table.pairs().map(move |(subject, object)| [subject, predicate, object, Id::UNBOUND])
        });
        triples.chain(self.all_quads().flat_map(|(predicate, quads)| {
            quads.rows().map(move |[subject, object, graph]| [subject, predicate, object, graph])
        }))
    }

    /// One iterator per table: first the triples of each predicate, then the quads of each. Graph names are left out.
    pub(crate) fn rows_by_table(&self) -> impl Iterator<Item = Box<dyn Iterator<Item = EncodedQuad> + '_>> {
        let tables = self.stored_tables().filter(|&(predicate, _)| predicate != Id::GRAPH_NAMES);
        let triples = tables.map(|(predicate, table)| -> Box<dyn Iterator<Item = EncodedQuad>> {
            Box::new(table.pairs().map(move |(subject, object)| [subject, predicate, object, Id::UNBOUND]))
        });
        triples.chain(self.all_quads().map(|(predicate, quads)| -> Box<dyn Iterator<Item = EncodedQuad>> {
            Box::new(quads.rows().map(move |[subject, object, graph]| [subject, predicate, object, graph]))
        }))
    }

    /// The tables of `predicate` after deleting `removed`, and then inserting `added`. With `union`, queries see the
    /// predicate's quads in the default graph too.
    pub(crate) fn changed(
        &self,
        predicate: Id,
        [removed, added]: [StagedStatements; 2],
        union: bool,
    ) -> Result<(PredicateTables, ChangeEffect)> {
        let stored =
            if predicate == Id::GRAPH_NAMES { Some(&self.names) } else { self.default.get(&predicate) };
        let mut triples = stored.cloned().unwrap_or_default();
        let mut quads = self.quads(predicate).cloned().unwrap_or_default();
        let is_united = union && quads.len() + added.quads.len() > 0;
        let mut united = is_united.then(|| self.table(predicate).cloned().unwrap_or_default());
        let (before, removed_triples, new) =
            ([triples.len(), quads.len()], removed.triples.finish()?, added.triples.finish()?);

        let mut candidates = TableBuilder::default();
        if is_united && let Some(removed_triples) = &removed_triples {
            candidates.extend_from(removed_triples, |_, _| true);
        }
        triples.remove(removed_triples)?;
        quads.remove(&removed.quads)?;
        let between = [triples.len(), quads.len()];
        if let Some(united) = &mut united {
            let [mut union_removals, mut union_additions] = <[TableBuilder; 2]>::default();
            removed.quads.rows().for_each(|[subject, object, _]| candidates.push(subject, object));
            let is_nowhere = |subject, object| {
                !triples.contains(subject, object) && quads.number_of(subject, object).is_none()
            };
            if let Some(candidates) = candidates.finish()? {
                union_removals.extend_from(&candidates, is_nowhere);
            }
            united.remove(union_removals.finish()?)?;
            if let Some(new) = &new {
                union_additions.extend_from(new, |_, _| true);
            }
            added.quads.rows().for_each(|[subject, object, _]| union_additions.push(subject, object));
            united.add(union_additions.finish()?)?;
        }
        triples.add(new)?;
        quads.add(added.quads)?;

        let after = [triples.len(), quads.len()];
        let differs = |at: usize| before[at] != between[at] || between[at] != after[at];
        let [before, between, after] = [before, between, after].map(|[triples, quads]| triples + quads);
        let is_seen = differs(0) || is_united && differs(1);
        let effect = ChangeEffect { deleted: before - between, inserted: after - between, is_seen };
        Ok((PredicateTables { triples, quads, united }, effect))
    }

    pub(crate) fn set(&mut self, predicate: Id, PredicateTables { triples, quads, united }: PredicateTables) {
        fn put<T>(map: &mut BTreeMap<Id, T>, predicate: Id, is_empty: bool, value: T) {
            if is_empty {
                map.remove(&predicate)
            } else {
                map.insert(predicate, value)
            };
        }
        if predicate == Id::GRAPH_NAMES {
            self.names = triples;
            return;
        }
        let seen = united.filter(|_| quads.len() > 0).unwrap_or_else(|| triples.clone());
        put(&mut self.tables, predicate, seen.is_empty(), seen);
        put(&mut self.default, predicate, triples.is_empty(), triples);
        put(&mut self.quads, predicate, quads.len() == 0, quads);
    }

    /// The number of triples that queries see in the default graph.
    pub(crate) fn triples(&self) -> usize {
        self.tables.values().map(LayeredTable::len).sum()
    }

    pub(crate) fn quad_count(&self) -> usize {
        self.quads.values().map(QuadTables::len).sum()
    }

    /// The number of distinct triples and distinct quads that are stored.
    pub(crate) fn statements(&self) -> usize {
        self.default.values().map(LayeredTable::len).sum::<usize>() + self.quad_count()
    }

    /// The number of insertions and deletions that are still in deltas.
    pub(crate) fn delta_statements(&self) -> usize {
        self.default
            .values()
            .chain(self.quads.values().map(|quads| &quads.graphs))
            .map(LayeredTable::delta_len)
            .sum()
    }

    /// The number of named graphs whose names this worker owns.
    pub(crate) fn name_count(&self) -> usize {
        self.names.len()
    }

    pub(crate) fn bytes(&self) -> usize {
        let all = self.stored_tables().chain(self.tables()).map(|(_, table)| table);
        let tables =
            all.chain(self.quads.values().flat_map(QuadTables::columns)).flat_map(LayeredTable::tables);
        let distinct: HashMap<_, _> = tables.map(|table| (Arc::as_ptr(table), table.bytes())).collect();
        distinct.values().sum::<usize>() + self.summaries.bytes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::term::Kind;

    fn iri(index: u32) -> Id {
        Id::stored(Kind::Iri, 0, index)
    }

    fn staged(triples: &[(Id, Id)], quads: &[[Id; 3]]) -> StagedStatements {
        let mut staged = StagedStatements::default();
        triples.iter().for_each(|&(subject, object)| staged.triples.push(subject, object));
        quads.iter().for_each(|&[subject, object, graph]| staged.quads.push(subject, object, graph));
        staged
    }

    fn change(graph: &mut Graph, predicate: Id, staged: [StagedStatements; 2], union: bool) -> ChangeEffect {
        let (tables, effect) = graph.changed(predicate, staged, union).unwrap();
        graph.set(predicate, tables);
        effect
    }

    #[test]
    fn the_union_is_a_set_and_leaves_the_default_graph_as_it_was() {
        let ([mixed, a, b, c, g, h], mut graph) =
            ([0, 1, 2, 3, 4, 5].map(iri), Graph::new(Dictionary::new(0)));
        let seen = |graph: &Graph| Vec::from_iter(graph.table(mixed).unwrap().pairs());
        let added = staged(&[(a, b)], &[[a, b, g], [a, c, g], [a, c, h]]);
        change(&mut graph, mixed, [StagedStatements::default(), added], true);
        assert_eq!((seen(&graph), graph.triples(), graph.statements()), (vec![(a, b), (a, c)], 2, 4));

        let effect =
            change(&mut graph, mixed, [staged(&[(a, b)], &[[a, c, g]]), staged(&[(b, b)], &[])], true);
        assert_eq!((effect.deleted, effect.inserted, seen(&graph)), (2, 1, vec![(a, b), (a, c), (b, b)]));
        assert!(graph.default[&mixed].pairs().eq([(b, b)]));
        change(&mut graph, mixed, [staged(&[], &[[a, c, h]]), StagedStatements::default()], true);
        assert_eq!(seen(&graph), [(a, b), (b, b)]);
    }

    #[test]
    fn names_add_up_and_are_no_triples() {
        let (mut graph, [g, h]) =
            (Graph::new(Dictionary::new(0)), [0, 1].map(|name| (iri(name), Id::boolean(true))));
        for names in [&[h, h][..], &[g]] {
            change(&mut graph, Id::GRAPH_NAMES, [StagedStatements::default(), staged(names, &[])], false);
        }
        assert!(graph.table(Id::GRAPH_NAMES).unwrap().pairs().eq([g, h]));
        assert_eq!([graph.name_count(), graph.tables().count(), graph.statements()], [2, 0, 0]);
    }
}
