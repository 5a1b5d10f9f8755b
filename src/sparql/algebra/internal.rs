//! Queries that the engine writes for itself, from rules and from shapes.
//!
//! They are SPARQL with the prefixes `rdf:`, `rdfs:`, `owl:`, `xsd:` and `adhash:`, and with IRIs for what SPARQL
//! cannot say. [`constant`] makes one that stands for a blank node of the data. `GRAPH adhash:asserted`,
//! `adhash:removed` and `adhash:added`, round triple patterns alone, read those [states](GraphKind) of the default
//! graph.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::LazyLock;

use oxrdf::NamedNode;

use super::lower::Lowering;
use crate::error::{Error, Result};
use crate::sparql::lexer::{self, Token};
use crate::sparql::{Bindings, ParsedQuery, Prologue, Query, Sight, Slot};
use crate::store::GraphKind;
use crate::term::rdf_12;
use crate::term::text;

pub(crate) const PREFIXES: [(&str, &str); 5] = [
    ("rdf", "http://www.w3.org/1999/02/22-rdf-syntax-ns#"),
    ("rdfs", "http://www.w3.org/2000/01/rdf-schema#"),
    ("owl", "http://www.w3.org/2002/07/owl#"),
    ("xsd", "http://www.w3.org/2001/XMLSchema#"),
    ("adhash", "urn:adhash:"),
];
/// For each name of an individual that has several, the individual's representative.
pub(crate) const ROOT: &str = "<urn:adhash:root>";
/// For a representative, each name of its individual. For any other of the names, `false`.
pub(crate) const ALIAS: &str = "<urn:adhash:alias>";
pub(super) const IS_ILL_TYPED: &str = "urn:adhash:isIllTyped";
const BLANK: &str = "<urn:adhash:blank:";

pub(super) static PROLOGUE: LazyLock<Prologue> = LazyLock::new(|| {
    let mut prologue = Prologue::default();
    prologue.learn(&PREFIXES.map(|(name, iri)| format!("PREFIX {name}: <{iri}> ")).concat());
    prologue
});

/// How an internal query writes the term that has the canonical `text`.
pub(crate) fn constant(text: &str) -> Cow<'_, str> {
    rdf_12::map_blank_nodes(text, |label| format!("{BLANK}{label}>"))
}

/// A VALUES clause that binds the variable `name` to each of the terms with these `texts`.
pub(crate) fn values<T: AsRef<str>>(name: &str, texts: impl IntoIterator<Item = T>) -> String {
    let terms = String::from_iter(texts.into_iter().map(|text| format!("{} ", constant(text.as_ref()))));
    format!("VALUES {name} {{ {terms}}}")
}

/// The canonical text of a term that is `a`, has one of the [`PREFIXES`], or is canonical already.
pub(crate) fn expand(word: &str) -> String {
    let (prefix, name) = if word == "a" { ("rdf", "type") } else { word.split_once(':').unwrap_or_default() };
    PREFIXES.iter().find(|known| known.0 == prefix).map_or(word.into(), |(_, iri)| format!("<{iri}{name}>"))
}

/// No table has a blank node as its predicate, so the IRI that stands for one stays in that place.
pub(super) fn restore_predicate(predicate: &mut Slot) {
    if let Slot::Text(text) = predicate
        && text.starts_with("_:")
    {
        *text = constant(text).into_owned();
    }
}

pub(super) fn state_named(graph: &Slot) -> Option<GraphKind> {
    match graph.text()?.strip_prefix(text::RESERVED)? {
        "asserted>" => Some(GraphKind::Asserted),
        "removed>" => Some(GraphKind::Removed),
        "added>" => Some(GraphKind::Added),
        _ => None,
    }
}

impl Lowering {
    /// The canonical text of the term that `iri` stands for.
    pub(super) fn iri_text(&self, iri: &NamedNode) -> String {
        let text = text::of(iri.into());
        match text.strip_prefix(BLANK).filter(|_| self.is_internal) {
            Some(label) => format!("_:{}", label.trim_end_matches('>')),
            None => text,
        }
    }
}

impl Query {
    pub(crate) fn internal(text: &str, sight: Sight) -> Result<Self> {
        let query = Self::of_parsed(ParsedQuery::parse(text, &PROLOGUE)?, &Bindings::new(), true)?;
        Ok(Self { sight, reads_default_graph: false, ..query })
    }
}

/// The canonical texts of the one triple in `text`, which is written as in SPARQL, perhaps after declarations. A blank
/// node is the one of the data that has its label.
pub(crate) fn parse_triple(text: &str) -> Result<[String; 3]> {
    let (declarations, rest) = text.split_at(lexer::end_of_prologue(text));
    let word = |(token, span): (Token, Range<usize>)| match token {
        Token::BlankNodeLabel => constant(&rest[span]),
        _ => rest[span].into(),
    };
    let words = Vec::from_iter(lexer::terminals(rest).map(word)).join(" ");
    let help = "write its subject, predicate and object, such as '<urn:ada> a <urn:Person>'";
    let not_a_triple = |error: Error| {
        Error::syntax(format_args!("this is not one triple: {}", error.message())).with_help(help)
    };
    let mut query =
        Query::internal(&format!("{declarations}\nASK {{ {words} }}"), Sight::Raw).map_err(not_a_triple)?;
    let texts = Vec::from_iter(
        query.patterns_mut().flat_map(|pattern| pattern.slots()).map(|slot| slot.text().map(String::from)),
    );
    let texts = texts.into_iter().collect::<Option<Vec<_>>>().and_then(|texts| texts.try_into().ok());
    texts.ok_or_else(|| not_a_triple(Error::syntax("it must have three terms, and no variable")))
}
