//! A deep OFFSET selects its page, and sorts only that.
//!
//! Each of W workers finds a key that has at most OFFSET / W of its rows before it, and one that has at least
//! (OFFSET + LIMIT) / W up to it. It guesses them from a sample, and checks them by counting. The page must lie between
//! the least of the first keys and the greatest of the second. The first worker gathers those bounds and hands them
//! out. Each worker then drops its rows outside them, and reports how many came before.

use std::sync::Arc;

use async_channel::{Receiver, Sender};
use serde::{Deserialize, Serialize};

use super::sort::{KeyedRows, sorted};
use crate::cluster::{Call, QueryId, Request, Responder};
use crate::error::{Error, Result};
use crate::exec::Executor;
use crate::exec::batch::rows_where;
use crate::exec::context::QueryContext;
use crate::term::Texts;

/// The most keys in a worker's sample.
const MAX_SAMPLES: usize = 4096;

/// The least and the greatest sort key that a row of the page may have.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct PageBounds {
    /// `None` if there are no rows.
    low: Option<Vec<u8>>,
    /// `None` for no bound.
    high: Option<Vec<u8>>,
}

impl PageBounds {
    fn is_before(&self, key: &[u8]) -> bool {
        self.low.as_deref().is_some_and(|low| key < low)
    }

    fn is_after(&self, key: &[u8]) -> bool {
        self.high.as_deref().is_some_and(|high| key > high)
    }

    fn widened(self, other: Self) -> Self {
        Self {
            low: self.low.into_iter().chain(other.low).min(),
            high: self.high.zip(other.high).map(|(a, b)| a.max(b)),
        }
    }
}

/// Passes one value between an operator and a request, whichever comes first.
pub(super) struct Handover<T>(Sender<T>, Receiver<T>);

impl<T> Default for Handover<T> {
    fn default() -> Self {
        let (sender, receiver) = async_channel::bounded(1);
        Self(sender, receiver)
    }
}

impl<T> Handover<T> {
    pub(super) fn put(&self, value: T) {
        _ = self.0.try_send(value);
    }

    pub(super) async fn take(&self) -> Result<T> {
        self.1.recv().await.map_err(|_| Error::internal("a handover keeps its own sender"))
    }
}

/// Where the first worker's requests meet another worker's selection.
#[derive(Default)]
pub(super) struct SelectionMailbox {
    own_bounds: Handover<PageBounds>,
    all_bounds: Handover<PageBounds>,
    skipped: Handover<usize>,
}

/// Cuts this worker's `runs` down to sorted ones, which hold its part of the rows at `page` in the order of all
/// workers. On the first worker, it also returns how many rows all workers have dropped before the page.
pub(super) async fn select(
    context: &QueryContext,
    operator: usize,
    runs: Vec<KeyedRows>,
    page: std::ops::Range<usize>,
) -> Result<(Vec<KeyedRows>, usize)> {
    let (node, query, runs) = (context.node(), context.query, Vec::from_iter(runs.into_iter().map(Arc::new)));
    let own =
        own_bounds(context, &runs, page.start / node.workers(), page.end.div_ceil(node.workers())).await?;
    if context.partition.worker > 0 {
        let mailbox = super::order_by::mailbox(&context.state, operator);
        mailbox.selection.own_bounds.put(own);
        let (runs, skipped) =
            cut(context, runs, mailbox.selection.all_bounds.take().await?, page.end).await?;
        mailbox.selection.skipped.put(skipped);
        return Ok((runs, 0));
    }
    let ask = |worker| node.call(worker, FindPageBounds { query, operator }, &context.meter);
    let others = Call::replies(&mut Vec::from_iter((1..node.workers()).map(ask))).await?;
    let bounds = others.into_iter().fold(own, PageBounds::widened);
    let tell =
        |worker| node.call(worker, CutToPage { query, operator, bounds: bounds.clone() }, &context.meter);
    let mut calls = Vec::from_iter((1..node.workers()).map(tell));
    let (runs, skipped) = cut(context, runs, bounds, page.end).await?;
    Ok((runs, skipped + Call::replies(&mut calls).await?.into_iter().sum::<usize>()))
}

/// Bounds that have at most `before` of the rows of `runs` before them, and at least `up_to` not after them.
async fn own_bounds(
    context: &QueryContext,
    runs: &[Arc<KeyedRows>],
    before: usize,
    up_to: usize,
) -> Result<PageBounds> {
    let step = runs.iter().map(|run| run.keys.len()).sum::<usize>().div_ceil(MAX_SAMPLES).max(1);
    let (mut samples, mut next) = (Vec::new(), 0);
    for run in runs {
        while next < run.keys.len() {
            samples.push(run.keys.get(next));
            next += step;
        }
        next -= run.keys.len();
    }
    // A sample's rank is seldom off by over three standard deviations, each at most half the root of the samples.
    let margin = if step == 1 { 0 } else { 3 * samples.len().isqrt() / 2 };
    let last = samples.len().saturating_sub(1);
    let mut nth = |rank: usize| (rank < samples.len()).then(|| samples.select_nth_unstable(rank).1.to_vec());
    let (low, high) =
        (nth((before / step).saturating_sub(margin).min(last)), nth((up_to / step).saturating_add(margin)));
    let guess = PageBounds { low, high };
    let bounds = guess.clone();
    let count = move |run: Arc<KeyedRows>| {
        let add = |[before, up_to]: [usize; 2], key| {
            [before + usize::from(bounds.is_before(key)), up_to + usize::from(!bounds.is_after(key))]
        };
        Ok(run.keys.iter().fold([0; 2], add))
    };
    let counts = context.node().pool().map(context.threads(), runs.to_vec(), count).await?;
    let total = |which: usize| counts.iter().map(|counts| counts[which]).sum::<usize>();
    Ok(PageBounds {
        low: guess.low.map(|low| if total(0) <= before { low } else { Vec::new() }),
        high: guess.high.filter(|_| total(1) >= up_to),
    })
}

/// The rows of `runs` within `bounds` as sorted runs of at most `limit`, and the number of rows before the bounds.
async fn cut(
    context: &QueryContext,
    runs: Vec<Arc<KeyedRows>>,
    bounds: PageBounds,
    limit: usize,
) -> Result<(Vec<KeyedRows>, usize)> {
    let cut = move |run: Arc<KeyedRows>| {
        let (mut skipped, mut keys) = (0, Texts::default());
        let rows = rows_where(run.keys.len(), |row| {
            let is_before = bounds.is_before(run.keys.get(row));
            skipped += usize::from(is_before);
            !is_before && !bounds.is_after(run.keys.get(row))
        });
        rows.iter().for_each(|&row| keys.push(run.keys.get(row as usize)));
        Ok((sorted(&KeyedRows { rows: run.rows.select(&rows), keys }, limit), skipped))
    };
    let (mut runs, skipped): (Vec<KeyedRows>, Vec<usize>) =
        context.node().pool().map(context.threads(), runs, cut).await?.into_iter().unzip();
    runs.retain(|run| !run.rows.is_empty());
    Ok((runs, skipped.into_iter().sum()))
}

/// Asks a worker for the bounds of its share of a page, once it has all its rows.
#[derive(Serialize, Deserialize)]
pub(crate) struct FindPageBounds {
    query: QueryId,
    operator: usize,
}

impl Request for FindPageBounds {
    type Reply = PageBounds;
}

pub(crate) async fn serve_bounds(
    executor: Arc<Executor>,
    FindPageBounds { query, operator }: FindPageBounds,
    _: Responder<PageBounds>,
) -> Result<Option<PageBounds>> {
    let mailbox = super::order_by::mailbox(&*executor.queries.wait_for(query).await, operator);
    mailbox.selection.own_bounds.take().await.map(Some)
}

/// Asks a worker to drop its rows outside the bounds of a page.
#[derive(Serialize, Deserialize)]
pub(crate) struct CutToPage {
    query: QueryId,
    operator: usize,
    bounds: PageBounds,
}

impl Request for CutToPage {
    /// The number of the worker's rows before the bounds.
    type Reply = usize;
}

pub(crate) async fn serve_cut(
    executor: Arc<Executor>,
    CutToPage { query, operator, bounds }: CutToPage,
    _: Responder<usize>,
) -> Result<Option<usize>> {
    let mailbox = super::order_by::mailbox(&*executor.queries.wait_for(query).await, operator);
    mailbox.selection.all_bounds.put(bounds);
    mailbox.selection.skipped.take().await.map(Some)
}
