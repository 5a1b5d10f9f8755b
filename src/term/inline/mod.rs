//! Inline values: literals whose exact text can be rebuilt from their id, so that they need no dictionary.
//!
//! An id is a *form*, which says how the literal is spelt, above a *payload*, which is one signed integer. `1.50` has
//! the form "decimal with two places" and the payload 150, and so is another term than `1.5`. Real columns have one
//! form or a few. Within a form, ids are as dense as the values and sort as they do. So a table packs them tightly, a
//! range of values is a range of ids, and a subtraction decodes them.
//!
//! `number` and `temporal` read and write the lexical forms. Stored data depends on every bit here, and on which texts
//! are inline: `docs/storage.md` has the layout.

pub(crate) mod calendar;
pub(crate) mod number;
pub(crate) mod temporal;
#[cfg(test)]
pub(crate) mod tests;

use self::number::NumberForm;
use self::temporal::TemporalForm;
use super::id::inline_kind::{BOOLEAN, DATE_TIME, INTEGER, TEMPORAL};
use super::{Datatype, Id};

/// The type and the spelling of an inline literal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum InlineForm {
    Boolean,
    Number(NumberForm),
    Temporal(TemporalForm),
}

impl InlineForm {
    /// The form of `id`; `None` unless it is inline.
    #[inline]
    pub(crate) fn of(id: Id) -> Option<Self> {
        Some(match id.kind_and_form() {
            (kind, _) if kind < INTEGER => return None,
            (BOOLEAN, _) => Self::Boolean,
            (kind @ (DATE_TIME | TEMPORAL), form) => Self::Temporal(TemporalForm::unpack(kind, form)),
            (kind, form) => Self::Number(NumberForm::unpack(kind, form)),
        })
    }

    #[inline]
    pub(crate) fn datatype(self) -> Datatype {
        match self {
            Self::Boolean => Datatype::Boolean,
            Self::Number(form) => form.datatype(),
            Self::Temporal(form) => form.datatype,
        }
    }

    /// Appends the lexical form of the literal that has this form and `payload`.
    pub(crate) fn write_lexical(self, payload: i64, out: &mut Vec<u8>) {
        match self {
            Self::Boolean => out.extend_from_slice(if payload == 0 { b"false" } else { b"true" }),
            Self::Number(form) => form.write(payload, out),
            Self::Temporal(form) => form.write(payload, out),
        }
    }
}

/// The inline id of a term's text. `None` unless the id gives back exactly that text.
#[inline]
pub(crate) fn id_of(text: &[u8]) -> Option<Id> {
    let [b'"', literal @ .., b'>'] = text else { return None };
    let (lexical, suffix) = literal.split_at(memchr::memrchr(b'"', literal)?);
    parse(lexical, Datatype::of(str::from_utf8(suffix.strip_prefix(b"\"^^<")?).ok()?)?)
}

/// The inline id of a literal, by its lexical form. `None` unless the id gives back exactly that form.
pub(crate) fn parse(lexical: &[u8], datatype: Datatype) -> Option<Id> {
    match (datatype, lexical) {
        (Datatype::Boolean, b"true" | b"false") => Some(Id::boolean(lexical == b"true")),
        _ if datatype.is_numeric() => number::parse(lexical, datatype),
        _ => temporal::parse(lexical, datatype),
    }
}

/// Appends the text of an inline id to `out`, and nothing for any other id.
pub(crate) fn write(id: Id, out: &mut Vec<u8>) {
    let Some(form) = InlineForm::of(id) else { return };
    out.push(b'"');
    form.write_lexical(id.payload(), out);
    out.extend_from_slice(b"\"^^<");
    out.extend_from_slice(form.datatype().iri().as_bytes());
    out.push(b'>');
}

/// The number that `digits` spell; `None` if there are none, more than 18, or other characters among them.
fn parse_digits(digits: &[u8]) -> Option<i64> {
    let is_number = (1..=18).contains(&digits.len()) && digits.iter().all(u8::is_ascii_digit);
    is_number.then(|| digits.iter().fold(0, |number, digit| number * 10 + i64::from(digit - b'0')))
}

/// Appends `number`, with leading zeros up to `width` digits.
fn write_digits(number: u64, width: usize, out: &mut Vec<u8>) {
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(number).as_bytes();
    out.extend(std::iter::repeat_n(b'0', width.saturating_sub(digits.len())));
    out.extend_from_slice(digits);
}
