//! A rank's event loop: each turn drains the transport, and then runs one task until that task yields.
//!
//! So a request or a cancellation never waits for more than one batch of work, however heavy the queries are.

use std::collections::BTreeMap;
use std::future::{Future, poll_fn};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::Instant;

use async_task::Runnable;
use crossbeam_channel::{Receiver, Sender};
use parking_lot::Mutex;

use super::call::CallTable;
use super::handlers::Handlers;
use super::message::{self, Header, MessageBody};
use super::{COORDINATOR, Pool, Silence, Transport};

/// A handle on a spawned future. Dropping the handle cancels the future.
pub(crate) type Task<T = ()> = async_task::Task<T>;

/// A shared handle on this rank's event loop, transport, open calls and threads. Any of those threads may use it.
#[derive(Clone)]
pub(crate) struct Node(Arc<NodeState>);

struct NodeState {
    rank: usize,
    workers: usize,
    transport: Box<dyn Transport>,
    pool: Pool,
    /// The thread that runs the event loop.
    thread: Thread,
    /// Whether a helper thread has sent a message since the event loop last looked, so that a reply may come soon.
    has_helper_sent: AtomicBool,
    /// Whether messages to other hosts are compressed.
    compresses: AtomicBool,
    /// Queued messages from this rank to itself, which bypass the transport.
    loopback: Channel<(Header, MessageBody)>,
    calls: Mutex<CallTable>,
    last_number: AtomicU64,
    /// Timers are numbered apart. How many are set depends on timing, which must not change the ids in messages.
    last_timer: AtomicU64,
    /// The wakers of sleeping tasks, by deadline. A unique number in the key separates equal deadlines.
    timers: Mutex<BTreeMap<(Instant, u64), Waker>>,
    ready: Channel<Runnable>,
}

type Channel<T> = (Sender<T>, Receiver<T>);

impl Node {
    /// Makes the node whose event loop the calling thread will run.
    pub(crate) fn new(transport: Box<dyn Transport>, pool: Pool) -> Self {
        Self(Arc::new(NodeState {
            rank: transport.rank(),
            workers: transport.ranks() - 1,
            transport,
            pool,
            thread: thread::current(),
            has_helper_sent: AtomicBool::new(false),
            compresses: AtomicBool::new(false),
            loopback: crossbeam_channel::unbounded(),
            calls: Mutex::default(),
            last_number: AtomicU64::new(0),
            last_timer: AtomicU64::new(0),
            timers: Mutex::default(),
            ready: crossbeam_channel::unbounded(),
        }))
    }

    pub(crate) fn pool(&self) -> &Pool {
        &self.0.pool
    }

    /// Whether all ranks are threads of this process.
    pub(crate) fn is_in_process(&self) -> bool {
        self.0.transport.is_in_process()
    }

    pub(crate) fn workers(&self) -> usize {
        self.0.workers
    }

    /// On the coordinator, the worker that has been silent for longest, if any is.
    pub(crate) fn silence(&self) -> Option<Silence> {
        self.0.transport.silence()
    }

    /// The silence that makes calls fail, if there is one.
    pub(super) fn stall(&self) -> Option<Silence> {
        self.0.transport.is_stalled().then(|| self.silence())?
    }

    /// This rank's number as a worker, or `None` on the coordinator.
    pub(crate) fn worker(&self) -> Option<usize> {
        (self.0.rank != COORDINATOR).then(|| self.0.rank - 1)
    }

    /// The next value, from 1, of this rank's id counter. The coordinator uses it to name state that workers hold.
    pub(crate) fn next_number(&self) -> u64 {
        self.0.last_number.fetch_add(1, Ordering::Relaxed) + 1
    }

    /// A fresh id, such as a [`SnapshotId`](super::SnapshotId).
    pub(crate) fn next_id<T: From<u64>>(&self) -> T {
        self.next_number().into()
    }

    /// Advances this rank's id counter, so that all later numbers and ids are higher than `used`.
    pub(crate) fn skip_numbers(&self, used: u64) {
        self.0.last_number.fetch_max(used, Ordering::Relaxed);
    }

    pub(crate) async fn sleep_until(&self, due: Instant) {
        struct Timer<'a>(&'a Node, (Instant, u64));
        impl Drop for Timer<'_> {
            fn drop(&mut self) {
                self.0.0.timers.lock().remove(&self.1);
            }
        }
        let timer = Timer(self, (due, self.0.last_timer.fetch_add(1, Ordering::Relaxed)));
        poll_fn(|context| {
            if Instant::now() >= due {
                return Poll::Ready(());
            }
            self.0.timers.lock().insert(timer.1, context.waker().clone());
            Poll::Pending
        })
        .await;
    }

    /// Wakes the tasks whose deadlines have passed, and returns the next deadline.
    fn fire_timers(&self) -> Option<Instant> {
        let mut timers = self.0.timers.lock();
        while let Some(first) = timers.first_entry() {
            if first.key().0 > Instant::now() {
                return Some(first.key().0);
            }
            first.remove().wake();
        }
        None
    }

    /// Runs `future` on the event loop, whose thread must be the caller's.
    pub(crate) fn spawn<T: 'static>(&self, future: impl Future<Output = T> + 'static) -> Task<T> {
        debug_assert_eq!(thread::current().id(), self.0.thread.id());
        let (ready, thread) = (self.0.ready.0.clone(), self.0.thread.clone());
        let (runnable, task) = async_task::spawn_local(future, move |runnable| {
            _ = ready.send(runnable);
            thread.unpark();
        });
        runnable.schedule();
        task
    }

    /// Runs the loop until `main` ends. Requests that arrive meanwhile go to `handlers`.
    pub(crate) fn run<T>(&self, main: impl Future<Output = T>, handlers: &Handlers) -> T {
        let pool_tasks = self.spawn(self.0.pool.run_own_tasks());
        let output = self.run_until(main, handlers);
        // Tasks hold handles on the node, so they must be dropped before the node can be.
        let served = self.calls().lock().close();
        drop((served, pool_tasks));
        self.0.pool.stop();
        while let Ok(runnable) = self.0.ready.1.try_recv() {
            drop(runnable);
        }
        while self.0.loopback.1.try_recv().is_ok() {}
        output
    }

    fn run_until<T>(&self, main: impl Future<Output = T>, handlers: &Handlers) -> T {
        let signal = Arc::new(MainWaker { woken: AtomicBool::new(true), thread: thread::current() });
        let waker = Waker::from(signal.clone());
        let mut main = pin!(main);
        let mut idle_since = None;
        loop {
            let (mut worked, next_timer) =
                (self.0.has_helper_sent.swap(false, Ordering::Relaxed), self.fire_timers());
            while let Some((from, (header, body))) = self.next_message() {
                self.deliver(from, header, body, handlers);
                worked = true;
            }
            if self.0.transport.is_stalled() {
                self.calls().lock().wake_callers();
            }
            if signal.woken.swap(false, Ordering::Acquire) {
                if let Poll::Ready(output) = main.as_mut().poll(&mut Context::from_waker(&waker)) {
                    return output;
                }
                worked = true;
            }
            if let Ok(runnable) = self.0.ready.1.try_recv() {
                runnable.run();
                worked = true;
            }
            if worked {
                idle_since = None;
            } else {
                let idle = idle_since.get_or_insert_with(Instant::now).elapsed();
                self.0.transport.pause(idle, next_timer);
            }
        }
    }

    fn next_message(&self) -> Option<(usize, (Header, MessageBody))> {
        if let Ok(message) = self.0.loopback.1.try_recv() {
            return Some((self.0.rank, message));
        }
        let received = self.0.transport.receive().unwrap_or_else(|failure| {
            self.calls().lock().fail(failure);
            None
        });
        received.map(|(from, message)| (from, MessageBody::split(message)))
    }

    pub(super) fn calls(&self) -> &Mutex<CallTable> {
        &self.0.calls
    }

    pub(super) fn compress_from_now_on(&self) {
        self.0.compresses.store(true, Ordering::Relaxed);
    }

    /// An encoded `message` as it goes on the wire to `rank`.
    pub(super) fn pack(&self, rank: usize, message: Vec<u8>) -> Vec<u8> {
        let is_far = self.0.compresses.load(Ordering::Relaxed) && !self.0.transport.shares_host_with(rank);
        if is_far { message::compress(message) } else { message }
    }

    pub(crate) fn is_on_one_host(&self) -> bool {
        (0..=self.workers()).all(|rank| self.shares_host_with(rank))
    }

    pub(super) fn shares_host_with(&self, rank: usize) -> bool {
        self.0.transport.shares_host_with(rank)
    }

    /// Sends a message to another rank.
    pub(super) fn send(&self, rank: usize, message: Vec<u8>) {
        self.0.transport.send(rank, message);
        // Over MPI, only the event loop's polling completes a send and finds the reply.
        if Pool::current_thread() != 0 && !self.is_in_process() {
            self.0.has_helper_sent.store(true, Ordering::Relaxed);
            self.0.thread.unpark();
        }
    }

    pub(super) fn send_to_self(&self, header: Header, value: impl Send + 'static) {
        let body = MessageBody::Local { value: Box::new(value), thread: Pool::current_thread() };
        _ = self.0.loopback.0.send((header, body));
        self.0.thread.unpark();
    }
}

/// Wakes the future that a rank's event loop runs to completion, from any thread.
struct MainWaker {
    woken: AtomicBool,
    thread: Thread,
}

impl Wake for MainWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.woken.store(true, Ordering::Release);
        self.thread.unpark();
    }
}

/// Yields to the event loop, so that the rank can serve peers and other tasks. Long work calls this between batches.
pub(crate) async fn yield_now() {
    let mut yielded = false;
    poll_fn(|context| {
        if std::mem::replace(&mut yielded, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
