//! The constants of an IN list, sorted for binary search.
//!
//! A hash set would be wrong. IN means `=`, which is not transitive across numeric types, and a miss is an error if any
//! member cannot be compared. So the members are split into chains, each totally ordered and of one class of value. A
//! binary search finds the one candidate in a chain, and `=` on that candidate decides for the whole chain.

use std::cmp::Ordering;
use std::mem::discriminant;

use super::Value;
use super::value::compare::equal;
use super::value::number::Number;

pub(super) struct InList {
    /// The IN list's members, split into *chains*: non-empty, sorted lists of values that are totally ordered.
    chains: Vec<Vec<Value<'static>>>,
}

impl InList {
    pub(super) fn new(values: Vec<Value<'static>>) -> Self {
        let mut chains: Vec<Vec<Value<'static>>> = Vec::new();
        for value in values {
            match chains.iter_mut().find(|chain| same_class(&chain[0], &value)) {
                Some(chain) => chain.push(value),
                None => chains.push(vec![value]),
            }
        }
        for chain in &mut chains {
            chain.sort_unstable_by(|a, b| search_order(a, b));
        }
        Self { chains }
    }

    /// The result of `=` between `value` and the one candidate in each sorted chain of the list's members. IN is the
    /// disjunction of these results.
    pub(super) fn matches(&self, value: &Value<'_>) -> impl Iterator<Item = Option<bool>> {
        self.chains.iter().map(move |chain| {
            let at = chain.partition_point(|member| search_order(member, value).is_lt());
            equal(&chain[at.min(chain.len() - 1)], value)
        })
    }
}

fn same_class(a: &Value<'_>, b: &Value<'_>) -> bool {
    let class = |number: &Number| (number.datatype(), number.compare(number).is_none());
    match (a, b) {
        (Value::String(_, a), Value::String(_, b)) => a.is_some() == b.is_some(),
        (Value::Number(a, _), Value::Number(b, _)) => class(a) == class(b),
        (Value::Temporal(a, _), Value::Temporal(b, _)) => a.kind == b.kind && a.has_zone() == b.has_zone(),
        // Triple terms have no order that agrees with their equality.
        (Value::Triple(_), _) => false,
        _ => discriminant(a) == discriminant(b),
    }
}

/// The order within a sorted chain of an IN list's members. Incomparable values count as equal, which stops the binary
/// search at them.
#[inline]
fn search_order(a: &Value<'_>, b: &Value<'_>) -> Ordering {
    match (a, b) {
        (Value::Iri(a), Value::Iri(b)) | (Value::Blank(a), Value::Blank(b)) => a.cmp(b),
        (Value::String(a, a_tag), Value::String(b, b_tag)) => a.cmp(b).then_with(|| a_tag.cmp(b_tag)),
        (Value::Boolean(a, _), Value::Boolean(b, _)) => a.cmp(b),
        (Value::Number(a, _), Value::Number(b, _)) => a.compare(b).unwrap_or(Ordering::Equal),
        (Value::Temporal(a, _), Value::Temporal(b, _)) => a.compare(b).unwrap_or(Ordering::Equal),
        (Value::Duration(a, _), Value::Duration(b, _)) => a.parts().cmp(&b.parts()),
        (Value::Opaque(a), Value::Opaque(b)) => a.cmp(b),
        _ => Ordering::Equal,
    }
}
