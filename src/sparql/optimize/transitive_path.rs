//! Planning a `*`, `+` or `?` path, as a graph search from a bound end. If neither end is bound, the possible starts
//! are enumerated first.

use std::sync::Arc;

use super::joins::{estimate_join, estimate_steps};
use super::planner::{Distribution, PartialPlan, PlanResult, Planner};
use super::rules::{MIN_GAIN, Rule};
use crate::expr::Expr;
use crate::sparql::algebra::{Algebra, PathClosure, RowOperator, SolutionModifier};
use crate::sparql::plan::{Step, TransitivePath};
use crate::sparql::{Cardinality, PathAutomaton, Pattern, Slot, Var};
use crate::term::Id;

/// How many steps a search is assumed to take.
const ASSUMED_DEPTH: i32 = 16;

/// What decides which copies and semantic filters can serve a step of a path.
pub(super) struct PathSearch {
    /// All steps, if the search starts on the owner of its first vertex, and only goes from subjects to objects.
    pub(super) forward: Option<Vec<Pattern>>,
    /// A pattern that the step's far end must match for the path to go on, if the path cannot end there.
    pub(super) next: Option<Pattern>,
}

/// The patterns of `steps`, if each is one pattern that has `from` as its subject, or a choice among such.
fn forward_steps(steps: &[Algebra], from: Var) -> Option<Vec<Pattern>> {
    let mut patterns = Vec::new();
    for step in steps {
        match step {
            Algebra::Bgp(bgp)
                if bgp.patterns.len() == 1 && bgp.patterns[0].subject == Slot::Variable(from) =>
            {
                patterns.push(bgp.patterns[0].clone());
            }
            Algebra::Union(branches) => patterns.extend(forward_steps(branches, from)?),
            _ => return None,
        }
    }
    Some(patterns)
}

fn lone_pattern(step: &Algebra) -> Option<&Pattern> {
    match step {
        Algebra::Bgp(bgp) if let [pattern] = &bgp.patterns[..] => Some(pattern),
        _ => None,
    }
}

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
        if self.starts_from_end(partial, &closure)? {
            closure.ends.reverse();
            closure.hop.reverse();
            closure.shape.reverse();
        }
        let (automaton, may_be_empty) = (closure.shape.automaton(), closure.shape.may_be_empty());
        match closure.ends.each_ref().map(Slot::variable) {
            [Some(start), _] if !partial.certain.contains(&start) => {
                let starts = if may_be_empty {
                    self.vertices(&closure, start)
                } else {
                    self.first_steps(&closure, &automaton, start)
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
                if may_be_empty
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
        let PathClosure { hop, graph, steps, .. } = closure;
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
        let is_on_owner = partial.distribution == Distribution::Pinned(Slot::Variable(ends[0]));
        let (forward, outer) = (forward_steps(&steps, hop[0]).filter(|_| is_on_owner), self.search.take());
        let pipeline = |at: usize| {
            let next = automaton.only_step_after(at).filter(|_| lone_pattern(&steps[at]).is_some());
            let next = next.and_then(|next| {
                let mut next = steps[next].clone();
                next.rename(&[(hop[1], self.fresh())]);
                next.rename(&[(hop[0], hop[1])]);
                lone_pattern(&next).cloned()
            });
            self.search = Some(PathSearch { forward: forward.clone(), next });
            let mut own = own.clone();
            self.join_node(&mut own, steps[at].clone()).map(|()| Arc::new(own.operators))
        };
        let steps = (0..steps.len()).map(pipeline).collect::<PlanResult<_>>()?;
        self.search = outer;
        let ([start, end], tag) = (ends, self.fresh());
        let end_is_bound = partial.certain.contains(&end);
        partial.cardinality.rows = rows;
        partial.bind(end, true);
        self.push(
            partial,
            Step::TransitivePath(TransitivePath {
                steps,
                automaton,
                tag,
                hop,
                start,
                end,
                end_is_bound,
                graph,
            }),
        );
        Ok(())
    }

    /// Whether the search should run backwards, from the path's end.
    fn starts_from_end(&mut self, partial: &PartialPlan, closure: &PathClosure) -> PlanResult<bool> {
        // Prefer to start from a constant, since one search then serves all rows.
        let rank =
            |end: &Slot| end.variable().map_or(0, |var| if partial.certain.contains(&var) { 1 } else { 2 });
        let ranks = closure.ends.each_ref().map(rank);
        let preferred = usize::from(ranks[1] < ranks[0]);
        if ranks.contains(&2) || !self.tries(Rule::CheaperPathEnd) {
            return Ok(preferred == 1);
        }
        self.need_estimates()?;
        let rows = |end| rows_searched(closure, end, &partial.cardinality);
        Ok((preferred == 1) != (MIN_GAIN * rows(1 - preferred) < rows(preferred)))
    }

    /// A node that binds `start` to each vertex where a first step of `closure` can begin.
    fn first_steps(&mut self, closure: &PathClosure, automaton: &PathAutomaton, start: Var) -> Algebra {
        let mut steps =
            Vec::from_iter(automaton.first_steps().into_iter().map(|step| closure.steps[step].clone()));
        let mut step = if steps.len() == 1 { steps.remove(0) } else { Algebra::Union(steps) };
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

/// A rough estimate of the rows that the searches for `rows` read, if they start from the path's end with this number.
fn rows_searched(closure: &PathClosure, end: usize, rows: &Cardinality) -> f64 {
    let starts =
        closure.ends[end].variable().map_or(1.0, |var| rows.domain(var).unwrap_or(rows.rows).min(rows.rows));
    let mut vertex = Cardinality::new(1.0);
    let edges = estimate_steps(closure, &vertex);
    vertex.bind(closure.hop[end], 1.0);
    let fan_out = estimate_steps(closure, &vertex);
    starts * (1..=ASSUMED_DEPTH).map(|depth| fan_out.powi(depth)).sum::<f64>().min(edges)
}

/// Whether `pattern` shows that `var` is a vertex of the graph that `other` is in.
fn has_vertex(pattern: &Pattern, var: Var, other: &Pattern) -> bool {
    let is_end = [&pattern.subject, &pattern.object].contains(&&Slot::Variable(var));
    is_end && pattern.graph == other.graph && pattern.predicate != Slot::Id(Id::GRAPH_NAMES)
}
