//! Statistics per predicate (AdHash, section 3.3). They grow with the number of predicates, never with the data.

use rpds::HashTrieMap;
use serde::{Deserialize, Serialize};

use super::{GraphKind, Side};
use crate::term::Id;

/// The statistics of one predicate. Every field is a sum, so the workers' shares add up to the global figure.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct PredicateStatistics {
    /// |p| in the paper: the predicate's triples.
    pub(crate) triples: u64,
    /// |p.s| in the paper: the predicate's distinct subjects.
    pub(crate) subjects: u64,
    /// |p.o| in the paper: the predicate's distinct objects.
    pub(crate) objects: u64,
    /// The sum of the degrees, in and out, of the predicate's distinct subjects.
    pub(crate) subject_degrees: u64,
    pub(crate) object_degrees: u64,
    /// The distinct objects that are literals with their text in a dictionary.
    pub(crate) literals: u64,
}

impl PredicateStatistics {
    /// The mean degree of the predicate's subjects.
    pub(crate) fn subject_score(&self) -> f64 {
        self.subject_degrees as f64 / self.subjects.max(1) as f64
    }

    pub(crate) fn object_score(&self) -> f64 {
        self.object_degrees as f64 / self.objects.max(1) as f64
    }

    /// The number of distinct terms on `side`.
    pub(crate) fn distinct(&self, side: Side) -> u64 {
        if side == Side::Subject { self.subjects } else { self.objects }
    }

    /// Estimates the statistics after the predicate has grown or shrunk to `triples`, by scaling linearly.
    pub(crate) fn scaled_to(&self, triples: u64) -> Self {
        let factor = triples as f64 / self.triples as f64;
        let scale = |sum: u64| {
            if self.triples == 0 { triples } else { ((sum as f64 * factor).round() as u64).max(1) }
        };
        Self {
            triples,
            subjects: scale(self.subjects).min(triples),
            objects: scale(self.objects).min(triples),
            subject_degrees: scale(self.subject_degrees),
            object_degrees: scale(self.object_degrees),
            literals: self.literals.min(triples),
        }
    }

    pub(crate) fn add(&mut self, other: &Self) {
        self.triples += other.triples;
        self.subjects += other.subjects;
        self.objects += other.objects;
        self.subject_degrees += other.subject_degrees;
        self.object_degrees += other.object_degrees;
        self.literals += other.literals;
    }
}

/// The statistics of the whole graph. Triple counts are always exact, and the other figures when `drift` is zero.
#[derive(Clone, Debug, Default)]
pub(crate) struct Statistics {
    /// The statistics of each table, by its [id](GraphKind::table_id). The maps are persistent, so that a change does
    /// not copy them.
    pub(crate) tables: HashTrieMap<Id, PredicateStatistics>,
    /// The text of each predicate, including some whose triples have all been deleted.
    pub(crate) texts: HashTrieMap<Id, String>,
    /// Each worker's triples in the default graph as queries see it.
    pub(crate) worker_triples: Vec<u64>,
    pub(crate) worker_quads: Vec<u64>,
    /// The number of triples inserted or deleted since the statistics were last computed in full.
    pub(crate) drift: u64,
}

impl Statistics {
    /// The predicates of one kind of graph, with their statistics.
    pub(crate) fn predicates(&self, kind: GraphKind) -> impl Iterator<Item = (Id, &PredicateStatistics)> {
        self.tables.iter().filter_map(move |(&table, of)| {
            let (own, predicate) = GraphKind::of_table(table);
            (own == kind).then_some((predicate, of))
        })
    }

    /// A name for the table with this id, which stays valid when terms are renumbered.
    pub(crate) fn table_name(&self, table: Id) -> String {
        let (kind, predicate) = GraphKind::of_table(table);
        kind.table_name(&self.texts[&predicate]).into_owned()
    }
}
