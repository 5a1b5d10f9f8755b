//! Gathers a small intermediate result on one worker, to save messages.
//!
//! In a join or a fetch of text, every worker that has rows may call every other. If the rows are few, they first go to
//! one worker, which then makes the only calls. Rows that prove many stay where they are, so an estimate that is too
//! low costs only the gather's round.

use std::sync::Arc;

use crate::sparql::plan::{Join, Lookup, LookupSource, Operator, Plan, Route, Step};

/// With fewer workers than this, the gather's extra round costs more than the calls that it saves.
const MIN_WORKERS: usize = 8;
/// About how many rows a worker handles in the time of one call.
const ROWS_PER_CALL: f64 = 64.0;

/// A query that has this many rows for each pair of workers at some step takes far longer than a gather's round.
const HEAVY_ROWS_PER_CALL: f64 = 16.0;

/// Whether `rows` are few enough for a gather to pay.
pub(crate) fn pays(workers: f64, rows: f64) -> bool {
    workers >= MIN_WORKERS as f64 && rows <= ROWS_PER_CALL * workers
}

/// Adds a gather to `plan` where it pays. Rows then arrive in any order, so the query must have no LIMIT or OFFSET.
pub(crate) fn add_gather(plan: &mut Plan, workers: usize) {
    if let Some(at) = position(&plan.pipeline, workers) {
        let estimate = plan.pipeline[at - 1].estimate;
        let gather = Operator { number: plan.operators, step: Step::GatherFew, estimate };
        Arc::make_mut(&mut plan.pipeline).insert(at, gather);
        plan.operators += 1;
    }
}

/// The first position from which on all results are small, and no step depends on where rows are. A filter may be too
/// costly for one worker, so none may follow.
fn position(operators: &[Operator], workers: usize) -> Option<usize> {
    let is_few = |rows: f64| pays(workers as f64, rows);
    let can_follow = |operator: &&Operator| match &operator.step {
        Step::Join(Join { route, lookup: Lookup { source: LookupSource::Piece(_), .. }, .. }) => {
            *route != Route::Local && operator.estimate.is_some_and(is_few)
        }
        step => matches!(step, Step::Extend(..)),
    };
    let Step::Join(Join { lookup: Lookup { source: LookupSource::Piece(first), .. }, .. }) =
        &operators.first()?.step
    else {
        return None;
    };
    // Rows that are pinned to a constant are on one worker already.
    first.core.as_ref().unwrap_or(&first.patterns[0].subject).variable()?;
    let is_worth_it = |&at: &usize| {
        let (before, next) = (&operators[..at], operators.get(at).map(|operator| &operator.step));
        let joins = before.iter().rev().filter(|operator| matches!(operator.step, Step::Join(_)));
        let estimates = || joins.clone().filter_map(|operator| operator.estimate);
        let Some(rows) = estimates().next().filter(|&rows| is_few(rows)) else { return false };
        let is_before_broadcast = matches!(next, Some(Step::Join(Join { route: Route::Broadcast, .. })));
        // Joins that close a cycle are estimated far too low, so a heavy query may have rows on every worker anyway.
        let is_heavy = estimates().any(|rows| rows >= HEAVY_ROWS_PER_CALL * (workers * workers) as f64)
            && before
                .iter()
                .any(|operator| matches!(&operator.step, Step::Join(join) if join.route.sends_keys()))
            && !before.iter().any(|operator| operator.step.is_breaker());
        is_heavy || is_before_broadcast && rows >= MIN_WORKERS as f64
    };
    (operators.len() - operators.iter().rev().take_while(can_follow).count()..=operators.len())
        .find(is_worth_it)
}
