//! Triple patterns.

use serde::{Deserialize, Serialize};

use crate::store::Side;
use crate::term::Id;

/// A variable, by its number in the query. That is also the number of its column in every batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Var(pub(crate) u32);

impl Var {
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// What stands at one position of a pattern.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) enum Slot {
    Variable(Var),
    /// A constant as the query wrote it. A worker looks it up before it runs anything.
    Text(String),
    Id(Id),
}

impl Slot {
    pub(crate) fn variable(&self) -> Option<Var> {
        if let Self::Variable(var) = self { Some(*var) } else { None }
    }

    pub(crate) fn id(&self) -> Option<Id> {
        if let Self::Id(id) = self { Some(*id) } else { None }
    }

    pub(crate) fn text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Pattern {
    pub(crate) subject: Slot,
    pub(crate) predicate: Slot,
    pub(crate) object: Slot,
}

impl Pattern {
    pub(crate) fn slots(&self) -> [&Slot; 3] {
        [&self.subject, &self.predicate, &self.object]
    }

    pub(crate) fn end(&self, side: Side) -> &Slot {
        if side == Side::Subject { &self.subject } else { &self.object }
    }

    pub(crate) fn slots_mut(&mut self) -> [&mut Slot; 3] {
        [&mut self.subject, &mut self.predicate, &mut self.object]
    }

    /// Its variables, in order; one that stands twice comes twice.
    pub(crate) fn variables(&self) -> impl Iterator<Item = Var> {
        self.slots().into_iter().filter_map(Slot::variable)
    }

    pub(crate) fn repeats_a_variable(&self) -> bool {
        self.variables().enumerate().any(|(seen, var)| self.variables().take(seen).any(|other| other == var))
    }
}

/// Patterns that copies have made local to the owner of one vertex.
#[derive(Clone, Debug)]
pub(crate) struct Cover {
    /// That vertex, as one end of one of the query's patterns.
    pub(crate) core: (usize, Side),
    /// The patterns, each with the module that has its copies if it needs any.
    pub(crate) members: Vec<(usize, Option<u64>)>,
}

impl Cover {
    pub(super) fn core<'a>(&self, patterns: &'a [Pattern]) -> &'a Slot {
        patterns[self.core.0].end(self.core.1)
    }

    pub(super) fn module(&self, pattern: usize) -> Option<u64> {
        self.members.iter().find(|member| member.0 == pattern)?.1
    }
}
