//! Planning the pattern of a triple term. Rows that have the term take it apart. Rows that have its parts put it
//! together, so that the triples with it can be looked up.

use super::planner::{PartialPlan, PlanResult, Planner};
use crate::expr::{Expr, Function};
use crate::sparql::algebra::triple_term::TripleTermPattern;
use crate::sparql::algebra::{Algebra, RowOperator};
use crate::sparql::{Cardinality, Slot, Var};

/// The share of triple terms that are taken to have a given part.
const PART_SELECTIVITY: f64 = 0.3;

/// Whether `node` is a triple term's pattern that cannot yet be joined with the rows of `partial`.
pub(super) fn must_wait(node: &Algebra, partial: &PartialPlan) -> bool {
    let Algebra::TripleTerm(pattern) = node else { return false };
    !partial.certain.contains(&pattern.term) && !has_parts(pattern, partial)
}

fn has_parts(pattern: &TripleTermPattern, partial: &PartialPlan) -> bool {
    pattern.parts.iter().filter_map(Slot::variable).all(|var| partial.certain.contains(&var))
}

pub(super) fn estimate(pattern: &TripleTermPattern, mut rows: Cardinality) -> Cardinality {
    if rows.binds(pattern.term) {
        let known = pattern.parts.iter().filter(|part| part.variable().is_none_or(|var| rows.binds(var)));
        rows.rows *= PART_SELECTIVITY.powi(known.count() as i32);
    }
    for var in pattern.variables() {
        if !rows.binds(var) {
            rows.bind(var, rows.rows);
        }
    }
    rows
}

/// If `node` meets the rows of `partial` only inside triple terms, takes their patterns out of `left` and returns their
/// join with `node`. Joining `node` alone would make a cross product.
pub(super) fn with_connecting_terms(
    node: &Algebra,
    partial: &PartialPlan,
    left: &mut Vec<Algebra>,
) -> Option<Algebra> {
    let is_term = |node: &Algebra| matches!(node, Algebra::TripleTerm(_));
    if is_term(node) || !left.iter().any(is_term) || !node.possible().is_disjoint(&partial.possible) {
        return None;
    }
    let (mut bound, mut taken) = (node.certain(), Vec::new());
    for (at, other) in left.iter().enumerate() {
        if let Algebra::TripleTerm(pattern) = other
            && bound.contains(&pattern.term)
        {
            bound.extend(pattern.variables());
            taken.push(at);
        }
    }
    if bound.is_disjoint(&partial.possible) {
        return None;
    }
    let terms = Vec::from_iter(taken.into_iter().rev().map(|at| left.remove(at)));
    Some(Algebra::Join([node.clone()].into_iter().chain(terms.into_iter().rev()).collect()))
}

impl Planner<'_> {
    pub(super) fn triple_term(
        &mut self,
        partial: &mut PartialPlan,
        pattern: TripleTermPattern,
    ) -> PlanResult {
        let cardinality = estimate(&pattern, partial.cardinality.clone());
        if partial.certain.contains(&pattern.term) {
            let mut parts = Vec::from_iter(pattern.parts.into_iter().zip([
                Function::Subject,
                Function::Predicate,
                Function::Object,
            ]));
            // The tests come first, as they leave fewer terms to make.
            parts.sort_by_key(|(part, _)| part.variable().is_some_and(|var| !partial.certain.contains(&var)));
            for (part, function) in parts {
                self.equate(partial, part, Expr::Call(function, vec![Expr::Variable(pattern.term)]))?;
            }
        } else {
            let term = Expr::Call(Function::Triple, pattern.parts.map(Expr::from).into());
            self.equate(partial, Slot::Variable(pattern.term), term)?;
        }
        partial.cardinality = cardinality;
        Ok(())
    }

    /// Keeps the rows for which `value` is no error and is compatible with `slot`, and binds the slot to it.
    fn equate(&mut self, partial: &mut PartialPlan, slot: Slot, value: Expr) -> PlanResult {
        let Some(var) = slot.variable().filter(|var| !partial.certain.contains(var)) else {
            let is_same = Expr::Call(Function::SameTerm, vec![value, slot.into()]);
            return self.row_operator(partial, RowOperator::Filter(is_same));
        };
        let own: Var = if partial.possible.contains(&var) { self.fresh() } else { var };
        self.row_operator(partial, RowOperator::Extend(own, value))?;
        self.row_operator(partial, RowOperator::Filter(Expr::Bound(own)))?;
        if own != var {
            self.unify(partial, var, own);
        }
        Ok(())
    }
}
