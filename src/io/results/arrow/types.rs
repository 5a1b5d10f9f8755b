//! The Arrow type and value of a term, and the type of a column that holds several.

use crate::expr::Value;
use crate::term::inline::calendar::day_number;
use crate::term::inline::number::NumberForm;
use crate::term::inline::temporal::{MICROS_PER_DAY, MICROS_PER_SECOND};
use crate::term::inline::{self, InlineForm};
use crate::term::{Datatype, Id};

const ATTOS_PER_MICRO: i128 = 1_000_000_000_000;

/// Each type is one bit, so that a set of them is a byte. An unbound cell has none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum ArrowType {
    Int64 = 1,
    Float64 = 2,
    Boolean = 4,
    /// Days since 1970.
    Date32 = 8,
    /// Microseconds since 1970, with no time zone.
    LocalTimestamp = 16,
    UtcTimestamp = 32,
    /// Microseconds since midnight.
    Time64 = 64,
    /// Dictionary-encoded UTF-8.
    Text = 128,
}

/// The types of the values in a column.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct TypeSet {
    bits: u8,
    /// How many cells are bound, and not text.
    pub(super) typed_cells: usize,
}

impl TypeSet {
    pub(super) fn only(member: ArrowType) -> Self {
        Self { bits: member as u8, typed_cells: 0 }
    }

    /// Adds the types of some cells, each as its bit.
    pub(super) fn extend(&mut self, cells: &[u8]) {
        self.bits = cells.iter().fold(self.bits, |all, cell| all | cell);
        self.typed_cells += cells.iter().filter(|&&cell| cell & !(ArrowType::Text as u8) != 0).count();
    }

    /// The narrowest type that holds all of the set.
    pub(super) fn common_type(self) -> ArrowType {
        use ArrowType::*;
        let unions: [(ArrowType, &[ArrowType]); 7] = [
            (Int64, &[Int64]),
            (Float64, &[Int64, Float64]),
            (Boolean, &[Boolean]),
            (Date32, &[Date32]),
            (LocalTimestamp, &[LocalTimestamp]),
            (UtcTimestamp, &[LocalTimestamp, UtcTimestamp]),
            (Time64, &[Time64]),
        ];
        let holds_all = |members: &[ArrowType]| {
            self.bits != 0 && members.iter().fold(self.bits, |rest, &member| rest & !(member as u8)) == 0
        };
        unions.into_iter().find(|(_, members)| holds_all(members)).map_or(Text, |(common, _)| common)
    }
}

/// A term's value, as the bits of its type. Text has no bits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct ArrowValue(pub(super) ArrowType, pub(super) i64);

impl ArrowValue {
    pub(super) const TEXT: Self = Self(ArrowType::Text, 0);

    /// The value of an inline id; `None` for any other.
    #[inline]
    pub(super) fn of_id(id: Id) -> Option<Self> {
        let payload = id.payload();
        Some(match InlineForm::of(id)? {
            InlineForm::Boolean => Self(ArrowType::Boolean, payload),
            InlineForm::Number(NumberForm::Exact { datatype, .. }) if datatype != Datatype::Decimal => {
                Self(ArrowType::Int64, payload)
            }
            InlineForm::Number(form) => Self::of_double(form.to_f64(payload)),
            InlineForm::Temporal(form) if form.datatype == Datatype::GYear => Self(ArrowType::Int64, payload),
            InlineForm::Temporal(form) => {
                let local = form.local_micros(payload) - day_number([1970, 1, 1]) * MICROS_PER_DAY;
                Self::of_instant(form.datatype, local.into(), form.offset_minutes()).unwrap_or(Self::TEXT)
            }
        })
    }

    /// The value of a bound term's canonical text.
    pub(super) fn of_text(text: &str) -> Self {
        if !(text.starts_with('"') && text.ends_with('>')) {
            return Self::TEXT;
        }
        inline::id_of(text.as_bytes())
            .and_then(Self::of_id)
            .or_else(|| Self::parse(text))
            .unwrap_or(Self::TEXT)
    }

    /// The value of a literal, however it is spelt; `None` if no type but text holds it.
    fn parse(text: &str) -> Option<Self> {
        match Value::parse(text) {
            Value::Boolean(boolean, _) => Some(Self(ArrowType::Boolean, boolean.into())),
            Value::Number(number, _) if number.datatype() == Datatype::Integer => {
                Some(Self(ArrowType::Int64, number.to_string().parse().ok()?))
            }
            Value::Number(number, _) => Some(Self::of_double(number.to_f64())),
            Value::Temporal(year, _) if year.kind == Datatype::GYear => {
                Some(Self(ArrowType::Int64, year.date_time().year()))
            }
            Value::Temporal(temporal, _) => {
                let zone = temporal.date_time().timezone_offset();
                let offset = zone.map(|zone| i16::from_be_bytes(zone.to_be_bytes()));
                let epoch = (day_number([1970, 1, 1]) - day_number([1, 1, 1])) * MICROS_PER_DAY;
                let local =
                    temporal.time().div_euclid(ATTOS_PER_MICRO) + offset_micros(offset) - i128::from(epoch);
                Self::of_instant(temporal.kind, local, offset)
            }
            _ => None,
        }
    }

    fn of_double(double: f64) -> Self {
        Self(ArrowType::Float64, double.to_bits().cast_signed())
    }

    /// The value of a date or a time, given its local time in microseconds since 1970.
    #[inline(always)]
    fn of_instant(datatype: Datatype, local: i128, offset_minutes: Option<i16>) -> Option<Self> {
        let micros = i64::try_from(local).ok()?;
        Some(match (datatype, offset_minutes) {
            (Datatype::Date, _) => Self(ArrowType::Date32, micros.div_euclid(MICROS_PER_DAY)),
            (Datatype::Time, None) => Self(ArrowType::Time64, micros.rem_euclid(MICROS_PER_DAY)),
            (Datatype::DateTime, None) => Self(ArrowType::LocalTimestamp, micros),
            (Datatype::DateTime | Datatype::DateTimeStamp, Some(_)) => {
                Self(ArrowType::UtcTimestamp, (local - offset_micros(offset_minutes)).try_into().ok()?)
            }
            _ => return None,
        })
    }
}

fn offset_micros(minutes: Option<i16>) -> i128 {
    i128::from(minutes.unwrap_or(0)) * i128::from(60 * MICROS_PER_SECOND)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_inline_literal_has_the_value_that_parsing_gives() {
        for (lexical, datatype) in [
            ("-42", "integer"),
            ("7", "unsignedByte"),
            ("12.50", "decimal"),
            ("0.1", "float"),
            ("-1.5E-7", "double"),
            ("true", "boolean"),
            ("-0044", "gYear"),
            ("2020-02", "gYearMonth"),
            ("1969-12-31-05:00", "date"),
            ("-0044-03-15", "date"),
            ("23:59:59.5", "time"),
            ("01:00:00Z", "time"),
            ("1969-12-31T23:59:59", "dateTime"),
            ("2024-02-29T01:02:03.456+05:30", "dateTime"),
            ("2024-02-29T01:02:03Z", "dateTimeStamp"),
        ] {
            let text = format!("\"{lexical}\"^^<http://www.w3.org/2001/XMLSchema#{datatype}>");
            let id = inline::id_of(text.as_bytes()).expect(&text);
            assert_eq!(ArrowValue::of_id(id), ArrowValue::parse(&text).or(Some(ArrowValue::TEXT)), "{text}");
        }
    }
}
