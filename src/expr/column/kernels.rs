//! The column forms of the operators and functions. Each must give what the general evaluator gives, or leave the row
//! undecided.

use std::cmp::Ordering;

use super::typed::{Column, ExactColumn, ExactType, InstantColumn, RowMarks};
use crate::expr::Function;
use crate::expr::value::decimal::{PLACES, quotient_in_attos};
use crate::expr::value::number::round;
use crate::expr::value::scalar::{MAX_SCALE, POWERS};
use crate::term::inline::InlineForm;
use crate::term::inline::calendar::date;
use crate::term::inline::number::{nearest_f32, nearest_f64};
use crate::term::inline::temporal::{MICROS_PER_DAY, MICROS_PER_SECOND, TemporalForm};
use crate::term::{Datatype, Id, Kind};

const MICROS_PER_MINUTE: i64 = 60 * MICROS_PER_SECOND;
const MICROS_PER_HOUR: i64 = 60 * MICROS_PER_MINUTE;
/// Times this close may not compare if only one has a time zone: 14 hours, and a day for a date against a `dateTime`.
const ZONE_MARGIN: i64 = 38 * MICROS_PER_HOUR;

pub(super) fn has_column_form(function: Function, arguments: usize) -> bool {
    use Function::*;
    match function {
        And | Or | Coalesce => true,
        If => arguments == 3,
        Equal | SameTerm | Less | LessOrEqual | Greater | GreaterOrEqual => arguments == 2,
        Add | Subtract | Multiply | Divide => arguments == 2,
        Not | Plus | Minus | Abs | Round | Ceil | Floor => arguments == 1,
        Year | Month | Day | Hours | Minutes | Seconds => arguments == 1,
        Cast(to) => {
            use crate::term::Datatype::{
                Boolean, Date, DateTime, Decimal, Double, Float, GYear, GYearMonth, Integer,
            };
            arguments == 1
                && matches!(
                    to,
                    Boolean | Integer | Decimal | Float | Double | DateTime | Date | GYear | GYearMonth
                )
        }
        _ => arguments == 1 && tests_kind(function),
    }
}

/// Whether `function` takes any term, and tells what kind it is.
pub(super) fn tests_kind(function: Function) -> bool {
    matches!(
        function,
        Function::IsIri | Function::IsBlank | Function::IsLiteral | Function::IsTriple | Function::IsNumeric
    )
}

pub(super) fn test_kind(marks: &mut RowMarks, function: Function, ids: &[Id]) -> Column<'static> {
    Column::Booleans(marks.map(ids, |id| match function {
        Function::IsIri => Some(id.kind() == Kind::Iri),
        Function::IsBlank => Some(id.kind() == Kind::Blank),
        Function::IsLiteral => Some(id.is_literal() && id.kind() != Kind::Triple),
        Function::IsTriple => Some(id.kind() == Kind::Triple),
        _ => (id.kind() != Kind::Literal).then(|| matches!(InlineForm::of(id), Some(InlineForm::Number(_)))),
    }))
}

/// The effective boolean values.
pub(super) fn truths(column: Column<'_>) -> Option<Vec<bool>> {
    Some(match column {
        Column::Booleans(truths) => truths,
        Column::Exact(exact) => exact.units.into_iter().map(|units| units != 0).collect(),
        Column::Floating { values, .. } => values.into_iter().map(|value| value.abs() > 0.0).collect(),
        Column::Terms(_) | Column::Instants(_) => return None,
    })
}

fn integers(units: Vec<i128>) -> Column<'static> {
    Column::Exact(ExactColumn { units, scale: 0, of: ExactType::Integer })
}

/// Promotes numbers to floats or to doubles.
fn floating(column: Column<'_>, to_float: bool) -> Option<Vec<f64>> {
    Some(match column {
        Column::Exact(ExactColumn { units, scale, .. }) => {
            let (units, power) = (units.iter().copied(), -i32::from(scale));
            match to_float {
                true => units.map(|units| nearest_f32(units, power).into()).collect(),
                false => units.map(|units| nearest_f64(units, power)).collect(),
            }
        }
        Column::Floating { values, is_float } => {
            if to_float && !is_float {
                narrowed(values)
            } else {
                values
            }
        }
        _ => return None,
    })
}

/// Rounds doubles to floats. A double has over twice a float's digits, so one operation on floats may be done on
/// doubles and then rounded.
fn narrowed(values: Vec<f64>) -> Vec<f64> {
    values.into_iter().map(|value| f64::from(value as f32)).collect()
}

pub(super) fn unary<'a>(marks: &mut RowMarks, function: Function, column: Column<'a>) -> Option<Column<'a>> {
    use Function::{Abs, Cast, Ceil, Floor, Minus, Plus, Round};
    Some(match (function, column) {
        (_, Column::Instants(instants)) => return of_instants(marks, function, instants),
        (Cast(Datatype::Boolean), column) => Column::Booleans(truths(column)?),
        (Cast(_), Column::Booleans(truths)) => {
            return unary(marks, function, integers(truths.into_iter().map(i128::from).collect()));
        }
        (Cast(to @ (Datatype::Float | Datatype::Double)), column) => Column::Floating {
            values: floating(column, to == Datatype::Float)?,
            is_float: to == Datatype::Float,
        },
        (Cast(Datatype::Integer), Column::Floating { values, .. }) => {
            integers(marks.map(&values, |value| (value.abs() < 1e18).then_some((value as i64).into())))
        }
        (_, Column::Floating { values, is_float }) => {
            let apply: fn(f64) -> f64 = match function {
                Plus => |value| value,
                Minus => |value| -value,
                Abs => f64::abs,
                Floor => f64::floor,
                Ceil => f64::ceil,
                Round => round,
                _ => return None,
            };
            Column::Floating { values: values.into_iter().map(apply).collect(), is_float }
        }
        (_, Column::Exact(ExactColumn { units, scale, of })) => {
            let (one, is_integer) = (POWERS[usize::from(scale)], of == ExactType::Integer);
            let [same, whole] = if is_integer {
                [ExactType::Integer; 2]
            } else {
                [ExactType::Decimal, ExactType::ShortDecimal]
            };
            let mut floor_after =
                |add: i128| marks.map(&units, |units| Some(units.checked_add(add)?.div_euclid(one)));
            let (units, scale, of) = match function {
                Floor | Ceil | Round if scale == 0 => (units, 0, whole),
                Floor => (floor_after(0), 0, whole),
                Ceil => (floor_after(one - 1), 0, whole),
                Round => (floor_after(one / 2), 0, whole),
                Plus => (units, scale, same),
                Minus => (marks.map(&units, i128::checked_neg), scale, same),
                Abs => (marks.map(&units, i128::checked_abs), scale, same),
                Cast(Datatype::Decimal) => (units, scale, ExactType::Decimal),
                Cast(Datatype::Integer) => {
                    (units.into_iter().map(|units| units / one).collect(), 0, ExactType::Integer)
                }
                _ => return None,
            };
            Column::Exact(ExactColumn { units, scale, of })
        }
        _ => return None,
    })
}

/// The parts of dates and times, and the casts between them.
fn of_instants(marks: &mut RowMarks, function: Function, instants: InstantColumn) -> Option<Column<'static>> {
    use Datatype::{Date, DateTime, GYear, GYearMonth, Time};
    let InstantColumn { kind, has_zone, micros, offset_minutes } = instants;
    let of_date = |part: usize| {
        integers(micros.iter().map(|micros| date(micros.div_euclid(MICROS_PER_DAY))[part].into()).collect())
    };
    let of_time = |period: i64, unit: i64| {
        micros.iter().map(move |micros| i128::from(micros.rem_euclid(period) / unit))
    };
    Some(match (function, kind) {
        (Function::Year, DateTime | Date | GYearMonth | GYear) => of_date(0),
        (Function::Month, DateTime | Date | GYearMonth) => of_date(1),
        (Function::Day, DateTime | Date) => of_date(2),
        (Function::Hours, DateTime | Time) => integers(of_time(MICROS_PER_DAY, MICROS_PER_HOUR).collect()),
        (Function::Minutes, DateTime | Time) => {
            integers(of_time(MICROS_PER_HOUR, MICROS_PER_MINUTE).collect())
        }
        (Function::Seconds, DateTime | Time) => {
            let units = of_time(MICROS_PER_MINUTE, 1).collect();
            Column::Exact(ExactColumn { units, scale: 6, of: ExactType::ShortDecimal })
        }
        (Function::Cast(to @ (DateTime | Date | GYearMonth | GYear)), DateTime | Date) => {
            let cast = |micros: i64, offset: i16| {
                let day = micros.div_euclid(MICROS_PER_DAY);
                let payload = match (to, date(day)) {
                    (GYear, [year, ..]) => year,
                    (GYearMonth, [year, month, _]) => year * 12 + month - 1,
                    (Date, _) => day,
                    _ => (micros % MICROS_PER_SECOND == 0).then_some(micros / MICROS_PER_SECOND)?,
                };
                TemporalForm::canonical(to, has_zone.then_some(offset)).id(payload)
            };
            Column::Terms(marks.zip(&micros, &offset_minutes, cast).into())
        }
        _ => return None,
    })
}

pub(super) fn binary(
    marks: &mut RowMarks,
    function: Function,
    a: Column<'_>,
    b: Column<'_>,
) -> Option<Column<'static>> {
    use Function::{Add, Divide, Multiply, Subtract};
    match (a, b) {
        (Column::Booleans(a), Column::Booleans(b)) => compare(marks, function, &a, &b),
        (Column::Instants(a), Column::Instants(b)) => compare_instants(marks, function, &a, &b),
        (Column::Exact(a), Column::Exact(b)) => exact(marks, function, a, b),
        (a, b) => {
            let is_double = |column: &Column<'_>| matches!(column, Column::Floating { is_float: false, .. });
            let is_float = !is_double(&a) && !is_double(&b);
            let (a, b) = (floating(a, is_float)?, floating(b, is_float)?);
            let values = match function {
                Add => marks.zip(&a, &b, |a, b| Some(a + b)),
                Subtract => marks.zip(&a, &b, |a, b| Some(a - b)),
                Multiply => marks.zip(&a, &b, |a, b| Some(a * b)),
                Divide => marks.zip(&a, &b, |a, b| Some(a / b)),
                _ => return compare(marks, function, &a, &b),
            };
            Some(Column::Floating { values: if is_float { narrowed(values) } else { values }, is_float })
        }
    }
}

fn exact(
    marks: &mut RowMarks,
    function: Function,
    a: ExactColumn,
    b: ExactColumn,
) -> Option<Column<'static>> {
    let are_integers = a.of == ExactType::Integer && b.of == ExactType::Integer;
    let of =
        if are_integers && function != Function::Divide { ExactType::Integer } else { ExactType::Decimal };
    if function == Function::Multiply {
        let scale = Some(a.scale + b.scale).filter(|&scale| scale <= MAX_SCALE)?;
        return Some(Column::Exact(ExactColumn {
            units: marks.zip(&a.units, &b.units, multiply),
            scale,
            of,
        }));
    }
    let scale = a.scale.max(b.scale);
    let [a, b] = [a, b].map(|column| match POWERS[usize::from(scale - column.scale)] {
        1 => column.units,
        factor => marks.map(&column.units, |units| multiply(units, factor)),
    });
    let (units, scale) = match function {
        Function::Add => (marks.zip(&a, &b, i128::checked_add), scale),
        Function::Subtract => (marks.zip(&a, &b, i128::checked_sub), scale),
        Function::Divide if scale <= PLACES => (marks.zip(&a, &b, quotient_in_attos), PLACES),
        _ => return compare(marks, function, &a, &b),
    };
    Some(Column::Exact(ExactColumn { units, scale, of }))
}

/// A checked product that takes one instruction if both factors fit 64 bits.
#[inline(always)]
fn multiply(a: i128, b: i128) -> Option<i128> {
    match (i64::try_from(a), i64::try_from(b)) {
        (Ok(a), Ok(b)) => Some(i128::from(a) * i128::from(b)),
        _ => a.checked_mul(b),
    }
}

/// Applies a comparison; `None` for any other function. NaN makes each false.
fn compare<T: Copy + PartialOrd>(
    marks: &mut RowMarks,
    function: Function,
    a: &[T],
    b: &[T],
) -> Option<Column<'static>> {
    Some(Column::Booleans(match function {
        Function::Equal => marks.zip(a, b, |a, b| Some(a.partial_cmp(&b) == Some(Ordering::Equal))),
        Function::Less => marks.zip(a, b, |a, b| Some(a < b)),
        Function::LessOrEqual => marks.zip(a, b, |a, b| Some(a <= b)),
        Function::Greater => return compare(marks, Function::Less, b, a),
        Function::GreaterOrEqual => return compare(marks, Function::LessOrEqual, b, a),
        _ => return None,
    }))
}

fn compare_instants(
    marks: &mut RowMarks,
    function: Function,
    a: &InstantColumn,
    b: &InstantColumn,
) -> Option<Column<'static>> {
    let is_day_or_instant =
        |column: &InstantColumn| matches!(column.kind, Datatype::Date | Datatype::DateTime);
    if a.kind != b.kind && !(is_day_or_instant(a) && is_day_or_instant(b)) {
        return None;
    }
    let to_utc = |micros: i64, offset: i16| Some(micros - i64::from(offset) * MICROS_PER_MINUTE);
    let [left, right] = [a, b].map(|column| marks.zip(&column.micros, &column.offset_minutes, to_utc));
    if a.has_zone != b.has_zone {
        marks.zip(&left, &right, |a, b| (a.abs_diff(b) > ZONE_MARGIN as u64).then_some(()));
    }
    compare(marks, function, &left, &right)
}
