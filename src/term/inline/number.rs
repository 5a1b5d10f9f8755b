//! Inline numbers.
//!
//! Most are held as their digits, with the place of the point in the form. A float or double in canonical form, which
//! is what a query computes, is held as its bits. So is a double whose shortest decimal form has too many digits.

use std::fmt::UpperExp;
use std::io::Write;
use std::str::FromStr;

use super::{parse_digits, write_digits};
use crate::term::id::inline_kind::{
    CANONICAL_DOUBLE, DECIMAL, INTEGER, PLAIN, SCIENTIFIC, SHORTEST_DOUBLE, TAGGED,
};
use crate::term::{Datatype, Id};

/// The datatypes that share the kind `TAGGED`, by their tags.
const TAGS: [Datatype; 13] = {
    use Datatype::*;
    [
        Float,
        Long,
        Int,
        Short,
        Byte,
        UnsignedLong,
        UnsignedInt,
        UnsignedShort,
        UnsignedByte,
        PositiveInteger,
        NonNegativeInteger,
        NegativeInteger,
        NonPositiveInteger,
    ]
};

/// The most digits after the point of an inline number.
const MAX_SCALE: u8 = 18;
/// An inline double has 7 bits of exponent. They are its IEEE 754 exponent less this, or 0 for zero and 127 for
/// infinity.
const EXPONENT_OFFSET: u64 = 959;
const FRACTION_BITS: u32 = 52;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum NumberForm {
    /// An integer or a decimal. The payload is its digits, of which `scale` follow the point.
    Exact { datatype: Datatype, scale: u8 },
    /// A float or a double. The payload is its digits, of which `scale` follow the point.
    Digits { is_float: bool, scale: u8, exponent: Option<Exponent> },
    /// A float in canonical form. The payload is its bits.
    Float,
    /// A double in canonical form, or else in its shortest form without an exponent. The payload is most of its bits.
    Double { is_canonical: bool },
}

/// The exponent of a float or a double, as it is spelt.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Exponent {
    value: i8,
    is_upper_case: bool,
    /// Whether it has a `+`, unless it is negative.
    has_plus: bool,
    /// Whether it has a leading zero.
    is_padded: bool,
}

impl NumberForm {
    #[inline]
    pub(super) fn unpack(kind: u64, form: u64) -> Self {
        let bit = |at: u32| form >> at & 1 == 1;
        match kind {
            INTEGER => Self::Exact { datatype: Datatype::Integer, scale: 0 },
            DECIMAL => Self::Exact { datatype: Datatype::Decimal, scale: form as u8 },
            TAGGED if form == 0 => Self::Float,
            TAGGED => Self::Exact { datatype: TAGS[form as usize], scale: 0 },
            PLAIN => Self::Digits { is_float: bit(5), scale: form as u8 & 31, exponent: None },
            SCIENTIFIC => {
                let (is_upper_case, has_plus, is_padded) = (bit(14), bit(13), bit(12));
                let exponent = Exponent { value: form as i8, is_upper_case, has_plus, is_padded };
                Self::Digits { is_float: bit(15), scale: (form >> 8) as u8 & 15, exponent: Some(exponent) }
            }
            _ => Self::Double { is_canonical: kind == CANONICAL_DOUBLE },
        }
    }

    /// The id of this form and `payload`; `None` if they do not fit.
    #[inline]
    pub(crate) fn id(self, payload: i64) -> Option<Id> {
        let bit = |is_set: bool, at: u32| u64::from(is_set) << at;
        let (kind, form) = match self {
            Self::Exact { scale, .. } | Self::Digits { scale, .. } if scale > MAX_SCALE => return None,
            Self::Exact { datatype: Datatype::Integer, .. } => (INTEGER, 0),
            Self::Exact { datatype: Datatype::Decimal, scale } => (DECIMAL, scale.into()),
            Self::Exact { datatype, .. } => (TAGGED, TAGS.iter().position(|&tag| tag == datatype)? as u64),
            Self::Float => (TAGGED, 0),
            Self::Digits { is_float, scale, exponent: None } => (PLAIN, bit(is_float, 5) | u64::from(scale)),
            Self::Digits { scale: 16.., .. } => return None,
            Self::Digits { is_float, scale, exponent: Some(exponent) } => {
                let Exponent { value, is_upper_case, has_plus, is_padded } = exponent;
                let flags =
                    bit(is_float, 15) | bit(is_upper_case, 14) | bit(has_plus, 13) | bit(is_padded, 12);
                (SCIENTIFIC, flags | u64::from(scale) << 8 | u64::from(value as u8))
            }
            Self::Double { is_canonical } => {
                (if is_canonical { CANONICAL_DOUBLE } else { SHORTEST_DOUBLE }, 0)
            }
        };
        Id::of_parts(kind, form, payload)
    }

    #[inline]
    pub(crate) fn datatype(self) -> Datatype {
        match self {
            Self::Exact { datatype, .. } => datatype,
            Self::Float | Self::Digits { is_float: true, .. } => Datatype::Float,
            _ => Datatype::Double,
        }
    }

    /// The double that is nearest to the value. That of a float is exact.
    #[inline(always)]
    pub(crate) fn to_f64(self, payload: i64) -> f64 {
        // A negative number's payload is the complement of its magnitude, so that payloads sort as values do.
        let (sign, magnitude) = (u64::from(payload < 0), (payload ^ payload >> 63) as u64);
        match self {
            Self::Exact { scale, .. } => nearest_f64(payload.into(), -i32::from(scale)),
            Self::Digits { is_float, scale, exponent } => {
                let power = exponent.map_or(0, |exponent| i32::from(exponent.value)) - i32::from(scale);
                if is_float {
                    nearest_f32(payload.into(), power).into()
                } else {
                    nearest_f64(payload.into(), power)
                }
            }
            Self::Float => f32::from_bits((sign << 31 | magnitude) as u32).into(),
            Self::Double { .. } => f64::from_bits(
                sign << 63
                    | match magnitude >> FRACTION_BITS {
                        0 => 0,
                        127 => f64::INFINITY.to_bits(),
                        _ => magnitude + (EXPONENT_OFFSET << FRACTION_BITS),
                    },
            ),
        }
    }

    pub(super) fn write(self, payload: i64, out: &mut Vec<u8>) {
        match self {
            Self::Exact { scale, .. } | Self::Digits { scale, exponent: None, .. } => {
                write_scaled(payload, scale, out)
            }
            Self::Digits {
                scale,
                exponent: Some(Exponent { value, is_upper_case, has_plus, is_padded }),
                ..
            } => {
                write_scaled(payload, scale, out);
                out.push(if is_upper_case { b'E' } else { b'e' });
                out.extend(if value < 0 { Some(b'-') } else { has_plus.then_some(b'+') });
                out.extend(is_padded.then_some(b'0'));
                write_digits(value.unsigned_abs().into(), 1, out);
            }
            Self::Float => write_canonical(self.to_f64(payload) as f32, out),
            Self::Double { is_canonical: true } => write_canonical(self.to_f64(payload), out),
            Self::Double { is_canonical: false } => {
                write!(out, "{}", self.to_f64(payload)).expect("a Vec takes any write");
            }
        }
    }
}

fn signed(is_negative: bool, magnitude: u64) -> i64 {
    if is_negative { !(magnitude as i64) } else { magnitude as i64 }
}

/// The payload of a double; `None` if it is NaN, or if its magnitude is not 0, infinite, or from 2^-63 to below 2^63.
#[inline]
fn double_payload(double: f64) -> Option<i64> {
    let bits = double.abs().to_bits();
    let magnitude = match (bits >> FRACTION_BITS).wrapping_sub(EXPONENT_OFFSET) {
        1..=126 => bits - (EXPONENT_OFFSET << FRACTION_BITS),
        _ if bits == 0 => 0,
        _ if double.is_infinite() => 127 << FRACTION_BITS,
        _ => return None,
    };
    Some(signed(double.is_sign_negative(), magnitude))
}

/// The id of a double in canonical form, if its bits fit. Otherwise its text may still be inline, as digits.
#[inline]
pub(crate) fn of_double(double: f64) -> Option<Id> {
    NumberForm::Double { is_canonical: true }.id(double_payload(double)?)
}

/// The id of a float in canonical form; `None` for NaN.
#[inline]
pub(crate) fn of_float(float: f32) -> Option<Id> {
    let payload = signed(float.is_sign_negative(), float.abs().to_bits().into());
    NumberForm::Float.id(payload).filter(|_| !float.is_nan())
}

/// The id of the decimal `units / 10^scale`, written with as few places as it needs, but at least `min_scale`.
#[inline]
pub(crate) fn of_decimal(mut units: i64, mut scale: u8, min_scale: u8) -> Option<Id> {
    while scale > min_scale && units % 10 == 0 {
        (units, scale) = (units / 10, scale - 1);
    }
    while scale < min_scale {
        (units, scale) = (units.checked_mul(10)?, scale + 1);
    }
    NumberForm::Exact { datatype: Datatype::Decimal, scale }.id(units)
}

pub(super) fn parse(lexical: &[u8], datatype: Datatype) -> Option<Id> {
    if matches!(datatype, Datatype::Float | Datatype::Double) {
        return parse_floating(lexical, datatype == Datatype::Float);
    }
    let (units, scale) = parse_scaled(lexical)?;
    let is_valid = datatype.integer_range().is_none_or(|range| scale == 0 && range.contains(&units.into()));
    NumberForm::Exact { datatype, scale }.id(units).filter(|_| is_valid)
}

/// Each text has one id, so the forms are tried in a fixed order: canonical, digits, shortest.
fn parse_floating(lexical: &[u8], is_float: bool) -> Option<Id> {
    let gives_back = |form: NumberForm, id: Option<Id>| {
        let mut back = Vec::with_capacity(32);
        id.inspect(|id| form.write(id.payload(), &mut back)).filter(|_| back == lexical)
    };
    let text = str::from_utf8(lexical).ok()?;
    let mark = memchr::memchr2(b'e', b'E', lexical);
    let canonical = || match is_float {
        _ if !text.ends_with("INF") && lexical[mark?] != b'E' => None,
        true => gives_back(NumberForm::Float, of_float(text.parse().ok()?)),
        false => gives_back(NumberForm::Double { is_canonical: true }, of_double(text.parse().ok()?)),
    };
    let digits = || {
        let (units, scale) = parse_scaled(&lexical[..mark.unwrap_or(lexical.len())])?;
        let exponent = if let Some(mark) = mark { Some(parse_exponent(&lexical[mark..])?) } else { None };
        NumberForm::Digits { is_float, scale, exponent }.id(units)
    };
    let shortest = || {
        let form = NumberForm::Double { is_canonical: false };
        let double = text.parse().ok().filter(|double: &f64| !is_float && double.is_finite())?;
        gives_back(form, form.id(double_payload(double)?))
    };
    canonical().or_else(digits).or_else(shortest)
}

/// The digits of a decimal numeral, and how many follow the point. `None` unless [`write_scaled`] gives it back.
fn parse_scaled(lexical: &[u8]) -> Option<(i64, u8)> {
    let unsigned = lexical.strip_prefix(b"-").unwrap_or(lexical);
    let (whole, rest) =
        unsigned.split_at(unsigned.iter().position(|&byte| byte == b'.').unwrap_or(unsigned.len()));
    let mut units = parse_digits(whole).filter(|_| whole[0] != b'0' || whole.len() == 1)?;
    let mut scale = 0;
    if let [_, fraction @ ..] = rest {
        let places = parse_digits(fraction)?;
        scale = fraction.len() as u8;
        units = units.checked_mul(10_i64.pow(scale.into()))?.checked_add(places)?;
    }
    if unsigned.len() == lexical.len() {
        Some((units, scale))
    } else {
        (units != 0).then_some((-units, scale))
    }
}

fn write_scaled(units: i64, scale: u8, out: &mut Vec<u8>) {
    out.extend((units < 0).then_some(b'-'));
    write_digits(units.unsigned_abs(), usize::from(scale) + 1, out);
    if scale > 0 {
        out.insert(out.len() - usize::from(scale), b'.');
    }
}

/// Parses an exponent, with its letter.
fn parse_exponent(text: &[u8]) -> Option<Exponent> {
    let (sign, digits) = match &text[1..] {
        [sign @ (b'+' | b'-'), digits @ ..] => (Some(*sign), digits),
        digits => (None, digits),
    };
    let is_padded = matches!(digits, [b'0', _, ..]);
    let (magnitude, 0) = parse_scaled(&digits[usize::from(is_padded)..])? else { return None };
    let value = match sign {
        _ if magnitude < 0 => return None,
        Some(b'-') if magnitude == 0 => return None,
        Some(b'-') => -magnitude,
        _ => magnitude,
    };
    // A negative exponent hides whether a positive one would have a plus, so it is taken to go with padding, as in C.
    let has_plus = sign == Some(b'+') || value < 0 && is_padded;
    Some(Exponent { value: value.try_into().ok()?, is_upper_case: text[0] == b'E', has_plus, is_padded })
}

/// Appends the canonical form of a float or a double, as in XSD 1.0: `2.0E0`. It parses back to the same value.
pub(crate) fn write_canonical(number: impl UpperExp, out: &mut Vec<u8>) {
    let start = out.len();
    write!(out, "{number:E}").expect("a Vec takes any write");
    match memchr::memchr(b'E', &out[start..]) {
        Some(mark) if !out[start..].contains(&b'.') => _ = out.splice(start + mark..start + mark, *b".0"),
        None if out.ends_with(b"inf") => out[start..].make_ascii_uppercase(),
        _ => {}
    }
}

/// The powers of ten that a double holds exactly.
const POWERS: [f64; 23] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18,
    1e19, 1e20, 1e21, 1e22,
];

/// The double that is nearest to `units * 10^power`.
#[inline(always)]
pub(crate) fn nearest_f64(units: i128, power: i32) -> f64 {
    // If both operands are exact as doubles, the operation is the only rounding.
    match POWERS.get(power.unsigned_abs() as usize).filter(|_| units.unsigned_abs() <= 1 << 53) {
        Some(factor) if power < 0 => units as i64 as f64 / factor,
        Some(factor) => units as i64 as f64 * factor,
        None => nearest_by_text(units, power),
    }
}

/// The float that is nearest to `units * 10^power`.
#[inline(always)]
pub(crate) fn nearest_f32(units: i128, power: i32) -> f32 {
    match POWERS[..=10].get(power.unsigned_abs() as usize).filter(|_| units.unsigned_abs() <= 1 << 24) {
        Some(&factor) if power < 0 => units as i32 as f32 / factor as f32,
        Some(&factor) => units as i32 as f32 * factor as f32,
        None => nearest_by_text(units, power),
    }
}

/// Converts through text, since the standard parser rounds correctly.
#[cold]
fn nearest_by_text<F: FromStr>(units: i128, power: i32) -> F {
    let mut text = smallvec::SmallVec::<[u8; 64]>::from_slice(itoa::Buffer::new().format(units).as_bytes());
    text.push(b'e');
    text.extend_from_slice(itoa::Buffer::new().format(power).as_bytes());
    let parsed = str::from_utf8(&text).ok().and_then(|text| text.parse().ok());
    parsed.expect("digits and an exponent are a valid float")
}
