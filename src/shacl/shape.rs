//! Shapes and their constraints, once they are known to be well formed. Terms are canonical texts.

use super::path::ShapePath;
use super::pre_binding::SparqlBody;
use crate::warning::Warnings;

/// The position of a shape among [`Shapes::all`].
pub(super) type ShapeNumber = usize;

/// The shapes of a shapes graph. None of those that a target reaches refers to itself.
pub(crate) struct Shapes {
    pub(super) all: Vec<Shape>,
    /// What the shapes graph has that is ignored.
    pub(crate) warnings: Warnings,
}

#[derive(Default)]
pub(super) struct Shape {
    pub(super) node: String,
    /// How an error names the shape, which may be a blank node.
    pub(super) name: String,
    /// The path of a property shape; `None` for a node shape.
    pub(super) path: Option<ShapePath>,
    pub(super) targets: Vec<ShapeTarget>,
    pub(super) severity: String,
    pub(super) messages: Vec<String>,
    /// A deactivated shape has none.
    pub(super) constraints: Vec<ShapeConstraint>,
}

pub(super) enum ShapeTarget {
    Node(String),
    Class(String),
    SubjectsOf(String),
    ObjectsOf(String),
    /// A `sh:target` with a `sh:select`, of SHACL's Advanced Features.
    Select(SparqlBody),
}

pub(super) struct ShapeConstraint {
    /// The constraint component.
    pub(super) component: String,
    /// What a violation is told, unless its shape has a message.
    pub(super) message: String,
    pub(super) test: ConstraintTest,
}

pub(super) enum ConstraintTest {
    /// The expression that a value must pass, given its variable. An error fails it.
    Value(Box<dyn Fn(&str) -> String>),
    Class(String),
    /// The number of values, or of those that conform to a shape and to none of its siblings, is within a bound.
    Count {
        bound: CountBound,
        qualified: Option<(ShapeNumber, Vec<ShapeNumber>)>,
    },
    UniqueLang,
    Equals(String),
    Disjoint(String),
    /// Each value stands in the relation of the operator to each object of the predicate.
    Ordered {
        predicate: String,
        operator: &'static str,
    },
    HasValue(String),
    /// A value has no predicates but these.
    Closed(Vec<String>),
    Logical(Connective, Vec<ShapeNumber>),
    Property(ShapeNumber),
    Sparql(SparqlConstraint),
}

#[derive(Clone, Copy)]
pub(super) enum CountBound {
    AtLeast(u64),
    AtMost(u64),
}

/// How many of some shapes a value must conform to.
#[derive(Clone, Copy)]
pub(super) enum Connective {
    All,
    Any,
    None,
    ExactlyOne,
}

pub(super) struct SparqlConstraint {
    /// The value of `sh:sparql`; `None` for the validator of a constraint component.
    pub(super) node: Option<String>,
    pub(super) body: SparqlBody,
    /// The messages, in which `{?name}` or `{$name}` stands for the value of a variable.
    pub(super) messages: Vec<String>,
}

impl ConstraintTest {
    /// The shapes that the constraint refers to.
    pub(super) fn shapes(&self) -> Vec<ShapeNumber> {
        match self {
            Self::Count { qualified: Some((shape, siblings)), .. } => [&[*shape], &siblings[..]].concat(),
            Self::Logical(_, shapes) => shapes.clone(),
            Self::Property(shape) => vec![*shape],
            _ => Vec::new(),
        }
    }
}

impl Shapes {
    /// The shapes that have a target and a constraint.
    pub(crate) fn targeted(&self) -> impl Iterator<Item = usize> {
        (0..self.all.len())
            .filter(|&at| !self.all[at].targets.is_empty() && !self.all[at].constraints.is_empty())
    }
}
