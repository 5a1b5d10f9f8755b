//! Taking turns: so many requests run, so many wait in order of arrival, and the rest are told to come back.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

use super::Limits;
use super::failure::Failure;

/// How long a request keeps its turn while it waits for its client.
const PATIENCE: Duration = Duration::from_millis(100);

pub(super) struct Queue {
    turns: Arc<Semaphore>,
    places: Semaphore,
    most_running: usize,
    most_waiting: usize,
    wait: Duration,
}

/// The right to run, until it is dropped.
pub(super) struct Turn {
    turns: Arc<Semaphore>,
    permit: Option<OwnedSemaphorePermit>,
}

impl Queue {
    pub(super) fn new(running: usize, limits: &Limits) -> Self {
        Self {
            turns: Arc::new(Semaphore::new(running)),
            places: Semaphore::new(limits.waiting),
            most_running: running,
            most_waiting: limits.waiting,
            wait: limits.wait.unwrap_or(Duration::MAX),
        }
    }

    pub(super) async fn enter(&self) -> Result<Turn, Failure> {
        let mut permit = self.turns.clone().try_acquire_owned().ok();
        if permit.is_none() {
            let _place =
                self.places.try_acquire().map_err(|_| Failure::busy("the queue of requests is full"))?;
            let turn = timeout(self.wait, self.turns.clone().acquire_owned()).await;
            permit = turn.map_err(|_| Failure::busy("the request passed its timeout in the queue"))?.ok();
        }
        Ok(Turn { turns: self.turns.clone(), permit })
    }

    pub(super) fn running(&self) -> usize {
        self.most_running - self.turns.available_permits()
    }

    pub(super) fn waiting(&self) -> usize {
        self.most_waiting - self.places.available_permits()
    }
}

impl Turn {
    /// Waits for the client. If that takes long, another request has the turn meanwhile.
    pub(super) async fn lend_during<E>(
        &mut self,
        wait: impl Future<Output = Result<(), E>>,
    ) -> Result<(), E> {
        let mut wait = pin!(wait);
        if let Ok(outcome) = timeout(PATIENCE, &mut wait).await {
            return outcome;
        }
        self.permit = None;
        wait.await?;
        self.permit = self.turns.clone().acquire_owned().await.ok();
        Ok(())
    }
}
