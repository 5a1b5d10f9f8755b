//! A flow whose rows keep their order: one thread reads the source, and the batches go through the other operators side
//! by side. Their output is read in the order of the batches, so it does not depend on timing.

use std::collections::VecDeque;

use async_channel::Receiver;
use async_fn_stream::try_fn_stream;
use futures_util::stream::LocalBoxStream;
use futures_util::{StreamExt, TryStreamExt};

use super::{Flow, Sink, chain};
use crate::cluster::{Pool, PoolTask};
use crate::error::Result;
use crate::exec::batch::stream;
use crate::exec::context::QueryContext;
use crate::sparql::Step;

/// How many items the task of a batch may be ahead of its reader.
const ITEMS_AHEAD: usize = 8;
/// The read-ahead grows by one batch each time this many batches have started, which bounds the work a LIMIT wastes.
const STARTED_PER_BATCH_AHEAD: usize = 2;

pub(super) fn run<T: Send + 'static>(
    context: QueryContext,
    Flow { source, steps, .. }: Flow,
    sink: Sink<T>,
) -> LocalBoxStream<'static, Result<T>> {
    // Leading steps that produce rows, such as VALUES or the first scan, run with the source on this thread.
    let is_source =
        |step: &Step| matches!(step, Step::FirstWorkerOnly | Step::Values(_) | Step::IndexCount(_));
    let leading = steps.operators().iter().position(|operator| !is_source(&operator.step));
    let leading =
        leading.map_or(steps.operators().len(), |at| at + usize::from(steps.operators()[at].step.is_scan()));
    let (first, rest) = (chain(&context, &steps.slice(0..leading), source(&context)), steps.skip(leading));
    let mut batches = context.coalesce(first);
    try_fn_stream(async move |output| {
        let mut running: VecDeque<(Receiver<T>, PoolTask)> = VecDeque::new();
        let mut count = 0;
        loop {
            let batch = batches.try_next().await?;
            let ahead = if batch.is_some() {
                (count / STARTED_PER_BATCH_AHEAD).min(2 * context.threads())
            } else {
                0
            };
            let is_over = batch.is_none();
            if let Some(batch) = batch {
                let (sender, items) = async_channel::bounded(ITEMS_AHEAD);
                let (own, rest, sink) = (context.clone(), rest.clone(), sink.clone());
                let work = move || async move {
                    let mut items = sink(&own, chain(&own, &rest, stream::once(batch)));
                    while let Some(item) = items.try_next().await? {
                        _ = sender.send(item).await;
                    }
                    Ok(())
                };
                let pool = context.node().pool();
                let thread = if ahead == 0 { Pool::current_thread() } else { pool.least_loaded() };
                running.push_back((items, pool.spawn(thread, work)));
                count += 1;
            }
            while running.len() > ahead
                && let Some((items, task)) = running.pop_front()
            {
                while let Ok(item) = items.recv().await {
                    output.emit(item).await;
                }
                task.await?;
            }
            if is_over {
                return Ok(());
            }
        }
    })
    .fuse()
    .boxed_local()
}
