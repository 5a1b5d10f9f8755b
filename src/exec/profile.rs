//! Measuring each operator's rows, time and traffic, for `explain --analyze`.

use std::cell::Cell;
use std::rc::Rc;
use std::task::Poll;
use std::time::Instant;

use futures_util::StreamExt;
use serde::{Deserialize, Serialize};

use super::Executor;
use super::batch::stream::BatchStream;
use super::context::QueryContext;
use super::executor::QueryState;
use crate::cluster::{Meter, QueryId, Request, Responder};
use crate::error::Result;
use crate::sparql::OperatorProfile;

/// One operator's output rows, own time and traffic on this worker.
pub(crate) struct OperatorCounters {
    rows: Cell<u64>,
    seconds: Cell<f64>,
    meter: Meter,
}

impl OperatorCounters {
    fn new(context: &QueryContext) -> Rc<Self> {
        Rc::new(Self { meter: context.meter.part(), rows: Cell::new(0), seconds: Cell::new(0.0) })
    }
}

/// Starts an operator with `start`, and measures it if the query is being analysed.
pub(super) fn instrument(
    context: &QueryContext,
    operator: usize,
    input: BatchStream,
    start: impl FnOnce(&QueryContext, BatchStream) -> BatchStream,
) -> BatchStream {
    let Some(all) = &context.state.counters else { return start(context, input) };
    let counters = all.borrow_mut().entry(operator).or_insert_with(|| OperatorCounters::new(context)).clone();
    let context = QueryContext { meter: counters.meter.clone(), ..context.clone() };
    let output = start(&context, measure(input, counters.clone(), StreamEnd::Input));
    measure(output, counters, StreamEnd::Output)
}

/// Adds to the row count of an operator that [`instrument`] does not wrap.
pub(crate) fn count_rows(context: &QueryContext, operator: usize, rows: usize) {
    if let Some(all) = &context.state.counters {
        all.borrow_mut()
            .entry(operator)
            .or_insert_with(|| OperatorCounters::new(context))
            .rows
            .update(|sum| sum + rows as u64);
    }
}

enum StreamEnd {
    Input,
    Output,
}

/// Times the polls of one end of an operator. Its own time is that spent polling its output, less that spent polling
/// its input.
fn measure(mut rows: BatchStream, counters: Rc<OperatorCounters>, end: StreamEnd) -> BatchStream {
    futures_util::stream::poll_fn(move |context| {
        let start = Instant::now();
        let polled = rows.poll_next_unpin(context);
        let sign = if matches!(end, StreamEnd::Input) { -1.0 } else { 1.0 };
        counters.seconds.update(|seconds| seconds + sign * start.elapsed().as_secs_f64());
        if let (StreamEnd::Output, Poll::Ready(Some(Ok(batch)))) = (&end, &polled) {
            counters.rows.update(|rows| rows + batch.len() as u64);
        }
        polled
    })
    .boxed_local()
}

/// Each operator's profile, by operator number. Empty unless the query is being analysed.
fn profiles(state: &QueryState) -> Vec<(usize, OperatorProfile)> {
    let profile = |(&number, counters): (&usize, &Rc<OperatorCounters>)| {
        let (rows, bytes) = (counters.rows.get(), counters.meter.read().total());
        (number, OperatorProfile { rows, bytes, seconds: counters.seconds.get().max(0.0) })
    };
    state.counters.as_ref().map_or(Vec::new(), |all| all.borrow().iter().map(profile).collect())
}

/// Asks for the profile of each operator of a query. It is sent once all workers are done, because a worker may serve
/// the others long after its own last row.
#[derive(Serialize, Deserialize)]
pub(crate) struct FetchProfile(pub(crate) QueryId);

impl Request for FetchProfile {
    type Reply = Vec<(usize, OperatorProfile)>;
}

pub(crate) async fn serve(
    executor: Rc<Executor>,
    FetchProfile(query): FetchProfile,
    _: Responder<Vec<(usize, OperatorProfile)>>,
) -> Result<Option<Vec<(usize, OperatorProfile)>>> {
    Ok(Some(profiles(&*executor.queries.get(query)?)))
}
