//! The sink to which the RDF/XML and JSON-LD parsers emit their quads.
//!
//! Those formats cannot be split before they are parsed. So the coordinator parses them, validates each term, and sends
//! the workers chunks of [`ChunkSyntax::Terms`].

use hashbrown::HashSet;
use oxrdf::{Literal, LiteralRef, NamedNodeRef};

use super::chunk::{CHUNK_BYTES, Chunk, ChunkInput, ChunkSyntax};
use super::notices::NoticeCounter;
use super::syntax_error::{Reject, excerpt};
use crate::error::{Error, Result};
use crate::io::input::read_ahead::ChunkSender;
use crate::term::text::{self, Suffix};
use crate::term::{names, rdf_12};

/// The capacity of the cache of valid namespaces, which is cleared when it is full.
const MAX_NAMESPACES: usize = 4096;
/// The longest namespace, in bytes, that the cache of valid namespaces takes.
const MAX_CACHED_NAMESPACE_LEN: usize = 256;

/// A term in canonical text. An invalid term carries its error, since only the statements that use it are bad.
#[derive(Clone)]
pub(crate) struct ParsedTerm {
    text: Vec<u8>,
    term_error: Option<Box<TermError>>,
}

#[derive(Clone)]
struct TermError {
    message: String,
    /// Whether a lenient load may keep the invalid term: its meaning is clear, and its text can be stored.
    is_repairable: bool,
}

impl TermError {
    fn new(message: impl ToString, is_repairable: bool) -> Option<Box<Self>> {
        Some(Box::new(Self { message: message.to_string(), is_repairable }))
    }
}

impl ParsedTerm {
    /// A labelled blank node. The label is hex-encoded if need be, as RDF/XML and JSON-LD allow more than N-Triples.
    pub(crate) fn blank(label: &str) -> Self {
        let text = match label.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
            true => ["_:b", label].concat(),
            false => ["_:x", &hex::encode(label)].concat(),
        };
        Self { text: text.into(), term_error: None }
    }

    /// A triple term, which is as bad as the worst of its parts. Its subject must be an IRI or a blank node.
    pub(crate) fn triple(parts: [&Self; 3]) -> Self {
        let errors = parts.iter().filter_map(|part| part.term_error.as_ref());
        let [subject, predicate, object] = parts.map(|part| &part.text[..]);
        Self {
            text: [rdf_12::OPEN.as_bytes(), subject, b" ", predicate, b" ", object, rdf_12::CLOSE.as_bytes()]
                .concat(),
            term_error: errors.min_by_key(|error| error.is_repairable).cloned(),
        }
    }

    /// An IRI that is known to be valid.
    pub(crate) fn known(iri: NamedNodeRef<'_>) -> Self {
        Self { text: ["<", iri.as_str(), ">"].concat().into(), term_error: None }
    }
}

/// Builds terms and buffers quads into chunks, for all the documents that one thread parses.
pub(crate) struct QuadSink<'a> {
    pub(crate) sender: &'a ChunkSender,
    lines: Vec<u8>,
    anonymous_nodes: u64,
    /// A cache of valid IRIs, each up to its last `/` or `#`. A hit, which is the usual case, skips the IRI parser.
    valid_namespaces: HashSet<Box<str>>,
    repaired: NoticeCounter,
}

impl<'a> QuadSink<'a> {
    pub(crate) fn new(sender: &'a ChunkSender) -> Self {
        let (lines, valid_namespaces, repaired) = Default::default();
        Self { sender, lines, anonymous_nodes: 0, valid_namespaces, repaired }
    }

    pub(crate) fn iri(&mut self, iri: &str) -> ParsedTerm {
        ParsedTerm { term_error: self.check_iri(iri), ..ParsedTerm::known(NamedNodeRef::new_unchecked(iri)) }
    }

    fn check_iri(&mut self, iri: &str) -> Option<Box<TermError>> {
        let (namespace, name) =
            iri.split_at(memchr::memrchr2(b'/', b'#', iri.as_bytes()).map_or(0, |at| at + 1));
        let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte));
        if is_plain && self.valid_namespaces.contains(namespace) {
            return None;
        }
        if let Err(error) = NamedNodeRef::new(iri) {
            return TermError::new(error, false);
        }
        if is_plain && (1..=MAX_CACHED_NAMESPACE_LEN).contains(&namespace.len()) {
            if self.valid_namespaces.len() == MAX_NAMESPACES {
                self.valid_namespaces.clear();
            }
            self.valid_namespaces.insert(namespace.into());
        }
        None
    }

    /// A fresh blank node, distinct from every other.
    pub(crate) fn anonymous(&mut self) -> ParsedTerm {
        self.anonymous_nodes += 1;
        ParsedTerm {
            text: ["_:g", itoa::Buffer::new().format(self.anonymous_nodes)].concat().into(),
            term_error: None,
        }
    }

    pub(crate) fn literal(&mut self, value: &str, suffix: Suffix<'_>) -> ParsedTerm {
        let (literal, term_error) = match suffix {
            Suffix::None => (LiteralRef::new_simple_literal(value), None),
            Suffix::Language(tag) => {
                let (language, _) = rdf_12::split_tag(tag);
                let error = Literal::new_language_tagged_literal("", language).err();
                let term_error =
                    error.and_then(|error| TermError::new(error, names::is_language_tag(language)));
                (LiteralRef::new_language_tagged_literal_unchecked(value, tag), term_error)
            }
            Suffix::Datatype(iri) => {
                let term_error = match text::needs_tag(iri) {
                    true => TermError::new("rdf:langString needs a language tag", false),
                    false => self.check_iri(iri),
                };
                (LiteralRef::new_typed_literal(value, NamedNodeRef::new_unchecked(iri)), term_error)
            }
        };
        let mut text = Vec::with_capacity(value.len() + 16);
        text::write(literal.into(), &mut text);
        ParsedTerm { text, term_error }
    }

    /// Adds a statement. `line` gives its line number, and is called only if a term is invalid.
    pub(crate) fn add(
        &mut self,
        triple: [&ParsedTerm; 3],
        graph: Option<&ParsedTerm>,
        line: impl FnOnce() -> u64,
    ) -> Result<()> {
        let terms = || triple.into_iter().chain(graph);
        let term_errors = terms().filter_map(|term| term.term_error.as_deref());
        if let Some(term_error) = term_errors.min_by_key(|term_error| term_error.is_repairable) {
            let text = terms().map(|term| &*term.text).chain([&b"."[..]]).collect::<Vec<_>>().join(&b' ');
            let error =
                Error::syntax(format_args!("{}: {}", term_error.message, excerpt(&text))).at(line(), None);
            if !term_error.is_repairable {
                return self.reject(error, text);
            }
            self.repair(error)?;
        }
        for term in terms() {
            self.lines.extend_from_slice(&term.text);
            self.lines.push(b'\t');
        }
        self.lines.pop();
        self.lines.push(b'\n');
        if self.lines.len() >= CHUNK_BYTES { self.flush() } else { Ok(()) }
    }

    /// Skips the bad statement `text` in a lenient load, and fails in a strict one.
    pub(crate) fn reject(&self, error: Error, text: Vec<u8>) -> Result<()> {
        match self.sender.parsing.is_lenient {
            true => self.sender.reject(Reject { error, text }),
            false => Err(error.skippable()),
        }
    }

    /// Counts a repairable error in a lenient load, and fails in a strict one.
    pub(crate) fn repair(&mut self, error: Error) -> Result<()> {
        if !self.sender.parsing.is_lenient {
            return Err(error.skippable());
        }
        self.repaired.add(|| self.sender.in_current_file(error));
        Ok(())
    }

    /// Sends the buffered quads as a chunk. A parser must call this at the end of each document.
    pub(crate) fn flush(&mut self) -> Result<()> {
        if self.lines.is_empty() {
            return Ok(());
        }
        self.sender.send(Chunk::new(ChunkInput::Bytes(std::mem::take(&mut self.lines)), ChunkSyntax::Terms))
    }

    pub(crate) fn into_repaired(self) -> NoticeCounter {
        self.repaired
    }
}
