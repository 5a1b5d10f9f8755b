//! Moving rows between workers by a key, so that equal keys meet.
//!
//! Each worker fills one short queue for each destination, and each destination drains its queue on every worker
//! with a call. So an exchange gets its credits, its end and its errors from calls, like everything else.

use std::rc::Rc;

use async_channel::{Receiver, Sender};
use futures_util::{StreamExt, TryStreamExt};
use serde::{Deserialize, Serialize};

use super::context::{Context, QueryState};
use super::row_set::{full_columns, hash_row};
use super::rows::{self, Rows};
use super::{Batch, Partition, partition};
use crate::cluster::{Method, Request, Responder};
use crate::error::Result;
use crate::plan::Var;
use crate::term::spread;

/// One queue for each destination.
pub(super) type Outbox = Rc<[(Sender<Result<Batch>>, Receiver<Result<Batch>>)]>;

fn outbox(state: &QueryState, exchange: usize, workers: usize) -> Outbox {
    let fresh = || (0..workers).map(|_| async_channel::bounded(1)).collect();
    state.outboxes.borrow_mut().entry(exchange).or_insert_with(fresh).clone()
}

pub(super) fn by_hash(context: &Context, number: usize, key: Vec<Var>, input: Rows) -> Rows {
    let workers = context.node().workers();
    exchange(context, number, input, move |batch| {
        let columns = full_columns(&batch, &key);
        // The seed differs from a `RowSet`'s, whose buckets would otherwise be used unevenly.
        let shares = partition(batch.len(), workers, |row| spread(hash_row(&columns, row, 1), workers));
        shares.iter().map(|rows| batch.select(rows)).collect()
    })
}

/// Sends each batch's shares, as `split` makes them, and returns the rows that come to this worker.
fn exchange(
    context: &Context,
    number: usize,
    input: Rows,
    split: impl Fn(Batch) -> Vec<Batch> + 'static,
) -> Rows {
    let outbox = outbox(&context.state, number, context.node().workers());
    // Others need this worker's rows whether or not it still wants theirs, so sending is a task of its own.
    context.in_background(|| context.node().spawn(fill(outbox, rows::coalesce(input), split)));
    let request =
        Drain { query: context.query, exchange: number, to: context.partition.worker, close: false };
    let calls = context.node().call_all(&request, &context.meter);
    let mut leaving = Leaving { context: context.clone(), request: Some(request) };
    let mut arrivals = futures_util::stream::select_all(calls);
    rows::generate(async move |output| {
        while let Some(batch) = arrivals.try_next().await? {
            output.emit(batch).await;
        }
        leaving.finish();
        Ok(())
    })
}

async fn fill(outbox: Outbox, mut input: Rows, split: impl Fn(Batch) -> Vec<Batch>) {
    while outbox.iter().any(|(queue, _)| !queue.is_closed())
        && let Some(next) = input.next().await
    {
        let shares: Vec<Result<Batch>> = match next {
            Ok(batch) => split(batch).into_iter().map(Ok).collect(),
            Err(error) => vec![Err(error); outbox.len()],
        };
        for ((queue, _), share) in outbox.iter().zip(shares) {
            if !share.as_ref().is_ok_and(Batch::is_empty) {
                // A queue is closed only by a destination that wants no more.
                _ = queue.send(share).await;
            }
        }
    }
    outbox.iter().for_each(|(queue, _)| _ = queue.close());
}

/// Closes this worker's queues if it stops reading early, so that no sender waits on them for ever.
struct Leaving {
    context: Context,
    request: Option<Drain>,
}

impl Leaving {
    fn finish(&mut self) {
        self.request = None;
    }
}

impl Drop for Leaving {
    fn drop(&mut self) {
        if let Some(request) = self.request.take() {
            let context = &self.context;
            context
                .in_background(|| context.node().call_all(&Drain { close: true, ..request }, &context.meter));
        }
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Drain {
    query: u64,
    exchange: usize,
    to: usize,
    close: bool,
}

impl Request for Drain {
    const METHOD: Method = Method::Drain;
    type Reply = Batch;
}

pub(crate) async fn serve(
    partition: Rc<Partition>,
    request: Drain,
    responder: Responder<Batch>,
) -> Result<Option<Batch>> {
    let state = partition.queries.wait_for(request.query).await;
    let (_, queue) = &outbox(&state, request.exchange, partition.node.workers())[request.to];
    if request.close {
        queue.close();
        return Ok(None);
    }
    while let Ok(batch) = queue.recv().await {
        responder.send(&batch?).await;
    }
    Ok(None)
}
