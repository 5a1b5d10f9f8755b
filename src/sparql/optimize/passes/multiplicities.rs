//! Lets the joins before a COUNT or SUM give multiplicities in place of rows that differ only in what nothing reads.
//!
//! A look-up whose values are not needed then yields one row, and multiplies its weight by the number of matches, which
//! the index knows. The weight is a column like any other, so it passes through OPTIONAL, UNION, paths and remote
//! joins.

use std::sync::Arc;

use crate::sparql::Var;
use crate::sparql::plan::{Aggregate, Join, LookupSource, Operator, Piece, Plan, SetFunction, Step, Subplan};

/// Adds a column of weights before each grouping whose aggregates only add up duplicate rows, or ignore them.
pub(crate) fn add_multiplicities(plan: &mut Plan) {
    let weight = Var(plan.variables);
    plan.variables += 1;
    for pipeline in plan.relations.iter_mut().chain([&mut plan.pipeline]) {
        // A value-list scan counts the rows that pass the steps after it.
        let first = match pipeline.first() {
            Some(Operator { step: Step::ValueListScan(scan), .. }) => 1 + scan.span,
            _ => 0,
        };
        for at in first..pipeline.len() {
            if !matches!(&pipeline[at].step, Step::Group { aggregates, .. } if adds_duplicates(aggregates)) {
                continue;
            }
            let count =
                pipeline[first..at].iter().rev().take_while(|operator| is_repeatable(operator)).count();
            let (before, group) = Arc::make_mut(pipeline)[at - count..=at].split_at_mut(count);
            if weigh(before, weight, false)
                && let Step::Group { aggregates, .. } = &mut group[0].step
            {
                aggregates
                    .iter_mut()
                    .filter(|each| !each.ignores_duplicates())
                    .for_each(|each| each.weight = Some(weight));
            }
        }
    }
}

/// Whether some of `aggregates` depend on duplicate rows, and all of those are counts or sums.
fn adds_duplicates(aggregates: &[Aggregate]) -> bool {
    let mut sensitive = aggregates.iter().filter(|each| !each.ignores_duplicates()).peekable();
    sensitive.peek().is_some()
        && sensitive.all(|each| matches!(each.function, SetFunction::Count | SetFunction::Sum))
}

/// Whether `operator` does the same to each of several equal rows.
fn is_repeatable(Operator { step, .. }: &Operator) -> bool {
    match step {
        Step::Filter(expr) | Step::Extend(_, expr) => expr.is_deterministic(),
        Step::Join(_) | Step::Unify(..) | Step::FirstWorkerOnly => true,
        Step::LeftJoin(_) | Step::Exists(..) | Step::Union(_) | Step::TransitivePath(_) => {
            step.inner_pipelines().iter().all(|inner| inner.iter().all(is_repeatable))
        }
        _ => false,
    }
}

/// Lets the joins of `operators` make and pass on `weight`. Returns whether rows may have one after them.
fn weigh(operators: &mut [Operator], weight: Var, mut is_weighted: bool) -> bool {
    for Operator { step, .. } in operators {
        match step {
            Step::Join(Join { route, lookup, keep, .. }) => {
                let mut is_source = false;
                if let LookupSource::Piece(piece) = &mut lookup.source
                    && has_unread_end(piece, &[&lookup.keys[..], &lookup.keep].concat())
                {
                    (piece.weight, is_weighted, is_source) = (Some(weight), true, true);
                }
                keep.extend(is_weighted.then_some(weight));
                lookup.keep.extend((is_source || is_weighted && !route.sends_keys()).then_some(weight));
            }
            Step::LeftJoin(_) | Step::Union(_) => {
                let before = is_weighted;
                for inner in step.inner_pipelines_mut() {
                    is_weighted |= weigh(Arc::make_mut(inner).as_mut_slice(), weight, before);
                }
                if let Step::LeftJoin(Subplan { inputs, outputs, .. }) = step {
                    inputs.extend(before.then_some(weight));
                    outputs.extend(is_weighted.then_some(weight));
                }
            }
            _ => {}
        }
    }
    is_weighted
}

/// Whether a subject or an object of `piece` is a variable that occurs once, and is not among those that are `read`.
fn has_unread_end(piece: &Piece, read: &[Var]) -> bool {
    let occurrences = |var| {
        piece
            .patterns
            .iter()
            .flat_map(|pattern| pattern.slots())
            .filter(|slot| slot.variable() == Some(var))
            .count()
    };
    let ends = piece.patterns.iter().flat_map(|pattern| [&pattern.subject, &pattern.object]);
    ends.filter_map(|end| end.variable()).any(|var| !read.contains(&var) && occurrences(var) == 1)
}
