//! Planning the solution modifiers: GROUP BY, DISTINCT, ORDER BY, OFFSET and LIMIT.
//!
//! Each runs in two phases where it can: first on every worker's own rows, so that only the reduced rows are exchanged.

use super::planner::{Distribution, PartialPlan, PlanResult, Planner};
use crate::sparql::Var;
use crate::sparql::algebra::{Algebra, SolutionModifier};
use crate::sparql::plan::{Aggregate, SetFunction, Sort, Step};

impl Planner<'_> {
    /// Plans `node` at the start of a pipeline, with `limit` pushed down to each worker.
    pub(crate) fn plan_with_limit(
        &mut self,
        partial: &mut PartialPlan,
        node: Algebra,
        limit: Option<u64>,
    ) -> PlanResult {
        if let Algebra::Modifier(inner, SolutionModifier::OrderBy(keys)) = node {
            self.plan_for_top(partial, *inner, (&keys, limit), |this, partial, node| {
                this.plan_in_full(partial, node, limit.is_some())
            })?;
            partial.cardinality.rows =
                partial.cardinality.rows.min(limit.map_or(f64::MAX, |limit| limit as f64));
            self.push(partial, Step::Sort(Sort { keys, offset: 0, limit }));
            partial.distribution = Distribution::FirstWorker;
            return Ok(());
        }
        let was_limited = self.is_limited;
        self.is_limited |= limit.is_some();
        self.join_node(partial, node)?;
        self.is_limited = was_limited;
        self.drop_replicas(partial);
        if let Some(rows) = limit {
            partial.cardinality.rows =
                partial.cardinality.rows.min(rows as f64 * self.cluster.workers as f64);
            self.push(partial, Step::Slice { offset: 0, limit, per: None });
        }
        Ok(())
    }

    /// Plans `node` for an operator that reads all of its rows, whatever LIMIT follows.
    pub(super) fn plan_in_full(
        &mut self,
        partial: &mut PartialPlan,
        node: Algebra,
        reads_extremes: bool,
    ) -> PlanResult {
        let before = (self.is_limited, self.reads_extremes);
        (self.is_limited, self.reads_extremes) = (false, reads_extremes);
        self.plan_with_limit(partial, node, None)?;
        (self.is_limited, self.reads_extremes) = before;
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
                return self.plan_with_limit(partial, inner.with_modifier(operation), None);
            }
            SolutionModifier::Slice { offset, limit, per } => {
                let first = limit.filter(|_| per.is_none()).map(|limit| limit.saturating_add(offset));
                self.plan_with_limit(partial, inner, first)?;
                let offset = if per.is_none() && partial.skip_in_sort(offset) { 0 } else { offset };
                self.colocate(partial, Vec::from_iter(per));
                if let Some(limit) = limit.filter(|_| per.is_none()) {
                    partial.cardinality.rows = partial.cardinality.rows.min(limit as f64);
                }
                self.push(partial, Step::Slice { offset, limit, per });
            }
            SolutionModifier::Distinct(variables) => {
                self.plan_with_limit(partial, inner, None)?;
                self.distinct(partial, variables);
            }
            SolutionModifier::Group { keys, aggregates } => self.group(partial, inner, keys, aggregates)?,
        }
        Ok(())
    }

    /// Exchanges the rows by `keys`, unless equal keys are on one worker already. Returns whether it added an exchange.
    fn colocate(&mut self, partial: &mut PartialPlan, keys: Vec<Var>) -> bool {
        let needs_exchange = !partial.is_colocated(&keys);
        if needs_exchange {
            partial.distribution =
                if keys.is_empty() { Distribution::FirstWorker } else { Distribution::Hashed(keys.clone()) };
            self.push(partial, Step::Exchange(keys));
        }
        needs_exchange
    }

    fn distinct(&mut self, partial: &mut PartialPlan, variables: Vec<Var>) {
        partial.cardinality.rows = partial.cardinality.groups(&variables);
        self.push(partial, Step::Distinct(variables.clone()));
        if self.colocate(partial, variables.clone()) {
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
        let is_extreme = |each: &Aggregate| matches!(each.function, SetFunction::Min | SetFunction::Max);
        self.plan_in_full(partial, inner, keys.is_empty() && aggregates.iter().all(is_extreme))?;
        // Counting a variable that every row binds is counting rows, and needs no column.
        for aggregate in
            aggregates.iter_mut().filter(|each| each.function == SetFunction::Count && !each.distinct)
        {
            aggregate.arguments.retain(|var| !partial.certain.contains(var));
        }
        // If all aggregates are DISTINCT over the same arguments, deduplicate the rows first and drop their DISTINCT.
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
        // A DISTINCT aggregate can be computed in parts only if no two workers have the same value for a group.
        let has_parts =
            |each: &Aggregate| !each.distinct || partial.is_colocated(&[&keys[..], &each.arguments].concat());
        let (is_split, groups) = (
            !partial.is_colocated(&keys) && aggregates.iter().all(has_parts),
            partial.cardinality.groups(&keys),
        );
        if is_split {
            partial.cardinality.rows = partial.cardinality.rows.min(groups * self.cluster.workers as f64);
            self.push(
                partial,
                Step::Group { keys: keys.clone(), aggregates: aggregates.clone(), is_scalar: false },
            );
            aggregates.iter_mut().for_each(Aggregate::merge_partials);
        }
        self.colocate(partial, keys.clone());
        partial.cardinality.rows = groups;
        self.push(partial, Step::Group { is_scalar: keys.is_empty(), keys, aggregates });
        Ok(())
    }
}
