//! JSON-LD. A remote context is never fetched.
//!
//! The parser holds a whole object and all of its quads, at many times the size of the text, since a context may come
//! last. So the usual big document, a list of nodes, is given to it a few nodes at a time, each time in the same frame.

use std::collections::BTreeMap;
use std::io::Read;
use std::ops::Range;

use oxjsonld::{JsonLdErrorCode, JsonLdParser};
use oxrdf::Quad;
use serde_json::value::RawValue;

use super::document::{Document, at_line, fault};
use super::limits::{DEEPEST_NESTING, too_deep};
use super::line_ends::{self, LineCounter};
use super::syntax_error::{excerpt, invalid_base};
use super::text::read_to_string;
use crate::error::{Error, ErrorKind, Result};

const BATCH_BYTES: usize = 256 << 10;
/// What the parser holds for each byte of text, and for each value.
const HELD_PER_BYTE: usize = 6;
const HELD_PER_VALUE: usize = 512;

pub(super) fn read(text: impl Read, base: Option<&str>, document: Document<'_>) -> Result<()> {
    let text = read_to_string(text)?;
    if text.trim_ascii().is_empty() {
        return Ok(());
    }
    // The parser would drop a bad term in silence. Unchecked, it comes out, and is a bad statement like any other.
    let parser = JsonLdParser::new().lenient();
    let parser = base.into_iter().try_fold(parser, JsonLdParser::with_base_iri).map_err(invalid_base)?;
    let whole: &RawValue = serde_json::from_str(&text).map_err(|error| json_error(&text, &error))?;
    let mut reader = Reader { text: &text, parser, document, lines: LineCounter::new(text.as_bytes()) };
    reader.check_depth()?;
    match node_list(whole).and_then(|list| Some((list, serde_json::from_str::<Vec<_>>(list.get()).ok()?))) {
        Some((list, nodes)) => reader.read_list(list, &nodes)?,
        None => reader.read_whole()?,
    }
    reader.document.flush()
}

/// The list of nodes, if the rest of the document would mean the same when it is repeated.
fn node_list(whole: &RawValue) -> Option<&RawValue> {
    let Ok(members) = serde_json::from_str::<BTreeMap<String, &RawValue>>(whole.get()) else {
        return Some(whole);
    };
    let is_frame = members.keys().all(|key| matches!(key.as_str(), "@context" | "@graph" | "@id"));
    members.get("@graph").copied().filter(|_| is_frame)
}

fn json_error(text: &str, error: &serde_json::Error) -> Error {
    // The library's lines end only with LF.
    let before: usize = text.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum();
    let (text, message) = (text.as_bytes().trim_ascii_end(), error.to_string());
    let at = (before + error.column()).min(text.len()).saturating_sub(1);
    let message = message.rsplit_once(" at line ").map_or(&*message, |(message, _)| message);
    Error::syntax(format_args!("{message}: {}", excerpt(&text[line_ends::line_at(text, at)])))
        .at(LineCounter::new(text).line_of(at), None)
}

/// The brackets, braces and commas of valid JSON, with their positions.
fn punctuation(json: &[u8]) -> impl Iterator<Item = (usize, u8)> {
    let (mut in_string, mut is_escaped) = (false, false);
    json.iter().copied().enumerate().filter(move |&(_, byte)| {
        in_string ^= byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
        !in_string && matches!(byte, b'[' | b']' | b'{' | b'}' | b',')
    })
}

struct Reader<'a> {
    text: &'a str,
    parser: JsonLdParser,
    document: Document<'a>,
    lines: LineCounter<'a>,
}

impl Reader<'_> {
    fn check_depth(&mut self) -> Result<()> {
        let mut depth = 0;
        for (at, byte) in punctuation(self.text.as_bytes()) {
            depth =
                depth + usize::from(matches!(byte, b'[' | b'{')) - usize::from(matches!(byte, b']' | b'}'));
            if depth > DEEPEST_NESTING {
                return Err(too_deep("objects and arrays").at(self.lines.line_of(at), None));
            }
        }
        Ok(())
    }

    fn place(&self, value: &RawValue) -> Range<usize> {
        let start = value.get().as_ptr().addr() - self.text.as_ptr().addr();
        start..start + value.get().len()
    }

    fn read_whole(&mut self) -> Result<()> {
        let limit = self.document.outlet.rules.statement_limit;
        if self.text.len() > limit.bytes() {
            return Err(limit.passed().at(1, None));
        }
        self.parse(self.text)?.iter().try_for_each(|quad| self.document.add(quad, || None))
    }

    fn read_list(&mut self, list: &RawValue, mut nodes: &[&RawValue]) -> Result<()> {
        let (text, list, limit) = (self.text, self.place(list), self.document.outlet.rules.statement_limit);
        let framed =
            |nodes: Range<usize>| [&text[..=list.start], &text[nodes], &text[list.end - 1..]].concat();
        // A fault in the context is not one of any node.
        self.parse(&framed(0..0))?;
        if let Some(node) = nodes.iter().find(|node| node.get().len() > limit.bytes()) {
            return Err(limit.passed().at(self.lines.line_of(self.place(node).start), None));
        }
        let batch_bytes = BATCH_BYTES.max(text.len() - list.len());
        while let Some(first) = nodes.first() {
            let (start, batch) = (self.place(first).start, nodes);
            let count = batch.partition_point(|node| self.place(node).start < start + batch_bytes);
            nodes = &batch[count..];
            match self.parse(&framed(start..self.place(batch[count - 1]).end)) {
                Ok(quads) if quads.iter().all(|quad| fault(quad).is_none()) => {
                    quads.iter().try_for_each(|quad| self.document.add_valid(quad))?;
                }
                Err(error) if error.kind() == ErrorKind::Limit => return Err(error),
                // The parser tells no positions, but a node that is parsed alone has one.
                _ => {
                    for node in &batch[..count] {
                        self.read_node(&framed(self.place(node)), node)?;
                    }
                }
            }
        }
        Ok(())
    }

    fn read_node(&mut self, framed: &str, node: &RawValue) -> Result<()> {
        let line = Some(self.lines.line_of(self.place(node).start));
        match self.parse(framed).map_err(|error| at_line(error, line)) {
            Ok(quads) => quads.iter().try_for_each(|quad| self.document.add(quad, || line)),
            Err(error) if error.kind() == ErrorKind::Syntax => self.document.reject(error, node.get().into()),
            Err(error) => Err(error),
        }
    }

    fn parse(&self, json: &str) -> Result<Vec<Quad>> {
        let watch = &self.document.outlet.watch;
        watch.claim(HELD_PER_BYTE * json.len() + HELD_PER_VALUE * punctuation(json.as_bytes()).count())?;
        let parser = self.parser.clone().for_slice(json);
        let quads =
            parser.with_load_document_callback(|_, _| Err("remote contexts are never fetched".into()));
        // A key that the context does not map to an IRI is no property, says the specification.
        let is_property = |iri: &str| iri.contains(':') && !iri.starts_with("_:");
        let quads =
            quads.filter(|quad| quad.as_ref().map_or(true, |quad| is_property(quad.predicate.as_str())));
        quads.collect::<Result<_, _>>().map_err(|error| {
            let message = excerpt(error.to_string().as_bytes());
            match error.code() {
                Some(JsonLdErrorCode::LoadingRemoteContextFailed | JsonLdErrorCode::InvalidScopedContext)
                    if message.contains("remote context") =>
                {
                    Error::new(ErrorKind::Unsupported, message)
                        .with_help("download the context, and put it in the file in place of its address")
                }
                _ => Error::syntax(message),
            }
        })
    }
}
