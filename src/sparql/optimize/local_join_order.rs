//! The local planner (sections 3.2 and 4.1.4): the order in which one worker joins the patterns of a piece.
//!
//! The local planner runs for every request, so it is greedy: the next pattern is the one that yields the fewest rows.

use smallvec::SmallVec;

use crate::sparql::{Cardinality, Estimate, Pattern};
use crate::store::COMMON_PREDICATES;

/// Nanoseconds to look up one key in an index.
pub(crate) const PROBE: f64 = 8.0;
/// Nanoseconds to emit one row.
pub(crate) const EMIT: f64 = 4.0;
/// The largest piece for which the greedy order is tried from every starting pattern. A star is tried only once.
const TRY_ALL_STARTS: usize = 16;

pub(crate) struct LocalOrder {
    /// The patterns in join order, by their positions in the piece.
    pub(crate) order: SmallVec<[usize; 8]>,
    pub(crate) cost: f64,
    pub(crate) output: Cardinality,
}

pub(crate) fn local_order(piece: &[(&Pattern, &Estimate)], input: &Cardinality) -> LocalOrder {
    let mut best = greedy(piece, input, None);
    if piece.len() <= TRY_ALL_STARTS && piece.iter().any(|(pattern, _)| pattern.subject != piece[0].0.subject)
    {
        for start in 0..piece.len() {
            let tried = greedy(piece, input, Some(start));
            if tried.cost < best.cost {
                best = tried;
            }
        }
    }
    best
}

fn greedy(piece: &[(&Pattern, &Estimate)], input: &Cardinality, mut forced: Option<usize>) -> LocalOrder {
    let mut plan = LocalOrder { order: SmallVec::new(), cost: 0.0, output: input.clone() };
    let mut left: SmallVec<[usize; 8]> = (0..piece.len()).collect();
    loop {
        let rank = |&position: &usize| {
            let (pattern, estimate) = piece[position];
            // A fully bound pattern is estimated to pass every row. Few rows do pass, and it can never add any, so
            // favour it.
            let is_test = pattern.variables().all(|var| plan.output.binds(var));
            (plan.output.fan_out(pattern, estimate) * if is_test { 0.5 } else { 1.0 }, estimate.matches)
        };
        let cheapest = || {
            let ranked = left.iter().map(|position| (rank(position), *position));
            ranked.reduce(|best, next| if next.0 < best.0 { next } else { best }).map(|best| best.1)
        };
        let Some(next) = forced.take().or_else(cheapest) else { return plan };
        let (pattern, estimate) = piece[next];
        let predicate_is_free = pattern.predicate.variable().is_some_and(|var| !plan.output.binds(var));
        plan.cost += plan.output.rows
            * PROBE
            * if predicate_is_free { estimate.distinct[1].min(1.0 + COMMON_PREDICATES as f64) } else { 1.0 };
        plan.output.join(pattern, estimate);
        plan.cost += plan.output.rows * EMIT;
        plan.order.push(next);
        left.retain(|position| *position != next);
    }
}
