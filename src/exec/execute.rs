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

/// How many batches may be waiting for their text at once, to hide latency.
const FETCHES_IN_FLIGHT: usize = 2;
/// A batch of fewer rows than this is probably the answer's last.
const SHORT_ROWS: usize = 1024;

/// Asks a worker to run a plan on its partition.
#[derive(Serialize, Deserialize)]
pub(crate) struct Execute {
    pub(crate) query: QueryId,
    pub(crate) snapshot: SnapshotId,
    pub(crate) plan: Plan,
    /// Whether to measure each operator, for `explain --analyze`.
    pub(crate) analyze: bool,
    pub(crate) memory_limit: u64,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum ExecuteReply {
    Rows(TextRows),
    /// The worker's last rows, if any. The call may stay open, as a lease on state that other workers still need.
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
            // If the end of the stream is already known, it goes with the last rows, which saves a message.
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
    /// The next batch, as one column for each output variable of the plan.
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

/// Runs the query, and passes this worker's rows to `consume`. Any rows that `consume` returns go in the final reply.
pub(crate) async fn run(
    executor: Rc<Executor>,
    mut request: Execute,
    responder: &Responder<ExecuteReply>,
    consume: impl AsyncFnOnce(LocalSolutions<'_>) -> Result<Option<TextRows>>,
) -> Result<Option<ExecuteReply>> {
    let partition = executor.partition.clone();
    // Resolve constants before the state is registered. Other workers can use the state from then on, so there must be
    // no await between registering it and adding its relations.
    distributed_dictionary::resolve(
        &partition,
        request.snapshot,
        request.plan.slots_mut(),
        responder.meter(),
    )
    .await?;
    let guard = executor.start(request.query, request.analyze, request.memory_limit);
    let context = QueryContext {
        graph: partition.snapshots.get(request.snapshot)?,
        partition,
        query: request.query,
        state: guard.0.clone(),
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
    // Larger batches need fewer calls for text (one to each worker), but text is copied several times, which is faster
    // while it fits the processor's cache.
    let max_rows = BATCH_ROWS / 2 * context.node().workers();
    let rows = stream::coalesce_to(max_rows, pipeline(&context, &plan.pipeline, stream::once(Batch::new(1))));
    let done =
        ExecuteReply::Done(consume(LocalSolutions { context: &context, rows, output: &plan.output }).await?);
    if plan.shares_state() || request.analyze { responder.lease(&done, guard).await } else { Ok(Some(done)) }
}
