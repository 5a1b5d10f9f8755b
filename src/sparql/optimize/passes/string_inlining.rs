//! Moves a BIND of a string into the expressions that read it, so that a string which is only tested or measured is
//! never interned.

use crate::expr::Expr;
use crate::sparql::Var;
use crate::sparql::plan::{Operator, Step};

/// The most steps that a BIND is moved into, and the most copies of its expression.
const MAX_STEPS: usize = 16;
const MAX_COPIES: usize = 3;
/// The most operators and operands of an expression that is moved, which keeps a chain of BINDs from growing without
/// end.
const MAX_SIZE: usize = 64;

/// Replaces the BIND at `at` by copies of its expression in the filters and BINDs that follow it, which must be its
/// only readers. Returns the variables that the expression reads, or `None` if the BIND stays.
pub(super) fn inline(operators: &mut Vec<Operator>, at: usize) -> Option<Vec<Var>> {
    let Step::Extend(var, expr) = &operators[at].step else { return None };
    if !expr.makes_string() || count(expr, &|_| true) > MAX_SIZE || !expr.is_deterministic() {
        return None;
    }
    let (var, reads, mut copies, mut steps) = (*var, expr.variables(), 0, 0);
    for Operator { step, .. } in &operators[at + 1..] {
        let (Step::Filter(reader) | Step::Extend(_, reader)) = step else { break };
        let rebinds = matches!(step, Step::Extend(bound, _) if *bound == var || reads.contains(bound));
        copies += count(reader, &|part| *part == Expr::Variable(var));
        steps += 1;
        if rebinds
            || steps > MAX_STEPS
            || copies > MAX_COPIES
            || count(reader, &|part| *part == Expr::Bound(var)) > 0
        {
            return None;
        }
    }
    let Step::Extend(_, expr) = operators.remove(at).step else { unreachable!("the step is a BIND") };
    for Operator { step, .. } in &mut operators[at..at + steps] {
        if let Step::Filter(reader) | Step::Extend(_, reader) = step {
            substitute(reader, var, &expr);
        }
    }
    Some(reads)
}

/// How many parts of `expr`, itself included, pass `test`.
fn count(expr: &Expr, test: &dyn Fn(&Expr) -> bool) -> usize {
    let parts = if let Expr::Call(_, arguments) = expr { &arguments[..] } else { &[] };
    usize::from(test(expr)) + parts.iter().map(|part| count(part, test)).sum::<usize>()
}

fn substitute(expr: &mut Expr, var: Var, value: &Expr) {
    match expr {
        Expr::Variable(own) if *own == var => *expr = value.clone(),
        Expr::Call(_, arguments) => {
            arguments.iter_mut().for_each(|argument| substitute(argument, var, value))
        }
        _ => {}
    }
}
