//! Inferred triples, and the deltas that semi-naive evaluation reads.
//!
//! A predicate with inferred triples has one more table, the *entailed* one, which has those and the asserted ones. So
//! a query reads one table as ever, and the asserted tables never hold a conclusion.

use std::sync::Arc;

use rpds::RedBlackTreeMapSync;
use serde::{Deserialize, Serialize};

use super::graph::PredicateTables;
use super::{EncodedQuad, Graph, GraphKind, LayeredTable, PredicateChange, Table};
use crate::error::Result;
use crate::term::Id;

/// The part that a change has in keeping the conclusions of rules up to date.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum ReasoningStep {
    /// It changes asserted statements, and starts the deltas.
    Begin,
    /// It removes or adds conclusions, and adds those to the deltas.
    Round,
    /// It drops the deltas, and merges the layers that the rounds have left.
    End,
}

/// The tables of [`GraphKind::Before`] and the kinds after it.
#[derive(Clone)]
pub(super) struct ReasoningDeltas {
    before: RedBlackTreeMapSync<Id, PredicateTables>,
    /// The removed triples, the added ones and the frontier.
    changed: [RedBlackTreeMapSync<Id, LayeredTable>; 3],
}

impl ReasoningDeltas {
    fn of(&self, kind: GraphKind) -> &RedBlackTreeMapSync<Id, LayeredTable> {
        &self.changed[kind as usize - GraphKind::Removed as usize]
    }

    pub(super) fn table(&self, kind: GraphKind, predicate: Id) -> Option<&LayeredTable> {
        match kind {
            GraphKind::Before => self.before.get(&predicate)?.of(GraphKind::Default),
            _ => self.of(kind).get(&predicate),
        }
    }

    pub(super) fn tables_of(&self, kind: GraphKind) -> impl Iterator<Item = (Id, &LayeredTable)> {
        let before = (kind == GraphKind::Before).then(|| self.before.keys());
        let changed = before.is_none().then(|| self.of(kind).keys());
        let predicates = before.into_iter().flatten().chain(changed.into_iter().flatten());
        predicates.filter_map(move |&predicate| Some((predicate, self.table(kind, predicate)?)))
    }
}

/// The rows of `tables` that pass `test`. A lone table that passes whole is not built again.
fn selection(tables: &[Arc<Table>], test: impl Fn(EncodedQuad) -> bool) -> Result<Option<Arc<Table>>> {
    match tables {
        [only] if only.rows().all(&test) => Ok(Some(only.clone())),
        _ => Table::of_selections(tables.iter().map(|table| (&**table, &test))),
    }
}

impl PredicateTables {
    /// The number of inferred triples.
    pub(super) fn inferred_count(&self) -> usize {
        self.entailed.as_ref().map_or(0, |entailed| entailed.len() - self.asserted().len())
    }

    /// Has the entailed table follow the asserted ones, which differ from those of `old` in some of `candidates`. A
    /// triple that is no longer asserted goes, even if rules could infer it. Returns the triples that have gone from
    /// the default graph, and those that have come.
    pub(super) fn follow_asserted(
        &mut self,
        old: &Self,
        candidates: &[Arc<Table>],
    ) -> Result<[Option<Arc<Table>>; 2]> {
        let Some(seen) = old.of(GraphKind::Default) else { return Ok([None, self.asserted().folded()?]) };
        let gone = selection(candidates, |row| old.asserted().holds(row) && !self.asserted().holds(row))?;
        let come = selection(candidates, |row| !seen.holds(row) && self.asserted().holds(row))?;
        if let Some(entailed) = &mut self.entailed {
            entailed.remove(gone.clone())?;
            entailed.add(come.clone())?;
        }
        Ok([gone, come])
    }

    /// Removes and then adds inferred triples, and returns those that have gone and come. In a round of rules they must
    /// all [change something](Graph::inference_test), and their layers are merged only at the end.
    pub(super) fn infer(
        &mut self,
        [removed, added]: [Option<Arc<Table>>; 2],
        is_round: bool,
    ) -> Result<[Option<Arc<Table>>; 2]> {
        let mut entailed = self.entailed.take().unwrap_or_else(|| self.asserted().clone());
        let gone = selection(removed.as_slice(), |row| !self.asserted().holds(row))?;
        entailed.remove(gone.clone())?;
        if is_round {
            entailed.add_unmerged(added.clone())?
        } else {
            entailed.add(added.clone())?
        }
        self.entailed = Some(entailed);
        Ok([gone, added])
    }
}

impl Graph {
    /// The number of inferred triples.
    pub(crate) fn inferred_count(&self) -> usize {
        self.predicates.values().map(PredicateTables::inferred_count).sum()
    }

    /// The inferred triples, with [`Id::INFERRED`] as their graph.
    pub(crate) fn inferred_rows(&self) -> impl Iterator<Item = EncodedQuad> {
        self.predicates.iter().flat_map(|(&predicate, own)| {
            let rows =
                own.entailed.iter().flat_map(LayeredTable::rows).filter(|&row| !own.asserted().holds(row));
            rows.map(move |[subject, _, object, _]| [subject, predicate, object, Id::INFERRED])
        })
    }

    /// A test of whether it would change anything to add a pair of `predicate` as inferred, or else to remove it.
    pub(crate) fn inference_test(&self, predicate: Id, is_added: bool) -> impl Fn(Id, Id) -> bool {
        let own = self.predicates.get(&predicate);
        let seen = own.and_then(|own| own.of(GraphKind::Default));
        move |subject, object| {
            let row = [subject, Id::UNBOUND, object, Id::UNBOUND];
            let is_seen = seen.is_some_and(|seen| seen.holds(row));
            if is_added { !is_seen } else { is_seen && !own.is_some_and(|own| own.asserted().holds(row)) }
        }
    }

    /// The predicates whose entailed tables may have layers that are not yet merged.
    pub(crate) fn unsettled_predicates(&self) -> Vec<Id> {
        self.deltas.iter().flat_map(|deltas| deltas.of(GraphKind::Added).keys().copied()).collect()
    }

    /// Merges the layers that the rounds have left in the entailed table of `predicate`, on up to `threads`.
    pub(crate) fn settled(&self, predicate: Id, threads: usize) -> Result<PredicateChange> {
        let mut tables = self.predicates.get(&predicate).cloned().unwrap_or_default();
        tables.entailed.iter_mut().try_for_each(|entailed| entailed.settle(threads))?;
        Ok(PredicateChange { predicate, tables, ..PredicateChange::default() })
    }

    /// Has the deltas follow `changes`, which must not yet be applied.
    pub(crate) fn record_deltas(&mut self, step: ReasoningStep, changes: &[PredicateChange]) -> Result<()> {
        let earlier = self.deltas.take().filter(|_| step == ReasoningStep::Round);
        if step == ReasoningStep::End {
            return Ok(());
        }
        let mut deltas = earlier.unwrap_or_else(|| ReasoningDeltas {
            before: self.predicates.clone(),
            changed: Default::default(),
        });
        let frontier = 2;
        deltas.changed[frontier] = RedBlackTreeMapSync::default();
        for change in changes {
            for (at, table) in (0..2).flat_map(|at| change.flux[at].iter().map(move |table| (at, table))) {
                for at in [at, frontier] {
                    // A triple that comes twice is then in two layers, which only makes rules fire twice.
                    let mut all = deltas.changed[at].get(&change.predicate).cloned().unwrap_or_default();
                    all.add_unmerged(Some(table.clone()))?;
                    deltas.changed[at].insert_mut(change.predicate, all);
                }
            }
        }
        self.deltas = Some(deltas);
        Ok(())
    }
}
