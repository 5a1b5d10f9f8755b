//! One version of the data, as the coordinator knows it.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use crate::cluster::{Call, Meter, Node, SnapshotId};
use crate::error::Result;
use crate::locality::LayoutCopies;
use crate::partition::distributed_dictionary;
use crate::sparql::Query;
use crate::store::{PredicateStatistics, Statistics};
use crate::term::Id;
use crate::warning::Warnings;
use crate::write::staging::BuildReport;
use crate::write::{BuiltSnapshot, statistics};

/// Statistics are recounted once one in this many triples has been inserted or deleted. That keeps the amortised cost
/// of a change in proportion to its size.
const MAX_DRIFT: u64 = 32;

/// An immutable version of the data. A query pins the one that it was planned on, and the workers keep it as long.
#[derive(Clone)]
pub(super) struct Snapshot {
    pub(super) number: SnapshotId,
    pub(super) statistics: Statistics,
    /// The number of distinct triples and quads.
    pub(super) statements: u64,
    /// The open calls by which the workers hold the snapshot.
    pub(super) lease: Rc<Vec<Call<BuildReport>>>,
    /// The copies that the layout has made, if any.
    pub(super) layout_copies: Option<Rc<LayoutCopies>>,
    /// The predicates that have changed since `layout_copies` were made.
    pub(super) stale: Rc<HashSet<Id>>,
}

impl Snapshot {
    pub(super) fn empty(workers: usize) -> Self {
        let statistics = Statistics { worker_triples: vec![0; workers], ..Statistics::default() };
        let (lease, layout_copies, stale) = Default::default();
        Self { number: SnapshotId::EMPTY, statistics, statements: 0, lease, layout_copies, stale }
    }

    /// The successor that the workers have built from this snapshot, with its statistics adjusted from their reports.
    pub(super) async fn after(
        &self,
        node: &Node,
        BuiltSnapshot { number, built, lease }: BuiltSnapshot,
    ) -> Result<Self> {
        let (mut statistics, mut statements) = (self.statistics.clone(), self.statements);
        let mut triples: HashMap<Id, u64> = HashMap::new();
        for (BuildReport { touched, deleted, inserted, .. }, own) in
            built.iter().zip(&mut statistics.worker_triples)
        {
            statements = statements + inserted - deleted;
            statistics.drift += if touched.is_empty() { 0 } else { deleted + inserted };
            for &(predicate, [before, after]) in touched {
                let known = || self.statistics.predicates.get(&predicate).map_or(0, |known| known.triples);
                let all = triples.entry(predicate).or_insert_with(known);
                (*all, *own) = (*all + after - before, *own + after - before);
            }
        }
        let new: Vec<Id> = triples.keys().copied().filter(|id| !statistics.texts.contains_key(id)).collect();
        if !new.is_empty() {
            let (texts, positions) =
                distributed_dictionary::fetch_stored(node, number, &new, &Meter::default()).await?;
            let named =
                new.into_iter().zip(positions).map(|(id, at)| (id, texts.get_str(at as usize).into()));
            Arc::make_mut(&mut statistics.texts).extend(named);
        }
        let (layout_copies, mut stale) = (self.layout_copies.clone(), self.stale.clone());
        if layout_copies.is_some() && triples.keys().any(|predicate| !stale.contains(predicate)) {
            Rc::make_mut(&mut stale).extend(triples.keys());
        }
        for (predicate, triples) in triples {
            let known = statistics.predicates.remove(&predicate).unwrap_or_default();
            statistics.predicates.extend((triples > 0).then(|| (predicate, known.scaled_to(triples))));
        }
        Ok(Self { number, statistics, statements, lease: Rc::new(lease), layout_copies, stale })
    }

    /// The warnings of `query`, with any that this version of the data adds.
    pub(super) fn warnings_of(&self, query: &Query) -> Warnings {
        let mut warnings = query.warnings.clone();
        if query.reads_default_graph && self.statements > 0 && self.statistics.predicates.is_empty() {
            warnings.add_message(
                "the default graph is empty, and all data is in named graphs",
                "use GRAPH or FROM, or start with --union-default-graph",
            );
        }
        warnings
    }

    pub(super) fn has_drifted(&self) -> bool {
        self.statistics.drift * MAX_DRIFT > self.statistics.worker_triples.iter().sum()
    }

    /// Makes the statistics exact.
    pub(super) async fn count(&mut self, node: &Node) -> Result<()> {
        (self.statistics.predicates, self.statistics.drift) =
            (statistics::count(node, self.number).await?, 0);
        Ok(())
    }

    /// The statistics by the predicate's text, which stays valid when terms are renumbered.
    pub(super) fn statistics_by_text(&self) -> BTreeMap<String, [u64; 5]> {
        let entry = |(id, of): (&Id, &PredicateStatistics)| {
            let figures = [of.triples, of.subjects, of.objects, of.subject_degrees, of.object_degrees];
            (self.statistics.texts[id].clone(), figures)
        };
        self.statistics.predicates.iter().map(entry).collect()
    }

    /// Restores the statistics that [`Self::statistics_by_text`] gave for the same data under other ids.
    pub(super) fn adopt(&mut self, by_text: &BTreeMap<String, [u64; 5]>, drift: u64) {
        self.statistics.drift = drift;
        for (id, of) in &mut self.statistics.predicates {
            if let Some(&[_, subjects, objects, subject_degrees, object_degrees]) =
                by_text.get(&self.statistics.texts[id])
            {
                *of = PredicateStatistics { subjects, objects, subject_degrees, object_degrees, ..*of };
            }
        }
    }
}
