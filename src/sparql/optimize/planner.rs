//! From the algebra to a plan.
//!
//! Every node is planned as a join with the rows so far, which it extends where they are. So bindings always reach
//! the look-ups of OPTIONAL, MINUS and EXISTS. Where a node must not see a variable of those rows, it gets another
//! variable in its place, and the two are unified afterwards. Only what needs all solutions at once is computed
//! apart, as a relation.

use std::rc::Rc;

use super::passes::{column_pruning, early_termination, funnel};
use crate::expr::{Expr, Function};
use crate::sparql::algebra::{Node, RowWise, Vars, is_certain};
use crate::sparql::plan::{Inner, Operator, Pipeline, Plan, Step};
use crate::sparql::{Cardinality, Cover, Locality, Pattern, Query, Reduction, Slot, Var};

/// With more variables than this that only some rows bind, the rest are not used as keys.
const MOST_SPLITS: usize = 3;

/// Tells the planner what copies and filters there are.
pub(crate) trait Copies {
    /// What copies make local of the first `own` of `patterns`, the widest first. Every row has matched the other
    /// patterns already, and is on the owner of `core`.
    fn covers(&mut self, patterns: &[Pattern], own: usize, core: Option<&Slot>) -> Vec<Cover>;

    /// Says how many joins between workers the patterns just asked about still take.
    fn planned(&mut self, remote_joins: usize);

    /// The filters for `patterns`, all of which every solution has to match.
    fn reductions(&mut self, patterns: &[Pattern]) -> Vec<Reduction>;
}

/// The plan depends on estimates that the algebra does not have yet.
pub(crate) struct NeedsEstimates;

pub(crate) type Planned<T = ()> = Result<T, NeedsEstimates>;

/// Which workers the rows are on.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Place {
    /// Every worker has all of them.
    Everywhere,
    First,
    /// On the owner of this vertex.
    Pinned(Slot),
    /// Exchanged by these columns.
    Hashed(Vec<Var>),
    Scattered,
}

/// A pipeline being built, and what is known of its rows.
#[derive(Clone)]
pub(crate) struct Flow {
    pub(crate) operators: Vec<Operator>,
    pub(crate) place: Place,
    pub(crate) certain: Vars,
    pub(crate) possible: Vars,
    /// Variables that stand for constants, as those from outside do in EXISTS.
    pub(crate) substituted: Vars,
    /// Patterns that every row has matched.
    pub(crate) matched: Vec<Pattern>,
    pub(crate) cardinality: Cardinality,
    /// Whether it is the first row of a pipeline that all workers run at once.
    pub(crate) is_start: bool,
}

impl Flow {
    pub(crate) fn start() -> Self {
        Self {
            operators: Vec::new(),
            place: Place::Everywhere,
            certain: Vars::new(),
            possible: Vars::new(),
            substituted: Vars::new(),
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
    fn is_tied_only_by(&self, node: &mut Node, hidden: &Vars) -> bool {
        let (shared, mut is_correlated) = (&node.possible() & &self.possible, false);
        node.visit_mut(&mut |var| is_correlated |= self.substituted.contains(var));
        !is_correlated && !shared.is_empty() && shared.is_subset(hidden)
    }

    /// Whether rows that agree on `variables` are on one worker.
    pub(crate) fn is_together(&self, variables: &[Var]) -> bool {
        match &self.place {
            Place::First => true,
            Place::Pinned(vertex) => {
                vertex.variable().map_or(!variables.is_empty(), |var| variables.contains(&var))
            }
            Place::Hashed(keys) => keys.iter().all(|key| variables.contains(key)),
            Place::Everywhere | Place::Scattered => false,
        }
    }
}

pub(crate) struct Planner<'a> {
    pub(crate) workers: usize,
    pub(crate) locality: Locality,
    pub(crate) copies: &'a mut dyn Copies,
    pub(crate) has_estimates: bool,
    pub(crate) relations: Vec<Pipeline>,
    pub(crate) cost: Option<f64>,
    variables: u32,
    operators: usize,
}

/// Plans `query`, which `has_estimates` once the planning round has filled them in.
pub(crate) fn plan(
    query: &Query,
    (workers, locality): (usize, Locality),
    copies: &mut dyn Copies,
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
    let (mut flow, limit) = (Flow::start(), query.limit.map(|limit| limit.saturating_add(query.offset)));
    planner.first_rows(&mut flow, query.root.clone(), limit)?;
    let (pipeline, output) = (Rc::new(flow.operators), query.projection.clone());
    let mut plan = Plan {
        pipeline,
        relations: planner.relations,
        output,
        gathering: None,
        cost: planner.cost,
        operators: planner.operators,
    };
    column_pruning::prune(&mut plan);
    let is_paged = query.limit.is_some() || query.offset > 0;
    early_termination::mark(&mut plan, is_paged);
    if !is_paged {
        funnel::add_funnel(&mut plan, workers);
    }
    Ok(plan)
}

impl Planner<'_> {
    pub(crate) fn fresh(&mut self) -> Var {
        self.variables += 1;
        Var(self.variables - 1)
    }

    pub(crate) fn push(&mut self, flow: &mut Flow, step: Step) {
        let is_estimated = self.has_estimates && matches!(step, Step::Join(_));
        flow.operators.push(Operator {
            number: self.operators,
            step,
            estimate: is_estimated.then_some(flow.cardinality.rows),
        });
        flow.is_start = false;
        self.operators += 1;
    }

    /// Makes sure that each row is there once.
    pub(crate) fn settle(&mut self, flow: &mut Flow) {
        if flow.place == Place::Everywhere {
            self.push(flow, Step::Once);
            flow.place = Place::First;
        }
    }

    /// Joins the rows of `flow` with the solutions of `node`.
    pub(crate) fn node(&mut self, flow: &mut Flow, node: Node) -> Planned {
        match node {
            Node::Bgp(_) | Node::Closure(_) => self.leaf(flow, node, Vec::new(), MOST_SPLITS),
            Node::Values(_) | Node::Collect(..) => self.whole(flow, node),
            Node::Join(operands) => self.operands(flow, operands),
            Node::Union(branches) => self.union(flow, branches, |this, flow, branch| this.node(flow, branch)),
            Node::Apply(inner, mut operation) => {
                // What the operation reads or binds must come from its own node, or from nowhere.
                let mut hidden = Vars::new();
                if !flow.possible.is_empty() {
                    let certain = inner.certain();
                    operation.visit_mut(&mut |var| {
                        let is_foreign = flow.possible.contains(var)
                            && !flow.substituted.contains(var)
                            && !certain.contains(var);
                        hidden.extend(is_foreign.then_some(*var));
                    });
                }
                if let RowWise::Extend(var, _) = *operation {
                    hidden.extend(flow.possible.get(&var));
                }
                let mut node = Node::Apply(inner, operation);
                if !hidden.is_empty() && flow.is_tied_only_by(&mut node, &hidden) {
                    return self.whole(flow, node);
                }
                self.hiding(flow, node, hidden, Self::apply)
            }
        }
    }

    /// Plans `node` by `plan` with new variables in place of the `hidden` ones, and then unifies them.
    pub(crate) fn hiding(
        &mut self,
        flow: &mut Flow,
        mut node: Node,
        hidden: Vars,
        plan: impl FnOnce(&mut Self, &mut Flow, Node) -> Planned,
    ) -> Planned {
        let pairs: Vec<(Var, Var)> = hidden.into_iter().map(|var| (var, self.fresh())).collect();
        node.rename(&pairs);
        plan(self, flow, node)?;
        pairs.into_iter().for_each(|(var, other)| self.unify(flow, var, other));
        Ok(())
    }

    fn unify(&mut self, flow: &mut Flow, var: Var, other: Var) {
        if flow.possible.contains(&other) {
            if matches!(&flow.place, Place::Hashed(keys) if keys.contains(&var)) {
                flow.place = Place::Scattered;
            }
            self.push(flow, Step::Unify(var, other));
            flow.bind(var, flow.certain.contains(&other));
        }
    }

    /// Plans patterns or a closure, with `filters` on it. A look-up needs to know its keys, so rows that bind one of
    /// its variables go another way than rows that do not.
    fn leaf(&mut self, flow: &mut Flow, node: Node, filters: Vec<Expr>, splits: usize) -> Planned {
        let mut uncertain = Vars::new();
        if flow.possible.len() > flow.certain.len() {
            uncertain = &(&node.possible() & &flow.possible) - &flow.certain;
        }
        match uncertain.first() {
            None => match node {
                Node::Bgp(bgp) => self.bgp(flow, bgp, filters),
                Node::Closure(closure) => self.closure(flow, *closure),
                _ => unreachable!("a leaf is patterns or a closure"),
            },
            Some(&var) if splits > 0 => self.union(flow, vec![true, false], |this, flow, is_bound| {
                this.push(
                    flow,
                    Step::Filter(if is_bound { Expr::Bound(var) } else { Expr::Bound(var).not() }),
                );
                if is_bound {
                    flow.bind(var, true)
                } else {
                    _ = flow.possible.remove(&var)
                }
                this.leaf(flow, node.clone(), filters.clone(), splits - 1)
            }),
            Some(_) => {
                self.hiding(flow, node, uncertain, |this, flow, node| this.leaf(flow, node, Vec::new(), 0))?;
                filters.into_iter().try_for_each(|filter| self.row_wise(flow, RowWise::Filter(filter)))
            }
        }
    }

    pub(crate) fn union<T>(
        &mut self,
        flow: &mut Flow,
        branches: Vec<T>,
        mut plan: impl FnMut(&mut Self, &mut Flow, T) -> Planned,
    ) -> Planned {
        let (mut pipelines, mut merged): (_, Option<Flow>) = (Vec::new(), None);
        for branch in branches {
            let mut own = flow.branch();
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
            if merged.place != own.place {
                merged.place = Place::Scattered;
            }
        }
        if let Some(Flow { place, certain, possible, cardinality, .. }) = merged {
            (flow.place, flow.certain, flow.possible, flow.cardinality) =
                (place, certain, possible, cardinality);
        }
        self.settle(flow);
        self.push(flow, Step::Union(pipelines));
        Ok(())
    }

    fn apply(&mut self, flow: &mut Flow, node: Node) -> Planned {
        let Node::Apply(inner, operation) = node else { unreachable!("renaming keeps a node's kind") };
        let (mut filters, mut below) = (Vec::new(), &*inner);
        while let Node::Apply(next, operation) = below
            && let RowWise::Filter(expr) = &**operation
        {
            filters.insert(0, expr.clone());
            below = next;
        }
        match (*operation, below) {
            // Filters on a basic graph pattern go between its joins.
            (RowWise::Filter(expr), Node::Bgp(_))
                if is_within(filters.iter().chain([&expr]), &below.possible()) =>
            {
                filters.push(expr);
                self.leaf(flow, below.clone(), filters, MOST_SPLITS)
            }
            (RowWise::Minus(right, ignored), _) => {
                let mut shared = &inner.possible() & &right.possible();
                ignored.inspect(|ignored| _ = shared.remove(ignored));
                self.node(flow, *inner)?;
                if shared.is_empty() { Ok(()) } else { self.minus(flow, right, &shared) }
            }
            (operation, _) => {
                self.node(flow, *inner)?;
                self.row_wise(flow, operation)
            }
        }
    }

    pub(crate) fn row_wise(&mut self, flow: &mut Flow, operation: RowWise) -> Planned {
        self.settle(flow);
        match operation {
            RowWise::Filter(expr) => {
                if let Expr::Bound(var) = expr {
                    flow.bind(var, true);
                }
                self.push(flow, Step::Filter(expr));
            }
            RowWise::Extend(var, expr) => {
                flow.bind(var, is_certain(&expr, &flow.certain));
                self.push(flow, Step::Extend(var, expr));
            }
            RowWise::Unify(var, other) => self.unify(flow, var, other),
            RowWise::Optional(right, conditions) => {
                let mut own = flow.branch();
                self.node(&mut own, right)?;
                conditions.into_iter().try_for_each(|condition| self.row_wise(&mut own, condition))?;
                flow.possible.append(&mut own.possible);
                flow.cardinality.rows = flow.cardinality.rows.max(own.cardinality.rows);
                let inner = self.inner(own);
                self.push(flow, Step::Optional(inner));
            }
            RowWise::Exists(var, node) => {
                let mut own = flow.branch();
                own.substituted.extend(&flow.possible);
                self.node(&mut own, node)?;
                self.exists(flow, var, own);
            }
            RowWise::Unfold(variables, rows) => self.union(flow, rows, |this, flow, row| {
                variables
                    .iter()
                    .zip(row)
                    .try_for_each(|(&var, expr)| this.row_wise(flow, RowWise::Extend(var, expr)))
            })?,
            RowWise::Minus(..) => unreachable!("MINUS is planned with its left side"),
        }
        Ok(())
    }

    pub(crate) fn inner(&mut self, flow: Flow) -> Inner {
        Inner { pipeline: Rc::new(flow.operators), tag: self.fresh(), inputs: Vec::new() }
    }

    fn exists(&mut self, flow: &mut Flow, var: Var, own: Flow) {
        let inner = self.inner(own);
        self.push(flow, Step::Exists(var, inner));
        flow.bind(var, true);
    }

    /// Drops the rows that are compatible with a solution of `right`, and bind one of the `shared` variables as it does.
    fn minus(&mut self, flow: &mut Flow, right: Node, shared: &Vars) -> Planned {
        self.settle(flow);
        let (mut own, theirs) = (flow.branch(), right.certain());
        let (sure, unsure): (Vars, Vars) = shared.iter().partition(|var| theirs.contains(var));
        let any_sure = Expr::Call(Function::Or, sure.iter().copied().map(Expr::Bound).collect());
        if sure.iter().any(|var| flow.certain.contains(var)) {
            self.node(&mut own, right)?;
        } else if unsure.is_empty() {
            self.row_wise(&mut own, RowWise::Filter(any_sure))?;
            self.node(&mut own, right)?;
        } else {
            let (had_sure, mut right) = (self.fresh(), right);
            let pairs: Vec<(Var, Var)> = unsure.into_iter().map(|var| (var, self.fresh())).collect();
            right.rename(&pairs);
            self.row_wise(&mut own, RowWise::Extend(had_sure, any_sure))?;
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
        self.exists(flow, found, own);
        self.push(flow, Step::Filter(Expr::Variable(found).not()));
        Ok(())
    }
}

fn is_within<'a>(mut filters: impl Iterator<Item = &'a Expr>, variables: &Vars) -> bool {
    filters.all(|filter| {
        filter.is_deterministic() && filter.variables().iter().all(|var| variables.contains(var))
    })
}
