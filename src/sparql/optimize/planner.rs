//! The planner's walk over the algebra, which builds the physical plan.
//!
//! Every node is planned as a join with the rows so far, which it extends on their own workers. So bindings always
//! reach the look-ups of OPTIONAL, MINUS and EXISTS (sideways information passing). Where scoping forbids a node to see
//! a variable of those rows, it gets a fresh variable in its place, and the two are unified afterwards. Only a node
//! that needs all its solutions at once is materialised separately, as a relation.

use std::sync::Arc;

use hashbrown::HashMap;

use super::passes::{column_pruning, early_termination, gather_few_rows};
use super::rules::{are_decided_by, is_decided};
use super::transitive_path::PathSearch;
use crate::cluster::ModuleId;
use crate::expr::{Expr, Function};
use crate::sparql::algebra::search::as_executed;
use crate::sparql::algebra::{Algebra, RowOperator, VarSet, is_certain};
use crate::sparql::plan::{Operator, Pipeline, Plan, Step, Subplan};
use crate::sparql::{Cardinality, ClusterModel, Cover, Pattern, Query, Reduction, Sight, Slot, Var};

/// The most possibly unbound variables on which a join splits its rows. Any further ones are not used as join keys.
const MAX_SPLITS: usize = 3;

/// Tells the planner which copies and semantic filters exist.
pub(crate) trait CopyCatalog {
    /// The subsets of the first `own` of `patterns` that copies make local, widest first. Every row has already matched
    /// the other patterns, and is on the owner of `core`.
    fn covers(&mut self, patterns: &[Pattern], own: usize, core: Option<&Slot>) -> Vec<Cover>;

    /// The storage module that makes a `step` of a path local on any worker that searches. If the search starts on the
    /// owner of its first vertex, and only goes from subjects to objects, `forward` has all steps of the path.
    fn covers_step(&mut self, step: &Pattern, forward: Option<&[Pattern]>) -> Option<ModuleId>;

    /// Records how many remote joins the plan needs for the patterns that were last asked about.
    fn record_remote_joins(&mut self, remote_joins: usize);

    /// The semantic filters that apply to `patterns`. Every solution must match all of the patterns.
    fn reductions(&mut self, patterns: &[Pattern]) -> Vec<Reduction>;
}

/// Why the planner stopped without a plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PlanError {
    /// It needs cardinality estimates that the algebra does not have yet.
    NeedsEstimates,
    /// It has passed [`ClusterModel::deadline`].
    OutOfTime,
}

pub(crate) type PlanResult<T = ()> = Result<T, PlanError>;

/// How a pipeline's rows are distributed over the workers.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Distribution {
    /// Every worker holds every row.
    Replicated,
    FirstWorker,
    /// Each row is on the owner of its value for this vertex.
    Pinned(Slot),
    /// The rows are hash-partitioned by these columns.
    Hashed(Vec<Var>),
    /// Each row is on one worker, but nothing is known of which.
    Arbitrary,
}

/// A pipeline under construction, and the properties of its output rows.
#[derive(Clone)]
pub(crate) struct PartialPlan {
    pub(crate) operators: Vec<Operator>,
    pub(crate) distribution: Distribution,
    /// The variables that every row binds.
    pub(crate) certain: VarSet,
    /// The variables that some row may bind.
    pub(crate) possible: VarSet,
    /// The variables that act as constants, as the outer variables do inside EXISTS.
    pub(crate) substituted: VarSet,
    /// Those of them that a LATERAL has substituted, which reach into subqueries.
    pub(crate) lateral: VarSet,
    /// Patterns that every row has matched.
    pub(crate) matched: Vec<Pattern>,
    pub(crate) cardinality: Cardinality,
    /// Whether the pipeline is still empty, and is one that all workers run together, not a subplan.
    pub(crate) is_start: bool,
}

impl PartialPlan {
    pub(crate) fn start() -> Self {
        Self {
            operators: Vec::new(),
            distribution: Distribution::Replicated,
            certain: VarSet::new(),
            possible: VarSet::new(),
            substituted: VarSet::new(),
            lateral: VarSet::new(),
            matched: Vec::new(),
            cardinality: Cardinality::new(1.0),
            is_start: true,
        }
    }

    /// Starts a subplan whose input is this pipeline's rows.
    pub(crate) fn branch(&mut self) -> Self {
        let operators = std::mem::take(&mut self.operators);
        let branch = Self { is_start: false, ..self.clone() };
        self.operators = operators;
        branch
    }

    pub(crate) fn bind(&mut self, var: Var, is_certain: bool) {
        self.possible.insert(var);
        if is_certain && self.certain.insert(var) && !self.cardinality.binds(var) {
            self.cardinality.bind(var, self.cardinality.rows);
        }
    }

    /// Whether `node` joins these rows only on `hidden` variables, so that hiding them would make a cross product.
    fn is_connected_only_by(&self, node: &mut Algebra, hidden: &VarSet) -> bool {
        let (shared, mut is_correlated) = (&node.possible() & &self.possible, false);
        node.visit_mut(&mut |var| is_correlated |= self.substituted.contains(var));
        !is_correlated && !shared.is_empty() && shared.is_subset(hidden)
    }

    /// Whether `node` reads a value of these rows that a LATERAL has substituted.
    fn is_lateral_to(&self, node: &mut Algebra) -> bool {
        let mut reads = false;
        if !self.lateral.is_empty() {
            node.visit_mut(&mut |var| reads |= self.lateral.contains(var));
        }
        reads
    }

    /// If the last step is a sort, lets it drop the first `offset` rows, and returns true.
    pub(crate) fn skip_in_sort(&mut self, offset: u64) -> bool {
        match self.operators.last_mut() {
            Some(Operator { step: Step::Sort(sort), .. }) if sort.offset == 0 => sort.offset = offset,
            _ => return false,
        }
        true
    }

    /// Whether rows that agree on `variables` are on one worker.
    pub(crate) fn is_colocated(&self, variables: &[Var]) -> bool {
        match &self.distribution {
            Distribution::FirstWorker => true,
            Distribution::Pinned(vertex) => {
                vertex.variable().map_or(!variables.is_empty(), |var| variables.contains(&var))
            }
            Distribution::Hashed(keys) => keys.iter().all(|key| variables.contains(key)),
            Distribution::Replicated | Distribution::Arbitrary => false,
        }
    }
}

pub(crate) struct Planner<'a> {
    pub(crate) cluster: ClusterModel,
    /// Whether a LIMIT may end the pipeline that is being planned after its first rows.
    pub(crate) is_limited: bool,
    pub(crate) copies: &'a mut dyn CopyCatalog,
    pub(crate) has_estimates: bool,
    pub(crate) relations: Vec<Pipeline>,
    pub(crate) cost: Option<f64>,
    /// The most matches that the look-ups being planned read for a row, if they are a trial for EXISTS.
    pub(super) max_matches: Option<u32>,
    /// Whether the rows that are being planned go to a top-k, or only to MIN and MAX.
    pub(super) reads_extremes: bool,
    pub(super) rule_tries: usize,
    /// The search whose steps are being planned, if any.
    pub(super) search: Option<PathSearch>,
    pub(super) sight: Sight,
    pub(super) calls_services: bool,
    pub(super) has_search: bool,
    variables: u32,
    operators: usize,
}

/// Plans `query`. `has_estimates` says whether the planning round has filled in the estimates of its patterns.
pub(crate) fn plan(
    query: &Query,
    cluster: ClusterModel,
    copies: &mut dyn CopyCatalog,
    has_estimates: bool,
) -> PlanResult<Plan> {
    let variables = query.names.len() as u32;
    let mut planner = Planner {
        cluster,
        // A last page has only an OFFSET, and must be planned as the pages before it.
        is_limited: query.offset > 0,
        copies,
        has_estimates,
        relations: Vec::new(),
        cost: None,
        max_matches: None,
        reads_extremes: false,
        rule_tries: 0,
        search: None,
        sight: query.sight,
        calls_services: query.calls_services,
        has_search: query.has_search,
        variables,
        operators: 0,
    };
    let (mut partial, limit) =
        (PartialPlan::start(), query.limit.map(|limit| limit.saturating_add(query.offset)));
    planner.plan_with_limit(&mut partial, query.root.clone(), limit)?;
    let skipped = if partial.skip_in_sort(query.offset) { query.offset } else { 0 };
    let (pipeline, output) = (Arc::new(partial.operators), query.projection.clone());
    let is_paged = query.limit.is_some() || query.offset > 0;
    let mut plan = Plan {
        is_paged,
        skipped,
        pipeline,
        relations: planner.relations,
        output,
        coordinator_join: None,
        cost: planner.cost,
        operators: planner.operators,
        variables: planner.variables,
    };
    column_pruning::prune(&mut plan);
    early_termination::mark(&mut plan, is_paged);
    if !is_paged {
        gather_few_rows::add_gather(&mut plan, cluster.workers);
    }
    Ok(plan)
}

impl Planner<'_> {
    pub(crate) fn fresh(&mut self) -> Var {
        self.variables += 1;
        Var(self.variables - 1)
    }

    pub(super) fn check_time(&self) -> PlanResult {
        if self.cluster.is_late() { Err(PlanError::OutOfTime) } else { Ok(()) }
    }

    pub(crate) fn push(&mut self, partial: &mut PartialPlan, step: Step) {
        partial.operators.push(Operator {
            number: self.operators,
            step,
            estimate: self.has_estimates.then_some(partial.cardinality.rows),
        });
        partial.is_start = false;
        self.operators += 1;
    }

    /// Keeps replicated rows only on the first worker, so that each row exists once.
    pub(crate) fn drop_replicas(&mut self, partial: &mut PartialPlan) {
        if partial.distribution == Distribution::Replicated {
            self.push(partial, Step::FirstWorkerOnly);
            partial.distribution = Distribution::FirstWorker;
        }
    }

    /// Joins the rows of `partial` with the solutions of `node`.
    pub(crate) fn join_node(&mut self, partial: &mut PartialPlan, mut node: Algebra) -> PlanResult {
        self.check_time()?;
        self.rewrite(partial, &mut node)?;
        if matches!(node, Algebra::Modifier(..)) && partial.is_lateral_to(&mut node) {
            // The subquery sees only the values of the LATERAL's left side, and is joined with any others.
            let hidden = &(&node.possible() & &partial.possible) - &partial.lateral;
            return self.with_hidden(partial, node, hidden, Self::correlated_subquery);
        }
        match node {
            Algebra::TripleTerm(pattern) => self.triple_term(partial, *pattern),
            Algebra::Bgp(_) | Algebra::PathClosure(_) => self.leaf(partial, node, Vec::new(), MAX_SPLITS),
            Algebra::Values(_) | Algebra::Modifier(..) => self.join_subquery(partial, node),
            Algebra::Service(call) => self.service(partial, call),
            Algebra::Join(operands) => self.join_operands(partial, operands),
            Algebra::Union(branches) => {
                self.union(partial, branches, |this, partial, branch| this.join_node(partial, branch))
            }
            Algebra::Apply(inner, mut operation) => {
                // Scoping: the operator may see a variable only as its own operand binds it, never from the outer rows.
                let mut hidden = VarSet::new();
                if !partial.possible.is_empty() {
                    let certain = inner.certain();
                    operation.visit_mut(&mut |var| {
                        let is_foreign = partial.possible.contains(var)
                            && !partial.substituted.contains(var)
                            && !certain.contains(var);
                        hidden.extend(is_foreign.then_some(*var));
                    });
                }
                if let RowOperator::Extend(var, _) = *operation {
                    hidden.extend(partial.possible.get(&var));
                }
                let mut node = Algebra::Apply(inner, operation);
                if !hidden.is_empty() && partial.is_connected_only_by(&mut node, &hidden) {
                    return self.join_subquery(partial, node);
                }
                self.with_hidden(partial, node, hidden, Self::apply)
            }
        }
    }

    /// Gives `node` fresh variables for all but `kept`, so that it shares no others with the rest of the query.
    pub(super) fn rename_apart(&mut self, mut node: Algebra, kept: &[Var]) -> Algebra {
        let mut renamed = HashMap::new();
        node.visit_mut(&mut |var| {
            if !kept.contains(var) {
                *var = *renamed.entry(*var).or_insert_with(|| self.fresh());
            }
        });
        node
    }

    /// Plans `node` through `plan` with fresh variables in place of the `hidden` ones, and then unifies each pair.
    pub(crate) fn with_hidden(
        &mut self,
        partial: &mut PartialPlan,
        mut node: Algebra,
        hidden: VarSet,
        plan: impl FnOnce(&mut Self, &mut PartialPlan, Algebra) -> PlanResult,
    ) -> PlanResult {
        let pairs: Vec<(Var, Var)> = hidden.into_iter().map(|var| (var, self.fresh())).collect();
        node.rename(&pairs);
        plan(self, partial, node)?;
        pairs.into_iter().for_each(|(var, other)| self.unify(partial, var, other));
        Ok(())
    }

    pub(super) fn unify(&mut self, partial: &mut PartialPlan, var: Var, other: Var) {
        if partial.possible.contains(&other) {
            if matches!(&partial.distribution, Distribution::Hashed(keys) if keys.contains(&var)) {
                partial.distribution = Distribution::Arbitrary;
            }
            self.push(partial, Step::Unify(var, other));
            partial.bind(var, partial.certain.contains(&other));
        }
    }

    /// Plans a basic graph pattern or a path closure, with `filters` on it. A look-up needs fixed keys, so the rows are
    /// split by whether they bind each possibly unbound variable, at most `splits` times.
    fn leaf(
        &mut self,
        partial: &mut PartialPlan,
        node: Algebra,
        filters: Vec<Expr>,
        splits: usize,
    ) -> PlanResult {
        let mut uncertain = VarSet::new();
        if partial.possible.len() > partial.certain.len() {
            uncertain = &(&node.possible() & &partial.possible) - &partial.certain;
        }
        match uncertain.first() {
            None => match node {
                Algebra::Bgp(bgp) => self.entailed_bgp(partial, bgp, filters),
                Algebra::PathClosure(closure) => self.transitive_path(partial, *closure),
                _ => unreachable!("a leaf is patterns or a closure"),
            },
            Some(&var) if splits > 0 => self.union(partial, vec![true, false], |this, partial, is_bound| {
                this.push(
                    partial,
                    Step::Filter(if is_bound { Expr::Bound(var) } else { Expr::Bound(var).not() }),
                );
                if is_bound {
                    partial.bind(var, true)
                } else {
                    _ = partial.possible.remove(&var)
                }
                this.leaf(partial, node.clone(), filters.clone(), splits - 1)
            }),
            Some(_) => {
                self.with_hidden(partial, node, uncertain, |this, partial, node| {
                    this.leaf(partial, node, Vec::new(), 0)
                })?;
                self.apply_filters(partial, filters)
            }
        }
    }

    pub(super) fn apply_filters(&mut self, partial: &mut PartialPlan, filters: Vec<Expr>) -> PlanResult {
        filters.into_iter().try_for_each(|filter| self.row_operator(partial, RowOperator::Filter(filter)))
    }

    pub(crate) fn union<T>(
        &mut self,
        partial: &mut PartialPlan,
        branches: Vec<T>,
        mut plan: impl FnMut(&mut Self, &mut PartialPlan, T) -> PlanResult,
    ) -> PlanResult {
        let (mut pipelines, mut merged): (_, Option<PartialPlan>) = (Vec::new(), None);
        for branch in branches {
            let mut own = partial.branch();
            plan(self, &mut own, branch)?;
            self.drop_replicas(&mut own);
            pipelines.push(Arc::new(std::mem::take(&mut own.operators)));
            let Some(merged) = &mut merged else {
                merged = Some(own);
                continue;
            };
            merged.certain.retain(|var| own.certain.contains(var));
            merged.possible.extend(own.possible);
            merged.cardinality.rows += own.cardinality.rows;
            if merged.distribution != own.distribution {
                merged.distribution = Distribution::Arbitrary;
            }
        }
        if let Some(PartialPlan { distribution, certain, possible, cardinality, .. }) = merged {
            (partial.distribution, partial.certain, partial.possible, partial.cardinality) =
                (distribution, certain, possible, cardinality);
        }
        self.drop_replicas(partial);
        self.push(partial, Step::Union(pipelines));
        Ok(())
    }

    fn apply(&mut self, partial: &mut PartialPlan, node: Algebra) -> PlanResult {
        if let (below, filters) = node.below_filters()
            && !filters.is_empty()
        {
            if self.spatial_joins(partial, below, &filters)?
                || self.join_components(partial, below, &filters)?
            {
                return Ok(());
            }
            // Filters on a basic graph pattern go between its joins.
            if matches!(below, Algebra::Bgp(_)) && are_decided_by(&filters, below) {
                return self.leaf(partial, below.clone(), filters.into_iter().cloned().collect(), MAX_SPLITS);
            }
            // With no outer rows nothing is hidden, so the filters that cannot go further down are planned in one go.
            let certain = below.certain();
            let decided = filters.iter().take_while(|filter| is_decided(filter, &certain)).count();
            let kept = if matches!(below, Algebra::Apply(..)) { 1 } else { decided.max(1) };
            if partial.possible.is_empty() && kept < filters.len() {
                let first = filters[..kept].iter().map(|&filter| RowOperator::Filter(filter.clone()));
                self.join_node(partial, first.fold(below.clone(), Algebra::apply))?;
                return self.apply_filters(partial, filters[kept..].iter().copied().cloned().collect());
            }
        }
        let Algebra::Apply(inner, operation) = node else { unreachable!("renaming keeps a node's kind") };
        match *operation {
            RowOperator::Filter(filter) if let Some(key) = self.equality_key(partial, &filter, &inner) => {
                self.join_on_key(partial, key, *inner)
            }
            RowOperator::Minus(right, ignored) => {
                let mut shared = &inner.possible() & &right.possible();
                if let Some(ignored) = ignored {
                    shared.remove(&ignored);
                }
                self.join_node(partial, *inner)?;
                if shared.is_empty() { Ok(()) } else { self.minus(partial, right, &shared) }
            }
            operation => {
                self.join_node(partial, *inner)?;
                self.row_operator(partial, operation)
            }
        }
    }

    pub(crate) fn row_operator(&mut self, partial: &mut PartialPlan, operation: RowOperator) -> PlanResult {
        self.drop_replicas(partial);
        match operation {
            RowOperator::Filter(expr) => {
                if let Expr::Bound(var) = expr {
                    partial.bind(var, true);
                }
                if let Some(expr) = as_executed(expr) {
                    partial.cardinality.filter(&expr);
                    self.push(partial, Step::Filter(expr));
                }
            }
            RowOperator::Extend(var, expr) => {
                partial.bind(var, is_certain(&expr, &partial.certain));
                self.push(partial, Step::Extend(var, expr));
            }
            RowOperator::Unify(var, other) => self.unify(partial, var, other),
            RowOperator::LeftJoin(mut right, mut conditions) => {
                let (all, mut named) = (std::mem::take(&mut partial.possible), partial.certain.clone());
                let mut note = |var: &mut Var| named.extend(all.get(var));
                right.visit_mut(&mut note);
                conditions.iter_mut().for_each(|condition| condition.visit_mut(&mut note));
                // The subplan need not know of other variables, of which a long chain of OPTIONALs has many.
                let mut own = PartialPlan { possible: named, ..partial.branch() };
                partial.possible = all;
                let key = conditions.iter().enumerate().find_map(|(at, condition)| match condition {
                    RowOperator::Filter(filter) => Some((at, self.equality_key(&own, filter, &right)?)),
                    _ => None,
                });
                let filters = Vec::from_iter(conditions.iter().map_while(|condition| match condition {
                    RowOperator::Filter(filter) => Some(filter),
                    _ => None,
                }));
                if let Some((at, key)) = key {
                    conditions.remove(at);
                    self.join_on_key(&mut own, key, right)?;
                } else if self.spatial_joins(&mut own, &right, &filters)? {
                    conditions.drain(..filters.len());
                } else {
                    self.join_node(&mut own, right)?;
                }
                conditions.into_iter().try_for_each(|condition| self.row_operator(&mut own, condition))?;
                let outputs = Vec::from_iter(&own.possible - &partial.certain);
                partial.possible.extend(&outputs);
                partial.cardinality.rows = partial.cardinality.rows.max(own.cardinality.rows);
                let inner = Subplan { outputs, ..self.subplan(own) };
                self.push(partial, Step::LeftJoin(inner));
            }
            RowOperator::Lateral(right) => self.lateral(partial, right)?,
            RowOperator::Exists(var, node) => self.exists_node(partial, var, node)?,
            RowOperator::Unfold(variables, rows) => self.union(partial, rows, |this, partial, row| {
                variables
                    .iter()
                    .zip(row)
                    .try_for_each(|(&var, expr)| this.row_operator(partial, RowOperator::Extend(var, expr)))
            })?,
            RowOperator::Minus(..) => unreachable!("MINUS is planned with its left side"),
        }
        Ok(())
    }

    pub(crate) fn subplan(&mut self, partial: PartialPlan) -> Subplan {
        Subplan {
            pipeline: Arc::new(partial.operators),
            tag: self.fresh(),
            inputs: Vec::new(),
            outputs: Vec::new(),
        }
    }

    pub(super) fn exists(&mut self, partial: &mut PartialPlan, var: Var, own: PartialPlan) {
        let inner = self.subplan(own);
        self.push(partial, Step::Exists(var, inner));
        partial.bind(var, true);
    }

    /// MINUS, as an anti-join: drops each row that is compatible with a solution of `right` and binds one of the
    /// `shared` variables that the solution binds too.
    fn minus(&mut self, partial: &mut PartialPlan, mut right: Algebra, shared: &VarSet) -> PlanResult {
        self.drop_replicas(partial);
        self.compute_once(partial, &mut right)?;
        let (mut own, theirs) = (partial.branch(), right.certain());
        let (certain, uncertain): (VarSet, VarSet) = shared.iter().partition(|var| theirs.contains(var));
        let any_certain = Expr::Call(Function::Or, certain.iter().copied().map(Expr::Bound).collect());
        if certain.iter().any(|var| partial.certain.contains(var)) {
            self.join_node(&mut own, right)?;
        } else if uncertain.is_empty() {
            self.row_operator(&mut own, RowOperator::Filter(any_certain))?;
            self.join_node(&mut own, right)?;
        } else {
            let (had_certain, mut right) = (self.fresh(), right);
            let pairs: Vec<(Var, Var)> = uncertain.into_iter().map(|var| (var, self.fresh())).collect();
            right.rename(&pairs);
            self.row_operator(&mut own, RowOperator::Extend(had_certain, any_certain))?;
            self.join_node(&mut own, right)?;
            let both = pairs.iter().map(|&(ours, theirs)| {
                Expr::Call(Function::And, vec![Expr::Bound(ours), Expr::Bound(theirs)])
            });
            self.push(
                &mut own,
                Step::Filter(Expr::Call(Function::Or, both.chain([Expr::Variable(had_certain)]).collect())),
            );
            pairs.into_iter().for_each(|(ours, theirs)| self.unify(&mut own, ours, theirs));
        }
        let found = self.fresh();
        self.exists(partial, found, own);
        self.row_operator(partial, RowOperator::Filter(Expr::Variable(found).not()))
    }
}
