//! The filters that an index can answer, and their way down to the patterns that they are about.

use serde::{Deserialize, Serialize};

use crate::expr::{Expr, Function, GeoFunction, Value, Var, length_unit};
use crate::search::geometry::{LengthUnit, SpatialRelation};
use crate::search::text::Dialect;
use crate::sparql::algebra::rewrite::push_filter;
use crate::sparql::algebra::{Algebra, RowOperator};
use crate::sparql::{Pattern, Slot};
use crate::store::GraphKind;
use crate::term::Datatype;

/// A filter takes in the definitions of its variables only while it has at most this many calls.
const MAX_CALLS: usize = 64;
/// A distance is still recognised under this many products, roundings and casts.
const MAX_SCALINGS: usize = 6;
/// More than a step of decimal arithmetic can lose.
const DECIMAL_ROUNDING: f64 = 1e-15;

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
    /// The distance is at most `limit`, plus the search's radius if it has one. Some that are a little further may pass
    /// too.
    Near {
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
    /// The bound of a distance, if that is no constant.
    pub(crate) radius: Option<&'a Expr>,
    /// Whether the test is the filter itself. Otherwise it only follows from the filter, which must still be applied.
    pub(crate) is_exact: bool,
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

/// Reads `expr` as a distance that is scaled, rounded or cast: the geometries, the unit that this comes to, and by how
/// much the value may fall short of the distance in that unit.
fn scaled_distance(expr: &Expr, depth: usize) -> Option<([&Expr; 2], LengthUnit, f64)> {
    use Function::{Cast, Ceil, Divide, Floor, Multiply, Round};
    if let Some((geometries, unit)) = distance(expr) {
        return Some((geometries, unit, 0.0));
    }
    let Expr::Call(function, arguments) = expr else { return None };
    let number =
        |expr: &Expr| Some(expr.constant_value()?.number()?.to_f64()).filter(|it| (1e-9..1e9).contains(it));
    let (inner, factor, lost) = match (function, &arguments[..]) {
        (Divide, [inner, by]) => (inner, 1.0 / number(by)?, DECIMAL_ROUNDING),
        (Multiply, [a, b]) => {
            let (inner, factor) = number(b).map(|it| (a, it)).or_else(|| Some((b, number(a)?)))?;
            (inner, factor, DECIMAL_ROUNDING)
        }
        (Round | Floor | Ceil | Cast(Datatype::Integer), [inner]) => (inner, 1.0, 1.0),
        (Cast(Datatype::Decimal | Datatype::Float | Datatype::Double), [inner]) => {
            (inner, 1.0, DECIMAL_ROUNDING)
        }
        _ => return None,
    };
    let (geometries, unit, short) = scaled_distance(inner, depth.checked_sub(1)?)?;
    Some((geometries, unit.divided_by(factor), short * factor + lost))
}

/// Whether two geometries must meet to match a DE-9IM pattern.
fn needs_contact(pattern: &str) -> bool {
    [0, 1, 3, 4].into_iter().any(|at| pattern.as_bytes().get(at).is_some_and(|cell| b"Tt012".contains(cell)))
}

/// The operands of `expr`, however they are nested, if it is a call of `operator`; or else `expr` itself.
pub(crate) fn operands(expr: &Expr, operator: Function) -> Vec<&Expr> {
    match expr {
        Expr::Call(function, own) if *function == operator => {
            own.iter().flat_map(|own| operands(own, operator)).collect()
        }
        _ => vec![expr],
    }
}

impl<'a> Condition<'a> {
    /// The ways to read `filter` as a condition. One on two geometries has two.
    pub(crate) fn of(filter: &'a Expr) -> impl Iterator<Item = Self> {
        let first = Self::as_written(filter).filter(|_| filter.is_deterministic());
        let swapped = first.and_then(|first| {
            let test = match first.test {
                SearchTest::Text(_) => return None,
                SearchTest::Relation(relation) => SearchTest::Relation(relation.converse()),
                symmetric => symmetric,
            };
            Some(Self { test, object: first.probe, probe: first.object, ..first })
        });
        first.into_iter().chain(swapped)
    }

    /// The conditions on geometries in `filter`, or in any of its alternatives.
    pub(crate) fn spatial_in(filter: &'a Expr) -> impl Iterator<Item = Self> {
        let all = operands(filter, Function::Or).into_iter().flat_map(|own| operands(own, Function::And));
        all.flat_map(Self::of).filter(|it| !matches!(it.test, SearchTest::Text(_)))
    }

    fn exact([object, probe]: [&'a Expr; 2], test: SearchTest) -> Self {
        Self { test, object, probe, radius: None, is_exact: true }
    }

    fn as_written(filter: &'a Expr) -> Option<Self> {
        use Function::{
            Equal, Estimated, Geo, Greater, GreaterOrEqual, Less, LessOrEqual, Nearest, Not, TextMatch,
        };
        use SpatialRelation::{Disjoint, Intersects};
        let Expr::Call(function, arguments) = filter else { return None };
        let is_true = |expr: &Expr| matches!(expr.constant_value(), Some(Value::Boolean(true, ..)));
        Some(match (*function, &arguments[..]) {
            (Estimated, [a, _]) => Self::as_written(a)?,
            (Equal, [a, b]) if is_true(b) => Self::as_written(a)?,
            (TextMatch(dialect), [a, b @ Expr::Constant(_)]) => {
                Self::exact([a, b], SearchTest::Text(dialect))
            }
            (Geo(GeoFunction::Relation(relation)), [a, b]) => {
                Self::exact([a, b], SearchTest::Relation(relation))
            }
            (Not, [Expr::Call(Geo(GeoFunction::Relation(Disjoint)), both)]) if let [a, b] = &both[..] => {
                Self::exact([a, b], SearchTest::Relation(Intersects))
            }
            (Geo(GeoFunction::Relate), [a, b, pattern])
                if needs_contact(pattern.constant_value()?.string()?) =>
            {
                Self { is_exact: false, ..Self::exact([a, b], SearchTest::Relation(Intersects)) }
            }
            (Less | LessOrEqual, [a, b]) => Self::bounded(a, b, *function == Less)?,
            (Greater | GreaterOrEqual, [a, b]) => Self::bounded(b, a, *function == Greater)?,
            (Equal, [a, b]) => {
                Self { is_exact: false, ..Self::bounded(a, b, false).or_else(|| Self::bounded(b, a, false))? }
            }
            (Nearest, [a, _]) => {
                let (geometries, unit) = distance(a)?;
                Self::exact(geometries, SearchTest::Ring { unit, bounds: [f64::NEG_INFINITY, f64::INFINITY] })
            }
            _ => return None,
        })
    }

    /// The condition that `measure` is at most `bound`, if it is a distance.
    fn bounded(measure: &'a Expr, bound: &'a Expr, is_strict: bool) -> Option<Self> {
        let (geometries, unit, short) = scaled_distance(measure, MAX_SCALINGS)?;
        let near = |limit, radius| Self {
            radius,
            is_exact: false,
            ..Self::exact(geometries, SearchTest::Near { unit, limit })
        };
        if !bound.variables().is_empty() {
            return Some(near(short, Some(bound)));
        }
        let limit = bound.constant_value()?.number()?.to_f64();
        Some(match distance(measure) {
            Some(_) => {
                let limit = if is_strict { limit.next_down() } else { limit };
                Self::exact(geometries, SearchTest::Within { unit, limit })
            }
            None => near(limit + short, None),
        })
    }

    /// The variables that the test needs before an index is searched.
    pub(crate) fn inputs(&self) -> Vec<Var> {
        [self.probe].into_iter().chain(self.radius).flat_map(Expr::variables).collect()
    }

    /// Whether an index of the objects of `pattern` can find the triples that meet the condition.
    pub(crate) fn is_about(&self, pattern: &Pattern) -> bool {
        matches!(self.object, Expr::Variable(var) if pattern.object == Slot::Variable(*var))
            && pattern.subject.variable().is_some()
            && !pattern.repeats_a_variable()
            && matches!(pattern.graph_kind(), GraphKind::Default | GraphKind::Named | GraphKind::Asserted)
    }

    /// The text of the probe, if the test is the same for every row.
    pub(crate) fn constant_probe(&self) -> Option<String> {
        self.probe.constant_value().filter(|_| self.radius.is_none()).map(|value| value.to_text())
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
    let is_spatial = filter.is_deterministic() && Condition::spatial_in(&filter).next().is_some();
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
