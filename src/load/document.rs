//! Quads from a format that cannot be cut before it is parsed. They go to the workers as chunks of N-Quads.

use oxrdf::vocab::rdf;
use oxrdf::{GraphNameRef, Literal, NamedNodeRef, Quad, TermRef};

use super::chunk::{CHUNK_BYTES, Chunk, Input, Syntax};
use super::stream::{Outlet, Piece};
use super::syntax_error::{Reject, excerpt};
use crate::error::{Error, Result};
use crate::term::text;

pub(super) struct Document<'a> {
    pub(super) outlet: &'a Outlet,
    lines: Vec<u8>,
}

impl<'a> Document<'a> {
    pub(super) fn new(outlet: &'a Outlet) -> Self {
        Self { outlet, lines: Vec::new() }
    }

    /// Adds a quad whose terms have not been checked. `line` is asked only if it is bad.
    pub(super) fn add(&mut self, quad: &Quad, line: impl FnOnce() -> Option<u64>) -> Result<()> {
        let Some(fault) = fault(quad) else { return self.add_valid(quad) };
        let text = format!("{quad} .");
        let error = Error::syntax(format_args!("{fault}: {}", excerpt(text.as_bytes())));
        self.reject(at_line(error, line()), text.into_bytes())
    }

    /// Adds a quad that has no [`fault`].
    pub(super) fn add_valid(&mut self, quad: &Quad) -> Result<()> {
        for term in terms(quad) {
            match term {
                // These formats allow labels that N-Quads does not.
                TermRef::BlankNode(node)
                    if node.as_str().bytes().all(|byte| byte.is_ascii_alphanumeric()) =>
                {
                    self.lines.extend_from_slice(b"_:b");
                    self.lines.extend_from_slice(node.as_str().as_bytes());
                }
                TermRef::BlankNode(node) => {
                    self.lines.extend_from_slice(b"_:x");
                    self.lines.extend_from_slice(hex::encode(node.as_str()).as_bytes());
                }
                _ => text::write(term, &mut self.lines),
            }
            self.lines.push(b' ');
        }
        self.lines.extend_from_slice(b".\n");
        if self.lines.len() >= CHUNK_BYTES { self.flush() } else { Ok(()) }
    }

    /// Skips `text`, or in a strict load, fails.
    pub(super) fn reject(&self, error: Error, text: Vec<u8>) -> Result<()> {
        match self.outlet.rules.is_lenient {
            true => self.outlet.send(Piece::Reject(Reject { error, text })),
            false => Err(error.skippable()),
        }
    }

    pub(super) fn flush(&mut self) -> Result<()> {
        let input = Input::Bytes(std::mem::take(&mut self.lines));
        self.outlet.send(Piece::Chunk(Chunk { input, syntax: Syntax::NQuads }))
    }
}

pub(super) fn at_line(error: Error, line: Option<u64>) -> Error {
    line.into_iter().fold(error, |error, line| error.at(line, None))
}

fn terms(quad: &Quad) -> impl Iterator<Item = TermRef<'_>> {
    let graph = match quad.graph_name.as_ref() {
        GraphNameRef::NamedNode(iri) => Some(iri.into()),
        GraphNameRef::BlankNode(node) => Some(node.into()),
        GraphNameRef::DefaultGraph => None,
    };
    [quad.subject.as_ref().into(), quad.predicate.as_ref().into(), quad.object.as_ref()]
        .into_iter()
        .chain(graph)
}

/// What makes a term of `quad` invalid, if anything does.
pub(super) fn fault(quad: &Quad) -> Option<String> {
    let of_iri = |iri: NamedNodeRef<'_>| NamedNodeRef::new(iri.as_str()).err().map(|error| error.to_string());
    terms(quad).find_map(|term| match term {
        TermRef::NamedNode(iri) => of_iri(iri),
        TermRef::BlankNode(_) => None,
        TermRef::Literal(literal) => match literal.language() {
            Some(tag) => Literal::new_language_tagged_literal("", tag).err().map(|error| error.to_string()),
            None if literal.datatype() == rdf::LANG_STRING => {
                Some("rdf:langString needs a language tag".into())
            }
            None => of_iri(literal.datatype()),
        },
    })
}
