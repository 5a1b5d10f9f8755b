//! Planning ORDER BY a distance, with a LIMIT, as a search for the nearest neighbours.
//!
//! A hint makes the rows start from a search that finds everything. If all later steps treat each row alone, that
//! search can then be run ring by ring, and stopped early.

use crate::sparql::algebra::Algebra;
use crate::sparql::algebra::search::{SearchTest, with_nearest_hint};
use crate::sparql::optimize::planner::{PartialPlan, PlanResult, Planner};
use crate::sparql::plan::{Operator, SortKey, Step};

/// Whether `step` gives the same rows each time that it is run, and each from one row of its input.
fn is_repeatable(step: &Step) -> bool {
    match step {
        Step::Filter(expr) | Step::Extend(_, expr) => expr.is_deterministic(),
        Step::Values(_) | Step::FirstWorkerOnly | Step::Lateral(_) => true,
        _ => {
            step.is_row_wise()
                && step.inner_pipelines().iter().all(|inner| inner.iter().all(|own| is_repeatable(&own.step)))
        }
    }
}

impl Planner<'_> {
    /// Plans `node`, by `plan`, for a sort by `keys` that keeps the first `limit` rows.
    pub(in crate::sparql::optimize) fn plan_for_top(
        &mut self,
        partial: &mut PartialPlan,
        mut node: Algebra,
        (keys, limit): (&[SortKey], Option<u64>),
        plan: impl FnOnce(&mut Self, &mut PartialPlan, Algebra) -> PlanResult,
    ) -> PlanResult {
        let nearest = keys.first().filter(|key| self.has_search && !key.descending).zip(limit);
        if let Some((key, rows)) = nearest {
            with_nearest_hint(&mut node, key.var, rows);
        }
        plan(self, partial, node)?;
        let is_ring =
            |own: &Operator| own.step.search().is_some_and(|it| matches!(it.test, SearchTest::Ring { .. }));
        // What follows the search sees each row once, so it need not be deterministic.
        if let Some(((_, rows), at)) = nearest.zip(partial.operators.iter().position(is_ring))
            && partial.operators[..at].iter().all(|own| is_repeatable(&own.step))
            && partial.operators[at..].iter().all(|own| !own.step.is_breaker())
        {
            self.push(partial, Step::NearestScan(rows));
            partial.operators.rotate_right(1);
        }
        Ok(())
    }
}
