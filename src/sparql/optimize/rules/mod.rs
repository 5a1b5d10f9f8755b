//! The optimiser's rules: named rewrites that the planner tries as it walks the algebra, with the rows so far in view.
//!
//! Each leaves the solutions as they are, and can be switched off on its own. `exists.rs`, `equality_key.rs`,
//! `components.rs`, `optional.rs` and `subquery_bindings.rs` hold those that are not a part of planning one operator.

mod components;
mod equality_key;
mod exists;
mod optional;
mod subquery_bindings;

use super::planner::{PartialPlan, PlanError, PlanResult, Planner};
use crate::expr::Expr;
use crate::sparql::algebra::{Algebra, RowOperator, VarSet};

/// The most times that rules are tried for one query. A try may read or copy a whole subtree, so this keeps the time
/// and the memory of planning in proportion to the query.
const MAX_TRIES: usize = 64;
/// A rewrite that depends on estimates must be expected to read this many times fewer rows.
pub(super) const MIN_GAIN: f64 = 4.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rule {
    /// An EXISTS with few solutions drives the join.
    ExistsAsSemiJoin,
    /// An EXISTS or a MINUS that is cheaper on its own than for each row is computed once.
    ExistsComputedOnce,
    /// An EXISTS that asks for another subject with the same values counts the subjects.
    ExistsAnother,
    /// An EXISTS with many matches for each row looks at a few of them first.
    ExistsTrial,
    /// An equality with the outer rows becomes the key of the look-up in OPTIONAL or EXISTS.
    EqualityAsKey,
    /// Unconnected patterns are filtered before they are joined, and are joined on an equality of expressions.
    JoinOfComponents,
    /// An OPTIONAL that shares nothing with its left side becomes a join.
    IndependentOptional,
    /// An OPTIONAL whose matches a filter drops becomes NOT EXISTS.
    OptionalAsAntiJoin,
    /// A selective pattern restricts the groups of a subquery.
    BindingsIntoSubquery,
    /// A path with both ends known is searched from the end that reaches less.
    CheaperPathEnd,
    /// Rows that are only counted are not made.
    Multiplicities,
    /// The rest of a piece is planned again when it has far more rows than were expected.
    Replanning,
    /// A filter on text or on geometries is answered from an index.
    SearchIndex,
    /// Such a filter stays a filter where other patterns leave fewer rows than the index would give.
    SearchAsFilter,
}

/// A set of rules.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RuleSet(u32);

impl RuleSet {
    pub(crate) fn contains(self, rule: Rule) -> bool {
        self.0 >> rule as u32 & 1 == 1
    }
}

impl FromIterator<Rule> for RuleSet {
    fn from_iter<I: IntoIterator<Item = Rule>>(rules: I) -> Self {
        Self(rules.into_iter().fold(0, |set, rule| set | 1 << rule as u32))
    }
}

impl Planner<'_> {
    /// Whether `rule` may be tried now. If so, the try is counted.
    pub(super) fn tries(&mut self, rule: Rule) -> bool {
        let may_try = self.rule_tries < MAX_TRIES && !self.cluster.rules_off.contains(rule);
        self.rule_tries += usize::from(may_try);
        may_try
    }

    pub(super) fn need_estimates(&self) -> PlanResult {
        if self.has_estimates { Ok(()) } else { Err(PlanError::NeedsEstimates) }
    }

    /// Applies the rules that turn `node` into another node, before it is joined with the rows of `partial`.
    pub(super) fn rewrite(&mut self, partial: &PartialPlan, node: &mut Algebra) -> PlanResult {
        self.optional_as_anti_join(partial, node);
        self.exists_as_semi_join(partial, node)?;
        self.exists_another(partial, node)?;
        self.independent_optional(partial, node);
        self.bindings_into_subquery(node)
    }
}

/// Whether `node` is made of patterns and of deterministic filters on their own variables. Substituting values into
/// such a node is the same as joining it with them, and it has the same solutions each time.
pub(super) fn is_self_contained(node: &Algebra) -> bool {
    match node {
        Algebra::Bgp(_) => true,
        Algebra::Values(_) => node.certain() == node.possible(),
        Algebra::Join(nodes) | Algebra::Union(nodes) => nodes.iter().all(is_self_contained),
        Algebra::Apply(..) => {
            let (below, filters) = node.below_filters();
            !filters.is_empty() && are_decided_by(&filters, below) && is_self_contained(below)
        }
        Algebra::PathClosure(_) | Algebra::Modifier(..) | Algebra::Service(_) | Algebra::TripleTerm(_) => {
            false
        }
    }
}

/// Whether all `filters` are deterministic, and read only variables that every solution of `node` binds.
pub(super) fn are_decided_by(filters: &[&Expr], node: &Algebra) -> bool {
    let certain = node.certain();
    filters.iter().all(|filter| is_decided(filter, &certain))
}

/// Whether `filter` is deterministic, and reads only `certain` variables.
pub(super) fn is_decided(filter: &Expr, certain: &VarSet) -> bool {
    filter.is_deterministic() && filter.variables().iter().all(|var| certain.contains(var))
}

/// Whether `node` is a subquery with a solution modifier, below any row operators. Its rows may have an order, which a
/// join would lose.
fn is_modified(node: &Algebra) -> bool {
    match node {
        Algebra::Apply(inner, _) => is_modified(inner),
        node => matches!(node, Algebra::Modifier(..)),
    }
}

pub(super) fn with_filter(node: Algebra, filter: Expr) -> Algebra {
    node.apply(RowOperator::Filter(filter))
}
