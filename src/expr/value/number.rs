//! The four numeric types, and type promotion between them.
//!
//! Two operands are promoted to the later of their types in the order integer, decimal, float, double. The first two
//! are exact at any size. The last two follow IEEE 754, so dividing them by zero is not an error.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use super::decimal::ExactDecimal;
use crate::term::inline::number as inline_number;
use crate::term::{Datatype, Id, inline};

#[derive(Clone, Debug)]
pub(crate) enum Number {
    /// A value of `xsd:integer` or of a type derived from it. It is held as a decimal of scale zero.
    Integer(ExactDecimal),
    Decimal(ExactDecimal),
    Float(f32),
    Double(f64),
}

/// Two operands, promoted to their common type.
enum Promoted<'a> {
    Integers(&'a ExactDecimal, &'a ExactDecimal),
    Decimals(&'a ExactDecimal, &'a ExactDecimal),
    Floats(f32, f32),
    Doubles(f64, f64),
}

impl Number {
    pub(crate) fn parse(lexical: &str, datatype: Datatype) -> Option<Self> {
        match datatype {
            Datatype::Decimal => ExactDecimal::parse(lexical).map(Self::Decimal),
            Datatype::Float => parse_floating(lexical).map(Self::Float),
            Datatype::Double => parse_floating(lexical).map(Self::Double),
            _ if lexical.contains('.') => None,
            _ => Self::integer_of_type(ExactDecimal::parse(lexical)?, datatype),
        }
    }

    /// A whole number as a value of `datatype`, if it is in that type's range.
    pub(crate) fn integer_of_type(whole: ExactDecimal, datatype: Datatype) -> Option<Self> {
        datatype.integer_range()?.contains(&whole.saturate()).then_some(Self::Integer(whole))
    }

    pub(crate) fn datatype(&self) -> Datatype {
        match self {
            Self::Integer(_) => Datatype::Integer,
            Self::Decimal(_) => Datatype::Decimal,
            Self::Float(_) => Datatype::Float,
            Self::Double(_) => Datatype::Double,
        }
    }

    /// The value of an integer that fits in an `i64`; `None` for any other number.
    #[inline]
    pub(crate) fn as_i64(&self) -> Option<i64> {
        match *self {
            Self::Integer(ExactDecimal::Small { units, .. }) => Some(units),
            _ => None,
        }
    }

    /// The inline id of the number in canonical form, if it has one.
    #[inline]
    pub(super) fn to_inline(&self) -> Option<Id> {
        let by_text = || inline::parse(self.to_string().as_bytes(), self.datatype());
        match *self {
            Self::Integer(_) => Id::integer(self.as_i64()?),
            Self::Decimal(ExactDecimal::Small { units, scale }) => inline_number::of_decimal(units, scale, 1),
            Self::Decimal(ExactDecimal::Big(_)) => None,
            Self::Float(float) => inline_number::of_float(float),
            Self::Double(double) => inline_number::of_double(double).or_else(by_text),
        }
    }

    #[inline]
    pub(crate) fn to_f64(&self) -> f64 {
        match self {
            Self::Integer(exact) | Self::Decimal(exact) => exact.to_f64(),
            Self::Float(float) => (*float).into(),
            Self::Double(double) => *double,
        }
    }

    pub(crate) fn to_f32(&self) -> f32 {
        match self {
            Self::Integer(exact) | Self::Decimal(exact) => exact.to_f32(),
            Self::Float(float) => *float,
            Self::Double(double) => *double as f32,
        }
    }

    /// Converts to a decimal. A float or double gives the shortest one that round-trips, or `None` if it is not finite.
    pub(crate) fn to_exact(&self) -> Option<ExactDecimal> {
        match self {
            Self::Integer(exact) | Self::Decimal(exact) => Some(exact.clone()),
            Self::Float(float) => ExactDecimal::parse(&float.to_string()),
            Self::Double(double) => ExactDecimal::parse(&double.to_string()),
        }
    }

    /// The effective boolean value: true unless the number is zero or NaN.
    pub(crate) fn is_true(&self) -> bool {
        match self {
            Self::Integer(exact) | Self::Decimal(exact) => exact.sign().is_ne(),
            _ => self.to_f64().abs() > 0.0,
        }
    }

    #[inline]
    fn promote<'a>(&'a self, other: &'a Self) -> Promoted<'a> {
        match (self, other) {
            (Self::Integer(a), Self::Integer(b)) => Promoted::Integers(a, b),
            (Self::Integer(a) | Self::Decimal(a), Self::Integer(b) | Self::Decimal(b)) => {
                Promoted::Decimals(a, b)
            }
            (Self::Double(_), _) | (_, Self::Double(_)) => Promoted::Doubles(self.to_f64(), other.to_f64()),
            _ => Promoted::Floats(self.to_f32(), other.to_f32()),
        }
    }

    /// Orders two numbers after type promotion. `None` if either is NaN.
    #[inline]
    pub(crate) fn compare(&self, other: &Self) -> Option<Ordering> {
        match self.promote(other) {
            Promoted::Integers(a, b) | Promoted::Decimals(a, b) => Some(a.compare(b)),
            Promoted::Floats(a, b) => a.partial_cmp(&b),
            Promoted::Doubles(a, b) => a.partial_cmp(&b),
        }
    }

    #[inline]
    pub(crate) fn add(&self, other: &Self) -> Option<Self> {
        Some(match self.promote(other) {
            Promoted::Integers(a, b) => Self::Integer(a.add(b)?),
            Promoted::Decimals(a, b) => Self::Decimal(a.add(b)?),
            Promoted::Floats(a, b) => Self::Float(a + b),
            Promoted::Doubles(a, b) => Self::Double(a + b),
        })
    }

    pub(crate) fn subtract(&self, other: &Self) -> Option<Self> {
        Some(match self.promote(other) {
            Promoted::Integers(a, b) => Self::Integer(a.add(&b.negate())?),
            Promoted::Decimals(a, b) => Self::Decimal(a.add(&b.negate())?),
            Promoted::Floats(a, b) => Self::Float(a - b),
            Promoted::Doubles(a, b) => Self::Double(a - b),
        })
    }

    pub(crate) fn multiply(&self, other: &Self) -> Option<Self> {
        Some(match self.promote(other) {
            Promoted::Integers(a, b) => Self::Integer(a.multiply(b)?),
            Promoted::Decimals(a, b) => Self::Decimal(a.multiply(b)?),
            Promoted::Floats(a, b) => Self::Float(a * b),
            Promoted::Doubles(a, b) => Self::Double(a * b),
        })
    }

    pub(crate) fn divide(&self, other: &Self) -> Option<Self> {
        Some(match self.promote(other) {
            Promoted::Integers(a, b) | Promoted::Decimals(a, b) => Self::Decimal(a.divide(b)?),
            Promoted::Floats(a, b) => Self::Float(a / b),
            Promoted::Doubles(a, b) => Self::Double(a / b),
        })
    }

    /// Applies a unary function that keeps the numeric type. `floating` must map every `f32` value to an `f32` value.
    fn map(
        &self,
        exact: impl Fn(&ExactDecimal) -> Option<ExactDecimal>,
        floating: impl Fn(f64) -> f64,
    ) -> Option<Self> {
        Some(match self {
            Self::Integer(integer) => Self::Integer(exact(integer)?),
            Self::Decimal(decimal) => Self::Decimal(exact(decimal)?),
            Self::Float(float) => Self::Float(floating((*float).into()) as f32),
            Self::Double(double) => Self::Double(floating(*double)),
        })
    }

    pub(crate) fn negate(&self) -> Option<Self> {
        self.map(|exact| Some(exact.negate()), |double| -double)
    }

    pub(crate) fn abs(&self) -> Option<Self> {
        self.map(|exact| Some(if exact.sign().is_lt() { exact.negate() } else { exact.clone() }), f64::abs)
    }

    pub(crate) fn floor(&self) -> Option<Self> {
        self.map(|exact| Some(exact.floor()), f64::floor)
    }

    pub(crate) fn ceil(&self) -> Option<Self> {
        self.map(|exact| Some(exact.ceil()), f64::ceil)
    }

    /// Rounds to the nearest whole number, with halves towards positive infinity.
    pub(crate) fn round(&self) -> Option<Self> {
        self.map(|exact| Some(exact.add(&ExactDecimal::Small { units: 5, scale: 1 })?.floor()), round)
    }
}

/// XPath's `round`. Adding a half first would be wrong for the double just below one half.
pub(crate) fn round(double: f64) -> f64 {
    let floor = double.floor();
    (if double - floor >= 0.5 { floor + 1.0 } else { floor }).copysign(double)
}

/// Parses an XSD float or double. It rejects words such as `infinity`, which the standard parser accepts.
fn parse_floating<F: FromStr>(lexical: &str) -> Option<F> {
    let valid = lexical.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'+' | b'-' | b'.' | b'e' | b'E'))
        || matches!(lexical, "INF" | "+INF" | "-INF" | "NaN");
    if valid { lexical.parse().ok() } else { None }
}

/// Writes the canonical form of XSD 1.0: `2`, `2.0` or `2.0E0`. It parses back to the same value.
impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = Vec::new();
        match self {
            Self::Integer(integer) => return integer.fmt(f),
            Self::Decimal(decimal) if decimal.floor().compare(decimal).is_eq() => {
                return write!(f, "{decimal}.0");
            }
            Self::Decimal(decimal) => return decimal.fmt(f),
            Self::Float(float) => inline_number::write_canonical(float, &mut text),
            Self::Double(double) => inline_number::write_canonical(double, &mut text),
        }
        f.write_str(str::from_utf8(&text).map_err(|_| fmt::Error)?)
    }
}
