//! The list of requests, with the memory that the workers report for each.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;

use super::state::RequestState;
use crate::engine::{Engine, Session};
use crate::error::Result;
use crate::warning::Warnings;

/// How long the list waits for a worker's report of its memory. The list is most needed when a worker is stuck.
const REPORT_TIMEOUT: Duration = Duration::from_millis(500);

/// A request that is running, or waiting for its turn. [`Engine::requests`] lists them.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RequestInfo {
    /// The number that [`Engine::cancel_request`] takes. No other request of the engine ever has it.
    pub id: u64,
    pub(crate) kind: &'static str,
    pub(crate) state: &'static str,
    /// The time since the request came.
    pub seconds: f64,
    /// What the request's operators hold, summed over the workers.
    pub memory_bytes: u64,
    pub(crate) client: Option<SocketAddr>,
    /// The SPARQL text, or a few words on a load or a dump. One of over 16 KiB is cut, and then ends with its length.
    pub text: String,
}

impl RequestInfo {
    pub(super) fn of(request: &RequestState) -> Self {
        Self {
            id: request.id,
            kind: request.kind.name(),
            state: request.phase_name(),
            seconds: request.start.elapsed().as_secs_f64(),
            memory_bytes: request.input_bytes(),
            client: request.client,
            text: request.text.clone(),
        }
    }
}

impl Engine {
    /// The queries, SPARQL updates, loads and dumps that are under way on any handle, oldest first. Those of a
    /// [`Transaction`](crate::Transaction) are left out. So is, with a warning, the memory of a worker that does not
    /// report it within half a second.
    ///
    /// ```
    /// let engine = adhash::Engine::open(adhash::Options::new().workers(2))?;
    /// for request in engine.requests()?.iter().filter(|request| request.seconds > 60.0) {
    ///     engine.cancel_request(request.id);
    /// }
    /// # Ok::<(), adhash::Error>(())
    /// ```
    pub fn requests(&self) -> Result<Vec<RequestInfo>> {
        let (requests, warnings) = futures_executor::block_on(self.measure_requests())?;
        self.state.on_warning.report(&warnings);
        Ok(requests)
    }

    /// The list without what the workers hold, which needs no other thread.
    pub(crate) fn unmeasured_requests(&self) -> Vec<RequestInfo> {
        self.live_requests().iter().map(|request| RequestInfo::of(request)).collect()
    }

    /// The list, and a warning if it lacks the memory of some workers.
    pub(crate) async fn measure_requests(&self) -> Result<(Vec<RequestInfo>, Warnings)> {
        let requests = self.live_requests();
        if requests.is_empty() {
            return Ok(Default::default());
        }
        self.run(async move |session| Ok(measure(&session, &requests).await)).await
    }

    fn live_requests(&self) -> Vec<Arc<RequestState>> {
        let table = self.state.requests.lock();
        table.entries.values().filter(|request| !request.stopped.is_cancelled()).cloned().collect()
    }
}

async fn measure(session: &Session, requests: &[Arc<RequestState>]) -> (Vec<RequestInfo>, Warnings) {
    let mut list: Vec<_> = requests.iter().map(|request| RequestInfo::of(request)).collect();
    let trails: Vec<_> = requests.iter().map(|request| request.queries.clone()).collect();
    let (mut silent_ranks, mut warnings) = (Vec::new(), Warnings::default());
    for (rank, report) in (1_usize..).zip(session.memory_of(&trails, REPORT_TIMEOUT).await) {
        match report {
            Some(bytes) => list.iter_mut().zip(bytes).for_each(|(info, bytes)| info.memory_bytes += bytes),
            None => silent_ranks.push(rank.to_string()),
        }
    }
    if !silent_ranks.is_empty() {
        let (plural, ranks) = (if silent_ranks.len() == 1 { "" } else { "s" }, silent_ranks.join(", "));
        let message =
            format_args!("the memory on rank{plural} {ranks} is left out, as no report came in time");
        warnings.add_message(message, "a rank that is only busy will report later");
    }
    (list, warnings)
}
