//! The limits on requests: the timeout and the memory of each, and the memory of all together.

use std::cell::Cell;
use std::pin::pin;
use std::time::{Duration, Instant};

use futures_util::TryStreamExt;
use futures_util::future::{Either, join_all, select};
use tokio::sync::watch;

use super::Coordinator;
use crate::cluster::{Call, Meter, Node, Task};
use crate::error::{Error, ErrorKind, Result};
use crate::partition::total_memory::WatchMemory;

/// The longest that a new request waits for memory. Its own client may be what holds that, with an answer left unread.
const MAX_MEMORY_WAIT: Duration = Duration::from_secs(30);
const WATCH_AGAIN_AFTER: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug)]
pub(crate) struct QueryLimits {
    pub(crate) timeout: Option<Duration>,
    /// The bytes that a query's operators may hold on each worker; `None` for 4 GiB for each of its threads.
    pub(crate) memory: Option<u64>,
    /// The bytes that all requests together may hold on each worker; `None` goes by its host's memory.
    pub(crate) total_memory: Option<u64>,
}

impl Default for QueryLimits {
    fn default() -> Self {
        Self { timeout: Some(Duration::from_secs(3600)), memory: None, total_memory: None }
    }
}

/// A query's deadline, which is set from its timeout.
#[derive(Clone)]
pub(super) struct Deadline {
    node: Node,
    /// The deadline, and the timeout that gave it; `None` if there is no timeout.
    at: Option<(Instant, Duration)>,
}

impl Deadline {
    pub(super) fn new(node: &Node, timeout: Option<Duration>) -> Self {
        Self {
            node: node.clone(),
            at: timeout.and_then(|timeout| Some((Instant::now().checked_add(timeout)?, timeout))),
        }
    }

    pub(super) fn instant(&self) -> Option<Instant> {
        self.at.map(|(at, _)| at)
    }

    /// The error of a query that has passed the deadline.
    pub(super) fn error(&self) -> Error {
        let timeout = humantime::format_duration(self.at.map_or(Duration::ZERO, |(_, timeout)| timeout));
        if let Some(silence) = self.node.silence() {
            return silence.error();
        }
        Error::new(ErrorKind::Timeout, format!("the query passed its timeout of {timeout}"))
            .with_help("raise --timeout, or set it to none")
    }

    /// The outcome of `work`, unless the time is up first. Dropping the work is what stops the workers.
    pub(super) async fn watch<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let Some(at) = self.instant() else { return work.await };
        match select(pin!(self.node.sleep_until(at)), pin!(work)).await {
            Either::Right((outcome, _)) => outcome,
            Either::Left(_) => Err(self.error()),
        }
    }
}

/// The workers' word on whether their requests are near the limit on their total memory.
#[derive(Default)]
pub(super) struct MemoryPressure {
    /// The number of workers that are near it.
    workers: watch::Sender<usize>,
    listener: Cell<Option<Task>>,
}

impl MemoryPressure {
    pub(super) fn is_high(&self) -> bool {
        *self.workers.borrow() > 0
    }

    pub(super) fn close(&self) {
        self.listener.take();
    }
}

impl Coordinator {
    /// Gives the workers their limit on the total memory, and from then on hears when they are near it.
    pub(super) async fn watch_memory(&self) -> Result<()> {
        let QueryLimits { memory, total_memory, .. } = self.settings.limits;
        let request = WatchMemory { limit: total_memory, of_one: memory };
        let mut calls = self.node.call_all(&request, &Meter::default());
        Call::replies(&mut calls).await?;
        let (node, workers) = (self.node.clone(), self.memory_pressure.workers.clone());
        let listen = move |(worker, mut call): (usize, Call<bool>)| {
            let (node, workers) = (node.clone(), workers.clone());
            async move {
                let mut was_high = false;
                loop {
                    let news = call.try_next().await.ok().flatten();
                    let is_high = news == Some(true);
                    workers
                        .send_modify(|count| *count = *count + usize::from(is_high) - usize::from(was_high));
                    was_high = is_high;
                    // All calls fail while a rank is silent, which may pass.
                    if news.is_none() {
                        node.sleep_until(Instant::now() + WATCH_AGAIN_AFTER).await;
                        call = node.call(worker, request, &Meter::default());
                    }
                }
            }
        };
        let listener =
            self.node.spawn(async { _ = join_all(calls.into_iter().enumerate().map(listen)).await });
        self.memory_pressure.listener.set(Some(listener));
        Ok(())
    }

    /// Holds a new request back while a worker is near the limit on the total memory.
    pub(super) async fn await_memory(&self) {
        if self.memory_pressure.is_high() {
            let mut workers = self.memory_pressure.workers.subscribe();
            let gives_up = self.node.sleep_until(Instant::now() + MAX_MEMORY_WAIT);
            select(pin!(workers.wait_for(|&count| count == 0)), pin!(gives_up)).await;
        }
    }
}
