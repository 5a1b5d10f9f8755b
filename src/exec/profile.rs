//! Measuring each operator's rows, processor time and traffic, for `explain --analyze`.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use futures_util::stream::LocalBoxStream;
use futures_util::{StreamExt, TryStreamExt};
use serde::{Deserialize, Serialize};

use super::Executor;
use super::batch::stream::BatchStream;
use super::context::QueryContext;
use super::executor::QueryState;
use crate::cluster::{Meter, Pool, QueryId, Request, Responder};
use crate::error::Result;
use crate::sparql::OperatorProfile;
use crate::sys::thread_cpu_time;

/// One operator's output rows, own processor time and traffic on this worker.
pub(crate) struct OperatorCounters {
    rows: AtomicU64,
    /// The nanoseconds on each thread.
    nanoseconds: Vec<AtomicU64>,
    meter: Meter,
}

thread_local! {
    /// The nanoseconds that this thread has charged to operators.
    static CHARGED: Cell<u64> = const { Cell::new(0) };
}

/// The counters of `operator`; `None` unless the query is being analysed.
pub(crate) fn counters(state: &QueryState, operator: usize) -> Option<Arc<OperatorCounters>> {
    let analysis = state.analysis.as_ref()?;
    let new = || {
        let nanoseconds = (0..analysis.threads).map(|_| AtomicU64::new(0)).collect();
        Arc::new(OperatorCounters { rows: AtomicU64::new(0), nanoseconds, meter: analysis.meter.part() })
    };
    Some(analysis.counters.lock().entry(operator).or_insert_with(new).clone())
}

impl OperatorCounters {
    /// Runs `work`, and charges its processor time to this operator, less what it charges to others, such as its input.
    pub(crate) fn charge<T>(&self, work: impl FnOnce() -> T) -> T {
        let (start, charged_before) = (thread_cpu_time(), CHARGED.get());
        let outcome = work();
        let elapsed = thread_cpu_time().saturating_sub(start).as_nanos() as u64;
        let to_others = CHARGED.replace(charged_before + elapsed) - charged_before;
        self.nanoseconds[Pool::current_thread()].fetch_add(elapsed.saturating_sub(to_others), Relaxed);
        outcome
    }

    /// Charges the time of every poll of `items` to this operator.
    pub(crate) fn time<T: 'static>(
        self: Arc<Self>,
        mut items: LocalBoxStream<'static, T>,
    ) -> LocalBoxStream<'static, T> {
        futures_util::stream::poll_fn(move |task| self.charge(|| items.poll_next_unpin(task))).boxed_local()
    }
}

/// Starts a part of an operator with `start`. If the query is being analysed, measures its time and traffic.
pub(super) fn time<T: 'static>(
    context: &QueryContext,
    operator: usize,
    start: impl FnOnce(&QueryContext) -> LocalBoxStream<'static, T>,
) -> LocalBoxStream<'static, T> {
    let Some(counters) = counters(&context.state, operator) else { return start(context) };
    let items = start(&QueryContext { meter: counters.meter.clone(), ..context.clone() });
    counters.time(items)
}

/// Like [`time`], for the part whose rows are the operator's output.
pub(super) fn instrument(
    context: &QueryContext,
    operator: usize,
    start: impl FnOnce(&QueryContext) -> BatchStream,
) -> BatchStream {
    let rows = time(context, operator, start);
    let Some(counters) = counters(&context.state, operator) else { return rows };
    rows.inspect_ok(move |batch| _ = counters.rows.fetch_add(batch.len() as u64, Relaxed)).boxed_local()
}

/// Adds to the row count of an operator that [`instrument`] does not wrap.
pub(crate) fn count_rows(context: &QueryContext, operator: usize, rows: usize) {
    if let Some(counters) = counters(&context.state, operator) {
        counters.rows.fetch_add(rows as u64, Relaxed);
    }
}

/// Each operator's profile, by operator number. Empty unless the query is being analysed.
fn profiles(state: &QueryState) -> Vec<(usize, OperatorProfile)> {
    let profile = |(&number, counters): (&usize, &Arc<OperatorCounters>)| {
        let each = || counters.nanoseconds.iter().map(|time| time.load(Relaxed) as f64 / 1e9);
        let (rows, bytes) = (counters.rows.load(Relaxed), counters.meter.read().total());
        (
            number,
            OperatorProfile {
                rows,
                bytes,
                seconds: each().fold(0.0, f64::max),
                cpu_seconds: each().sum(),
                skew: 0.0,
            },
        )
    };
    state
        .analysis
        .as_ref()
        .map_or(Vec::new(), |analysis| analysis.counters.lock().iter().map(profile).collect())
}

/// Asks for the profile of each operator of a query. It is sent once all workers are done, because a worker may serve
/// the others long after its own last row.
#[derive(Serialize, Deserialize)]
pub(crate) struct FetchProfile(pub(crate) QueryId);

#[derive(Serialize, Deserialize)]
pub(crate) struct WorkerProfile {
    pub(crate) threads: usize,
    pub(crate) operators: Vec<(usize, OperatorProfile)>,
}

impl Request for FetchProfile {
    type Reply = WorkerProfile;
}

pub(crate) async fn serve(
    executor: Arc<Executor>,
    FetchProfile(query): FetchProfile,
    _: Responder<WorkerProfile>,
) -> Result<Option<WorkerProfile>> {
    let threads = executor.partition.node.pool().threads();
    Ok(Some(WorkerProfile { threads, operators: profiles(&*executor.queries.get(query)?) }))
}
