//! Sorting one worker's rows: each thread makes sorted runs, and then ranges of keys are merged side by side.
//!
//! A row's sort key is a byte string that orders as its terms do. It is computed once, and travels with the row.

use std::sync::Arc;

use futures_util::stream::LocalBoxStream;
use futures_util::{StreamExt, TryStreamExt};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::cluster::{Pool, yield_now};
use crate::error::Result;
use crate::exec::Batch;
use crate::exec::batch::row_set::hash_row;
use crate::exec::batch::stream::BatchStream;
use crate::exec::batch::{BATCH_ROWS, rows_where};
use crate::exec::context::QueryContext;
use crate::exec::expression::{CompiledExpr, FetchedTerms};
use crate::expr::{Expr, Function, common_form};
use crate::partition::memory_limit::MemoryAccount;
use crate::sparql::{SortKey, Var};
use crate::term::inline::InlineForm;
use crate::term::inline::number::NumberForm;
use crate::term::{Id, Kind, Texts};

/// Rows are sorted in runs of this many, so that a sort never blocks its thread for long.
const RUN_ROWS: usize = 16 * BATCH_ROWS;
/// How many keys are sampled for each range of a merge.
const SAMPLES_PER_RANGE: usize = 32;
/// How many low bits of a tie-breaker hash the volatile columns, whose values may differ between executions of a query.
const VOLATILE_BITS: u32 = 24;

/// Rows with their sort keys.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct KeyedRows {
    pub(crate) rows: Batch,
    pub(crate) keys: Texts,
}

pub(crate) type SortedStream = LocalBoxStream<'static, Result<KeyedRows>>;

/// Merges sorted `runs`, and returns their first `limit` rows.
pub(super) fn merge_runs(context: &QueryContext, mut runs: Vec<KeyedRows>, limit: usize) -> SortedStream {
    let range_rows = context.parallel_rows();
    if runs.len() <= 1 && runs.iter().all(|run| run.rows.len() <= range_rows) {
        return futures_util::stream::iter(runs.pop().map(Ok)).boxed_local();
    }
    // A row's place in the order is its key, its run and its position, so that equal keys can be split too.
    let (runs, step) = (Arc::new(runs), range_rows.div_ceil(SAMPLES_PER_RANGE));
    let place = |(run, row): (usize, usize)| (runs[run].keys.get(row), run, row);
    let positions =
        |(number, run): (usize, &KeyedRows)| (0..run.rows.len()).step_by(step).map(move |row| (number, row));
    let mut samples = Vec::from_iter(runs.iter().enumerate().flat_map(positions));
    samples.sort_by_key(|&sample| place(sample));
    let splitters =
        Vec::from_iter(samples.into_iter().step_by(range_rows / step).skip(1).map(Some).chain([None]));
    let (mut starts, mut left) = (vec![0; runs.len()], limit);
    let (node, is_alone) = (context.node().clone(), splitters.len() == 1);
    let merge_next_range = move |splitter: Option<(usize, usize)>| {
        let end = |(number, run): (usize, &KeyedRows)| {
            let Some((other, at)) = splitter else { return run.rows.len() };
            let (mut low, mut high) = (starts[number], run.rows.len());
            while low < high {
                let middle = low.midpoint(high);
                let is_before =
                    (run.keys.get(middle), number, middle) < (runs[other].keys.get(at), other, at);
                if is_before { low = middle + 1 } else { high = middle }
            }
            low
        };
        let ends = Vec::from_iter(runs.iter().enumerate().map(end));
        let ranges = Vec::from_iter(starts.iter().zip(&ends).map(|(&start, &end)| start..end));
        let wanted = left.min(ranges.iter().map(ExactSizeIterator::len).sum());
        (starts, left) = (ends, left - wanted);
        let (runs, pool) = (runs.clone(), node.pool());
        let merge = move || async move {
            let mut all = KeyedRows::default();
            for (run, range) in runs.iter().zip(ranges) {
                range.clone().for_each(|row| all.keys.push(run.keys.get(row)));
                all.rows.append(run.rows.slice(range));
            }
            Ok(sorted(&all, wanted))
        };
        let thread = if is_alone { Pool::current_thread() } else { pool.least_loaded() };
        (wanted > 0).then(|| pool.spawn(thread, merge))
    };
    futures_util::stream::iter(splitters.into_iter().filter_map(merge_next_range))
        .buffered(context.threads())
        .boxed_local()
}

/// For each row, a hash of its columns. It orders the rows whose `keys` tie, so that the order does not depend on which
/// thread had them, and pages by LIMIT and OFFSET fit together.
async fn tie_breakers(context: &QueryContext, batch: &Batch, keys: &[Var]) -> Result<Vec<u64>> {
    let (mut stable, mut volatile) = (vec![0_u64; batch.len()], vec![0_u64; batch.len()]);
    for var in batch.variables() {
        let mut column = batch.column(var).to_vec();
        // The id of a computed term differs from one run of a query to the next, and its text does not.
        let computed = rows_where(column.len(), |row| column[row].is_computed());
        if keys.contains(&var) {
            computed.into_iter().for_each(|row| column[row as usize] = Id::UNBOUND);
        } else if !computed.is_empty() {
            let (texts, at) = context
                .fetch_texts(&Vec::from_iter(computed.iter().map(|&row| column[row as usize])))
                .await?;
            computed
                .into_iter()
                .zip(at)
                .for_each(|(row, at)| column[row as usize] = Id(xxh3_64(texts.get(at as usize))));
        }
        let hashes = if context.state.volatile.contains(&var) { &mut volatile } else { &mut stable };
        // A row's hash is the sum of its bound cells' hashes, so an unbound cell and a missing column hash alike.
        for (row, hash) in hashes.iter_mut().enumerate().filter(|(row, _)| column[*row].is_bound()) {
            *hash = hash.wrapping_add(hash_row(&[&column], row, var.0.into()));
        }
    }
    // Volatile columns, which may differ between executions, only break ties among rows that are otherwise equal.
    Ok(stable
        .into_iter()
        .zip(volatile)
        .map(|(stable, volatile)| stable << VOLATILE_BITS | volatile >> (64 - VOLATILE_BITS))
        .collect())
}

/// How one worker's rows are to be sorted.
#[derive(Clone)]
pub(super) struct SortSpec {
    pub(super) keys: Vec<SortKey>,
    /// How many of the first rows are needed.
    pub(super) limit: usize,
    /// Whether a sort key ends in a tie-breaker.
    pub(super) breaks_ties: bool,
    /// Whether a page is to be selected from the runs, which may then stay unsorted.
    pub(super) selects: bool,
}

/// Runs that hold the first rows of `input`.
pub(super) async fn runs(
    context: &QueryContext,
    &SortSpec { ref keys, limit, breaks_ties, selects }: &SortSpec,
    account: &MemoryAccount,
    mut input: BatchStream,
) -> Result<Vec<KeyedRows>> {
    let variables: Vec<Var> = keys.iter().map(|key| key.var).collect();
    let (mut runs, mut open) = (Vec::new(), KeyedRows::default());
    // The top-k threshold: once `limit` rows sort at or before `bound`, later rows are dropped.
    let (mut bound, mut is_after_bound): (Option<Vec<u8>>, Option<CompiledExpr>) = (None, None);
    while let Some(batch) = input.try_next().await? {
        let mut batch = prune_by_inline_key(batch, keys, limit);
        if let Some(is_after_bound) = &is_after_bound {
            let truths = is_after_bound.truths(context, &batch).await?;
            batch = batch.select(&rows_where(batch.len(), |row| truths[row] != Id::boolean(true)));
        }
        let terms = FetchedTerms::fetch(context, &batch, &variables).await?;
        let (term_keys, mut key) = (terms.order_keys(), Vec::new());
        let (mut kept, key_bytes) = (Vec::new(), open.keys.total_bytes());
        let ties = if breaks_ties { tie_breakers(context, &batch, &variables).await? } else { Vec::new() };
        for row in 0..batch.len() {
            key.clear();
            for (SortKey { descending, .. }, cells) in keys.iter().zip(&terms.columns) {
                let own = term_keys.get(cells[row] as usize);
                if *descending {
                    key.extend(own.iter().map(|byte| !byte))
                } else {
                    key.extend_from_slice(own)
                }
            }
            if let Some(hash) = ties.get(row) {
                key.extend_from_slice(&hash.to_be_bytes());
            }
            if bound.as_ref().is_none_or(|bound| key < *bound) {
                open.keys.push(&key);
                kept.push(row as u32);
            }
        }
        open.rows.append(if kept.len() == batch.len() { batch } else { batch.select(&kept) });
        account.add(open.keys.total_bytes() - key_bytes)?;
        // Runs that are only kept for a selection are short, which spares growing their buffers.
        let is_only_kept = selects && limit > RUN_ROWS / 2;
        if open.rows.len() >= if is_only_kept { BATCH_ROWS } else { RUN_ROWS.min(limit.saturating_mul(2)) } {
            open = if is_only_kept { open } else { sorted(&open, limit) };
            if open.rows.len() == limit && !is_only_kept {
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
                .map(|run: &KeyedRows| run.rows.bytes() + run.keys.total_bytes() + 8 * run.keys.len())
                .sum(),
        )?;
    }
    runs.push(if selects { open } else { sorted(&open, limit) });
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

/// Drops rows that cannot be among the first `limit`, if the first key is always an inline value of one form, such
/// as a count. The texts of their other keys are then never fetched.
fn prune_by_inline_key(batch: Batch, keys: &[SortKey], limit: usize) -> Batch {
    let Some(&SortKey { var, descending }) = keys.first() else { return batch };
    let ids = batch.column(var);
    let Some((form, _)) = common_form(ids).filter(|_| limit < ids.len()) else { return batch };
    let rank = |id: Id| if descending { Id(!id.0) } else { id };
    let bound = *Vec::from_iter(ids.iter().copied().map(rank)).select_nth_unstable(limit).1;
    // Different floats or doubles of one form can be equal, and then tie.
    let value = |id: Id| match form {
        InlineForm::Number(NumberForm::Exact { .. }) => None,
        InlineForm::Number(form) => Some(form.to_f64(id.payload())),
        _ => None,
    };
    let tied = value(rank(bound));
    batch.select(&rows_where(ids.len(), |row| {
        rank(ids[row]) <= bound || tied.is_some() && value(ids[row]) == tied
    }))
}

/// The first `limit` rows of `batch`, in the order of their keys. The sort is stable.
pub(super) fn sorted(batch: &KeyedRows, limit: usize) -> KeyedRows {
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
    // The stable sort is for its speed on a merge, whose input is a few sorted runs.
    order.sort_by(compare);
    let (rows, mut keys): (Vec<u32>, _) = (order.into_iter().map(|(_, row)| row).collect(), Texts::default());
    rows.iter().for_each(|&row| keys.push(key(row)));
    KeyedRows { rows: batch.rows.select(&rows), keys }
}
