//! Planning LATERAL. Its right side is joined with the rows as any node is, but sees their variables as constants. Only
//! a subquery with a solution modifier needs more: it runs once for each distinct row, on that row's worker.

use std::sync::Arc;

use super::joins::estimate_join;
use super::planner::{Distribution, PartialPlan, PlanResult, Planner};
use crate::sparql::algebra::{Algebra, SolutionModifier};
use crate::sparql::plan::{Sort, Step, Subplan};

impl Planner<'_> {
    pub(super) fn lateral(&mut self, partial: &mut PartialPlan, right: Algebra) -> PlanResult {
        let outer = (partial.substituted.clone(), partial.lateral.clone());
        partial.substituted.extend(&partial.possible);
        partial.lateral.extend(&partial.possible);
        self.join_node(partial, right)?;
        (partial.substituted, partial.lateral) = outer;
        Ok(())
    }

    /// Joins the rows with a subquery that [reads their values](PartialPlan::is_lateral_to).
    pub(super) fn correlated_subquery(&mut self, partial: &mut PartialPlan, node: Algebra) -> PlanResult {
        self.drop_replicas(partial);
        let (possible, certain) = (node.possible(), node.certain());
        let cardinality = estimate_join(&node, partial.cardinality.clone());
        let mut own = partial.branch();
        let was_limited = std::mem::replace(&mut self.is_limited, true);
        self.for_one_row(&mut own, node, None)?;
        self.is_limited = was_limited;
        let outputs = Vec::from_iter(&possible - &partial.certain);
        if matches!(partial.distribution, Distribution::Hashed(_)) {
            partial.distribution = Distribution::Arbitrary;
        }
        partial.cardinality = cardinality.with_rows(cardinality.rows.max(partial.cardinality.rows));
        possible.into_iter().for_each(|var| partial.bind(var, certain.contains(&var)));
        let (pipeline, tag) = (Arc::new(own.operators), self.fresh());
        self.push(partial, Step::Lateral(Subplan { pipeline, tag, inputs: Vec::new(), outputs }));
        Ok(())
    }

    /// Plans `node` for one outer row, of whose solutions at most `limit` are read. They are all on one worker.
    fn for_one_row(&mut self, own: &mut PartialPlan, node: Algebra, limit: Option<u64>) -> PlanResult {
        let Algebra::Modifier(inner, operation) = node else { return self.join_node(own, node) };
        let (step, wanted) = match operation {
            SolutionModifier::OrderBy(keys) => (Step::Sort(Sort { keys, offset: 0, limit }), None),
            SolutionModifier::Distinct(variables) => (Step::Distinct(variables), None),
            SolutionModifier::Slice { offset, limit, per } => {
                let wanted = limit.filter(|_| per.is_none()).map(|limit| limit.saturating_add(offset));
                (Step::Slice { offset, limit, per }, wanted)
            }
            SolutionModifier::Group { keys, aggregates } => {
                (Step::Group { is_scalar: keys.is_empty(), keys, aggregates }, None)
            }
        };
        let keys = if let Step::Sort(sort) = &step { &sort.keys[..] } else { &[] };
        self.plan_for_top(own, *inner, (keys, limit), |this, own, node| this.for_one_row(own, node, wanted))?;
        self.push(own, step);
        Ok(())
    }
}
