//! Planning a SERVICE: a bind join that sends the rows' values out, or one call whose answer the rows then probe.
//!
//! Nothing is known of the other endpoint's data, so its sizes are guesses. A row that goes there or comes back costs
//! far more than one that is read here.

use super::planner::{Distribution, PartialPlan, PlanResult, Planner};
use crate::sparql::algebra::Algebra;
use crate::sparql::{Cardinality, ServiceCall, Step};

/// The solutions that a group is taken to have by itself, if it [is selective](ServiceCall::is_selective) and if not.
const SELECTIVE_ROWS: f64 = 1e4;
const OTHER_ROWS: f64 = 1e7;
/// A bind join comes after any local join that does not multiply the rows by this much.
const BIND_JOIN_WEIGHT: f64 = 100.0;

fn is_bound(call: &ServiceCall, rows: &Cardinality) -> bool {
    call.variables.iter().any(|own| rows.binds(own.0))
}

/// The cardinality of `rows` joined with the solutions of `call`.
pub(super) fn estimate(call: &ServiceCall, mut rows: Cardinality) -> Cardinality {
    if !is_bound(call, &rows) {
        rows.rows = (rows.rows * if call.is_selective { SELECTIVE_ROWS } else { OTHER_ROWS }).min(1e100);
    }
    for &(var, _) in &call.variables {
        if !rows.binds(var) {
            rows.bind(var, rows.rows);
        }
    }
    rows
}

/// What to multiply the rows of `node` by, in choosing the next operand to join with those of `partial`.
pub(super) fn weight(node: &mut Algebra, partial: &PartialPlan) -> f64 {
    let weight = |node: &mut Algebra| match node {
        Algebra::Service(call)
            if call.endpoint.variable().is_some_and(|var| !partial.possible.contains(&var)) =>
        {
            f64::INFINITY
        }
        Algebra::Service(call) if is_bound(call, &partial.cardinality) => BIND_JOIN_WEIGHT,
        _ => 1.0,
    };
    node.services_mut().into_iter().map(weight).fold(1.0, f64::max)
}

impl Planner<'_> {
    pub(super) fn service(&mut self, partial: &mut PartialPlan, mut call: Box<ServiceCall>) -> PlanResult {
        let substituted =
            Vec::from_iter(call.mentioned.extract_if(.., |own| {
                partial.substituted.contains(&own.0) && partial.possible.contains(&own.0)
            }));
        call.is_substituted = !substituted.is_empty();
        call.variables.extend(substituted);
        call.keys =
            call.variables.iter().map(|own| own.0).filter(|var| partial.possible.contains(var)).collect();
        if call.keys.is_empty() && call.endpoint.variable().is_none() && !partial.is_start {
            return self.join_subquery(partial, Algebra::Service(call));
        }
        self.drop_replicas(partial);
        if matches!(partial.distribution, Distribution::Hashed(_)) {
            partial.distribution = Distribution::Arbitrary;
        }
        partial.cardinality = estimate(&call, partial.cardinality.clone());
        let certain = call.certain();
        call.possible().into_iter().for_each(|var| partial.bind(var, certain.contains(&var)));
        self.push(partial, Step::Service(call));
        Ok(())
    }
}
