//! Copy rules: what a storage module holds on each worker. They are all that a policy tells the workers.

use serde::{Deserialize, Serialize};

use super::automaton::ExpansionAutomaton;
use crate::cluster::ModuleId;
use crate::sparql::Slot;
use crate::store::Side;
use crate::term::Id;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct CopyRule {
    pub(crate) origin: RuleOrigin,
    pub(crate) content: CopyContent,
}

/// The vertices that a worker starts a rule from.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum RuleOrigin {
    /// The vertices that the worker owns; with a constant, only that one.
    Owned(Option<Slot>),
    /// All vertices, on every worker; with a constant, only that one.
    Everywhere(Option<Slot>),
    /// The vertices that the statements of another storage module lead to, with the worker's own such statements.
    Below(ModuleId),
}

/// What a worker holds for the vertices that it starts a rule from.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum CopyContent {
    /// The statements of all graphs that an automaton reaches. It follows no literal, and none of `stop_predicates`.
    Hops { automaton: ExpansionAutomaton, stop_predicates: Vec<Slot> },
    /// The statements of one table that have such a vertex on `side`. The other end must be the `constant`, and the
    /// vertex an instance of the `class`, if these are given.
    Edge { table: Id, side: Side, constant: Option<Slot>, class: Option<Slot> },
    /// The vertices' text.
    Text,
}

impl CopyRule {
    pub(crate) fn parent(&self) -> Option<ModuleId> {
        if let RuleOrigin::Below(parent) = self.origin { Some(parent) } else { None }
    }

    /// The terms that the rule names, apart from its stop predicates.
    pub(super) fn slots_mut(&mut self) -> Vec<&mut Slot> {
        let mut slots = match &mut self.content {
            CopyContent::Hops { automaton, .. } => automaton.slots_mut().collect(),
            CopyContent::Edge { constant, class, .. } => constant.iter_mut().chain(class).collect(),
            CopyContent::Text => Vec::new(),
        };
        if let RuleOrigin::Owned(constant) | RuleOrigin::Everywhere(constant) = &mut self.origin {
            slots.extend(constant);
        }
        slots
    }
}
