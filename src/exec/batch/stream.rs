//! Streams of batches, and what can be done to one without looking at its ids.

use std::future::Future;

use async_fn_stream::{TryStreamEmitter, try_fn_stream};
use futures_util::stream::LocalBoxStream;
use futures_util::{StreamExt, TryStreamExt};

use super::BATCH_ROWS;
use crate::error::{Error, Result};
use crate::exec::Batch;

/// The most rows that are gathered to share one message.
const MESSAGE_ROWS: usize = 8 * BATCH_ROWS;
/// How many batches [`map_batches`] may have waiting for texts or ids at once, to hide latency.
const BATCHES_IN_FLIGHT: usize = 2;

/// What flows between operators. No batch in it is empty.
pub(crate) type BatchStream = LocalBoxStream<'static, Result<Batch>>;

pub(crate) struct BatchSink(TryStreamEmitter<Batch, Error>);

impl BatchSink {
    pub(crate) async fn emit(&self, batch: Batch) {
        if !batch.is_empty() {
            self.0.emit(batch).await;
        }
    }
}

/// The stream of what `body` emits. It may be asked again after its end.
pub(crate) fn generate<F: Future<Output = Result<()>> + 'static>(
    body: impl FnOnce(BatchSink) -> F + 'static,
) -> BatchStream {
    try_fn_stream(|emitter| body(BatchSink(emitter))).fuse().boxed_local()
}

pub(crate) fn once(batch: Batch) -> BatchStream {
    futures_util::stream::iter((!batch.is_empty()).then_some(Ok(batch))).boxed_local()
}

/// Gathers small batches into ones that are worth a message. The first goes on at once and the next ones grow,
/// so that a query which wants only a few rows does not wait for many.
pub(crate) fn coalesce(input: BatchStream) -> BatchStream {
    coalesce_to(MESSAGE_ROWS, input)
}

/// The same, with batches that stop growing sooner, at about `most` rows.
pub(crate) fn coalesce_to(most: usize, mut input: BatchStream) -> BatchStream {
    generate(async move |output| {
        let (mut gathered, mut enough) = (Batch::default(), 1);
        while let Some(batch) = input.try_next().await? {
            gathered.append(batch);
            if gathered.len() >= enough {
                output.emit(std::mem::take(&mut gathered)).await;
                enough = (enough * 4).max(BATCH_ROWS).min(most).min(MESSAGE_ROWS);
            }
        }
        output.emit(gathered).await;
        Ok(())
    })
}

/// Coalesces `input`, and applies `change` to a few batches concurrently. The order of the rows is kept.
pub(crate) fn map_batches<F: Future<Output = Result<Batch>> + 'static>(
    input: BatchStream,
    change: impl FnMut(Batch) -> F + 'static,
) -> BatchStream {
    let changed = coalesce(input).map_ok(change).try_buffered(BATCHES_IN_FLIGHT);
    changed.try_filter(|batch| std::future::ready(!batch.is_empty())).boxed_local()
}
