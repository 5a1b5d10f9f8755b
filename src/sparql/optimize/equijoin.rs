//! `FILTER(?x = ?y)` as a join, where nothing else connects the patterns of the two variables.
//!
//! Equal IRIs, blank nodes and strings are the same term, so one variable can stand for both. Other literals have equals
//! with other texts, as 1 has 01 and 1.0, and only those are still compared pair by pair.

use oxrdf::vocab::xsd;

use super::joins::parts;
use crate::expr::{Expr, Function};
use crate::sparql::algebra::rewrite::{filtered, joined};
use crate::sparql::algebra::{Algebra, Bgp, RowOperator};
use crate::sparql::{Pattern, Var};

/// Each join of values doubles the patterns, so it is made only among so many unconnected parts.
const MOST_PARTS: usize = 4;
/// Finding the parts of more, for every filter, would take long.
const MOST_PATTERNS: usize = 64;

pub(crate) struct Equality {
    variables: [Var; 2],
    is_of_terms: bool,
}

impl Equality {
    pub(crate) fn of(expr: &Expr) -> Option<Self> {
        match expr {
            Expr::Call(function @ (Function::Equal | Function::SameTerm), arguments)
                if let [Expr::Variable(x), Expr::Variable(y)] = arguments[..] =>
            {
                Some(Self { variables: [x, y], is_of_terms: *function == Function::SameTerm })
            }
            _ => None,
        }
    }

    /// Whether `node`, below what is done to each of its rows, has patterns that only this would connect.
    pub(crate) fn connects(&self, node: &Algebra) -> bool {
        match node {
            Algebra::Bgp(bgp) if bgp.patterns.len() <= MOST_PATTERNS => {
                let parts = parts(bgp.clone());
                let [x, y] =
                    self.variables.map(|var| parts.iter().position(|part| part.certain().contains(&var)));
                x.zip(y).is_some_and(|(x, y)| x != y) && (parts.len() <= MOST_PARTS || self.is_identity(bgp))
            }
            Algebra::Join(operands) => operands.iter().any(|operand| self.connects(operand)),
            Algebra::Apply(inner, _) => self.connects(inner),
            _ => false,
        }
    }

    /// Whether only the same term can be equal. A subject or a predicate is never a literal.
    fn is_identity(&self, bgp: &Bgp) -> bool {
        let is_resource = |pattern: &Pattern| {
            pattern
                .slots()
                .take(2)
                .filter_map(|slot| slot.variable())
                .any(|var| self.variables.contains(&var))
        };
        self.is_of_terms || bgp.patterns.iter().any(is_resource)
    }

    /// The solutions of `bgp`, which it [connects](Self::connects), that pass it.
    pub(crate) fn join(&self, bgp: Bgp, names: &[String]) -> Algebra {
        let [x, y] = self.variables;
        let mut same = Algebra::Bgp(bgp.clone());
        same.rename(&[(y, x)]);
        let (same, alias) = (joined(vec![same], names), RowOperator::Extend(y, Expr::Variable(x)));
        if self.is_identity(&bgp) {
            return same.apply(alias);
        }
        let (ours, theirs) = parts(bgp).into_iter().partition(|part| part.certain().contains(&x));
        let side = |parts, var| filtered(joined(parts, names), has_other_spellings(var), names);
        let equal = Expr::Call(Function::Equal, self.variables.map(Expr::Variable).into());
        Algebra::Union(vec![
            filtered(same, has_other_spellings(x).not(), names).apply(alias),
            Algebra::Join(vec![side(ours, x), side(theirs, y)]).apply(RowOperator::Filter(equal)),
        ])
    }
}

/// Whether `var` is a literal and no string. It is never an error.
fn has_other_spellings(var: Var) -> Expr {
    let of = |function| Expr::Call(function, vec![Expr::Variable(var)]);
    let is = |function, text: String| Expr::Call(Function::Equal, vec![of(function), Expr::Constant(text)]);
    let is_string = is(Function::Datatype, xsd::STRING.to_string());
    Expr::Call(
        Function::And,
        vec![of(Function::IsLiteral), is_string.not(), is(Function::Lang, "\"\"".into())],
    )
}
