//! Inline dates, times and years.
//!
//! The form has the time zone and the number of digits after the seconds' point. The payload counts the datatype's
//! smallest unit in local time: years, months, days, or seconds with that many digits.

use super::calendar::{date, day_number, days_in_month};
use super::{parse_digits, write_digits};
use crate::term::id::inline_kind::{DATE_TIME, TEMPORAL};
use crate::term::{Datatype, Id};

pub(crate) const MICROS_PER_SECOND: i64 = 1_000_000;
pub(crate) const MICROS_PER_DAY: i64 = 86_400 * MICROS_PER_SECOND;
/// The most digits after the seconds' point.
const MAX_SCALE: u8 = 6;
/// The largest offset of a time zone, in quarters of an hour.
const MAX_QUARTERS: i16 = 56;
/// The datatypes that share the kind `TEMPORAL`, by their tags.
const TAGS: [Datatype; 5] =
    [Datatype::Date, Datatype::Time, Datatype::GYear, Datatype::GYearMonth, Datatype::DateTimeStamp];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct TemporalForm {
    pub(crate) datatype: Datatype,
    /// 0 for no time zone, 1 for `Z`, and from 2 on the offsets in steps of a quarter of an hour.
    zone: u8,
    /// The number of digits after the seconds' point.
    scale: u8,
}

impl TemporalForm {
    /// The canonical form with whole seconds, for a time zone whose offset is whole quarters of an hour.
    pub(crate) fn canonical(datatype: Datatype, offset_minutes: Option<i16>) -> Self {
        let zone = offset_minutes
            .map_or(0, |minutes| if minutes == 0 { 1 } else { minutes / 15 + MAX_QUARTERS + 2 });
        Self { datatype, zone: zone as u8, scale: 0 }
    }

    #[inline]
    pub(super) fn unpack(kind: u64, form: u64) -> Self {
        let datatype = if kind == DATE_TIME { Datatype::DateTime } else { TAGS[form as usize >> 10] };
        Self { datatype, zone: (form >> 3) as u8 & 127, scale: form as u8 & 7 }
    }

    /// The id of this form and `payload`; `None` if they do not fit.
    pub(crate) fn id(self, payload: i64) -> Option<Id> {
        let form = u64::from(self.zone) << 3 | u64::from(self.scale);
        match TAGS.iter().position(|&tag| tag == self.datatype) {
            Some(tag) => Id::of_parts(TEMPORAL, (tag as u64) << 10 | form, payload),
            None => Id::of_parts(DATE_TIME, form, payload),
        }
    }

    #[inline]
    pub(crate) fn offset_minutes(self) -> Option<i16> {
        match self.zone {
            0 => None,
            1 => Some(0),
            zone => Some((i16::from(zone) - 2 - MAX_QUARTERS) * 15),
        }
    }

    /// The local time in microseconds from day 0. Missing fields are those of XSD's time line: a time is on
    /// 1972-12-31, and a year or a month is its last day.
    #[inline(always)]
    pub(crate) fn local_micros(self, payload: i64) -> i64 {
        let tick = [1_000_000, 100_000, 10_000, 1000, 100, 10, 1, 1][usize::from(self.scale & 7)];
        match self.datatype {
            Datatype::Date => payload * MICROS_PER_DAY,
            Datatype::GYear => day_number([payload, 12, 31]) * MICROS_PER_DAY,
            Datatype::GYearMonth => {
                let (year, month) = (payload.div_euclid(12), payload.rem_euclid(12) + 1);
                day_number([year, month, days_in_month(year, month)]) * MICROS_PER_DAY
            }
            Datatype::Time => day_number([1972, 12, 31]) * MICROS_PER_DAY + payload * tick,
            _ => payload * tick,
        }
    }

    pub(super) fn write(self, payload: i64, out: &mut Vec<u8>) {
        let local = self.local_micros(payload);
        let ([year, month, day], micros) =
            (date(local.div_euclid(MICROS_PER_DAY)), local.rem_euclid(MICROS_PER_DAY));
        let field = |mark: &[u8], value: i64, out: &mut Vec<u8>| {
            out.extend_from_slice(mark);
            out.extend_from_slice(&[b'0' + (value / 10) as u8, b'0' + (value % 10) as u8]);
        };
        let (date_fields, has_time) = fields(self.datatype).expect("only such a datatype is inline");
        if date_fields > 0 {
            out.extend((year < 0).then_some(b'-'));
            write_digits(year.unsigned_abs(), 4, out);
            [month, day][..date_fields - 1].iter().for_each(|&value| field(b"-", value, out));
        }
        if has_time {
            let seconds = micros / MICROS_PER_SECOND;
            field(if date_fields > 0 { b"T" } else { b"" }, seconds / 3600, out);
            field(b":", seconds / 60 % 60, out);
            field(b":", seconds % 60, out);
            if self.scale > 0 {
                out.push(b'.');
                write_digits(
                    payload.rem_euclid(10_i64.pow(self.scale.into())) as u64,
                    self.scale.into(),
                    out,
                );
            }
        }
        match self.offset_minutes().map(i64::from) {
            None => {}
            Some(_) if self.zone == 1 => out.push(b'Z'),
            Some(minutes) => {
                field(if minutes < 0 { b"-" } else { b"+" }, minutes.abs() / 60, out);
                field(b":", minutes.abs() % 60, out);
            }
        }
    }
}

/// How many of a year, a month and a day the datatype has, and whether it has a time. `None` if it is never inline.
fn fields(datatype: Datatype) -> Option<(usize, bool)> {
    Some(match datatype {
        Datatype::DateTime | Datatype::DateTimeStamp => (3, true),
        Datatype::Date => (3, false),
        Datatype::GYearMonth => (2, false),
        Datatype::GYear => (1, false),
        Datatype::Time => (0, true),
        _ => return None,
    })
}

/// The unread rest of a lexical form.
struct LexicalCursor<'a>(&'a [u8]);

impl<'a> LexicalCursor<'a> {
    fn skip(&mut self, mark: &[u8]) -> bool {
        self.0.strip_prefix(mark).map(|rest| self.0 = rest).is_some()
    }

    fn digits(&mut self) -> &'a [u8] {
        let digits;
        (digits, self.0) = self.0.split_at(self.0.iter().take_while(|byte| byte.is_ascii_digit()).count());
        digits
    }

    /// Reads `mark` and two digits, which must be in `range`.
    fn field(&mut self, mark: &[u8], range: std::ops::RangeInclusive<i64>) -> Option<i64> {
        let (digits, rest) = self.0.strip_prefix(mark)?.split_at_checked(2)?;
        self.0 = rest;
        parse_digits(digits).filter(|value| range.contains(value))
    }

    fn year(&mut self) -> Option<i64> {
        let (is_negative, digits) = (self.skip(b"-"), self.digits());
        let year =
            parse_digits(digits).filter(|&year| digits.len() == 4 || digits.len() == 5 && year > 9999)?;
        if is_negative { (year > 0).then_some(-year) } else { Some(year) }
    }

    fn zone(&mut self) -> Option<u8> {
        let (mark, sign): (&[u8], _) = match self.0 {
            [] => return Some(0),
            b"Z" => return Some(1),
            [b'-', ..] => (b"-", -1),
            _ => (b"+", 1),
        };
        let minutes = (self.field(mark, 0..=14)? * 60 + self.field(b":", 0..=59)?) as i16;
        let is_inline = minutes % 15 == 0 && minutes / 15 <= MAX_QUARTERS && (minutes > 0 || sign > 0);
        (is_inline && self.0.is_empty()).then_some((sign * minutes / 15 + MAX_QUARTERS + 2) as u8)
    }
}

pub(super) fn parse(lexical: &[u8], datatype: Datatype) -> Option<Id> {
    let ((date_fields, has_time), mut text) = (fields(datatype)?, LexicalCursor(lexical));
    let (mut payload, mut scale) = (0, 0);
    if date_fields > 0 {
        let year = text.year()?;
        let month = if date_fields > 1 { text.field(b"-", 1..=12)? } else { 1 };
        payload = match date_fields {
            1 => year,
            2 => year * 12 + month - 1,
            _ => day_number([year, month, text.field(b"-", 1..=days_in_month(year, month))?]),
        };
    }
    if has_time {
        payload = payload * 24 + text.field(if date_fields > 0 { b"T" } else { b"" }, 0..=23)?;
        payload = payload * 60 + text.field(b":", 0..=59)?;
        payload = payload * 60 + text.field(b":", 0..=59)?;
        if text.skip(b".") {
            let digits = Some(text.digits()).filter(|digits| digits.len() <= MAX_SCALE.into())?;
            scale = digits.len() as u8;
            payload = payload * 10_i64.pow(scale.into()) + parse_digits(digits)?;
        }
    }
    let zone = text.zone().filter(|&zone| zone > 0 || datatype != Datatype::DateTimeStamp)?;
    TemporalForm { datatype, zone, scale }.id(payload)
}
