//! Rewrite rules that need no statistics, applied as the algebra is built: join flattening and filter pushdown.

use std::sync::Arc;

use super::{Algebra, RowOperator, SolutionModifier};
use crate::expr::{Expr, Function};
use crate::sparql::optimize::equijoin::Equality;
use crate::sparql::plan::InlineData;
use crate::sparql::{Pattern, Var};
use crate::term::Texts;

/// The most aliases that are moved out of one join, and the most occurrences of variables in an operand that has one.
const MAX_ALIASES: usize = 16;
const MAX_OCCURRENCES: usize = 256;

/// The join of `operands`. Nested joins are flattened and basic graph patterns merged, so that the planner can order
/// all their triple patterns freely.
pub(crate) fn join_all(mut operands: Vec<Algebra>, names: &[String]) -> Algebra {
    let aliases = Vec::from_iter(std::iter::from_fn(|| take_alias(&mut operands)).take(MAX_ALIASES));
    aliases.into_iter().rev().fold(merge_patterns(operands, names), Algebra::apply)
}

/// How often `node` has variables that pass `test`.
fn occurrences(node: &mut Algebra, test: impl Fn(Var) -> bool) -> usize {
    let mut count = 0;
    node.visit_mut(&mut |var| count += usize::from(test(*var)));
    count
}

/// Removes a `BIND(?x AS ?y)` from the top of an operand, so that it can follow the join. If the other operands know
/// the value as `?y`, the two names change places, and so the value can be looked up.
fn take_alias(operands: &mut [Algebra]) -> Option<RowOperator> {
    if operands.len() < 2 {
        return None;
    }
    for at in 0..operands.len() {
        let Algebra::Apply(inner, operation) = &mut operands[at] else { continue };
        let RowOperator::Extend(alias, Expr::Variable(var)) = **operation else { continue };
        if occurrences(inner, |_| true) > MAX_OCCURRENCES
            || occurrences(inner, |other| other == alias) > 0
            || !inner.certain().contains(&var)
        {
            continue;
        }
        let mut inner = std::mem::replace(&mut **inner, Algebra::UNIT);
        let mut is_shared = |name| {
            let mut others = operands.iter_mut().enumerate().filter(|&(position, _)| position != at);
            others.any(|(_, other)| occurrences(other, |own| own == name) > 0)
        };
        let moved = match [is_shared(var), is_shared(alias)] {
            [_, false] => RowOperator::Extend(alias, Expr::Variable(var)),
            [false, true] => {
                inner.rename(&[(var, alias)]);
                RowOperator::Extend(var, Expr::Variable(alias))
            }
            [true, true] => {
                operands[at] = inner.apply(RowOperator::Extend(alias, Expr::Variable(var)));
                continue;
            }
        };
        operands[at] = inner;
        return Some(moved);
    }
    None
}

fn merge_patterns(operands: Vec<Algebra>, names: &[String]) -> Algebra {
    let (mut patterns, mut others): (Vec<Pattern>, Vec<Algebra>) = Default::default();
    for node in
        operands.into_iter().flat_map(|node| if let Algebra::Join(inner) = node { inner } else { vec![node] })
    {
        if let Algebra::Bgp(bgp) = node { patterns.extend(bgp.patterns) } else { others.push(node) }
    }
    // Sort the patterns: the planner breaks ties by position, and the written order must not affect the plan.
    let key = |pattern: &Pattern, at: usize| {
        let slot = pattern.slots().nth(at)?;
        slot.variable().map_or(slot.text(), |var| Some(&names[var.index()])).map(String::from)
    };
    patterns.sort_by_cached_key(|pattern| [0, 1, 2].map(|at| key(pattern, at)));
    patterns.dedup();
    if !patterns.is_empty() {
        others.insert(0, Algebra::bgp(patterns));
    }
    if others.len() == 1 { others.remove(0) } else { Algebra::Join(others) }
}

/// Applies the filter `expr` to `node`, pushed down as far as leaves the solutions unchanged.
pub(crate) fn push_filter(node: Algebra, expr: Expr, names: &[String]) -> Algebra {
    // Most filters stay above earlier ones. Seeing that at once keeps a long chain of them from taking quadratic time.
    if matches!(&node, Algebra::Apply(_, operation) if matches!(**operation, RowOperator::Filter(_)))
        && Equality::of(&expr).is_none()
        && as_values(&expr).is_none()
    {
        return node.apply(RowOperator::Filter(expr));
    }
    let variables = expr.variables();
    let decides = |node: &Algebra| {
        let certain = node.certain();
        variables.iter().all(|var| certain.contains(var))
    };
    let equality = Equality::of(&expr).filter(|equality| equality.connects(&node));
    match node {
        _ if !expr.is_deterministic() || !decides(&node) => node.apply(RowOperator::Filter(expr)),
        // A filter that lists constants becomes VALUES, which the join can use as keys.
        _ if let Some(values) = as_values(&expr) => join_all(vec![node, values], names),
        Algebra::Bgp(bgp) if let Some(equality) = &equality => equality.join(bgp, names),
        // An equi-join condition goes below other filters, which can then be pushed into the join that it makes.
        Algebra::Apply(inner, operation) if equality.is_some() => {
            match (push_filter(*inner, expr, names), *operation) {
                (inner, RowOperator::Filter(earlier)) => push_filter(inner, earlier, names),
                (inner, operation) => inner.apply(operation),
            }
        }
        Algebra::Apply(inner, operation)
            if let RowOperator::Extend(alias, Expr::Variable(var)) = *operation
                && variables.contains(&alias) =>
        {
            let mut expr = expr;
            expr.visit_mut(&mut |other| *other = if *other == alias { var } else { *other });
            Algebra::Apply(Box::new(push_filter(*inner, expr, names)), operation)
        }
        Algebra::Join(mut operands)
            if let Some(at) =
                operands.iter().position(|own| !matches!(own, Algebra::TripleTerm(_)) && decides(own)) =>
        {
            let operand = operands.remove(at);
            operands.insert(at, push_filter(operand, expr, names));
            if equality.is_some() { join_all(operands, names) } else { Algebra::Join(operands) }
        }
        Algebra::Union(branches) => Algebra::Union(
            branches.into_iter().map(|branch| push_filter(branch, expr.clone(), names)).collect(),
        ),
        // Filters keep their written order, since a user often puts the cheap ones first.
        Algebra::Apply(inner, operation)
            if !matches!(*operation, RowOperator::Filter(_)) && decides(&inner) =>
        {
            Algebra::Apply(Box::new(push_filter(*inner, expr, names)), operation)
        }
        Algebra::Modifier(
            inner,
            operation @ (SolutionModifier::Distinct(_) | SolutionModifier::OrderBy(_)),
        ) => push_filter(*inner, expr, names).with_modifier(operation),
        node => node.apply(RowOperator::Filter(expr)),
    }
}

/// The VALUES equivalent to a filter, if the filter only says that one variable is among some constants.
fn as_values(expr: &Expr) -> Option<Algebra> {
    fn collect<'a>(expr: &'a Expr, var: &mut Option<Var>, terms: &mut Vec<&'a str>) -> Option<()> {
        let Expr::Call(function, arguments) = expr else { return None };
        let (found, constants) = match (function, &arguments[..]) {
            (Function::Or, _) => {
                return arguments.iter().try_for_each(|argument| collect(argument, var, terms));
            }
            (
                Function::Equal | Function::SameTerm | Function::In,
                [Expr::Variable(found), constants @ ..],
            ) => (found, constants),
            (Function::Equal | Function::SameTerm, [_, Expr::Variable(found)]) => (found, &arguments[..1]),
            _ => return None,
        };
        for constant in constants {
            match constant {
                // A typed literal can equal a different term, as 1 equals 01 and 1.0, so `=` on it is no look-up.
                Expr::Constant(text) if *function == Function::SameTerm || !text.contains("\"^^<") => {
                    terms.push(text)
                }
                _ => return None,
            }
        }
        (var.get_or_insert(*found) == found).then_some(())
    }
    let (mut var, mut terms, mut texts) = (None, Vec::new(), Texts::default());
    collect(expr, &mut var, &mut terms)?;
    terms.sort_unstable();
    terms.dedup();
    terms.iter().for_each(|term| texts.push(term.as_bytes()));
    Some(Algebra::Values(InlineData { rows: terms.len(), columns: vec![(var?, Arc::new(texts))] }))
}
