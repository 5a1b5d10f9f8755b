//! Early termination: marks the joins that may skip duplicate rows, and those of which only the first rows are needed.

use std::sync::Arc;

use crate::sparql::plan::{Aggregate, Join, Lookup, LookupSource, Operator, Pipeline, Plan, Step};

/// Marks the joins of `plan`. A query `is_paged` if it has LIMIT or OFFSET; both count, so that all its pages run
/// alike.
pub(crate) fn mark(plan: &mut Plan, is_paged: bool) {
    mark_sets(&mut plan.pipeline, false);
    plan.relations.iter_mut().for_each(|relation| mark_sets(relation, false));
    for Operator { step, .. } in Arc::make_mut(&mut plan.pipeline).iter_mut().rev().filter(|_| is_paged) {
        match step {
            Step::Join(join) => join.is_limited = true,
            Step::Group { .. } | Step::Sort(..) => break,
            _ => {}
        }
    }
}

/// Marks the pieces that may drop duplicate rows. `is_set` says whether duplicates are irrelevant after `operators`.
fn mark_sets(operators: &mut Pipeline, mut is_set: bool) {
    for Operator { step, .. } in Arc::make_mut(operators).iter_mut().rev() {
        match step {
            Step::Join(Join { lookup: Lookup { source: LookupSource::Piece(piece), .. }, .. }) => {
                piece.is_set = is_set
            }
            Step::Distinct(_) => is_set = true,
            Step::Group { aggregates, .. } => is_set = aggregates.iter().all(Aggregate::ignores_duplicates),
            Step::Slice { .. } | Step::Sort(..) => is_set = false,
            Step::Filter(expr) | Step::Extend(_, expr) => is_set &= expr.is_deterministic(),
            Step::Exists(..) | Step::TransitivePath(_) => {
                step.inner_pipelines_mut().iter_mut().for_each(|inner| mark_sets(inner, true))
            }
            _ => step.inner_pipelines_mut().iter_mut().for_each(|inner| mark_sets(inner, is_set)),
        }
        // A subplan may tell duplicate rows apart, as with BNODE().
        is_set &= step.inner_pipelines().is_empty();
    }
}
