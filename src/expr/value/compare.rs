//! The comparisons `=`, `<` and sameTerm.
//!
//! Equality follows the open-world assumption. Two values of known datatypes are equal or not, even if their types
//! differ. But an opaque literal might denote anything, so comparing it with a different literal is an error.

use std::cmp::Ordering;

use crate::expr::Value;
use crate::term::rdf_12;

pub(crate) fn same_term(a: &Value<'_>, b: &Value<'_>) -> bool {
    match (a, b) {
        (Value::Iri(a), Value::Iri(b))
        | (Value::Blank(a), Value::Blank(b))
        | (Value::Triple(a), Value::Triple(b)) => a == b,
        (Value::String(a, a_tag), Value::String(b, b_tag)) => a == b && a_tag == b_tag,
        _ if !a.is_literal() || !b.is_literal() => false,
        _ => match (a.to_inline(), b.to_inline()) {
            (None, None) => a.borrowed().datatype() == b.borrowed().datatype() && a.lexical() == b.lexical(),
            (a, b) => a == b,
        },
    }
}

#[inline]
pub(crate) fn equal(a: &Value<'_>, b: &Value<'_>) -> Option<bool> {
    match (a, b) {
        (Value::Number(a, _), Value::Number(b, _)) => Some(a.compare(b) == Some(Ordering::Equal)),
        (Value::Iri(_) | Value::Blank(_), _) | (Value::String(..), Value::String(..)) => {
            Some(same_term(a, b))
        }
        (Value::Triple(a), Value::Triple(b)) => equal_triples(a, b),
        (Value::Triple(_), _) | (_, Value::Triple(_)) => Some(false),
        (Value::Boolean(a, _), Value::Boolean(b, _)) => Some(a == b),
        (Value::Temporal(a, _), Value::Temporal(b, _)) if a.kind == b.kind => {
            a.compare(b).map(Ordering::is_eq)
        }
        // Between a date and a dateTime, an indeterminate order gives false and no error, as the W3C test `date-2`
        // requires.
        (Value::Temporal(a, _), Value::Temporal(b, _)) => {
            Some(a.is_comparable(b) && a.compare(b) == Some(Ordering::Equal))
        }
        (Value::Duration(a, _), Value::Duration(b, _)) => Some(a.parts() == b.parts()),
        (Value::Opaque(a), Value::Opaque(b)) => (a == b).then_some(true),
        // No datatype's value space holds a language-tagged string, an IRI or a blank node.
        (Value::String(_, Some(_)), _) | (_, Value::String(_, Some(_)) | Value::Iri(_) | Value::Blank(_)) => {
            Some(false)
        }
        (Value::Opaque(_), _) | (_, Value::Opaque(_)) => None,
        _ => Some(false),
    }
}

/// Two triple terms are equal if their parts are, so only their innermost objects may differ in text.
fn equal_triples(a: &str, b: &str) -> Option<bool> {
    let [(ours, a), (theirs, b)] = [a, b].map(rdf_12::levels);
    if ours == theirs { equal(&Value::parse(a), &Value::parse(b)) } else { Some(false) }
}

/// Whether the order of two values satisfies `holds`; `None` if they are incomparable. NaN gives false, not an error.
#[inline]
pub(crate) fn ordered(a: &Value<'_>, b: &Value<'_>, holds: impl Fn(Ordering) -> bool) -> Option<bool> {
    let order = match (a, b) {
        (Value::Number(a, _), Value::Number(b, _)) => return Some(a.compare(b).is_some_and(holds)),
        (Value::String(a, a_tag), Value::String(b, b_tag)) if a_tag == b_tag => a.cmp(b),
        (Value::Boolean(a, _), Value::Boolean(b, _)) => a.cmp(b),
        (Value::Temporal(a, _), Value::Temporal(b, _)) if a.is_comparable(b) => a.compare(b)?,
        (Value::Duration(a, _), Value::Duration(b, _)) => a.compare(b)?,
        _ => return None,
    };
    Some(holds(order))
}
