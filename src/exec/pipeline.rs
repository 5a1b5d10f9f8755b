//! Building a pipeline: each step of a plan becomes an operator that reads the stream of the step before.

use futures_util::StreamExt;

use super::batch::stream::{self, BatchStream};
use super::context::QueryContext;
use super::join::{exists_minus, lateral_join, left_join, local_join, relation, semi_join, service_join};
use super::operators::exchange::{self, Recipients};
use super::operators::{
    bind, distinct, filter, group_by, index_count, limit_offset, order_by, project, transitive_path, unify,
    union, value_list_scan, values,
};
use super::parallel::{Flow, Steps, chain};
use super::{Batch, profile, search};
use crate::sparql::{LookupSource, Operator, Pipeline, Step, Subplan};
use crate::term::Id;

/// The rows of a whole pipeline, which starts from one row with no columns.
pub(crate) fn whole(pipeline: &Pipeline, is_paged: bool) -> Flow {
    flow(Flow::of_batch(Batch::new(1)), Steps::all(pipeline), is_paged)
}

/// The rows of `input` after `steps`. Each pipeline breaker among them ends one flow, and is the source of the next.
/// `is_paged` says whether the reader takes a page of the rows.
pub(crate) fn flow(mut input: Flow, mut steps: Steps, is_paged: bool) -> Flow {
    // A page of rows fits the next page only if they come in the same order each time.
    let is_paged = |steps: &Steps| {
        let mut later = steps.operators().iter().map(|operator| &operator.step);
        later
            .find(|step| step.is_breaker() && !matches!(step, Step::Distinct(_)))
            .map_or(is_paged, Step::is_slice)
    };
    if let [Operator { number, step: Step::ValueListScan(scan), .. }, ..] = steps.operators() {
        let (number, scan, spanned) = (*number, scan.clone(), steps.slice(1..1 + scan.span));
        steps = steps.skip(1 + scan.span);
        let is_ordered = is_paged(&steps);
        input = Flow::new(move |context| value_list_scan::start(context, number, &scan, spanned, is_ordered));
    }
    if let &[Operator { number, step: Step::NearestScan(rows), .. }, ref later @ ..] = steps.operators() {
        let end = 1 + later.iter().take_while(|operator| !operator.step.is_breaker()).count();
        let spanned = steps.slice(1..end);
        steps = steps.skip(end);
        input = Flow::new(move |context| search::nearest::start(context, number, rows, spanned, input));
    }
    input.is_ordered |= is_paged(&steps);
    while let Some(at) = steps.operators().iter().position(|operator| operator.step.is_breaker()) {
        let (before, rest) = (input.then(steps.slice(0..at)), steps.skip(at));
        steps = rest.skip(1);
        let Operator { number, step, .. } = &rest.operators()[0];
        let is_ordered = match step {
            Step::Sort(..) => true,
            Step::Distinct(_) | Step::Slice { .. } => before.is_ordered,
            _ => false,
        };
        let number = *number;
        input = Flow::of_operator(number, move |context| start_breaker(context, &rest, before))
            .with_order(is_ordered);
    }
    input.then(steps)
}

/// Runs `inner` on `rows`. Each output row has the number of its input row in the `inner.tag` column.
pub(crate) fn inner_pipeline(context: &QueryContext, inner: &Subplan, mut rows: Batch) -> BatchStream {
    rows.set(inner.tag, (0..rows.len() as u64).map(Id).collect());
    subplan(context, &inner.pipeline, rows)
}

/// Runs `inner` on `rows`, for an operator that must see all of its output. If the enclosing flow has too little work
/// for the threads, the subplan becomes a flow of its own.
pub(crate) fn subplan(context: &QueryContext, inner: &Pipeline, rows: Batch) -> BatchStream {
    let steps = Steps::all(inner);
    match &context.continuation {
        Some(continuation) if continuation.wants_morsel() || rows.len() < context.morsel_rows() => {
            Flow::of_batch(rows).then(steps).rows(context)
        }
        _ => chain(&context.outside_flow(), &steps, stream::once(rows)),
    }
}

/// Starts the pipeline breaker that is the first of `steps`.
fn start_breaker(context: &QueryContext, steps: &Steps, input: Flow) -> BatchStream {
    let (Operator { number, step, .. }, later) = (&steps.operators()[0], steps.skip(1));
    let exchange = |recipients, input: Flow| {
        exchange::exchange(context, *number, recipients, later, input.with_order(false))
    };
    let is_grouped = match input.steps.operators() {
        [Operator { step: Step::IndexCount(count), .. }] => index_count::has_distinct_keys(context, count),
        _ => false,
    };
    match step {
        Step::Distinct(_) | Step::Group { .. } if is_grouped => {
            chain(context, &input.steps, stream::once(Batch::new(1)))
        }
        Step::Distinct(variables) => distinct::distinct(context, *number, variables.clone(), input),
        Step::Group { keys, aggregates, is_scalar } => {
            group_by::group_by(context, *number, keys.clone(), aggregates.clone(), *is_scalar, input)
        }
        Step::Exchange(keys) => exchange(Recipients::ByKey { keys: keys.clone(), is_for_join: false }, input),
        Step::Shuffle(keys) => exchange(Recipients::ByKey { keys: keys.clone(), is_for_join: true }, input),
        Step::GatherFew => exchange(Recipients::FirstIfFew, input),
        Step::Replicate => exchange(Recipients::Everywhere, input),
        Step::Sort(sort) => order_by::order_by(context, *number, sort, input),
        Step::Slice { offset, limit, per } => {
            limit_offset::limit_offset(*offset, *limit, *per, input.rows(context))
        }
        _ => unreachable!("the step is a pipeline breaker"),
    }
}

/// Starts a streaming operator, one that is no pipeline breaker, on `input`, and returns its output.
pub(super) fn start(context: &QueryContext, operator: &Operator, input: BatchStream) -> BatchStream {
    let start = |context: &QueryContext| match &operator.step {
        Step::FirstWorkerOnly if context.partition.worker == 0 => input,
        Step::FirstWorkerOnly => stream::once(Batch::default()),
        Step::Values(data) => values::values(context, data),
        Step::IndexCount(count) => index_count::count(context, count),
        Step::Join(join) if join.route.sends_keys() => semi_join::join(context, operator.number, join, input),
        Step::Join(join) => match join.lookup.source {
            LookupSource::Piece(_) => {
                local_join::join(context.local_join(), operator.number, join.lookup.clone(), input)
            }
            LookupSource::Search(_) => search::join::join(context, &join.lookup, input),
            LookupSource::Relation(position) => {
                relation::join(context.state.clone(), position, join.lookup.clone(), input)
            }
        },
        Step::Service(call) => service_join::join(context, operator.number, call, input),
        Step::Filter(expr) => filter::filter(context, expr, input),
        Step::Extend(var, expr) => bind::bind(context, *var, expr, input),
        Step::Unify(var, other) => unify::unify(*var, *other, input),
        Step::Project(variables) => project::project(variables.clone(), input),
        Step::LeftJoin(inner) => left_join::left_join(context, inner, input),
        Step::Lateral(inner) => lateral_join::join(context, inner, input),
        Step::Exists(var, inner) => exists_minus::exists(context, *var, inner, input),
        Step::Union(branches) => union::union(context, branches, input),
        Step::TransitivePath(path) => transitive_path::search(context, path, input),
        _ => {
            unreachable!("a scan of a value list or of the nearest, or a pipeline breaker is a flow's source")
        }
    };
    let output = match operator.measured() {
        Some(number) => profile::instrument(context, number, start),
        None => start(context),
    };
    if !operator.step.is_costly() {
        return output;
    }
    let memory = context.memory().clone();
    output.map(move |batch| batch?.charged(&memory)).boxed_local()
}
