//! Which focus nodes a change can affect.
//!
//! A shape reads triples at the ends of certain paths from its focus node. If a node's results have changed, then along
//! one of those paths there is a first triple that has changed. The way to it is still there, and leads back to the
//! node.

use std::collections::{BTreeMap, BTreeSet};

use super::checks::FOCUS;
use super::path::ShapePath;
use super::pre_binding::SparqlBody;
use super::shape::{ConstraintTest, ShapeNumber, ShapeTarget, Shapes};
use crate::error::Result;
use crate::sparql::{Query, SUBCLASS_OF, internal};
use crate::term::text::RDF_TYPE;

/// The subjects and objects of the triples that have come or gone, by their predicate.
pub(crate) type ChangedTriples = BTreeMap<String, Vec<[String; 2]>>;

/// The focus nodes of a shape whose results may have changed.
pub(crate) enum Affected {
    None,
    /// Those that the query gives.
    Some(Box<Query>),
    All,
}

/// Collects the nodes at which a shape reads a changed triple.
struct FootprintWalk<'a> {
    shapes: &'a Shapes,
    changed: &'a ChangedTriples,
    /// The nodes, by the steps that lead to them from the focus node.
    nodes: BTreeMap<Vec<String>, BTreeSet<&'a str>>,
    /// Whether the shape reads a changed triple that no path leads to.
    affects_all: bool,
}

impl<'a> FootprintWalk<'a> {
    /// Notes that the triples of `predicate` are read by their subject, or with `is_inverse` by their object.
    fn read(&mut self, steps: &[String], predicate: &str, is_inverse: bool) {
        if let Some(pairs) = self.changed.get(predicate) {
            self.nodes
                .entry(steps.to_vec())
                .or_default()
                .extend(pairs.iter().map(|pair| &*pair[usize::from(is_inverse)]));
        }
    }

    fn read_type(&mut self, steps: &[String]) {
        self.read(steps, RDF_TYPE, false);
        self.affects_all |= self.changed.contains_key(SUBCLASS_OF);
    }

    fn read_query(&mut self, body: &SparqlBody) {
        self.affects_all |=
            body.predicates.as_ref().is_none_or(|all| all.iter().any(|own| self.changed.contains_key(own)));
    }

    fn read_path(&mut self, steps: &[String], path: &ShapePath, is_inverse: bool) {
        let (caret, mut steps) = (if is_inverse { "^" } else { "" }, steps.to_vec());
        match path {
            ShapePath::Predicate(predicate) => self.read(&steps, predicate, is_inverse),
            ShapePath::Inverse(inner) => self.read_path(&steps, inner, !is_inverse),
            ShapePath::Alternative(choices) => {
                choices.iter().for_each(|choice| self.read_path(&steps, choice, is_inverse))
            }
            ShapePath::Sequence(parts) => {
                for part in
                    (0..parts.len()).map(|at| &parts[if is_inverse { parts.len() - 1 - at } else { at }])
                {
                    self.read_path(&steps, part, is_inverse);
                    steps.push(format!("{caret}{part}"));
                }
            }
            ShapePath::Repeated(inner, symbol) => {
                steps.extend((*symbol != '?').then(|| format!("{caret}{inner}*")));
                self.read_path(&steps, inner, is_inverse);
            }
        }
    }

    fn read_shape(&mut self, steps: &[String], at: ShapeNumber) {
        let (shape, mut to_values) = (&self.shapes.all[at], steps.to_vec());
        if let Some(path) = &shape.path {
            self.read_path(steps, path, false);
            to_values.push(path.to_string());
        }
        for constraint in &shape.constraints {
            match &constraint.test {
                ConstraintTest::Class(_) => self.read_type(&to_values),
                ConstraintTest::Equals(predicate)
                | ConstraintTest::Disjoint(predicate)
                | ConstraintTest::Ordered { predicate, .. } => {
                    self.read(steps, predicate, false);
                }
                ConstraintTest::Closed(_) => {
                    self.changed.keys().for_each(|predicate| self.read(&to_values, predicate, false))
                }
                ConstraintTest::Sparql(sparql) => self.read_query(&sparql.body),
                test => test.shapes().into_iter().for_each(|below| self.read_shape(&to_values, below)),
            }
        }
    }
}

impl Shapes {
    /// The focus nodes of the shape `at` that may have other results since the triples `changed`.
    pub(crate) fn affected(
        &self,
        at: usize,
        changed: &ChangedTriples,
        has_hierarchy: bool,
    ) -> Result<Affected> {
        let mut walk = FootprintWalk { shapes: self, changed, nodes: BTreeMap::new(), affects_all: false };
        for target in &self.all[at].targets {
            match target {
                ShapeTarget::Node(_) => {}
                ShapeTarget::Class(_) => walk.read_type(&[]),
                ShapeTarget::SubjectsOf(predicate) => walk.read(&[], predicate, false),
                ShapeTarget::ObjectsOf(predicate) => walk.read(&[], predicate, true),
                ShapeTarget::Select(body) => walk.read_query(body),
            }
        }
        walk.read_shape(&[], at);
        if walk.affects_all {
            return Ok(Affected::All);
        } else if walk.nodes.is_empty() {
            return Ok(Affected::None);
        }
        // Each node is a candidate itself too, as an empty path leads to it even if the data no longer has it.
        let mut ways = vec![internal::values(FOCUS, BTreeSet::from_iter(walk.nodes.values().flatten()))];
        let longer = walk.nodes.iter().filter(|(steps, _)| !steps.is_empty());
        ways.extend(longer.map(|(steps, nodes)| {
            format!("{} {FOCUS} {} ?read_", internal::values("?read_", nodes), steps.join("/"))
        }));
        let (ways, targets) = (
            ways.join(" } UNION { "),
            self.compiler(has_hierarchy).targets(&self.all[at]).join(" } || EXISTS { "),
        );
        let text = format!(
            "SELECT {FOCUS} {{ {{ SELECT DISTINCT {FOCUS} {{ {{ {ways} }} }} }} FILTER(EXISTS {{ {targets} }}) }}"
        );
        self.query(at, &text).map(|query| Affected::Some(query.into()))
    }
}
