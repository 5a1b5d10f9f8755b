//! Dispatch of the strict functions, which evaluate every argument and fail if any argument does.
//!
//! Dispatch is by arity, so a call with the wrong number of arguments matches nothing, and is an expression error.

use std::cmp::Ordering;

use uuid::Uuid;

use super::text_search::TextCall;
use super::{cast, constructors, date_arithmetic, strings};
use crate::expr::value::compare;
use crate::expr::value::number::Number;
use crate::expr::{Function, Value};
use crate::term::rdf_12;

pub(crate) fn nullary(function: Function) -> Option<Value<'static>> {
    Some(match function {
        Function::Rand => Number::Double(fastrand::f64()).into(),
        Function::Uuid => Value::Iri(Uuid::new_v4().urn().to_string().into()),
        Function::StrUuid => Value::of_string(Uuid::new_v4().to_string()),
        Function::BNode => constructors::fresh_blank(),
        Function::Math(function) => function.call(&[])?,
        _ => return None,
    })
}

pub(crate) fn unary(function: Function, value: Value<'_>) -> Option<Value<'_>> {
    Some(match function {
        Function::Not => (!value.effective_boolean()?).into(),
        Function::IsIri => matches!(value, Value::Iri(_)).into(),
        Function::IsBlank => matches!(value, Value::Blank(_)).into(),
        Function::IsLiteral => value.is_literal().into(),
        Function::IsNumeric => value.number().is_some().into(),
        Function::IsIllTyped => value.is_ill_typed().into(),

        Function::Str => Value::String(value.into_lexical()?, None),
        Function::Lang | Function::LangDir => {
            let (language, direction) = language_and_direction(&value);
            let part = if function == Function::Lang { language } else { direction };
            value.is_literal().then(|| Value::of_string(part.unwrap_or_default().into()))?
        }
        Function::HasLang => language_and_direction(&value).0.is_some().into(),
        Function::HasLangDir => language_and_direction(&value).1.is_some().into(),
        Function::IsTriple => matches!(value, Value::Triple(_)).into(),
        Function::Subject => constructors::triple_part(&value, 0)?,
        Function::Predicate => constructors::triple_part(&value, 1)?,
        Function::Object => constructors::triple_part(&value, 2)?,
        Function::Datatype => Value::Iri(value.datatype()?),
        Function::Iri => constructors::iri(value, None)?,
        Function::Cast(datatype) => cast::cast(value, datatype)?,

        Function::Plus => value.number()?.clone().into(),
        Function::Minus => match value.number() {
            Some(number) => number.negate()?.into(),
            None => date_arithmetic::negate(&value)?,
        },
        Function::Math(function) => function.call(&[&value])?,
        Function::Adjust => date_arithmetic::adjust(&value, None)?,
        Function::Abs => value.number()?.abs()?.into(),
        Function::Round => whole(value.number()?.round()?),
        Function::Ceil => whole(value.number()?.ceil()?),
        Function::Floor => whole(value.number()?.floor()?),

        Function::StrLen => {
            let string = value.string()?;
            Value::integer(if string.is_ascii() { string.len() } else { string.chars().count() } as i64)
        }
        Function::UCase => strings::map(value, |string| Some(strings::upper_case(&string).into()))?,
        Function::LCase => strings::map(value, |string| Some(strings::lower_case(&string).into()))?,
        Function::EncodeForUri => strings::encode_for_uri(value.string()?),
        Function::Md5 => strings::hash::<md5::Md5>(&value)?,
        Function::Sha1 => strings::hash::<sha1::Sha1>(&value)?,
        Function::Sha256 => strings::hash::<sha2::Sha256>(&value)?,
        Function::Sha384 => strings::hash::<sha2::Sha384>(&value)?,
        Function::Sha512 => strings::hash::<sha2::Sha512>(&value)?,

        _ => match value {
            Value::Temporal(temporal, _) => temporal.part(function)?,
            _ => return None,
        },
    })
}

fn language_and_direction<'v>(value: &'v Value<'_>) -> (Option<&'v str>, Option<&'v str>) {
    let Value::String(_, Some(tag)) = value else { return (None, None) };
    let (language, direction) = rdf_12::split_tag(tag);
    (Some(language), direction)
}

fn whole(number: Number) -> Value<'static> {
    match number {
        Number::Decimal(decimal) => Value::short_decimal(decimal),
        _ => number.into(),
    }
}

/// Calls a function of two arguments that only reads them, and so can borrow them.
#[inline]
pub(crate) fn binary<'a>(function: Function, a: &Value<'a>, b: &Value<'a>) -> Option<Value<'a>> {
    Some(match function {
        Function::Equal => compare::equal(a, b)?.into(),
        Function::SameTerm => compare::same_term(a, b).into(),
        Function::Less => compare::ordered(a, b, Ordering::is_lt)?.into(),
        Function::LessOrEqual => compare::ordered(a, b, Ordering::is_le)?.into(),
        Function::Greater => compare::ordered(a, b, Ordering::is_gt)?.into(),
        Function::GreaterOrEqual => compare::ordered(a, b, Ordering::is_ge)?.into(),

        Function::Add | Function::Subtract | Function::Multiply | Function::Divide => {
            let (Some(a), Some(b)) = (a.number(), b.number()) else {
                return date_arithmetic::apply(function, a, b);
            };
            match function {
                Function::Add => a.add(b),
                Function::Subtract => a.subtract(b),
                Function::Multiply => a.multiply(b),
                _ => a.divide(b),
            }?
            .into()
        }
        Function::Math(function) => function.call(&[a, b])?,
        Function::Adjust => date_arithmetic::adjust(a, Some(b))?,

        Function::Contains => strings::compatible(a, b).map(|(a, b)| a.contains(b))?.into(),
        Function::StrStarts => strings::compatible(a, b).map(|(a, b)| a.starts_with(b))?.into(),
        Function::StrEnds => strings::compatible(a, b).map(|(a, b)| a.ends_with(b))?.into(),
        Function::LangMatches => strings::language_matches(a.simple()?, b.simple()?).into(),
        Function::TextMatch(dialect) => TextCall::matching(b, dialect)?.evaluate(a)?,
        Function::BNode => constructors::named_blank(a, b)?,
        _ => return None,
    })
}

/// Calls a function of two or three arguments whose result reuses the text of the first, and so takes ownership.
pub(crate) fn derived<'a>(
    function: Function,
    a: Value<'a>,
    b: Value<'a>,
    c: Option<Value<'a>>,
) -> Option<Value<'a>> {
    match (function, c) {
        (Function::SubStr, length) => strings::substring(a, &b, length.as_ref()),
        (Function::StrBefore, None) => strings::before(a, &b),
        (Function::StrAfter, None) => strings::after(a, &b),
        (Function::StrDt, None) => constructors::with_datatype(a, b),
        (Function::StrLang, None) => constructors::with_language(a, &b),
        (Function::StrLangDir, Some(direction)) => constructors::with_direction(a, &b, &direction),
        (Function::Triple, Some(object)) => constructors::triple([&a, &b, &object]),
        (Function::Iri, None) => constructors::iri(a, Some(&b)),
        _ => None,
    }
}
