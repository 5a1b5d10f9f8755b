//! The rule for filters on patterns that share no variable, which would otherwise run on their cross product.
//!
//! Each connected component gets its own filters. The components are then joined on an equality between them, by a
//! look-up or by a hash join on computed keys, and only where there is none by a product of what the filters left.

use super::equality_key::{EqualityKey, reads_only, sides};
use super::{Rule, are_decided_by, with_filter};
use crate::expr::Expr;
use crate::sparql::Cardinality;
use crate::sparql::algebra::{Algebra, RowOperator, VarSet};
use crate::sparql::optimize::joins::{connected_components, estimate_join};
use crate::sparql::optimize::planner::{PartialPlan, PlanResult, Planner};

/// The most operands and triple patterns among which components are sought.
const MAX_OPERANDS: usize = 64;

/// Operands that share variables with each other, and none with the rest of a join.
struct Component {
    node: Algebra,
    certain: VarSet,
    rows: f64,
}

impl Component {
    fn gives(&self, expr: &Expr) -> bool {
        reads_only(expr, |var| self.certain.contains(var))
    }
}

/// The connected components of a basic graph pattern or a join; `None` if it is too large or is neither.
fn components(node: &Algebra) -> Option<Vec<Component>> {
    let operands =
        if let Algebra::Join(operands) = node { &operands[..] } else { std::slice::from_ref(node) };
    let size = |node: &Algebra| if let Algebra::Bgp(bgp) = node { bgp.patterns.len() } else { 1 };
    if !(2..=MAX_OPERANDS).contains(&operands.iter().map(size).sum()) {
        return None;
    }
    let split = |node: &Algebra| match node {
        Algebra::Bgp(bgp) => connected_components(bgp.clone()),
        node => vec![node.clone()],
    };
    let mut groups: Vec<(VarSet, Vec<Algebra>)> = Vec::new();
    for operand in operands.iter().flat_map(split) {
        let (own, mut group) = (operand.possible(), (operand.possible(), vec![operand]));
        for (variables, members) in groups.extract_if(.., |(others, _)| !others.is_disjoint(&own)) {
            group.0.extend(variables);
            group.1.extend(members);
        }
        groups.push(group);
    }
    let component = |(_, mut members): (VarSet, Vec<Algebra>)| {
        let node = if members.len() == 1 { members.remove(0) } else { Algebra::Join(members) };
        Component { certain: node.certain(), node, rows: 0.0 }
    };
    Some(groups.into_iter().map(component).collect())
}

/// Whether a variable of the rows so far occurs anywhere in `node`, which then cannot be computed apart from them.
fn reads_outer_rows(partial: &PartialPlan, node: &Algebra) -> bool {
    let mut reads = false;
    if !partial.possible.is_empty() {
        node.clone().visit_mut(&mut |var| reads |= partial.possible.contains(var));
    }
    reads
}

/// Whether an equality with these sides can be the key of a join with a component that gives `theirs`.
fn is_key(theirs: &Expr, is_identity: bool) -> bool {
    is_identity || matches!(theirs, Expr::Variable(_))
}

impl Planner<'_> {
    /// Plans `filters` on `node` by its components, and returns true, if the rule applies.
    pub(crate) fn join_components(
        &mut self,
        partial: &mut PartialPlan,
        node: &Algebra,
        filters: &[&Expr],
    ) -> PlanResult<bool> {
        if !matches!(node, Algebra::Bgp(_) | Algebra::Join(_))
            || !self.tries(Rule::JoinOfComponents)
            || reads_outer_rows(partial, node)
            || !are_decided_by(filters, node)
        {
            return Ok(false);
        }
        let Some(mut left) = components(node).filter(|components| components.len() > 1) else {
            return Ok(false);
        };
        let (count, mut filters) =
            (filters.len(), Vec::from_iter(filters.iter().map(|&filter| filter.clone())));
        for component in &mut left {
            let own = Vec::from_iter(filters.extract_if(.., |filter| component.gives(filter)));
            component.node =
                own.into_iter().fold(std::mem::replace(&mut component.node, Algebra::UNIT), with_filter);
        }
        let is_given = |expr: &Expr| left.iter().any(|component| component.gives(expr));
        let keys = filters.iter().flat_map(sides);
        let keys = Vec::from_iter(keys.filter(|&(ours, theirs, is_identity)| {
            is_given(ours) && is_given(theirs) && is_key(theirs, is_identity)
        }));
        // Under a LIMIT, the first rows of a product come sooner if no side is computed in full.
        if keys.is_empty() && (self.is_limited || filters.len() == count) {
            return Ok(false);
        }
        self.need_estimates()?;
        left.iter_mut().for_each(|each| each.rows = estimate_join(&each.node, Cardinality::new(1.0)).rows);
        left.sort_by(|a, b| a.rows.total_cmp(&b.rows));
        if keys.is_empty() && left[left.len() - 2].rows <= 1.0 {
            // One row at most meets the largest component, so nothing need be held, and no row spares reading it.
            left.into_iter().try_for_each(|component| self.join_node(partial, component.node))?;
            return self.apply_filters(partial, filters).map(|()| true);
        }
        // The smallest component that can look up another goes first. Otherwise the largest does, as it is not held.
        let looks_up =
            |each: &Component| keys.iter().any(|key| each.gives(key.0) && matches!(key.1, Expr::Variable(_)));
        let first = left.iter().position(looks_up).unwrap_or(left.len() - 1);
        self.join_node(partial, left.remove(first).node)?;
        while !left.is_empty() {
            self.join_next_component(partial, &mut left, &mut filters)?;
            let is_ready =
                |filter: &mut Expr| filter.variables().iter().all(|var| partial.certain.contains(var));
            let ready = filters.extract_if(.., is_ready).collect();
            self.apply_filters(partial, ready)?;
        }
        // A planned node may be known to bind fewer variables than the algebra shows.
        self.apply_filters(partial, filters).map(|()| true)
    }

    /// Joins the rows with the smallest of `left` that one of `filters` gives a key for, or else with the smallest.
    fn join_next_component(
        &mut self,
        partial: &mut PartialPlan,
        left: &mut Vec<Component>,
        filters: &mut Vec<Expr>,
    ) -> PlanResult {
        for (at, filter) in (0..left.len()).flat_map(|at| (0..filters.len()).map(move |filter| (at, filter)))
        {
            if let Some(key) = EqualityKey::of(partial, &filters[filter], &left[at].node) {
                filters.remove(filter);
                return self.join_on_key(partial, key, left.remove(at).node);
            }
            let is_ours = |expr| reads_only(expr, |var| partial.certain.contains(var));
            let key = sides(&filters[filter])
                .find(|&(ours, theirs, is_identity)| is_identity && is_ours(ours) && left[at].gives(theirs));
            if let Some((ours, theirs)) = key.map(|(ours, theirs, _)| (ours.clone(), theirs.clone())) {
                filters.remove(filter);
                let key = self.fresh();
                self.bind_key(partial, key, ours)?;
                let keyed = left.remove(at).node.apply(RowOperator::Extend(key, theirs));
                return self.join_subquery(partial, with_filter(keyed, Expr::Bound(key)));
            }
        }
        self.join_subquery(partial, left.remove(0).node)
    }
}
