//! Chaining a plan's operators, and measuring them for `explain --analyze`.

use std::cell::Cell;
use std::rc::Rc;
use std::task::Poll;
use std::time::Instant;

use futures_util::StreamExt;

use super::Batch;
use super::batch::stream::{self, Rows};
use super::context::{Context, QueryState};
use super::join::{left_join, local_join, relation, semi_join};
use super::operators::{
    distinct, exchange, filter, group_by, index_count, order_by, slice, transitive_path, value_list_scan,
};
use crate::cluster::Meter;
use crate::sparql::{Join, LookupSource, Operator, OperatorProfile, Route, Step};

pub(crate) fn pipeline(context: &Context, operators: &[Operator], input: Rows) -> Rows {
    if let [Operator { number, step: Step::ValueListScan(listing), .. }, rest @ ..] = operators {
        let (spanned, rest) = rest.split_at(listing.span);
        return pipeline(context, rest, value_list_scan::start(context, *number, listing, spanned));
    }
    operators.iter().fold(input, |input, operator| match &context.state.counters {
        Some(all) if !matches!(operator.step, Step::Project(_)) => {
            let fresh = || Counters::new(context);
            let counters = all.borrow_mut().entry(operator.number).or_insert_with(fresh).clone();
            let context = Context { meter: counters.meter.clone(), ..context.clone() };
            let output = start(&context, operator, measure(input, counters.clone(), End::Input));
            measure(output, counters, End::Output)
        }
        _ => start(context, operator, input),
    })
}

fn start(context: &Context, operator: &Operator, input: Rows) -> Rows {
    match &operator.step {
        Step::FirstWorkerOnly if context.partition.worker == 0 => input,
        Step::FirstWorkerOnly => stream::once(Batch::default()),
        Step::ValueListScan(_) => unreachable!("a list comes first in its pipeline"),
        Step::Values(constants) => filter::values(context, constants),
        Step::IndexCount(counting) => index_count::tally(context, counting),
        Step::Join(Join { route: Route::Local, lookup, .. }) => match &lookup.source {
            LookupSource::Piece(piece) => local_join::join(
                context.partition.clone(),
                context.graph.clone(),
                (piece, &lookup.keys, &lookup.keep),
                input,
                &context.meter,
            ),
            LookupSource::Relation(position) => {
                relation::join(context.state.clone(), *position, lookup.clone(), input)
            }
        },
        Step::Join(join) => semi_join::join(context, join, input),
        Step::Filter(expr) => filter::filter(context, expr, input),
        Step::Extend(var, expr) => filter::extend(context, *var, expr, input),
        Step::Unify(var, other) => filter::unify(*var, *other, input),
        Step::Project(variables) => filter::project(variables.clone(), input),
        Step::LeftJoin(inner) => left_join::optional(context, inner, input),
        Step::Exists(var, inner) => left_join::exists(context, *var, inner, input),
        Step::Union(branches) => left_join::union(context, branches, input),
        Step::TransitivePath(path) => transitive_path::search(context, path, input),
        Step::Distinct(variables) => {
            distinct::distinct(context.account("DISTINCT"), input, variables.clone())
        }
        Step::Group { keys, aggregates, is_scalar } => {
            group_by::group(context, keys.clone(), aggregates.clone(), *is_scalar, input)
        }
        Step::Exchange(variables) => exchange::by_hash(context, operator.number, variables.clone(), input),
        Step::Sort(keys, limit) => order_by::sort(context, operator.number, (keys.clone(), *limit), input),
        Step::Slice { offset, limit, per } => slice::slice(*offset, *limit, *per, input),
    }
}

pub(crate) struct Counters {
    rows: Cell<u64>,
    seconds: Cell<f64>,
    meter: Meter,
}

impl Counters {
    fn new(context: &Context) -> Rc<Self> {
        Rc::new(Self { meter: context.meter.part(), rows: Cell::new(0), seconds: Cell::new(0.0) })
    }
}

/// Adds to the rows of an operator that is not measured by its output.
pub(crate) fn count_rows(context: &Context, operator: usize, rows: usize) {
    if let Some(all) = &context.state.counters {
        all.borrow_mut()
            .entry(operator)
            .or_insert_with(|| Counters::new(context))
            .rows
            .update(|sum| sum + rows as u64);
    }
}

enum End {
    Input,
    Output,
}

/// An operator's own time is the time spent asking it for rows, less the time that it spent asking for its own.
fn measure(mut rows: Rows, counters: Rc<Counters>, end: End) -> Rows {
    futures_util::stream::poll_fn(move |context| {
        let start = Instant::now();
        let polled = rows.poll_next_unpin(context);
        let sign = if matches!(end, End::Input) { -1.0 } else { 1.0 };
        counters.seconds.update(|seconds| seconds + sign * start.elapsed().as_secs_f64());
        if let (End::Output, Poll::Ready(Some(Ok(batch)))) = (&end, &polled) {
            counters.rows.update(|rows| rows + batch.len() as u64);
        }
        polled
    })
    .boxed_local()
}

/// What each operator did, by its number; nothing unless the query is being analysed.
pub(crate) fn profiles(state: &QueryState) -> Vec<(usize, OperatorProfile)> {
    let profile = |(&number, counters): (&usize, &Rc<Counters>)| {
        let (rows, bytes) = (counters.rows.get(), counters.meter.read().total());
        (number, OperatorProfile { rows, bytes, seconds: counters.seconds.get().max(0.0) })
    };
    state.counters.as_ref().map_or(Vec::new(), |all| all.borrow().iter().map(profile).collect())
}
