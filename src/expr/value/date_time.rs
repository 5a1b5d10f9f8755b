//! Dates, times and durations.
//!
//! `oxsdatatypes` implements the calendar. Its eight date and time types are all a point on one timeline with an
//! optional time zone, and share one binary form. A [`Temporal`] keeps that form, so that one piece of code compares
//! them all, and a value stays small.

use std::cmp::Ordering;

use oxsdatatypes as xsd;

use super::decimal::ExactDecimal;
use super::scalar::LocalInstant;
use crate::expr::{Function, Value};
use crate::term::Datatype;
use crate::term::inline::calendar::day_number;
use crate::term::inline::temporal::MICROS_PER_DAY;

/// The bound on times and durations: about three trillion years, in attoseconds. The casts of `oxsdatatypes` panic at
/// the very ends of its range.
const MAX_TIME: u128 = 10_u128.pow(38);

/// The current time, as the text of an `xsd:dateTime` literal.
pub(crate) fn now() -> String {
    format!("\"{}\"^^<{}>", xsd::DateTime::now(), Datatype::DateTime.iri())
}

/// Evaluates `$body` with `$type` as the `oxsdatatypes` type of the date or time datatype `$kind`.
macro_rules! with_type {
    ($kind:expr, $type:ident => $body:expr) => {
        with_type!($kind, $type => $body; DateTime Date Time GYear GYearMonth GMonth GMonthDay GDay)
    };
    ($kind:expr, $type:ident => $body:expr; $($name:ident)*) => {
        match $kind {
            $(Datatype::$name => {
                type $type = xsd::$name;
                $body
            })*
            _ => None,
        }
    };
}

/// A value of any of the XSD date and time types.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Temporal {
    /// The primitive XSD datatype, which is `DateTime` for a `dateTimeStamp`.
    pub(crate) kind: Datatype,
    /// The time in attoseconds as a big-endian `i128`, followed by the time zone.
    bytes: [u8; 18],
}

impl Temporal {
    pub(crate) fn parse(lexical: &str, datatype: Datatype) -> Option<Self> {
        if datatype == Datatype::DateTimeStamp {
            return Self::parse(lexical, Datatype::DateTime).filter(Self::has_zone);
        }
        let bytes = match lexical.strip_prefix("--02-29").filter(|_| datatype == Datatype::GMonthDay) {
            // The parser of `oxsdatatypes` refuses the leap day. A gMonthDay is held as that day of 1972.
            Some(zone) => format!("1972-02-29{zone}").parse().ok().map(xsd::Date::to_be_bytes)?,
            None => with_type!(datatype, T => lexical.parse().ok().map(T::to_be_bytes))?,
        };
        Self { kind: datatype, bytes }.bounded()
    }

    pub(crate) fn of_date_time(date_time: xsd::DateTime) -> Option<Self> {
        Self { kind: Datatype::DateTime, bytes: date_time.to_be_bytes() }.bounded()
    }

    #[inline]
    pub(crate) fn of_instant(instant: LocalInstant) -> Self {
        let micros = instant.utc_micros() - day_number([1, 1, 1]) * MICROS_PER_DAY;
        let mut bytes = [0; 18];
        bytes[..16].copy_from_slice(&(i128::from(micros) * 1_000_000_000_000).to_be_bytes());
        // `oxsdatatypes` writes a missing time zone as all ones.
        bytes[16..].copy_from_slice(&instant.offset_minutes.unwrap_or(-1).to_be_bytes());
        Self { kind: instant.kind, bytes }
    }

    fn bounded(self) -> Option<Self> {
        (self.time().unsigned_abs() < MAX_TIME).then_some(self)
    }

    /// Whether the datatypes of two date or time values can be compared. A date compares with a `dateTime` as its first
    /// instant.
    pub(crate) fn is_comparable(&self, other: &Self) -> bool {
        let is_day_or_instant = |kind| matches!(kind, Datatype::Date | Datatype::DateTime);
        self.kind == other.kind || is_day_or_instant(self.kind) && is_day_or_instant(other.kind)
    }

    pub(crate) fn canonical(&self) -> Option<String> {
        with_type!(self.kind, T => Some(T::from_be_bytes(self.bytes).to_string()))
    }

    /// Casts to another date or time datatype, and returns the canonical form. `None` if XPath has no such cast.
    pub(crate) fn cast(&self, to: Datatype) -> Option<String> {
        match (self.kind, to) {
            _ if self.kind == to => self.canonical(),
            (Datatype::Date, Datatype::Time) => None,
            (_, Datatype::DateTimeStamp) => self.cast(Datatype::DateTime),
            (Datatype::DateTime | Datatype::Date, Datatype::DateTime) => Some(self.date_time().to_string()),
            (Datatype::DateTime, Datatype::Time) => Some(xsd::Time::from(self.date_time()).to_string()),
            (Datatype::DateTime | Datatype::Date, _) => {
                let date = xsd::Date::try_from(self.date_time()).ok()?;
                Some(match to {
                    Datatype::Date => date.to_string(),
                    Datatype::GYear => xsd::GYear::try_from(date).ok()?.to_string(),
                    Datatype::GYearMonth => xsd::GYearMonth::from(date).to_string(),
                    Datatype::GMonth => xsd::GMonth::from(date).to_string(),
                    Datatype::GMonthDay => xsd::GMonthDay::from(date).to_string(),
                    Datatype::GDay => xsd::GDay::from(date).to_string(),
                    _ => return None,
                })
            }
            _ => None,
        }
    }

    pub(crate) fn date_time(&self) -> xsd::DateTime {
        xsd::DateTime::from_be_bytes(self.bytes)
    }

    pub(crate) fn has_zone(&self) -> bool {
        self.date_time().timezone_offset().is_some()
    }

    /// The position on the timeline in attoseconds. A value without a time zone is taken as UTC.
    pub(crate) fn time(&self) -> i128 {
        let [time @ .., _, _] = self.bytes;
        i128::from_be_bytes(time)
    }

    /// Orders two date or time values. `None` if only one has a time zone, and the other's could decide the order.
    /// Between a date and a `dateTime`, that is wherever the instant could lie within the day, as the W3C tests
    /// `date-3` and `open-cmp-01` require.
    pub(crate) fn compare(&self, other: &Self) -> Option<Ordering> {
        let order = self.date_time().partial_cmp(&other.date_time())?;
        if self.kind == other.kind || self.has_zone() == other.has_zone() {
            return Some(order);
        }
        let end = |temporal: &Self| {
            let day =
                xsd::DayTimeDuration::new(if temporal.kind == Datatype::Date { 24 * 60 * 60 } else { 0 });
            temporal.date_time().checked_add_day_time_duration(day)
        };
        end(self)?.partial_cmp(&end(other)?).filter(|&at_end| at_end == order)
    }

    /// Extracts the component for an accessor such as YEAR or TZ. `None` if the datatype lacks that component.
    pub(crate) fn part(&self, function: Function) -> Option<Value<'static>> {
        use Datatype::{Date, DateTime, GDay, GMonth, GMonthDay, GYear, GYearMonth, Time};
        let temporal = self.date_time();
        Some(match (function, self.kind) {
            (Function::Year, DateTime | Date | GYearMonth | GYear) => Value::integer(temporal.year()),
            (Function::Month, DateTime | Date | GYearMonth | GMonthDay | GMonth) => {
                Value::integer(temporal.month().into())
            }
            (Function::Day, DateTime | Date | GMonthDay | GDay) => Value::integer(temporal.day().into()),
            (Function::Hours, DateTime | Time) => Value::integer(temporal.hour().into()),
            (Function::Minutes, DateTime | Time) => Value::integer(temporal.minute().into()),
            (Function::Seconds, DateTime | Time) => Value::short_decimal(ExactDecimal::of_attos(
                i128::from_be_bytes(temporal.second().to_be_bytes()),
            )),
            (Function::Timezone, _) => {
                Value::typed(temporal.timezone()?.to_string().into(), Datatype::DayTimeDuration.iri().into())
            }
            (Function::Tz, _) => {
                Value::of_string(temporal.timezone_offset().map_or_else(String::new, |zone| zone.to_string()))
            }
            _ => return None,
        })
    }
}

/// A value of any of the three duration types, in the binary form of `oxsdatatypes`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Duration([u8; 24]);

impl Duration {
    pub(crate) fn parse(lexical: &str, datatype: Datatype) -> Option<Self> {
        let duration: xsd::Duration = match datatype {
            Datatype::YearMonthDuration => lexical.parse::<xsd::YearMonthDuration>().ok()?.into(),
            Datatype::DayTimeDuration => lexical.parse::<xsd::DayTimeDuration>().ok()?.into(),
            _ => lexical.parse().ok()?,
        };
        Some(Self(duration.to_be_bytes()))
    }

    /// Makes a duration of months and attoseconds. `None` if their signs differ, or if either is out of range.
    pub(crate) fn of_parts(months: i64, attos: i128) -> Option<Self> {
        let seconds = xsd::Decimal::from_be_bytes(attos.to_be_bytes());
        let is_bounded = months != i64::MIN && attos.unsigned_abs() < MAX_TIME;
        Some(Self(xsd::Duration::new(months, seconds).ok().filter(|_| is_bounded)?.to_be_bytes()))
    }

    pub(crate) fn as_library(&self) -> xsd::Duration {
        xsd::Duration::from_be_bytes(self.0)
    }

    /// Casts to a duration datatype, dropping the components that it lacks, and returns the canonical form.
    pub(crate) fn cast(&self, to: Datatype) -> Option<String> {
        let duration = self.as_library();
        let (months, seconds) = self.parts();
        match to {
            Datatype::Duration => Some(duration.to_string()),
            Datatype::YearMonthDuration => Some(xsd::YearMonthDuration::new(months).to_string()),
            Datatype::DayTimeDuration => Some(
                xsd::DayTimeDuration::new(xsd::Decimal::from_be_bytes(seconds.to_be_bytes())).to_string(),
            ),
            _ => None,
        }
    }

    /// The duration's months, and its day-time component in attoseconds.
    pub(crate) fn parts(&self) -> (i64, i128) {
        let months = std::array::from_fn(|at| self.0[at]);
        let seconds = std::array::from_fn(|at| self.0[8 + at]);
        (i64::from_be_bytes(months), i128::from_be_bytes(seconds))
    }

    /// Orders two durations. `None` if one has more months and the other more seconds, as a month has no fixed length.
    pub(crate) fn compare(&self, other: &Self) -> Option<Ordering> {
        let (a, b) = (self.parts(), other.parts());
        let (months, seconds) = (a.0.cmp(&b.0), a.1.cmp(&b.1));
        (months.is_eq() || months != seconds.reverse()).then(|| months.then(seconds))
    }
}
