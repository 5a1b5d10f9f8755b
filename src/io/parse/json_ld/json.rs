//! JSON as JSON-LD needs it: a repeated key keeps all of its values, a number keeps its digits, and an object knows
//! where it stands in the file.

use std::borrow::Cow;
use std::ops::Range;
use std::rc::Rc;

use json_event_parser::{JsonEvent, SliceJsonParser};
use serde_json::value::RawValue;

use crate::error::{Error, Result};
use crate::io::parse::limits::{max_nesting, too_deep};
use crate::io::parse::line_ends::{self, LineCounter};
use crate::io::parse::syntax_error::excerpt;

#[derive(Clone, PartialEq)]
pub(super) enum Json {
    Null,
    Boolean(bool),
    Number(Rc<str>),
    String(Rc<str>),
    Array(Rc<[Json]>),
    Object(Rc<Object>),
}

#[derive(Default)]
pub(super) struct Object {
    pub(super) members: Vec<(Rc<str>, Json)>,
    /// The offset in the text of the object's first key that has no escape.
    pub(super) offset: Option<usize>,
}

impl Object {
    /// The last value of `key`.
    pub(super) fn get(&self, key: &str) -> Option<&Json> {
        self.members.iter().rev().find(|(name, _)| **name == *key).map(|(_, value)| value)
    }

    pub(super) fn keys(&self) -> impl Iterator<Item = &str> {
        self.members.iter().map(|(key, _)| &**key)
    }

    /// One value for each key, in the order of the keys' UTF-16 code units.
    fn sorted(&self) -> Vec<&(Rc<str>, Json)> {
        let mut members: Vec<_> = self.members.iter().rev().collect();
        members.sort_by(|(a, _), (b, _)| a.encode_utf16().cmp(b.encode_utf16()));
        members.dedup_by(|(a, _), (b, _)| a == b);
        members
    }
}

impl PartialEq for Object {
    fn eq(&self, other: &Self) -> bool {
        self.sorted() == other.sorted()
    }
}

impl Json {
    /// Parses the value at `range` of a text that has passed [`validate`].
    pub(super) fn parse(text: &str, range: Range<usize>) -> Result<Self> {
        let mut parser = SliceJsonParser::new(&text.as_bytes()[range.clone()]);
        // The JSON arrays and objects that are not yet closed. The members of an array have no keys.
        let (mut open, no_key): (Vec<Object>, Rc<str>) = Default::default();
        let mut keys: Vec<Option<Rc<str>>> = Vec::new();
        loop {
            let event = parser.parse_next().map_err(|error| {
                describe(text, error.message(), range.start + error.location().start.offset as usize)
            })?;
            let value = match event {
                JsonEvent::Null | JsonEvent::Eof => Self::Null,
                JsonEvent::Boolean(value) => Self::Boolean(value),
                JsonEvent::Number(digits) => Self::Number(digits.into()),
                JsonEvent::String(value) => Self::String(value.into()),
                JsonEvent::StartArray | JsonEvent::StartObject => {
                    open.push(Object::default());
                    keys.push(None);
                    continue;
                }
                JsonEvent::ObjectKey(key) => {
                    if let (Cow::Borrowed(key), Some(object)) = (&key, open.last_mut()) {
                        object.offset.get_or_insert(key.as_ptr().addr() - text.as_ptr().addr());
                    }
                    keys.pop();
                    keys.push(Some(key.into()));
                    continue;
                }
                JsonEvent::EndArray => {
                    keys.pop();
                    Self::Array(
                        open.pop().unwrap_or_default().members.into_iter().map(|(_, item)| item).collect(),
                    )
                }
                JsonEvent::EndObject => {
                    keys.pop();
                    Self::Object(Rc::new(open.pop().unwrap_or_default()))
                }
            };
            let Some((parent, key)) = open.last_mut().zip(keys.last_mut()) else { return Ok(value) };
            parent.members.push((key.take().unwrap_or_else(|| no_key.clone()), value));
        }
    }

    pub(super) fn as_str(&self) -> Option<&str> {
        if let Self::String(text) = self { Some(text) } else { None }
    }

    /// The items of an array. Any other value is its own only item.
    pub(super) fn items(&self) -> &[Self] {
        if let Self::Array(items) = self { items } else { std::slice::from_ref(self) }
    }

    /// Serialises the value by the JSON Canonicalization Scheme, RFC 8785.
    pub(super) fn canonical(&self) -> String {
        let mut out = String::new();
        self.write_canonical(&mut out);
        out
    }

    fn write_canonical(&self, out: &mut String) {
        let quoted = |text: &str| serde_json::Value::from(text).to_string();
        match self {
            Self::Null => out.push_str("null"),
            Self::Boolean(value) => out.push_str(if *value { "true" } else { "false" }),
            Self::Number(digits) => out.push_str(&canonical_number(digits)),
            Self::String(text) => out.push_str(&quoted(text)),
            Self::Array(items) => {
                out.push('[');
                for (before, item) in items.iter().enumerate() {
                    out.extend((before > 0).then_some(','));
                    item.write_canonical(out);
                }
                out.push(']');
            }
            Self::Object(object) => {
                out.push('{');
                for (before, (key, value)) in object.sorted().into_iter().enumerate() {
                    out.extend([if before > 0 { "," } else { "" }, &quoted(key), ":"]);
                    value.write_canonical(out);
                }
                out.push('}');
            }
        }
    }
}

/// Formats a number as ECMAScript does. A number that does not fit a double keeps its digits.
fn canonical_number(digits: &str) -> String {
    match digits.parse::<f64>().ok().filter(|value| value.is_finite()) {
        None => digits.into(),
        Some(0.0) => "0".into(),
        Some(value) if (1e-6..1e21).contains(&value.abs()) => value.to_string(),
        Some(value) if value.abs() < 1.0 => format!("{value:e}"),
        Some(value) => format!("{value:e}").replace('e', "e+"),
    }
}

/// Checks that `text` is one JSON value that is not nested too deep.
pub(super) fn validate(text: &str) -> Result<()> {
    if let Err(error) = serde_json::from_str::<&RawValue>(text) {
        // `serde_json` counts only LF as a line end.
        let before: usize =
            text.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum();
        let message = error.to_string();
        let message = message.rsplit_once(" at line ").map_or(&*message, |(message, _)| message);
        return Err(describe(text, message, (before + error.column()).saturating_sub(1)));
    }
    match punctuation(text).find(|&(_, depth)| depth > max_nesting()) {
        Some((at, _)) => {
            Err(too_deep("objects and arrays").at(LineCounter::new(text.as_bytes()).line_of(at), None))
        }
        None => Ok(()),
    }
}

fn describe(text: &str, message: &str, at: usize) -> Error {
    let text = text.as_bytes().trim_ascii_end();
    let at = at.min(text.len().saturating_sub(1));
    Error::syntax(format_args!("{message}: {}", excerpt(&text[line_ends::line_at(text, at)])))
        .at(LineCounter::new(text).line_of(at), None)
}

/// The positions of the brackets, braces and commas of valid JSON, each with the depth of the value that it is part of.
pub(super) fn punctuation(json: &str) -> impl Iterator<Item = (usize, usize)> {
    let (mut in_string, mut is_escaped, mut depth) = (false, false, 0);
    json.bytes().enumerate().filter_map(move |(at, byte)| {
        in_string ^= byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
        match byte {
            _ if in_string => None,
            b'[' | b'{' => {
                depth += 1;
                Some((at, depth))
            }
            b']' | b'}' => {
                depth -= 1;
                Some((at, depth + 1))
            }
            b',' => Some((at, depth)),
            _ => None,
        }
    })
}

/// The ranges of the items or members of the valid array or object at `range`, without the space around them.
pub(super) fn parts(text: &str, range: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    let start = range.start;
    let mut ends = punctuation(&text[range]).filter(|&(_, depth)| depth == 1).map(move |(at, _)| start + at);
    let mut previous = ends.next().unwrap_or(start);
    ends.map(move |end| trimmed(text, std::mem::replace(&mut previous, end) + 1..end))
        .filter(|part| !part.is_empty())
}

pub(super) fn trimmed(text: &str, range: Range<usize>) -> Range<usize> {
    let rest = text[range.clone()].trim_ascii_start();
    let start = range.end - rest.len();
    start..start + rest.trim_ascii_end().len()
}
