//! Planning with the text and geometry indexes.
//!
//! A filter against a constant may become the start of its basic graph pattern. `spatial_join` plans a filter between
//! the geometries of two `parts` of a pattern, and `nearest` a sort by distance with a limit.

mod nearest;
mod parts;
mod spatial_join;

use super::joins::estimate_join;
use super::planner::{Distribution, PartialPlan, PlanError, PlanResult, Planner};
use super::rules::Rule;
use crate::expr::Expr;
use crate::sparql::algebra::search::{Condition, SearchTest, selectivity};
use crate::sparql::algebra::{Algebra, Bgp, VarSet};
use crate::sparql::plan::{Join, Lookup, LookupSource, Route, Search, SearchSource, Step};
use crate::sparql::{Pattern, Slot, Var};

/// Testing a row's text costs about as much as this many matches from an index, with the joins that follow them.
const HITS_PER_TEST: f64 = 4.0;

/// The variables that a search of the tables of `pattern` binds.
fn found_by(pattern: &Pattern) -> impl Iterator<Item = Var> {
    pattern.slots().take(3).filter_map(Slot::variable)
}

/// Whether an index can answer `condition` on `pattern`, for the rows of `partial`.
fn can_search(condition: &Condition<'_>, pattern: &Pattern, partial: &PartialPlan) -> bool {
    condition.is_about(pattern) && found_by(pattern).all(|var| !partial.possible.contains(&var))
}

impl Planner<'_> {
    /// Joins the rows with what an index finds for one of `filters`, if that pays. The pattern that it is about is then
    /// taken out, and so is the filter if the search says all that it does.
    pub(super) fn start_from_search(
        &mut self,
        partial: &mut PartialPlan,
        bgp: &mut Bgp,
        filters: &mut Vec<Expr>,
    ) -> PlanResult {
        if !self.has_search || self.cluster.rules_off.contains(Rule::SearchIndex) {
            return Ok(());
        }
        let (mut best, mut least) = (None, (true, f64::INFINITY));
        for (filter, condition) in
            filters.iter().enumerate().flat_map(|(at, own)| Condition::of(own).map(move |it| (at, it)))
        {
            let Some(at) = bgp.patterns.iter().position(|pattern| can_search(&condition, pattern, partial))
            else {
                continue;
            };
            let Some(probe) = condition.constant_probe() else { continue };
            let is_nearest = matches!(condition.test, SearchTest::Ring { .. });
            let hits = match bgp.estimates.get(at) {
                Some(estimate) => {
                    self.hits_if_they_pay(partial, bgp, &filters[filter], estimate.matches, is_nearest)
                }
                None if bgp.patterns.len() + filters.len() == 2 && partial.is_start => Some(1.0),
                None if self.has_estimates => None,
                None => return Err(PlanError::NeedsEstimates),
            };
            if let Some(hits) = hits.filter(|&hits| (is_nearest, hits) < least) {
                least = (is_nearest, hits);
                best = Some((hits, filter, at, condition.test, probe, condition.is_exact));
            }
        }
        if let Some((hits, filter, at, test, probe, is_exact)) = best {
            if is_exact {
                filters.remove(filter);
            }
            let rows = partial.cardinality.rows * hits;
            self.search_table(partial, bgp, at, (test, Slot::Text(probe), None), rows);
        }
        Ok(())
    }

    /// How many of a pattern's `matches` an index gives for `filter`, unless testing the rows of `bgp` is cheaper.
    fn hits_if_they_pay(
        &self,
        partial: &PartialPlan,
        bgp: &Bgp,
        filter: &Expr,
        matches: f64,
        is_nearest: bool,
    ) -> Option<f64> {
        let tested = estimate_join(&Algebra::Bgp(bgp.clone()), partial.cardinality.clone()).rows.max(1.0);
        // A search for the nearest must go on until enough of what it finds has passed the other patterns.
        let passing = if is_nearest { (tested / matches).min(1.0) } else { 1.0 };
        let hits = (selectivity(filter, matches)? * matches / passing).max(1.0);
        let pays = partial.cardinality.rows * hits <= HITS_PER_TEST * tested;
        (pays || self.cluster.rules_off.contains(Rule::SearchAsFilter)).then_some(hits)
    }

    /// Joins the rows with the matches of the pattern `at` in `bgp` that pass a test against a probe, which gives
    /// `rows`. The pattern is taken out, unless its graph is still to be matched.
    fn search_table(
        &mut self,
        partial: &mut PartialPlan,
        bgp: &mut Bgp,
        at: usize,
        (test, probe, radius): (SearchTest, Slot, Option<Var>),
        rows: f64,
    ) {
        let pattern = bgp.patterns[at].clone();
        let is_local = partial.distribution == Distribution::Replicated || self.cluster.workers == 1;
        if partial.distribution == Distribution::Replicated {
            partial.distribution = match self.cluster.workers {
                1 => Distribution::FirstWorker,
                _ => Distribution::Pinned(pattern.subject.clone()),
            };
        }
        if pattern.graph.is_none() {
            partial.matched.push(bgp.patterns.remove(at));
            if at < bgp.estimates.len() {
                bgp.estimates.remove(at);
            }
        }
        partial.cardinality.rows = rows;
        let found = Vec::from_iter(found_by(&pattern));
        found.iter().for_each(|&var| partial.bind(var, true));
        let object = pattern.object.variable().expect("a search is about a variable");
        self.push_search(
            partial,
            Search { radius, ..Search::new(SearchSource::Table(pattern), object, test, probe) },
            found,
            is_local,
        );
    }

    fn push_search(&mut self, partial: &mut PartialPlan, search: Search, found: Vec<Var>, is_local: bool) {
        let keys =
            search.probe.variable().into_iter().chain(search.radius).chain(search.shared.iter().copied());
        let keys = Vec::from_iter(VarSet::from_iter(keys));
        let join = Join {
            route: if is_local { Route::Local } else { Route::Broadcast },
            lookup: Lookup { source: LookupSource::Search(Box::new(search)), keys, keep: found },
            checks: Vec::new(),
            keep: Vec::new(),
            is_limited: false,
            is_read_in_full: !self.is_limited,
            uses_summaries: false,
        };
        self.push(partial, Step::Join(join));
    }
}
