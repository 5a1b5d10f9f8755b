//! Rules for an OPTIONAL that is really a join or an anti-join.

use super::{Rule, is_self_contained, with_filter};
use crate::expr::{Expr, Function};
use crate::sparql::algebra::{Algebra, RowOperator};
use crate::sparql::optimize::planner::{PartialPlan, Planner};

impl Planner<'_> {
    /// Rewrites `left OPTIONAL { right } FILTER(!BOUND(?x))`, where only `right` binds `?x` and always does, as
    /// `left FILTER NOT EXISTS { right }`, which stops at the first match.
    pub(super) fn optional_as_anti_join(&mut self, partial: &PartialPlan, node: &mut Algebra) {
        let Algebra::Apply(tested, filter) = &*node else { return };
        let (Algebra::Apply(left, optional), RowOperator::Filter(Expr::Call(Function::Not, negated))) =
            (&**tested, &**filter)
        else {
            return;
        };
        let (RowOperator::LeftJoin(right, conditions), &[Expr::Bound(var)]) = (&**optional, &negated[..])
        else {
            return;
        };
        if !self.tries(Rule::OptionalAsAntiJoin)
            || partial.substituted.contains(&var)
            || !right.certain().contains(&var)
            || left.possible().contains(&var)
        {
            return;
        }
        let pattern = match right {
            Algebra::Apply(pattern, mark)
                if conditions.is_empty() && matches!(**mark, RowOperator::Extend(own, _) if own == var) =>
            {
                pattern
            }
            right => right,
        };
        if is_self_contained(pattern)
            && conditions.iter().all(|condition| matches!(condition, RowOperator::Filter(_)))
        {
            let (found, pattern) =
                (self.fresh(), conditions.iter().cloned().fold(pattern.clone(), Algebra::apply));

            *node = with_filter(
                (**left).clone().apply(RowOperator::Exists(found, pattern)),
                Expr::Variable(found).not(),
            );
        }
    }

    /// Rewrites `left OPTIONAL { right }` as `{ left right } UNION { left FILTER NOT EXISTS { right } }`, if `right`
    /// shares variables only with patterns further out.
    ///
    /// Scoping hides those variables from it, so it would make a cross product with its left side before they are
    /// compared. But it extends either all left rows or none, and the first case is a join, which can look them up.
    pub(super) fn independent_optional(&mut self, partial: &PartialPlan, node: &mut Algebra) {
        let Algebra::Apply(left, operation) = &*node else { return };
        let RowOperator::LeftJoin(right, conditions) = &**operation else { return };
        if partial.possible.is_empty() || !conditions.is_empty() || !self.tries(Rule::IndependentOptional) {
            return;
        }
        let variables = right.possible();
        let is_hidden = |var| partial.possible.contains(var) && !partial.substituted.contains(var);
        if variables.iter().any(is_hidden)
            && variables.is_disjoint(&left.possible())
            && is_self_contained(right)
            && is_self_contained(left)
        {
            let (left, found) = (&**left, self.fresh());
            let tested = Algebra::UNIT.apply(RowOperator::Exists(found, right.clone()));
            let has_none = with_filter(tested, Expr::Variable(found).not());
            let branches = [vec![left.clone(), right.clone()], vec![has_none, left.clone()]];
            *node = Algebra::Union(branches.map(Algebra::Join).into());
        }
    }
}
