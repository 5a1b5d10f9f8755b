//! ORDER BY: each worker sorts its rows, and the workers merge them along a tree. With a limit, it is a top-k.
//! The rows before an offset are dropped here, so that their text is never fetched for the answer.

use std::cell::Cell;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::rc::Rc;
use std::sync::Arc;

use async_fn_stream::try_fn_stream;
use futures_util::future::try_join_all;
use futures_util::{StreamExt, TryStreamExt};
use serde::{Deserialize, Serialize};

use super::page_selection::{self, Handover, SelectionMailbox};
use super::sort::{self, KeyedRows, SortSpec, SortedStream, merge_runs};
use crate::cluster::{QueryId, Request, Responder, tree, yield_now};
use crate::error::Result;
use crate::exec::batch::BATCH_ROWS;
use crate::exec::batch::stream::{self, BatchStream};
use crate::exec::context::QueryContext;
use crate::exec::executor::QueryState;
use crate::exec::parallel::Flow;
use crate::exec::{Batch, Executor, profile};
use crate::sparql::{Sort, SortKey, Var};
use crate::term::Texts;

type StartSort = Box<dyn FnOnce() -> SortedStream + Send>;

/// A page is selected if at least this many morsels of rows come before it.
const MIN_MORSELS_TO_SELECT: usize = 8;

#[derive(Default)]
pub(super) struct SortMailbox {
    /// Where a worker leaves its part of a sort, for its parent's request to run.
    start: Handover<StartSort>,
    pub(super) selection: SelectionMailbox,
}

pub(super) fn mailbox(state: &QueryState, operator: usize) -> Arc<SortMailbox> {
    state.mailbox(operator)
}

pub(crate) fn order_by(context: &QueryContext, operator: usize, sort: &Sort, input: Flow) -> BatchStream {
    let [offset, limit] =
        [sort.offset, sort.limit.unwrap_or(u64::MAX)].map(|rows| usize::try_from(rows).unwrap_or(usize::MAX));
    let selects = !context.is_alone && offset >= MIN_MORSELS_TO_SELECT * context.morsel_rows();
    let (spec, own) =
        (SortSpec { keys: sort.keys.clone(), limit, breaks_ties: true, selects }, context.outside_flow());
    let start = move |skipped: Rc<Cell<usize>>| {
        let (node, me) = (own.node(), own.partition.worker);
        let call =
            |child| node.call(child, SortSubtree { query: own.query, operator }, &own.meter).boxed_local();
        let children = Vec::from_iter(tree::children(me, node.workers()).filter(|_| !own.is_alone).map(call));
        let sorted = sort_locally(&own, operator, spec, offset, skipped, input.with_order(false));
        if children.is_empty() {
            sorted
        } else {
            merge([sorted].into_iter().chain(children).collect(), limit)
        }
    };
    if context.partition.worker > 0 && !context.is_alone {
        mailbox(&context.state, operator).start.put(Box::new(|| start(Rc::default())));
        return stream::once(Batch::default());
    }
    // The position in the whole order of the next row to come. A selection sets it before the first.
    let position = Rc::new(Cell::new(0));
    let mut sorted = start(position.clone());
    stream::generate(async move |output| {
        while let Some(KeyedRows { rows, .. }) = sorted.try_next().await? {
            let first = position.replace(position.get() + rows.len());
            let [start, end] = [offset, limit].map(|bound| bound.saturating_sub(first).min(rows.len()));
            output.emit(if start == 0 && end == rows.len() { rows } else { rows.slice(start..end) }).await;
        }
        Ok(())
    })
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
    let mut sorted = mailbox(&state, operator).start.take().await?();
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
    let keys = vec![SortKey { var, descending: false }];
    let spec = SortSpec { keys, limit: usize::MAX, breaks_ties: false, selects: false };
    let mut sorted = sort_locally(context, operator, spec, 0, Rc::default(), input);
    while let Some(batch) = sorted.try_next().await? {
        visit(&batch.rows, &batch.keys);
    }
    Ok(())
}

/// The first of this worker's rows, in order. If `spec` selects, most rows before `offset` are left out, and on the
/// first worker `skipped` is set to their number on all.
fn sort_locally(
    context: &QueryContext,
    operator: usize,
    spec: SortSpec,
    offset: usize,
    skipped: Rc<Cell<usize>>,
    input: Flow,
) -> SortedStream {
    let SortSpec { limit, selects, .. } = spec;
    let sink = move |context: &QueryContext, rows| {
        let (context, spec, rows) = (context.clone(), spec.clone(), context.coalesce(rows));
        let runs = async move {
            let account = context.account("ORDER BY");
            Ok((sort::runs(&context, &spec, &account, rows).await?, account))
        };
        futures_util::stream::once(runs).boxed_local()
    };
    let (context, (lanes, _)) = (context.outside_flow(), input.feed(context, operator, sink));
    let sorted = try_fn_stream(async move |output| {
        let (runs, _accounts): (Vec<Vec<KeyedRows>>, Vec<_>) = lanes.try_collect().await?;
        let mut runs = Vec::from_iter(runs.into_iter().flatten());
        if selects {
            let before;
            (runs, before) = page_selection::select(&context, operator, runs, offset..limit).await?;
            skipped.set(before);
        }
        let mut merged = merge_runs(&context, runs, limit);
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
