//! DiploCloud's join on the coordinator (section 6.3, Algorithm 2).
//!
//! Where every local piece of a query has few rows, the workers match all pieces at once, each on its own, and the
//! coordinator joins them. That takes one round, however many pieces there are.

use std::sync::Arc;

use super::column_pruning;
use crate::expr::Expr;
use crate::sparql::algebra::{Algebra, Bgp, RowOperator, VarSet};
use crate::sparql::local_order;
use crate::sparql::plan::{Join, Lookup, LookupSource, Operator, Piece, Plan, Route, Step};
use crate::sparql::{Cardinality, Pattern, Query, Slot, Var};

/// A coordinator join is abandoned once its actual rows exceed this many times the limit on estimated rows.
const SLACK: u64 = 16;

/// A plan in which the workers only match the pieces, and the coordinator joins them.
#[derive(Clone, Debug)]
pub(crate) struct CoordinatorJoinPlan {
    /// The workers' plan: a union of the pieces. Its first column holds the number of each row's piece.
    pub(crate) plan: Plan,
    /// The output variables of each piece. The pieces are in join order.
    pub(crate) pieces: Vec<Vec<Var>>,
    /// The most rows that the coordinator holds, of all pieces together and of each join's output.
    pub(crate) max_rows: usize,
}

/// Adds a coordinator join to `plan`, if `query` is a basic graph pattern with filters, and each of its pieces is
/// estimated at no more than `rows` rows.
pub(crate) fn add_coordinator_join(plan: &mut Plan, query: &Query, rows: u64) {
    if rows > 0 && plan.remote_joins() > 0 && plan.steps().all(|step| step.search().is_none()) {
        plan.coordinator_join = coordinator_join(plan, query, rows).map(Arc::new);
    }
}

fn coordinator_join(plan: &Plan, query: &Query, rows: u64) -> Option<CoordinatorJoinPlan> {
    let (bgp, mut filters) = patterns_and_filters(&query.root)?;
    let pieces = pieces(plan);
    let variables: Vec<VarSet> =
        pieces.iter().map(|piece| piece.patterns.iter().flat_map(Pattern::variables).collect()).collect();
    let is_wanted =
        |var: &Var| plan.output.contains(var) || variables.iter().filter(|own| own.contains(var)).count() > 1;
    let given: Vec<Vec<Var>> =
        variables.iter().map(|own| own.iter().copied().filter(is_wanted).collect()).collect();
    let (tag, mut numbers) = (Var(query.names.len() as u32), 0..);
    let mut operator = |step, estimate| Operator { number: numbers.next().unwrap_or(0), step, estimate };
    let mut branches = Vec::new();
    for (at, (piece, own)) in pieces.into_iter().zip(&variables).enumerate() {
        let expected = expected_rows(&piece.patterns, bgp).filter(|&expected| expected <= rows as f64)?;
        let lookup = Lookup { source: LookupSource::Piece(piece), keys: Vec::new(), keep: Vec::new() };
        let join = Join {
            route: Route::Local,
            lookup,
            checks: Vec::new(),
            keep: Vec::new(),
            is_limited: false,
            is_read_in_full: true,
            uses_summaries: false,
        };
        let mut branch = vec![operator(Step::Join(join), Some(expected))];
        let ready = filters.extract_if(.., |filter| filter.variables().iter().all(|var| own.contains(var)));
        branch.extend(ready.map(|filter| operator(Step::Filter(filter.clone()), None)));
        let number = format!("\"{at}\"^^{}", oxrdf::vocab::xsd::INTEGER);
        branch.push(operator(Step::Extend(tag, Expr::Constant(number)), None));
        branches.push(Arc::new(branch));
    }
    let max_rows = rows.saturating_mul(SLACK);
    if !filters.is_empty() || expected_rows(&bgp.patterns, bgp)? > max_rows as f64 {
        return None;
    }
    let mut union = Plan {
        is_paged: false,
        skipped: 0,
        pipeline: Arc::new(vec![operator(Step::Union(branches), None)]),
        relations: Vec::new(),
        output: [tag].into_iter().chain(VarSet::from_iter(given.concat())).collect(),
        coordinator_join: None,
        cost: None,
        operators: numbers.start,
        variables: tag.0 + 1,
    };
    column_pruning::prune(&mut union);
    Some(CoordinatorJoinPlan { plan: union, pieces: given, max_rows: usize::try_from(max_rows).ok()? })
}

/// Splits `node` into a basic graph pattern and its filters. The filters must be deterministic, since each is evaluated
/// once per row of a piece and not once per solution.
fn patterns_and_filters(mut node: &Algebra) -> Option<(&Bgp, Vec<&Expr>)> {
    let mut filters = Vec::new();
    while let Algebra::Apply(inner, operation) = node
        && let RowOperator::Filter(filter) = &**operation
        && filter.is_deterministic()
    {
        filters.push(filter);
        node = inner;
    }
    if let Algebra::Bgp(bgp) = node { Some((bgp, filters)) } else { None }
}

/// The pieces of `plan`, one for each core. Patterns that the planner deferred are merged back into their piece.
fn pieces(plan: &Plan) -> Vec<Piece> {
    fn core(piece: &Piece) -> &Slot {
        piece.core.as_ref().unwrap_or(&piece.patterns[0].subject)
    }
    let mut pieces: Vec<Piece> = Vec::new();
    for step in plan.steps() {
        let Step::Join(Join { lookup: Lookup { source: LookupSource::Piece(next), .. }, .. }) = step else {
            continue;
        };
        let Some(piece) = pieces.iter_mut().find(|piece| core(piece) == core(next)) else {
            pieces.push(next.clone());
            continue;
        };
        let offset = piece.patterns.len();
        piece.modules.extend(next.modules.iter().map(|&(at, module)| (offset + at, module)));
        piece.filters.extend(next.filters.iter().map(|&(at, filter)| (offset + at, filter)));
        piece.patterns.extend_from_slice(&next.patterns);
        piece.core = piece.core.take().or_else(|| next.core.clone());
    }
    pieces
}

fn expected_rows(patterns: &[Pattern], bgp: &Bgp) -> Option<f64> {
    let with_estimate = |pattern| bgp.patterns.iter().zip(&bgp.estimates).find(|known| known.0 == pattern);
    let piece: Vec<_> = patterns.iter().map(with_estimate).collect::<Option<_>>()?;
    Some(local_order(&piece, &Cardinality::new(1.0)).output.rows)
}
