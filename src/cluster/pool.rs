//! A rank's thread pool. Thread 0 is the event loop's own, and the others are its helpers.
//!
//! Every thread runs its tasks round-robin, each until it yields, so concurrent queries share the threads fairly. A
//! task is sent to a thread as a closure, and makes its future there. So the future need not be `Send`.

use std::cell::Cell;
use std::panic::AssertUnwindSafe;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, JoinHandle};

use async_channel::{Receiver, Sender};
use futures_util::future::{BoxFuture, Either, LocalBoxFuture, join_all, select, try_join_all};
use futures_util::{FutureExt, StreamExt, TryFutureExt};
use parking_lot::Mutex;

use super::yield_now;
use crate::error::{Error, Result};
use crate::sys::address_space::stack_bytes;
use crate::sys::allocator;

/// The most threads in one worker.
pub(crate) const MAX_THREADS: usize = 4096;

/// The outcome of a task on the pool. The task runs whether or not this is polled, and dropping this cancels it.
pub(crate) type PoolTask<T = ()> = BoxFuture<'static, Result<T>>;

type StartTask = Box<dyn FnOnce() -> LocalBoxFuture<'static, ()> + Send>;

thread_local!(static CURRENT: Cell<usize> = const { Cell::new(0) });

pub(crate) struct Pool {
    threads: Vec<PoolThread>,
    helpers: Mutex<Vec<JoinHandle<()>>>,
    /// Closing this channel stops the helpers.
    running: Sender<()>,
}

struct PoolThread {
    queue: (Sender<StartTask>, Receiver<StartTask>),
    /// The number of the thread's tasks that have not ended.
    load: Arc<AtomicUsize>,
}

impl PoolThread {
    fn new() -> Self {
        Self { queue: async_channel::unbounded(), load: Arc::default() }
    }
}

/// Counts a task towards its thread's load until it is dropped.
pub(super) struct LoadGuard(Arc<AtomicUsize>);

impl Drop for LoadGuard {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

/// Runs the tasks that arrive in `queue`.
async fn run_tasks(queue: Receiver<StartTask>) {
    queue.for_each_concurrent(None, |start| start()).await;
}

/// Turns a panic in `work` into an error, so that whoever waits for the work neither hangs nor takes it for done.
pub(crate) fn catch_panic<T>(work: impl Future<Output = Result<T>>) -> impl Future<Output = Result<T>> {
    let outcome = AssertUnwindSafe(work).catch_unwind();
    outcome.unwrap_or_else(|_| Err(Error::internal("a worker's thread has failed")))
}

impl Pool {
    /// Starts a pool of `threads`, of which the caller's is one. Each helper first calls `prepare`. The pool is smaller
    /// if the system refuses a thread.
    pub(crate) fn start(threads: usize, prepare: impl Fn() + Clone + Send + 'static) -> Self {
        let (mut pool, mut helpers) = (vec![PoolThread::new()], Vec::new());
        let (running, stopped) = async_channel::bounded(1);
        for number in 1..threads {
            let own = PoolThread::new();
            let (queue, prepare, stopped) = (own.queue.1.clone(), prepare.clone(), stopped.clone());
            let name = format!("{}, thread {number}", thread::current().name().unwrap_or("worker"));
            let started = thread::Builder::new().name(name).stack_size(stack_bytes()).spawn(move || {
                CURRENT.set(number);
                prepare();
                futures_executor::block_on(select(pin!(stopped.recv()), pin!(run_tasks(queue))));
            });
            match started {
                Ok(helper) => helpers.push(helper),
                Err(error) => {
                    log::warn!(
                        "a worker has {number} threads, not {threads}, as it cannot start more: {error}"
                    );
                    break;
                }
            }
            pool.push(own);
        }
        Self { threads: pool, helpers: Mutex::new(helpers), running }
    }

    pub(crate) fn threads(&self) -> usize {
        self.threads.len()
    }

    /// The number of the calling thread in its pool.
    pub(crate) fn current_thread() -> usize {
        CURRENT.get()
    }

    /// The thread with the fewest tasks, among those that pass `is_allowed`. A tie goes to a helper, since thread 0
    /// also has the rank's messages to handle.
    pub(crate) fn least_loaded_of(&self, is_allowed: impl Fn(usize) -> bool) -> Option<usize> {
        let allowed = (1..self.threads()).chain([0]).filter(|&thread| is_allowed(thread));
        allowed.min_by_key(|&thread| self.load(thread))
    }

    pub(crate) fn least_loaded(&self) -> usize {
        self.least_loaded_of(|_| true).unwrap_or(0)
    }

    pub(super) fn load(&self, thread: usize) -> usize {
        self.threads[thread].load.load(Relaxed)
    }

    /// Counts a task towards the load of `thread`.
    pub(super) fn add_load(&self, thread: usize) -> LoadGuard {
        let load = &self.threads[thread].load;
        load.fetch_add(1, Relaxed);
        LoadGuard(load.clone())
    }

    /// Hands the memory that the threads have freed back to the operating system. A load frees much.
    pub(crate) async fn return_free_memory(&self, is_worth_it: bool) {
        if is_worth_it {
            let trim = async || {
                allocator::trim_own_arena();
                Ok(())
            };
            join_all((0..self.threads()).map(|thread| self.spawn(thread, trim))).await;
            allocator::trim();
        }
    }

    /// Runs the future that `work` makes on `thread`.
    pub(crate) fn spawn<T: Send + 'static, F: Future<Output = Result<T>> + 'static>(
        &self,
        thread: usize,
        work: impl FnOnce() -> F + Send + 'static,
    ) -> PoolTask<T> {
        let (queue, load) = (&self.threads[thread].queue, self.add_load(thread));
        let (sender, outcome) = async_channel::bounded(1);
        // After the pool has stopped the task is dropped, which closes its channel.
        _ = queue.0.try_send(Box::new(move || {
            async move {
                let work = catch_panic(async move { work().await });
                let outcome = match select(pin!(sender.closed()), pin!(work)).await {
                    Either::Left(_) => return,
                    Either::Right((outcome, _)) => outcome,
                };
                drop(load);
                _ = sender.try_send(outcome);
            }
            .boxed_local()
        }));
        async move { outcome.recv().await.unwrap_or_else(|_| Err(Error::internal("the engine has shut down"))) }
            .boxed()
    }

    /// Applies `work` to each of `items`, on up to `threads` threads, and returns the results in order. A thread that
    /// is free takes the next item, so the largest should come first.
    pub(crate) async fn map<I: Send + 'static, T: Send + 'static>(
        &self,
        threads: usize,
        items: Vec<I>,
        work: impl Fn(I) -> Result<T> + Send + Sync + 'static,
    ) -> Result<Vec<T>> {
        let threads = threads.min(self.threads()).min(items.len());
        let shared = Arc::new((Mutex::new(items.into_iter().enumerate()), work));
        let take_items = move || async move {
            let ((items, work), mut done) = (&*shared, Vec::new());
            let next = || items.lock().next();
            while let Some((position, item)) = next() {
                done.push((position, work(item)?));
                yield_now().await;
            }
            Ok(done)
        };
        let spawn = |step| self.spawn((Self::current_thread() + step) % self.threads(), take_items.clone());
        let others = try_join_all(Vec::from_iter((1..threads).map(spawn)));
        let (mut done, others) = futures_util::future::try_join(take_items(), others).await?;
        done.extend(others.into_iter().flatten());
        done.sort_unstable_by_key(|(position, _)| *position);
        Ok(done.into_iter().map(|(_, result)| result).collect())
    }

    /// Runs the tasks of thread 0. The event loop polls this.
    pub(super) fn run_own_tasks(&self) -> impl Future<Output = ()> + use<> {
        run_tasks(self.threads[0].queue.1.clone())
    }

    /// Cancels every task, and waits for the helpers to end.
    pub(super) fn stop(&self) {
        self.threads.iter().for_each(|thread| _ = thread.queue.0.close());
        self.running.close();
        let helpers = std::mem::take(&mut *self.helpers.lock());
        helpers.into_iter().for_each(|helper| _ = helper.join());
        for PoolThread { queue, .. } in &self.threads {
            while queue.1.try_recv().is_ok() {}
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_executor::block_on;

    use super::*;

    #[test]
    fn map_keeps_the_order_and_reports_a_panic_on_a_helper() {
        let pool = Pool::start(4, || {});
        let doubled = block_on(pool.map(4, (0..1000).collect(), |number: u32| Ok(2 * number))).unwrap();
        assert!(doubled.into_iter().eq((0..2000).step_by(2)));
        let failed = block_on(pool.spawn::<(), _>(2, || async { panic!("on purpose") }));
        assert!(failed.unwrap_err().to_string().contains("thread has failed"));
        assert_eq!(block_on(pool.spawn(2, || async { Ok(Pool::current_thread()) })).unwrap(), 2);
        pool.stop();
    }

    #[test]
    fn a_task_that_never_ends_shares_its_thread_and_is_cancelled_by_its_handle() {
        let (pool, (held, released)) = (Pool::start(2, || {}), async_channel::bounded::<()>(1));
        let endless = pool.spawn::<(), _>(1, move || async move {
            let _held = held;
            loop {
                yield_now().await;
            }
        });
        assert_eq!(block_on(pool.spawn(1, || async { Ok(7) })).unwrap(), 7);
        drop(endless);
        assert!(released.recv_blocking().is_err());
        pool.stop();
    }
}
