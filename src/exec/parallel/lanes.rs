//! The lanes of a flow: its tasks, at most one on each thread, and the queue of morsels that they share.
//!
//! Work is stolen on request. A lane that has nothing to do counts itself as vacant. A busy lane sees that between two
//! batches, and splits its work in half. So work is cut only as finely as the threads need, wherever it turns up.
//!
//! A new lane starts only once the flow has done enough work to pay for it, so a small query stays on one thread.
//!
//! The end needs no protocol. Each morsel holds a sender of the queue until its last row is read, so the queue closes
//! exactly when no morsel is left that could make another.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicIsize, AtomicU64, AtomicUsize};
use std::time::Instant;

use async_channel::{Receiver, Sender, WeakSender};
use futures_util::stream::{LocalBoxStream, PollNext, poll_fn, select_with_strategy};
use futures_util::{StreamExt, TryStreamExt};
use parking_lot::Mutex;

use super::{Continuation, Sink};
use crate::cluster::{Pool, PoolTask, yield_now};
use crate::error::Result;
use crate::exec::batch::stream::{self, BatchStream};
use crate::exec::context::QueryContext;

/// The nanoseconds of work after which a flow starts its second lane.
const FIRST_HELPER_AFTER: u64 = 100_000;
/// The nanoseconds of work that pay for each further lane.
const WORK_PER_LANE: u64 = 400_000;

/// A piece of work that any thread can turn into rows.
pub(crate) type Morsel = Box<dyn FnOnce() -> BatchStream + Send>;

struct QueuedMorsel {
    morsel: Morsel,
    /// The operators that the morsel's rows have yet to pass.
    continuation: Arc<Continuation>,
    keeps_open: Sender<QueuedMorsel>,
}

pub(super) struct Lanes {
    /// The query's context, outside of any flow.
    pub(super) context: QueryContext,
    queue: (WeakSender<QueuedMorsel>, Receiver<QueuedMorsel>),
    /// The lanes that wait for a morsel, less the morsels in the queue. It only guides the splitting.
    vacant: AtomicIsize,
    /// The nanoseconds that all lanes have worked.
    work: AtomicU64,
    /// The number of lanes that have started.
    count: AtomicUsize,
    /// The threads that have a lane, and the tasks of all lanes but the first; `None` once the flow has ended.
    helpers: Mutex<Option<(Vec<usize>, Vec<PoolTask>)>>,
    start_helper: Box<dyn Fn(Arc<Self>, usize) -> PoolTask + Send + Sync>,
}

/// Cancels the lanes when the flow's reader drops its stream.
struct LanesGuard(Arc<Lanes>);

impl Drop for LanesGuard {
    fn drop(&mut self) {
        let helpers = self.0.helpers.lock().take();
        drop(helpers);
        self.0.queue.1.close();
        while self.0.queue.1.try_recv().is_ok() {}
    }
}

impl Lanes {
    /// Runs a flow, and returns the output of the sinks of all its lanes. `first` gives the flow's whole work as one
    /// morsel.
    pub(super) fn run<T: Send + 'static>(
        context: QueryContext,
        sink: Sink<T>,
        first: impl FnOnce(&Arc<Self>) -> (Morsel, Arc<Continuation>),
    ) -> (LocalBoxStream<'static, Result<T>>, Arc<Self>) {
        let (keeps_open, morsels) = async_channel::unbounded();
        let (output, from_helpers) = async_channel::bounded::<Result<T>>(2 * context.threads());
        let (helper_sink, helper_output) = (sink.clone(), output.downgrade());
        let start_helper = move |lanes: Arc<Self>, thread| {
            let (node, sink, output) =
                (lanes.context.node().clone(), helper_sink.clone(), helper_output.upgrade());
            node.pool().spawn(thread, move || async move {
                let (Some(output), mut items) = (output, lanes.lane(&sink, None)) else { return Ok(()) };
                while let Some(item) = items.next().await {
                    let has_failed = item.is_err();
                    if output.send(item).await.is_err() || has_failed {
                        break;
                    }
                    yield_now().await;
                }
                Ok(())
            })
        };
        let lanes = Arc::new(Self {
            context,
            queue: (keeps_open.downgrade(), morsels),
            vacant: AtomicIsize::new(0),
            work: AtomicU64::new(0),
            count: AtomicUsize::new(1),
            helpers: Mutex::new(Some((vec![Pool::current_thread()], Vec::new()))),
            start_helper: Box::new(start_helper),
        });
        let (morsel, continuation) = first(&lanes);
        let mut own = lanes.clone().lane(&sink, Some(QueuedMorsel { morsel, continuation, keeps_open }));
        // Helpers can start for as long as the first lane runs.
        let mut output = Some(output);
        let own = poll_fn(move |task| {
            let polled = own.poll_next_unpin(task);
            output.take_if(|_| matches!(polled, std::task::Poll::Ready(None)));
            polled
        });
        let guard = LanesGuard(lanes.clone());
        // A helper that has panicked sends nothing, so only its task can tell that rows are missing.
        let panics = futures_util::stream::once(async move {
            let tasks = guard.0.helpers.lock().take().map_or(Vec::new(), |(_, tasks)| tasks);
            futures_util::future::try_join_all(tasks).await.map(|_| None)
        });
        // The helpers' output goes first, since they wait while it is unread.
        let items = select_with_strategy(from_helpers, own, |(): &mut ()| PollNext::Left);
        (items.chain(panics.try_filter_map(async |none| Ok(none))).boxed_local(), lanes)
    }

    /// One lane: `sink` over the rows of `first`, and of the morsels that it then takes from the queue.
    fn lane<T: 'static>(
        self: Arc<Self>,
        sink: &Sink<T>,
        mut first: Option<QueuedMorsel>,
    ) -> LocalBoxStream<'static, Result<T>> {
        let lanes = self.clone();
        let rows = stream::generate(async move |output| {
            loop {
                let next = if first.is_some() { first.take() } else { lanes.queue.1.recv().await.ok() };
                let Some(QueuedMorsel { morsel, continuation, keeps_open }) = next else { return Ok(()) };
                let mut rows = continuation.apply(morsel());
                while let Some(batch) = rows.try_next().await? {
                    output.emit(batch).await;
                }
                lanes.vacant.fetch_add(1, Relaxed);
                drop(keeps_open);
            }
        });
        let mut items = sink(&self.context, rows);
        poll_fn(move |task| {
            let (start, polled) = (Instant::now(), items.poll_next_unpin(task));
            self.work.fetch_add(start.elapsed().as_nanos() as u64, Relaxed);
            polled
        })
        .boxed_local()
    }

    pub(super) fn count(&self) -> usize {
        self.count.load(Relaxed)
    }

    /// Whether another lane would take a morsel at once.
    pub(super) fn wants_morsel(&self) -> bool {
        self.vacant.load(Relaxed) > 0 || self.may_grow()
    }

    fn may_grow(&self) -> bool {
        let (count, context) = (self.count(), &self.context);
        let is_paid = || self.work.load(Relaxed) >= FIRST_HELPER_AFTER + (count as u64 - 1) * WORK_PER_LANE;
        count < context.threads() && (context.partition.morsel_rows.is_some() || is_paid())
    }

    /// Queues a morsel, and starts a lane for it if none is vacant and the flow may have another.
    pub(super) fn share(self: &Arc<Self>, morsel: Morsel, continuation: Arc<Continuation>) {
        // The caller is part of a morsel, so the queue is closed only if the flow has been cancelled.
        let Some(queue) = self.queue.0.upgrade() else { return };
        _ = queue.try_send(QueuedMorsel { morsel, continuation, keeps_open: queue.clone() });
        if self.vacant.fetch_sub(1, Relaxed) <= 0
            && self.may_grow()
            && let Some((threads, tasks)) = &mut *self.helpers.lock()
            && let Some(thread) =
                self.context.node().pool().least_loaded_of(|thread| !threads.contains(&thread))
        {
            self.vacant.fetch_add(1, Relaxed);
            self.count.fetch_add(1, Relaxed);
            threads.push(thread);
            tasks.push((self.start_helper)(self.clone(), thread));
        }
    }
}
