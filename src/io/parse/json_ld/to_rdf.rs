//! From expanded JSON-LD to quads (JSON-LD 1.1 API, 8.1 to 8.3). No node map is built, as the store merges nodes.
//!
//! The specification drops a triple with an ill-formed IRI or language tag in silence. Here it is a bad statement.

use oxrdf::vocab::{rdf, xsd};

use super::item::{Item, NodeId, NodeObject, ValueObject};
use super::json::Json;
use crate::error::Result;
use crate::io::parse::line_ends::LineCounter;
use crate::io::parse::quad_sink::{ParsedTerm, QuadSink};
use crate::term::text::Suffix;

const RDF_JSON: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#JSON";

pub(super) struct QuadEmitter<'a, 'o> {
    pub(super) sink: &'a mut QuadSink<'o>,
    pub(super) lines: LineCounter<'a>,
}

/// The graph that emitted statements go to, and the file offset that they come from.
#[derive(Clone, Copy)]
pub(super) struct QuadTarget<'a> {
    pub(super) graph: Option<&'a ParsedTerm>,
    pub(super) offset: usize,
}

impl QuadEmitter<'_, '_> {
    fn add(&mut self, triple: [&ParsedTerm; 3], target: QuadTarget<'_>) -> Result<()> {
        self.sink.add(triple, target.graph, || self.lines.line_of(target.offset))
    }

    pub(super) fn resource(&mut self, id: &str) -> ParsedTerm {
        id.strip_prefix("_:").map_or_else(|| self.sink.iri(id), ParsedTerm::blank)
    }

    /// Adds the statements of the nodes among `items`. Values and lists that belong to no property have none.
    pub(super) fn nodes(&mut self, items: &[Item], target: QuadTarget<'_>) -> Result<()> {
        items.iter().filter(|item| item.is_node()).try_for_each(|item| self.item(item, target).map(drop))
    }

    /// Adds the statements in `item`, and returns the term that stands for it.
    fn item(&mut self, item: &Item, target: QuadTarget<'_>) -> Result<Option<ParsedTerm>> {
        match item {
            Item::Node(node) => {
                self.node(node, QuadTarget { offset: node.offset.unwrap_or(target.offset), ..target })
            }
            Item::Value(value) => Ok(Some(self.literal(value))),
            Item::List(items) => self.list(items, target).map(Some),
        }
    }

    fn node(&mut self, node: &NodeObject, target: QuadTarget<'_>) -> Result<Option<ParsedTerm>> {
        let subject = match &node.id {
            NodeId::Anonymous => Some(self.sink.anonymous()),
            NodeId::Given(id) => Some(self.resource(id)),
            NodeId::Ignored => None,
        };
        if let Some(subject) = &subject {
            for class in &node.types {
                let class = self.resource(class);
                self.add([subject, &ParsedTerm::known(rdf::TYPE), &class], target)?;
            }
            self.nodes(
                node.graph.as_deref().unwrap_or_default(),
                QuadTarget { graph: Some(subject), ..target },
            )?;
        }
        for property in &node.properties {
            // A blank node as a predicate is generalised RDF, which the specification leaves out by default.
            let predicate = (!property.iri.starts_with("_:")).then(|| self.sink.iri(&property.iri));
            let Some((subject, predicate)) = subject.as_ref().zip(predicate) else {
                self.nodes(&property.values, target)?;
                continue;
            };
            for value in &property.values {
                match self.item(value, target)? {
                    Some(other) if property.is_reverse => self.add([&other, &predicate, subject], target)?,
                    Some(object) => self.add([subject, &predicate, &object], target)?,
                    None => {}
                }
            }
        }
        self.nodes(&node.included, target)?;
        Ok(subject)
    }

    fn list(&mut self, items: &[Item], target: QuadTarget<'_>) -> Result<ParsedTerm> {
        let [first, rest, mut tail] = [rdf::FIRST, rdf::REST, rdf::NIL].map(ParsedTerm::known);
        for item in items.iter().rev() {
            let cell = self.sink.anonymous();
            if let Some(member) = self.item(item, target)? {
                self.add([&cell, &first, &member], target)?;
            }
            self.add([&cell, &rest, &tail], target)?;
            tail = cell;
        }
        Ok(tail)
    }

    fn literal(&mut self, ValueObject { json, datatype, language }: &ValueObject) -> ParsedTerm {
        let datatype = datatype.as_deref();
        let (lexical, natural) = match json {
            _ if datatype == Some("@json") => {
                return self.sink.literal(&json.canonical(), Suffix::Datatype(RDF_JSON));
            }
            Json::String(text) => {
                let suffix = datatype.map(Suffix::Datatype).or(language.as_deref().map(Suffix::Language));
                return self.sink.literal(text, suffix.unwrap_or(Suffix::None));
            }
            Json::Number(digits) => {
                match integer(digits).filter(|_| datatype != Some(xsd::DOUBLE.as_str())) {
                    Some(integer) => (integer, xsd::INTEGER),
                    None => (double(digits), xsd::DOUBLE),
                }
            }
            _ => (json.canonical(), xsd::BOOLEAN),
        };
        self.sink.literal(&lexical, Suffix::Datatype(datatype.unwrap_or(natural.as_str())))
    }
}

/// The canonical `xsd:integer` form of a whole number below 10^21. A number written as an integer keeps every digit.
fn integer(digits: &str) -> Option<String> {
    const BOUND: u128 = 10_u128.pow(21);
    let whole = || digits.parse::<f64>().ok().filter(|value| value.fract() == 0.0).map(|value| value as i128);
    let value = digits.parse::<i128>().ok().or_else(whole)?;
    (value.unsigned_abs() < BOUND).then(|| value.to_string())
}

/// The canonical `xsd:double` form of a JSON number.
fn double(digits: &str) -> String {
    let text = format!("{:E}", digits.parse::<f64>().unwrap_or(f64::NAN)).replace("inf", "INF");
    if text.contains('.') { text } else { text.replace('E', ".0E") }
}
