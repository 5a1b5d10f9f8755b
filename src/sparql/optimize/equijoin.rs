//! Rewrites `FILTER(?x = ?y)` as an equi-join, where nothing else connects the patterns of the two variables.
//!
//! Equal IRIs, blank nodes and strings are the same term, so one variable can stand for both. Other literals can equal
//! a different term, as 1 equals 01 and 1.0, and only those are still compared pair by pair.

use oxrdf::vocab::xsd;

use super::joins::connected_components;
use crate::expr::{Expr, Function};
use crate::sparql::Var;
use crate::sparql::algebra::rewrite::{join_all, push_filter};
use crate::sparql::algebra::{Algebra, Bgp, RowOperator};

/// The most connected components of a basic graph pattern among which a join by value is made, since each such join
/// duplicates the patterns.
const MAX_COMPONENTS: usize = 4;
/// The most triple patterns among which a filter becomes an equi-join, since their connected components are computed
/// again for every filter.
const MAX_PATTERNS: usize = 64;

/// A filter `?x = ?y` or `sameTerm(?x, ?y)`.
pub(crate) struct Equality {
    variables: [Var; 2],
    is_same_term: bool,
}

impl Equality {
    pub(crate) fn of(expr: &Expr) -> Option<Self> {
        match expr {
            Expr::Call(function @ (Function::Equal | Function::SameTerm), arguments)
                if let [Expr::Variable(x), Expr::Variable(y)] = arguments[..] =>
            {
                Some(Self { variables: [x, y], is_same_term: *function == Function::SameTerm })
            }
            _ => None,
        }
    }

    /// Whether `node`, below its row operators, has two groups of triple patterns that only this equality filter
    /// connects.
    pub(crate) fn connects(&self, node: &Algebra) -> bool {
        match node {
            Algebra::Bgp(bgp) if bgp.patterns.len() <= MAX_PATTERNS => {
                let components = connected_components(bgp.clone());
                let [x, y] = self
                    .variables
                    .map(|var| components.iter().position(|part| part.certain().contains(&var)));
                x.zip(y).is_some_and(|(x, y)| x != y)
                    && (components.len() <= MAX_COMPONENTS || self.is_identity(bgp))
            }
            Algebra::Join(operands) => operands.iter().any(|operand| self.connects(operand)),
            Algebra::Apply(inner, _) => self.connects(inner),
            _ => false,
        }
    }

    /// Whether the filter's equality holds only between identical terms.
    fn is_identity(&self, bgp: &Bgp) -> bool {
        self.is_same_term || self.variables.iter().any(|&var| has_resource(bgp, var))
    }

    /// The equi-join that replaces this filter on `bgp`, whose components it must [connect](Self::connects).
    pub(crate) fn join(&self, bgp: Bgp, names: &[String]) -> Algebra {
        let [x, y] = self.variables;
        let mut same = Algebra::Bgp(bgp.clone());
        same.rename(&[(y, x)]);
        let (same, alias) = (join_all(vec![same], names), RowOperator::Extend(y, Expr::Variable(x)));
        if self.is_identity(&bgp) {
            return same.apply(alias);
        }
        let (ours, theirs) =
            connected_components(bgp).into_iter().partition(|part| part.certain().contains(&x));
        let side = |components, var| {
            push_filter(join_all(components, names), has_other_lexical_forms(&Expr::Variable(var)), names)
        };
        let equal = Expr::Call(Function::Equal, self.variables.map(Expr::Variable).into());
        Algebra::Union(vec![
            push_filter(same, has_other_lexical_forms(&Expr::Variable(x)).not(), names).apply(alias),
            Algebra::Join(vec![side(ours, x), side(theirs, y)]).apply(RowOperator::Filter(equal)),
        ])
    }
}

/// Whether `var` is a subject or a predicate in `bgp`, and so is never a literal.
fn has_resource(bgp: &Bgp, var: Var) -> bool {
    bgp.patterns.iter().any(|pattern| pattern.slots().take(2).any(|slot| slot.variable() == Some(var)))
}

/// Whether `var` is a subject or a predicate in a pattern that every solution of `node` matches.
pub(super) fn binds_resource(node: &Algebra, var: Var) -> bool {
    match node {
        Algebra::Bgp(bgp) => has_resource(bgp, var),
        Algebra::Join(operands) => operands.iter().any(|operand| binds_resource(operand, var)),
        Algebra::Apply(inner, _) => binds_resource(inner, var),
        _ => false,
    }
}

/// An expression that tests whether `value` is a triple term, or a literal other than a string. It is an error only if
/// `value` is.
pub(super) fn has_other_lexical_forms(value: &Expr) -> Expr {
    let of = |function| Expr::Call(function, vec![value.clone()]);
    let is = |function, text: String| Expr::Call(Function::Equal, vec![of(function), Expr::Constant(text)]);
    let is_string = is(Function::Datatype, xsd::STRING.to_string());
    let is_typed = vec![of(Function::IsLiteral), is_string.not(), is(Function::Lang, "\"\"".into())];
    Expr::Call(Function::Or, vec![Expr::Call(Function::And, is_typed), of(Function::IsTriple)])
}
