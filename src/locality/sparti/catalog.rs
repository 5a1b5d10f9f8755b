//! The coordinator's catalog of semantic filters (SPARTI, section 2.1): their statistics, which are active, and which
//! is best for a pattern.

use std::collections::BTreeMap;
use std::rc::Rc;

use hashbrown::HashMap;
use serde::Serialize;

use super::bloom_join::LocalFilterStatistics;
use super::join_patterns::{FilterName, JoinColumn, JoinPattern, joins};
use crate::cluster::Call;
use crate::locality::adhash::core_vertex_scores::{PredicateLabel, PredicateScores};
use crate::locality::adhash::cost_model::ROW_COST;
use crate::locality::adhash::{Adaptivity, Observations};
use crate::sparql::{Pattern, Reduction};

/// A semantic filter is kept only if it passes at most this fraction of the rows that would be read without it.
const MAX_PASSING: f64 = 0.8;
/// The maximum number of distinct joins that one epoch counts.
const MAX_JOINS: usize = 1024;
/// The lower bound on a worker's default budget for semantic filters, which is otherwise one byte for each of its
/// triples.
const MIN_BUDGET: u64 = 64 << 10;

/// A filter's statistics from its Bloom join, over all workers.
#[derive(Clone)]
pub(super) struct FilterStatistics {
    /// The number of rows that pass the semantic filter, and of all rows.
    pub(super) rows: [u64; 2],
    /// The fraction of the joined column's distinct terms that pass the semantic filter.
    key_share: f64,
    /// The semantic filter's size on each worker, in bytes.
    pub(super) bytes: Vec<u64>,
}

impl FilterStatistics {
    pub(super) fn sum(shares: &[LocalFilterStatistics]) -> Self {
        let sum = |of: fn(&LocalFilterStatistics) -> [u64; 2]| {
            [0, 1].map(|at| shares.iter().map(|share| of(share)[at]).sum())
        };
        let keys: [u64; 2] = sum(|share| share.keys);
        Self {
            rows: sum(|share| share.rows),
            key_share: keys[0] as f64 / keys[1].max(1) as f64,
            bytes: shares.iter().map(|share| share.bytes).collect(),
        }
    }
}

/// The coordinator's handle on a semantic filter that the workers have built. Dropping it frees the filter.
pub(super) struct ActiveFilter {
    pub(super) number: u64,
    pub(super) name: FilterName,
    pub(super) counts: FilterStatistics,
    pub(super) _lease: Vec<Call<()>>,
}

/// A filter whose Bloom join has run. It need not be active: remembering that it is useless saves evaluating it again.
pub(super) struct EvaluatedFilter {
    pub(super) counts: FilterStatistics,
    /// The epoch in which the semantic filter expires.
    pub(super) expiry: f64,
}

#[derive(Default)]
pub(crate) struct FilterCatalog {
    /// The joins of this epoch, each with the number of queries that had it.
    pub(super) joins: HashMap<JoinPattern, u32>,
    /// For each joined column, its share of the rows that queries have read, less what its filters have cost.
    pub(super) rents: HashMap<JoinColumn, f64>,
    pub(super) epochs: u64,
    pub(super) evaluated: HashMap<FilterName, EvaluatedFilter>,
    /// The semantic filters that new queries may use. Each is also in `evaluated`.
    pub(super) active: BTreeMap<FilterName, Rc<ActiveFilter>>,
    /// Each worker's budget for semantic filters, in bytes.
    pub(super) caps: Vec<u64>,
}

/// One query's joins, and the semantic filters that it reads and so keeps alive.
#[derive(Default)]
pub(crate) struct FilterUsage {
    joins: Vec<JoinPattern>,
    filters: Vec<Rc<ActiveFilter>>,
}

/// A [`FilterUsage`] that keeps no semantic filter alive, for the plan cache.
pub(crate) struct WeakFilterUsage {
    joins: Vec<JoinPattern>,
    filters: Vec<(FilterName, u64)>,
}

impl FilterUsage {
    pub(crate) fn downgrade(&self) -> WeakFilterUsage {
        let filters = self.filters.iter().map(|active| (active.name.clone(), active.number)).collect();
        WeakFilterUsage { joins: self.joins.clone(), filters }
    }
}

impl FilterCatalog {
    /// Takes hold of a cached plan's semantic filters again. Returns `None` if any of them has been withdrawn.
    pub(crate) fn upgrade(
        &self,
        WeakFilterUsage { joins, filters }: &WeakFilterUsage,
    ) -> Option<FilterUsage> {
        let active = |(name, number): &(FilterName, u64)| {
            self.active.get(name).filter(|active| active.number == *number).cloned()
        };
        Some(FilterUsage {
            joins: joins.clone(),
            filters: filters.iter().map(active).collect::<Option<_>>()?,
        })
    }

    /// The most selective active semantic filter on the column `own` whose other columns are all among `columns`.
    fn best(&self, own: JoinColumn, columns: &[JoinColumn]) -> Option<&Rc<ActiveFilter>> {
        let all = self
            .active
            .range(FilterName { own, others: Vec::new() }..)
            .take_while(|(name, _)| name.own == own);
        let fitting = all.filter(|(name, _)| name.others.iter().all(|other| columns.contains(other)));
        fitting.map(|(_, active)| active).min_by_key(|active| active.counts.rows[0])
    }

    /// The best semantic filter for each joined column of `patterns`. The joins and the filters are also recorded in
    /// `usage`.
    pub(crate) fn reductions(
        &self,
        patterns: &[Pattern],
        predicates: &PredicateScores,
        usage: &mut FilterUsage,
    ) -> Vec<Reduction> {
        let mut reductions = Vec::new();
        for (join, members) in joins(patterns, predicates) {
            for (pattern, column) in members {
                let Some(active) = self.best(column, &join) else { continue };
                let distinct = predicates[column.predicate].statistics.distinct(column.side);
                reductions.push(Reduction {
                    pattern,
                    side: column.side,
                    filter: active.number,
                    rows: active.counts.rows[0] as f64,
                    distinct: distinct as f64 * active.counts.key_share,
                });
                usage.filters.push(active.clone());
            }
            usage.joins.push(join);
        }
        reductions
    }

    /// Records the joins of a finished query, which has read this many rows.
    pub(crate) fn record(&mut self, FilterUsage { mut joins, .. }: FilterUsage, rows_read: u64) {
        joins.sort_unstable();
        joins.dedup();
        let share = rows_read as f64 * ROW_COST / joins.iter().map(Vec::len).sum::<usize>() as f64;
        joins.iter().flatten().for_each(|&column| *self.rents.entry(column).or_default() += share);
        for join in joins {
            if self.joins.len() < MAX_JOINS || self.joins.contains_key(&join) {
                *self.joins.entry(join).or_default() += 1;
            }
        }
    }

    /// Whether a semantic filter would skip enough of the rows that the best active filter for its join lets pass.
    pub(super) fn is_worthwhile(
        &self,
        name: &FilterName,
        FilterStatistics { rows: [passing, all], .. }: &FilterStatistics,
    ) -> bool {
        let without = self.best(name.own, &name.others).map_or(*all, |active| active.counts.rows[0]);
        without > 0 && *passing as f64 <= MAX_PASSING * without as f64
    }

    fn bytes(&self) -> Vec<u64> {
        let on = |worker: usize| self.active.values().map(|active| active.counts.bytes[worker]).sum();
        (0..self.caps.len()).map(on).collect()
    }

    /// Evicts `victims` in order until `bytes` more fit on each worker, and returns how many it evicted. If they cannot
    /// be made to fit, it evicts none and returns `None`.
    pub(super) fn make_room(&mut self, bytes: &[u64], victims: &[FilterName]) -> Option<usize> {
        let (mut used, mut evicted) = (self.bytes(), Vec::new());
        let mut victims = victims.iter().filter_map(|name| self.active.get(name));
        while (0..used.len()).any(|worker| used[worker] + bytes[worker] > self.caps[worker]) {
            let victim = victims.next()?;
            used.iter_mut().zip(&victim.counts.bytes).for_each(|(used, bytes)| *used -= bytes);
            evicted.push(victim.name.clone());
        }
        evicted.iter().for_each(|name| _ = self.active.remove(name));
        Some(evicted.len())
    }

    /// The active semantic filters, in the order in which they expire.
    pub(super) fn by_expiry(&self) -> Vec<FilterName> {
        let mut names: Vec<FilterName> = self.active.keys().cloned().collect();
        names.sort_by(|a, b| self.evaluated[a].expiry.total_cmp(&self.evaluated[b].expiry));
        names
    }

    /// Drops the evaluated semantic filters that `should_forget` selects, and returns how many of them were active.
    pub(super) fn forget(&mut self, should_forget: impl Fn(&FilterName, &EvaluatedFilter) -> bool) -> usize {
        let gone = self.evaluated.extract_if(|name, evaluated| should_forget(name, evaluated));
        gone.filter(|(name, _)| self.active.remove(name).is_some()).count()
    }

    /// Moves to a new snapshot, and recomputes the budgets. A new triple may be the join partner that a row lacked, so
    /// a semantic filter is withdrawn when any of its predicates changes.
    pub(crate) fn advance(
        &mut self,
        has_changed: impl Fn(PredicateLabel) -> bool,
        budget: Option<u64>,
        worker_triples: &[u64],
    ) {
        self.forget(|name, _| name.columns().any(|column| has_changed(column.predicate)));
        self.caps = worker_triples.iter().map(|&own| budget.unwrap_or(own.max(MIN_BUDGET))).collect();
        if self.bytes().iter().zip(&self.caps).any(|(used, cap)| used > cap) {
            self.make_room(&vec![0; self.caps.len()], &self.by_expiry());
        }
    }
}

/// A semantic filter as `adhash stats` shows it. The field names are those of the JSON output.
#[derive(Debug, Serialize)]
pub(crate) struct FilterRow {
    pub(crate) name: String,
    /// The full IRIs of the predicates in the semantic filter's name.
    pub(crate) predicates: Vec<String>,
    /// The number of rows that pass the semantic filter, out of the `rows` of the first of `predicates`.
    pub(crate) passing: u64,
    pub(crate) rows: u64,
    pub(crate) bytes: u64,
}

impl ActiveFilter {
    fn row(&self, predicates: &PredicateScores) -> FilterRow {
        let iri = |column: JoinColumn| {
            predicates[column.predicate].kind_and_text().1.trim_matches(['<', '>']).to_owned()
        };
        FilterRow {
            name: self.name.show(predicates),
            predicates: self.name.columns().map(iri).collect(),
            passing: self.counts.rows[0],
            rows: self.counts.rows[1],
            bytes: self.counts.bytes.iter().sum(),
        }
    }
}

impl Adaptivity {
    /// The semantic filters that new queries may read, those that skip the most rows first.
    pub(crate) fn filters(&self) -> Vec<FilterRow> {
        let (catalog, predicates) = (self.controller.filters.borrow(), self.controller.predicates.borrow());
        let mut rows: Vec<FilterRow> =
            catalog.active.values().map(|active| active.row(&predicates)).collect();
        rows.sort_by_key(|row| std::cmp::Reverse(row.rows - row.passing));
        rows
    }

    /// The bytes that the active semantic filters take on each worker.
    pub(crate) fn filter_bytes(&self) -> Vec<u64> {
        let mut bytes = self.controller.filters.borrow().bytes();
        bytes.resize(self.controller.node.workers(), 0);
        bytes
    }
}

impl Observations {
    /// The description that `explain` shows of each semantic filter that the query reads, by the filter's number.
    pub(crate) fn show_filters(&self) -> HashMap<u64, String> {
        let Some(adaptivity) = self.adaptivity.upgrade() else { return HashMap::new() };
        let show = |active: &Rc<ActiveFilter>| {
            let FilterRow { name, passing, rows, .. } =
                active.row(&adaptivity.controller.predicates.borrow());
            (active.number, format!("{name} passes {passing} of {rows} rows"))
        };
        self.filter_usage.filters.iter().map(show).collect()
    }
}
