//! From a caller's `oxrdf` and Rio terms to canonical text. Both kinds can hold any string, and an invalid one could
//! change the meaning of the line that it is written into, so every term is checked.

use oxrdf::{BlankNodeRef, GraphNameRef, LiteralRef, NamedNodeRef, QuadRef, TermRef};
use rio_api::model as rio;

use crate::error::{Error, Result};
use crate::io::results::term_text;
use crate::term::{rdf_12, text};

/// The name of a graph as a term; `None` for the default graph.
pub(super) fn graph_term(graph: GraphNameRef<'_>) -> Option<TermRef<'_>> {
    match graph {
        GraphNameRef::DefaultGraph => None,
        GraphNameRef::NamedNode(iri) => Some(iri.into()),
        GraphNameRef::BlankNode(node) => Some(node.into()),
    }
}

/// The texts of a quad's subject, predicate, object and graph. That of the default graph is empty.
pub(super) fn quad_texts(quad: QuadRef<'_>) -> Result<[String; 4]> {
    let graph = graph_term(quad.graph_name).map(text::of_untrusted).transpose()?.unwrap_or_default();
    Ok([
        text::of_untrusted(quad.subject.into())?,
        text::of_untrusted(quad.predicate.into())?,
        text::of_untrusted(quad.object)?,
        graph,
    ])
}

fn subject_and_predicate(triple: rio::Triple<'_>) -> Result<[String; 2]> {
    let subject = match triple.subject {
        rio::Subject::NamedNode(iri) => rio::Term::NamedNode(iri),
        rio::Subject::BlankNode(node) => rio::Term::BlankNode(node),
        rio::Subject::Triple(triple) => rio::Term::Triple(triple),
    };
    Ok([text::of_untrusted(of_rio(subject)?)?, text::of_untrusted(of_rio(triple.predicate.into())?)?])
}

/// Appends a Rio triple as a line of N-Triples. A quoted triple as the object is a triple term.
pub(super) fn write_rio_triple(mut triple: rio::Triple<'_>, out: &mut Vec<u8>) -> Result<()> {
    let mut depth = 0;
    loop {
        out.extend(subject_and_predicate(triple)?.join(" ").bytes().chain([b' ']));
        let rio::Term::Triple(inner) = triple.object else { break };
        rdf_12::require("a quoted triple")?;
        out.extend_from_slice(rdf_12::OPEN.as_bytes());
        (triple, depth) = (*inner, depth + 1);
    }
    out.extend_from_slice(text::of_untrusted(of_rio(triple.object)?)?.as_bytes());
    out.extend(rdf_12::CLOSE.repeat(depth).bytes().chain(*b" .\n"));
    Ok(())
}

fn of_rio(term: rio::Term<'_>) -> Result<TermRef<'_>> {
    Ok(match term {
        rio::Term::NamedNode(node) => NamedNodeRef::new_unchecked(node.iri).into(),
        rio::Term::BlankNode(node) => BlankNodeRef::new_unchecked(node.id).into(),
        rio::Term::Literal(rio::Literal::Simple { value }) => LiteralRef::new_simple_literal(value).into(),
        rio::Term::Literal(rio::Literal::Typed { value, datatype }) => {
            LiteralRef::new_typed_literal(value, NamedNodeRef::new_unchecked(datatype.iri)).into()
        }
        rio::Term::Literal(rio::Literal::LanguageTaggedString { value, language }) => {
            LiteralRef::new_language_tagged_literal_unchecked(value, language).into()
        }
        rio::Term::Triple(_) => return Err(Error::unsupported("a quoted triple as a subject")),
    })
}

/// The canonical text of a term that a client has written in N-Triples syntax.
pub(crate) fn parse_term(written: &str) -> Result<String> {
    let term = term_text(written).as_deref().and_then(text::to_term).ok_or_else(|| {
        Error::syntax("this is not one term")
            .with_help("write it as in N-Triples, such as <urn:ada> or \"Ada\"@en")
    })?;
    text::of_untrusted(term.as_ref())
}
