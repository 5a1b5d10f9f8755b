//! A path as a regular expression over its steps, and the automaton that a search runs for it.
//!
//! The automaton is the minimal deterministic one, or Glushkov's if that is much smaller. A search visits each pair of
//! a vertex and a state once, however the path's sequences and repetitions nest.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

/// The most occurrences of steps in one automaton, whose sets of them are bit masks.
pub(super) const MAX_STEPS: usize = 64;

/// A path's modifier: `?` may be empty, `+` may repeat, and `*` may do both.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PathRepetition {
    pub(crate) may_be_empty: bool,
    pub(crate) may_repeat: bool,
}

/// A regular expression over numbered steps.
#[derive(Clone, Debug)]
pub(crate) enum PathShape {
    Step(usize),
    Sequence(Box<[Self; 2]>),
    Alternative(Box<[Self; 2]>),
    Repeat(Box<Self>, PathRepetition),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct PathState {
    /// The transitions that leave this state, by their numbers.
    pub(crate) transitions: Vec<usize>,
    /// Whether a vertex that is reached in this state is an end of the path.
    pub(crate) is_accepting: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct PathAutomaton {
    /// The states, of which a search starts in the first.
    pub(crate) states: Vec<PathState>,
    /// Each step with a state that it leads to. States share them.
    pub(crate) transitions: Vec<(usize, usize)>,
}

impl PathAutomaton {
    /// The distinct steps that a path may begin with.
    pub(crate) fn first_steps(&self) -> BTreeSet<usize> {
        self.states[0].transitions.iter().map(|&transition| self.transitions[transition].0).collect()
    }

    /// The step that must follow `step` in every match of the path, if there is one.
    pub(crate) fn only_step_after(&self, step: usize) -> Option<usize> {
        let mut next = BTreeSet::new();
        for state in self.transitions.iter().filter(|(own, _)| *own == step).map(|&(_, to)| &self.states[to])
        {
            if state.is_accepting {
                return None;
            }
            next.extend(state.transitions.iter().map(|&transition| self.transitions[transition].0));
        }
        next.pop_first().filter(|_| next.is_empty())
    }
}

/// Glushkov's automaton, whose states are the occurrences of steps in a path. Sets of those are bit masks.
#[derive(Default)]
struct Occurrences {
    steps: Vec<usize>,
    /// The occurrences that may come after each.
    follow: Vec<u64>,
}

/// Whether a state accepts, and its moves, each with a step and a state.
type StateMoves = (bool, Vec<(usize, usize)>);

/// The position of `value` in `known`, to which it is added if it is new.
fn number<T: PartialEq>(known: &mut Vec<T>, value: T) -> usize {
    known.iter().position(|other| *other == value).unwrap_or_else(|| {
        known.push(value);
        known.len() - 1
    })
}

impl Occurrences {
    /// The subset construction, from the occurrences that may be `first` and `last`. Unless `is_deterministic`, each
    /// occurrence gets a move of its own. `None` if there are over twice as many states as occurrences.
    fn subsets(
        &self,
        (first, last, may_be_empty): (u64, u64, bool),
        is_deterministic: bool,
    ) -> Option<Vec<StateMoves>> {
        let (mut known, mut states) = (vec![(first, may_be_empty)], Vec::new());
        while let Some(&(next, is_accepting)) = known.get(states.len()) {
            let mut by_step = BTreeMap::<_, u64>::new();
            for at in members(next) {
                *by_step.entry((self.steps[at], if is_deterministic { 0 } else { at })).or_default() |=
                    1 << at;
            }
            let follow = |taken| members(taken).fold(0, |all, at| all | self.follow[at]);
            let to_move = |((step, _), taken)| (step, number(&mut known, (follow(taken), taken & last != 0)));
            states.push((is_accepting, by_step.into_iter().map(to_move).collect()));
            if known.len() > 2 * self.steps.len() {
                return None;
            }
        }
        Some(states)
    }
}

/// Makes one state of all that behave alike, by Moore's algorithm. The first state stays the first.
fn minimise(states: &[StateMoves]) -> Vec<StateMoves> {
    let (mut classes, mut count) = (vec![0; states.len()], 0);
    loop {
        let mut merged = Vec::new();
        let class = |(is_accepting, moves): &StateMoves| {
            let moves = BTreeSet::from_iter(moves.iter().map(|&(step, target)| (step, classes[target])));
            number(&mut merged, (*is_accepting, Vec::from_iter(moves)))
        };
        classes = states.iter().map(class).collect();
        if std::mem::replace(&mut count, merged.len()) == merged.len() {
            return merged;
        }
    }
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

    /// The number of occurrences of steps.
    pub(super) fn len(&self) -> usize {
        match self {
            Self::Step(_) => 1,
            Self::Sequence(parts) | Self::Alternative(parts) => parts.iter().map(Self::len).sum(),
            Self::Repeat(inner, _) => inner.len(),
        }
    }

    /// Adds this path's occurrences to `all`. Returns those that may be first, those that may be last, and whether the
    /// path may be empty.
    fn link(&self, all: &mut Occurrences) -> (u64, u64, bool) {
        match self {
            Self::Step(step) => {
                let own = 1 << all.steps.len();
                all.steps.push(*step);
                all.follow.push(0);
                (own, own, false)
            }
            Self::Sequence(parts) => {
                let [(first, middle, may_skip_first), (second, last, may_skip_last)] =
                    parts.each_ref().map(|part| part.link(all));
                members(middle).for_each(|at| all.follow[at] |= second);
                (
                    if may_skip_first { first | second } else { first },
                    if may_skip_last { middle | last } else { last },
                    may_skip_first && may_skip_last,
                )
            }
            Self::Alternative(parts) => {
                let [one, other] = parts.each_ref().map(|part| part.link(all));
                (one.0 | other.0, one.1 | other.1, one.2 || other.2)
            }
            Self::Repeat(inner, repetition) => {
                let (first, last, may_be_empty) = inner.link(all);
                members(last).filter(|_| repetition.may_repeat).for_each(|at| all.follow[at] |= first);
                (first, last, may_be_empty || repetition.may_be_empty)
            }
        }
    }

    pub(crate) fn automaton(&self) -> PathAutomaton {
        let (mut all, mut transitions) = (Occurrences::default(), Vec::new());
        let ends = self.link(&mut all);
        let states = all.subsets(ends, true).or_else(|| all.subsets(ends, false));
        let state = |(is_accepting, moves): StateMoves| PathState {
            transitions: moves.into_iter().map(|each| number(&mut transitions, each)).collect(),
            is_accepting,
        };
        let states = minimise(&states.expect("each occurrence adds at most one state"))
            .into_iter()
            .map(state)
            .collect();
        PathAutomaton { states, transitions }
    }
}
