//! Where the indexes can stand in for a scan.
//!
//! An index knows its keys, and how many triples each has. That is all that DISTINCT or COUNT needs of a lone pattern,
//! unless it tells the matches apart by both their subject and their object.

use std::rc::Rc;

use crate::sparql::plan::{
    Aggregate, IndexCount, Join, Lookup, LookupSource, Operator, Plan, Route, SetFunction, Step,
};
use crate::sparql::{Pattern, Var};

/// A pipeline that starts from a list is left alone, as that reads still less.
pub(crate) fn add_index_counts(plan: &mut Plan) {
    for pipeline in plan.relations.iter_mut().chain([&mut plan.pipeline]) {
        let Some(counting) = counting(pipeline) else { continue };
        let operators = Rc::make_mut(pipeline);
        (operators[0].step, operators[0].estimate) = (Step::IndexCount(counting), None);
        if let Step::Group { aggregates, .. } = &mut operators[1].step {
            aggregates.iter_mut().for_each(Aggregate::merge_partials);
        }
    }
}

fn counting(operators: &[Operator]) -> Option<IndexCount> {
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
    // An end that is a key needs a free one opposite, so that its whole run counts.
    let is_indexed = !ends.contains(&Some(true)) || ends.contains(&Some(false));
    (is_indexed && keys.iter().all(binds)).then(|| IndexCount {
        pattern: pattern.clone(),
        keys: keys.clone(),
        outputs,
    })
}

/// The only pattern of a scan of the worker's own tables.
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
