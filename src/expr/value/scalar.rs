//! Scalars: numbers, times and booleans that fit machine words, without their lexical forms. They are what an inline id
//! decodes to, and what typed columns hold.

use super::Value;
use super::decimal::ExactDecimal;
use super::number::Number;
use crate::term::inline::InlineForm;
use crate::term::inline::number::NumberForm;
use crate::term::inline::temporal::{MICROS_PER_SECOND, TemporalForm};
use crate::term::{Datatype, Id};

/// The most decimal places of a scalar, for which the power of ten still fits an `i128`.
pub(crate) const MAX_SCALE: u8 = 38;

/// Ten to the power of each scale.
pub(crate) const POWERS: [i128; MAX_SCALE as usize + 1] = {
    let (mut powers, mut at) = ([1; MAX_SCALE as usize + 1], 1);
    while at < powers.len() {
        powers[at] = 10 * powers[at - 1];
        at += 1;
    }
    powers
};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Scalar {
    Boolean(bool),
    /// The integer or decimal `units / 10^scale`.
    Exact {
        units: i128,
        scale: u8,
        is_integer: bool,
    },
    /// A double, or a float widened to one.
    Floating {
        value: f64,
        is_float: bool,
    },
    Instant(LocalInstant),
}

/// A value of a date or time datatype.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LocalInstant {
    /// The primitive datatype, which is `DateTime` for a `dateTimeStamp`.
    pub(crate) kind: Datatype,
    /// The [local time](TemporalForm::local_micros).
    pub(crate) micros: i64,
    pub(crate) offset_minutes: Option<i16>,
}

impl LocalInstant {
    #[inline(always)]
    pub(crate) fn of_inline(form: TemporalForm, payload: i64) -> Self {
        let kind = if form.datatype == Datatype::DateTimeStamp { Datatype::DateTime } else { form.datatype };
        Self { kind, micros: form.local_micros(payload), offset_minutes: form.offset_minutes() }
    }

    /// The position on the time line. A value without a time zone is taken as UTC.
    #[inline(always)]
    pub(crate) fn utc_micros(self) -> i64 {
        self.micros - i64::from(self.offset_minutes.unwrap_or(0)) * 60 * MICROS_PER_SECOND
    }
}

impl Scalar {
    /// Decodes an inline id; `None` for any other.
    #[inline]
    pub(crate) fn of_id(id: Id) -> Option<Self> {
        Some(Self::of_inline(InlineForm::of(id)?, id.payload()))
    }

    #[inline(always)]
    pub(crate) fn of_inline(form: InlineForm, payload: i64) -> Self {
        match form {
            InlineForm::Boolean => Self::Boolean(payload != 0),
            InlineForm::Number(NumberForm::Exact { datatype, scale }) => {
                Self::Exact { units: payload.into(), scale, is_integer: datatype != Datatype::Decimal }
            }
            InlineForm::Number(form) => {
                Self::Floating { value: form.to_f64(payload), is_float: form.datatype() == Datatype::Float }
            }
            InlineForm::Temporal(form) => Self::Instant(LocalInstant::of_inline(form, payload)),
        }
    }

    /// The scalar of a value, however it is spelt. `None` if it is too large, or of another type.
    pub(crate) fn of_value(value: &Value<'_>) -> Option<Self> {
        Some(match value {
            Value::Boolean(boolean, _) => Self::Boolean(*boolean),
            Value::Number(number @ (Number::Integer(exact) | Number::Decimal(exact)), _) => {
                let (units, scale) = exact.to_units().filter(|&(_, scale)| scale <= MAX_SCALE)?;
                Self::Exact { units, scale, is_integer: matches!(number, Number::Integer(_)) }
            }
            Value::Number(number, _) => {
                Self::Floating { value: number.to_f64(), is_float: matches!(number, Number::Float(_)) }
            }
            _ => Self::of_id(value.to_inline()?)?,
        })
    }

    #[inline]
    pub(crate) fn to_number(self) -> Option<Number> {
        Some(match self {
            Self::Exact { units, scale, is_integer } => {
                let exact = match i64::try_from(units) {
                    Ok(units) if scale <= super::decimal::PLACES => ExactDecimal::Small { units, scale },
                    _ => ExactDecimal::of_units(units, scale),
                };
                if is_integer { Number::Integer(exact) } else { Number::Decimal(exact) }
            }
            Self::Floating { value, is_float: true } => Number::Float(value as f32),
            Self::Floating { value, is_float: false } => Number::Double(value),
            Self::Boolean(_) | Self::Instant(_) => return None,
        })
    }
}

/// The form that all of `ids` share, and the id whose payload is zero in it; `None` unless they are inline and alike.
#[inline]
pub(crate) fn common_form(ids: &[Id]) -> Option<(InlineForm, Id)> {
    let (form, alike) = (InlineForm::of(*ids.first()?)?, ids[0].same_form());
    let differences = ids.iter().fold(0, |all, id| all | id.0 ^ alike.start.0);
    (differences < alike.end.0 - alike.start.0).then(|| (form, ids[0].origin()))
}
