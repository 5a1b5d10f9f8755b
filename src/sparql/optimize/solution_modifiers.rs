//! Planning what needs all solutions at once: groups, DISTINCT, order and slices.
//!
//! Each does what it can where the rows are, and moves only what is left.

use super::planner::{Distribution, PartialPlan, PlanResult, Planner};
use crate::sparql::Var;
use crate::sparql::algebra::{Algebra, SolutionModifier};
use crate::sparql::plan::{Aggregate, Step};

impl Planner<'_> {
    /// Plans `node` at the start of a pipeline, knowing that no worker need give more than `limit` rows.
    pub(crate) fn first_rows(
        &mut self,
        partial: &mut PartialPlan,
        node: Algebra,
        limit: Option<u64>,
    ) -> PlanResult {
        if let Algebra::Modifier(inner, SolutionModifier::OrderBy(keys)) = node {
            self.first_rows(partial, *inner, None)?;
            self.push(partial, Step::Sort(keys, limit));
            partial.distribution = Distribution::FirstWorker;
            return Ok(());
        }
        self.node(partial, node)?;
        self.settle(partial);
        if limit.is_some() {
            self.push(partial, Step::Slice { offset: 0, limit, per: None });
        }
        Ok(())
    }

    pub(crate) fn solution_modifier(
        &mut self,
        partial: &mut PartialPlan,
        inner: Algebra,
        operation: SolutionModifier,
    ) -> PlanResult {
        match operation {
            SolutionModifier::OrderBy(_) => {
                return self.first_rows(partial, inner.with_modifier(operation), None);
            }
            SolutionModifier::Slice { offset, limit, per } => {
                let first = limit.filter(|_| per.is_none()).map(|limit| limit.saturating_add(offset));
                self.first_rows(partial, inner, first)?;
                self.bring_together(partial, Vec::from_iter(per));
                self.push(partial, Step::Slice { offset, limit, per });
            }
            SolutionModifier::Distinct(variables) => {
                self.first_rows(partial, inner, None)?;
                self.distinct(partial, variables);
            }
            SolutionModifier::Group { keys, aggregates } => self.group(partial, inner, keys, aggregates)?,
        }
        Ok(())
    }

    /// Exchanges the rows by `keys`, unless equal ones are on one worker already. It says whether it did.
    fn bring_together(&mut self, partial: &mut PartialPlan, keys: Vec<Var>) -> bool {
        let is_apart = !partial.is_together(&keys);
        if is_apart {
            partial.distribution =
                if keys.is_empty() { Distribution::FirstWorker } else { Distribution::Hashed(keys.clone()) };
            self.push(partial, Step::Exchange(keys));
        }
        is_apart
    }

    fn distinct(&mut self, partial: &mut PartialPlan, variables: Vec<Var>) {
        self.push(partial, Step::Distinct(variables.clone()));
        if self.bring_together(partial, variables.clone()) {
            self.push(partial, Step::Distinct(variables));
        }
    }

    fn group(
        &mut self,
        partial: &mut PartialPlan,
        inner: Algebra,
        keys: Vec<Var>,
        mut aggregates: Vec<Aggregate>,
    ) -> PlanResult {
        self.first_rows(partial, inner, None)?;
        // Distinct values of one variable can be found like distinct rows, and then be aggregated like any.
        if let Some(first) = aggregates
            .first()
            .filter(|first| aggregates.iter().all(|each| each.distinct && each.arguments == first.arguments))
        {
            self.distinct(partial, [&keys[..], &first.arguments].concat());
            for aggregate in &mut aggregates {
                aggregate.distinct = false;
                aggregate.arguments.truncate(usize::from(aggregate.arguments.len() == 1));
            }
        }
        if !partial.is_together(&keys) && aggregates.iter().all(|aggregate| !aggregate.distinct) {
            self.push(
                partial,
                Step::Group { keys: keys.clone(), aggregates: aggregates.clone(), is_scalar: false },
            );
            aggregates.iter_mut().for_each(Aggregate::merge_partials);
        }
        self.bring_together(partial, keys.clone());
        self.push(partial, Step::Group { is_scalar: keys.is_empty(), keys, aggregates });
        Ok(())
    }
}
