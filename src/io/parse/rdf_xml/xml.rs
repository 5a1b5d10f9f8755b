//! XML as a stream of tags, with namespaces resolved and the text between the tags collected.
//!
//! `quick-xml` finds the markup. The rest of XML is done here: line ends, references, attribute values and namespaces.

use std::borrow::Cow;
use std::io::{self, BufReader, Read, Take};
use std::rc::Rc;
use std::sync::Arc;

use hashbrown::HashMap;
use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use super::entities::{Entities, ExpansionBudget};
use crate::error::{Error, Result};
use crate::io::input::encoding;
use crate::io::parse::limits::{StatementLimit, max_nesting, too_deep};
use crate::io::parse::line_ends;
use crate::io::parse::syntax_error::excerpt;
use crate::sys::MemoryGuard;

pub(super) const XML_NAMESPACE: &str = "http://www.w3.org/XML/1998/namespace";
/// The number of copies that are made of a text on its way into a chunk.
const COPIES: usize = 4;

/// The name of an element or an attribute.
pub(super) struct XmlName {
    /// The name as it is written, with its prefix.
    pub(super) qualified: String,
    local_start: usize,
    /// The namespace IRI; empty if the name has none.
    pub(super) namespace: Rc<str>,
}

impl XmlName {
    pub(super) fn prefix(&self) -> &str {
        &self.qualified[..self.local_start.saturating_sub(1)]
    }

    pub(super) fn local(&self) -> &str {
        &self.qualified[self.local_start..]
    }

    pub(super) fn iri(&self) -> String {
        [&self.namespace, self.local()].concat()
    }
}

/// A start tag, without its namespace declarations.
pub(super) struct Element {
    pub(super) name: XmlName,
    pub(super) attributes: Vec<(XmlName, String)>,
    pub(super) line: u64,
}

impl Element {
    /// An error about this element.
    pub(super) fn error(&self, message: impl std::fmt::Display) -> Error {
        let message = excerpt(message.to_string().as_bytes());
        Error::syntax(format_args!("{message}: {}", excerpt(self.text().as_bytes()))).at(self.line, None)
    }

    pub(super) fn text(&self) -> String {
        let attributes =
            self.attributes.iter().flat_map(|(name, value)| [" ", &name.qualified, "=\"", value, "\""]);
        ["<", &self.name.qualified].into_iter().chain(attributes).chain([">"]).collect()
    }
}

/// The namespace declarations of the open elements.
#[derive(Default)]
struct Namespaces {
    /// The stack of namespaces for each prefix, innermost last. The default namespace has the empty prefix.
    bindings: HashMap<String, Vec<Rc<str>>>,
    /// The prefixes that each open element declares.
    declared: Vec<Vec<String>>,
    none: Rc<str>,
}

impl Namespaces {
    fn resolve(&self, qualified: &str, is_attribute: bool) -> Result<XmlName> {
        let (prefix, local) = qualified.split_once(':').unwrap_or(("", qualified));
        let bound = self.bindings.get(prefix).and_then(|namespaces| namespaces.last());
        let namespace = match (prefix, bound) {
            ("", _) if is_attribute => self.none.clone(),
            ("", None) => self.none.clone(),
            (_, Some(namespace)) => namespace.clone(),
            (_, None) => {
                let (prefix, name) = (excerpt(prefix.as_bytes()), excerpt(qualified.as_bytes()));
                return Err(Error::syntax(format_args!("the prefix {prefix}: is not declared: {name}")));
            }
        };
        Ok(XmlName { qualified: qualified.into(), local_start: qualified.len() - local.len(), namespace })
    }

    fn close(&mut self) {
        for prefix in self.declared.pop().unwrap_or_default() {
            self.bindings.get_mut(&prefix).and_then(Vec::pop);
        }
    }
}

pub(super) struct XmlReader<'a, R> {
    /// The XML tokenizer. Its input is capped at what remains of the limit on a statement's size.
    reader: Reader<Take<BufReader<R>>>,
    limit: StatementLimit,
    memory_guard: &'a MemoryGuard,
    entities: Entities,
    namespaces: Namespaces,
    raw: Vec<u8>,
    /// The character data between the last two tags.
    pub(super) text: String,
    /// The current line number.
    pub(super) line: u64,
}

fn with_line_feeds(text: &str) -> Cow<'_, str> {
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n").into() } else { text.into() }
}

fn malformed(error: impl ToString) -> Error {
    Error::syntax(excerpt(error.to_string().as_bytes()))
}

impl<'a, R: Read> XmlReader<'a, R> {
    pub(super) fn new(text: R, limit: StatementLimit, memory_guard: &'a MemoryGuard) -> Self {
        let mut reader = Reader::from_reader(BufReader::new(text).take(limit.bytes() as u64));
        reader.config_mut().expand_empty_elements = true;
        let mut namespaces = Namespaces::default();
        namespaces.bindings.insert("xml".into(), vec![XML_NAMESPACE.into()]);
        let (entities, raw, text) = Default::default();
        Self { reader, limit, memory_guard, entities, namespaces, raw, text, line: 1 }
    }

    /// Resets the limit on a statement's size. In RDF/XML, a statement is the text from one triple to the next.
    pub(super) fn begin_statement(&mut self) {
        self.reader.get_mut().set_limit(self.limit.bytes() as u64);
    }

    /// The next child of the open element, or `None` at its end. Outside all elements, the end is that of the file.
    pub(super) fn next_child(&mut self) -> Result<Option<Element>> {
        self.text.clear();
        let mut raw = std::mem::take(&mut self.raw);
        let child = loop {
            raw.clear();
            let line = self.line;
            let event = self.reader.read_event_into(&mut raw);
            let tag = match event {
                _ if self.reader.get_ref().limit() == 0 => Err(self.limit.exceeded()),
                Ok(event) => self.take(event),
                Err(quick_xml::Error::Io(error)) => {
                    return Err(Arc::try_unwrap(error).unwrap_or_else(io::Error::other).into());
                }
                Err(error) => match str::from_utf8(&raw) {
                    Ok(_) => Err(malformed(std::error::Error::source(&error).unwrap_or(&error))),
                    Err(error) => return Err(encoding::not_utf8(&raw, error).after_lines(line - 1)),
                },
            };
            self.memory_guard.claim(COPIES * raw.len())?;
            self.line += line_ends::count(&raw);
            if let Some(child) = tag.map_err(|error| error.at(line, None))? {
                break child;
            }
        };
        self.raw = raw;
        Ok(child)
    }

    /// Handles one event of the XML tokenizer. For a tag or the end of the file, returns the result of
    /// [`next_child`](Self::next_child).
    fn take(&mut self, event: Event<'_>) -> Result<Option<Option<Element>>> {
        match event {
            Event::Start(tag) | Event::Empty(tag) => return Ok(Some(Some(self.open(&tag)?))),
            Event::Eof if !self.namespaces.declared.is_empty() => {
                return Err(Error::syntax("the file ends before its elements are closed"));
            }
            Event::End(_) | Event::Eof => {
                self.namespaces.close();
                return Ok(Some(None));
            }
            Event::Text(text) => self.text.push_str(&with_line_feeds(&text)),
            Event::CData(text) => self.text.push_str(&with_line_feeds(&text)),
            Event::GeneralRef(name) => {
                let mut text = std::mem::take(&mut self.text);
                self.expand(&["&", &name, ";"].concat(), false, &mut text)?;
                self.text = text;
            }
            Event::DocType(text) => self.entities.declare(&with_line_feeds(&text)),
            Event::Comment(_) | Event::Decl(_) | Event::PI(_) => {}
        }
        Ok(None)
    }

    /// Appends `text` with its character and entity references replaced. What they add counts towards the limit on a
    /// statement.
    fn expand(&mut self, text: &str, is_attribute: bool, out: &mut String) -> Result<()> {
        let (left, before) = (self.reader.get_ref().limit() as usize, out.len());
        let budget = ExpansionBudget {
            read: self.reader.buffer_position(),
            room: text.len().saturating_add(left),
            memory_guard: self.memory_guard,
        };
        if !self.entities.expand(text, is_attribute, &budget, out)? {
            return Err(self.limit.exceeded());
        }
        let growth = (out.len() - before).saturating_sub(text.len());
        self.reader.get_mut().set_limit(left.saturating_sub(growth) as u64);
        Ok(())
    }

    fn open(&mut self, tag: &BytesStart<'_>) -> Result<Element> {
        if self.namespaces.declared.len() == max_nesting() {
            return Err(too_deep("elements"));
        }
        let (mut declared, mut attributes) = (Vec::new(), Vec::new());
        for attribute in tag.attributes() {
            let attribute = attribute.map_err(|error| malformed(format_args!("{error}: <{}>", &**tag)))?;
            let (key, mut value) = (attribute.key.0, String::new());
            self.expand(&with_line_feeds(&attribute.value), true, &mut value)?;
            match key.strip_prefix("xmlns:").or((key == "xmlns").then_some("")) {
                Some(prefix) => {
                    self.namespaces.bindings.entry_ref(prefix).or_default().push(value.into());
                    declared.push(prefix.into());
                }
                None => attributes.push((key, value)),
            }
        }
        self.namespaces.declared.push(declared);
        let attributes =
            attributes.into_iter().map(|(key, value)| Ok((self.namespaces.resolve(key, true)?, value)));
        let attributes = attributes.collect::<Result<_>>()?;
        Ok(Element { name: self.namespaces.resolve(tag.name().0, false)?, attributes, line: self.line })
    }
}
