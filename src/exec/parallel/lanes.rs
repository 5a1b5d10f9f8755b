//! The lanes of a flow: its tasks, at most one on each thread, and the queue of morsels that they share.
//!
//! Work is stolen on request. A lane that has nothing to do counts itself as vacant. A busy lane sees that between two
//! batches, and splits its work in half. So work is cut only as finely as the threads need, wherever it turns up.
//!
//! A new lane starts only once the flow has done enough work to pay for it, so a small query stays on one thread.
//!
//! Each morsel holds a sender of the queue until its last row is read, so the queue closes exactly when no morsel is
//! left that could make another. `tests/models/lanes.pml` checks that over all interleavings.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicIsize, AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};
use std::task::Poll;
use std::time::Instant;

use async_channel::{Receiver, Sender, WeakSender};
use futures_util::stream::{LocalBoxStream, poll_fn};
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

/// A channel that is made when its first sender is asked for, since most flows never leave their first lane. It stays
/// open at least until [`Self::release`].
struct LazyChannel<T> {
    capacity: Option<usize>,
    ends: OnceLock<(WeakSender<T>, Receiver<T>)>,
    keeps_open: Mutex<Option<Sender<T>>>,
}

impl<T> LazyChannel<T> {
    fn new(capacity: Option<usize>) -> Self {
        Self { capacity, ends: OnceLock::new(), keeps_open: Mutex::new(None) }
    }

    /// A sender; `None` if the channel has closed.
    fn sender(&self) -> Option<Sender<T>> {
        let (sender, _) = self.ends.get_or_init(|| {
            let (sender, receiver) =
                self.capacity.map_or_else(async_channel::unbounded, async_channel::bounded);
            (self.keeps_open.lock().insert(sender).downgrade(), receiver)
        });
        sender.upgrade()
    }

    fn receiver(&self) -> Option<&Receiver<T>> {
        self.ends.get().map(|(_, receiver)| receiver)
    }

    /// Lets the channel close with its last sender. If it has not been made by now, no sender may be asked for later.
    fn release(&self) {
        self.keeps_open.lock().take();
    }
}

pub(super) struct Lanes {
    /// The query's context, outside of any flow.
    pub(super) context: QueryContext,
    /// The morsels that wait for a lane. The flow's first morsel keeps it open.
    queue: LazyChannel<QueuedMorsel>,
    /// The lanes that wait for a morsel, less the morsels in the queue. It only guides the splitting.
    vacant: AtomicIsize,
    /// The nanoseconds that all lanes have worked.
    work: AtomicU64,
    /// The number of lanes that have started.
    count: AtomicUsize,
    first_thread: usize,
    /// The thread and the task of each lane but the first; `None` once the flow has ended.
    helpers: Mutex<Option<Vec<(usize, PoolTask)>>>,
    start_helper: Box<dyn Fn(Arc<Self>, usize) -> PoolTask + Send + Sync>,
}

/// Cancels the lanes when the flow's reader drops its stream.
struct LanesGuard(Arc<Lanes>);

impl Drop for LanesGuard {
    fn drop(&mut self) {
        let helpers = self.0.helpers.lock().take();
        drop(helpers);
        if let Some(queue) = self.0.queue.receiver() {
            queue.close();
            while queue.try_recv().is_ok() {}
        }
    }
}

/// Keeps the queue open while the flow's first morsel runs. Every later morsel holds a sender instead.
struct FirstMorselGuard(Arc<Lanes>);

impl Drop for FirstMorselGuard {
    fn drop(&mut self) {
        self.0.queue.release();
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
        let output = Arc::new(LazyChannel::<Result<T>>::new(Some(2 * context.threads())));
        let (helper_sink, helper_output) = (sink.clone(), output.clone());
        let start_helper = move |lanes: Arc<Self>, thread| {
            let (node, sink, output) =
                (lanes.context.node().clone(), helper_sink.clone(), helper_output.sender());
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
            queue: LazyChannel::new(None),
            vacant: AtomicIsize::new(0),
            work: AtomicU64::new(0),
            count: AtomicUsize::new(1),
            first_thread: Pool::current_thread(),
            helpers: Mutex::new(Some(Vec::new())),
            start_helper: Box::new(start_helper),
        });
        let mut own = Some(lanes.clone().lane(&sink, Some(first(&lanes))));
        let mut from_helpers = None;
        let items = poll_fn(move |task| {
            let mut poll_helpers = |task: &mut std::task::Context<'_>| {
                let Some(receiver) = output.receiver() else { return Poll::Ready(None) };
                from_helpers.get_or_insert_with(|| Box::pin(receiver.clone())).poll_next_unpin(task)
            };
            // The helpers' output goes first, since they wait while it is unread.
            if let item @ Poll::Ready(Some(_)) = poll_helpers(task) {
                return item;
            }
            match own.as_mut().map(|own| own.poll_next_unpin(task)) {
                Some(item @ Poll::Ready(Some(_))) => return item,
                // Helpers can start for as long as the first lane runs.
                Some(Poll::Ready(None)) => {
                    own = None;
                    output.release();
                }
                _ => {}
            }
            // The first lane may just have started the first helper, or closed the channel.
            match poll_helpers(task) {
                Poll::Ready(None) if own.is_some() => Poll::Pending,
                polled => polled,
            }
        });
        let guard = LanesGuard(lanes.clone());
        // A helper that has panicked sends nothing, so only its task can tell that rows are missing.
        let panics = futures_util::stream::once(async move {
            let helpers = guard.0.helpers.lock().take().unwrap_or_default();
            for (_, task) in helpers {
                task.await?;
            }
            Ok(None)
        });

        (items.chain(panics.try_filter_map(async |none| Ok(none))).boxed_local(), lanes)
    }

    /// One lane: `sink` over the rows of `first`, and of the morsels that it then takes from the queue.
    fn lane<T: 'static>(
        self: Arc<Self>,
        sink: &Sink<T>,
        first: Option<(Morsel, Arc<Continuation>)>,
    ) -> LocalBoxStream<'static, Result<T>> {
        let (lanes, first) = (self.clone(), first.map(|first| (first, FirstMorselGuard(self.clone()))));
        let rows = stream::generate(async move |output| {
            let run = async |morsel: Morsel, continuation: Arc<Continuation>| {
                let mut rows = continuation.apply(morsel());
                while let Some(batch) = rows.try_next().await? {
                    output.emit(batch).await;
                }
                lanes.vacant.fetch_add(1, Relaxed);
                Ok::<_, crate::Error>(())
            };
            if let Some(((morsel, continuation), _keeps_open)) = first {
                run(morsel, continuation).await?;
            }
            while let Some(queue) = lanes.queue.receiver()
                && let Ok(QueuedMorsel { morsel, continuation, keeps_open }) = queue.recv().await
            {
                run(morsel, continuation).await?;
                drop(keeps_open);
            }
            Ok(())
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
        let Some(queue) = self.queue.sender() else { return };
        _ = queue.try_send(QueuedMorsel { morsel, continuation, keeps_open: queue.clone() });
        if self.vacant.fetch_sub(1, Relaxed) <= 0
            && self.may_grow()
            && let Some(helpers) = &mut *self.helpers.lock()
            && let Some(thread) = self.context.node().pool().least_loaded_of(|thread| {
                thread != self.first_thread && helpers.iter().all(|(taken, _)| *taken != thread)
            })
        {
            self.vacant.fetch_add(1, Relaxed);
            self.count.fetch_add(1, Relaxed);
            helpers.push((thread, (self.start_helper)(self.clone(), thread)));
        }
    }
}
