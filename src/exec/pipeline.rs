//! Building a pipeline: each step of a plan becomes an operator that reads the stream of the step before.

use super::batch::stream::{self, BatchStream};
use super::context::QueryContext;
use super::join::{exists_minus, left_join, local_join, relation, semi_join};
use super::operators::{
    bind, distinct, exchange, filter, group_by, index_count, limit_offset, order_by, project,
    transitive_path, unify, union, value_list_scan, values,
};
use super::{Batch, profile};
use crate::sparql::{Join, LookupSource, Operator, Route, Step, Subplan};
use crate::term::Id;

/// The output of `operators`, applied in order to `input`.
pub(crate) fn pipeline(context: &QueryContext, operators: &[Operator], input: BatchStream) -> BatchStream {
    if let [Operator { number, step: Step::ValueListScan(scan), .. }, rest @ ..] = operators {
        let (spanned, rest) = rest.split_at(scan.span);
        return pipeline(context, rest, value_list_scan::start(context, *number, scan, spanned));
    }
    operators.iter().fold(input, |input, operator| match operator.step {
        // Projections are not shown in a plan's explanation, so they are not measured.
        Step::Project(_) => start(context, operator, input),
        _ => profile::instrument(context, operator.number, input, |context, input| {
            start(context, operator, input)
        }),
    })
}

/// Runs `inner` on `rows`. Each output row has the number of its input row in the `inner.tag` column.
pub(crate) fn inner_pipeline(context: &QueryContext, inner: &Subplan, mut rows: Batch) -> BatchStream {
    rows.set(inner.tag, (0..rows.len() as u64).map(Id).collect());
    pipeline(context, &inner.pipeline, stream::once(rows))
}

fn start(context: &QueryContext, operator: &Operator, input: BatchStream) -> BatchStream {
    match &operator.step {
        Step::FirstWorkerOnly if context.partition.worker == 0 => input,
        Step::FirstWorkerOnly => stream::once(Batch::default()),
        Step::ValueListScan(_) => unreachable!("a list comes first in its pipeline"),
        Step::Values(data) => values::values(context, data),
        Step::IndexCount(count) => index_count::count(context, count),
        Step::Join(Join { route: Route::Local, lookup, .. }) => match &lookup.source {
            LookupSource::Piece(piece) => local_join::join(
                context.partition.clone(),
                context.graph.clone(),
                piece,
                &lookup.keys,
                &lookup.keep,
                input,
                &context.meter,
            ),
            LookupSource::Relation(position) => {
                relation::join(context.state.clone(), *position, lookup.clone(), input)
            }
        },
        Step::Join(join) => semi_join::join(context, join, input),
        Step::Filter(expr) => filter::filter(context, expr, input),
        Step::Extend(var, expr) => bind::bind(context, *var, expr, input),
        Step::Unify(var, other) => unify::unify(*var, *other, input),
        Step::Project(variables) => project::project(variables.clone(), input),
        Step::LeftJoin(inner) => left_join::left_join(context, inner, input),
        Step::Exists(var, inner) => exists_minus::exists(context, *var, inner, input),
        Step::Union(branches) => union::union(context, branches, input),
        Step::TransitivePath(path) => transitive_path::search(context, path, input),
        Step::Distinct(variables) => {
            distinct::distinct(context.account("DISTINCT"), input, variables.clone())
        }
        Step::Group { keys, aggregates, is_scalar } => {
            group_by::group_by(context, keys.clone(), aggregates.clone(), *is_scalar, input)
        }
        Step::Exchange(variables) => exchange::by_hash(context, operator.number, variables.clone(), input),
        Step::Sort(keys, limit) => order_by::order_by(context, operator.number, keys.clone(), *limit, input),
        Step::Slice { offset, limit, per } => limit_offset::limit_offset(*offset, *limit, *per, input),
    }
}
