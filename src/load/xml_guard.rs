//! What stands between a file and the RDF/XML parser.
//!
//! That parser expands entities without bound, counts no lines, takes a file that is cut short for whole, and leaves
//! line ends and CDATA sections as they come. So the XML is read here first, and handed on one tag at a time in its
//! plainest form.

use std::io::{self, BufRead, BufReader, Cursor, Read, Take};
use std::sync::Arc;

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use super::limits::{DEEPEST_NESTING, StatementLimit, too_deep};
use super::syntax_error::excerpt;
use super::xml_entities::Entities;
use super::{encoding, line_ends};
use crate::error::{Error, Result};
use crate::store::Watch;

/// How often a text is copied on its way into a chunk.
const COPIES: usize = 4;
/// It is put before the content of an XML literal, since the parser refuses an empty one.
pub(super) const LITERAL_PADDING: &str = " ";

pub(super) struct XmlGuard<'a, R> {
    /// It may read as much as is left of the limit on a statement.
    xml: Reader<Take<BufReader<R>>>,
    limit: StatementLimit,
    watch: &'a Watch,
    entities: Entities,
    raw: Vec<u8>,
    plain: Cursor<Vec<u8>>,
    depth: usize,
    /// The depth of the element whose content is an XML literal, up to and including its end tag.
    literal_depth: Option<usize>,
    /// The line on which the last event started, and the one on which it ended.
    lines: (u64, u64),
}

impl<'a, R: Read> XmlGuard<'a, R> {
    pub(super) fn new(text: R, limit: StatementLimit, watch: &'a Watch) -> Self {
        let mut xml = Reader::from_reader(BufReader::new(text).take(limit.bytes() as u64));
        xml.config_mut().expand_empty_elements = true;
        let (entities, plain) = (Entities::default(), Cursor::default());
        Self {
            xml,
            limit,
            watch,
            entities,
            raw: Vec::new(),
            plain,
            depth: 0,
            literal_depth: None,
            lines: (1, 1),
        }
    }

    /// A statement here is the text from one triple to the next.
    pub(super) fn begin_statement(&mut self) {
        self.xml.get_mut().set_limit(self.limit.bytes() as u64);
    }

    pub(super) fn line(&self) -> u64 {
        self.lines.0
    }

    /// Whether the last tag was the end of an XML literal.
    pub(super) fn is_after_literal(&self) -> bool {
        self.literal_depth > Some(self.depth)
    }

    /// An error about what was last handed on.
    pub(super) fn error_here(&self, message: &str) -> Error {
        let (message, text) = (excerpt(message.as_bytes()), excerpt(self.plain.get_ref()));
        Error::syntax(format_args!("{message}: {text}")).at(self.line(), None)
    }

    /// Puts the next event in `plain`, and returns whether there was one.
    fn advance(&mut self) -> Result<bool> {
        let line = self.lines.1;
        let here = |error: Error| error.at(line, None);
        self.literal_depth.take_if(|depth| *depth > self.depth);
        self.raw.clear();
        let event = self.xml.read_event_into(&mut self.raw);
        let room = self.xml.get_ref().limit() as usize;
        let (open, text, close) = match &event {
            _ if room == 0 => return Err(here(self.limit.passed())),
            Err(quick_xml::Error::Io(_)) => {
                let Err(quick_xml::Error::Io(error)) = event else { unreachable!("it has just matched") };
                return Err(Arc::try_unwrap(error).unwrap_or_else(io::Error::other).into());
            }
            Err(error) => return Err(here(Error::syntax(excerpt(error.to_string().as_bytes())))),
            Ok(Event::Eof) if self.depth > 0 => {
                return Err(here(Error::syntax("the file ends before its elements are closed")));
            }
            Ok(Event::Eof) => return Ok(false),
            Ok(Event::Start(tag) | Event::Empty(tag)) => ("<", &**tag, ">"),
            Ok(Event::End(tag)) => ("</", &**tag, ">"),
            Ok(Event::Text(text) | Event::DocType(text)) => ("", &**text, ""),
            Ok(Event::CData(text)) => ("", &**text, ""),
            Ok(Event::Comment(_) | Event::Decl(_) | Event::PI(_)) => ("", &b""[..], ""),
        };
        self.watch.claim(COPIES * text.len())?;
        let text =
            str::from_utf8(text).map_err(|error| encoding::not_utf8(text, error).after_lines(line - 1))?;
        let mut text = std::borrow::Cow::Borrowed(text);
        if text.contains('\r') {
            text = text.replace("\r\n", "\n").replace('\r', "\n").into();
        }
        let plain = self.plain.get_mut();
        plain.clear();
        plain.extend_from_slice(open.as_bytes());
        match &event {
            Ok(Event::DocType(_)) => self.entities.declare(&text),
            Ok(Event::CData(_)) => {
                plain.extend_from_slice(quick_xml::escape::partial_escape(&*text).as_bytes())
            }
            _ => {
                let (read, most) = (self.xml.buffer_position(), text.len().saturating_add(room));
                if !self.entities.expand(&text, read, most, self.watch, plain).map_err(here)? {
                    return Err(here(self.limit.passed()));
                }
                let growth = plain.len().saturating_sub(text.len());
                self.xml.get_mut().set_limit(room.saturating_sub(growth) as u64);
            }
        }
        plain.extend_from_slice(close.as_bytes());
        if !open.is_empty() {
            // As XML has it for the values of attributes.
            plain.iter_mut().filter(|byte| matches!(byte, b'\n' | b'\t')).for_each(|byte| *byte = b' ');
        }
        match &event {
            Ok(Event::Start(_)) if self.depth == DEEPEST_NESTING => {
                return Err(here(too_deep("elements")));
            }
            Ok(Event::Start(tag)) => {
                self.depth += 1;
                if self.literal_depth.is_none() && opens_literal(tag).map_err(here)? {
                    self.literal_depth = Some(self.depth);
                    plain.extend_from_slice(LITERAL_PADDING.as_bytes());
                }
            }
            Ok(Event::End(_)) => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
        self.plain.set_position(0);
        self.lines = (line, line + line_ends::count(&self.raw));
        Ok(true)
    }
}

/// The parser would drop, in silence, the attributes that such a tag may not have.
fn opens_literal(tag: &BytesStart<'_>) -> Result<bool> {
    let (mut is_literal, mut stray) = (false, None);
    for attribute in tag.attributes().with_checks(false).map_while(Result::ok) {
        match attribute.key.local_name().as_ref() {
            _ if attribute.key.as_ref().starts_with(b"xml") => {}
            b"parseType" => is_literal = *attribute.value == *b"Literal",
            b"ID" | b"datatype" => {}
            _ => stray = Some(attribute.key),
        }
    }
    match stray.filter(|_| is_literal).map(|key| excerpt(key.as_ref())) {
        Some(key) => Err(Error::syntax(format_args!("an XML literal cannot have {key}: <{}>", excerpt(tag)))),
        None => Ok(is_literal),
    }
}

impl<R: Read> Read for XmlGuard<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.plain.fill_buf()?.is_empty() && self.advance().map_err(io::Error::other)? {}
        self.plain.read(buffer)
    }
}
