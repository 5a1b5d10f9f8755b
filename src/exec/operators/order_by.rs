//! ORDER BY: each worker sorts its rows, and the first worker merges the sorted runs. With a limit, it is a top-k.
//!
//! A row's sort key is a byte string that orders as its terms do. It is computed once, on the row's worker, and travels
//! with the row.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use futures_util::TryStreamExt;

use super::exchange::{self, ExchangeBatch};
use crate::cluster::{Call, yield_now};
use crate::error::Result;
use crate::exec::Batch;
use crate::exec::batch::stream::{self, BatchStream};
use crate::exec::batch::{BATCH_ROWS, rows_where};
use crate::exec::context::QueryContext;
use crate::exec::expression::{CompiledExpr, FetchedTerms};
use crate::expr::{Expr, Function};
use crate::partition::memory_limit::MemoryAccount;
use crate::sparql::{SortKey, Var};
use crate::term::{Id, Kind, Texts};

/// Rows are sorted in runs of this many, so that a sort never blocks the event loop for long.
const RUN_ROWS: usize = 16 * BATCH_ROWS;

pub(crate) fn order_by(
    context: &QueryContext,
    number: usize,
    keys: Vec<SortKey>,
    limit: Option<u64>,
    input: BatchStream,
) -> BatchStream {
    let limit = limit.map_or(usize::MAX, |limit| usize::try_from(limit).unwrap_or(usize::MAX));
    let own = context.clone();
    let sorted = async_fn_stream::try_fn_stream(async move |output| {
        let account = own.account("ORDER BY");
        let runs = sorted_runs(&own, &keys, limit, &account, stream::coalesce(input)).await?;
        let mut merge = KWayMerge::new(runs.into_iter().map(|run| (run, None)).collect(), limit);
        while let Some(batch) = merge.next().await? {
            output.emit(vec![batch]).await;
        }
        Ok(())
    });
    let arrivals = exchange::start(context, number, Box::pin(sorted), 1);
    stream::generate(async move |output| {
        let Some((calls, mut guard)) = arrivals else { return Ok(()) };
        let mut sources = Vec::new();
        for mut call in calls {
            sources.extend(call.try_next().await?.map(|first| (first, Some(call))));
        }
        let mut merge = KWayMerge::new(sources, usize::MAX);
        while let Some(batch) = merge.next().await? {
            output.emit(batch.rows).await;
        }
        guard.finish();
        Ok(())
    })
}

/// Sorts this worker's rows by `var`, and calls `visit` with each batch of the result and its sort keys.
pub(crate) async fn visit_in_order(
    context: &QueryContext,
    var: Var,
    input: BatchStream,
    mut visit: impl FnMut(&Batch, &Texts),
) -> Result<()> {
    let (account, keys) = (context.account("sorting"), [SortKey { var, descending: false }]);
    let runs = sorted_runs(context, &keys, usize::MAX, &account, stream::coalesce(input)).await?;
    let mut merge = KWayMerge::new(runs.into_iter().map(|run| (run, None)).collect(), usize::MAX);
    while let Some(batch) = merge.next().await? {
        visit(&batch.rows, &batch.keys);
    }
    Ok(())
}

/// Sorted runs that hold the first `limit` rows of `input`.
async fn sorted_runs(
    context: &QueryContext,
    keys: &[SortKey],
    limit: usize,
    account: &MemoryAccount,
    mut input: BatchStream,
) -> Result<Vec<ExchangeBatch>> {
    let variables: Vec<Var> = keys.iter().map(|key| key.var).collect();
    let (mut runs, mut open) = (Vec::new(), ExchangeBatch::default());
    // The top-k threshold: once `limit` rows sort at or before `bound`, later rows are dropped.
    let (mut bound, mut is_after_bound): (Option<Vec<u8>>, Option<CompiledExpr>) = (None, None);
    while let Some(batch) = input.try_next().await? {
        let mut batch = prune_by_integer_key(batch, keys, limit);
        if let Some(is_after_bound) = &is_after_bound {
            let truths = is_after_bound.truths(context, &batch).await?;
            batch = batch.select(&rows_where(batch.len(), |row| truths[row] != Id::boolean(true)));
        }
        let terms = FetchedTerms::fetch(context, &batch, &variables).await?;
        let (term_keys, mut key) = (terms.order_keys(), Vec::new());
        let mut kept = Vec::new();
        for row in 0..batch.len() {
            key.clear();
            for (SortKey { descending, .. }, cells) in keys.iter().zip(&terms.columns) {
                let mask = if *descending { 0xFF } else { 0 };
                key.extend(term_keys.get(cells[row] as usize).iter().map(|byte| byte ^ mask));
            }
            if bound.as_ref().is_none_or(|bound| key < *bound) {
                account.add(key.len())?;
                open.keys.push(&key);
                kept.push(row as u32);
            }
        }
        open.rows.append(batch.select(&kept));
        if open.rows.len() >= RUN_ROWS.min(limit.saturating_mul(2)) {
            open = sorted(&open, limit);
            if open.rows.len() == limit {
                bound = Some(limit.checked_sub(1).map_or(Vec::new(), |last| open.keys.get(last).to_vec()));
                is_after_bound = after_threshold(context, &open.rows, keys).await?;
            }
            if limit > RUN_ROWS / 2 {
                runs.push(std::mem::take(&mut open));
            }
            yield_now().await;
        }
        account.set(
            runs.iter()
                .chain([&open])
                .map(|run: &ExchangeBatch| run.rows.bytes() + run.keys.total_bytes() + 8 * run.keys.len())
                .sum(),
        )?;
    }
    runs.push(sorted(&open, limit));
    runs.retain(|run| !run.rows.is_empty());
    Ok(runs)
}

/// A condition that holds only for rows that sort after the last of `rows`; `None` unless that row's first key is a
/// simple string. The condition is evaluated at the terms' owners, so most rows' texts are never fetched.
async fn after_threshold(
    context: &QueryContext,
    rows: &Batch,
    keys: &[SortKey],
) -> Result<Option<CompiledExpr>> {
    let Some(&SortKey { var, descending }) = keys.first() else { return Ok(None) };
    let Some(&last) = rows.column(var).last().filter(|id| id.kind() == Kind::Literal) else {
        return Ok(None);
    };
    let (texts, _) = context.fetch_texts(&[last]).await?;
    let (text, function) = (texts.get_str(0), if descending { Function::Less } else { Function::Greater });
    let arguments = vec![Expr::Variable(var), Expr::Constant(text.into())];
    Ok(text.ends_with('"').then(|| CompiledExpr::new(&Expr::Call(function, arguments))))
}

/// Drops rows that cannot be among the first `limit`, if the first key is always an inline integer, such as a count.
/// The texts of their other keys are then never fetched.
fn prune_by_integer_key(batch: Batch, keys: &[SortKey], limit: usize) -> Batch {
    let Some(&SortKey { var, descending }) = keys.first() else { return batch };
    let ids = batch.column(var);
    if limit >= ids.len() || ids.iter().any(|id| id.kind() != Kind::Integer) {
        return batch;
    }
    let rank = |id: &Id| if descending { !id.0 } else { id.0 };
    let bound = *Vec::from_iter(ids.iter().map(rank)).select_nth_unstable(limit).1;
    batch.select(&rows_where(ids.len(), |row| rank(&ids[row]) <= bound))
}

/// The first `limit` rows of `batch`, in the order of their keys. The sort is stable.
fn sorted(batch: &ExchangeBatch, limit: usize) -> ExchangeBatch {
    let key = |row: u32| batch.keys.get(row as usize);
    // Abbreviated keys: the 8 bytes after the keys' common prefix sit beside the row number, and decide most
    // comparisons.
    let common =
        |length: usize, other: &[u8]| other.iter().zip(&key(0)[..length]).take_while(|(a, b)| a == b).count();
    let skipped = batch.keys.iter().fold(batch.keys.iter().next().map_or(0, <[u8]>::len), common);
    let start = |row: u32| {
        let (mut start, rest) = ([0; 8], &key(row)[skipped..]);
        start[..rest.len().min(8)].copy_from_slice(&rest[..rest.len().min(8)]);
        (u64::from_be_bytes(start), row)
    };
    let mut order: Vec<(u64, u32)> = (0..batch.rows.len() as u32).map(start).collect();
    let compare = |a: &(u64, u32), b: &(u64, u32)| {
        a.0.cmp(&b.0).then_with(|| key(a.1).cmp(key(b.1))).then(a.1.cmp(&b.1))
    };
    if limit < order.len() {
        order.select_nth_unstable_by(limit, compare);
        order.truncate(limit);
    }
    order.sort_unstable_by(compare);
    let (rows, mut keys): (Vec<u32>, _) = (order.into_iter().map(|(_, row)| row).collect(), Texts::default());
    rows.iter().for_each(|&row| keys.push(key(row)));
    ExchangeBatch { rows: batch.rows.select(&rows), keys }
}

/// A k-way merge of sorted sources. Ties go to the earlier source, which makes the order deterministic.
struct KWayMerge {
    /// Each merge input's current batch, and the call that delivers its next ones, if it is remote.
    sources: Vec<(ExchangeBatch, Option<Call<ExchangeBatch>>)>,
    /// How many rows of each merge input's current batch have been consumed.
    done: Vec<usize>,
    /// How many more rows the LIMIT allows.
    left: usize,
}

impl KWayMerge {
    fn new(sources: Vec<(ExchangeBatch, Option<Call<ExchangeBatch>>)>, limit: usize) -> Self {
        Self { done: vec![0; sources.len()], sources, left: limit }
    }

    async fn next(&mut self) -> Result<Option<ExchangeBatch>> {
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
        Ok((!order.is_empty()).then(|| ExchangeBatch { rows: taken.select(&order), keys }))
    }
}
