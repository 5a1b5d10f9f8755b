//! The spatial join: a filter between the geometries of two parts of a pattern that share no variable.
//!
//! The smaller part goes first. Each of its geometries probes an R-tree of the other part on every worker: that of a
//! table, or one that is made for the query if the part is computed, or is a small share of its table.

use std::sync::Arc;

use super::can_search;
use crate::expr::Expr;
use crate::sparql::algebra::search::{Condition, SearchTest};
use crate::sparql::algebra::{Algebra, Bgp, RowOperator, VarSet};
use crate::sparql::optimize::joins::estimate_join;
use crate::sparql::optimize::planner::{Distribution, PartialPlan, PlanResult, Planner};
use crate::sparql::optimize::rules::{Rule, are_decided_by, is_decided, with_filter};
use crate::sparql::plan::{Search, SearchSource};
use crate::sparql::{Cardinality, Sight, Slot, Var};

/// A part uses its table's index unless it has under one in this many of the table's rows.
const MIN_SHARE_OF_TABLE: f64 = 16.0;
/// The share of all geometries that one probe is taken to find, unless there are so many probes that each geometry
/// would be found more than once.
const PROBE_SELECTIVITY: f64 = 0.01;

/// Operands that share variables. That of a graph does not count, as a whole GRAPH pattern has it.
#[derive(Default)]
struct JoinPart {
    bgp: Bgp,
    others: Vec<Algebra>,
    variables: VarSet,
}

impl JoinPart {
    /// The part, with those of `filters` that it decides.
    fn node(&self, filters: &mut Vec<Expr>) -> Algebra {
        let bgp = (!self.bgp.patterns.is_empty()).then(|| Algebra::Bgp(self.bgp.clone()));
        let mut with_own = |node: Algebra| {
            let certain = node.certain();
            filters.extract_if(.., |filter| is_decided(filter, &certain)).fold(node, with_filter)
        };
        let mut operands =
            Vec::from_iter(bgp.map(&mut with_own).into_iter().chain(self.others.iter().cloned()));
        with_own(if operands.len() == 1 { operands.remove(0) } else { Algebra::Join(operands) })
    }

    fn rows(&self, filters: &[Expr]) -> f64 {
        estimate_join(&self.node(&mut filters.to_vec()), Cardinality::new(1.0)).rows
    }

    fn has_any(&self, expr: &Expr) -> bool {
        expr.variables().iter().any(|var| self.variables.contains(var))
    }

    /// Whether `expr` depends on this part, and on nothing else.
    fn gives(&self, expr: &Expr) -> bool {
        self.has_any(expr) && expr.variables().iter().all(|var| self.variables.contains(var))
    }
}

/// Adds the operands of `node` to `parts`, and the filters that it has on them to `filters`.
fn split(node: &Algebra, parts: &mut Vec<JoinPart>, filters: &mut Vec<Expr>) {
    let mut add = |mut new: JoinPart| {
        for part in Vec::from_iter(parts.extract_if(.., |part| !part.variables.is_disjoint(&new.variables))) {
            new.bgp.patterns.splice(..0, part.bgp.patterns);
            new.bgp.estimates.splice(..0, part.bgp.estimates);
            new.others.splice(..0, part.others);
            new.variables.extend(part.variables);
        }
        parts.push(new);
    };
    match (node, node.below_filters()) {
        (Algebra::Bgp(Bgp { patterns, estimates }), _) => {
            for (at, pattern) in patterns.iter().enumerate() {
                let bgp = Bgp {
                    patterns: vec![pattern.clone()],
                    estimates: estimates.get(at).copied().into_iter().collect(),
                };
                add(JoinPart { bgp, others: Vec::new(), variables: super::found_by(pattern).collect() });
            }
        }
        (Algebra::Join(operands), _) => operands.iter().for_each(|operand| split(operand, parts, filters)),
        (_, (below, own)) if !own.is_empty() && are_decided_by(&own, below) => {
            filters.extend(own.into_iter().cloned());
            split(below, parts, filters);
        }
        _ => {
            let (mut other, mut variables) = (node.clone(), VarSet::new());
            other.visit_mut(&mut |var| _ = variables.insert(*var));
            add(JoinPart { bgp: Bgp::default(), others: vec![other], variables });
        }
    }
}

/// A filter and a part that it can join with the rows so far, whose variables are `bound`, with the filter as a
/// condition.
fn next_join<'a>(
    filters: &'a [Expr],
    parts: &[JoinPart],
    bound: &VarSet,
) -> Option<(usize, usize, Condition<'a>)> {
    let conditions =
        filters.iter().enumerate().flat_map(|(at, own)| Condition::of(own).map(move |it| (at, it)));
    let joins = conditions.filter_map(|(filter, condition)| {
        let has_probe = condition.probe.variables().iter().any(|var| bound.contains(var))
            && !parts.iter().any(|part| part.has_any(condition.probe));
        let part = parts
            .iter()
            .position(|part| part.gives(condition.object) && part.variables.is_disjoint(bound))?;
        has_probe.then_some((filter, part, condition))
    });
    joins.min_by_key(|(_, _, condition)| matches!(condition.test, SearchTest::Ring { .. }))
}

impl Planner<'_> {
    /// Plans `filters` on `node` with spatial joins, and returns true, if one of them calls for that.
    pub(in crate::sparql::optimize) fn spatial_joins(
        &mut self,
        partial: &mut PartialPlan,
        node: &Algebra,
        filters: &[&Expr],
    ) -> PlanResult<bool> {
        let is_join = |filter: &&Expr| {
            Condition::of(filter)
                .any(|it| [it.object, it.probe].iter().all(|side| !side.variables().is_empty()))
        };
        if !self.has_search
            || self.cluster.rules_off.contains(Rule::SearchIndex)
            || !filters.iter().any(is_join)
        {
            return Ok(false);
        }
        let (mut parts, mut own) = (Vec::new(), Vec::new());
        split(node, &mut parts, &mut own);
        let mut filters = Vec::from_iter(own.into_iter().chain(filters.iter().copied().cloned()));
        let is_apart = |condition: Condition<'_>| {
            let is_target = |part: &JoinPart| {
                part.gives(condition.object) && part.variables.is_disjoint(&partial.possible)
            };
            !condition.probe.variables().is_empty()
                && parts.iter().any(|part| is_target(part) && !part.has_any(condition.probe))
        };
        if !filters.iter().flat_map(Condition::of).any(is_apart) {
            return Ok(false);
        }
        self.need_estimates()?;
        while !parts.is_empty() {
            let connected = parts.iter().position(|part| !part.variables.is_disjoint(&partial.possible));
            if let Some((filter, part, condition)) =
                next_join(&filters, &parts, &partial.possible).filter(|_| connected.is_none())
            {
                let (test, object, probe) =
                    (condition.test, condition.object.clone(), condition.probe.clone());
                filters.remove(filter);
                let condition = Condition { test, object: &object, probe: &probe };
                self.spatial_join(partial, parts.remove(part), condition, &mut filters)?;
            } else {
                let smallest = || {
                    (0..parts.len())
                        .min_by(|&a, &b| parts[a].rows(&filters).total_cmp(&parts[b].rows(&filters)))
                };
                let next = parts.remove(connected.or_else(smallest).unwrap_or_default());
                self.join_node(partial, next.node(&mut filters))?;
            }
            let ready = filters.extract_if(.., |filter| is_decided(filter, &partial.certain)).collect();
            self.apply_filters(partial, ready)?;
        }
        self.apply_filters(partial, filters).map(|()| true)
    }

    /// A variable that has the value of `expr` in the rows of `partial`.
    fn as_column(&mut self, partial: &mut PartialPlan, expr: &Expr) -> PlanResult<Var> {
        if let Expr::Variable(var) = expr {
            return Ok(*var);
        }
        let var = self.fresh();
        self.row_operator(partial, RowOperator::Extend(var, expr.clone())).map(|()| var)
    }

    fn spatial_join(
        &mut self,
        partial: &mut PartialPlan,
        mut part: JoinPart,
        condition: Condition<'_>,
        filters: &mut Vec<Expr>,
    ) -> PlanResult {
        let (probe, size) = (Slot::Variable(self.as_column(partial, condition.probe)?), part.rows(filters));
        let probes = partial.cardinality.rows;
        let rows = |size: f64| (probes * size * PROBE_SELECTIVITY).min(probes.max(size)).max(1.0);
        let table = part.bgp.patterns.iter().zip(&part.bgp.estimates).position(|(pattern, estimate)| {
            let is_most = size * MIN_SHARE_OF_TABLE >= estimate.matches
                || self.cluster.rules_off.contains(Rule::SearchAsFilter);
            can_search(&condition, pattern, partial) && is_most && self.sight != Sight::WithAliases
        });
        if let Some(at) = table {
            let rows = rows(part.bgp.estimates[at].matches);
            self.search_table(partial, &mut part.bgp, at, (condition.test, probe), rows);
            return self.join_node(partial, part.node(filters));
        }
        let node = part.node(filters);
        let shared = &node.possible() & &partial.possible;
        self.with_hidden(partial, node, shared, |this, partial, node| {
            let mut own = PartialPlan::start();
            this.join_node(&mut own, node)?;
            let object = this.as_column(&mut own, condition.object)?;
            let is_spread = own.distribution != Distribution::Replicated;
            let is_local =
                !is_spread || partial.distribution == Distribution::Replicated || this.cluster.workers == 1;
            if is_spread && partial.distribution == Distribution::Replicated {
                partial.distribution = if this.cluster.workers == 1 {
                    Distribution::FirstWorker
                } else {
                    Distribution::Arbitrary
                };
            }
            this.relations.push(Arc::new(own.operators));
            partial.cardinality.rows = rows(size);
            own.possible.iter().for_each(|&var| partial.bind(var, own.certain.contains(&var)));
            let search = Search {
                source: SearchSource::Relation(this.relations.len() - 1),
                object,
                test: condition.test,
                probe,
            };
            this.push_search(partial, search, own.possible.into_iter().collect(), is_local);
            Ok(())
        })
    }
}
