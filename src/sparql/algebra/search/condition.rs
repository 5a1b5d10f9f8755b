//! The filters that an index can answer, and their way down to the patterns that they are about.

use serde::{Deserialize, Serialize};

use crate::expr::{Expr, Function, GeoFunction, Value, Var, length_unit};
use crate::search::geometry::{LengthUnit, SpatialRelation};
use crate::search::text::Dialect;
use crate::sparql::algebra::rewrite::push_filter;
use crate::sparql::algebra::{Algebra, RowOperator};
use crate::sparql::{Pattern, Slot};
use crate::store::GraphKind;

/// A filter takes in the definitions of its variables only while it has at most this many calls.
const MAX_CALLS: usize = 64;

/// What a search asks of an object, given a probe: the text of a search, or another geometry.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum SearchTest {
    Text(Dialect),
    /// The object has this relation to the probe.
    Relation(SpatialRelation),
    /// The distance is at most `limit`.
    Within {
        unit: LengthUnit,
        limit: f64,
    },
    /// The distance is over the first bound and at most the second. A ring with no lower bound also has the objects
    /// whose distance is an error, as those sort first.
    Ring {
        unit: LengthUnit,
        bounds: [f64; 2],
    },
}

/// A filter as a test of `object` against `probe`.
#[derive(Clone, Copy)]
pub(crate) struct Condition<'a> {
    pub(crate) test: SearchTest,
    pub(crate) object: &'a Expr,
    pub(crate) probe: &'a Expr,
}

/// The geometries and the unit of a call of `geof:distance`.
fn distance(expr: &Expr) -> Option<([&Expr; 2], LengthUnit)> {
    match expr {
        Expr::Call(Function::Geo(GeoFunction::Distance), arguments) => match &arguments[..] {
            [a, b] => Some(([a, b], LengthUnit::METRE)),
            [a, b, unit] => Some(([a, b], length_unit(&unit.constant_value()?)?)),
            _ => None,
        },
        _ => None,
    }
}

impl<'a> Condition<'a> {
    /// The ways to read `filter` as a condition. One on two geometries has two.
    pub(crate) fn of(filter: &'a Expr) -> impl Iterator<Item = Self> {
        let first = Self::as_written(filter).filter(|_| filter.is_deterministic());
        let swapped = first.and_then(|Self { test, object, probe }| {
            let test = match test {
                SearchTest::Text(_) => return None,
                SearchTest::Relation(relation) => SearchTest::Relation(relation.converse()),
                symmetric => symmetric,
            };
            Some(Self { test, object: probe, probe: object })
        });
        first.into_iter().chain(swapped)
    }

    fn as_written(filter: &'a Expr) -> Option<Self> {
        use Function::{Estimated, Geo, Greater, GreaterOrEqual, Less, LessOrEqual, Nearest, TextMatch};
        let Expr::Call(function, arguments) = filter else { return None };
        let [a, b] = &arguments[..] else { return None };
        let within = |measure, limit: &Expr, is_strict| {
            let (geometries, unit) = distance(measure)?;
            let limit = limit.constant_value()?.number()?.to_f64();
            Some((
                geometries,
                SearchTest::Within { unit, limit: if is_strict { limit.next_down() } else { limit } },
            ))
        };
        let ([object, probe], test) = match *function {
            Estimated => return Self::as_written(a),
            Function::Equal
                if b.constant_value().is_some_and(|value| matches!(value, Value::Boolean(true, ..))) =>
            {
                return Self::as_written(a);
            }
            TextMatch(dialect) if matches!(b, Expr::Constant(_)) => ([a, b], SearchTest::Text(dialect)),
            Geo(GeoFunction::Relation(relation)) => ([a, b], SearchTest::Relation(relation)),
            Less | LessOrEqual => within(a, b, *function == Less)?,
            Greater | GreaterOrEqual => within(b, a, *function == Greater)?,
            Nearest => {
                let (geometries, unit) = distance(a)?;
                (geometries, SearchTest::Ring { unit, bounds: [f64::NEG_INFINITY, f64::INFINITY] })
            }
            _ => return None,
        };
        Some(Self { test, object, probe })
    }

    /// Whether an index of the objects of `pattern` can find the triples that meet the condition.
    pub(crate) fn is_about(&self, pattern: &Pattern) -> bool {
        matches!(self.object, Expr::Variable(var) if pattern.object == Slot::Variable(*var))
            && pattern.subject.variable().is_some()
            && !pattern.repeats_a_variable()
            && matches!(pattern.graph_kind(), GraphKind::Default | GraphKind::Named | GraphKind::Asserted)
    }

    /// The text of the probe, if it is a constant.
    pub(crate) fn constant_probe(&self) -> Option<String> {
        self.probe.constant_value().map(|value| value.to_text())
    }
}

/// The number that a hint to the planner has as its second argument.
fn hinted(filter: &Expr, hint: Function) -> Option<f64> {
    match filter {
        Expr::Call(function, arguments)
            if *function == hint
                && let [_, Expr::Constant(number)] = &arguments[..] =>
        {
            number.trim_matches('"').parse().ok()
        }
        _ => None,
    }
}

pub(super) fn with_hint(hint: Function, expr: Expr, number: f64) -> Expr {
    Expr::Call(hint, vec![expr, Expr::Constant(format!("\"{number}\""))])
}

/// The share of `rows` that a search will give for `filter`, if that is known.
pub(crate) fn selectivity(filter: &Expr, rows: f64) -> Option<f64> {
    hinted(filter, Function::Estimated).or_else(|| Some((hinted(filter, Function::Nearest)? / rows).min(1.0)))
}

/// `filter` without its hint to the planner; `None` if it is nothing more.
pub(crate) fn as_executed(filter: Expr) -> Option<Expr> {
    match filter {
        Expr::Call(Function::Estimated, arguments) => arguments.into_iter().next(),
        Expr::Call(Function::Nearest, _) => None,
        filter => Some(filter),
    }
}

/// `expr` with `value` in place of `var`; `None` if that would change its meaning, or make it too large.
fn substituted(expr: &Expr, var: Var, value: &Expr, room: &mut usize) -> Option<Expr> {
    Some(match expr {
        Expr::Variable(own) if *own == var => {
            value.is_deterministic().then(|| substituted(value, Var(u32::MAX), value, room))??
        }
        Expr::Bound(own) if *own == var => return None,
        Expr::Call(function, arguments) => {
            *room = room.checked_sub(1)?;
            let arguments = arguments.iter().map(|argument| substituted(argument, var, value, room));
            Expr::Call(*function, arguments.collect::<Option<_>>()?)
        }
        other => other.clone(),
    })
}

/// The lowest part of `node` at which `expr` has the value that it has on the whole. On the way, `expr` takes in the
/// definitions of the variables that BIND gives it.
fn lowest<'a>(node: &'a mut Algebra, expr: &mut Expr) -> &'a mut Algebra {
    let variables = expr.variables();
    let has_any = |node: &Algebra| variables.iter().any(|var| node.possible().contains(var));
    let below = match &*node {
        Algebra::Apply(inner, operation) => match &**operation {
            RowOperator::Extend(var, value) => {
                substituted(expr, *var, value, &mut { MAX_CALLS }).map(|new| *expr = new).is_some()
            }
            RowOperator::Filter(_) | RowOperator::Minus(..) => true,
            RowOperator::Exists(var, _) => !variables.contains(var),
            RowOperator::LeftJoin(right, _) | RowOperator::Lateral(right) => {
                !has_any(right) || variables.iter().all(|var| inner.certain().contains(var))
            }
            RowOperator::Unify(..) | RowOperator::Unfold(..) => false,
        }
        .then_some(0),
        Algebra::Join(operands) if operands.iter().filter(|own| has_any(own)).count() == 1 => {
            operands.iter().position(has_any)
        }
        _ => None,
    };
    let Some(at) = below else { return node };
    match node {
        Algebra::Apply(inner, _) => lowest(inner, expr),
        Algebra::Join(operands) => lowest(&mut operands[at], expr),
        _ => unreachable!("no other node has a part to go on in"),
    }
}

/// Filters `node` by `filter`, and returns true, if that is a condition on geometries once BIND is seen through.
pub(in crate::sparql::algebra) fn push_spatial_filter(
    node: &mut Algebra,
    filter: &Expr,
    names: &[String],
) -> bool {
    let mut filter = filter.clone();
    let place = lowest(node, &mut filter);
    let is_spatial = Condition::of(&filter).count() == 2;
    if is_spatial {
        *place = push_filter(std::mem::replace(place, Algebra::UNIT), filter, names);
    }
    is_spatial
}

/// Tells the planner that only the `rows` solutions of `node` with the least `key` are read, if that is a distance.
pub(crate) fn with_nearest_hint(node: &mut Algebra, key: Var, rows: u64) {
    let mut measure = Expr::Variable(key);
    let place = lowest(node, &mut measure);
    if distance(&measure).is_some()
        && measure.is_deterministic()
        && matches!(place, Algebra::Bgp(_) | Algebra::Join(_))
    {
        let hint = RowOperator::Filter(with_hint(Function::Nearest, measure, rows as f64));
        *place = std::mem::replace(place, Algebra::UNIT).apply(hint);
    }
}
