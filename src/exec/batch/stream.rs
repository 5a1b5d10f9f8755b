//! Streams of batches, which connect operators, and the combinators that operators are written with.

use std::future::Future;

use async_fn_stream::{TryStreamEmitter, try_fn_stream};
use futures_util::stream::LocalBoxStream;
use futures_util::{StreamExt, TryStreamExt};

use super::BATCH_ROWS;
use crate::error::{Error, Result};
use crate::exec::Batch;
use crate::exec::context::QueryContext;

/// Coalescing aims for at most this many rows in one message.
const MESSAGE_ROWS: usize = 8 * BATCH_ROWS;
/// How many batches [`map_batches`] may have waiting for texts or ids at once, to hide latency.
const BATCHES_IN_FLIGHT: usize = 2;

/// The input or output of an operator. It never yields an empty batch.
pub(crate) type BatchStream = LocalBoxStream<'static, Result<Batch>>;

/// The sending end of [`generate`]. It drops empty batches.
pub(crate) struct BatchSink(TryStreamEmitter<Batch, Error>);

impl BatchSink {
    pub(crate) async fn emit(&self, batch: Batch) {
        if !batch.is_empty() {
            self.0.emit(batch).await;
        }
    }
}

/// The stream of the batches that `body` emits. The stream is fused: it may be polled again after its end.
pub(crate) fn generate<F: Future<Output = Result<()>> + 'static>(
    body: impl FnOnce(BatchSink) -> F + 'static,
) -> BatchStream {
    try_fn_stream(|emitter| body(BatchSink(emitter))).fuse().boxed_local()
}

pub(crate) fn once(batch: Batch) -> BatchStream {
    futures_util::stream::iter((!batch.is_empty()).then_some(Ok(batch))).boxed_local()
}

pub(crate) fn of_batches(batches: Vec<Batch>) -> BatchStream {
    futures_util::stream::iter(batches.into_iter().filter(|batch| !batch.is_empty()).map(Ok)).boxed_local()
}

/// Merges small batches into ones that are worth a message. The first batch passes at once and later ones grow, so that
/// a query which needs only a few rows has low latency.
pub(crate) fn coalesce(input: BatchStream) -> BatchStream {
    coalesce_to(MESSAGE_ROWS, input)
}

/// Like [`coalesce`], but even the first batch waits for `first_rows`.
pub(crate) fn coalesce_from(first_rows: usize, input: BatchStream) -> BatchStream {
    coalesce_between(first_rows.min(MESSAGE_ROWS), MESSAGE_ROWS, input)
}

/// Merges small batches into ever larger ones, which stop growing at about `max_rows`.
pub(crate) fn coalesce_to(max_rows: usize, input: BatchStream) -> BatchStream {
    coalesce_between(1, max_rows, input)
}

fn coalesce_between(first_rows: usize, max_rows: usize, mut input: BatchStream) -> BatchStream {
    generate(async move |output| {
        let (mut buffer, mut target_rows) = (Batch::default(), first_rows);
        while let Some(batch) = input.try_next().await? {
            buffer.append(batch);
            if buffer.len() >= target_rows {
                output.emit(std::mem::take(&mut buffer)).await;
                target_rows = (target_rows * 4).max(BATCH_ROWS).min(max_rows).min(MESSAGE_ROWS);
            }
        }
        output.emit(buffer).await;
        Ok(())
    })
}

/// Applies `change` to each batch; with other workers to wait for, to a few concurrently. The order of the rows is
/// kept.
pub(crate) fn map_batches<F: Future<Output = Result<Batch>> + 'static>(
    context: &QueryContext,
    input: BatchStream,
    change: impl FnMut(Batch) -> F + 'static,
) -> BatchStream {
    let in_flight = if context.node().workers() == 1 { 1 } else { BATCHES_IN_FLIGHT };
    let changed = context.coalesce(input).map_ok(change).try_buffered(in_flight);
    changed.try_filter(|batch| std::future::ready(!batch.is_empty())).boxed_local()
}
