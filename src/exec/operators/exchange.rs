//! Moving rows between workers by a key, so that equal keys meet.
//!
//! Each worker fills one short queue for each destination, and each destination drains its queue on every worker
//! with a call. So an exchange gets its credits, its end and its errors from calls, like everything else.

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

/// Rows on their way, with their sort keys if they are in order.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct ExchangeBatch {
    pub(crate) rows: Batch,
    pub(crate) keys: Texts,
}

/// One queue for each destination.
pub(crate) type Outbox = Rc<[(Sender<Result<ExchangeBatch>>, Receiver<Result<ExchangeBatch>>)]>;

/// Each item has a parcel for each destination.
type ExchangeBatches = LocalBoxStream<'static, Result<Vec<ExchangeBatch>>>;

fn outbox(state: &QueryState, exchange: usize, workers: usize) -> Outbox {
    let fresh = || (0..workers).map(|_| async_channel::bounded(1)).collect();
    state.outboxes.borrow_mut().entry(exchange).or_insert_with(fresh).clone()
}

/// For each worker, the rows that a hash of `key` sends there. With no key that is the first worker.
pub(crate) fn shares(batch: &Batch, key: &[Var], workers: usize) -> Vec<Vec<u32>> {
    let columns = full_columns(batch, key);
    // The seed differs from a `RowSet`'s, whose buckets would otherwise be used unevenly.
    scatter(batch.len(), workers, |row| bucket_of(hash_row(&columns, row, 1), workers))
}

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
        while let Some(parcel) = arrivals.try_next().await? {
            output.emit(parcel.rows).await;
        }
        guard.finish();
        Ok(())
    })
}

/// Starts sending `parcels` to the first so many workers. If this is one of them, it returns what each worker sends it.
pub(crate) fn start(
    context: &QueryContext,
    number: usize,
    parcels: ExchangeBatches,
    destinations: usize,
) -> Option<(Vec<Call<ExchangeBatch>>, ReceiverGuard)> {
    let outbox = outbox(&context.state, number, context.node().workers());
    outbox[destinations..].iter().for_each(|(queue, _)| _ = queue.close());
    // Others need this worker's rows whether or not it still wants theirs, so sending is a task of its own.
    context.in_background(|| context.node().spawn(fill(outbox, parcels)));
    let request =
        DrainQueue { query: context.query, exchange: number, to: context.partition.worker, close: false };
    (request.to < destinations).then(|| {
        (
            context.node().call_all(&request, &context.meter),
            ReceiverGuard { context: context.clone(), request: Some(request) },
        )
    })
}

async fn fill(outbox: Outbox, mut parcels: ExchangeBatches) {
    while outbox.iter().any(|(queue, _)| !queue.is_closed())
        && let Some(next) = parcels.next().await
    {
        let shares: Vec<Result<ExchangeBatch>> = match next {
            Ok(parcels) => parcels.into_iter().map(Ok).collect(),
            Err(error) => outbox.iter().map(|_| Err(error.clone())).collect(),
        };
        for ((queue, _), share) in outbox.iter().zip(shares) {
            if !share.as_ref().is_ok_and(|parcel| parcel.rows.is_empty()) {
                // A queue is closed only by a destination that wants no more.
                _ = queue.send(share).await;
            }
        }
    }
    outbox.iter().for_each(|(queue, _)| _ = queue.close());
}

/// Closes this worker's queues if it stops reading early, so that no sender waits on them for ever.
pub(crate) struct ReceiverGuard {
    context: QueryContext,
    request: Option<DrainQueue>,
}

impl ReceiverGuard {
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
    while let Ok(parcel) = queue.recv().await {
        responder.send(&parcel?).await;
    }
    Ok(None)
}
