//! Arithmetic on dates, times and durations, and ADJUST, as XPath defines them. The implicit time zone is UTC.

use oxsdatatypes as xsd;

use crate::expr::value::datatype::Datatype;
use crate::expr::value::date_time::{Duration, Moment};
use crate::expr::value::decimal::Exact;
use crate::expr::value::number::Number;
use crate::expr::{Function, Value};

const ATTOS_PER_SECOND: i64 = 10_i64.pow(18);

/// `+`, `-`, `*` or `/`, of operands that are not both numbers.
pub(crate) fn apply(operator: Function, a: &Value<'_>, b: &Value<'_>) -> Option<Value<'static>> {
    use Function::{Add, Divide, Multiply, Subtract};
    match (operator, a, b) {
        (Subtract, Value::Moment(a, _), Value::Moment(b, _)) if a.is_comparable(b) && has_arithmetic(a) => {
            duration((0, a.time().checked_sub(b.time())?), Datatype::DayTimeDuration)
        }
        (Add, Value::Moment(moment, _), Value::Duration(length, _))
        | (Add, Value::Duration(length, _), Value::Moment(moment, _)) => shifted(moment, length.parts()),
        (Subtract, Value::Moment(moment, _), Value::Duration(length, _)) => shifted(moment, negated(length)?),
        (Add | Subtract, Value::Duration(left, _), Value::Duration(right, _)) => {
            let (left, right) = (left.parts(), if operator == Add { right.parts() } else { negated(right)? });
            let datatype = if datatype(a) == datatype(b) { datatype(a)? } else { Datatype::Duration };
            duration((left.0.checked_add(right.0)?, left.1.checked_add(right.1)?), datatype)
        }
        (Multiply, Value::Number(..), Value::Duration(..)) => apply(Multiply, b, a),
        (Multiply | Divide, Value::Duration(length, _), Value::Number(number, _)) => {
            let (factor, (months, attos)) = (number.to_exact()?, length.parts());
            let scaled = |part: Exact| {
                if operator == Multiply { part.multiply(&factor) } else { part.divide(&factor) }
            };
            let attos = scaled(Exact::of_attos(attos).multiply(&ATTOS_PER_SECOND.into())?)?;
            duration((rounded(scaled(months.into())?)?.try_into().ok()?, rounded(attos)?), datatype(a)?)
        }
        (Divide, Value::Duration(a, _), Value::Duration(b, _)) => {
            let ratio = match (a.parts(), b.parts()) {
                ((0, a), (0, b)) => Exact::of_attos(a).divide(&Exact::of_attos(b)),
                ((a, 0), (b, 0)) => Exact::from(a).divide(&b.into()),
                _ => None,
            };
            Some(Number::Decimal(ratio?).into())
        }
        _ => None,
    }
}

/// Unary minus, of a duration.
pub(crate) fn negate(value: &Value<'_>) -> Option<Value<'static>> {
    let Value::Duration(length, _) = value else { return None };
    duration(negated(length)?, datatype(value)?)
}

/// Moves a date or a time to `zone`, which is a duration, or an empty string for none. By default it is UTC.
pub(crate) fn adjust(value: &Value<'_>, zone: Option<&Value<'_>>) -> Option<Value<'static>> {
    let Value::Moment(moment, _) = value else { return None };
    let zone = match zone {
        None => Some(xsd::TimezoneOffset::UTC),
        Some(Value::Duration(length, _)) => Some(length.as_library().try_into().ok()?),
        Some(other) => other.simple().filter(|string| string.is_empty()).map(|_| None)?,
    };
    of_kind(moment, moment.date_time().adjust(zone)?)
}

fn has_arithmetic(moment: &Moment) -> bool {
    matches!(moment.kind, Datatype::DateTime | Datatype::Date | Datatype::Time)
}

fn datatype(value: &Value<'_>) -> Option<Datatype> {
    Datatype::of(&value.datatype()?)
}

fn negated(length: &Duration) -> Option<(i64, i128)> {
    let (months, attos) = length.parts();
    Some((months.checked_neg()?, attos.checked_neg()?))
}

/// The nearest whole number, unless that is too large for an `i128`.
fn rounded(exact: Exact) -> Option<i128> {
    let whole = Number::Decimal(exact).round()?.to_exact()?.truncate().saturate();
    (i128::MIN < whole && whole < i128::MAX).then_some(whole)
}

/// Adds the months, keeping the day within its month, and then the seconds.
fn shifted(moment: &Moment, (months, attos): (i64, i128)) -> Option<Value<'static>> {
    let mut result = moment.date_time();
    if months != 0 {
        let months = Some(xsd::YearMonthDuration::new(months)).filter(|_| moment.kind != Datatype::Time)?;
        result = result.checked_add_year_month_duration(months)?;
    }
    let seconds = xsd::DayTimeDuration::new(xsd::Decimal::from_be_bytes(attos.to_be_bytes()));
    of_kind(moment, result.checked_add_day_time_duration(seconds)?)
}

/// The part of `result` that a value of the kind of `original` holds.
fn of_kind(original: &Moment, result: xsd::DateTime) -> Option<Value<'static>> {
    let kind = Some(original.kind).filter(|_| has_arithmetic(original))?;
    Value::well_typed(Moment::of_date_time(result)?.cast(kind)?, kind)
}

fn duration((months, attos): (i64, i128), datatype: Datatype) -> Option<Value<'static>> {
    Value::well_typed(Duration::of_parts(months, attos)?.cast(datatype)?, datatype)
}
