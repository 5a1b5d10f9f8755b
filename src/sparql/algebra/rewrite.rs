//! Rewrites that are always for the better, made as the algebra is built.

use std::rc::Rc;

use super::{Algebra, RowOperator, SolutionModifier};
use crate::expr::{Expr, Function};
use crate::sparql::optimize::equijoin::Equality;
use crate::sparql::plan::InlineData;
use crate::sparql::{Pattern, Var};
use crate::term::Texts;

/// The join of `operands`, with joins among them flattened and all their plain patterns in one, which the planner
/// can then order freely.
pub(crate) fn joined(operands: Vec<Algebra>, names: &[String]) -> Algebra {
    let (mut patterns, mut others): (Vec<Pattern>, Vec<Algebra>) = Default::default();
    for node in
        operands.into_iter().flat_map(|node| if let Algebra::Join(inner) = node { inner } else { vec![node] })
    {
        if let Algebra::Bgp(bgp) = node { patterns.extend(bgp.patterns) } else { others.push(node) }
    }
    // The planner breaks ties by position, and the order in which the user wrote must not matter.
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

/// `node` with a filter, as deep in it as gives the same solutions.
pub(crate) fn filtered(node: Algebra, expr: Expr, names: &[String]) -> Algebra {
    let variables = expr.variables();
    let decides = |node: &Algebra| {
        let certain = node.certain();
        variables.iter().all(|var| certain.contains(var))
    };
    let equality = Equality::of(&expr).filter(|equality| equality.connects(&node));
    match node {
        _ if !expr.is_deterministic() || !decides(&node) => node.apply(RowOperator::Filter(expr)),
        // The values then go into the join as its keys.
        _ if let Some(values) = as_values(&expr) => joined(vec![node, values], names),
        Algebra::Bgp(bgp) if let Some(equality) = &equality => equality.join(bgp, names),
        // It goes before other filters, which may then go into what it has made.
        Algebra::Apply(inner, operation) if equality.is_some() => {
            match (filtered(*inner, expr, names), *operation) {
                (inner, RowOperator::Filter(earlier)) => filtered(inner, earlier, names),
                (inner, operation) => inner.apply(operation),
            }
        }
        Algebra::Apply(inner, operation)
            if let RowOperator::Extend(alias, Expr::Variable(var)) = *operation
                && variables.contains(&alias) =>
        {
            let mut expr = expr;
            expr.visit_mut(&mut |other| *other = if *other == alias { var } else { *other });
            Algebra::Apply(Box::new(filtered(*inner, expr, names)), operation)
        }
        Algebra::Join(mut operands) if let Some(at) = operands.iter().position(decides) => {
            let operand = operands.remove(at);
            operands.insert(at, filtered(operand, expr, names));
            Algebra::Join(operands)
        }
        Algebra::Union(branches) => {
            Algebra::Union(branches.into_iter().map(|branch| filtered(branch, expr.clone(), names)).collect())
        }
        // Filters keep their order, in which a user often puts the cheap ones first.
        Algebra::Apply(inner, operation)
            if !matches!(*operation, RowOperator::Filter(_)) && decides(&inner) =>
        {
            Algebra::Apply(Box::new(filtered(*inner, expr, names)), operation)
        }
        Algebra::Modifier(
            inner,
            operation @ (SolutionModifier::Distinct(_) | SolutionModifier::OrderBy(_)),
        ) => filtered(*inner, expr, names).with_modifier(operation),
        node => node.apply(RowOperator::Filter(expr)),
    }
}

/// The VALUES that a filter comes to, if it says that a variable is one of some terms.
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
                // Other literals have equals with other texts, as 1 has 01 and 1.0.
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
    Some(Algebra::Values(InlineData { rows: terms.len(), columns: vec![(var?, Rc::new(texts))] }))
}
