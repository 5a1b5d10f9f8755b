//! Where the RDF/XML and JSON-LD readers put their quads. Those formats cannot be cut before they are parsed, so the
//! coordinator parses them, validates each term, and sends the workers chunks of [`Syntax::Terms`].

use hashbrown::HashSet;
use oxrdf::vocab::rdf;
use oxrdf::{Literal, LiteralRef, NamedNodeRef};

use super::chunk::{CHUNK_BYTES, Chunk, Input, Syntax};
use super::notices::Tally;
use super::syntax_error::{Reject, excerpt};
use crate::error::{Error, Result};
use crate::io::input::read_ahead::Outlet;
use crate::term::names;
use crate::term::text::{self, Suffix};

/// The cache of valid namespaces is emptied when it holds this many.
const MOST_NAMESPACES: usize = 4096;
const LONGEST_CACHED_NAMESPACE: usize = 256;

/// A term in its canonical text. An invalid one is kept too, since only the statements that use it are bad.
#[derive(Clone)]
pub(crate) struct Term {
    text: Vec<u8>,
    fault: Option<Box<Fault>>,
}

#[derive(Clone)]
struct Fault {
    message: String,
    /// Whether the term has one clear meaning, and its text is fit to be stored.
    is_mendable: bool,
}

impl Fault {
    fn new(message: impl ToString, is_mendable: bool) -> Option<Box<Self>> {
        Some(Box::new(Self { message: message.to_string(), is_mendable }))
    }
}

impl Term {
    /// A labelled blank node. These formats allow labels that N-Triples does not.
    pub(crate) fn blank(label: &str) -> Self {
        let text = match label.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
            true => ["_:b", label].concat(),
            false => ["_:x", &hex::encode(label)].concat(),
        };
        Self { text: text.into(), fault: None }
    }

    /// An IRI that is known to be valid.
    pub(crate) fn known(iri: NamedNodeRef<'_>) -> Self {
        Self { text: ["<", iri.as_str(), ">"].concat().into(), fault: None }
    }
}

/// The documents that one thread reads, one after the other.
pub(crate) struct Document<'a> {
    pub(crate) outlet: &'a Outlet,
    lines: Vec<u8>,
    anonymous_nodes: u64,
    /// IRIs up to their last `/` or `#`. They spare nearly every IRI the full parser.
    valid_namespaces: HashSet<Box<str>>,
    mended: Tally,
}

impl<'a> Document<'a> {
    pub(crate) fn new(outlet: &'a Outlet) -> Self {
        let (lines, valid_namespaces, mended) = Default::default();
        Self { outlet, lines, anonymous_nodes: 0, valid_namespaces, mended }
    }

    pub(crate) fn iri(&mut self, iri: &str) -> Term {
        Term { fault: self.iri_fault(iri), ..Term::known(NamedNodeRef::new_unchecked(iri)) }
    }

    fn iri_fault(&mut self, iri: &str) -> Option<Box<Fault>> {
        let (namespace, name) =
            iri.split_at(memchr::memrchr2(b'/', b'#', iri.as_bytes()).map_or(0, |at| at + 1));
        let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte));
        if is_plain && self.valid_namespaces.contains(namespace) {
            return None;
        }
        if let Err(error) = NamedNodeRef::new(iri) {
            return Fault::new(error, false);
        }
        if is_plain && (1..=LONGEST_CACHED_NAMESPACE).contains(&namespace.len()) {
            if self.valid_namespaces.len() == MOST_NAMESPACES {
                self.valid_namespaces.clear();
            }
            self.valid_namespaces.insert(namespace.into());
        }
        None
    }

    /// A blank node that is distinct from every other.
    pub(crate) fn anonymous(&mut self) -> Term {
        self.anonymous_nodes += 1;
        Term { text: ["_:g", itoa::Buffer::new().format(self.anonymous_nodes)].concat().into(), fault: None }
    }

    pub(crate) fn literal(&mut self, value: &str, suffix: Suffix<'_>) -> Term {
        let (literal, fault) = match suffix {
            Suffix::None => (LiteralRef::new_simple_literal(value), None),
            Suffix::Language(tag) => {
                let error = Literal::new_language_tagged_literal("", tag).err();
                let fault = error.and_then(|error| Fault::new(error, names::is_language_tag(tag)));
                (LiteralRef::new_language_tagged_literal_unchecked(value, tag), fault)
            }
            Suffix::Datatype(iri) => {
                let fault = match iri == rdf::LANG_STRING.as_str() {
                    true => Fault::new("rdf:langString needs a language tag", false),
                    false => self.iri_fault(iri),
                };
                (LiteralRef::new_typed_literal(value, NamedNodeRef::new_unchecked(iri)), fault)
            }
        };
        let mut text = Vec::with_capacity(value.len() + 16);
        text::write(literal.into(), &mut text);
        Term { text, fault }
    }

    /// Adds a statement. `line` is asked only if it has a fault.
    pub(crate) fn add(
        &mut self,
        triple: [&Term; 3],
        graph: Option<&Term>,
        line: impl FnOnce() -> u64,
    ) -> Result<()> {
        let terms = || triple.into_iter().chain(graph);
        let faults = terms().filter_map(|term| term.fault.as_deref());
        if let Some(fault) = faults.min_by_key(|fault| fault.is_mendable) {
            let text = terms().map(|term| &*term.text).chain([&b"."[..]]).collect::<Vec<_>>().join(&b' ');
            let error = Error::syntax(format_args!("{}: {}", fault.message, excerpt(&text))).at(line(), None);
            if !fault.is_mendable {
                return self.reject(error, text);
            }
            self.mend(error)?;
        }
        for term in terms() {
            self.lines.extend_from_slice(&term.text);
            self.lines.push(b'\t');
        }
        self.lines.pop();
        self.lines.push(b'\n');
        if self.lines.len() >= CHUNK_BYTES { self.flush() } else { Ok(()) }
    }

    /// Skips `text`, or in a strict load, fails.
    pub(crate) fn reject(&self, error: Error, text: Vec<u8>) -> Result<()> {
        match self.outlet.rules.is_lenient {
            true => self.outlet.reject(Reject { error, text }),
            false => Err(error.skippable()),
        }
    }

    /// Counts a fault that has one clear meaning, or in a strict load, fails.
    pub(crate) fn mend(&mut self, error: Error) -> Result<()> {
        if !self.outlet.rules.is_lenient {
            return Err(error.skippable());
        }
        self.mended.add(|| self.outlet.named(error));
        Ok(())
    }

    /// Sends what has been added. Each document ends with this.
    pub(crate) fn flush(&mut self) -> Result<()> {
        if self.lines.is_empty() {
            return Ok(());
        }
        self.outlet.send(Chunk::new(Input::Bytes(std::mem::take(&mut self.lines)), Syntax::Terms))
    }

    pub(crate) fn into_mended(self) -> Tally {
        self.mended
    }
}
