//! Turning a query and a join order into a plan.

use std::collections::BTreeSet;

use super::join_order::{Choice, JoinOrder, join_order};
use super::{Estimate, Join, Locality, Operator, Pattern, Piece, Plan, Query, Route, Slot, Step, Var};

/// Whether there is anything for the coordinator to decide. If not, each worker plans alone.
pub(crate) fn needs_estimates(query: &Query, planner: &Planner) -> bool {
    let is_star = query.patterns.iter().all(|pattern| pattern.subject == query.patterns[0].subject);
    planner.workers > 1 && query.patterns.len() > 1 && !(is_star && planner.locality == Locality::On)
}

pub(crate) struct Planner {
    pub(crate) workers: usize,
    pub(crate) locality: Locality,
}

impl Planner {
    /// Plans `query`. There must be `estimates` for its patterns if [`needs_estimates`] says so.
    pub(crate) fn plan(&self, query: &Query, estimates: Option<&[Estimate]>) -> Plan {
        let patterns = &query.patterns;
        let order = estimates.map(|estimates| join_order(patterns, estimates, self.workers, self.locality));
        let (cost, rows) =
            (order.as_ref().map(|order| order.cost), order.as_ref().and_then(|order| order.joins.last()));
        let rows = rows.map(|last| last.rows);
        let (mut steps, pinned_subject) = match order.filter(|_| needs_estimates(query, self)) {
            Some(order) => (joins(query, &order), order.pinned_subject),
            None if patterns.is_empty() => (vec![(Step::Once, Some(1.0))], None),
            None => {
                let piece =
                    Piece { patterns: patterns.clone(), keys: Vec::new(), keep: query.projection.clone() };
                let join =
                    Join { route: Route::Local, piece, checks: Vec::new(), keep: query.projection.clone() };
                (vec![(Step::Join(join), rows)], Some(patterns[0].subject.clone()))
            }
        };
        if query.distinct {
            steps.push((Step::Distinct(query.projection.clone()), None));
            // Equal rows are on one worker already if they show the subject that pins them.
            let shows = |pinned: Slot| pinned.variable().is_none_or(|var| query.projection.contains(&var));
            if self.workers > 1 && !pinned_subject.is_none_or(shows) {
                steps.push((Step::Exchange(query.projection.clone()), None));
                steps.push((Step::Distinct(query.projection.clone()), None));
            }
        }
        steps.extend(query.limit.map(|limit| (Step::Limit(limit.saturating_add(query.offset)), None)));
        let operators = steps.into_iter().enumerate().map(|(number, (step, estimate))| Operator {
            number,
            step,
            estimate,
        });
        Plan { operators: operators.collect(), output: query.projection.clone(), cost }
    }
}

/// The joins of `order`, each with its estimate, and keeping only the columns that a later one needs.
fn joins(query: &Query, order: &JoinOrder) -> Vec<(Step, Option<f64>)> {
    let mut merged: Vec<Choice> = Vec::new();
    for choice in &order.joins {
        match merged.last_mut().filter(|last| last.route == Route::Local && choice.route == Route::Local) {
            Some(last) => {
                last.members.extend_from_slice(&choice.members);
                last.rows = choice.rows;
            }
            None => merged.push(choice.clone()),
        }
    }
    let variables = |choices: &[Choice]| -> BTreeSet<Var> {
        choices
            .iter()
            .flat_map(|choice| &choice.members)
            .flat_map(|&member| query.patterns[member].variables())
            .collect()
    };
    let step = |(position, choice): (usize, &Choice)| {
        let (bound, own) = (variables(&merged[..position]), variables(&merged[position..=position]));
        let mut needed = variables(&merged[position + 1..]);
        needed.extend(&query.projection);
        let keep: Vec<Var> = bound.union(&own).copied().filter(|var| needed.contains(var)).collect();
        let patterns: Vec<Pattern> =
            choice.members.iter().map(|&member| query.patterns[member].clone()).collect();
        let shared = own.intersection(&bound).copied();
        let (keys, checks): (Vec<Var>, Vec<Var>) =
            shared.partition(|var| choice.route == Route::Local || choice.keys.contains(var));
        let returned = if choice.route == Route::Local {
            keep.clone()
        } else {
            checks.iter().chain(keep.iter().filter(|var| !bound.contains(var))).copied().collect()
        };
        let piece = Piece { patterns, keys, keep: returned };
        (Step::Join(Join { route: choice.route.clone(), piece, checks, keep }), Some(choice.rows))
    };
    merged.iter().enumerate().map(step).collect()
}
