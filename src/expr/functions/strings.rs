//! The functions on strings.
//!
//! Positions and lengths count characters, not bytes. A result that is part of its argument borrows from it,
//! and keeps its language tag.

use std::borrow::Cow;
use std::fmt::Write;
use std::ops::Range;

use sha2::Digest;

use crate::expr::Value;
use crate::expr::value::number::round;

/// The longest result of CONCAT or REPLACE, in bytes; a longer one is an error. Unbounded, a few nested calls would
/// fill memory.
pub(crate) const MAX_BYTES: usize = 64 << 20;

/// The lexical forms of two argument-compatible strings: the second has no language tag, or the same as the first.
#[inline]
pub(crate) fn compatible<'v>(a: &'v Value<'_>, b: &'v Value<'_>) -> Option<(&'v str, &'v str)> {
    match (a, b) {
        (Value::String(a, a_tag), Value::String(b, b_tag)) if b_tag.is_none() || a_tag == b_tag => {
            Some((a, b))
        }
        _ => None,
    }
}

/// Applies `change` to a string's lexical form, and keeps its language tag.
pub(crate) fn map<'a>(
    value: Value<'a>,
    change: impl FnOnce(Cow<'a, str>) -> Option<Cow<'a, str>>,
) -> Option<Value<'a>> {
    let Value::String(string, tag) = value else { return None };
    Some(Value::String(change(string)?, tag))
}

pub(crate) fn upper_case(string: &str) -> String {
    change_case(string, char::to_uppercase, str::make_ascii_uppercase)
}

pub(crate) fn lower_case(string: &str) -> String {
    // Sigma is the one letter whose lower case depends on its neighbours.
    if string.contains('Σ') {
        string.to_lowercase()
    } else {
        change_case(string, char::to_lowercase, str::make_ascii_lowercase)
    }
}

/// Changes the characters beyond ASCII one by one, and then all others in one vectorised pass.
fn change_case<C: Iterator<Item = char>>(
    mut rest: &str,
    change: fn(char) -> C,
    change_ascii: fn(&mut str),
) -> String {
    let mut changed = String::with_capacity(rest.len());
    while !rest.is_ascii() {
        let (ascii, others) = rest.split_at(rest.bytes().take_while(u8::is_ascii).count());
        let mut others = others.chars();
        changed.push_str(ascii);
        changed.extend(others.next().into_iter().flat_map(change));
        rest = others.as_str();
    }
    changed.push_str(rest);
    change_ascii(&mut changed);
    changed
}

fn slice(value: Value<'_>, range: Range<usize>) -> Option<Value<'_>> {
    map(value, |string| {
        Some(match string {
            Cow::Borrowed(string) => string[range].into(),
            Cow::Owned(string) => string[range].to_owned().into(),
        })
    })
}

pub(crate) fn before<'a>(value: Value<'a>, needle: &Value<'_>) -> Option<Value<'a>> {
    let (string, needle) = compatible(&value, needle)?;
    match find(string, needle) {
        Some(at) => slice(value, 0..at),
        None => Some(Value::of_string(String::new())),
    }
}

pub(crate) fn after<'a>(value: Value<'a>, needle: &Value<'_>) -> Option<Value<'a>> {
    let (string, needle) = compatible(&value, needle)?;
    match find(string, needle).map(|at| at + needle.len()..string.len()) {
        Some(range) => slice(value, range),
        None => Some(Value::of_string(String::new())),
    }
}

/// The offset of the first `needle` in `string`. Unlike `str::find`, this takes no time to prepare a short search.
fn find(string: &str, needle: &str) -> Option<usize> {
    match needle.as_bytes() {
        &[byte] => memchr::memchr(byte, string.as_bytes()),
        needle => memchr::memmem::find(string.as_bytes(), needle),
    }
}

/// XPath's `substring`: the characters at the 1-based positions from `start` up to, but excluding, `start + length`.
pub(crate) fn substring<'a>(
    value: Value<'a>,
    start: &Value<'_>,
    length: Option<&Value<'_>>,
) -> Option<Value<'a>> {
    let start = round(start.number()?.to_f64());
    let end = match length {
        Some(length) => start + round(length.number()?.to_f64()),
        None => f64::INFINITY,
    };
    let string = value.string()?;
    // The cast to `usize` saturates, which clamps a position below 1 to the start of the string.
    let offset = |position: f64| match (position - 1.0) as usize {
        skipped if skipped >= string.len() => string.len(),
        skipped => string.char_indices().nth(skipped).map_or(string.len(), |(at, _)| at),
    };
    let range = if start < end { offset(start)..offset(end) } else { 0..0 };
    slice(value, range)
}

/// CONCAT. The result has a language tag only if every part has that tag.
pub(crate) fn concat<'a>(parts: impl Iterator<Item = Option<Value<'a>>>) -> Option<Value<'a>> {
    let (mut joined, mut common) = (String::new(), None);
    for (index, part) in parts.enumerate() {
        let Value::String(string, tag) = part? else { return None };
        if joined.len() + string.len() > MAX_BYTES {
            return None;
        }
        joined.push_str(&string);
        common = if index == 0 || common == tag { tag } else { None };
    }
    Some(Value::String(joined.into(), common))
}

pub(crate) fn encode_for_uri(string: &str) -> Value<'static> {
    let mut encoded = String::with_capacity(string.len());
    for byte in string.bytes() {
        if byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.' | b'_' | b'~') {
            encoded.push(byte.into());
        } else {
            write!(encoded, "%{byte:02X}").expect("a String takes any write");
        }
    }
    Value::of_string(encoded)
}

/// langMatches: the basic filtering of RFC 4647.
pub(crate) fn language_matches(tag: &str, range: &str) -> bool {
    if range == "*" {
        return !tag.is_empty();
    }
    tag.as_bytes().split_at_checked(range.len()).is_some_and(|(head, rest)| {
        head.eq_ignore_ascii_case(range.as_bytes()) && matches!(rest, [] | [b'-', ..])
    })
}

pub(crate) fn hash<D: Digest>(value: &Value<'_>) -> Option<Value<'static>> {
    Some(Value::of_string(hex::encode(D::digest(value.simple()?))))
}
