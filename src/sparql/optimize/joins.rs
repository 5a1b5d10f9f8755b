//! Planning joins: among the triple patterns of a basic graph pattern, and among the operands of an n-ary join.
//!
//! Where only one plan makes sense, as for a subject star, no estimates are asked for, which saves the planning round.

use std::sync::Arc;

use super::cardinality::FILTER_SELECTIVITY;
use super::join_order::{BuildSide, JoinChoice, JoinInput, join_order};
use super::local_join_order::local_order;
use super::planner::{Distribution, PartialPlan, PlanError, PlanResult, Planner};
use super::rules::Rule;
use super::{service, triple_term};
use crate::expr::Expr;
use crate::sparql::algebra::search;
use crate::sparql::algebra::{Algebra, Bgp, PathClosure, RowOperator, SolutionModifier, VarSet};
use crate::sparql::plan::{Join, Lookup, LookupSource, Piece, Route, Step};
use crate::sparql::{Cardinality, Cover, Estimate, Locality, Pattern, Reduction, Slot, Var};

/// How many times as many rows a path closure is assumed to yield as one of its steps.
const CLOSURE_FAN_OUT: f64 = 4.0;

impl Planner<'_> {
    pub(crate) fn bgp(
        &mut self,
        partial: &mut PartialPlan,
        mut bgp: Bgp,
        mut filters: Vec<Expr>,
    ) -> PlanResult {
        self.start_from_search(partial, &mut bgp, &mut filters)?;
        filters = filters.into_iter().filter_map(search::as_executed).collect();
        if bgp.patterns.is_empty() {
            return self.apply_filters(partial, filters);
        }
        let Bgp { patterns, mut estimates } = bgp;
        let covers = self.covers(partial, &patterns);
        partial.cardinality.retain(|var| partial.certain.contains(&var));
        let pinned = match &partial.distribution {
            Distribution::Replicated => None,
            Distribution::Pinned(vertex) => Some(vertex.clone()),
            _ => Some(Slot::NOWHERE),
        };
        // A lone pattern has one semi-join, but unless the rows come from one constant, a build side may be better.
        let may_be_many =
            !matches!(&partial.distribution, Distribution::Pinned(vertex) if vertex.variable().is_none());
        let may_build = may_be_many && !self.is_limited && self.cluster.locality == Locality::On;
        let trivial = self.trivial_join(partial, &patterns, &covers).filter(|join| {
            join.route == Route::Local || !may_build || join.route != Route::Broadcast && !self.has_estimates
        });
        if trivial.is_none() && !self.has_estimates {
            return Err(PlanError::NeedsEstimates);
        }
        // Patterns that the planner added, such as those for a graph's vertices, missed the planning round.
        estimates.resize(patterns.len(), Estimate::UNKNOWN);
        let reductions = self.reductions(&patterns);
        reductions.iter().for_each(|reduction| reduction.narrow(&mut estimates[reduction.pattern]));
        // A filter on one object can run right after its pattern, which makes that pattern a better start.
        for variables in filters.iter().map(Expr::variables).filter(|variables| variables.len() == 1) {
            let own = patterns.iter().position(|pattern| pattern.object.variable() == Some(variables[0]));
            if let Some(at) = own
                && !partial.certain.contains(&variables[0])
            {
                estimates[at].apply_selectivity(FILTER_SELECTIVITY);
            }
        }
        let start = JoinInput {
            cluster: self.cluster,
            may_build: !self.is_limited,
            covers: &covers,
            pinned: pinned.as_ref(),
            rows: &partial.cardinality,
        };
        let order = self.has_estimates.then(|| join_order(&patterns, &estimates, &start));
        self.check_time()?;
        if let Some(order) = &order {
            *self.cost.get_or_insert(0.0) += order.cost;
        }
        let mut choices: Vec<JoinChoice> = Vec::new();
        match (trivial, order) {
            (Some(mut choice), order) => {
                choice.output =
                    order.and_then(|mut order| order.joins.pop()).map_or(choice.output, |last| last.output);
                choices.push(choice);
            }
            (None, order) => {
                choices = merge_local_joins(order.map_or(Vec::new(), |order| order.joins));
            }
        }
        self.copies.record_remote_joins(choices.iter().filter(|choice| choice.route != Route::Local).count());
        for choice in choices {
            if partial.distribution != Distribution::Replicated {
                self.push_ready_filters(partial, &mut filters);
            }
            self.push_join(partial, &patterns, &reductions, choice);
        }
        self.push_ready_filters(partial, &mut filters);
        partial.matched.extend(patterns);
        Ok(())
    }

    /// The semantic filters for `patterns`. The step of a path counts as joined with the step that must follow it.
    fn reductions(&mut self, patterns: &[Pattern]) -> Vec<Reduction> {
        let Some(next) = self.search.as_ref().and_then(|search| search.next.clone()) else {
            return self.copies.reductions(patterns);
        };
        let mut reductions = self.copies.reductions(&[patterns, &[next]].concat());
        reductions.retain(|reduction| reduction.pattern < patterns.len());
        reductions
    }

    fn push_ready_filters(&mut self, partial: &mut PartialPlan, filters: &mut Vec<Expr>) {
        let ready: Vec<Expr> = filters
            .extract_if(.., |filter| filter.variables().iter().all(|var| partial.certain.contains(var)))
            .collect();
        for filter in ready {
            partial.cardinality.rows *= FILTER_SELECTIVITY;
            self.push(partial, Step::Filter(filter));
        }
    }

    /// The subsets of `patterns` that copies make local. Pinned rows can also use copies that were made along the
    /// patterns already matched.
    fn covers(&mut self, partial: &PartialPlan, patterns: &[Pattern]) -> Vec<Cover> {
        match &partial.distribution {
            Distribution::Arbitrary if let (Some(search), [step]) = (&self.search, patterns) => {
                let module = self.copies.covers_step(step, search.forward.as_deref());
                Vec::from_iter(
                    module.map(|module| Cover { core: Slot::NOWHERE, members: vec![(0, Some(module))] }),
                )
            }
            Distribution::Pinned(core) if !partial.matched.is_empty() => {
                self.copies.covers(&[patterns, &partial.matched].concat(), patterns.len(), Some(core))
            }
            _ => self.copies.covers(patterns, patterns.len(), None),
        }
    }

    /// A single join for all of `patterns`, if it can be chosen without estimates. Each worker then orders them itself.
    fn trivial_join(
        &self,
        partial: &PartialPlan,
        patterns: &[Pattern],
        covers: &[Cover],
    ) -> Option<JoinChoice> {
        let subject = &patterns[0].subject;
        let is_star = patterns.iter().all(|pattern| pattern.subject == *subject)
            && (self.cluster.locality == Locality::On || patterns.len() == 1);
        let is_here = |core: &Slot| match &partial.distribution {
            Distribution::Pinned(vertex) => vertex == core && self.cluster.locality == Locality::On,
            distribution => *distribution == Distribution::Replicated || *core == Slot::NOWHERE,
        };
        let full_cover =
            covers.iter().find(|cover| cover.members.len() == patterns.len() && is_here(&cover.core));
        let is_subject_bound = subject.variable().is_none_or(|var| partial.certain.contains(&var));
        let route = if self.cluster.workers == 1 || full_cover.is_some() || is_star && is_here(subject) {
            Route::Local
        } else if is_star && self.cluster.locality != Locality::Off && is_subject_bound {
            Route::Owner(subject.clone())
        } else if patterns.len() == 1 {
            Route::Broadcast
        } else {
            return None;
        };
        let variables = patterns.iter().flat_map(Pattern::variables);
        Some(JoinChoice {
            members: (0..patterns.len()).collect(),
            modules: (0..patterns.len()).map(|at| full_cover?.module(at)).collect(),
            core: full_cover.map_or(subject, |cover| &cover.core).clone(),
            is_star: full_cover.is_none(),
            route,
            keys: variables.filter(|var| partial.certain.contains(var)).collect(),
            output: partial.cardinality.clone(),
            build: None,
        })
    }

    fn push_join(
        &mut self,
        partial: &mut PartialPlan,
        all: &[Pattern],
        reductions: &[Reduction],
        mut choice: JoinChoice,
    ) {
        let Some(BuildSide { joins, shuffled_by }) = choice.build.take() else {
            return self.push_piece(partial, all, reductions, choice);
        };
        let mut own = PartialPlan::start();
        merge_local_joins(joins)
            .into_iter()
            .for_each(|join| self.push_piece(&mut own, all, reductions, join));
        // A semi-join finds the build side by a hash of the keys, which must be listed in the same order.
        let keys = Vec::from_iter(own.certain.intersection(&partial.certain).copied());
        let is_hashed = choice.route == Route::Hash;
        self.push(
            &mut own,
            shuffled_by
                .map_or(Step::Replicate, |by| Step::Shuffle(if is_hashed { keys.clone() } else { by })),
        );
        self.relations.push(Arc::new(std::mem::take(&mut own.operators)));
        partial.cardinality = choice.output;
        self.push_lookup(partial, &own, choice.route, keys);
    }

    fn push_piece(
        &mut self,
        partial: &mut PartialPlan,
        all: &[Pattern],
        reductions: &[Reduction],
        choice: JoinChoice,
    ) {
        let patterns: Vec<Pattern> = choice.members.iter().map(|&member| all[member].clone()).collect();
        let own: VarSet = patterns.iter().flat_map(Pattern::variables).collect();
        let shared = own.intersection(&partial.certain).copied();
        let (keys, checks) =
            shared.partition(|var| choice.route == Route::Local || choice.keys.contains(var));
        let modules =
            choice.modules.iter().enumerate().filter_map(|(at, module)| Some((at, (*module)?))).collect();
        let position = |pattern| choice.members.iter().position(|&member| member == pattern);
        let filters =
            reductions.iter().filter_map(|each| Some((position(each.pattern)?, each.filter))).collect();
        if partial.distribution == Distribution::Replicated {
            partial.distribution = if self.cluster.workers == 1 {
                Distribution::FirstWorker
            } else {
                Distribution::Pinned(choice.core.clone())
            };
        }
        partial.cardinality = choice.output;
        own.into_iter().for_each(|var| partial.bind(var, true));
        // A summary lists no copies, can reorder the rows of a page, and is a use of locality.
        let uses_summaries = choice.route == Route::Broadcast
            && choice.is_star
            && !self.is_limited
            && self.cluster.locality == Locality::On;
        let source = LookupSource::Piece(Piece {
            patterns,
            core: (!choice.is_star && choice.core != Slot::NOWHERE).then_some(choice.core),
            modules,
            filters,
            is_set: false,
            weight: None,
            max_matches: self.max_matches,
            may_replan: !self.is_limited && !self.cluster.rules_off.contains(Rule::Replanning),
        });
        let lookup = Lookup { source, keys, keep: Vec::new() };
        self.push(
            partial,
            Step::Join(Join {
                route: choice.route,
                lookup,
                checks,
                keep: Vec::new(),
                is_limited: false,
                is_read_in_full: !self.is_limited,
                uses_summaries,
            }),
        );
    }

    /// Plans an n-ary join greedily: the next operand is the one that leaves the fewest rows.
    pub(crate) fn join_operands(&mut self, partial: &mut PartialPlan, operands: Vec<Algebra>) -> PlanResult {
        // Split each basic graph pattern, since its components may be connected only through another operand.
        let mut left: Vec<Algebra> = operands
            .into_iter()
            .flat_map(
                |node| if let Algebra::Bgp(bgp) = node { connected_components(bgp) } else { vec![node] },
            )
            .collect();
        while !left.is_empty() {
            // A subquery is computed in full anyway, and at the start of a pipeline it need not be materialised.
            let is_first = |node: &Algebra| match node {
                Algebra::Modifier(..) => partial.is_start,
                Algebra::Values(values) => {
                    partial.is_start && (values.rows <= 1 || !self.has_estimates && left.len() == 2)
                }
                _ => left.len() == 1,
            };
            let next = match left.iter().position(is_first) {
                Some(next) => next,
                None if left.len() > 1 && !self.has_estimates => return Err(PlanError::NeedsEstimates),
                None => {
                    // A variable from BIND or OPTIONAL can be a key into another operand, but cannot be looked up
                    // itself. So operands that could use it as a key go last.
                    let computed: VarSet =
                        left.iter().flat_map(|node| &computed_variables(node) - &partial.possible).collect();
                    let rank = |node: &mut Algebra| {
                        let weight = if self.calls_services { service::weight(node, partial) } else { 1.0 };
                        (
                            weight.is_infinite() || triple_term::must_wait(node, partial),
                            !matches!(node, Algebra::TripleTerm(_)),
                            !node.certain().is_disjoint(&computed),
                            weight * estimate_join(node, partial.cardinality.clone()).rows,
                        )
                    };
                    left.iter_mut()
                        .map(rank)
                        .enumerate()
                        .reduce(|best, next| if next.1 < best.1 { next } else { best })
                        .map_or(0, |best| best.0)
                }
            };
            let node = left.remove(next);
            match triple_term::with_connecting_terms(&node, partial, &mut left) {
                Some(connected) => self.join_subquery(partial, connected)?,
                None => self.join_node(partial, node)?,
            }
        }
        Ok(())
    }
}

/// The variables of `node` that come from BIND, OPTIONAL or the like. One that only some branches of a UNION have is
/// not among them, as each branch can look up its own.
fn computed_variables(node: &Algebra) -> VarSet {
    let loose = match node {
        Algebra::Join(nodes) | Algebra::Union(nodes) => nodes.iter().flat_map(computed_variables).collect(),
        _ if let (below, filters) = node.below_filters()
            && !filters.is_empty() =>
        {
            computed_variables(below)
        }
        Algebra::Service(_) => VarSet::new(),
        _ => node.possible(),
    };
    &loose - &node.certain()
}

/// Merges consecutive local joins into one, whose patterns each worker orders itself.
fn merge_local_joins(joins: Vec<JoinChoice>) -> Vec<JoinChoice> {
    let mut merged: Vec<JoinChoice> = Vec::new();
    for join in joins {
        match merged.last_mut().filter(|last| last.route == Route::Local && join.route == Route::Local) {
            Some(last) => last.merge(join),
            None => merged.push(join),
        }
    }
    merged
}

/// Splits a basic graph pattern into components that share no variable.
pub(crate) fn connected_components(Bgp { patterns, estimates }: Bgp) -> Vec<Algebra> {
    let mut components: Vec<(VarSet, Vec<usize>)> = Vec::new();
    for (at, pattern) in patterns.iter().enumerate() {
        let mut component = (pattern.variables().collect::<VarSet>(), vec![at]);
        for (variables, members) in
            components.extract_if(.., |(others, _)| pattern.variables().any(|var| others.contains(&var)))
        {
            component.0.extend(variables);
            component.1.extend(members);
        }
        component.1.sort_unstable();
        components.push(component);
    }
    let node = |(_, members): (VarSet, Vec<usize>)| {
        let estimates = members.iter().filter_map(|&at| estimates.get(at).copied()).collect();
        Algebra::Bgp(Bgp { patterns: members.iter().map(|&at| patterns[at].clone()).collect(), estimates })
    };
    components.into_iter().map(node).collect()
}

/// The estimated number of rows when each of `rows` takes every step of `closure` once.
pub(super) fn estimate_steps(closure: &PathClosure, rows: &Cardinality) -> f64 {
    closure.steps.iter().map(|step| estimate_join(step, rows.clone()).rows).sum()
}

/// A rough estimate of the cardinality of `rows` joined with `node`.
pub(crate) fn estimate_join(node: &Algebra, mut rows: Cardinality) -> Cardinality {
    let join = |mut rows: Cardinality, size: f64, variables: &mut dyn Iterator<Item = Var>| {
        rows.rows = (rows.rows * size).min(1e100);
        for var in variables {
            let known = rows.domain(var);
            rows.rows /= known.map_or(1.0, |domain| domain.max(size));
            rows.bind(var, known.map_or(size, |domain| domain.min(size)));
        }
        rows
    };
    match node {
        Algebra::Bgp(bgp) => {
            local_order(&bgp.patterns.iter().zip(&bgp.estimates).collect::<Vec<_>>(), &rows).output
        }
        Algebra::Values(values) => {
            join(rows, values.rows as f64, &mut values.columns.iter().map(|(var, _)| *var))
        }
        Algebra::Service(call) => service::estimate(call, rows),
        Algebra::TripleTerm(pattern) => triple_term::estimate(pattern, rows),
        Algebra::PathClosure(closure) => {
            let is_known = |end: &Slot| end.variable().is_none_or(|var| rows.binds(var));
            let mut hop = Cardinality::new(1.0);
            closure
                .ends
                .iter()
                .zip(closure.hop)
                .filter(|(end, _)| is_known(end))
                .for_each(|(_, var)| hop.bind(var, 1.0));
            let steps = estimate_steps(closure, &hop) + f64::from(closure.shape.may_be_empty());
            let fan_out =
                if closure.ends.iter().all(is_known) { FILTER_SELECTIVITY } else { steps * CLOSURE_FAN_OUT };
            rows.rows = (rows.rows * fan_out).min(1e100);
            for var in node.possible() {
                if !rows.binds(var) {
                    rows.bind(var, rows.rows);
                }
            }
            rows
        }
        Algebra::Join(operands) => operands.iter().fold(rows, |rows, operand| estimate_join(operand, rows)),
        Algebra::Union(branches) => {
            let sum = |all: Cardinality, next: Cardinality| all.with_rows(all.rows + next.rows);
            branches.iter().map(|branch| estimate_join(branch, rows.clone())).reduce(sum).unwrap_or(rows)
        }
        Algebra::Apply(inner, operation) => {
            rows = estimate_join(inner, rows);
            if let RowOperator::Lateral(right) = &**operation {
                return estimate_join(right, rows);
            }
            let RowOperator::Filter(filter) = &**operation else { return rows.with_rows(rows.rows) };
            rows.with_rows(rows.rows * search::selectivity(filter, rows.rows).unwrap_or(FILTER_SELECTIVITY))
        }
        Algebra::Modifier(inner, operation) => {
            let all = estimate_join(inner, Cardinality::new(1.0));
            let size = match operation {
                SolutionModifier::Group { keys, .. } | SolutionModifier::Distinct(keys) => all.groups(keys),
                SolutionModifier::Slice { limit: Some(limit), .. } => *limit as f64,
                _ => all.rows,
            };
            join(rows, size.min(all.rows).max(1.0), &mut node.certain().into_iter())
        }
    }
}
