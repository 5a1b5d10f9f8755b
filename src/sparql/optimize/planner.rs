//! From the algebra to a plan.
//!
//! Every node is planned as a join with the rows so far, which it extends where they are. So bindings always reach
//! the look-ups of OPTIONAL, MINUS and EXISTS. Where a node must not see a variable of those rows, it gets another
//! variable in its place, and the two are unified afterwards. Only what needs all solutions at once is computed
//! apart, as a relation.

use std::rc::Rc;

use super::passes::{column_pruning, early_termination, gather_before_broadcast};
use crate::expr::{Expr, Function};
use crate::sparql::algebra::{Algebra, RowOperator, VarSet, is_certain};
use crate::sparql::plan::{Operator, Pipeline, Plan, Step, Subplan};
use crate::sparql::{Cardinality, Cover, Locality, Pattern, Query, Reduction, Slot, Var};

/// With more variables than this that only some rows bind, the rest are not used as keys.
const MOST_SPLITS: usize = 3;

/// Tells the planner what copies and filters there are.
pub(crate) trait CopyCatalog {
    /// What copies make local of the first `own` of `patterns`, the widest first. Every row has matched the other
    /// patterns already, and is on the owner of `core`.
    fn covers(&mut self, patterns: &[Pattern], own: usize, core: Option<&Slot>) -> Vec<Cover>;

    /// Says how many joins between workers the patterns just asked about still take.
    fn record_remote_joins(&mut self, remote_joins: usize);

    /// The filters for `patterns`, all of which every solution has to match.
    fn reductions(&mut self, patterns: &[Pattern]) -> Vec<Reduction>;
}

/// The plan depends on estimates that the algebra does not have yet.
pub(crate) struct NeedsEstimates;

pub(crate) type PlanResult<T = ()> = Result<T, NeedsEstimates>;

/// Which workers the rows are on.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Distribution {
    /// Every worker has all of them.
    Replicated,
    FirstWorker,
    /// On the owner of this vertex.
    Pinned(Slot),
    /// Exchanged by these columns.
    Hashed(Vec<Var>),
    Arbitrary,
}

/// A pipeline being built, and what is known of its rows.
#[derive(Clone)]
pub(crate) struct PartialPlan {
    pub(crate) operators: Vec<Operator>,
    pub(crate) distribution: Distribution,
    pub(crate) certain: VarSet,
    pub(crate) possible: VarSet,
    /// Variables that stand for constants, as those from outside do in EXISTS.
    pub(crate) substituted: VarSet,
    /// Patterns that every row has matched.
    pub(crate) matched: Vec<Pattern>,
    pub(crate) cardinality: Cardinality,
    /// Whether it is the first row of a pipeline that all workers run at once.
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
            matched: Vec::new(),
            cardinality: Cardinality::new(1.0),
            is_start: true,
        }
    }

    /// An inner pipeline, for these rows.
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

    /// Whether hiding those variables would make a cross product of what is a join.
    fn is_tied_only_by(&self, node: &mut Algebra, hidden: &VarSet) -> bool {
        let (shared, mut is_correlated) = (&node.possible() & &self.possible, false);
        node.visit_mut(&mut |var| is_correlated |= self.substituted.contains(var));
        !is_correlated && !shared.is_empty() && shared.is_subset(hidden)
    }

    /// Whether rows that agree on `variables` are on one worker.
    pub(crate) fn is_together(&self, variables: &[Var]) -> bool {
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
    pub(crate) workers: usize,
    pub(crate) locality: Locality,
    pub(crate) copies: &'a mut dyn CopyCatalog,
    pub(crate) has_estimates: bool,
    pub(crate) relations: Vec<Pipeline>,
    pub(crate) cost: Option<f64>,
    variables: u32,
    operators: usize,
}

/// Plans `query`, which `has_estimates` once the planning round has filled them in.
pub(crate) fn plan(
    query: &Query,
    workers: usize,
    locality: Locality,
    copies: &mut dyn CopyCatalog,
    has_estimates: bool,
) -> Result<Plan, NeedsEstimates> {
    let variables = query.names.len() as u32;
    let mut planner = Planner {
        workers,
        locality,
        copies,
        has_estimates,
        relations: Vec::new(),
        cost: None,
        variables,
        operators: 0,
    };
    let (mut partial, limit) =
        (PartialPlan::start(), query.limit.map(|limit| limit.saturating_add(query.offset)));
    planner.first_rows(&mut partial, query.root.clone(), limit)?;
    let (pipeline, output) = (Rc::new(partial.operators), query.projection.clone());
    let mut plan = Plan {
        pipeline,
        relations: planner.relations,
        output,
        coordinator_join: None,
        cost: planner.cost,
        operators: planner.operators,
    };
    column_pruning::prune(&mut plan);
    let is_paged = query.limit.is_some() || query.offset > 0;
    early_termination::mark(&mut plan, is_paged);
    if !is_paged {
        gather_before_broadcast::add_funnel(&mut plan, workers);
    }
    Ok(plan)
}

impl Planner<'_> {
    pub(crate) fn fresh(&mut self) -> Var {
        self.variables += 1;
        Var(self.variables - 1)
    }

    pub(crate) fn push(&mut self, partial: &mut PartialPlan, step: Step) {
        let is_estimated = self.has_estimates && matches!(step, Step::Join(_));
        partial.operators.push(Operator {
            number: self.operators,
            step,
            estimate: is_estimated.then_some(partial.cardinality.rows),
        });
        partial.is_start = false;
        self.operators += 1;
    }

    /// Makes sure that each row is there once.
    pub(crate) fn settle(&mut self, partial: &mut PartialPlan) {
        if partial.distribution == Distribution::Replicated {
            self.push(partial, Step::FirstWorkerOnly);
            partial.distribution = Distribution::FirstWorker;
        }
    }

    /// Joins the rows of `flow` with the solutions of `node`.
    pub(crate) fn node(&mut self, partial: &mut PartialPlan, node: Algebra) -> PlanResult {
        match node {
            Algebra::Bgp(_) | Algebra::PathClosure(_) => self.leaf(partial, node, Vec::new(), MOST_SPLITS),
            Algebra::Values(_) | Algebra::Modifier(..) => self.whole(partial, node),
            Algebra::Join(operands) => self.operands(partial, operands),
            Algebra::Union(branches) => {
                self.union(partial, branches, |this, partial, branch| this.node(partial, branch))
            }
            Algebra::Apply(inner, mut operation) => {
                // What the operation reads or binds must come from its own node, or from nowhere.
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
                if !hidden.is_empty() && partial.is_tied_only_by(&mut node, &hidden) {
                    return self.whole(partial, node);
                }
                self.hiding(partial, node, hidden, Self::apply)
            }
        }
    }

    /// Plans `node` by `plan` with new variables in place of the `hidden` ones, and then unifies them.
    pub(crate) fn hiding(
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

    fn unify(&mut self, partial: &mut PartialPlan, var: Var, other: Var) {
        if partial.possible.contains(&other) {
            if matches!(&partial.distribution, Distribution::Hashed(keys) if keys.contains(&var)) {
                partial.distribution = Distribution::Arbitrary;
            }
            self.push(partial, Step::Unify(var, other));
            partial.bind(var, partial.certain.contains(&other));
        }
    }

    /// Plans patterns or a closure, with `filters` on it. A look-up needs to know its keys, so rows that bind one of
    /// its variables go another way than rows that do not.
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
                Algebra::Bgp(bgp) => self.bgp(partial, bgp, filters),
                Algebra::PathClosure(closure) => self.closure(partial, *closure),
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
                self.hiding(partial, node, uncertain, |this, partial, node| {
                    this.leaf(partial, node, Vec::new(), 0)
                })?;
                filters.into_iter().try_for_each(|filter| self.row_wise(partial, RowOperator::Filter(filter)))
            }
        }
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
            self.settle(&mut own);
            pipelines.push(Rc::new(std::mem::take(&mut own.operators)));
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
        self.settle(partial);
        self.push(partial, Step::Union(pipelines));
        Ok(())
    }

    fn apply(&mut self, partial: &mut PartialPlan, node: Algebra) -> PlanResult {
        let Algebra::Apply(inner, operation) = node else { unreachable!("renaming keeps a node's kind") };
        let (mut filters, mut below) = (Vec::new(), &*inner);
        while let Algebra::Apply(next, operation) = below
            && let RowOperator::Filter(expr) = &**operation
        {
            filters.insert(0, expr.clone());
            below = next;
        }
        match (*operation, below) {
            // Filters on a basic graph pattern go between its joins.
            (RowOperator::Filter(expr), Algebra::Bgp(_))
                if is_within(filters.iter().chain([&expr]), &below.possible()) =>
            {
                filters.push(expr);
                self.leaf(partial, below.clone(), filters, MOST_SPLITS)
            }
            (RowOperator::Minus(right, ignored), _) => {
                let mut shared = &inner.possible() & &right.possible();
                ignored.inspect(|ignored| _ = shared.remove(ignored));
                self.node(partial, *inner)?;
                if shared.is_empty() { Ok(()) } else { self.minus(partial, right, &shared) }
            }
            (operation, _) => {
                self.node(partial, *inner)?;
                self.row_wise(partial, operation)
            }
        }
    }

    pub(crate) fn row_wise(&mut self, partial: &mut PartialPlan, operation: RowOperator) -> PlanResult {
        self.settle(partial);
        match operation {
            RowOperator::Filter(expr) => {
                if let Expr::Bound(var) = expr {
                    partial.bind(var, true);
                }
                self.push(partial, Step::Filter(expr));
            }
            RowOperator::Extend(var, expr) => {
                partial.bind(var, is_certain(&expr, &partial.certain));
                self.push(partial, Step::Extend(var, expr));
            }
            RowOperator::Unify(var, other) => self.unify(partial, var, other),
            RowOperator::LeftJoin(right, conditions) => {
                let mut own = partial.branch();
                self.node(&mut own, right)?;
                conditions.into_iter().try_for_each(|condition| self.row_wise(&mut own, condition))?;
                partial.possible.append(&mut own.possible);
                partial.cardinality.rows = partial.cardinality.rows.max(own.cardinality.rows);
                let inner = self.inner(own);
                self.push(partial, Step::LeftJoin(inner));
            }
            RowOperator::Exists(var, node) => {
                let mut own = partial.branch();
                own.substituted.extend(&partial.possible);
                self.node(&mut own, node)?;
                self.exists(partial, var, own);
            }
            RowOperator::Unfold(variables, rows) => self.union(partial, rows, |this, partial, row| {
                variables
                    .iter()
                    .zip(row)
                    .try_for_each(|(&var, expr)| this.row_wise(partial, RowOperator::Extend(var, expr)))
            })?,
            RowOperator::Minus(..) => unreachable!("MINUS is planned with its left side"),
        }
        Ok(())
    }

    pub(crate) fn inner(&mut self, partial: PartialPlan) -> Subplan {
        Subplan { pipeline: Rc::new(partial.operators), tag: self.fresh(), inputs: Vec::new() }
    }

    fn exists(&mut self, partial: &mut PartialPlan, var: Var, own: PartialPlan) {
        let inner = self.inner(own);
        self.push(partial, Step::Exists(var, inner));
        partial.bind(var, true);
    }

    /// Drops the rows that are compatible with a solution of `right`, and bind one of the `shared` variables as it does.
    fn minus(&mut self, partial: &mut PartialPlan, right: Algebra, shared: &VarSet) -> PlanResult {
        self.settle(partial);
        let (mut own, theirs) = (partial.branch(), right.certain());
        let (sure, unsure): (VarSet, VarSet) = shared.iter().partition(|var| theirs.contains(var));
        let any_sure = Expr::Call(Function::Or, sure.iter().copied().map(Expr::Bound).collect());
        if sure.iter().any(|var| partial.certain.contains(var)) {
            self.node(&mut own, right)?;
        } else if unsure.is_empty() {
            self.row_wise(&mut own, RowOperator::Filter(any_sure))?;
            self.node(&mut own, right)?;
        } else {
            let (had_sure, mut right) = (self.fresh(), right);
            let pairs: Vec<(Var, Var)> = unsure.into_iter().map(|var| (var, self.fresh())).collect();
            right.rename(&pairs);
            self.row_wise(&mut own, RowOperator::Extend(had_sure, any_sure))?;
            self.node(&mut own, right)?;
            let both = pairs.iter().map(|&(ours, theirs)| {
                Expr::Call(Function::And, vec![Expr::Bound(ours), Expr::Bound(theirs)])
            });
            self.push(
                &mut own,
                Step::Filter(Expr::Call(Function::Or, both.chain([Expr::Variable(had_sure)]).collect())),
            );
            pairs.into_iter().for_each(|(ours, theirs)| self.unify(&mut own, ours, theirs));
        }
        let found = self.fresh();
        self.exists(partial, found, own);
        self.push(partial, Step::Filter(Expr::Variable(found).not()));
        Ok(())
    }
}

fn is_within<'a>(mut filters: impl Iterator<Item = &'a Expr>, variables: &VarSet) -> bool {
    filters.all(|filter| {
        filter.is_deterministic() && filter.variables().iter().all(|var| variables.contains(var))
    })
}
