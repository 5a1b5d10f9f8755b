//! A worker's part in one query: it runs the plan on its own rows, and streams their text to the coordinator.

use std::pin::pin;
use std::sync::Arc;

use futures_util::future::{Either, LocalBoxFuture, poll_immediate, select};
use futures_util::stream::LocalBoxStream;
use futures_util::{StreamExt, TryStreamExt};
use serde::{Deserialize, Serialize};

use super::batch::BATCH_ROWS;
use super::batch::stream::{self, BatchStream};
use super::context::QueryContext;
use super::join::relation;
use super::materialize::materialize;
use super::parallel::Flow;
use super::{Batch, Executor, pipeline};
use crate::cluster::{Meter, ModuleId, QueryId, Request, Responder, SnapshotId};
use crate::error::Result;
use crate::io::results::{TextRows, WorkerFormat};
use crate::partition::memory_limit::IN_FLIGHT;
use crate::partition::{Partition, distributed_dictionary};
use crate::sparql::{Plan, Slot, Var};
use crate::store::Side;
use crate::term::Id;

/// How many batches may be waiting for their text at once, to hide latency.
const FETCHES_IN_FLIGHT: usize = 2;
/// A batch of fewer rows than this is probably the answer's last.
const SHORT_ROWS: usize = 1024;
/// By default, a query may hold this many bytes on a worker for each of its threads.
const MEMORY_PER_THREAD: u64 = 4 << 30;

/// A plan takes about this many times the bytes of its message, decoded and copied into its operators.
const PLAN_EXPANSION: usize = 8;
/// About the bytes that a running operator takes, with its stack frames, beside its part of the plan and its rows.
const OPERATOR_BYTES: usize = 2048;

/// Asks a worker to run a plan on its partition.
#[derive(Serialize, Deserialize)]
pub(crate) struct Execute {
    pub(crate) query: QueryId,
    pub(crate) snapshot: SnapshotId,
    pub(crate) plan: Plan,
    /// Whether to measure each operator, for `explain --analyze`.
    pub(crate) analyze: bool,
    /// The bytes that the query may hold on each worker; `None` for the default, which goes by its threads.
    pub(crate) memory_limit: Option<u64>,
    /// The format that the answer is written in, if the workers are to write its rows.
    pub(crate) format: Option<Arc<WorkerFormat>>,
    pub(crate) text: TextSources,
}

/// The copies of text that spare a plan its dictionary look-ups.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct TextSources {
    /// The storage modules that have the text of terms in the answer.
    pub(crate) modules: Vec<ModuleId>,
    pub(crate) constants: Vec<CopiedConstant>,
}

/// A constant of a local piece, with a storage module that has the text of all other workers' terms that can stand
/// in its place. So a worker that finds it neither there nor in its own dictionary has no match for the piece.
#[derive(Serialize, Deserialize)]
pub(crate) struct CopiedConstant {
    /// The number of the piece's join, and the position of the constant's pattern in the piece.
    pub(crate) operator: usize,
    pub(crate) pattern: usize,
    pub(crate) side: Side,
    pub(crate) module: ModuleId,
}

impl Execute {
    /// Replaces the constants of the plan by their ids. Only those that no copies cover are looked up at their homes.
    async fn resolve(&mut self, partition: &Partition, meter: &Meter) -> Result<()> {
        if !self.text.constants.is_empty() {
            let graph = partition.snapshots.get(self.snapshot)?;
            for (operator, piece) in self.plan.pieces_mut() {
                for constant in self.text.constants.iter().filter(|constant| constant.operator == operator) {
                    let slot = piece.patterns[constant.pattern].end(constant.side).clone();
                    let module = partition.copies.get(constant.module)?;
                    let Some((text, copies)) = slot.text().zip(module.texts.as_ref()) else { continue };
                    let id = distributed_dictionary::resolve_locally(&graph, copies, text);
                    let ends =
                        piece.patterns.iter_mut().flat_map(|each| [&mut each.subject, &mut each.object]);
                    ends.filter(|end| **end == slot).for_each(|end| *end = Slot::Id(id));
                }
            }
        }
        distributed_dictionary::resolve(partition, self.snapshot, self.plan.slots_mut(), meter).await
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) enum ExecuteReply {
    Rows(TextRows),
    /// The worker's last rows, if any. The call may stay open, as a lease on state that other workers still need.
    Done(Option<TextRows>),
}

impl Request for Execute {
    type Reply = ExecuteReply;

    fn bulk(reply: &mut ExecuteReply) -> Option<&mut Vec<u8>> {
        match reply {
            ExecuteReply::Rows(rows) | ExecuteReply::Done(Some(rows)) => Some(rows.texts.buffer()),
            ExecuteReply::Done(None) => None,
        }
    }
}

pub(crate) async fn serve(
    executor: Arc<Executor>,
    request: Execute,
    responder: Responder<ExecuteReply>,
) -> Result<Option<ExecuteReply>> {
    let format = request.format.clone();
    let send = async |LocalSolutions { context, flow, output }: LocalSolutions| {
        let mut texts = flow.run(&context, move |context, rows| {
            let in_flight = if context.node().workers() == 1 { 1 } else { FETCHES_IN_FLIGHT };
            let (rows, shared) =
                (coalesce(context, rows), Arc::new((context.clone(), output.clone(), format.clone())));
            let with_text = move |batch| {
                let shared = shared.clone();
                async move {
                    let rows = materialize(&shared.0, batch, &shared.1, shared.2.as_deref()).await?;
                    let account = shared.0.account(IN_FLIGHT);
                    account.set(rows.texts.total_bytes()).map(|()| (rows, account))
                }
            };
            rows.map_ok(with_text).try_buffered(in_flight).boxed_local()
        });
        let mut next = texts.next().await;
        while let Some((rows, account)) = next.transpose()? {
            // If the end of the stream is already known, it goes with the last rows, which saves a message.
            let known = if rows.range.len() < SHORT_ROWS { poll_immediate(texts.next()).await } else { None };
            if matches!(known, Some(None)) {
                return Ok(Some(rows));
            }
            responder.send(ExecuteReply::Rows(rows)).await;
            drop(account);
            next = if let Some(next) = known { next } else { texts.next().await };
        }
        Ok(None)
    };
    run(executor, request, &responder, send).await
}

/// This worker's rows of a running query.
pub(crate) struct LocalSolutions {
    context: QueryContext,
    flow: Flow,
    output: Arc<[Var]>,
}

impl LocalSolutions {
    pub(crate) fn context(&self) -> &QueryContext {
        &self.context
    }

    /// Has the query's threads pass each batch to `sink`, as one column for each output variable of the plan.
    pub(crate) fn consume<T: Send + 'static>(
        self,
        sink: impl Fn(QueryContext, Vec<Vec<Id>>) -> LocalBoxFuture<'static, Result<T>> + Send + Sync + 'static,
    ) -> LocalBoxStream<'static, Result<T>> {
        let (Self { context, flow, output }, sink) = (self, Arc::new(sink));
        flow.run(&context, move |context, rows| {
            let (own, output, sink) = (context.clone(), output.clone(), sink.clone());
            let pass = move |batch: Batch| {
                sink(own.clone(), output.iter().map(|&var| batch.full_column(var).into_owned()).collect())
            };
            coalesce(context, rows).and_then(pass).boxed_local()
        })
    }
}

/// Larger batches need fewer calls for text (one to each worker), but text is copied several times, which is faster
/// while it fits the processor's cache.
fn coalesce(context: &QueryContext, rows: BatchStream) -> BatchStream {
    stream::coalesce_to(BATCH_ROWS / 2 * context.node().workers(), rows)
}

/// Runs the query, and passes this worker's rows to `consume`. Any rows that `consume` returns go in the final reply.
pub(crate) async fn run(
    executor: Arc<Executor>,
    mut request: Execute,
    responder: &Responder<ExecuteReply>,
    consume: impl AsyncFnOnce(LocalSolutions) -> Result<Option<TextRows>>,
) -> Result<Option<ExecuteReply>> {
    let partition = executor.partition.clone();

    request.resolve(&partition, responder.meter()).await?;
    let memory_limit =
        request.memory_limit.unwrap_or(MEMORY_PER_THREAD * partition.node.pool().threads() as u64);
    let guard = executor.start(&request, memory_limit, responder.meter());
    let context =
        QueryContext::new(&partition, request.query, guard.0.clone(), request.snapshot, responder.meter())?;
    let (plan, memory) = (&request.plan, context.memory().clone());
    let plan_account = memory.open("the plan");
    plan_account.set(PLAN_EXPANSION * responder.request_bytes() + OPERATOR_BYTES * plan.steps().count())?;
    let relations = plan
        .relations
        .iter()
        .enumerate()
        .map(|(at, operators)| relation::prepare(&context, at, operators.clone()));
    if let Some(background) = context.state.background.lock().as_mut() {
        background.relations = relations.collect();
    }
    executor.publish(request.query, &context.state);
    let (flow, output) = (pipeline::whole(&plan.pipeline, plan.is_paged), plan.output.as_slice().into());
    let done =
        match select(pin!(consume(LocalSolutions { context, flow, output })), pin!(memory.evicted())).await {
            Either::Left((last, _)) => ExecuteReply::Done(last?),
            Either::Right((error, _)) => return Err(error),
        };
    memory.finish();
    // Other workers may still send keys, which the compiled pieces are kept for.
    let serves_joins = plan.remote_joins() > 0 && plan.constant_core().is_none();
    if plan.shares_state() || serves_joins || request.analyze {
        responder.lease(done, guard).await
    } else {
        Ok(Some(done))
    }
}
