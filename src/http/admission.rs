//! Admission control: a bounded number of requests run, a bounded number wait in FIFO order, and the rest get 503.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

use super::ServerLimits;
use super::failure::Failure;

/// How long a request keeps its permit while it is blocked on a slow client.
const RELEASE_AFTER: Duration = Duration::from_millis(100);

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
        Ok(Permit { run_slots: self.run_slots.clone(), permit })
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
