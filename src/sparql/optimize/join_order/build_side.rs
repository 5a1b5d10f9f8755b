//! Hash joins in the join order. A *build side* is a piece, or all remaining patterns, which is computed on its own and
//! sent to the rows. That gives shuffle joins, broadcast joins and bushy plans.

use std::collections::BTreeSet;
use std::rc::Rc;

use smallvec::SmallVec;

use super::{
    CALL, DpState, HASH, JoinChoice, JoinEnumerator, MIN_PROBE_ROWS, PatternIndexes, ROWS_PER_KEY_BATCH,
    VarList,
};
use crate::sparql::optimize::local_join_order::{EMIT, local_order};
use crate::sparql::{Cardinality, Estimate, Route, Slot, Var};

/// Nanoseconds to add a row to the hash table of a build side.
const BUILD: f64 = 24.0;
/// A build side may be expected to take this many bytes a row, and this share of a query's memory.
const BUILD_ROW_BYTES: f64 = 64.0;
const BUILD_MEMORY_SHARE: f64 = 0.125;
/// An exchange of up to this many rows for each worker takes no calls but those along the tree.
const TREE_ROWS: f64 = 64.0;
/// The most rows of a build side on one worker, whatever the memory.
const MAX_BUILD_ROWS: f64 = 8e6;
/// The most patterns for which bushy plans are tried.
const MAX_BUSHY_PATTERNS: usize = 9;

/// How a build side gets to the rows that probe it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum HashJoinKind {
    Shuffle,
    Broadcast,
}

/// Patterns that are joined on their own, and then sent to the rows as the build side of a hash join.
#[derive(Clone, Debug)]
pub(crate) struct BuildSide {
    pub(crate) joins: Vec<JoinChoice>,
    /// The variables that it is shuffled by; `None` if every worker gets all of it.
    pub(crate) shuffled_by: Option<Vec<Var>>,
}

/// The most rows of a build side on one worker, for a query that may hold `memory_limit` bytes there.
pub(super) fn max_rows(memory_limit: Option<u64>) -> f64 {
    memory_limit
        .map_or(f64::MAX, |bytes| bytes as f64 * BUILD_MEMORY_SHARE / BUILD_ROW_BYTES)
        .min(MAX_BUILD_ROWS)
}

impl<'a> JoinEnumerator<'a> {
    /// The partial plans that extend `state` by a hash join, as alternatives to the remote joins among `by_piece`.
    pub(super) fn expansions_by_build_sides(
        &self,
        state: &DpState<'a>,
        by_piece: &[DpState<'a>],
    ) -> Vec<DpState<'a>> {
        let is_large = state.cardinality.rows >= MIN_PROBE_ROWS || self.forced_join.is_some();
        if !(self.may_build.get() && state.pinned_subject.is_some() && is_large) {
            return Vec::new();
        }
        let joins = by_piece.iter().filter_map(|next| Some(&next.last.as_ref()?.0));
        let mut sides =
            Vec::from_iter(joins.filter(|join| join.route != Route::Local).map(|join| join.members.clone()));
        let rest =
            PatternIndexes::from_iter((0..self.patterns.len()).filter(|&member| !state.joined[member]));
        if !sides.is_empty() && self.patterns.len() <= MAX_BUSHY_PATTERNS && !sides.contains(&rest) {
            sides.push(rest);
        }
        sides.into_iter().filter_map(|members| self.expand_by_build_side(state, members)).collect()
    }

    /// An upper bound on the solutions of `members`: the matches of a pattern from which all others follow with at most
    /// one match each. `None` if there is no such pattern.
    fn most_rows(&self, members: &[usize]) -> Option<f64> {
        let determines_all = |&&first: &&usize| {
            let (mut bound, mut left) =
                (BTreeSet::from_iter(self.patterns[first].variables()), members.to_vec());
            let is_determined = |member: usize, bound: &BTreeSet<Var>| {
                let (pattern, Estimate { matches, distinct, .. }) =
                    (&self.patterns[member], &self.estimates[member]);
                let is_bound = |var| bound.contains(&var);
                pattern.variables().all(is_bound)
                    || pattern.subject.variable().is_some_and(is_bound) && distinct[0] >= *matches
            };
            while let Some(at) = left.iter().position(|&member| is_determined(member, &bound)) {
                bound.extend(self.patterns[left.swap_remove(at)].variables());
            }
            left.is_empty()
        };
        members.iter().filter(determines_all).map(|&first| self.estimates[first].matches).reduce(f64::min)
    }

    /// The best plan of `members` on their own.
    fn build_plan(&self, members: &PatternIndexes) -> DpState<'a> {
        if let Some(known) = self.build_plans.borrow().get(members) {
            return known.clone();
        }
        let joined = (0..self.patterns.len()).map(|member| !members.contains(&member)).collect();
        self.may_build.set(false);
        let plan = self.best(DpState {
            joined,
            pinned_subject: None,
            cardinality: Cardinality::new(1.0),
            cost: 0.0,
            last: None,
        });
        self.may_build.set(true);
        self.build_plans.borrow_mut().insert(members.clone(), plan.clone());
        plan
    }

    /// Extends `state` by a hash join with `members`, which are shuffled or broadcast, whichever costs less. `None` if
    /// they are too large for either.
    fn expand_by_build_side(&self, state: &DpState<'a>, members: PatternIndexes) -> Option<DpState<'a>> {
        // A build side is computed in full, so an estimate is not enough: one hub could make it quadratic.
        let most_rows = if self.forced_join.is_some() { 0.0 } else { self.most_rows(&members)? };
        let (plan, rows) = (self.build_plan(&members), state.cardinality.rows);
        let piece =
            Vec::from_iter(members.iter().map(|&member| (&self.patterns[member], &self.estimates[member])));
        let variables = BTreeSet::from_iter(piece.iter().flat_map(|(pattern, _)| pattern.variables()));
        let keys = VarList::from_iter(variables.iter().copied().filter(|&var| state.cardinality.binds(var)));
        let (output, built) = (local_order(&piece, &state.cardinality).output, plan.cardinality.rows);
        let (workers, traffic) = (self.workers, self.traffic * (1.0 - 1.0 / self.workers));
        let send = |copies: f64| {
            let pushes = if built <= TREE_ROWS * workers {
                0.0
            } else {
                (built / ROWS_PER_KEY_BATCH).max(workers) * workers
            };
            built * copies * (variables.len() as f64 * traffic + BUILD) + (pushes + 3.0 * workers) * CALL
        };
        let pinned = state.pinned_subject.and_then(Slot::variable).filter(|var| keys.contains(var));
        let by_semi_join = || {
            let ids = rows * keys.len() as f64 + output.rows * (1 + variables.len() - keys.len()) as f64;
            let calls = (rows / ROWS_PER_KEY_BATCH).max(workers) * workers;
            rows * HASH + ids * traffic + output.rows * EMIT + calls * CALL + workers * self.round
        };
        // Rows that are pinned to a key meet the build side where they are. Others must send their keys to it.
        let shuffle = match pinned {
            Some(pinned) => (send(1.0), Route::Delivered, Some(vec![pinned])),
            None => (send(1.0) + by_semi_join(), Route::Hash, Some(keys.to_vec())),
        };
        let allows = |kind| self.forced_join.is_none_or(|forced| forced == kind);
        let options = [
            (allows(HashJoinKind::Shuffle) && !keys.is_empty() && most_rows <= self.max_build_rows * workers)
                .then_some(shuffle),
            (allows(HashJoinKind::Broadcast) && most_rows <= self.max_build_rows)
                .then(|| (send(workers), Route::Delivered, None)),
        ];
        let (cost, route, shuffled_by) = options.into_iter().flatten().min_by(|a, b| a.0.total_cmp(&b.0))?;
        let cost = plan.cost + cost + rows * HASH + output.rows * EMIT + 2.0 * workers * self.round;
        let mut joined = state.joined.clone();
        members.iter().for_each(|&member| joined[member] = true);
        let choice = JoinChoice {
            members,
            modules: SmallVec::new(),
            core: Slot::NOWHERE,
            is_star: false,
            route,
            keys,
            output: output.clone(),
            build: Some(BuildSide { joins: plan.joins(), shuffled_by }),
        };
        let last = Some(Rc::new((choice, state.clone())));
        Some(DpState {
            joined,
            pinned_subject: state.pinned_subject,
            cardinality: output,
            cost: state.cost + if self.forced_join.is_some() { 0.0 } else { cost },
            last,
        })
    }
}
