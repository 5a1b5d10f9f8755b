//! Sparing messages where many workers have a few rows each.
//!
//! In a broadcast, every worker that has rows calls every other. If the rows are few, they first go to one worker,
//! which then makes the only calls, for the joins that follow and for the text too.

use std::rc::Rc;

use crate::sparql::plan::{Join, Lookup, LookupSource, Operator, Plan, Route, Step};

/// With fewer, the round that it adds costs more than the calls that it saves.
const FEWEST_WORKERS: usize = 8;
/// One worker handles about so many rows in the time of one call.
const ROWS_PER_CALL: f64 = 64.0;

/// The rows then come in any order, so it is not for a query with LIMIT or OFFSET.
pub(crate) fn add_funnel(plan: &mut Plan, workers: usize) {
    if let Some(at) = position(&plan.pipeline, workers).filter(|_| workers >= FEWEST_WORKERS) {
        let funnel = Operator { number: plan.operators, step: Step::Exchange(Vec::new()), estimate: None };
        Rc::make_mut(&mut plan.pipeline).insert(at, funnel);
        plan.operators += 1;
    }
}

/// The first broadcast from which on all rows are few, and no step cares where they are.
///
/// If an estimate is too low, one worker does what all might have shared. A filter could make that dear, so none follows.
fn position(operators: &[Operator], workers: usize) -> Option<usize> {
    let is_few = |rows: f64| rows <= ROWS_PER_CALL * workers as f64;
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
            && rows.is_some_and(|rows| is_few(rows) && rows >= FEWEST_WORKERS as f64)
    };
    (operators.len() - operators.iter().rev().take_while(can_follow).count()..operators.len())
        .find(is_worth_it)
}
