//! Gathers a small intermediate result on one worker before a broadcast, to save messages.
//!
//! In a broadcast, every worker that has rows calls every other. If the rows are few, they first go to one worker,
//! which then makes the only calls, for the joins that follow and for the text too.

use std::sync::Arc;

use crate::sparql::plan::{Join, Lookup, LookupSource, Operator, Plan, Route, Step};

/// With fewer workers than this, the gather's extra round costs more than the calls that it saves.
const MIN_WORKERS: usize = 8;
/// About how many rows a worker handles in the time of one call.
const ROWS_PER_CALL: f64 = 64.0;

/// Whether `rows` are few enough for a gather to pay.
pub(crate) fn pays(workers: f64, rows: f64) -> bool {
    workers >= MIN_WORKERS as f64 && rows <= ROWS_PER_CALL * workers
}

/// Adds a gather to `plan` where it pays. Rows then arrive in any order, so the query must have no LIMIT or OFFSET.
pub(crate) fn add_gather(plan: &mut Plan, workers: usize) {
    if let Some(at) = position(&plan.pipeline, workers) {
        let gather = Operator { number: plan.operators, step: Step::Exchange(Vec::new()), estimate: None };
        Arc::make_mut(&mut plan.pipeline).insert(at, gather);
        plan.operators += 1;
    }
}

/// The position of the first broadcast from which on all results are small, and no step depends on where rows are.
///
/// If an estimate is too low, one worker does the work of all. A filter could make that costly, so none may follow.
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
        let rows = operators[..at].iter().rev().find_map(|before| before.estimate);
        matches!(operators[at].step, Step::Join(Join { route: Route::Broadcast, .. }))
            && rows.is_some_and(|rows| is_few(rows) && rows >= MIN_WORKERS as f64)
    };
    (operators.len() - operators.iter().rev().take_while(can_follow).count()..operators.len())
        .find(is_worth_it)
}
