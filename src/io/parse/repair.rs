//! Repair of the unambiguous errors in N-Triples, N-Quads, Turtle and TriG, for a lenient load.
//!
//! There are two: a character written as the two escapes of a UTF-16 surrogate pair, and a language tag that BCP 47
//! does not allow.

use std::sync::LazyLock;

use oxrdf::{GraphName, Literal, NamedNodeRef, Quad, TermRef};
use oxttl::TurtleSyntaxError;
use regex::bytes::Regex;

use crate::term::{names, text};

/// The quads of `statement`, if all its errors are repairable. `unchecked` is its parse in `oxttl`'s lenient mode.
pub(crate) fn try_repair(
    statement: &[u8],
    unchecked: impl Iterator<Item = Result<Quad, TurtleSyntaxError>>,
) -> Option<Vec<Quad>> {
    static SURROGATE_PAIR: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r"\\u[dD][89abAB][[:xdigit:]]{2}\\u[dD][c-fC-F]").expect("the pattern is valid")
    });
    let quads: Vec<Quad> = unchecked.collect::<Result<_, _>>().ok()?;
    let has_odd_tag = |term| match term {
        TermRef::Literal(literal) => {
            literal.language().is_some_and(|tag| Literal::new_language_tagged_literal("", tag).is_err())
        }
        _ => false,
    };
    let is_explained = SURROGATE_PAIR.is_match(statement) || quads.iter().flat_map(terms).any(has_odd_tag);
    (is_explained && quads.iter().flat_map(terms).all(is_storable)).then_some(quads)
}

fn terms(quad: &Quad) -> impl Iterator<Item = TermRef<'_>> {
    let graph = if let GraphName::NamedNode(iri) = &quad.graph_name { Some(iri.into()) } else { None };
    [quad.subject.as_ref().into(), quad.predicate.as_ref().into(), quad.object.as_ref()]
        .into_iter()
        .chain(graph)
}

fn is_storable(term: TermRef<'_>) -> bool {
    let is_valid = |iri: NamedNodeRef<'_>| NamedNodeRef::new(iri.as_str()).is_ok();
    match term {
        TermRef::NamedNode(iri) => is_valid(iri),
        TermRef::BlankNode(_) => true,
        #[cfg(feature = "rdf-12")]
        TermRef::Triple(_) => text::of_untrusted(term).is_ok(),
        TermRef::Literal(literal) => match literal.language() {
            Some(tag) => names::is_language_tag(tag),
            None => !text::needs_tag(literal.datatype().as_str()) && is_valid(literal.datatype()),
        },
    }
}
