//! Rules for EXISTS, which otherwise runs its pattern in full for each outer row.

use oxrdf::Literal;

use super::equality_key::EqualityKey;
use super::{MIN_GAIN, Rule, is_modified, is_self_contained};
use crate::expr::{Expr, Function};
use crate::sparql::algebra::{Algebra, RowOperator, SolutionModifier};
use crate::sparql::optimize::joins::estimate_join;
use crate::sparql::optimize::planner::{PartialPlan, PlanResult, Planner};
use crate::sparql::{Cardinality, Var};
use crate::term::text;

/// The gain that a semi-join must promise where a value list may let the outer pattern read only a range or its ends.
const MIN_GAIN_OVER_LIST: f64 = 256.0;
/// How many matches of each look-up a trial reads.
const TRIAL_MATCHES: u32 = 4;
/// The fewest expected matches for each outer row at which a trial pays.
const MIN_MATCHES_FOR_TRIAL: f64 = 32.0;

impl Planner<'_> {
    /// Rewrites `outer FILTER EXISTS { inner }` as a join of `outer` with the distinct values that `inner` has for
    /// their shared variables, if `inner` is much the smaller.
    pub(super) fn exists_as_semi_join(&mut self, partial: &PartialPlan, node: &mut Algebra) -> PlanResult {
        let Algebra::Apply(tested, filter) = &*node else { return Ok(()) };
        let (Algebra::Apply(outer, exists), RowOperator::Filter(Expr::Variable(passes))) =
            (&**tested, &**filter)
        else {
            return Ok(());
        };
        let RowOperator::Exists(found, inner) = &**exists else { return Ok(()) };
        if found != passes
            || !partial.possible.is_empty()
            || self.is_limited
            || !self.tries(Rule::ExistsAsSemiJoin)
        {
            return Ok(());
        }
        let shared = &inner.possible() & &outer.possible();
        if shared.is_empty()
            || !shared.is_subset(&(&inner.certain() & &outer.certain()))
            || !is_self_contained(inner)
            || is_modified(outer)
        {
            return Ok(());
        }
        self.need_estimates()?;
        let rows = |node| estimate_join(node, Cardinality::new(1.0)).rows;
        let may_use_list = self.reads_extremes || !outer.below_filters().1.is_empty();
        let gain = if may_use_list { MIN_GAIN_OVER_LIST } else { MIN_GAIN };
        if gain * rows(inner).max(smallest_pattern(inner)) < rows(outer) {
            let keys = inner.clone().with_modifier(SolutionModifier::Distinct(shared.into_iter().collect()));
            let passed =
                RowOperator::Extend(*found, Expr::Constant(text::of(Literal::from(true).as_ref().into())));
            *node = Algebra::Join(vec![keys, (**outer).clone()]).apply(passed);
        }
        Ok(())
    }

    /// Plans `EXISTS { node }` as `var`. If each row has many matches to go through, a trial on the first few settles
    /// most rows, and only the others go through all.
    pub(crate) fn exists_node(&mut self, partial: &mut PartialPlan, var: Var, node: Algebra) -> PlanResult {
        if !self.is_worth_a_trial(partial, &node)? {
            return self.plan_exists(partial, var, None, node);
        }
        let (early, late) = (self.fresh(), self.fresh());
        let before = (self.max_matches.replace(TRIAL_MATCHES), std::mem::replace(&mut self.is_limited, true));
        self.plan_exists(partial, early, None, node.clone())?;
        (self.max_matches, self.is_limited) = before;
        self.plan_exists(partial, late, Some(Expr::Variable(early).not()), node)?;
        let either = Expr::Call(Function::Or, [early, late].map(Expr::Variable).into());
        self.row_operator(partial, RowOperator::Extend(var, either))?;
        partial.bind(var, true);
        Ok(())
    }

    /// A trial finds only true matches if `node` is patterns and filters. A lone pattern stops at its first by itself.
    fn is_worth_a_trial(&mut self, partial: &PartialPlan, node: &Algebra) -> PlanResult<bool> {
        let (below @ Algebra::Bgp(bgp), filters) = node.below_filters() else { return Ok(false) };
        if filters.is_empty() && bgp.patterns.len() == 1
            || !filters.iter().all(|filter| filter.is_deterministic())
            || !self.tries(Rule::ExistsTrial)
            || filters.iter().any(|filter| EqualityKey::of(partial, filter, below).is_some())
        {
            return Ok(false);
        }
        self.need_estimates()?;
        Ok(estimate_join(below, partial.cardinality.with_rows(1.0)).rows >= MIN_MATCHES_FOR_TRIAL)
    }

    /// Binds `var` to whether a row passes `guard` and has a match in `node`.
    fn plan_exists(
        &mut self,
        partial: &mut PartialPlan,
        var: Var,
        guard: Option<Expr>,
        node: Algebra,
    ) -> PlanResult {
        let mut own = partial.branch();
        own.substituted.extend(&partial.possible);
        if let Some(guard) = guard {
            self.row_operator(&mut own, RowOperator::Filter(guard))?;
        }
        self.join_node(&mut own, node)?;
        self.exists(partial, var, own);
        Ok(())
    }
}

/// The fewest rows that evaluating a [self-contained](is_self_contained) node must read, whatever its filters pass.
fn smallest_pattern(node: &Algebra) -> f64 {
    match node {
        Algebra::Bgp(bgp) => bgp.estimates.iter().map(|each| each.matches).fold(f64::MAX, f64::min),
        Algebra::Join(nodes) => nodes.iter().map(smallest_pattern).fold(f64::MAX, f64::min),
        Algebra::Union(nodes) => nodes.iter().map(smallest_pattern).sum(),
        Algebra::Apply(inner, _) => smallest_pattern(inner),
        _ => 0.0,
    }
}
