//! Planning what needs all solutions at once: groups, DISTINCT, order and slices.
//!
//! Each does what it can where the rows are, and moves only what is left.

use super::planner::{Flow, Place, Planned, Planner};
use crate::sparql::Var;
use crate::sparql::algebra::{Collective, Node};
use crate::sparql::plan::{Aggregate, Step};

impl Planner<'_> {
    /// Plans `node` at the start of a pipeline, knowing that no worker need give more than `limit` rows.
    pub(crate) fn first_rows(&mut self, flow: &mut Flow, node: Node, limit: Option<u64>) -> Planned {
        if let Node::Collect(inner, Collective::Sort(keys)) = node {
            self.first_rows(flow, *inner, None)?;
            self.push(flow, Step::Sort(keys, limit));
            flow.place = Place::First;
            return Ok(());
        }
        self.node(flow, node)?;
        self.settle(flow);
        if limit.is_some() {
            self.push(flow, Step::Slice { offset: 0, limit, per: None });
        }
        Ok(())
    }

    pub(crate) fn collect(&mut self, flow: &mut Flow, inner: Node, operation: Collective) -> Planned {
        match operation {
            Collective::Sort(_) => return self.first_rows(flow, inner.collect(operation), None),
            Collective::Slice { offset, limit, per } => {
                let first = limit.filter(|_| per.is_none()).map(|limit| limit.saturating_add(offset));
                self.first_rows(flow, inner, first)?;
                self.bring_together(flow, Vec::from_iter(per));
                self.push(flow, Step::Slice { offset, limit, per });
            }
            Collective::Distinct(variables) => {
                self.first_rows(flow, inner, None)?;
                self.distinct(flow, variables);
            }
            Collective::Group { keys, aggregates } => self.group(flow, inner, keys, aggregates)?,
        }
        Ok(())
    }

    /// Exchanges the rows by `keys`, unless equal ones are on one worker already. It says whether it did.
    fn bring_together(&mut self, flow: &mut Flow, keys: Vec<Var>) -> bool {
        let is_apart = !flow.is_together(&keys);
        if is_apart {
            flow.place = if keys.is_empty() { Place::First } else { Place::Hashed(keys.clone()) };
            self.push(flow, Step::Exchange(keys));
        }
        is_apart
    }

    fn distinct(&mut self, flow: &mut Flow, variables: Vec<Var>) {
        self.push(flow, Step::Distinct(variables.clone()));
        if self.bring_together(flow, variables.clone()) {
            self.push(flow, Step::Distinct(variables));
        }
    }

    fn group(
        &mut self,
        flow: &mut Flow,
        inner: Node,
        keys: Vec<Var>,
        mut aggregates: Vec<Aggregate>,
    ) -> Planned {
        self.first_rows(flow, inner, None)?;
        // Distinct values of one variable can be found like distinct rows, and then be aggregated like any.
        if let Some(first) = aggregates
            .first()
            .filter(|first| aggregates.iter().all(|each| each.distinct && each.arguments == first.arguments))
        {
            self.distinct(flow, [&keys[..], &first.arguments].concat());
            for aggregate in &mut aggregates {
                aggregate.distinct = false;
                aggregate.arguments.truncate(usize::from(aggregate.arguments.len() == 1));
            }
        }
        if !flow.is_together(&keys) && aggregates.iter().all(|aggregate| !aggregate.distinct) {
            self.push(flow, Step::Group { keys: keys.clone(), aggregates: aggregates.clone(), whole: false });
            aggregates.iter_mut().for_each(Aggregate::merge_partials);
        }
        self.bring_together(flow, keys.clone());
        self.push(flow, Step::Group { whole: keys.is_empty(), keys, aggregates });
        Ok(())
    }
}
