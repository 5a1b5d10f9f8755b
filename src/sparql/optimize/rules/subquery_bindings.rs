//! The rule that passes bindings into a subquery with GROUP BY or DISTINCT, as a magic set.
//!
//! Only the groups whose keys a neighbouring pattern has can be part of a solution. So a copy of that pattern is joined
//! into the subquery, below its grouping. The copy is made distinct, so that it changes no count.

use super::{MIN_GAIN, Rule, is_modified};
use crate::sparql::algebra::{Algebra, RowOperator, SolutionModifier};
use crate::sparql::optimize::joins::{connected_components, estimate_join};
use crate::sparql::optimize::planner::{PlanResult, Planner};
use crate::sparql::{Cardinality, Var};

/// If `node` is a grouped subquery below any row operators: the input of its grouping, and the keys.
fn grouping(node: &mut Algebra) -> Option<(&mut Algebra, &[Var])> {
    match node {
        Algebra::Apply(inner, _) => grouping(inner),
        Algebra::Modifier(input, SolutionModifier::Group { keys, .. } | SolutionModifier::Distinct(keys)) => {
            (!keys.is_empty() && !is_modified(input)).then_some((input, keys))
        }
        _ => None,
    }
}

/// Appends the connected patterns and the VALUES that every solution of `node` matches, if they have a constant.
fn collect_sources(node: &Algebra, out: &mut Vec<Algebra>) {
    match node {
        Algebra::Bgp(bgp)
            if bgp
                .patterns
                .iter()
                .flat_map(|pattern| pattern.slots())
                .any(|slot| slot.variable().is_none()) =>
        {
            out.extend(connected_components(bgp.clone()))
        }
        Algebra::Values(_) => out.push(node.clone()),
        Algebra::Join(operands) => operands.iter().for_each(|operand| collect_sources(operand, out)),
        Algebra::Apply(inner, _) => collect_sources(inner, out),
        _ => {}
    }
}

impl Planner<'_> {
    /// Restricts the grouped subqueries among the operands of a join, or on the right of an OPTIONAL.
    pub(super) fn bindings_into_subquery(&mut self, node: &mut Algebra) -> PlanResult {
        let mut sources = Vec::new();
        match node {
            Algebra::Join(operands) => {
                let has_subquery = operands.iter_mut().any(|operand| grouping(operand).is_some());
                if has_subquery && self.tries(Rule::BindingsIntoSubquery) {
                    operands.iter().for_each(|operand| collect_sources(operand, &mut sources));
                    // VALUES may be what makes a pattern selective.
                    if sources.iter().any(|source| matches!(source, Algebra::Values(_))) && sources.len() > 1
                    {
                        sources.push(Algebra::Join(sources.clone()));
                    }
                    operands.iter_mut().try_for_each(|operand| self.restrict(operand, &sources))?;
                }
            }
            Algebra::Apply(left, operation) => {
                if let RowOperator::LeftJoin(right, _) = &mut **operation
                    && grouping(right).is_some()
                    && self.tries(Rule::BindingsIntoSubquery)
                {
                    collect_sources(left, &mut sources);
                    self.restrict(right, &sources)?;
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Joins the best of `sources` into `subquery`, if it then reads far fewer rows.
    fn restrict(&mut self, subquery: &mut Algebra, sources: &[Algebra]) -> PlanResult {
        let Some((input, keys)) = grouping(subquery).filter(|_| !sources.is_empty()) else { return Ok(()) };
        let keys = &input.certain() & &keys.iter().copied().collect();
        let mut best: Option<(f64, &Algebra, Vec<Var>)> = None;
        for source in sources {
            let shared = Vec::from_iter(&source.certain() & &keys);
            if shared.is_empty() || !self.tries(Rule::BindingsIntoSubquery) {
                continue;
            }
            self.need_estimates()?;
            let given = estimate_join(source, Cardinality::new(1.0));
            let rows = given.rows + estimate_join(input, given).rows;
            if best.as_ref().is_none_or(|&(least, ..)| rows < least) {
                best = Some((rows, source, shared));
            }
        }
        if let Some((rows, source, shared)) = best
            && MIN_GAIN * rows < estimate_join(input, Cardinality::new(1.0)).rows
        {
            match (source, &mut *input) {
                // Patterns that have no other variables give each key once.
                (Algebra::Bgp(copy), Algebra::Bgp(own)) if source.possible().len() == shared.len() => {
                    own.patterns.extend_from_slice(&copy.patterns);
                    own.estimates.extend_from_slice(&copy.estimates);
                }
                _ => {
                    let copy = self
                        .rename_apart(source.clone(), &shared)
                        .with_modifier(SolutionModifier::Distinct(shared));
                    *input = Algebra::Join(vec![copy, std::mem::replace(input, Algebra::UNIT)]);
                }
            }
        }
        Ok(())
    }
}
