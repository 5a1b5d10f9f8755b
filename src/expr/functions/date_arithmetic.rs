//! Arithmetic on dates, times and durations, and ADJUST, as XPath defines them. The implicit time zone is UTC.

use oxsdatatypes as xsd;

use crate::expr::value::date_time::{Duration, Temporal};
use crate::expr::value::decimal::ExactDecimal;
use crate::expr::value::number::Number;
use crate::expr::{Function, Value};
use crate::term::Datatype;

const ATTOS_PER_SECOND: i64 = 10_i64.pow(18);

/// Applies `+`, `-`, `*` or `/` to operands that are not both numbers.
pub(crate) fn apply(operator: Function, a: &Value<'_>, b: &Value<'_>) -> Option<Value<'static>> {
    use Function::{Add, Divide, Multiply, Subtract};
    match (operator, a, b) {
        (Subtract, Value::Temporal(a, _), Value::Temporal(b, _))
            if a.is_comparable(b) && has_arithmetic(a) =>
        {
            duration((0, a.time().checked_sub(b.time())?), Datatype::DayTimeDuration)
        }
        (Add, Value::Temporal(temporal, _), Value::Duration(length, _))
        | (Add, Value::Duration(length, _), Value::Temporal(temporal, _)) => {
            shifted(temporal, length.parts())
        }
        (Subtract, Value::Temporal(temporal, _), Value::Duration(length, _)) => {
            shifted(temporal, negated(length)?)
        }
        (Add | Subtract, Value::Duration(left, _), Value::Duration(right, _)) => {
            let (left, right) = (left.parts(), if operator == Add { right.parts() } else { negated(right)? });
            let datatype = if datatype(a) == datatype(b) { datatype(a)? } else { Datatype::Duration };
            duration((left.0.checked_add(right.0)?, left.1.checked_add(right.1)?), datatype)
        }
        (Multiply, Value::Number(..), Value::Duration(..)) => apply(Multiply, b, a),
        (Multiply | Divide, Value::Duration(length, _), Value::Number(number, _)) => {
            let (factor, (months, attos)) = (number.to_exact()?, length.parts());
            let scaled = |part: ExactDecimal| {
                if operator == Multiply { part.multiply(&factor) } else { part.divide(&factor) }
            };
            let attos = scaled(ExactDecimal::of_attos(attos).multiply(&ATTOS_PER_SECOND.into())?)?;
            duration((rounded(scaled(months.into())?)?.try_into().ok()?, rounded(attos)?), datatype(a)?)
        }
        (Divide, Value::Duration(a, _), Value::Duration(b, _)) => {
            let ratio = match (a.parts(), b.parts()) {
                ((0, a), (0, b)) => ExactDecimal::of_attos(a).divide(&ExactDecimal::of_attos(b)),
                ((a, 0), (b, 0)) => ExactDecimal::from(a).divide(&b.into()),
                _ => None,
            };
            Some(Number::Decimal(ratio?).into())
        }
        _ => None,
    }
}

/// Applies unary minus to a duration.
pub(crate) fn negate(value: &Value<'_>) -> Option<Value<'static>> {
    let Value::Duration(length, _) = value else { return None };
    duration(negated(length)?, datatype(value)?)
}

/// ADJUST: converts a date or a time to `zone`, which is a duration, or an empty string for no zone. The default is
/// UTC.
pub(crate) fn adjust(value: &Value<'_>, zone: Option<&Value<'_>>) -> Option<Value<'static>> {
    let Value::Temporal(temporal, _) = value else { return None };
    let zone = match zone {
        None => Some(xsd::TimezoneOffset::UTC),
        Some(Value::Duration(length, _)) => Some(length.as_library().try_into().ok()?),
        Some(other) => other.simple().filter(|string| string.is_empty()).map(|_| None)?,
    };
    of_kind(temporal, temporal.date_time().adjust(zone)?)
}

fn has_arithmetic(temporal: &Temporal) -> bool {
    matches!(temporal.kind, Datatype::DateTime | Datatype::Date | Datatype::Time)
}

fn datatype(value: &Value<'_>) -> Option<Datatype> {
    Datatype::of(&value.datatype()?)
}

fn negated(length: &Duration) -> Option<(i64, i128)> {
    let (months, attos) = length.parts();
    Some((months.checked_neg()?, attos.checked_neg()?))
}

/// Rounds to the nearest integer. `None` if that overflows an `i128`.
fn rounded(exact: ExactDecimal) -> Option<i128> {
    let whole = Number::Decimal(exact).round()?.to_exact()?.truncate().saturate();
    (i128::MIN < whole && whole < i128::MAX).then_some(whole)
}

/// Adds a duration to a date or a time: first the months, clamping the day to its month, and then the seconds.
fn shifted(temporal: &Temporal, (months, attos): (i64, i128)) -> Option<Value<'static>> {
    let mut result = temporal.date_time();
    if months != 0 {
        let months = Some(xsd::YearMonthDuration::new(months)).filter(|_| temporal.kind != Datatype::Time)?;
        result = result.checked_add_year_month_duration(months)?;
    }
    let seconds = xsd::DayTimeDuration::new(xsd::Decimal::from_be_bytes(attos.to_be_bytes()));
    of_kind(temporal, result.checked_add_day_time_duration(seconds)?)
}

/// Casts `result` back to the datatype of `original`, which must be `dateTime`, `date` or `time`.
fn of_kind(original: &Temporal, result: xsd::DateTime) -> Option<Value<'static>> {
    let kind = Some(original.kind).filter(|_| has_arithmetic(original))?;
    Value::well_typed(Temporal::of_date_time(result)?.cast(kind)?, kind)
}

fn duration((months, attos): (i64, i128), datatype: Datatype) -> Option<Value<'static>> {
    Value::well_typed(Duration::of_parts(months, attos)?.cast(datatype)?, datatype)
}
