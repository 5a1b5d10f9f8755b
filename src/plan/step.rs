//! A plan: the steps that every worker runs on its own rows, starting from one row with no columns.

use serde::{Deserialize, Serialize};

use super::{Pattern, Slot, Var};

/// Where a join's keys must go to find their matches (section 4.1.3).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Route {
    /// The piece's core is the pinned subject, so its triples are here.
    Local,
    /// The core is some other bound term, so only its owner can match it.
    Owner(Slot),
    /// The keys are objects or predicates, which any worker may hold.
    Broadcast,
}

/// Patterns that one worker can join without any other.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Piece {
    pub(crate) patterns: Vec<Pattern>,
    /// If it is more than a star: the vertex whose owner has all that the patterns match.
    pub(crate) core: Option<Slot>,
    /// The patterns that read copies too, by position, each with its module.
    pub(crate) modules: Vec<(usize, u64)>,
    /// Those of its variables that have values when it starts.
    pub(crate) keys: Vec<Var>,
    /// The columns of its output.
    pub(crate) keep: Vec<Var>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Join {
    pub(crate) route: Route,
    pub(crate) piece: Piece,
    /// Variables that the rows have too, but that are not sent: they are verified when the matches come back.
    /// This is the paper's fourth case.
    pub(crate) checks: Vec<Var>,
    /// The columns of the join's output.
    pub(crate) keep: Vec<Var>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Step {
    /// Keeps the rows of one worker only, where all have the same.
    Once,
    Join(Join),
    /// Drops the rows that this worker has seen before.
    Distinct(Vec<Var>),
    /// Moves each row to the worker that a hash of these columns picks.
    Exchange(Vec<Var>),
    /// Stops this worker after so many rows.
    Limit(u64),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Operator {
    /// Its number within the query.
    pub(crate) number: usize,
    pub(crate) step: Step,
    /// The rows that it is expected to put out, over all workers.
    #[serde(skip)]
    pub(crate) estimate: Option<f64>,
}

/// What an operator really did.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct OperatorProfile {
    pub(crate) rows: u64,
    pub(crate) bytes: u64,
    /// The time that it kept its own worker busy.
    pub(crate) seconds: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Plan {
    pub(crate) operators: Vec<Operator>,
    /// The columns whose text goes to the coordinator.
    pub(crate) output: Vec<Var>,
    /// The planner's estimate of all the work and traffic, in nanoseconds of one core.
    #[serde(skip)]
    pub(crate) cost: Option<f64>,
}

impl Plan {
    fn steps(&self) -> impl Iterator<Item = &Step> {
        self.operators.iter().map(|operator| &operator.step)
    }

    /// The joins for which a worker needs others. With none, the query runs in parallel mode.
    pub(crate) fn remote_joins(&self) -> usize {
        self.steps().filter(|step| matches!(step, Step::Join(join) if join.route != Route::Local)).count()
    }

    pub(crate) fn exchanges(&self) -> usize {
        self.steps().filter(|step| matches!(step, Step::Exchange(_))).count()
    }

    /// Every position that may hold a constant.
    pub(crate) fn slots_mut(&mut self) -> Vec<&mut Slot> {
        let mut slots = Vec::new();
        for operator in &mut self.operators {
            if let Step::Join(Join { route, piece, .. }) = &mut operator.step {
                slots.extend(piece.patterns.iter_mut().flat_map(Pattern::slots_mut));
                slots.extend(&mut piece.core);
                if let Route::Owner(core) = route {
                    slots.push(core);
                }
            }
        }
        slots
    }
}
