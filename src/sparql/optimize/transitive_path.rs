//! Planning a `*`, `+` or `?` path, as a graph search from a bound end. If neither end is bound, the possible starts
//! are enumerated first.

use super::joins::estimate_join;
use super::planner::{Distribution, PartialPlan, PlanResult, Planner};
use crate::expr::Expr;
use crate::sparql::algebra::{Algebra, PathClosure, RowOperator, SolutionModifier};
use crate::sparql::plan::{Step, TransitivePath};
use crate::sparql::{Pattern, Slot, Var};
use crate::term::Id;

impl Planner<'_> {
    pub(crate) fn transitive_path(
        &mut self,
        partial: &mut PartialPlan,
        mut closure: PathClosure,
    ) -> PlanResult {
        let rows =
            estimate_join(&Algebra::PathClosure(Box::new(closure.clone())), partial.cardinality.clone()).rows;
        if let Some(graph) = closure.graph.filter(|graph| !partial.certain.contains(graph)) {
            self.join_node(partial, Algebra::bgp(vec![Pattern::graph_named(Slot::Variable(graph))]))?;
        }
        // Prefer to start from a constant, since one search then serves all rows.
        let rank =
            |end: &Slot| end.variable().map_or(0, |var| if partial.certain.contains(&var) { 1 } else { 2 });
        if rank(&closure.ends[1]) < rank(&closure.ends[0]) {
            closure.ends.reverse();
            closure.hop.reverse();
        }
        match closure.ends.each_ref().map(Slot::variable) {
            [Some(start), _] if !partial.certain.contains(&start) => {
                let starts = if closure.may_be_empty {
                    self.vertices(&closure, start)
                } else {
                    self.first_steps(&closure, start)
                };
                self.join_node(
                    partial,
                    starts.with_modifier(SolutionModifier::Distinct(
                        [start].into_iter().chain(closure.graph).collect(),
                    )),
                )?;
            }
            // Between two variables, a zero-length path matches only terms that are vertices of the graph.
            [Some(start), Some(end)]
                if closure.may_be_empty
                    && ![start, end]
                        .iter()
                        .any(|var| partial.substituted.contains(var) && partial.certain.contains(var))
                    && !partial
                        .matched
                        .iter()
                        .any(|pattern| has_vertex(pattern, start, &closure.any_triple)) =>
            {
                let (is_vertex, vertices) = (self.fresh(), self.vertices(&closure, start));
                self.row_operator(partial, RowOperator::Exists(is_vertex, vertices))?;
                self.row_operator(partial, RowOperator::Filter(Expr::Variable(is_vertex)))?;
            }
            _ => {}
        }
        self.drop_replicas(partial);
        let mut ends = [Var(0); 2];
        for (var, end) in ends.iter_mut().zip(&closure.ends) {
            *var = end.variable().unwrap_or_else(|| self.fresh());
            if end.variable().is_none() {
                self.row_operator(partial, RowOperator::Extend(*var, end.clone().into()))?;
            }
        }
        let PathClosure { hop, graph, may_be_empty, may_repeat, step, .. } = closure;
        let mut own = PartialPlan {
            is_start: false,
            distribution: if self.cluster.workers == 1 {
                Distribution::FirstWorker
            } else {
                Distribution::Arbitrary
            },
            ..PartialPlan::start()
        };
        own.cardinality.rows = partial.cardinality.rows;
        [hop[0]].into_iter().chain(graph).for_each(|var| own.bind(var, true));
        own.substituted.insert(hop[0]);
        self.join_node(&mut own, step)?;
        let ([start, end], inner) = (ends, self.subplan(own));
        let end_is_bound = partial.certain.contains(&end);
        partial.cardinality.rows = rows;
        partial.bind(end, true);
        self.push(
            partial,
            Step::TransitivePath(TransitivePath {
                inner,
                hop,
                start,
                end,
                end_is_bound,
                graph,
                may_be_empty,
                may_repeat,
            }),
        );
        Ok(())
    }

    /// Gives `node` fresh variables for all but `kept`, so that it shares no others with the rest of the query.
    fn rename_apart(&mut self, mut node: Algebra, kept: &[Var]) -> Algebra {
        let mut pairs: Vec<(Var, Var)> = Vec::new();
        node.visit_mut(&mut |var| {
            if !kept.contains(var) && pairs.iter().all(|pair| pair.0 != *var) {
                pairs.push((*var, self.fresh()));
            }
        });
        node.rename(&pairs);
        node
    }

    /// A node that binds `start` to each vertex where a step of `closure` can begin.
    fn first_steps(&mut self, closure: &PathClosure, start: Var) -> Algebra {
        let mut step = closure.step.clone();
        step.rename(&[(closure.hop[0], start)]);
        self.rename_apart(step, &[start].into_iter().chain(closure.graph).collect::<Vec<_>>())
    }

    /// A node that binds `start` to every subject and object of the graph that `closure` reads.
    fn vertices(&mut self, closure: &PathClosure, start: Var) -> Algebra {
        let (any, vertex) = (&closure.any_triple, Slot::Variable(start));
        let patterns =
            [Pattern { subject: vertex.clone(), ..any.clone() }, Pattern { object: vertex, ..any.clone() }];
        let node = Algebra::Union(patterns.map(|pattern| Algebra::bgp(vec![pattern])).into());
        self.rename_apart(node, &[start].into_iter().chain(closure.graph).collect::<Vec<_>>())
    }
}

/// Whether `pattern` shows that `var` is a vertex of the graph that `other` is in.
fn has_vertex(pattern: &Pattern, var: Var, other: &Pattern) -> bool {
    let is_end = [&pattern.subject, &pattern.object].contains(&&Slot::Variable(var));
    is_end && pattern.graph == other.graph && pattern.predicate != Slot::Id(Id::GRAPH_NAMES)
}
