//! What the queries of a running request hold on the workers, for the list of requests.
//!
//! A request may run several queries, and the workers know only those. So the coordinator notes each query that it
//! starts in the [`QueryTrail`] of the request whose future is being polled.

use std::collections::VecDeque;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::{Either, join_all, select};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::Partition;
use crate::cluster::{Call, Meter, Node, QueryId, Request, Responder};
use crate::error::Result;

/// How many of a request's latest queries are remembered. An update may run thousands, but one after another.
const TRAIL_LENGTH: usize = 4;

tokio::task_local! {
    static CURRENT_TRAIL: QueryTrail;
}

/// The latest queries that one request has started. Clones share them.
#[derive(Clone, Debug, Default)]
pub(crate) struct QueryTrail(Arc<Mutex<VecDeque<QueryId>>>);

impl QueryTrail {
    /// Runs `work`, and notes the queries that it starts. Those of tasks that it spawns are not noted.
    pub(crate) fn follow<F: Future>(&self, work: F) -> impl Future<Output = F::Output> + use<F> {
        CURRENT_TRAIL.scope(self.clone(), work)
    }

    /// Adds `query` to the trail that follows the calling future, if one does, and returns it.
    pub(crate) fn note(query: QueryId) -> QueryId {
        _ = CURRENT_TRAIL.try_with(|trail| {
            let mut queries = trail.0.lock();
            queries.truncate(TRAIL_LENGTH - 1);
            queries.push_front(query);
        });
        query
    }
}

/// Asks a worker for the bytes that each of some groups of queries holds there.
#[derive(Serialize, Deserialize)]
pub(crate) struct ReportMemory(Vec<Vec<QueryId>>);

impl Request for ReportMemory {
    type Reply = Vec<u64>;
}

pub(crate) async fn serve(
    partition: Arc<Partition>,
    ReportMemory(groups): ReportMemory,
    _: Responder<Vec<u64>>,
) -> Result<Option<Vec<u64>>> {
    let used = |&query: &QueryId| partition.queries.find(query).map_or(0, |query| query.memory.used() as u64);
    Ok(Some(groups.iter().map(|queries| queries.iter().map(used).sum()).collect()))
}

/// For each worker, the bytes that the queries of each of `trails` hold there; `None` if it has failed, or does not
/// reply within `patience`.
pub(crate) async fn ask(node: &Node, trails: &[QueryTrail], patience: Duration) -> Vec<Option<Vec<u64>>> {
    let request = ReportMemory(trails.iter().map(|trail| trail.0.lock().iter().copied().collect()).collect());
    let due = Instant::now() + patience;
    let reply = async |mut call: Call<Vec<u64>>| match select(pin!(call.reply()), pin!(node.sleep_until(due)))
        .await
    {
        Either::Left((reply, _)) => reply.ok(),
        Either::Right(_) => None,
    };
    join_all(node.call_all(&request, &Meter::default()).into_iter().map(reply)).await
}
