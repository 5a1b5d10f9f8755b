//! Answers COUNT and DISTINCT over one triple pattern from the indexes, without a scan.
//!
//! An index knows its keys, and how many triples each has. That is all that DISTINCT or COUNT needs of a single
//! pattern, unless it groups the matches by two of subject, object and graph. Its inline objects are in the order of
//! their values, so it can also count a range of them.

use std::sync::Arc;

use crate::expr::{Expr, Function, KeyRange};
use crate::sparql::plan::{
    Aggregate, IndexCount, Join, Lookup, LookupSource, Operator, Plan, Route, SetFunction, Step,
};
use crate::sparql::{Pattern, Var};

/// Replaces scans by index counts. Any other pipeline that starts with a value-list scan than the count of a range is
/// left alone, as that reads still less.
pub(crate) fn add_index_counts(plan: &mut Plan) {
    for pipeline in plan.relations.iter_mut().chain([&mut plan.pipeline]) {
        let scan =
            usize::from(matches!(pipeline.first(), Some(Operator { step: Step::ValueListScan(_), .. })));
        let Some(index_count) = range_count(&pipeline[scan..]).or_else(|| index_count(pipeline)) else {
            continue;
        };
        let operators = Arc::make_mut(pipeline);
        operators.drain(..scan);
        (operators[0].step, operators[0].estimate) = (Step::IndexCount(index_count), operators[1].estimate);
        let reader = operators[1..].iter_mut().find(|operator| !matches!(operator.step, Step::Filter(_)));
        if let Some(Operator { step: Step::Group { aggregates, .. }, .. }) = reader {
            aggregates.iter_mut().for_each(Aggregate::merge_partials);
        }
    }
}

/// The count of one pattern's matches whose object is in a range of numbers or times.
fn range_count(operators: &[Operator]) -> Option<IndexCount> {
    let pattern = lone_pattern(&operators.first()?.step)?;
    let (_, object) =
        (pattern.subject.variable()?, pattern.object.variable().filter(|_| reads_all_graphs(pattern))?);
    let interval = |operator: &Operator| match &operator.step {
        Step::Filter(filter) if KeyRange::is_interval(filter, object) => Some(filter.clone()),
        _ => None,
    };
    let filters = Vec::from_iter(operators[1..].iter().map_while(interval));
    let Step::Group { keys, aggregates, .. } = &operators.get(1 + filters.len())?.step else { return None };
    let is_count = keys.is_empty() && aggregates.iter().all(|aggregate| counts_rows(aggregate, pattern));
    (is_count && !aggregates.is_empty() && !filters.is_empty()).then(|| IndexCount {
        pattern: pattern.clone(),
        keys: vec![object],
        outputs: aggregates.iter().map(|aggregate| aggregate.output).collect(),
        interval: Some(Expr::Call(Function::And, filters)),
    })
}

/// Whether `pattern` matches every statement of a pair, whatever its graph.
fn reads_all_graphs(pattern: &Pattern) -> bool {
    pattern.graph.is_none() || pattern.graph_variable().is_some()
}

fn binds(pattern: &Pattern, var: Var) -> bool {
    pattern.variables().any(|own| own == var)
}

fn counts_rows(aggregate: &Aggregate, pattern: &Pattern) -> bool {
    aggregate.function == SetFunction::Count
        && !aggregate.distinct
        && aggregate.arguments.iter().all(|&var| binds(pattern, var))
}

fn index_count(operators: &[Operator]) -> Option<IndexCount> {
    let [first, second, ..] = operators else { return None };
    let pattern = lone_pattern(&first.step)?;

    let (keys, outputs) = match &second.step {
        Step::Distinct(keys) if !keys.is_empty() => (keys, Vec::new()),
        Step::Group { keys, aggregates, .. } if aggregates.iter().all(|each| counts_rows(each, pattern)) => {
            (keys, aggregates.iter().map(|aggregate| aggregate.output).collect())
        }
        _ => return None,
    };
    let ends = [&pattern.subject, &pattern.object].map(|slot| slot.variable().map(|var| keys.contains(&var)));
    let is_key = |var: Option<Var>| var.is_some_and(|var| keys.contains(&var));
    let is_indexed = match ends {
        [Some(false), Some(false)] => true,
        _ if is_key(pattern.graph_variable()) => false,
        // Grouping by one end needs an ungrouped variable at the other, so that all of a key's statements count.
        [Some(true), Some(false)] | [Some(false), Some(true)] => reads_all_graphs(pattern),
        // With a constant end, a look-up finds its few predicates without going through all.
        _ => !ends.contains(&Some(true)) && !is_key(pattern.predicate.variable()),
    };
    (is_indexed && keys.iter().all(|&key| binds(pattern, key))).then(|| IndexCount {
        pattern: pattern.clone(),
        keys: keys.clone(),
        outputs,
        interval: None,
    })
}

/// The pattern of `step`, if the step scans exactly one pattern in the worker's own tables.
fn lone_pattern(step: &Step) -> Option<&Pattern> {
    let Step::Join(Join {
        route: Route::Local,
        lookup: Lookup { source: LookupSource::Piece(piece), .. },
        ..
    }) = step
    else {
        return None;
    };
    let [pattern] = &piece.patterns[..] else { return None };
    let is_own = piece.core.as_ref().is_none_or(|core| *core == pattern.subject) && piece.modules.is_empty();
    (is_own && pattern.is_counted_exactly()).then_some(pattern)
}
