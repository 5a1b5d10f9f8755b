//! Lets a plan start from a value list (DiploCloud's template list), which is ordered by object, in place of a scan.
//!
//! The pass applies if the first join has a pattern whose object is then compared with a constant, sorted with a limit,
//! or needed only for MIN or MAX. The plan stays as it is, behind a step that may feed it fewer rows.

use std::sync::Arc;

use crate::expr::KeyRange;
use crate::sparql::plan::{
    Join, Lookup, LookupSource, Operator, Pipeline, Plan, Route, RowDemand, SetFunction, Sort, Step,
    ValueListScan,
};
use crate::sparql::{Pattern, Var};
use crate::term::text::RDF_TYPE;

pub(crate) fn add_value_list_scans(plan: &mut Plan) {
    let mut number = plan.operators;
    for pipeline in plan.relations.iter_mut().chain([&mut plan.pipeline]) {
        if let Some(value_list_scan) = value_list_scan(pipeline) {
            let estimate = pipeline[value_list_scan.span - 1].estimate;
            Arc::make_mut(pipeline)
                .insert(0, Operator { number, step: Step::ValueListScan(value_list_scan), estimate });
            number += 1;
        }
    }
}

fn value_list_scan(pipeline: &Pipeline) -> Option<ValueListScan> {
    let Step::Join(Join {
        route: Route::Local,
        lookup: Lookup { source: LookupSource::Piece(piece), keep, .. },
        ..
    }) = &pipeline.first()?.step
    else {
        return None;
    };
    let row_wise = pipeline.iter().take_while(|operator| operator.step.is_row_wise()).count();
    let of_pattern = |(at, pattern): (usize, &Pattern)| {
        let (subject, object) = (pattern.subject.variable()?, pattern.object.variable()?);
        // A value list needs all matches to be in the worker's own table. Inference may give `rdf:type` more.
        let is_own = piece.core.as_ref().is_none_or(|core| *core == pattern.subject)
            && piece.modules.iter().all(|module| module.0 != at)
            && pattern.predicate.text().is_some_and(|predicate| predicate != RDF_TYPE);
        if !is_own || pattern.repeats_a_variable() {
            return None;
        }
        let mut range = KeyRange::all();
        for operator in &pipeline[..row_wise] {
            if let Step::Filter(filter) = &operator.step {
                range.narrow(filter, object);
            }
        }
        let range = (range != KeyRange::all()).then_some(range);
        let is_object_only = piece.patterns.len() == 1 && pattern.graph.is_none() && !keep.contains(&subject);
        let (demand, more) = demand(&pipeline[row_wise..], object, is_object_only);
        let is_ordered = !matches!(demand, RowDemand::All { .. });
        let rank = (is_ordered, range.as_ref().map(|range| range.low.len().min(range.high.len()) > 1));
        let span = if is_ordered { row_wise + more } else { 1 };
        (is_ordered || range.is_some())
            .then_some((rank, ValueListScan { pattern: at, object, range, demand, span }))
    };
    let best = piece.patterns.iter().enumerate().filter_map(of_pattern).max_by_key(|(rank, _)| *rank);
    best.map(|(_, value_list_scan)| value_list_scan)
}

/// Which rows `operators` need, and how many of those operators a row must pass before it counts towards that demand.
fn demand(operators: &[Operator], object: Var, is_object_only: bool) -> (RowDemand, usize) {
    let mut steps = operators.iter().map(|operator| &operator.step);
    let first = steps.clone().next();
    let is_distinct = matches!(first, Some(Step::Distinct(_)));
    let is_passed = |step: &&Step| {
        is_distinct && matches!(step, Step::Distinct(_) | Step::Exchange(_) | Step::Project(_))
    };
    // A second DISTINCT is accepted only if it repeats the first, as it does after an exchange.
    let is_same = |step: &Step| match (first, step) {
        (Some(Step::Distinct(first)), Step::Distinct(second)) => first == second && first.contains(&object),
        _ => true,
    };
    if !steps.clone().take_while(is_passed).all(is_same) {
        return (RowDemand::All { limit: None }, 0);
    }
    let demand = match steps.find(|step| !is_passed(step)) {
        Some(Step::Sort(Sort { keys, limit: Some(limit), .. }))
            if keys.first().is_some_and(|key| key.var == object) =>
        {
            RowDemand::TopK { rows: *limit, descending: keys[0].descending }
        }
        Some(Step::Group { keys, aggregates, .. })
            if keys.is_empty()
                && !aggregates.is_empty()
                && aggregates.iter().all(|aggregate| {
                    matches!(aggregate.function, SetFunction::Min | SetFunction::Max)
                        && aggregate.arguments == [object]
                }) =>
        {
            let has = |function| aggregates.iter().any(|aggregate| aggregate.function == function);
            RowDemand::MinMax {
                least: has(SetFunction::Min),
                greatest: has(SetFunction::Max),
                is_object_only,
            }
        }
        Some(Step::Slice { offset, limit, per: None }) => {
            RowDemand::All { limit: limit.map(|limit| limit.saturating_add(*offset)) }
        }
        _ => RowDemand::All { limit: None },
    };
    (demand, usize::from(is_distinct))
}
