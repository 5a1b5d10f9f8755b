//! Order keys: byte strings that sort as ORDER BY sorts their terms.
//!
//! Workers sort and merge by comparing keys, without parsing a term again. No key is a prefix of another, so the keys
//! of several columns can be concatenated, and a key's bits can be inverted for DESC.
//!
//! A number's key is its nearest double, followed by its exact digits if that double does not determine them. A double
//! stands for the shortest decimal that round-trips, so `0.1` and `0.1e0` share a key. Type promotion can make one
//! double equal to two different integers; the key then follows the exact values.

use std::cmp::Ordering;

use super::date_time::Temporal;
use super::decimal::ExactDecimal;
use super::number::Number;
use super::scalar::Scalar;
use crate::expr::Value;
use crate::term::{Datatype, Id, rdf_12};

/// An order key's first byte, which orders the classes of value. Zero is reserved for an unbound variable.
enum KeyClass {
    Blank = 1,
    Iri,
    NotANumber,
    Number,
    Boolean,
    Temporal,
    Duration,
    String,
    Opaque,
    Triple,
}

/// Every decimal of at most 15 digits is the shortest form of its nearest double.
const FAITHFUL_UNITS: u64 = 10_u64.pow(15);

impl Value<'_> {
    /// Appends the value's order key. The byte order of keys is total, and agrees with `<` wherever that is defined.
    pub(crate) fn order_key(&self, out: &mut Vec<u8>) {
        match self {
            Self::Blank(label) => write_texts(KeyClass::Blank, [label.as_bytes()], out),
            Self::Iri(iri) => write_texts(KeyClass::Iri, [iri.as_bytes()], out),
            Self::String(string, tag) => {
                write_texts(KeyClass::String, [string, tag.as_deref().unwrap_or("")].map(str::as_bytes), out)
            }
            Self::Opaque(form) => {
                write_texts(KeyClass::Opaque, [form.lexical.as_bytes(), form.datatype.as_bytes()], out)
            }
            Self::Triple(text) => {
                let (levels, object) = rdf_12::levels(text);
                for level in levels {
                    out.push(KeyClass::Triple as u8);
                    level.iter().for_each(|term| Value::parse(term).order_key(out));
                }
                Value::parse(object).order_key(out);
            }
            Self::Boolean(boolean, _) => out.extend([KeyClass::Boolean as u8, u8::from(*boolean)]),
            Self::Number(number, _) => write_number(number, out),
            Self::Temporal(temporal, _) => write_temporal(temporal, out),
            Self::Duration(duration, _) => {
                let (months, seconds) = duration.parts();
                out.push(KeyClass::Duration as u8);
                out.extend((months ^ i64::MIN).to_be_bytes());
                out.extend((seconds ^ i128::MIN).to_be_bytes());
            }
        }
    }
}

/// Appends the order key of an id that has no dictionary entry: one that is inline or unbound.
pub(crate) fn inline_order_key(id: Id, out: &mut Vec<u8>) {
    match Scalar::of_id(id) {
        None => out.push(0),
        Some(Scalar::Boolean(boolean)) => Value::from(boolean).order_key(out),
        Some(Scalar::Instant(instant)) => write_temporal(&Temporal::of_instant(instant), out),
        Some(number) => number.to_number().iter().for_each(|number| write_number(number, out)),
    }
}

/// Appends the order key of the term that has this canonical text. An IRI or a plain string is not decoded for it.
pub(crate) fn text_order_key(text: &[u8], out: &mut Vec<u8>) {
    match text {
        [b'<', iri @ .., b'>'] if !iri.starts_with(b"<") => write_texts(KeyClass::Iri, [iri], out),
        [b'"', string @ .., b'"'] if memchr::memchr(b'\\', string).is_none() => {
            write_texts(KeyClass::String, [string, b""], out);
        }
        _ => Value::parse(str::from_utf8(text).expect("a valid term is UTF-8")).order_key(out),
    }
}

fn write_temporal(temporal: &Temporal, out: &mut Vec<u8>) {
    out.push(KeyClass::Temporal as u8);
    out.extend((temporal.time() ^ i128::MIN).to_be_bytes());
    // A date equals the `dateTime` at which it starts, if both have a zone or neither has.
    let kind = if temporal.kind == Datatype::Date { Datatype::DateTime } else { temporal.kind };
    out.push(2 * kind as u8 + u8::from(temporal.has_zone()));
}

fn write_texts<const N: usize>(class: KeyClass, texts: [&[u8]; N], out: &mut Vec<u8>) {
    out.push(class as u8);
    for text in texts {
        // UTF-8 has no byte 255, so adding one to each byte frees zero as a terminator, with no escaping.
        out.extend(text.iter().map(|byte| byte.wrapping_add(1)));
        out.push(0);
    }
}

fn write_number(number: &Number, out: &mut Vec<u8>) {
    // Adding zero turns a negative zero into a positive one.
    let nearest = number.to_f64() + 0.0;
    if nearest.is_nan() {
        return out.push(KeyClass::NotANumber as u8);
    }
    out.push(KeyClass::Number as u8);
    let bits = nearest.to_bits();
    out.extend((if nearest < 0.0 { !bits } else { bits | 1 << 63 }).to_be_bytes());

    let (Number::Integer(exact) | Number::Decimal(exact)) = number else {
        return out.push(order_byte(Ordering::Equal));
    };
    let side = match exact {
        ExactDecimal::Small { units, .. } if units.unsigned_abs() < FAITHFUL_UNITS => Ordering::Equal,
        _ => match Number::Double(nearest).to_exact() {
            Some(shortest) => exact.compare(&shortest),
            // The number overflows a double, so it lies between the largest finite double and the infinity.
            None => exact.sign().reverse(),
        },
    };
    out.push(order_byte(side));
    if side.is_ne() {
        write_digits(exact, out);
    }
}

fn order_byte(order: Ordering) -> u8 {
    (order as i8 + 1) as u8
}

/// Appends a tie-breaker for numbers of one sign: the decimal exponent, and then the digits.
fn write_digits(exact: &ExactDecimal, out: &mut Vec<u8>) {
    let start = out.len();
    let (units, scale) = exact.big().normalized().into_bigint_and_scale();
    let digits = units.magnitude().to_string();
    out.extend(((digits.len() as i64 - scale) ^ i64::MIN).to_be_bytes());
    out.extend(digits.bytes());
    out.push(0);
    if exact.sign().is_lt() {
        out[start..].iter_mut().for_each(|byte| *byte = !*byte);
    }
}
