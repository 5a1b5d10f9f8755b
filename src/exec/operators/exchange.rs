//! The exchange (shuffle): moving rows between workers by a key, so that equal keys meet.
//!
//! Each worker fills one short queue for each destination, and each destination drains its queue on every worker with a
//! call. So an exchange gets backpressure, termination and error propagation from calls, like everything else.

use std::rc::Rc;

use async_channel::{Receiver, Sender};
use futures_util::stream::LocalBoxStream;
use futures_util::{StreamExt, TryStreamExt};
use serde::{Deserialize, Serialize};

use crate::cluster::{Call, QueryId, Request, Responder};
use crate::error::Result;
use crate::exec::Batch;
use crate::exec::batch::row_set::{full_columns, hash_row};
use crate::exec::batch::stream::{self, BatchStream};
use crate::exec::context::QueryContext;
use crate::exec::executor::{Executor, QueryState};
use crate::sparql::Var;
use crate::sys::scatter;
use crate::term::{Texts, bucket_of};

/// Rows in transit, with their sort keys if they are sorted.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct ExchangeBatch {
    pub(crate) rows: Batch,
    pub(crate) keys: Texts,
}

/// A worker's outgoing queues for one exchange, one for each destination.
pub(crate) type Outbox = Rc<[(Sender<Result<ExchangeBatch>>, Receiver<Result<ExchangeBatch>>)]>;

/// The input of an exchange. Each item has one batch for each destination.
type ExchangeBatches = LocalBoxStream<'static, Result<Vec<ExchangeBatch>>>;

fn outbox(state: &QueryState, exchange: usize, workers: usize) -> Outbox {
    let fresh = || (0..workers).map(|_| async_channel::bounded(1)).collect();
    state.outboxes.borrow_mut().entry(exchange).or_insert_with(fresh).clone()
}

/// For each of `workers`, the numbers of the rows that a hash of `key` assigns to it.
pub(crate) fn shares(batch: &Batch, key: &[Var], workers: usize) -> Vec<Vec<u32>> {
    let columns = full_columns(batch, key);
    // The seed differs from a `RowSet`'s, whose buckets would otherwise be used unevenly.
    scatter(batch.len(), workers, |row| bucket_of(hash_row(&columns, row, 1), workers))
}

/// Repartitions `input` by a hash of `key`. With an empty key, all rows go to the first worker.
pub(crate) fn by_hash(
    context: &QueryContext,
    number: usize,
    key: Vec<Var>,
    input: BatchStream,
) -> BatchStream {
    let destinations = if key.is_empty() { 1 } else { context.node().workers() };
    let split = move |batch: Batch| {
        shares(&batch, &key, destinations)
            .iter()
            .map(|rows| ExchangeBatch { rows: batch.select(rows), keys: Texts::default() })
            .collect()
    };
    let arrivals = start(context, number, stream::coalesce(input).map_ok(split).boxed_local(), destinations);
    stream::generate(async move |output| {
        let Some((calls, mut guard)) = arrivals else { return Ok(()) };
        let mut arrivals = futures_util::stream::select_all(calls);
        while let Some(batch) = arrivals.try_next().await? {
            output.emit(batch.rows).await;
        }
        guard.finish();
        Ok(())
    })
}

/// Starts sending `batches` to the first `destinations` workers. If this worker is one of them, returns the calls on
/// which its rows arrive, one from each worker.
pub(crate) fn start(
    context: &QueryContext,
    number: usize,
    batches: ExchangeBatches,
    destinations: usize,
) -> Option<(Vec<Call<ExchangeBatch>>, ReceiverGuard)> {
    let outbox = outbox(&context.state, number, context.node().workers());
    outbox[destinations..].iter().for_each(|(queue, _)| _ = queue.close());
    // Sending is a task of its own, since other workers need this one's rows even after it has stopped reading.
    context.in_background(|| context.node().spawn(fill(outbox, batches)));
    let request =
        DrainQueue { query: context.query, exchange: number, to: context.partition.worker, close: false };
    (request.to < destinations).then(|| {
        (
            context.node().call_all(&request, &context.meter),
            ReceiverGuard { context: context.clone(), request: Some(request) },
        )
    })
}

/// Feeds an exchange's outgoing queues until the input ends or all destinations have stopped reading. An error goes to
/// every destination.
async fn fill(outbox: Outbox, mut batches: ExchangeBatches) {
    while outbox.iter().any(|(queue, _)| !queue.is_closed())
        && let Some(next) = batches.next().await
    {
        let shares: Vec<Result<ExchangeBatch>> = match next {
            Ok(batches) => batches.into_iter().map(Ok).collect(),
            Err(error) => outbox.iter().map(|_| Err(error.clone())).collect(),
        };
        for ((queue, _), share) in outbox.iter().zip(shares) {
            if !share.as_ref().is_ok_and(|batch| batch.rows.is_empty()) {
                // Sending fails only if the destination has stopped reading, which is no error.
                _ = queue.send(share).await;
            }
        }
    }
    outbox.iter().for_each(|(queue, _)| _ = queue.close());
}

/// Closes this destination's queue on every worker if it stops reading early, so that no sender blocks for ever.
pub(crate) struct ReceiverGuard {
    context: QueryContext,
    request: Option<DrainQueue>,
}

impl ReceiverGuard {
    /// Marks all of an exchange's rows as read, so that dropping this guard closes no queue.
    pub(crate) fn finish(&mut self) {
        self.request = None;
    }
}

impl Drop for ReceiverGuard {
    fn drop(&mut self) {
        if let Some(request) = self.request.take() {
            let context = &self.context;
            context.in_background(|| {
                context.node().call_all(&DrainQueue { close: true, ..request }, &context.meter)
            });
        }
    }
}

/// Asks a worker to stream its queue for destination `to`; or, with `close`, to close that queue.
#[derive(Serialize, Deserialize)]
pub(crate) struct DrainQueue {
    query: QueryId,
    exchange: usize,
    to: usize,
    close: bool,
}

impl Request for DrainQueue {
    type Reply = ExchangeBatch;
}

pub(crate) async fn serve(
    executor: Rc<Executor>,
    request: DrainQueue,
    responder: Responder<ExchangeBatch>,
) -> Result<Option<ExchangeBatch>> {
    let state = executor.queries.wait_for(request.query).await;
    let (_, queue) = &outbox(&state, request.exchange, executor.partition.node.workers())[request.to];
    if request.close {
        queue.close();
        return Ok(None);
    }
    while let Ok(batch) = queue.recv().await {
        responder.send(&batch?).await;
    }
    Ok(None)
}
