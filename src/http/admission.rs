//! Admission control: a bounded number of requests run, a bounded number wait in FIFO order, and the rest get 503.
//! Beside writes, queries are also [paced](ReadPacer).

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tokio::time::timeout;

use super::ServerLimits;
use super::failure::Failure;

/// How long a request keeps its permit while it is blocked on a slow client.
const RELEASE_AFTER: Duration = Duration::from_millis(100);

/// While a write is under way, this many short queries run at once for each core.
const PACED_PER_CORE: usize = 4;
/// A query that has run this long is no longer short, and holds no other back.
const SHORT_QUERY: Duration = Duration::from_millis(10);

/// Keeps the short queries few while writes are under way. A write takes several rounds among the ranks, and each would
/// wait behind all running queries, so that a few more of those cost it far more than they gain.
pub(super) struct ReadPacer(Arc<Semaphore>);

impl ReadPacer {
    pub(super) fn new() -> Self {
        Self(Arc::new(Semaphore::new(PACED_PER_CORE * crate::sys::cores())))
    }

    /// Waits for a turn, which lasts as long as `permit` does, or until its query is no longer short.
    pub(super) async fn pace(&self, permit: &mut Permit) {
        let (turn, (pacing, ended)) = (self.0.clone().acquire_owned().await, oneshot::channel());
        permit.pacing = Some(pacing);
        tokio::spawn(async move {
            _ = timeout(SHORT_QUERY, ended).await;
            drop(turn);
        });
    }
}

pub(super) struct AdmissionQueue {
    run_slots: Arc<Semaphore>,
    queue_slots: Semaphore,
    max_running: usize,
    max_waiting: usize,
    queue_timeout: Duration,
}

/// A request's permit to run. Dropping it admits the next request.
pub(super) struct Permit {
    run_slots: Arc<Semaphore>,
    permit: Option<OwnedSemaphorePermit>,
    /// Dropping this ends the request's turn of the [`ReadPacer`].
    pacing: Option<oneshot::Sender<()>>,
}

impl AdmissionQueue {
    pub(super) fn new(running: usize, limits: &ServerLimits) -> Self {
        Self {
            run_slots: Arc::new(Semaphore::new(running)),
            queue_slots: Semaphore::new(limits.waiting),
            max_running: running,
            max_waiting: limits.waiting,
            queue_timeout: limits.queue_timeout.unwrap_or(Duration::MAX),
        }
    }

    pub(super) async fn enter(&self) -> Result<Permit, Failure> {
        let mut permit = self.run_slots.clone().try_acquire_owned().ok();
        if permit.is_none() {
            let _slot =
                self.queue_slots.try_acquire().map_err(|_| Failure::busy("the queue of requests is full"))?;
            let acquired = timeout(self.queue_timeout, self.run_slots.clone().acquire_owned()).await;
            permit = acquired.map_err(|_| Failure::busy("the request passed its timeout in the queue"))?.ok();
        }
        Ok(Permit { run_slots: self.run_slots.clone(), permit, pacing: None })
    }

    pub(super) fn running(&self) -> usize {
        self.max_running - self.run_slots.available_permits()
    }

    pub(super) fn waiting(&self) -> usize {
        self.max_waiting - self.queue_slots.available_permits()
    }
}

impl Permit {
    /// Awaits `wait`, a write to the client. If that is slow, releases the permit and reacquires it afterwards.
    pub(super) async fn release_during<E>(
        &mut self,
        wait: impl Future<Output = Result<(), E>>,
    ) -> Result<(), E> {
        let mut wait = pin!(wait);
        if let Ok(outcome) = timeout(RELEASE_AFTER, &mut wait).await {
            return outcome;
        }
        self.permit = None;
        wait.await?;
        self.permit = self.run_slots.clone().acquire_owned().await.ok();
        Ok(())
    }
}
