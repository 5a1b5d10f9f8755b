//! The JSON-LD 1.1 reader: expansion, and then conversion to RDF.
//!
//! An object is held whole, at many times the size of its text, since its context may come last. So the usual big
//! document, a list of nodes, is read one node at a time. Such a node is also what a lenient load can skip.

mod context;
pub(crate) mod contexts;
mod expansion;
mod item;
mod json;
mod term_definition;
mod to_rdf;

pub(crate) use self::contexts::JsonLdContexts;

use std::fmt::Display;
use std::io::Read;
use std::ops::Range;
use std::rc::Rc;

use self::context::{ActiveContext, ContextProcessor, Relative};
use self::expansion::{ElementPosition, Expander};
use self::item::{ExpandedElement, Item, NodeId};
use self::json::Json;
use self::to_rdf::{QuadEmitter, QuadTarget};
use super::line_ends::LineCounter;
use super::quad_sink::QuadSink;
use super::syntax_error::excerpt;
use crate::error::{Error, ErrorKind, Result};
use crate::io::input::text::read_to_string;

/// The estimated bytes of memory that a parsed node takes for each byte of its text.
const HELD_PER_BYTE: usize = 4;
/// The estimated bytes of memory that a parsed node takes for each JSON value in it, besides the value's text.
const HELD_PER_VALUE: usize = 256;

fn is_keyword(text: &str) -> bool {
    let Some(name) = text.strip_prefix('@') else { return false };
    matches!(name, "base" | "container" | "context" | "direction" | "graph" | "id" | "import" | "included")
        || matches!(name, "index" | "json" | "language" | "list" | "nest" | "none" | "prefix" | "propagate")
        || matches!(name, "protected" | "reverse" | "set" | "type" | "value" | "version" | "vocab")
}

/// Whether `text` has the form that is reserved for keywords, present and future.
fn looks_like_keyword(text: &str) -> bool {
    text.strip_prefix('@')
        .is_some_and(|name| !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphabetic()))
}

/// An error with one of the specification's error codes.
fn invalid(code: &str, detail: impl Display) -> Error {
    Error::syntax(format_args!("{code}: {}", excerpt(detail.to_string().as_bytes())))
}

/// A base direction is checked and then dropped, as JSON-LD 1.1 does by default.
fn check_direction(value: &Json) -> Result<()> {
    static WARNING: std::sync::Once = std::sync::Once::new();
    if crate::term::rdf_12::IS_ENABLED {
        WARNING
            .call_once(|| log::warn!("@direction is dropped, as in JSON-LD 1.1; the other formats keep it"));
    }
    match value.as_str() {
        Some("ltr" | "rtl") => Ok(()),
        _ => Err(invalid("invalid base direction", value.canonical())),
    }
}

/// Reads the JSON-LD documents of one thread, which share a cache of processed remote contexts.
pub(crate) struct JsonLdReader<'a>(Expander<'a>);

impl<'a> JsonLdReader<'a> {
    pub(crate) fn new(contexts: &'a JsonLdContexts) -> Self {
        Self(Expander { processor: ContextProcessor::new(contexts), error_offset: None })
    }

    pub(crate) fn read(
        &mut self,
        text: impl Read,
        base: Option<&str>,
        sink: &mut QuadSink<'_>,
    ) -> Result<()> {
        let text = read_to_string(text)?;
        let whole = json::trimmed(&text, 0..text.len());
        if whole.is_empty() {
            return Ok(());
        }
        json::validate(&text)?;
        self.0.processor.begin_document(base);
        let emitter = QuadEmitter { sink, lines: LineCounter::new(text.as_bytes()) };
        let mut reading = DocumentReader { text: &text, expander: &mut self.0, emitter };
        match NodeList::of(&text, whole.clone()) {
            Some(list) => reading.read_list(list)?,
            None => reading.read_whole(whole)?,
        }
        sink.flush()
    }
}

/// The byte ranges of a document that can be read node by node: an array, or an object with only `@graph`, `@context`
/// and `@id`.
struct NodeList {
    nodes: Range<usize>,
    context: Option<Range<usize>>,
    id: Option<Range<usize>>,
}

impl NodeList {
    fn of(text: &str, whole: Range<usize>) -> Option<Self> {
        if text[whole.clone()].starts_with('[') {
            return Some(Self { nodes: whole, context: None, id: None });
        }
        let (mut nodes, mut context, mut id) = (None, None, None);
        for member in json::parts(text, whole) {
            let (key, value) = text[member.clone()].split_once(':')?;
            let slot = match key.trim_ascii_end() {
                "\"@graph\"" if value.trim_ascii_start().starts_with('[') => &mut nodes,
                "\"@context\"" => &mut context,
                "\"@id\"" if value.trim_ascii_start().starts_with('"') => &mut id,
                _ => return None,
            };
            if slot.replace(json::trimmed(text, member.end - value.len()..member.end)).is_some() {
                return None;
            }
        }
        Some(Self { nodes: nodes?, context, id })
    }
}

/// The state of reading one JSON-LD document.
struct DocumentReader<'a, 'c, 'o> {
    text: &'a str,
    expander: &'a mut Expander<'c>,
    emitter: QuadEmitter<'a, 'o>,
}

impl DocumentReader<'_, '_, '_> {
    fn parse(&mut self, range: Range<usize>) -> Result<Json> {
        let sender = self.emitter.sink.sender;
        if range.len() > sender.parsing.statement_limit.bytes() {
            return Err(self.with_line(sender.parsing.statement_limit.exceeded(), range.start));
        }
        let values = json::punctuation(&self.text[range.clone()]).count();
        sender.memory_guard.claim(HELD_PER_BYTE * range.len() + HELD_PER_VALUE * values)?;
        Json::parse(self.text, range)
    }

    /// Gives `error` the line of the object in which expansion failed, or else the line of `offset`.
    fn with_line(&mut self, error: Error, offset: usize) -> Error {
        error.at(self.emitter.lines.line_of(self.expander.error_offset.take().unwrap_or(offset)), None)
    }

    fn expand(&mut self, context: &Rc<ActiveContext>, range: Range<usize>) -> Result<ExpandedElement> {
        let json = self.parse(range.clone())?;
        self.expander
            .expand(context, ElementPosition::TOP, &json)
            .map_err(|error| self.with_line(error, range.start))
    }

    fn read_whole(&mut self, whole: Range<usize>) -> Result<()> {
        let target = QuadTarget { graph: None, offset: whole.start };
        if !self.text[whole.clone()].starts_with('{') {
            return Err(self
                .with_line(Error::syntax("a JSON-LD document must be an object or an array"), whole.start));
        }
        let items = match self.expand(&self.expander.processor.initial.clone(), whole)? {
            // An object with nothing but `@graph` holds the default graph.
            ExpandedElement::One(Item::Node(node))
                if matches!(node.id, NodeId::Anonymous)
                    && node.graph.is_some()
                    && node.types.len() + node.properties.len() + node.included.len() == 0 =>
            {
                node.graph.unwrap_or_default()
            }
            expanded => expanded.into_items(),
        };
        self.emitter.nodes(&items, target)
    }

    fn read_list(&mut self, list: NodeList) -> Result<()> {
        let mut context = self.expander.processor.initial.clone();
        if let Some(range) = list.context {
            let local = self.parse(range.clone())?;
            context = self
                .expander
                .processor
                .embedded(&context, &local)
                .map_err(|error| self.with_line(error, range.start))?;
        }
        let mut graph = None;
        if let Some(Json::String(id)) = list.id.map(|range| self.parse(range)).transpose()? {
            let base = Relative::Base(self.expander.processor.document_base.as_deref());
            let Some(name) = context.expand_iri(&id, base) else { return Ok(()) };
            graph = Some(self.emitter.resource(&name));
        }
        for node in json::parts(self.text, list.nodes) {
            match self.expand(&context, node.clone()) {
                Ok(items) => self
                    .emitter
                    .nodes(&items.into_items(), QuadTarget { graph: graph.as_ref(), offset: node.start })?,
                Err(error) if error.kind() == ErrorKind::Syntax => {
                    self.emitter.sink.reject(error, self.text[node].into())?;
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}
