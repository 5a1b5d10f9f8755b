//! A worker's tables by predicate, for the default graph and the named graphs: the P index (AdHash, section 3.2).

use std::sync::Arc;

use either::Either;
use hashbrown::{HashMap, HashSet};
use parking_lot::RwLock;
use rpds::RedBlackTreeMapSync;

use super::copies::SupersededCopies;
use super::entailment::ReasoningDeltas;
use super::object_summary::ObjectSummaries;
use super::predicate_index::PredicateIndex;
use super::{
    EncodedQuad, GraphKind, Label, LabelledBuilder, LayeredTable, ReasoningStep, Side, Table, TableBuilder,
};
use crate::error::Result;
use crate::term::{Dictionary, Id};

/// A worker's dictionary. Snapshots share it and only add to it, until a placement renumbers all terms.
pub(crate) struct SharedDictionary {
    pub(crate) dictionary: RwLock<Dictionary>,
    /// A cache of the ids of recent queries' constants, which saves a round trip to their homes.
    pub(crate) constants: RwLock<HashMap<String, Id>>,
}

/// One worker's data in one snapshot. Tables are immutable and their map is persistent, so snapshots share all that did
/// not change.
#[derive(Clone)]
pub(crate) struct Graph {
    pub(crate) terms: Arc<SharedDictionary>,
    pub(super) predicates: RedBlackTreeMapSync<Id, PredicateTables>,
    pub(super) deltas: Option<ReasoningDeltas>,
    /// The index for variable predicates, for each kind of graph.
    indexes: [PredicateIndex; 2],
    names: LayeredTable,
    pub(crate) summaries: ObjectSummaries,
    pub(super) superseded: SupersededCopies,
}

/// Triples and quads of one predicate, collected for insertion or for deletion.
#[derive(Default)]
pub(crate) struct StagedStatements {
    pub(crate) triples: TableBuilder,
    pub(crate) quads: LabelledBuilder,
    pub(crate) inferred: TableBuilder,
}

impl StagedStatements {
    /// Adds a quad; with an unbound `graph` a triple, and with [`Id::INFERRED`] an inferred one.
    #[inline]
    pub(crate) fn push(&mut self, subject: Id, object: Id, graph: Id) {
        match graph {
            Id::UNBOUND => self.triples.push(subject, object),
            Id::INFERRED => self.inferred.push(subject, object),
            _ => self.quads.push_quad(subject, object, graph),
        }
    }

    pub(crate) fn append(&mut self, other: Self) {
        self.triples.append(other.triples);
        self.quads.append(other.quads);
        self.inferred.append(other.inferred);
    }

    /// The table of the triples, and that of the quads.
    pub(super) fn finish(self) -> Result<[Option<Arc<Table>>; 2]> {
        Ok([self.triples.finish()?, self.quads.finish()?].map(|table| table.map(Arc::new)))
    }
}

/// All tables of one predicate.
#[derive(Clone, Default)]
pub(super) struct PredicateTables {
    /// The triples that are in no named graph.
    pub(super) triples: LayeredTable,
    /// The pairs of all named graphs, with their graphs as labels.
    pub(super) quads: LayeredTable,
    /// The union of the triples and the quads, if there are quads and queries see them in the default graph.
    pub(super) united: Option<LayeredTable>,
    /// The asserted triples of the default graph together with the inferred ones, if there are any of those.
    pub(super) entailed: Option<LayeredTable>,
}

impl PredicateTables {
    /// The asserted triples that queries see in the default graph.
    pub(super) fn asserted(&self) -> &LayeredTable {
        self.united.as_ref().unwrap_or(&self.triples)
    }

    pub(super) fn of(&self, kind: GraphKind) -> Option<&LayeredTable> {
        let table = match kind {
            GraphKind::Default => self.entailed.as_ref().unwrap_or(self.asserted()),
            GraphKind::Named => &self.quads,
            GraphKind::Asserted => self.asserted(),
            _ => return None,
        };
        (!table.is_empty()).then_some(table)
    }
}

/// The tables of one predicate after a change, and what the change did.
#[derive(Default)]
pub(crate) struct PredicateChange {
    pub(crate) predicate: Id,
    pub(super) tables: PredicateTables,
    /// For each kind of graph, tables with all statements that may have come or gone. It has none if it is unchanged.
    pub(super) candidates: [Vec<Arc<Table>>; 2],
    /// The numbers of asserted statements that have gone and come.
    pub(crate) deleted: usize,
    pub(crate) inserted: usize,
    /// The numbers of inferred triples before and after.
    pub(crate) inferred: [usize; 2],
    /// If there are rules: the triples that have gone from the default graph, and those that have come.
    pub(crate) flux: [Vec<Arc<Table>>; 2],
}

impl PredicateChange {
    /// The ids of the tables that the change may have altered, each with its new number of statements.
    pub(crate) fn touched(&self) -> impl Iterator<Item = (Id, usize)> {
        let kinds = GraphKind::ALL.into_iter().filter(|&kind| !self.candidates[kind as usize].is_empty());
        kinds.map(|kind| (kind.table_id(self.predicate), self.tables.of(kind).map_or(0, LayeredTable::len)))
    }

    /// The number of [statements that may have come or gone](Self::statements).
    pub(crate) fn candidate_count(&self) -> usize {
        self.candidates.iter().flatten().map(|table| table.statement_count()).sum()
    }

    /// The statements that may have come or gone as queries see them, each with whether it is there now. Each has its
    /// table's id in the place of its predicate.
    pub(crate) fn statements(&self) -> impl Iterator<Item = (EncodedQuad, bool)> {
        GraphKind::ALL.into_iter().flat_map(move |kind| {
            self.outcomes(kind).map(move |([subject, predicate, object, graph], is_present)| {
                ([subject, kind.table_id(predicate), object, graph], is_present)
            })
        })
    }

    /// The statements that may have come or gone, each with whether it is there now.
    fn outcomes(&self, kind: GraphKind) -> impl Iterator<Item = (EncodedQuad, bool)> {
        let rows = self.candidates[kind as usize].iter().flat_map(|table| table.rows());
        rows.map(move |row @ [subject, _, object, graph]| {
            let is_present = self.tables.of(kind).is_some_and(|table| table.holds(row));
            ([subject, self.predicate, object, graph], is_present)
        })
    }
}

impl Graph {
    pub(crate) fn new(dictionary: Dictionary) -> Self {
        let terms =
            Arc::new(SharedDictionary { dictionary: RwLock::new(dictionary), constants: RwLock::default() });
        let (indexes, names, summaries, superseded) = Default::default();
        Self {
            terms,
            predicates: RedBlackTreeMapSync::new_sync(),
            deltas: None,
            indexes,
            names,
            summaries,
            superseded,
        }
    }

    /// The table with this [id](GraphKind::table_id). That of [`Id::GRAPH_NAMES`] holds the graph names that this
    /// worker owns, each paired with `true`.
    pub(crate) fn table(&self, table: Id) -> Option<&LayeredTable> {
        let (kind, predicate) = GraphKind::of_table(table);
        match kind {
            _ if table == Id::GRAPH_NAMES => Some(&self.names),
            GraphKind::Default | GraphKind::Named | GraphKind::Asserted => {
                self.predicates.get(&predicate)?.of(kind)
            }
            _ => self.deltas.as_ref()?.table(kind, predicate),
        }
    }

    /// The tables of one kind of graph, by predicate.
    pub(crate) fn tables_of(&self, kind: GraphKind) -> impl Iterator<Item = (Id, &LayeredTable)> {
        let is_delta = kind as usize >= GraphKind::Before as usize;
        let stored = (!is_delta).then(|| self.predicates.iter()).into_iter().flatten();
        let deltas =
            self.deltas.iter().filter(move |_| is_delta).flat_map(move |deltas| deltas.tables_of(kind));
        stored.filter_map(move |(predicate, tables)| Some((*predicate, tables.of(kind)?))).chain(deltas)
    }

    /// The tables of both kinds of graph, by their ids.
    pub(crate) fn all_tables(&self) -> impl Iterator<Item = (Id, &LayeredTable)> {
        let of_kind = |kind: GraphKind| {
            self.tables_of(kind).map(move |(predicate, table)| (kind.table_id(predicate), table))
        };
        GraphKind::ALL.into_iter().flat_map(of_kind)
    }

    /// A few tables that together have all statements of one kind of graph, sorted by predicate. One whose predicate is
    /// unbound has the predicates as labels.
    pub(crate) fn covering_tables(&self, kind: GraphKind) -> impl Iterator<Item = (Id, &LayeredTable)> {
        let with_table = move |&predicate: &Id| Some((predicate, self.table(kind.table_id(predicate))?));
        let Some(PredicateIndex { common, rare, .. }) = self.indexes.get(kind as usize) else {
            return Either::Left(self.tables_of(kind));
        };
        Either::Right([(Id::UNBOUND, rare)].into_iter().chain(common.iter().filter_map(with_table)))
    }

    /// The ids of all tables that have one of `keys` on `side`, and of a few more.
    pub(crate) fn tables_with(&self, side: Side, keys: &[Id]) -> HashSet<Id> {
        let mut ids = HashSet::new();
        for kind in GraphKind::ALL {
            let PredicateIndex { common, rare, .. } = &self.indexes[kind as usize];
            ids.extend(common.iter().map(|&predicate| kind.table_id(predicate)));
            for table in rare.tables() {
                let Some(predicates) = table.labels().map(|labels| labels.column(Label::Predicate)) else {
                    continue;
                };
                for run in keys.iter().map(|&key| table.statements(side, table.index(side).run(key))) {
                    ids.extend((run.start..run.end).map(|at| kind.table_id(predicates.get(side, at))));
                }
            }
        }
        ids
    }

    /// For each predicate, its distinct pairs in all graphs together.
    pub(crate) fn merged_tables(&self) -> impl Iterator<Item = Result<(Id, Arc<Table>)>> {
        let with_table =
            |&predicate: &Id| Some(self.merged_table(predicate).transpose()?.map(|table| (predicate, table)));
        self.predicates.keys().filter_map(with_table)
    }

    /// The distinct pairs of `predicate` in all graphs together.
    pub(crate) fn merged_table(&self, predicate: Id) -> Result<Option<Arc<Table>>> {
        match self.predicates.get(&predicate) {
            None => Ok(None),
            Some(PredicateTables { entailed: Some(all), .. } | PredicateTables { united: Some(all), .. }) => {
                all.folded()
            }
            Some(PredicateTables { triples, quads, .. }) if quads.is_empty() => triples.folded(),
            Some(PredicateTables { triples, quads, .. }) if triples.is_empty() => quads.folded(),
            Some(PredicateTables { triples, quads, .. }) => table_of(triples.pairs().chain(quads.pairs())),
        }
    }

    /// The stored tables of each predicate, after those of [`Id::GRAPH_NAMES`].
    pub(super) fn stored_tables(&self) -> impl Iterator<Item = (Id, [Option<&LayeredTable>; 2])> {
        let all = self.predicates.iter().map(|(&id, own)| (id, [Some(&own.triples), Some(&own.quads)]));
        [(Id::GRAPH_NAMES, [Some(&self.names), None])].into_iter().chain(all)
    }

    /// Whether a triple or a quad is stored. A triple does not count for being in the union of all graphs.
    pub(crate) fn stores(&self, [subject, predicate, object, graph]: EncodedQuad) -> bool {
        let (tables, row) = (self.predicates.get(&predicate), [subject, Id::UNBOUND, object, graph]);
        tables.is_some_and(|own| if graph.is_bound() { &own.quads } else { &own.triples }.holds(row))
    }

    /// Every stored triple and quad, including the rows of the table of graph names.
    pub(crate) fn rows(&self) -> impl Iterator<Item = EncodedQuad> {
        self.rows_by_table().flatten()
    }

    /// One iterator for each stored table: first that of the graph names, then the triples of each predicate, and then
    /// the quads of each.
    pub(crate) fn rows_by_table(&self) -> impl Iterator<Item = impl Iterator<Item = EncodedQuad>> {
        let of_kind = |at: usize| {
            self.stored_tables().filter_map(move |(predicate, tables)| Some((predicate, tables[at]?)))
        };
        of_kind(0).chain(of_kind(1)).map(|(predicate, table)| {
            table.rows().map(move |[subject, _, object, graph]| [subject, predicate, object, graph])
        })
    }

    /// The tables of `predicate` after deleting `removed`, and then inserting `added`. With `union`, queries see the
    /// predicate's quads in the default graph too.
    pub(crate) fn changed(
        &self,
        predicate: Id,
        mut staged: [StagedStatements; 2],
        union: bool,
        reasoning: Option<ReasoningStep>,
    ) -> Result<PredicateChange> {
        let [removed, added] = staged.each_mut().map(|own| std::mem::take(&mut own.inferred).finish());
        let inferred = [removed?, added?].map(|table| table.map(Arc::new));
        let (mut change, none) = (self.with_asserted(predicate, staged, union)?, PredicateTables::default());
        let (old, new) = (self.predicates.get(&predicate).unwrap_or(&none), &mut change.tables);
        let mut flux = Vec::new();
        if !change.candidates[0].is_empty()
            && predicate != Id::GRAPH_NAMES
            && (reasoning.is_some() || old.entailed.is_some())
        {
            flux.push(new.follow_asserted(old, &change.candidates[0])?);
        }
        if inferred.iter().any(Option::is_some) {
            change.candidates[0].extend(inferred.iter().flatten().cloned());
            flux.push(new.infer(inferred, reasoning == Some(ReasoningStep::Round))?);
        }
        change.flux = [0, 1].map(|at| flux.iter().filter_map(|both| both[at].clone()).collect());
        change.inferred = [old.inferred_count(), new.inferred_count()];
        new.entailed.take_if(|_| change.inferred[1] == 0);
        Ok(change)
    }

    /// Like [`Self::changed`], for the asserted tables alone.
    fn with_asserted(
        &self,
        predicate: Id,
        [removed, added]: [StagedStatements; 2],
        union: bool,
    ) -> Result<PredicateChange> {
        let PredicateTables { triples, quads, united, entailed } = match predicate {
            Id::GRAPH_NAMES => PredicateTables { triples: self.names.clone(), ..PredicateTables::default() },
            _ => self.predicates.get(&predicate).cloned().unwrap_or_default(),
        };
        let is_united = union && quads.len() + added.quads.len() > 0;
        let mut united = is_united.then(|| united.unwrap_or_else(|| triples.clone()));
        let (removed, added) = (removed.finish()?, added.finish()?);

        let (mut stored, mut candidates) = ([triples, quads], <[Vec<Arc<Table>>; 2]>::default());
        let (mut deleted, mut inserted) = (0, 0);
        for (at, table) in stored.iter_mut().enumerate() {
            let before = table.len();
            table.remove(removed[at].clone())?;
            let between = table.len();
            table.add(added[at].clone())?;
            (deleted, inserted) = (deleted + before - between, inserted + table.len() - between);
            if before != between || between != table.len() {
                candidates[at].extend(removed[at].iter().chain(&added[at]).cloned());
            }
        }
        if let Some(united) = united.as_mut().filter(|_| deleted + inserted > 0) {
            let is_nowhere =
                |&(subject, object): &(Id, Id)| !stored.iter().any(|own| own.contains(subject, object));
            let gone = table_of(removed.iter().flatten().flat_map(|table| table.pairs()).filter(is_nowhere))?;
            let new = table_of(added.iter().flatten().flat_map(|table| table.pairs()))?;
            candidates[0] = gone.iter().chain(&new).cloned().collect();
            united.remove(gone)?;
            united.add(new)?;
        }
        let [triples, quads] = stored;
        let tables =
            PredicateTables { united: united.filter(|_| !quads.is_empty()), triples, quads, entailed };
        Ok(PredicateChange { predicate, tables, candidates, deleted, inserted, ..PredicateChange::default() })
    }

    /// Takes over the tables of `changes`. `claim` is told of any large number of statements before they are indexed.
    pub(crate) fn apply(
        &mut self,
        changes: &[PredicateChange],
        claim: impl Fn(usize) -> Result<()>,
    ) -> Result<()> {
        changes.iter().for_each(|change| self.set(change.predicate, change.tables.clone()));
        let changes = changes.iter().filter(|change| change.predicate != Id::GRAPH_NAMES);
        for kind in GraphKind::ALL {
            let candidates = changes.clone().flat_map(|change| &change.candidates[kind as usize]);
            let index = &mut self.indexes[kind as usize];
            if index.can_follow(candidates.map(|table| table.statement_count()).sum()) {
                let rare = Vec::from_iter(changes.clone().filter(|change| index.is_rare(change.predicate)));
                index.follow(rare.into_iter().flat_map(|change| change.outcomes(kind)))?;
            } else {
                self.index_predicates(kind, &claim)?;
            }
        }
        Ok(())
    }

    pub(super) fn index_predicates(
        &mut self,
        kind: GraphKind,
        claim: impl Fn(usize) -> Result<()>,
    ) -> Result<()> {
        self.indexes[kind as usize] = PredicateIndex::new(self.tables_of(kind), claim)?;
        Ok(())
    }

    pub(super) fn set(&mut self, predicate: Id, tables: PredicateTables) {
        if predicate == Id::GRAPH_NAMES {
            self.names = tables.triples;
        } else if tables.triples.is_empty() && tables.quads.is_empty() && tables.entailed.is_none() {
            self.predicates.remove_mut(&predicate);
        } else {
            self.predicates.insert_mut(predicate, tables);
        }
    }

    pub(crate) fn quad_count(&self) -> usize {
        self.predicates.values().map(|own| own.quads.len()).sum()
    }

    /// The number of distinct triples and distinct quads that are stored.
    pub(crate) fn statements(&self) -> usize {
        self.predicates.values().map(|own| own.triples.len() + own.quads.len()).sum()
    }

    /// The number of insertions and deletions that are still in deltas.
    pub(crate) fn delta_statements(&self) -> usize {
        self.predicates.values().map(|own| own.triples.delta_len() + own.quads.delta_len()).sum()
    }

    /// The number of named graphs whose names this worker owns.
    pub(crate) fn name_count(&self) -> usize {
        self.names.len()
    }

    pub(crate) fn bytes(&self) -> usize {
        let own = self
            .predicates
            .values()
            .flat_map(|own| [&own.triples, &own.quads].into_iter().chain(&own.united).chain(&own.entailed));
        let all = own.chain(self.indexes.iter().map(|index| &index.rare)).chain([&self.names]);
        let tables = all.flat_map(LayeredTable::tables);
        let distinct: HashMap<_, _> = tables.map(|table| (Arc::as_ptr(table), table.bytes())).collect();
        distinct.values().sum::<usize>() + self.summaries.bytes()
    }
}

pub(super) fn table_of(pairs: impl Iterator<Item = (Id, Id)>) -> Result<Option<Arc<Table>>> {
    let mut builder = TableBuilder::default();
    pairs.for_each(|(subject, object)| builder.push(subject, object));
    Ok(builder.finish()?.map(Arc::new))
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
        quads.iter().for_each(|&[subject, object, graph]| staged.quads.push_quad(subject, object, graph));
        staged
    }

    fn change(
        graph: &mut Graph,
        predicate: Id,
        staged: [StagedStatements; 2],
        union: bool,
    ) -> PredicateChange {
        let changes = [graph.changed(predicate, staged, union, None).unwrap()];
        graph.apply(&changes, |_| Ok(())).unwrap();
        changes.into_iter().next().unwrap()
    }

    #[test]
    fn the_union_is_a_set_and_leaves_the_default_graph_as_it_was() {
        let ([mixed, a, b, c, g, h], mut graph) =
            ([0, 1, 2, 3, 4, 5].map(iri), Graph::new(Dictionary::new(0)));
        let seen = |graph: &Graph| Vec::from_iter(graph.table(mixed).unwrap().pairs());
        let added = staged(&[(a, b)], &[[a, b, g], [a, c, g], [a, c, h]]);
        change(&mut graph, mixed, [StagedStatements::default(), added], true);
        assert_eq!((seen(&graph), graph.statements()), (vec![(a, b), (a, c)], 4));

        let effect =
            change(&mut graph, mixed, [staged(&[(a, b)], &[[a, c, g]]), staged(&[(b, b)], &[])], true);
        assert_eq!((effect.deleted, effect.inserted, seen(&graph)), (2, 1, vec![(a, b), (a, c), (b, b)]));
        assert!(graph.predicates[&mixed].triples.pairs().eq([(b, b)]));
        change(&mut graph, mixed, [staged(&[], &[[a, c, h]]), StagedStatements::default()], true);
        assert_eq!(seen(&graph), [(a, b), (b, b)]);
    }

    #[test]
    fn a_few_tables_cover_all_predicates_through_random_changes() {
        let rng = &mut fastrand::Rng::with_seed(3);
        for union in [false, true] {
            let mut graph = Graph::new(Dictionary::new(0));
            for step in 0..600 {
                let mut some = |count| {
                    let rows = Vec::from_iter((0..count).map(|_| [(); 3].map(|()| iri(rng.u32(..4)))));
                    staged(&Vec::from_iter(rows.iter().map(|row| (row[1], row[2]))), &rows)
                };
                let staged = [some(step % 9), some(step % 4)];
                change(&mut graph, iri(rng.u32(..50)), staged, union);
                for kind in GraphKind::ALL.into_iter().filter(|_| step % 20 == 0) {
                    let sorted = |tables: &mut dyn Iterator<Item = (Id, &LayeredTable)>| {
                        let mut all = Vec::new();
                        for (own, table) in tables {
                            all.extend(table.rows().map(|[s, p, o, g]| [s, p.max(own), o, g]));
                        }
                        all.sort_unstable();
                        all
                    };
                    assert_eq!(sorted(&mut graph.covering_tables(kind)), sorted(&mut graph.tables_of(kind)));
                    assert!(graph.covering_tables(kind).count() <= 1 + crate::store::COMMON_PREDICATES);
                }
            }
        }
    }

    #[test]
    fn names_add_up_and_are_no_triples() {
        let (mut graph, [g, h]) =
            (Graph::new(Dictionary::new(0)), [0, 1].map(|name| (iri(name), Id::boolean(true))));
        for names in [&[h, h][..], &[g]] {
            change(&mut graph, Id::GRAPH_NAMES, [StagedStatements::default(), staged(names, &[])], false);
        }
        assert!(graph.table(Id::GRAPH_NAMES).unwrap().pairs().eq([g, h]));
        assert_eq!(
            [graph.name_count(), graph.tables_of(GraphKind::Default).count(), graph.statements()],
            [2, 0, 0]
        );
    }
}
