//! Answers COUNT and DISTINCT over one triple pattern from the indexes, without a scan.
//!
//! An index knows its keys, and how many triples each has. That is all that DISTINCT or COUNT needs of a single
//! pattern, unless it groups the matches by both subject and object.

use std::sync::Arc;

use crate::sparql::plan::{
    Aggregate, IndexCount, Join, Lookup, LookupSource, Operator, Plan, Route, SetFunction, Step,
};
use crate::sparql::{Pattern, Var};

/// Replaces scans by index counts. A pipeline that starts with a value-list scan is left alone, as that reads still
/// less.
pub(crate) fn add_index_counts(plan: &mut Plan) {
    for pipeline in plan.relations.iter_mut().chain([&mut plan.pipeline]) {
        let Some(index_count) = index_count(pipeline) else { continue };
        let operators = Arc::make_mut(pipeline);
        (operators[0].step, operators[0].estimate) = (Step::IndexCount(index_count), None);
        if let Step::Group { aggregates, .. } = &mut operators[1].step {
            aggregates.iter_mut().for_each(Aggregate::merge_partials);
        }
    }
}

fn index_count(operators: &[Operator]) -> Option<IndexCount> {
    let [first, second, ..] = operators else { return None };
    let pattern = lone_pattern(&first.step)?;
    let binds = |var: &Var| pattern.variables().any(|own| own == *var);
    let counts_rows = |aggregate: &Aggregate| {
        aggregate.function == SetFunction::Count
            && !aggregate.distinct
            && aggregate.arguments.iter().all(binds)
    };
    let (keys, outputs) = match &second.step {
        Step::Distinct(keys) if !keys.is_empty() => (keys, Vec::new()),
        Step::Group { keys, aggregates, .. } if aggregates.iter().all(counts_rows) => {
            (keys, aggregates.iter().map(|aggregate| aggregate.output).collect())
        }
        _ => return None,
    };
    let ends = [&pattern.subject, &pattern.object].map(|slot| slot.variable().map(|var| keys.contains(&var)));
    // Grouping by subject or object needs an ungrouped variable at the other, so that all of a key's triples count.
    let is_indexed = !ends.contains(&Some(true)) || ends.contains(&Some(false));
    (is_indexed && keys.iter().all(binds)).then(|| IndexCount {
        pattern: pattern.clone(),
        keys: keys.clone(),
        outputs,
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
