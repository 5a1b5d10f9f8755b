//! A worker's part in one query: it runs the plan on its own rows, and streams their text to the coordinator.

use std::rc::Rc;

use futures_util::TryStreamExt;
use serde::{Deserialize, Serialize};

use super::context::{Context, Running};
use super::pipeline::{pipeline, profiles};
use super::{Batch, Partition, TextRows, rows, terms};
use crate::cluster::{Method, Request, Responder};
use crate::error::Result;
use crate::plan::{OperatorProfile, Plan};

/// How many batches may be waiting for their text at once.
const FETCHES_IN_FLIGHT: usize = 2;

#[derive(Serialize, Deserialize)]
pub(crate) struct Execute {
    pub(crate) query: u64,
    pub(crate) snapshot: u64,
    pub(crate) plan: Plan,
    pub(crate) analyze: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Progress {
    Rows(TextRows),
    /// This worker has no more rows. The call may stay open, for the sake of other workers.
    Done(Vec<(usize, OperatorProfile)>),
}

impl Request for Execute {
    const METHOD: Method = Method::Execute;
    type Reply = Progress;
}

pub(crate) async fn serve(
    partition: Rc<Partition>,
    mut request: Execute,
    responder: Responder<Progress>,
) -> Result<Option<Progress>> {
    let running = Running::start(&partition, request.query, request.analyze);
    let context = Context {
        graph: partition.snapshots.get(request.snapshot)?,
        partition,
        query: request.query,
        state: running.0.clone(),
        snapshot: request.snapshot,
        meter: responder.meter().clone(),
    };
    terms::resolve(&context.partition, request.plan.slots_mut(), &context.meter).await?;
    let plan = &request.plan;
    let rows = rows::coalesce(pipeline(&context, &plan.operators, rows::once(Batch::new(1))));
    let with_text = |batch| terms::with_text(&context.partition, batch, &plan.output, &context.meter);
    let mut texts = rows.map_ok(with_text).try_buffered(FETCHES_IN_FLIGHT);
    while let Some(rows) = texts.try_next().await? {
        responder.send(&Progress::Rows(rows)).await;
    }
    drop(texts);
    let done = Progress::Done(profiles(&context.state));
    if plan.exchanges() > 0 { responder.lease(&done, running).await } else { Ok(Some(done)) }
}
