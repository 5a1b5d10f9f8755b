//! ORDER BY: each worker sorts its rows, and the workers merge them along a tree. With a limit, it is a top-k.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use async_channel::{Receiver, Sender};
use async_fn_stream::try_fn_stream;
use futures_util::future::try_join_all;
use futures_util::{StreamExt, TryStreamExt};
use serde::{Deserialize, Serialize};

use super::sort::{KeyedRows, SortedStream, merge_runs, sorted_runs};
use crate::cluster::{QueryId, Request, Responder, tree, yield_now};
use crate::error::Result;
use crate::exec::batch::BATCH_ROWS;
use crate::exec::batch::stream::{self, BatchStream};
use crate::exec::context::QueryContext;
use crate::exec::parallel::Flow;
use crate::exec::{Batch, Executor, profile};
use crate::sparql::{SortKey, Var};
use crate::term::Texts;

type StartSort = Box<dyn FnOnce() -> SortedStream + Send>;

/// Where a worker leaves its part of a sort, for its parent's request to run.
struct SortMailbox(Sender<StartSort>, Receiver<StartSort>);

impl Default for SortMailbox {
    fn default() -> Self {
        let (sender, receiver) = async_channel::bounded(1);
        Self(sender, receiver)
    }
}

pub(crate) fn order_by(
    context: &QueryContext,
    operator: usize,
    keys: Vec<SortKey>,
    limit: Option<u64>,
    input: Flow,
) -> BatchStream {
    let limit = limit.map_or(usize::MAX, |limit| usize::try_from(limit).unwrap_or(usize::MAX));
    let own = context.outside_flow();
    let start = move || {
        let (node, me) = (own.node(), own.partition.worker);
        let call =
            |child| node.call(child, SortSubtree { query: own.query, operator }, &own.meter).boxed_local();
        let children = Vec::from_iter(tree::children(me, node.workers()).map(call));
        let sorted = sort(&own, operator, keys, limit, true, input.with_order(false));
        if children.is_empty() {
            sorted
        } else {
            merge([sorted].into_iter().chain(children).collect(), limit)
        }
    };
    if context.partition.worker == 0 {
        return start().map_ok(|sorted| sorted.rows).boxed_local();
    }
    _ = context.state.mailbox::<SortMailbox>(operator).0.try_send(Box::new(start));
    stream::once(Batch::default())
}

/// Asks a worker for the sorted rows of its subtree.
#[derive(Serialize, Deserialize)]
pub(crate) struct SortSubtree {
    query: QueryId,
    operator: usize,
}

impl Request for SortSubtree {
    type Reply = KeyedRows;
}

pub(crate) async fn serve(
    executor: Arc<Executor>,
    SortSubtree { query, operator }: SortSubtree,
    responder: Responder<KeyedRows>,
) -> Result<Option<KeyedRows>> {
    let state = executor.queries.wait_for(query).await;
    let Ok(start) = state.mailbox::<SortMailbox>(operator).1.recv().await else { return Ok(None) };
    let mut sorted = start();
    if let Some(counters) = profile::counters(&state, operator) {
        sorted = counters.time(sorted);
    }
    while let Some(rows) = sorted.try_next().await? {
        responder.send(rows).await;
    }
    Ok(None)
}

/// Sorts this worker's rows by `var`, and calls `visit` with each batch of the result and its sort keys.
pub(crate) async fn visit_in_order(
    context: &QueryContext,
    operator: usize,
    var: Var,
    input: Flow,
    mut visit: impl FnMut(&Batch, &Texts),
) -> Result<()> {
    let mut sorted =
        sort(context, operator, vec![SortKey { var, descending: false }], usize::MAX, false, input);
    while let Some(batch) = sorted.try_next().await? {
        visit(&batch.rows, &batch.keys);
    }
    Ok(())
}

/// The first `limit` of this worker's rows, in order.
fn sort(
    context: &QueryContext,
    operator: usize,
    keys: Vec<SortKey>,
    limit: usize,
    breaks_ties: bool,
    input: Flow,
) -> SortedStream {
    let sink = move |context: &QueryContext, rows| {
        let (context, keys, rows) = (context.clone(), keys.clone(), context.coalesce(rows));
        let runs = async move {
            let account = context.account("ORDER BY");
            Ok((sorted_runs(&context, &keys, limit, breaks_ties, &account, rows).await?, account))
        };
        futures_util::stream::once(runs).boxed_local()
    };
    let (context, (lanes, _)) = (context.outside_flow(), input.feed(context, operator, sink));
    let sorted = try_fn_stream(async move |output| {
        let (runs, _accounts): (Vec<Vec<KeyedRows>>, Vec<_>) = lanes.try_collect().await?;
        let mut merged = merge_runs(&context, runs.into_iter().flatten().collect(), limit);
        while let Some(rows) = merged.try_next().await? {
            output.emit(rows).await;
        }
        Ok(())
    });
    sorted.fuse().boxed_local()
}

/// The first `limit` rows of sorted `streams`, in order.
fn merge(streams: Vec<SortedStream>, limit: usize) -> SortedStream {
    let merged = try_fn_stream(async move |output| {
        let with_first = async |mut rest: SortedStream| -> Result<_> {
            Ok(rest.try_next().await?.map(|first| (first, Some(rest))))
        };
        let sources = try_join_all(streams.into_iter().map(with_first)).await?;
        let mut merge = KWayMerge::new(sources.into_iter().flatten().collect(), limit);
        while let Some(rows) = merge.next().await? {
            output.emit(rows).await;
        }
        Ok(())
    });
    merged.fuse().boxed_local()
}

/// A k-way merge of sorted sources. Ties go to the earlier source, which makes the order deterministic.
struct KWayMerge {
    /// Each merge input's current batch, and the stream of its next ones, until that ends.
    sources: Vec<(KeyedRows, Option<SortedStream>)>,
    /// How many rows of each merge input's current batch have been consumed.
    done: Vec<usize>,
    /// How many more rows the LIMIT allows.
    left: usize,
}

impl KWayMerge {
    fn new(sources: Vec<(KeyedRows, Option<SortedStream>)>, limit: usize) -> Self {
        Self { done: vec![0; sources.len()], sources, left: limit }
    }

    async fn next(&mut self) -> Result<Option<KeyedRows>> {
        for ((batch, call), done) in self.sources.iter_mut().zip(&mut self.done) {
            if *done == batch.rows.len()
                && let Some(more) = call
            {
                match more.try_next().await? {
                    Some(next) => (*batch, *done) = (next, 0),
                    None => *call = None,
                }
            }
        }
        let head = |source: usize, row: usize| {
            let batch = &self.sources[source].0;
            (row < batch.rows.len()).then(|| Reverse((batch.keys.get(row), source)))
        };
        let mut heads: BinaryHeap<_> =
            self.done.iter().enumerate().filter_map(|(source, &row)| head(source, row)).collect();
        let (before, mut picks, mut keys) = (self.done.clone(), Vec::new(), Texts::default());
        while picks.len() < self.left.min(2 * BATCH_ROWS)
            && let Some(Reverse((key, source))) = heads.pop()
        {
            picks.push((source, self.done[source] - before[source]));
            keys.push(key);
            self.done[source] += 1;
            match head(source, self.done[source]) {
                Some(next) => heads.push(next),
                None if self.sources[source].1.is_some() => break,
                None => {}
            }
        }
        let (mut taken, mut firsts) = (Batch::default(), Vec::new());
        for (((batch, _), &before), &done) in self.sources.iter().zip(&before).zip(&self.done) {
            firsts.push(taken.len());
            taken.append(batch.rows.select(&Vec::from_iter(before as u32..done as u32)));
        }
        self.left -= picks.len();
        let order: Vec<u32> = picks.into_iter().map(|(source, row)| (firsts[source] + row) as u32).collect();
        yield_now().await;
        Ok((!order.is_empty()).then(|| KeyedRows { rows: taken.select(&order), keys }))
    }
}
