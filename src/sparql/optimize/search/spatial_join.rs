//! The spatial join: a filter between the geometries of two parts of a pattern.
//!
//! The smaller part goes first. Each of its geometries probes an R-tree of the other part on every worker: that of a
//! table, or one that is made for the query if the part is computed, has keys, or is a small share of its table. A
//! filter with `||` is a union of such joins.

use std::sync::Arc;

use super::can_search;
use super::parts::{JoinPart, set_apart, split};
use crate::expr::{Expr, Function};
use crate::sparql::algebra::search::{Condition, SearchTest, operands};
use crate::sparql::algebra::{Algebra, RowOperator};
use crate::sparql::optimize::planner::{Distribution, PartialPlan, PlanResult, Planner};
use crate::sparql::optimize::rules::{Rule, is_decided};
use crate::sparql::plan::{Search, SearchSource};
use crate::sparql::{Sight, Slot, Var};

/// A part uses its table's index unless it has under one in this many of the table's rows.
const MIN_SHARE_OF_TABLE: f64 = 16.0;
/// The share of all geometries that one probe is taken to find, unless there are so many probes that each geometry
/// would be found more than once.
const PROBE_SELECTIVITY: f64 = 0.01;
/// Two sides that share variables are joined by their geometries if each row would otherwise be in this many pairs.
const MIN_PAIRS_PER_ROW: f64 = 4.0;
/// The most joins that the alternatives of a pattern's filters become.
const MAX_BRANCHES: usize = 16;

fn has_target<'a>(
    mut conditions: impl Iterator<Item = Condition<'a>>,
    parts: &[&JoinPart],
    partial: &PartialPlan,
) -> bool {
    conditions.any(|condition| parts.iter().any(|part| part.is_target(&condition, partial)))
}

/// A filter and a part that it can join with the rows of `partial`, with the filter as a condition.
fn next_join<'a>(
    filters: &'a [Expr],
    parts: &[JoinPart],
    partial: &PartialPlan,
) -> Option<(usize, usize, Condition<'a>)> {
    let conditions =
        filters.iter().enumerate().flat_map(|(at, own)| Condition::of(own).map(move |it| (at, it)));
    let joins = conditions.filter_map(|(filter, condition)| {
        let has_probe = condition.probe.variables().iter().any(|var| partial.possible.contains(var))
            && !parts.iter().any(|part| part.is_needed_for(&condition, partial));
        let part = parts.iter().position(|part| part.is_target(&condition, partial))?;
        has_probe.then_some((filter, part, condition))
    });
    joins.min_by_key(|(_, _, condition)| matches!(condition.test, SearchTest::Ring { .. }))
}

/// The part to join as any pattern is: one that leaves the most filters a part to search, and of those the smallest.
fn next_part(filters: &[Expr], parts: &[JoinPart], partial: &PartialPlan) -> usize {
    let rank = |at: usize| {
        let others = Vec::from_iter(parts[..at].iter().chain(&parts[at + 1..]));
        let lost =
            filters.iter().filter(|filter| !has_target(Condition::of(filter), &others, partial)).count();
        (lost, parts[at].rows(filters), at)
    };
    let best = (0..parts.len()).map(rank).min_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    best.map_or(0, |(.., at)| at)
}

/// The operands of a filter's `||`, of which those with no spatial test stay together.
fn alternatives(filter: &Expr) -> Vec<Expr> {
    let all = operands(filter, Function::Or).into_iter().cloned();
    let (mut spatial, rest): (Vec<Expr>, Vec<Expr>) =
        all.partition(|it| Condition::spatial_in(it).next().is_some());
    spatial.extend((!rest.is_empty()).then_some(Expr::Call(Function::Or, rest)));
    spatial
}

/// For each alternative of a filter, the filters that pass the rows for which it is the first to hold.
fn branches(filter: &Expr) -> Vec<Vec<Expr>> {
    let alternatives = alternatives(filter);
    let fails = |earlier: &Expr| {
        Expr::Call(Function::Coalesce, vec![earlier.clone().not(), Expr::Call(Function::And, Vec::new())])
    };
    let branch = |at: usize| {
        let own = operands(&alternatives[at], Function::And).into_iter().cloned();
        own.chain(alternatives[..at].iter().map(fails)).collect()
    };
    (0..alternatives.len()).map(branch).collect()
}

/// A filter that joins `parts` only once it is split into at most `room` alternatives.
fn next_union(filters: &[Expr], parts: &[JoinPart], partial: &PartialPlan, room: usize) -> Option<usize> {
    let all = Vec::from_iter(parts);
    let joined = Vec::from_iter(filters.iter().flat_map(Condition::of).filter(|it| {
        !matches!(it.test, SearchTest::Ring { .. }) && has_target([*it].into_iter(), &all, partial)
    }));
    let is_new = |it: &Condition<'_>| {
        let sides = |it: &Condition<'_>| [it.object.variables(), it.probe.variables()];
        joined.iter().all(|other| {
            sides(other) != sides(it) && sides(other) != [it.probe.variables(), it.object.variables()]
        })
    };
    filters.iter().position(|filter| {
        (2..=room).contains(&alternatives(filter).len())
            && filter.is_deterministic()
            && has_target(Condition::spatial_in(filter).filter(is_new), &all, partial)
            && parts.iter().all(JoinPart::is_repeatable)
    })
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
            Condition::spatial_in(filter)
                .any(|it| [it.object, it.probe].iter().all(|side| !side.variables().is_empty()))
        };
        if !self.has_search
            || self.cluster.rules_off.contains(Rule::SearchIndex)
            || !filters.iter().any(is_join)
        {
            return Ok(false);
        }
        self.need_estimates()?;
        let (mut parts, mut own) = (Vec::new(), Vec::new());
        split(node, &mut parts, &mut own);
        let filters = Vec::from_iter(own.into_iter().chain(filters.iter().copied().cloned()));
        let gain =
            if self.cluster.rules_off.contains(Rule::SearchAsFilter) { 0.0 } else { MIN_PAIRS_PER_ROW };
        for condition in filters.iter().flat_map(Condition::spatial_in) {
            self.check_time()?;
            set_apart(&mut parts, &condition, partial, gain);
        }
        if !has_target(filters.iter().flat_map(Condition::of), &Vec::from_iter(&parts), partial)
            && next_union(&filters, &parts, partial, MAX_BRANCHES).is_none()
        {
            return Ok(false);
        }
        self.join_parts(partial, parts, filters, MAX_BRANCHES).map(|()| true)
    }

    /// Joins the rows with `parts`, and filters them, in a union of at most `room` branches.
    fn join_parts(
        &mut self,
        partial: &mut PartialPlan,
        mut parts: Vec<JoinPart>,
        mut filters: Vec<Expr>,
        room: usize,
    ) -> PlanResult {
        if let Some(at) = next_union(&filters, &parts, partial, room) {
            let branches = branches(&filters.remove(at));
            let room = room / branches.len();
            return self.union(partial, branches, |this, own, branch| {
                this.join_parts(own, parts.clone(), [branch, filters.clone()].concat(), room)
            });
        }
        while !parts.is_empty() {
            let connected = parts.iter().position(|part| !part.is_apart(partial));
            if let Some((at, part, condition)) =
                next_join(&filters, &parts, partial).filter(|_| connected.is_none())
            {
                let (object, probe, radius) =
                    (condition.object.clone(), condition.probe.clone(), condition.radius.cloned());
                let Condition { test, is_exact, .. } = condition;
                let condition =
                    Condition { test, object: &object, probe: &probe, radius: radius.as_ref(), is_exact };
                let filter = filters.remove(at);
                self.spatial_join(partial, parts.remove(part), condition, &mut filters)?;
                self.apply_filters(partial, Vec::from_iter((!is_exact).then_some(filter)))?;
            } else {
                let next = parts.remove(connected.unwrap_or_else(|| next_part(&filters, &parts, partial)));
                self.join_node(partial, next.node(&mut filters))?;
            }
            let ready = filters.extract_if(.., |filter| is_decided(filter, &partial.certain)).collect();
            self.apply_filters(partial, ready)?;
        }
        self.apply_filters(partial, filters)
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
        let radius = condition.radius.map(|radius| self.as_column(partial, radius)).transpose()?;
        let probes = partial.cardinality.rows;
        let rows = |size: f64| (probes * size * PROBE_SELECTIVITY).min(probes.max(size)).max(1.0);
        let table = part.bgp.patterns.iter().zip(&part.bgp.estimates).position(|(pattern, estimate)| {
            let is_most = size * MIN_SHARE_OF_TABLE >= estimate.matches
                || self.cluster.rules_off.contains(Rule::SearchAsFilter);
            can_search(&condition, pattern, partial) && is_most && self.sight != Sight::WithAliases
        });
        if let Some(at) = table.filter(|_| !part.has_key_in(partial)) {
            let rows = rows(part.bgp.estimates[at].matches);
            self.search_table(partial, &mut part.bgp, at, (condition.test, probe, radius), rows);
            return self.join_node(partial, part.node(filters));
        }
        let node = part.node(filters);
        let shared = &node.certain() & &partial.certain;
        let hidden = &(&node.possible() & &partial.possible) - &shared;
        self.with_hidden(partial, node, hidden, |this, partial, node| {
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
                radius,
                shared: shared.into_iter().collect(),
            };
            this.push_search(partial, search, own.possible.into_iter().collect(), is_local);
            Ok(())
        })
    }
}
