//! Triples from a caller's own parser. It runs on the caller's thread, and its triples go in as N-Triples.

use async_channel::Sender;
use oxrdf::{BlankNodeRef, Literal, NamedNode, Term};
use rio_api::model::{self as rio, Subject, Triple};
use rio_api::parser::TriplesParser;

use crate::error::{Error, Result};
use crate::io::{CHUNK_BYTES, Chunk, InputEvent};
use crate::term::text;

/// Why parsing stopped.
enum Stop {
    Parser(String),
    Term(Error),
    /// The load has failed, and will say why.
    Unheard,
}

impl<E: std::error::Error> From<E> for Stop {
    fn from(error: E) -> Self {
        Self::Parser(error.to_string())
    }
}

pub(super) fn feed(mut parser: impl TriplesParser, chunks: Sender<Result<InputEvent>>) {
    let mut lines = Vec::new();
    let send = |lines| {
        chunks.send_blocking(Ok(InputEvent::Chunks(vec![Chunk::of_lines(lines)]))).map_err(|_| Stop::Unheard)
    };
    let parsed = parser.parse_all(&mut |triple| {
        write(triple, &mut lines).map_err(Stop::Term)?;
        if lines.len() >= CHUNK_BYTES { send(std::mem::take(&mut lines)) } else { Ok(()) }
    });
    _ = chunks.send_blocking(match parsed.and_then(|()| send(lines)) {
        Ok(()) => Ok(InputEvent::End),
        Err(Stop::Parser(message)) => Err(Error::syntax(message)),
        Err(Stop::Term(error)) => Err(error),
        Err(Stop::Unheard) => return,
    });
}

fn write(triple: Triple<'_>, out: &mut Vec<u8>) -> Result<()> {
    let subject = match triple.subject {
        Subject::NamedNode(iri) => rio::Term::NamedNode(iri),
        Subject::BlankNode(node) => rio::Term::BlankNode(node),
        Subject::Triple(triple) => rio::Term::Triple(triple),
    };
    for term in [subject, triple.predicate.into(), triple.object] {
        text::write(checked(term)?.as_ref(), out);
        out.push(b' ');
    }
    out.extend_from_slice(b".\n");
    Ok(())
}

/// Rio's types hold any string, and an invalid one could change the meaning of its line.
fn checked(term: rio::Term<'_>) -> Result<Term> {
    let invalid = |error: &dyn std::fmt::Display| Error::syntax(format_args!("{error}: {term}"));
    let iri = |iri: rio::NamedNode<'_>| NamedNode::new(iri.iri).map_err(|error| invalid(&error));
    Ok(match term {
        rio::Term::NamedNode(node) => iri(node)?.into(),
        rio::Term::BlankNode(node) => BlankNodeRef::new(node.id).map_err(|error| invalid(&error))?.into(),
        rio::Term::Literal(rio::Literal::Simple { value }) => Literal::new_simple_literal(value).into(),
        rio::Term::Literal(rio::Literal::Typed { value, datatype }) => {
            Literal::new_typed_literal(value, iri(datatype)?).into()
        }
        rio::Term::Literal(rio::Literal::LanguageTaggedString { value, language }) => {
            Literal::new_language_tagged_literal(value, language).map_err(|error| invalid(&error))?.into()
        }
        rio::Term::Triple(_) => return Err(Error::unsupported("a quoted triple")),
    })
}
