//! A worker's part in one query: it runs the plan on its own rows, and streams their text to the coordinator.

use std::rc::Rc;

use futures_util::future::poll_immediate;
use futures_util::{StreamExt, TryStreamExt};
use serde::{Deserialize, Serialize};

use super::batch::BATCH_ROWS;
use super::batch::stream::{self, BatchStream};
use super::context::QueryContext;
use super::join::relation;
use super::materialize::materialize;
use super::pipeline::pipeline;
use super::{Batch, Executor};
use crate::cluster::{QueryId, Request, Responder, SnapshotId};
use crate::error::Result;
use crate::io::results::TextRows;
use crate::partition::distributed_dictionary;
use crate::sparql::{Plan, Var};
use crate::term::{Id, Texts};

/// How many batches may be waiting for their text at once.
const FETCHES_IN_FLIGHT: usize = 2;
const SHORT_ROWS: usize = 1024;

#[derive(Serialize, Deserialize)]
pub(crate) struct Execute {
    pub(crate) query: QueryId,
    pub(crate) snapshot: SnapshotId,
    pub(crate) plan: Plan,
    pub(crate) analyze: bool,
    pub(crate) memory_limit: u64,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum ExecuteReply {
    Rows(TextRows),
    /// This worker has no more rows than these. The call may stay open, for the sake of other workers.
    Done(Option<TextRows>),
}

impl Request for Execute {
    type Reply = ExecuteReply;
}

pub(crate) async fn serve(
    executor: Rc<Executor>,
    request: Execute,
    responder: Responder<ExecuteReply>,
) -> Result<Option<ExecuteReply>> {
    let send = async |LocalSolutions { context, rows, output }: LocalSolutions<'_>| {
        let with_text = |batch| materialize(context, batch, output);
        let mut texts = rows.map_ok(with_text).try_buffered(FETCHES_IN_FLIGHT);
        let mut next = texts.next().await;
        while let Some(rows) = next.transpose()? {
            // A short answer's end is mostly known at once, and then needs no message of its own.
            let known = if rows.range.len() < SHORT_ROWS { poll_immediate(texts.next()).await } else { None };
            if matches!(known, Some(None)) {
                return Ok(Some(rows));
            }
            responder.send(&ExecuteReply::Rows(rows)).await;
            next = if let Some(next) = known { next } else { texts.next().await };
        }
        Ok(None)
    };
    run(executor, request, &responder, send).await
}

/// This worker's rows of a running query.
pub(crate) struct LocalSolutions<'a> {
    context: &'a QueryContext,
    rows: BatchStream,
    output: &'a [Var],
}

impl LocalSolutions<'_> {
    /// The next rows, as the plan's columns.
    pub(crate) async fn next(&mut self) -> Result<Option<Vec<Vec<Id>>>> {
        let columns =
            |batch: Batch| self.output.iter().map(|&var| batch.full_column(var).into_owned()).collect();
        Ok(self.rows.try_next().await?.map(columns))
    }

    /// The texts of `ids`, and for each id the position of its text among them.
    pub(crate) async fn texts(&self, ids: &[Id]) -> Result<(Texts, Vec<u32>)> {
        self.context.fetch_texts(ids).await
    }
}

/// Runs the query, and gives its rows to `consume`, which may leave the last to be sent with the end.
pub(crate) async fn run(
    executor: Rc<Executor>,
    mut request: Execute,
    responder: &Responder<ExecuteReply>,
    consume: impl AsyncFnOnce(LocalSolutions<'_>) -> Result<Option<TextRows>>,
) -> Result<Option<ExecuteReply>> {
    let partition = executor.partition.clone();
    // Other workers wait for the state, so it must have its relations from the moment that they can find it.
    distributed_dictionary::resolve(
        &partition,
        request.snapshot,
        request.plan.slots_mut(),
        responder.meter(),
    )
    .await?;
    let running = executor.start(request.query, request.analyze, request.memory_limit);
    let context = QueryContext {
        graph: partition.snapshots.get(request.snapshot)?,
        partition,
        query: request.query,
        state: running.0.clone(),
        snapshot: request.snapshot,
        meter: responder.meter().clone(),
    };
    let plan = &request.plan;
    let relations = plan
        .relations
        .iter()
        .enumerate()
        .map(|(at, operators)| relation::prepare(&context, at, operators.clone()));
    if let Some(background) = context.state.background.borrow_mut().as_mut() {
        background.relations = relations.collect();
    }
    // A batch's text is copied several times, which is faster while it fits the cache. It also takes a call to each worker.
    let most = BATCH_ROWS / 2 * context.node().workers();
    let rows = stream::coalesce_to(most, pipeline(&context, &plan.pipeline, stream::once(Batch::new(1))));
    let done =
        ExecuteReply::Done(consume(LocalSolutions { context: &context, rows, output: &plan.output }).await?);
    if plan.shares_state() || request.analyze {
        responder.lease(&done, running).await
    } else {
        Ok(Some(done))
    }
}
