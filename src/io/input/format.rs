//! Detection of a file's RDF format: by its extension, or else by sniffing its content.

use std::path::Path;

use oxttl::NQuadsParser;

use crate::io::parse::ntriples::{self, LineTerms};
use crate::io::parse::turtle_scanner::{nests_too_deep, starts_with_directive};

/// The bytes at the start of a text that are sniffed to tell XML and JSON from the other formats.
pub(crate) const HEAD_BYTES: u64 = 64 << 10;

/// A syntax of RDF, for loading and dumping.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DataFormat {
    /// N-Triples.
    NTriples,
    /// N-Quads, which holds named graphs.
    NQuads,
    /// Turtle.
    Turtle,
    /// TriG, which holds named graphs.
    TriG,
    /// RDF/XML.
    RdfXml,
    /// JSON-LD, which holds named graphs.
    JsonLd,
}

fn last_extension(path: &Path) -> Option<String> {
    Some(path.extension()?.to_string_lossy().to_lowercase())
}

pub(crate) fn is_named_as_archive(path: &Path) -> bool {
    matches!(last_extension(path).as_deref(), Some("gz" | "gzip" | "bz2" | "bzip2" | "zst" | "zstd" | "xz"))
}

/// The extension of `path` in lower case, ignoring a compression suffix such as `.gz`.
pub(crate) fn extension(path: &Path) -> Option<String> {
    last_extension(if is_named_as_archive(path) { Path::new(path.file_stem()?) } else { path })
}

impl DataFormat {
    /// The format that the extension of `path` names. `.owl` names none, as such files are Turtle as often as RDF/XML.
    pub(crate) fn of_name(path: &Path) -> Option<Self> {
        match extension(path)?.as_str() {
            "nt" | "ntriples" => Some(Self::NTriples),
            "nq" | "nquads" => Some(Self::NQuads),
            "ttl" | "turtle" | "n3" => Some(Self::Turtle),
            "trig" => Some(Self::TriG),
            "rdf" | "rdfs" | "rdfxml" => Some(Self::RdfXml),
            "jsonld" | "json-ld" => Some(Self::JsonLd),
            _ => None,
        }
    }

    /// Detects RDF/XML or JSON-LD from the start of a text. `None` if the text could be in another format.
    pub(crate) fn of_document(head: &[u8]) -> Option<Self> {
        match head.trim_ascii_start() {
            [b'<', b'!', ..] => Some(Self::RdfXml),
            [b'<', rest @ ..] => {
                let tag = rest.split(|&byte| byte == b'>').next()?;
                let is_xml = |word: &[u8]| word == b"?xml" || word.starts_with(b"xmlns");
                let has_attributes = tag.iter().any(u8::is_ascii_whitespace);
                (has_attributes && tag.split(u8::is_ascii_whitespace).any(is_xml)).then_some(Self::RdfXml)
            }
            [b'{', rest @ ..] => rest.trim_ascii_start().starts_with(b"\"").then_some(Self::JsonLd),
            [b'[', rest @ ..] => (rest.trim_ascii_start().starts_with(b"{") || rest.trim_ascii() == b"]")
                .then_some(Self::JsonLd),
            _ => None,
        }
    }

    /// Detects the format from whole lines of a file whose earlier lines were all N-Triples. `None` while these lines
    /// are N-Triples too, since a prefix or a graph name may first appear anywhere in a file. Turtle is reported as its
    /// superset, TriG.
    pub(crate) fn of_lines(text: &[u8]) -> Option<Self> {
        let (mut quads, mut others) = (0, 0);
        for line in ntriples::line_ranges(text) {
            match LineKind::of(&text[line]) {
                LineKind::Quad => quads += 1,
                LineKind::Other => others += 1,
                LineKind::Triple | LineKind::Blank => {}
            }
        }
        (quads + others > 0).then_some(if quads >= others { Self::NQuads } else { Self::TriG })
    }
}

/// Whether `head`, the start of a text, is clearly meant to be RDF.
pub(crate) fn looks_like_rdf(head: &[u8]) -> bool {
    let holds = |text: &str| memchr::memmem::find(head, text.as_bytes()).is_some();
    match DataFormat::of_document(head) {
        Some(DataFormat::RdfXml) => holds("http://www.w3.org/1999/02/22-rdf-syntax-ns#"),
        Some(_) => ["\"@context\"", "\"@graph\"", "\"@id\""].into_iter().any(holds),
        None => ntriples::line_ranges(head)
            .map(|line| (LineKind::of(&head[line.clone()]), head[line].trim_ascii_start()))
            .find(|(kind, _)| *kind != LineKind::Blank)
            .is_some_and(|(kind, line)| kind != LineKind::Other || starts_with_directive(line)),
    }
}

/// How a line parses as N-Quads.
#[derive(PartialEq)]
enum LineKind {
    Blank,
    Triple,
    Quad,
    Other,
}

impl LineKind {
    fn of(line: &[u8]) -> Self {
        if let Some(LineTerms { triple, graph: None }) = ntriples::split_terms(line, false)
            && !triple.into_iter().any(holds_relative_iri)
        {
            return Self::Triple;
        }
        if nests_too_deep(line) {
            return Self::Triple;
        }
        let mut quads = NQuadsParser::new().for_slice(line);
        match quads.next() {
            None => Self::Blank,
            Some(Ok(quad)) if quads.next().is_none() => {
                if quad.graph_name.is_default_graph() {
                    Self::Triple
                } else {
                    Self::Quad
                }
            }
            Some(_) => Self::Other,
        }
    }
}

fn holds_relative_iri(term: &[u8]) -> bool {
    let iri = match term {
        [b'<', iri @ ..] => iri,
        [.., b'>'] => &term[memchr::memrchr(b'<', term).map_or(0, |at| at + 1)..],
        _ => return false,
    };
    iri.iter().find(|byte| !(byte.is_ascii_alphanumeric() || b"+-.".contains(byte))) != Some(&b':')
}
