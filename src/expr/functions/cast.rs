//! Casts, such as `xsd:integer(?x)`.
//!
//! A cast works on the value and discards the lexical form. A string is first parsed as the target type, and then cast
//! like any value of that type, so every result is in canonical form. SPARQL requires seven target types; every
//! [`Datatype`] is accepted.

use crate::expr::Value;
use crate::expr::value::LexicalForm;
use crate::expr::value::decimal::ExactDecimal;
use crate::expr::value::number::Number;
use crate::term::Datatype;

pub(crate) fn cast(value: Value<'_>, to: Datatype) -> Option<Value<'_>> {
    if to == Datatype::String {
        return to_string(value);
    }
    let lexical = match value {
        Value::String(string, None) => {
            let read = Value::typed(string.trim_matches([' ', '\t', '\n', '\r']).into(), to.iri().into());
            return cast(read, to).map(|value| value.owned());
        }
        Value::Boolean(boolean, _) => return from_number(&Number::Integer(i64::from(boolean).into()), to),
        Value::Number(number, _) => return from_number(&number, to),
        Value::Temporal(temporal, _) => temporal.cast(to)?,
        Value::Duration(duration, _) => duration.cast(to)?,
        _ => return None,
    };
    Value::well_typed(lexical, to)
}

fn from_number(number: &Number, to: Datatype) -> Option<Value<'static>> {
    Some(match to {
        Datatype::Boolean => number.is_true().into(),
        Datatype::Float => Number::Float(number.to_f32()).into(),
        Datatype::Double => Number::Double(number.to_f64()).into(),
        Datatype::Decimal => Number::Decimal(number.to_exact()?).into(),
        _ => {
            let whole = match number {
                Number::Integer(exact) | Number::Decimal(exact) => exact.truncate(),
                _ => match number.to_f64().trunc() {
                    small if small.abs() < 1e18 => (small as i64).into(),
                    large => ExactDecimal::parse(&format!("{large:.0}"))?,
                },
            };
            let integer = Number::integer_of_type(whole, to)?;
            let form = (to != Datatype::Integer)
                .then(|| LexicalForm { lexical: integer.to_string().into(), datatype: to.iri().into() });
            Value::Number(integer, form)
        }
    })
}

/// Casts to `xsd:string`. XPath writes a whole decimal with no point, and a double from 1e-6 up to 1e6 with no
/// exponent.
fn to_string(value: Value<'_>) -> Option<Value<'_>> {
    let string = match value {
        Value::Boolean(boolean, _) => boolean.to_string(),
        Value::Number(Number::Integer(exact) | Number::Decimal(exact), _) => exact.to_string(),
        Value::Number(Number::Float(float), _) if float == 0.0 || (1e-6..1e6).contains(&float.abs()) => {
            float.to_string()
        }
        Value::Number(Number::Double(double), _) if double == 0.0 || (1e-6..1e6).contains(&double.abs()) => {
            double.to_string()
        }
        Value::Number(number, _) => number.to_string(),
        Value::Temporal(temporal, _) => temporal.canonical()?,
        Value::Duration(duration, form) => duration.cast(Datatype::of(&form.datatype)?)?,
        _ => return Some(Value::String(value.into_lexical()?, None)),
    };
    Some(Value::of_string(string))
}
