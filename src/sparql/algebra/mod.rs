//! The logical algebra of a query, and the lowering that builds it from the parser's output.
//!
//! The algebra is that of section 18 of the SPARQL specification, with three simplifications. There is no projection,
//! because a variable that a subquery hides is simply another variable. There is no GRAPH, because each pattern says
//! which graph it reads. And a property path becomes joins and unions, unless it has `*`, `+` or `?`.
//!
//! `query.rs` and `update_template.rs` are the entry points. `lower.rs`, `lower_expression.rs`, `property_path.rs`,
//! `construct.rs` and `describe.rs` translate the parts, and apply `rewrite.rs` and `pre_binding.rs` as they go.
//! `subclass_inference.rs` rewrites the result, and `triple_pattern.rs` and `path_automaton.rs` define the leaves.
//! `shape.rs` tells which queries can share a plan. `rule.rs` makes the queries of an inference rule, and `internal.rs`
//! those that the engine writes for itself. `service.rs` and `label_service.rs` lower SERVICE,
//! `triple_term.rs` triple terms, and `search/` text search and geometry.

mod construct;
mod describe;
pub(crate) mod internal;
mod label_service;
mod lower;
mod lower_expression;
pub(crate) mod path_automaton;
pub(crate) mod pre_binding;
mod property_path;
pub(crate) mod query;
pub(crate) mod rewrite;
pub(crate) mod rule;
pub(crate) mod search;
pub(crate) mod service;
mod shape;
pub(crate) mod subclass_inference;
pub(crate) mod triple_pattern;
pub(crate) mod triple_term;
pub(crate) mod update_template;

use std::collections::BTreeSet;

use self::path_automaton::PathShape;
use super::plan::{Aggregate, InlineData, SortKey};
use super::{Estimate, Pattern, Slot, Var};
use crate::expr::Expr;

pub(super) type VarSet = BTreeSet<Var>;

/// A basic graph pattern.
#[derive(Clone, Debug, Default)]
pub(crate) struct Bgp {
    pub(crate) patterns: Vec<Pattern>,
    /// A cardinality estimate for each triple pattern. Empty until the planning round has fetched the counts.
    pub(crate) estimates: Vec<Estimate>,
}

/// A property path with `*`, `+` or `?`.
#[derive(Clone, Debug)]
pub(crate) struct PathClosure {
    pub(super) ends: [Slot; 2],
    /// The pattern of each step of a property path, from `hop[0]` to `hop[1]`.
    pub(super) steps: Vec<Algebra>,
    pub(super) hop: [Var; 2],
    /// How the steps follow each other.
    pub(super) shape: PathShape,
    /// `?a ?p ?b` in the path's graph. Its subjects and objects are where a zero-length path can start.
    pub(super) any_triple: Pattern,
    /// The variable of an enclosing `GRAPH ?g`, if any.
    pub(super) graph: Option<Var>,
}

/// A node of the algebra's tree.
#[derive(Clone, Debug)]
pub(crate) enum Algebra {
    Bgp(Bgp),
    PathClosure(Box<PathClosure>),
    Values(InlineData),
    Service(Box<service::ServiceCall>),
    TripleTerm(Box<triple_term::TripleTermPattern>),
    /// An n-ary join. With no operand, it has one empty solution.
    Join(Vec<Algebra>),
    Union(Vec<Algebra>),
    /// An operator applied to each solution of a node on its own.
    Apply(Box<Algebra>, Box<RowOperator>),
    /// A solution modifier applied to the whole sequence of a node's solutions.
    Modifier(Box<Algebra>, SolutionModifier),
}

/// An operator that handles each solution independently of the others.
#[derive(Clone, Debug)]
pub(crate) enum RowOperator {
    Filter(Expr),
    Extend(Var, Expr),
    /// OPTIONAL: the right side, and the join conditions. Both see the variables of the left solution.
    LeftJoin(Algebra, Vec<RowOperator>),
    /// LATERAL: joins each solution with those that the right side has once that solution's values are substituted.
    #[cfg_attr(not(feature = "rdf-12"), expect(dead_code))]
    Lateral(Algebra),
    /// MINUS: the right side, and the variable of an enclosing `GRAPH ?g`, which does not count as shared.
    Minus(Algebra, Option<Var>),
    /// EXISTS: binds the variable to whether the inner pattern has a solution once the current solution's values are
    /// substituted.
    Exists(Var, Algebra),
    /// Keeps the solutions where two variables are compatible, and gives the first one the value of either.
    Unify(Var, Var),
    /// Instantiates a CONSTRUCT or update template: emits one solution for each list of expressions, with the variables
    /// bound to their values.
    Unfold(Vec<Var>, Vec<Vec<Expr>>),
}

/// An operator that needs all solutions at once: GROUP BY, DISTINCT, ORDER BY, or OFFSET and LIMIT.
#[derive(Clone, Debug)]
pub(crate) enum SolutionModifier {
    Group {
        keys: Vec<Var>,
        aggregates: Vec<Aggregate>,
    },
    Distinct(Vec<Var>),
    OrderBy(Vec<SortKey>),
    /// OFFSET and LIMIT. With `per`, they apply separately for each value of that variable.
    Slice {
        offset: u64,
        limit: Option<u64>,
        per: Option<Var>,
    },
}

/// A part of the tree that has no node inside it.
enum AlgebraLeaf<'a> {
    Bgp(&'a mut Algebra),
    Service(&'a mut Algebra),
    /// The pattern for the vertices at which an empty path can start.
    Vertices(&'a mut Pattern),
    /// The expression of a FILTER or a BIND.
    Expression(&'a mut Expr),
}

impl Algebra {
    pub(super) const UNIT: Self = Self::Join(Vec::new());

    pub(super) fn bgp(patterns: Vec<Pattern>) -> Self {
        Self::Bgp(Bgp { patterns, estimates: Vec::new() })
    }

    pub(super) fn apply(self, operation: RowOperator) -> Self {
        Self::Apply(Box::new(self), Box::new(operation))
    }

    pub(super) fn with_modifier(self, operation: SolutionModifier) -> Self {
        Self::Modifier(Box::new(self), operation)
    }

    /// The node below all filters at the top of this one, and those filters, the lowest first.
    pub(super) fn below_filters(&self) -> (&Self, Vec<&Expr>) {
        let (mut below, mut filters) = (self, Vec::new());
        while let Self::Apply(inner, operation) = below
            && let RowOperator::Filter(expr) = &**operation
        {
            filters.push(expr);
            below = inner;
        }
        filters.reverse();
        (below, filters)
    }

    /// The variables that every solution binds.
    pub(super) fn certain(&self) -> VarSet {
        match self {
            Self::Bgp(_) | Self::PathClosure(_) | Self::TripleTerm(_) => self.possible(),
            Self::Service(call) => call.certain(),
            Self::Values(values) => {
                let full =
                    values.columns.iter().filter(|(_, texts)| texts.iter().all(|text| !text.is_empty()));
                full.map(|(var, _)| *var).collect()
            }
            Self::Join(operands) => operands.iter().flat_map(Self::certain).collect(),
            Self::Union(branches) => {
                branches.iter().map(Self::certain).reduce(|all, next| &all & &next).unwrap_or_default()
            }
            Self::Apply(inner, operation) => {
                let mut certain = inner.certain();
                let new = match &**operation {
                    RowOperator::Extend(var, expr) if is_certain(expr, &certain) => Some(*var),
                    RowOperator::Unify(var, other) if certain.contains(other) => Some(*var),
                    RowOperator::Exists(var, _) | RowOperator::Filter(Expr::Bound(var)) => Some(*var),
                    _ => None,
                };
                certain.extend(new);
                if let RowOperator::Lateral(right) = &**operation {
                    certain.extend(right.certain());
                }
                certain
            }
            Self::Modifier(
                inner,
                SolutionModifier::Group { keys: kept, .. } | SolutionModifier::Distinct(kept),
            ) => &inner.certain() & &kept.iter().copied().collect(),
            Self::Modifier(inner, _) => inner.certain(),
        }
    }

    /// The variables that some solution may bind.
    pub(super) fn possible(&self) -> VarSet {
        match self {
            Self::Bgp(bgp) => bgp.patterns.iter().flat_map(Pattern::variables).collect(),
            Self::PathClosure(closure) => {
                closure.ends.iter().filter_map(Slot::variable).chain(closure.graph).collect()
            }
            Self::Service(call) => call.possible(),
            Self::TripleTerm(pattern) => pattern.variables().collect(),
            Self::Values(values) => values.columns.iter().map(|(var, _)| *var).collect(),
            Self::Join(nodes) | Self::Union(nodes) => nodes.iter().flat_map(Self::possible).collect(),
            Self::Apply(inner, operation) => {
                let mut possible = inner.possible();
                match &**operation {
                    RowOperator::Extend(var, _)
                    | RowOperator::Exists(var, _)
                    | RowOperator::Unify(var, _) => possible.extend([*var]),
                    RowOperator::LeftJoin(right, _) | RowOperator::Lateral(right) => {
                        possible.extend(right.possible())
                    }
                    RowOperator::Unfold(variables, _) => possible.extend(variables),
                    RowOperator::Filter(_) | RowOperator::Minus(..) => {}
                }
                possible
            }
            Self::Modifier(_, SolutionModifier::Group { keys, aggregates }) => {
                keys.iter().copied().chain(aggregates.iter().map(|aggregate| aggregate.output)).collect()
            }
            Self::Modifier(_, SolutionModifier::Distinct(variables)) => variables.iter().copied().collect(),
            Self::Modifier(inner, _) => inner.possible(),
        }
    }

    /// Whether the estimates show that this node has no solution.
    pub(crate) fn is_empty(&self) -> bool {
        match self {
            Self::Bgp(bgp) => bgp.estimates.iter().any(|estimate| estimate.matches == 0.0),
            Self::PathClosure(closure) => !closure.shape.can_match(&|step| !closure.steps[step].is_empty()),
            Self::Service(_) | Self::TripleTerm(_) => false,
            Self::Values(values) => values.rows == 0,
            Self::Join(operands) => operands.iter().any(Self::is_empty),
            Self::Union(branches) => branches.iter().all(Self::is_empty),
            Self::Modifier(_, SolutionModifier::Group { keys, .. }) if keys.is_empty() => false,
            Self::Apply(inner, _) | Self::Modifier(inner, _) => inner.is_empty(),
        }
    }

    /// Appends every basic graph pattern of the tree to `out`.
    pub(crate) fn bgps_mut<'a>(&'a mut self, out: &mut Vec<&'a mut Bgp>) {
        let mut leaves = Vec::new();
        self.leaves_mut(&mut leaves);
        out.extend(
            leaves.into_iter().filter_map(|leaf| if let Self::Bgp(bgp) = leaf { Some(bgp) } else { None }),
        );
    }

    /// Appends every `Bgp` node of the tree to `out`, so that the caller can replace it.
    pub(super) fn leaves_mut<'a>(&'a mut self, out: &mut Vec<&'a mut Self>) {
        self.walk_mut(&mut |found| {
            out.extend(if let AlgebraLeaf::Bgp(node) = found { Some(node) } else { None })
        });
    }

    /// The pattern for the vertices of each path that may be empty and has no constant end.
    pub(crate) fn vertex_patterns_mut(&mut self) -> Vec<&mut Pattern> {
        let mut vertices = Vec::new();
        self.walk_mut(&mut |found| {
            vertices.extend(if let AlgebraLeaf::Vertices(pattern) = found { Some(pattern) } else { None })
        });
        vertices
    }

    /// Every `Service` node of the tree.
    pub(crate) fn services_mut(&mut self) -> Vec<&mut Self> {
        let mut services = Vec::new();
        self.walk_mut(&mut |found| {
            services.extend(if let AlgebraLeaf::Service(node) = found { Some(node) } else { None })
        });
        services
    }

    /// The expression of every FILTER and BIND of the tree.
    fn expressions_mut(&mut self) -> Vec<&mut Expr> {
        let mut all = Vec::new();
        self.walk_mut(&mut |found| {
            all.extend(if let AlgebraLeaf::Expression(expr) = found { Some(expr) } else { None })
        });
        all
    }

    fn walk_mut<'a>(&'a mut self, visit: &mut dyn FnMut(AlgebraLeaf<'a>)) {
        match self {
            Self::Bgp(_) => visit(AlgebraLeaf::Bgp(self)),
            Self::Service(_) => visit(AlgebraLeaf::Service(self)),
            Self::PathClosure(closure) => {
                let PathClosure { ends, steps, shape, any_triple, .. } = &mut **closure;
                if shape.may_be_empty() && ends.iter().all(|end| end.variable().is_some()) {
                    visit(AlgebraLeaf::Vertices(any_triple));
                }
                steps.iter_mut().for_each(|step| step.walk_mut(visit));
            }
            Self::Values(_) | Self::TripleTerm(_) => {}
            Self::Join(nodes) | Self::Union(nodes) => nodes.iter_mut().for_each(|node| node.walk_mut(visit)),
            Self::Apply(inner, operation) => {
                inner.walk_mut(visit);
                operation.walk_mut(visit);
            }
            Self::Modifier(inner, _) => inner.walk_mut(visit),
        }
    }

    /// Calls `visit` on every occurrence of a variable.
    pub(super) fn visit_mut(&mut self, visit: &mut dyn FnMut(&mut Var)) {
        let mut slot = |slot: &mut Slot| {
            if let Slot::Variable(var) = slot {
                visit(var);
            }
        };
        match self {
            Self::Bgp(bgp) => bgp.patterns.iter_mut().flat_map(Pattern::slots_mut).for_each(slot),
            Self::PathClosure(closure) => {
                closure.ends.iter_mut().chain(closure.any_triple.slots_mut()).for_each(&mut slot);
                closure.hop.iter_mut().chain(&mut closure.graph).for_each(&mut *visit);
                closure.steps.iter_mut().for_each(|step| step.visit_mut(visit));
            }
            Self::Service(call) => call.visit_mut(visit),
            Self::TripleTerm(pattern) => {
                pattern.parts.iter_mut().for_each(slot);
                visit(&mut pattern.term);
            }
            Self::Values(values) => values.columns.iter_mut().for_each(|(var, _)| visit(var)),
            Self::Join(nodes) | Self::Union(nodes) => nodes.iter_mut().for_each(|node| node.visit_mut(visit)),
            Self::Apply(inner, operation) => {
                inner.visit_mut(visit);
                operation.visit_mut(visit);
            }
            Self::Modifier(inner, operation) => {
                inner.visit_mut(visit);
                match operation {
                    SolutionModifier::Group { keys, aggregates } => {
                        let own = aggregates
                            .iter_mut()
                            .flat_map(|each| each.arguments.iter_mut().chain([&mut each.output]));
                        keys.iter_mut().chain(own).for_each(visit);
                    }
                    SolutionModifier::Distinct(variables) => variables.iter_mut().for_each(visit),
                    SolutionModifier::OrderBy(keys) => keys.iter_mut().for_each(|key| visit(&mut key.var)),
                    SolutionModifier::Slice { per, .. } => per.iter_mut().for_each(visit),
                }
            }
        }
    }

    /// Renames variables, given as `(old, new)` pairs.
    pub(super) fn rename(&mut self, pairs: &[(Var, Var)]) {
        if !pairs.is_empty() {
            self.visit_mut(&mut |var| {
                *var = pairs.iter().find(|pair| pair.0 == *var).map_or(*var, |pair| pair.1)
            });
        }
    }
}

/// Whether `expr` is sure to have a value when the `certain` variables are bound.
pub(super) fn is_certain(expr: &Expr, certain: &VarSet) -> bool {
    match expr {
        Expr::Variable(var) => certain.contains(var),
        Expr::Constant(_) | Expr::Bound(_) => true,
        Expr::Call(..) => false,
    }
}

impl RowOperator {
    fn walk_mut<'a>(&'a mut self, visit: &mut dyn FnMut(AlgebraLeaf<'a>)) {
        match self {
            Self::Filter(expr) | Self::Extend(_, expr) => visit(AlgebraLeaf::Expression(expr)),
            Self::LeftJoin(node, conditions) => {
                node.walk_mut(visit);
                conditions.iter_mut().for_each(|condition| condition.walk_mut(visit));
            }
            other => other.tested_mut().into_iter().for_each(|node| node.walk_mut(visit)),
        }
    }

    /// The nodes inside the operator whose solutions it tests.
    fn tested_mut(&mut self) -> Vec<&mut Algebra> {
        match self {
            Self::LeftJoin(node, conditions) => {
                [node].into_iter().chain(conditions.iter_mut().flat_map(Self::tested_mut)).collect()
            }
            Self::Minus(node, _) | Self::Exists(_, node) | Self::Lateral(node) => vec![node],
            _ => Vec::new(),
        }
    }

    pub(super) fn visit_mut(&mut self, visit: &mut dyn FnMut(&mut Var)) {
        match self {
            Self::Filter(expr) => expr.visit_mut(visit),
            Self::Extend(var, expr) => {
                visit(var);
                expr.visit_mut(visit);
            }
            Self::LeftJoin(node, conditions) => {
                node.visit_mut(visit);
                conditions.iter_mut().for_each(|condition| condition.visit_mut(visit));
            }
            Self::Lateral(node) => node.visit_mut(visit),
            Self::Minus(node, ignored) => {
                node.visit_mut(visit);
                ignored.iter_mut().for_each(visit);
            }
            Self::Exists(var, node) => {
                visit(var);
                node.visit_mut(visit);
            }
            Self::Unify(var, other) => [var, other].into_iter().for_each(visit),
            Self::Unfold(variables, rows) => {
                variables.iter_mut().for_each(&mut *visit);
                rows.iter_mut().flatten().for_each(|expr| expr.visit_mut(visit));
            }
        }
    }
}
