//! How many of a join's rows the later steps want: all, one of each kind, or only the first few.

use std::rc::Rc;

use crate::sparql::plan::{Join, Lookup, LookupSource, Operator, Pipeline, Plan, Step, TransitivePath};

/// A query `is_paged` if it has LIMIT or OFFSET. Both count, so that all of its pages run alike.
pub(crate) fn mark(plan: &mut Plan, is_paged: bool) {
    mark_sets(&mut plan.pipeline, false);
    plan.relations.iter_mut().for_each(|relation| mark_sets(relation, false));
    for Operator { step, .. } in Rc::make_mut(&mut plan.pipeline).iter_mut().rev().filter(|_| is_paged) {
        match step {
            Step::Join(join) => join.is_limited = true,
            Step::Group { .. } | Step::Sort(..) => break,
            _ => {}
        }
    }
}

/// Marks the pieces whose equal rows may be one. After `operators`, that is so if `is_set`.
fn mark_sets(operators: &mut Pipeline, mut is_set: bool) {
    for Operator { step, .. } in Rc::make_mut(operators).iter_mut().rev() {
        match step {
            Step::Join(Join { lookup: Lookup { source: LookupSource::Piece(piece), .. }, .. }) => {
                piece.is_set = is_set
            }
            Step::Distinct(_) => is_set = true,
            Step::Group { .. } | Step::Slice { .. } | Step::Sort(..) => is_set = false,
            Step::Filter(expr) | Step::Extend(_, expr) => is_set &= expr.is_deterministic(),
            Step::Exists(_, inner) | Step::TransitivePath(TransitivePath { inner, .. }) => {
                mark_sets(&mut inner.pipeline, true)
            }
            _ => step.inner_pipelines_mut().iter_mut().for_each(|inner| mark_sets(inner, is_set)),
        }
        // An inner pipeline may hold what tells equal rows apart, such as BNODE().
        is_set &= step.inner_pipelines().is_empty();
    }
}
