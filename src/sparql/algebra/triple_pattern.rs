//! Triple patterns, the leaves of both the algebra and the plan, and the covers that say which of them are local.

use serde::{Deserialize, Serialize};

use crate::cluster::ModuleId;
use crate::expr::{Expr, Var};
use crate::store::{GraphKind, Side};
use crate::term::Id;

/// The variable or constant at one position of a triple pattern.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) enum Slot {
    Variable(Var),
    /// A constant as text. A worker resolves it to an id before it runs the plan.
    Text(String),
    Id(Id),
}

impl Slot {
    /// The pinned vertex of rows that may be on any worker. It equals no vertex of a query.
    pub(crate) const NOWHERE: Self = Self::Id(Id::UNBOUND);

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

impl From<Slot> for Expr {
    fn from(slot: Slot) -> Self {
        match slot {
            Slot::Variable(var) => Self::Variable(var),
            Slot::Text(text) => Self::Constant(text),
            Slot::Id(_) => unreachable!("constants are text until a plan is whole"),
        }
    }
}

/// A triple pattern, or with `graph` a quad pattern.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Pattern {
    pub(crate) subject: Slot,
    pub(crate) predicate: Slot,
    pub(crate) object: Slot,
    /// The named graphs to read; `None` reads the default graph.
    pub(crate) graph: Option<Box<InGraph>>,
    /// Which state of the default graph to read, if there is no `graph`.
    pub(crate) state: GraphKind,
}

/// Which named graphs a pattern reads.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct InGraph {
    pub(crate) name: Slot,
    /// The graphs of several FROM clauses. Only these are read, and a triple in several matches only in the first.
    pub(crate) merged: Option<Vec<Slot>>,
}

impl Pattern {
    /// A pattern on the default graph.
    pub(crate) fn of_triple([subject, predicate, object]: [Slot; 3]) -> Self {
        Self { subject, predicate, object, graph: None, state: GraphKind::Default }
    }

    /// The pattern that matches `name` against the names of the named graphs.
    pub(crate) fn graph_named(name: Slot) -> Self {
        Self::of_triple([name, Slot::Id(Id::GRAPH_NAMES), Slot::Id(Id::boolean(true))])
    }

    /// Whether the pattern matches triples of the default graph as queries see it.
    pub(crate) fn reads_default_graph(&self) -> bool {
        self.graph_kind() == GraphKind::Default && self.predicate != Slot::Id(Id::GRAPH_NAMES)
    }

    /// The pattern's subject, predicate and object, and its graph if it has one.
    pub(crate) fn slots(&self) -> impl Iterator<Item = &Slot> {
        [&self.subject, &self.predicate, &self.object]
            .into_iter()
            .chain(self.graph.as_ref().map(|graph| &graph.name))
    }

    /// The pattern's [slots](Self::slots), followed by the FROM graphs that it merges.
    pub(crate) fn slots_mut(&mut self) -> impl Iterator<Item = &mut Slot> {
        let graphs = self.graph.as_deref_mut().into_iter();
        let graphs =
            graphs.flat_map(|InGraph { name, merged }| [name].into_iter().chain(merged.iter_mut().flatten()));
        [&mut self.subject, &mut self.predicate, &mut self.object].into_iter().chain(graphs)
    }

    pub(crate) fn graph_kind(&self) -> GraphKind {
        if self.graph.is_some() { GraphKind::Named } else { self.state }
    }

    /// The id of the table that has the pattern's matches, if its predicate is an id.
    pub(crate) fn table_id(&self) -> Option<Id> {
        self.predicate.id().map(|predicate| self.graph_kind().table_id(predicate))
    }

    /// The variable of the pattern's graph, if it has one.
    pub(crate) fn graph_variable(&self) -> Option<Var> {
        self.graph.as_ref()?.name.variable()
    }

    pub(crate) fn end(&self, side: Side) -> &Slot {
        if side == Side::Subject { &self.subject } else { &self.object }
    }

    /// The pattern's variables in order, with repeats.
    pub(crate) fn variables(&self) -> impl Iterator<Item = Var> {
        self.slots().filter_map(Slot::variable)
    }

    pub(crate) fn repeats_a_variable(&self) -> bool {
        self.variables().enumerate().any(|(seen, var)| self.variables().take(seen).any(|other| other == var))
    }

    /// Whether the indexes give the pattern's exact cardinality, and not just an upper bound.
    pub(crate) fn is_counted_exactly(&self) -> bool {
        let has_free_ends = self.subject.variable().and(self.object.variable()).is_some();
        let is_counted =
            |graph: &InGraph| graph.merged.is_none() && (graph.name.variable().is_some() || has_free_ends);
        self.graph.as_deref().is_none_or(is_counted) && !self.repeats_a_variable()
    }
}

/// Patterns that copies have made local to the owner of one vertex.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Cover {
    pub(crate) core: Slot,
    /// The position of each pattern made local, with the storage module that holds its copies if it needs any.
    pub(crate) members: Vec<(usize, Option<ModuleId>)>,
}

impl Cover {
    /// Whether the copies make all `patterns` patterns local and, if the rows are `pinned`, do so with that vertex as
    /// the core.
    pub(crate) fn covers_all(&self, patterns: usize, pinned: Option<&Slot>) -> bool {
        self.members.len() == patterns && pinned.is_none_or(|core| *core == self.core)
    }

    /// Adds the patterns that another set of copies makes local to the same core.
    pub(crate) fn merge(&mut self, mut other: Self) {
        other.members.retain(|new| self.members.iter().all(|known| known.0 != new.0));
        self.members.append(&mut other.members);
    }

    /// The storage module of each pattern that needs copies.
    pub(crate) fn modules(&self) -> impl Iterator<Item = ModuleId> {
        self.members.iter().filter_map(|member| member.1)
    }

    pub(crate) fn module(&self, pattern: usize) -> Option<ModuleId> {
        self.members.iter().find(|member| member.0 == pattern)?.1
    }
}
