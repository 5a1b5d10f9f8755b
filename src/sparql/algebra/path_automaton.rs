//! A path as a regular expression over its steps, and the automaton that a search runs for it.
//!
//! The automaton is Glushkov's: a state says which steps may come next. A search visits each pair of a vertex and a
//! state once, however the path's sequences and repetitions nest.

use serde::{Deserialize, Serialize};

/// The most steps of one automaton, whose sets of steps are bit masks.
pub(super) const MAX_STEPS: usize = 64;

/// A path's modifier: `?` may be empty, `+` may repeat, and `*` may do both.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PathRepetition {
    pub(crate) may_be_empty: bool,
    pub(crate) may_repeat: bool,
}

/// A regular expression over numbered steps. Each step occurs once.
#[derive(Clone, Debug)]
pub(crate) enum PathShape {
    Step(usize),
    Sequence(Box<[Self; 2]>),
    Alternative(Box<[Self; 2]>),
    Repeat(Box<Self>, PathRepetition),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct PathState {
    /// A bit for each step that may be taken from this state.
    next: u64,
    /// Whether a vertex that is reached in this state is an end of the path.
    pub(crate) is_accepting: bool,
}

impl PathState {
    pub(crate) fn next_steps(self) -> impl Iterator<Item = usize> {
        members(self.next)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct PathAutomaton {
    /// The states, of which a search starts in the first.
    pub(crate) states: Vec<PathState>,
    /// The state that each step leads to.
    pub(crate) targets: Vec<usize>,
}

fn members(set: u64) -> impl Iterator<Item = usize> {
    (0..(u64::BITS - set.leading_zeros()) as usize).filter(move |step| set >> step & 1 == 1)
}

impl PathShape {
    /// One step, with a modifier.
    pub(crate) fn of_one(repetition: PathRepetition) -> Self {
        Self::Repeat(Box::new(Self::Step(0)), repetition)
    }

    /// Whether the path has a match made only of steps that pass `is_allowed`.
    pub(crate) fn can_match(&self, is_allowed: &impl Fn(usize) -> bool) -> bool {
        match self {
            Self::Step(step) => is_allowed(*step),
            Self::Sequence(parts) => parts.iter().all(|part| part.can_match(is_allowed)),
            Self::Alternative(parts) => parts.iter().any(|part| part.can_match(is_allowed)),
            Self::Repeat(inner, repetition) => repetition.may_be_empty || inner.can_match(is_allowed),
        }
    }

    pub(crate) fn may_be_empty(&self) -> bool {
        self.can_match(&|_| false)
    }

    /// Makes this the path that is read from its other end.
    pub(crate) fn reverse(&mut self) {
        match self {
            Self::Step(_) => {}
            Self::Sequence(parts) | Self::Alternative(parts) => {
                parts.reverse();
                parts.iter_mut().for_each(Self::reverse);
            }
            Self::Repeat(inner, _) => inner.reverse(),
        }
    }

    /// Adds to `follow` the steps that may come after each of this path's. Returns those that may be first, those that
    /// may be last, and whether the path may be empty.
    fn link(&self, follow: &mut [u64]) -> (u64, u64, bool) {
        match self {
            Self::Step(step) => (1 << step, 1 << step, false),
            Self::Sequence(parts) => {
                let [(first, middle, may_skip_first), (second, last, may_skip_last)] =
                    parts.each_ref().map(|part| part.link(follow));
                members(middle).for_each(|step| follow[step] |= second);
                (
                    if may_skip_first { first | second } else { first },
                    if may_skip_last { middle | last } else { last },
                    may_skip_first && may_skip_last,
                )
            }
            Self::Alternative(parts) => {
                let [one, other] = parts.each_ref().map(|part| part.link(follow));
                (one.0 | other.0, one.1 | other.1, one.2 || other.2)
            }
            Self::Repeat(inner, repetition) => {
                let (first, last, may_be_empty) = inner.link(follow);
                members(last).filter(|_| repetition.may_repeat).for_each(|step| follow[step] |= first);
                (first, last, may_be_empty || repetition.may_be_empty)
            }
        }
    }

    /// The automaton of this path, which has `steps` steps. States that behave alike are one.
    pub(crate) fn automaton(&self, steps: usize) -> PathAutomaton {
        let mut follow = vec![0; steps];
        let (first, last, may_be_empty) = self.link(&mut follow);
        let mut states = vec![PathState { next: first, is_accepting: may_be_empty }];
        let target = |(step, next)| {
            let state = PathState { next, is_accepting: last >> step & 1 == 1 };
            states.iter().position(|&known| known == state).unwrap_or_else(|| {
                states.push(state);
                states.len() - 1
            })
        };
        let targets = follow.into_iter().enumerate().map(target).collect();
        PathAutomaton { states, targets }
    }
}
