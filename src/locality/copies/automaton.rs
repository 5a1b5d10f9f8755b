//! The triples that a worker holds around its own vertices, described as a small automaton over edges.
//!
//! Run on the data (`expansion`), the automaton makes the copies. Run on a query (`query_decomposition`), it tells
//! which patterns they make local. The two cannot disagree, since every match of a path in the query is such a path in
//! the data.

use serde::{Deserialize, Serialize};

use crate::sparql::Slot;
use crate::store::Side;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct ExpansionAutomaton {
    pub(crate) states: Vec<ExpansionState>,
    /// The expansion automaton's start states, in which a worker's own vertices begin.
    pub(crate) roots: Vec<usize>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct ExpansionState {
    /// The class that a vertex must have to enter this state of the automaton; `None` admits any vertex.
    pub(crate) class: Option<Slot>,
    /// A worker holds the triples that have a vertex in this state on one of these sides: SHAPE's triple groups.
    pub(crate) holds: Vec<Side>,
    pub(crate) transitions: Vec<Transition>,
}

/// A transition of the expansion automaton: along a triple that has the current vertex on `side`, to the triple's other
/// end.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Transition {
    pub(crate) side: Side,
    /// The predicate to follow; `None` follows any.
    pub(crate) predicate: Option<Slot>,
    pub(crate) next: usize,
}

impl ExpansionAutomaton {
    /// The automaton of k-hop expansion (SHAPE, Definition 6), from the vertices on `sides`.
    pub(crate) fn hops(sides: &[Side], hops: usize) -> Self {
        let state = |next| {
            let transitions =
                sides.iter().filter(|_| next < hops).map(|&side| Transition { side, predicate: None, next });
            ExpansionState { class: None, holds: sides.to_vec(), transitions: transitions.collect() }
        };
        Self { states: (1..=hops).map(state).collect(), roots: vec![0] }
    }

    /// The automaton of the forward transitive closure, which holds the end-to-end paths of path partitioning.
    pub(crate) fn closure() -> Self {
        let transitions = vec![Transition { side: Side::Subject, predicate: None, next: 0 }];
        Self {
            states: vec![ExpansionState { class: None, holds: vec![Side::Subject], transitions }],
            roots: vec![0],
        }
    }

    pub(crate) fn is_closure(&self) -> bool {
        self.states[0].transitions.iter().any(|step| step.next == 0)
    }

    /// Whether the automaton names no class and no predicate. A vertex then reaches the most from the start state, so a
    /// walk need not go on through a worker's own vertices.
    pub(crate) fn is_uniform(&self) -> bool {
        let is_plain = |state: &ExpansionState| state.transitions.iter().all(|step| step.predicate.is_none());
        self.states.iter().all(|state| state.class.is_none() && is_plain(state))
    }

    pub(crate) fn slots_mut(&mut self) -> impl Iterator<Item = &mut Slot> {
        self.states.iter_mut().flat_map(|ExpansionState { class, transitions, .. }| {
            class.iter_mut().chain(transitions.iter_mut().filter_map(|step| step.predicate.as_mut()))
        })
    }
}
