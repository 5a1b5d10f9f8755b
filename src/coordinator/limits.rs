//! The limits on one query: its timeout and its memory.

use std::pin::pin;
use std::time::{Duration, Instant};

use futures_util::future::{Either, select};

use crate::cluster::Node;
use crate::error::{Error, ErrorKind, Result};

#[derive(Clone, Copy, Debug)]
pub(crate) struct QueryLimits {
    pub(crate) timeout: Option<Duration>,
    /// The bytes that a query's operators may hold on each worker; `None` for 4 GiB for each of its threads.
    pub(crate) memory: Option<u64>,
}

impl Default for QueryLimits {
    fn default() -> Self {
        Self { timeout: Some(Duration::from_secs(3600)), memory: None }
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
