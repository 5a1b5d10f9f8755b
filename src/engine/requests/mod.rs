//! The requests that are running or waiting: listing them, and stopping one.
//!
//! A request is in the engine's table for as long as its [`ActiveRequest`] lives. Its work runs under a
//! [`RequestControl`], which ends it when it is cancelled or times out. `state` decides the race between that and a
//! commit, and `listing` adds the memory that the workers report.

mod control;
mod listing;
mod state;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_channel::{Receiver, Sender};
use parking_lot::Mutex;

pub(crate) use self::control::RequestControl;
pub use self::listing::RequestInfo;
use self::state::RequestState;
pub(crate) use self::state::{CancelOutcome, RequestKind};
use super::Engine;
use super::cancellation::cancelled;
use crate::error::{Error, ErrorKind};

/// The listed requests of an engine, by id. Ids rise, so that is also their order of arrival.
#[derive(Debug, Default)]
pub(super) struct RequestTable {
    last_id: u64,
    entries: BTreeMap<u64, Arc<RequestState>>,
}

/// A request's entry in the list. Dropping it removes the entry.
pub(crate) struct ActiveRequest {
    table: Arc<Mutex<RequestTable>>,
    state: Arc<RequestState>,
    control: RequestControl,
    /// The job that stops the request at its timeout. Dropping this cancels the job.
    _timer: Option<Receiver<()>>,
}

impl ActiveRequest {
    pub(crate) fn control(&self) -> &RequestControl {
        &self.control
    }

    /// Shows the request as running, and no longer as waiting.
    pub(crate) fn mark_running(&self) {
        self.state.mark_running();
    }

    /// Counts `bytes` as the input that the request holds on the coordinator.
    pub(crate) fn hold_input(&self, bytes: usize) {
        self.state.set_input_bytes(bytes);
    }

    pub(crate) fn elapsed(&self) -> Duration {
        self.state.start.elapsed()
    }

    /// The request as the list shows it, without what it holds on the workers.
    pub(crate) fn info(&self) -> RequestInfo {
        RequestInfo::of(&self.state)
    }
}

impl Drop for ActiveRequest {
    fn drop(&mut self) {
        self.table.lock().entries.remove(&self.state.id);
    }
}

impl Engine {
    /// Another handle on this engine, whose queries, SPARQL updates, loads and dumps each fail with
    /// [`ErrorKind::Timeout`] after `timeout`, unless they are part of a [`Transaction`](crate::Transaction).
    ///
    /// [`Options::timeout`](crate::Options::timeout) still applies. A commit that has begun does not time out.
    #[must_use]
    pub fn with_timeout(&self, timeout: Duration) -> Self {
        Self { state: self.state.clone(), cancellation: self.cancellation.with_timeout(timeout) }
    }

    /// Cancels the request that [`Self::requests`] lists with this id. If it returns true, the request has changed
    /// nothing and never will, and what is left of it fails with [`ErrorKind::Cancelled`]. It returns false if the
    /// request has ended, or has begun to commit.
    pub fn cancel_request(&self, id: u64) -> bool {
        self.try_cancel(id) == CancelOutcome::Cancelled
    }

    pub(crate) fn try_cancel(&self, id: u64) -> CancelOutcome {
        let state = self.state.requests.lock().entries.get(&id).cloned();
        state.map_or(CancelOutcome::Ended, |state| state.stop(cancelled()))
    }

    /// Lists a new request as waiting, and starts the clock of this handle's timeout.
    pub(crate) fn register(
        &self,
        kind: RequestKind,
        text: &str,
        client: Option<SocketAddr>,
    ) -> ActiveRequest {
        let table = self.state.requests.clone();
        let state = {
            let RequestTable { last_id, entries } = &mut *table.lock();
            *last_id += 1;
            entries
                .entry(*last_id)
                .or_insert(Arc::new(RequestState::new(*last_id, kind, text, client)))
                .clone()
        };
        let timer = self.cancellation.timeout().and_then(|timeout| self.start_timer(state.clone(), timeout));
        ActiveRequest { table, control: self.cancellation.of_request(state.clone()), state, _timer: timer }
    }

    /// Lists a request of the library as running. Returns its entry, and the handle through which to do its work.
    pub(super) fn listed(&self, kind: RequestKind, text: &str) -> (ActiveRequest, Self) {
        let request = self.register(kind, text, None);
        request.mark_running();
        let cancellation = request.control.clone();
        (request, Self { state: self.state.clone(), cancellation })
    }

    fn start_timer(&self, state: Arc<RequestState>, timeout: Duration) -> Option<Receiver<()>> {
        let due = Instant::now().checked_add(timeout)?;
        Some(self.spawn(async move |session, _: &Sender<()>| {
            session.sleep_until(due).await;
            let message =
                format!("the {} passed its timeout of {}", state.kind, humantime::format_duration(timeout));
            state.stop(Error::new(ErrorKind::Timeout, message));
        }))
    }
}
