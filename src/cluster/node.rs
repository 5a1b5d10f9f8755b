//! A rank's event loop: each turn drains the transport, and then runs one task until that task yields.
//!
//! So a request or a cancellation never waits for more than one batch of work, however heavy the queries are.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, VecDeque};
use std::future::{Future, poll_fn};
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::Instant;

use async_task::Runnable;
use crossbeam_channel::{Receiver, Sender};

use super::call::CallTable;
use super::handlers::Handlers;
use super::{COORDINATOR, Transport};

/// A handle on a spawned future. Dropping the handle cancels the future.
pub(crate) type Task<T = ()> = async_task::Task<T>;

/// A shared handle on this rank's event loop, transport and open calls.
#[derive(Clone)]
pub(crate) struct Node(Rc<NodeState>);

struct NodeState {
    rank: usize,
    workers: usize,
    transport: RefCell<Box<dyn Transport>>,
    /// Queued messages from this rank to itself, which bypass the transport.
    loopback: RefCell<VecDeque<Vec<u8>>>,
    calls: RefCell<CallTable>,
    last_number: Cell<u64>,
    /// The wakers of sleeping tasks, by deadline. A unique number in the key separates equal deadlines.
    timers: RefCell<BTreeMap<(Instant, u64), Waker>>,
    ready: (Sender<Runnable>, Receiver<Runnable>),
}

impl Node {
    pub(crate) fn new(transport: Box<dyn Transport>) -> Self {
        Self(Rc::new(NodeState {
            rank: transport.rank(),
            workers: transport.ranks() - 1,
            transport: RefCell::new(transport),
            loopback: RefCell::default(),
            calls: RefCell::default(),
            last_number: Cell::new(0),
            timers: RefCell::default(),
            ready: crossbeam_channel::unbounded(),
        }))
    }

    pub(crate) fn workers(&self) -> usize {
        self.0.workers
    }

    /// This rank's number as a worker, or `None` on the coordinator.
    pub(crate) fn worker(&self) -> Option<usize> {
        (self.0.rank != COORDINATOR).then(|| self.0.rank - 1)
    }

    /// The next value, from 1, of this rank's id counter. The coordinator uses it to name state that workers hold.
    pub(crate) fn next_number(&self) -> u64 {
        self.0.last_number.update(|last| last + 1);
        self.0.last_number.get()
    }

    /// A fresh id, such as a [`SnapshotId`](super::SnapshotId).
    pub(crate) fn next_id<T: From<u64>>(&self) -> T {
        self.next_number().into()
    }

    /// Advances this rank's id counter, so that all later numbers and ids are higher than `used`.
    pub(crate) fn skip_numbers(&self, used: u64) {
        self.0.last_number.update(|last| last.max(used));
    }

    pub(crate) async fn sleep_until(&self, due: Instant) {
        struct Timer<'a>(&'a Node, (Instant, u64));
        impl Drop for Timer<'_> {
            fn drop(&mut self) {
                self.0.0.timers.borrow_mut().remove(&self.1);
            }
        }
        let timer = Timer(self, (due, self.next_number()));
        poll_fn(|context| {
            if Instant::now() >= due {
                return Poll::Ready(());
            }
            self.0.timers.borrow_mut().insert(timer.1, context.waker().clone());
            Poll::Pending
        })
        .await;
    }

    /// Wakes the tasks whose deadlines have passed, and returns the next deadline.
    fn fire_timers(&self) -> Option<Instant> {
        let mut timers = self.0.timers.borrow_mut();
        while let Some(first) = timers.first_entry() {
            if first.key().0 > Instant::now() {
                return Some(first.key().0);
            }
            first.remove().wake();
        }
        None
    }

    pub(crate) fn spawn<T: 'static>(&self, future: impl Future<Output = T> + 'static) -> Task<T> {
        let (ready, thread) = (self.0.ready.0.clone(), thread::current());
        let (runnable, task) = async_task::spawn_local(future, move |runnable| {
            _ = ready.send(runnable);
            thread.unpark();
        });
        runnable.schedule();
        task
    }

    /// Runs the loop until `main` ends. Requests that arrive meanwhile go to `handlers`.
    pub(crate) fn run<T>(&self, main: impl Future<Output = T>, handlers: &Handlers) -> T {
        let output = self.run_until(main, handlers);
        // Tasks hold handles on the node, so they must be dropped before the node can be.
        let served = self.calls().borrow_mut().close();
        drop(served);
        while let Ok(runnable) = self.0.ready.1.try_recv() {
            drop(runnable);
        }
        output
    }

    fn run_until<T>(&self, main: impl Future<Output = T>, handlers: &Handlers) -> T {
        let signal = Arc::new(MainWaker { woken: AtomicBool::new(true), thread: thread::current() });
        let waker = Waker::from(signal.clone());
        let mut main = pin!(main);
        let mut idle_since = None;
        loop {
            let (mut worked, next_timer) = (false, self.fire_timers());
            while let Some((from, message)) = self.next_message() {
                self.deliver(from, message, handlers);
                worked = true;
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
                self.0.transport.borrow_mut().pause(idle, next_timer);
            }
        }
    }

    fn next_message(&self) -> Option<(usize, Vec<u8>)> {
        if let Some(message) = self.0.loopback.borrow_mut().pop_front() {
            return Some((self.0.rank, message));
        }
        let received = self.0.transport.borrow_mut().receive();
        received.unwrap_or_else(|failure| {
            self.calls().borrow_mut().fail(failure);
            None
        })
    }

    pub(super) fn calls(&self) -> &RefCell<CallTable> {
        &self.0.calls
    }

    pub(super) fn send(&self, rank: usize, message: Vec<u8>) {
        if rank == self.0.rank {
            self.0.loopback.borrow_mut().push_back(message);
        } else {
            self.0.transport.borrow_mut().send(rank, message);
        }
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
