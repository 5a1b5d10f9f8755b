//! Parsing a query, and lowering the parser's algebra to our own.

use hashbrown::HashMap;
use spargebra::SparqlParser;
use spargebra::algebra::GraphPattern;
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::syntax_error::syntax_error;
use super::{Pattern, Slot, Var};
use crate::error::{Error, Result};
use crate::term::text;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    Select,
    Ask,
}

#[derive(Clone, Debug)]
pub(crate) struct Query {
    pub(crate) form: Form,
    /// The name of each variable, as in `?x`. A blank node is a variable that cannot be selected.
    pub(crate) names: Vec<String>,
    pub(crate) patterns: Vec<Pattern>,
    pub(crate) projection: Vec<Var>,
    pub(crate) distinct: bool,
    pub(crate) offset: u64,
    pub(crate) limit: Option<u64>,
}

impl Query {
    pub(crate) fn parse(text: &str, parser: SparqlParser) -> Result<Self> {
        let (form, dataset, pattern) =
            match parser.clone().parse_query(text).map_err(|_| syntax_error(text, &parser))? {
                spargebra::Query::Select { dataset, pattern, .. } => (Form::Select, dataset, pattern),
                spargebra::Query::Ask { dataset, pattern, .. } => (Form::Ask, dataset, pattern),
                spargebra::Query::Construct { .. } => return Err(Error::unsupported("CONSTRUCT")),
                spargebra::Query::Describe { .. } => return Err(Error::unsupported("DESCRIBE")),
            };
        if dataset.is_some() {
            return Err(Error::unsupported("FROM"));
        }
        let mut lowering = Lowering::default();
        let (mut offset, mut limit, mut distinct, mut projection) = (0, None, false, Vec::new());
        let mut pattern = &pattern;
        if let GraphPattern::Slice { inner, start, length } = pattern {
            (offset, limit, pattern) = (*start as u64, length.map(|length| length as u64), inner);
        }
        if let GraphPattern::Distinct { inner } = pattern {
            (distinct, pattern) = (true, inner);
        }
        if let GraphPattern::Project { inner, variables } = pattern {
            projection = variables.iter().map(|variable| lowering.variable(variable.to_string())).collect();
            pattern = inner;
        }
        if form == Form::Ask {
            (projection, limit) = (Vec::new(), Some(limit.unwrap_or(1).min(1)));
        }
        let mut patterns = Vec::new();
        lowering.group(pattern, &mut patterns)?;
        let names = lowering.names;
        // The planner breaks ties by position, and the order in which the user wrote must not matter.
        patterns.sort_by_cached_key(|pattern| {
            pattern.slots().map(|slot| {
                slot.variable().map_or(slot.text(), |var| Some(&names[var.index()])).map(String::from)
            })
        });
        patterns.dedup();
        Ok(Self { form, names, patterns, projection, distinct, offset, limit })
    }
}

#[derive(Default)]
struct Lowering {
    names: Vec<String>,
    numbers: HashMap<String, Var>,
}

impl Lowering {
    fn variable(&mut self, name: String) -> Var {
        *self.numbers.entry(name).or_insert_with_key(|name| {
            self.names.push(name.clone());
            Var(self.names.len() as u32 - 1)
        })
    }

    fn group(&mut self, pattern: &GraphPattern, out: &mut Vec<Pattern>) -> Result<()> {
        let feature = match pattern {
            GraphPattern::Bgp { patterns } => {
                out.extend(patterns.iter().map(|pattern| self.pattern(pattern)));
                return Ok(());
            }
            GraphPattern::Join { left, right } => {
                return self.group(left, out).and_then(|()| self.group(right, out));
            }
            GraphPattern::Path { .. } => "a property path",
            GraphPattern::LeftJoin { .. } => "OPTIONAL",
            GraphPattern::Filter { .. } => "FILTER",
            GraphPattern::Union { .. } => "UNION",
            GraphPattern::Graph { .. } => "GRAPH",
            GraphPattern::Extend { inner, .. } => {
                return self.group(inner, out).and(Err(Error::unsupported("BIND")));
            }
            GraphPattern::Minus { .. } => "MINUS",
            GraphPattern::Values { .. } => "VALUES",
            GraphPattern::OrderBy { .. } => "ORDER BY",
            GraphPattern::Reduced { .. } => "REDUCED",
            GraphPattern::Group { .. } => "GROUP BY or an aggregate",
            GraphPattern::Service { .. } => "SERVICE",
            GraphPattern::Project { .. } | GraphPattern::Distinct { .. } | GraphPattern::Slice { .. } => {
                "a subquery"
            }
        };
        Err(Error::unsupported(feature))
    }

    fn pattern(&mut self, pattern: &TriplePattern) -> Pattern {
        let subject = self.slot(&pattern.subject);
        let predicate = match &pattern.predicate {
            NamedNodePattern::NamedNode(iri) => Slot::Text(text::of(iri.into())),
            NamedNodePattern::Variable(variable) => Slot::Variable(self.variable(variable.to_string())),
        };
        Pattern { subject, predicate, object: self.slot(&pattern.object) }
    }

    fn slot(&mut self, term: &TermPattern) -> Slot {
        match term {
            TermPattern::NamedNode(iri) => Slot::Text(text::of(iri.into())),
            TermPattern::Literal(literal) => Slot::Text(text::of(literal.into())),
            TermPattern::BlankNode(node) => Slot::Variable(self.variable(node.to_string())),
            TermPattern::Variable(variable) => Slot::Variable(self.variable(variable.to_string())),
        }
    }
}
