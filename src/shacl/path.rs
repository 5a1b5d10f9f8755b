//! SHACL's property paths (section 2.3.1), which are those of SPARQL.

use std::fmt;

use super::shapes_graph::{ShapesGraph, local_name, term};

/// The most parts of one path. It also ends the reading of a path that contains itself.
const MAX_PARTS: usize = 500;
/// Each kind of repetition, with its symbol in SPARQL.
const REPETITIONS: [(&str, char); 3] =
    [("zeroOrMorePath", '*'), ("oneOrMorePath", '+'), ("zeroOrOnePath", '?')];

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum ShapePath {
    Predicate(String),
    Inverse(Box<Self>),
    Sequence(Vec<Self>),
    Alternative(Vec<Self>),
    /// A path with `*`, `+` or `?`.
    Repeated(Box<Self>, char),
}

impl ShapePath {
    /// The path at `node`; `None` unless it is well formed.
    pub(super) fn read(graph: &ShapesGraph, node: &str) -> Option<Self> {
        Self::read_within(graph, node, &mut { MAX_PARTS })
    }

    fn read_within(graph: &ShapesGraph, node: &str, parts: &mut usize) -> Option<Self> {
        *parts = parts.checked_sub(1)?;
        let several = |list, parts: &mut usize| {
            let members = graph.list(list).filter(|members| members.len() >= 2)?;
            members
                .into_iter()
                .map(|member| Self::read_within(graph, member, parts))
                .collect::<Option<Vec<_>>>()
        };
        if node.starts_with('<') {
            return Some(Self::Predicate(node.into()));
        } else if !graph.objects(node, "rdf:first").is_empty() {
            return several(node, parts).map(Self::Sequence);
        }
        let own =
            graph.properties(node).filter_map(|(predicate, object)| Some((local_name(predicate)?, object)));
        match Vec::from_iter(own)[..] {
            [("alternativePath", list)] => several(list, parts).map(Self::Alternative),
            [("inversePath", inner)] => Some(Self::Inverse(Self::read_within(graph, inner, parts)?.into())),
            [(name, inner)] => {
                let symbol = REPETITIONS.iter().find(|known| known.0 == name)?.1;
                Some(Self::Repeated(Self::read_within(graph, inner, parts)?.into(), symbol))
            }
            _ => None,
        }
    }

    /// Whether the path leads from every node to itself.
    pub(super) fn may_be_empty(&self) -> bool {
        match self {
            Self::Predicate(_) => false,
            Self::Inverse(inner) | Self::Repeated(inner, '+') => inner.may_be_empty(),
            Self::Sequence(steps) => steps.iter().all(Self::may_be_empty),
            Self::Alternative(choices) => choices.iter().any(Self::may_be_empty),
            Self::Repeated(..) => true,
        }
    }

    /// Appends the triples that describe the path, and returns its node. `fresh` makes blank nodes.
    pub(super) fn write(&self, fresh: &mut dyn FnMut() -> String, triples: &mut Vec<[String; 3]>) -> String {
        let (name, object) = match self {
            Self::Predicate(iri) => return iri.clone(),
            Self::Sequence(steps) => return Self::write_list(steps, fresh, triples),
            Self::Alternative(choices) => ("alternativePath", Self::write_list(choices, fresh, triples)),
            Self::Inverse(inner) => ("inversePath", inner.write(fresh, triples)),
            Self::Repeated(inner, symbol) => (
                REPETITIONS.iter().find(|known| known.1 == *symbol).map_or("", |known| known.0),
                inner.write(fresh, triples),
            ),
        };
        let node = fresh();
        triples.push([node.clone(), term(&format!("sh:{name}")), object]);
        node
    }

    fn write_list(
        members: &[Self],
        fresh: &mut dyn FnMut() -> String,
        triples: &mut Vec<[String; 3]>,
    ) -> String {
        members.iter().rev().fold(term("rdf:nil"), |rest, member| {
            let (first, cell) = (member.write(fresh, triples), fresh());
            triples
                .extend([[cell.clone(), term("rdf:first"), first], [cell.clone(), term("rdf:rest"), rest]]);
            cell
        })
    }
}

/// The path in SPARQL.
impl fmt::Display for ShapePath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let joined = |parts: &[Self], symbol| Vec::from_iter(parts.iter().map(Self::to_string)).join(symbol);
        match self {
            Self::Predicate(iri) => f.write_str(iri),
            Self::Inverse(inner) => write!(f, "(^{inner})"),
            Self::Sequence(steps) => write!(f, "({})", joined(steps, "/")),
            Self::Alternative(choices) => write!(f, "({})", joined(choices, "|")),
            Self::Repeated(inner, symbol) => write!(f, "({inner}{symbol})"),
        }
    }
}
