//! A worker's part in one query: it runs the plan on its own rows, and streams their text to the coordinator.

use std::rc::Rc;

use futures_util::future::poll_immediate;
use futures_util::{StreamExt, TryStreamExt};
use serde::{Deserialize, Serialize};

use super::Batch;
use super::batch::BATCH_ROWS;
use super::batch::stream::{self, Rows};
use super::context::{Context, Running};
use super::join::relation;
use super::pipeline::{pipeline, profiles};
use crate::cluster::{QueryId, Request, Responder, SnapshotId};
use crate::error::Result;
use crate::io::results::TextRows;
use crate::partition::{Partition, distributed_dictionary};
use crate::sparql::{OperatorProfile, Plan, Var};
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
pub(crate) enum Progress {
    Rows(TextRows),
    /// This worker has no more rows than these. The call may stay open, for the sake of other workers.
    Done(Option<TextRows>),
}

impl Request for Execute {
    type Reply = Progress;
}

pub(crate) async fn serve(
    partition: Rc<Partition>,
    request: Execute,
    responder: Responder<Progress>,
) -> Result<Option<Progress>> {
    let send = async |Solutions { context, rows, output }: Solutions<'_>| {
        let with_text = |batch| distributed_dictionary::with_text(context, batch, output);
        let mut texts = rows.map_ok(with_text).try_buffered(FETCHES_IN_FLIGHT);
        let mut next = texts.next().await;
        while let Some(rows) = next.transpose()? {
            // A short answer's end is mostly known at once, and then needs no message of its own.
            let known = if rows.range.len() < SHORT_ROWS { poll_immediate(texts.next()).await } else { None };
            if matches!(known, Some(None)) {
                return Ok(Some(rows));
            }
            responder.send(&Progress::Rows(rows)).await;
            next = if let Some(next) = known { next } else { texts.next().await };
        }
        Ok(None)
    };
    run(partition, request, &responder, send).await
}

/// This worker's rows of a running query.
pub(crate) struct Solutions<'a> {
    context: &'a Context,
    rows: Rows,
    output: &'a [Var],
}

impl Solutions<'_> {
    /// The next rows, as the plan's columns.
    pub(crate) async fn next(&mut self) -> Result<Option<Vec<Vec<Id>>>> {
        let columns =
            |batch: Batch| self.output.iter().map(|&var| batch.full_column(var).into_owned()).collect();
        Ok(self.rows.try_next().await?.map(columns))
    }

    /// The texts of `ids`, and for each id the position of its text among them.
    pub(crate) async fn texts(&self, ids: &[Id]) -> Result<(Texts, Vec<u32>)> {
        distributed_dictionary::fetch_for(self.context, ids).await
    }
}

/// Runs the query, and gives its rows to `consume`, which may leave the last to be sent with the end.
pub(crate) async fn run(
    partition: Rc<Partition>,
    mut request: Execute,
    responder: &Responder<Progress>,
    consume: impl AsyncFnOnce(Solutions<'_>) -> Result<Option<TextRows>>,
) -> Result<Option<Progress>> {
    // Other workers wait for the state, so it must have its relations from the moment that they can find it.
    distributed_dictionary::resolve(
        &partition,
        request.snapshot,
        request.plan.slots_mut(),
        responder.meter(),
    )
    .await?;
    let running = Running::start(&partition, request.query, request.analyze, request.memory_limit);
    let context = Context {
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
    if let Some(held) = context.state.held.borrow_mut().as_mut() {
        held.relations = relations.collect();
    }
    // A batch's text is copied several times, which is faster while it fits the cache. It also takes a call to each worker.
    let most = BATCH_ROWS / 2 * context.node().workers();
    let rows = stream::coalesce_to(most, pipeline(&context, &plan.pipeline, stream::once(Batch::new(1))));
    let done = Progress::Done(consume(Solutions { context: &context, rows, output: &plan.output }).await?);
    if plan.shares_state() || request.analyze {
        responder.lease(&done, running).await
    } else {
        Ok(Some(done))
    }
}

/// What each operator of a query did, by its number. It is asked when all workers are done, as one may work for the
/// others long after its own last row.
#[derive(Serialize, Deserialize)]
pub(crate) struct Profile(pub(crate) QueryId);

impl Request for Profile {
    type Reply = Vec<(usize, OperatorProfile)>;
}

pub(crate) async fn serve_profile(
    partition: Rc<Partition>,
    Profile(query): Profile,
    _: Responder<Vec<(usize, OperatorProfile)>>,
) -> Result<Option<Vec<(usize, OperatorProfile)>>> {
    Ok(Some(profiles(&*partition.queries.get(query)?)))
}
