//! Turning a query and a join order into a plan.

use std::collections::BTreeSet;

use super::join_order::{Choice, JoinOrder, join_order};
use super::{Cover, Estimate, Join, Locality, Operator, Pattern, Piece, Plan, Query, Route, Slot, Step, Var};

pub(crate) struct Planner<'a> {
    pub(crate) workers: usize,
    pub(crate) locality: Locality,
    /// What copies make local, the widest first.
    pub(crate) covers: &'a [Cover],
}

impl Planner<'_> {
    /// Whether there is anything for the coordinator to decide. If not, each worker plans alone.
    pub(crate) fn needs_estimates(&self, query: &Query) -> bool {
        let is_star = query.patterns.iter().all(|pattern| pattern.subject == query.patterns[0].subject);
        let is_local = is_star && self.locality == Locality::On || self.whole_cover(query).is_some();
        self.workers > 1 && query.patterns.len() > 1 && !is_local
    }

    fn whole_cover(&self, query: &Query) -> Option<&Cover> {
        self.covers.first().filter(|cover| cover.members.len() == query.patterns.len())
    }

    /// Plans `query`. There must be `estimates` for its patterns if it [needs](Self::needs_estimates) them.
    pub(crate) fn plan(&self, query: &Query, estimates: Option<&[Estimate]>) -> Plan {
        let patterns = &query.patterns;
        let order = estimates.map(|estimates| join_order(patterns, estimates, self));
        let (cost, rows) =
            (order.as_ref().map(|order| order.cost), order.as_ref().and_then(|order| order.joins.last()));
        let rows = rows.map(|last| last.rows);
        let (mut steps, pinned_subject) = match order.filter(|_| self.needs_estimates(query)) {
            Some(order) => (joins(query, &order), order.pinned_subject),
            None if patterns.is_empty() => (vec![(Step::Once, Some(1.0))], None),
            None => {
                let cover = self.whole_cover(query);
                let piece = Piece {
                    patterns: patterns.clone(),
                    core: cover.map(|cover| cover.core(patterns).clone()),
                    modules: (0..patterns.len()).filter_map(|at| Some((at, cover?.module(at)?))).collect(),
                    keys: Vec::new(),
                    keep: query.projection.clone(),
                };
                let pinned = piece.core.clone().unwrap_or_else(|| patterns[0].subject.clone());
                let join =
                    Join { route: Route::Local, piece, checks: Vec::new(), keep: query.projection.clone() };
                (vec![(Step::Join(join), rows)], Some(pinned))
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
                last.modules.extend_from_slice(&choice.modules);
                last.core = last.core.take().or_else(|| choice.core.clone());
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
        let modules =
            choice.modules.iter().enumerate().filter_map(|(at, module)| Some((at, (*module)?))).collect();
        let piece = Piece { patterns, core: choice.core.clone(), modules, keys, keep: returned };
        (Step::Join(Join { route: choice.route.clone(), piece, checks, keep }), Some(choice.rows))
    };
    merged.iter().enumerate().map(step).collect()
}
