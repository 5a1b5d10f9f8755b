//! DISTINCT on one worker, by hashing. It streams: a row is emitted the first time that it is seen.
//!
//! Each thread drops the duplicates within a batch where that is cheap, and merges the rest into a set that is
//! partitioned by hash, so that threads seldom wait for one another.

use std::sync::{Arc, OnceLock};

use futures_util::{StreamExt, TryStreamExt};
use parking_lot::Mutex;

use crate::error::Result;
use crate::exec::Batch;
use crate::exec::batch::row_set::{RowSet, dense_firsts, full_columns, partition_rows};
use crate::exec::batch::stream::BatchStream;
use crate::exec::context::QueryContext;
use crate::exec::parallel::Flow;
use crate::partition::memory_limit::MemoryAccount;
use crate::sparql::Var;

/// The number of hash partitions per thread, when several threads share a set of seen rows.
const PARTITIONS_PER_THREAD: usize = 4;
/// The most partitions. More would leave each too few rows of a batch.
const MAX_PARTITIONS: usize = 64;

pub(crate) fn distinct(
    context: &QueryContext,
    operator: usize,
    variables: Vec<Var>,
    input: Flow,
) -> BatchStream {
    let threads = if input.is_ordered { 1 } else { context.threads() };
    let seen = Arc::new(SeenRows::new(context, "DISTINCT", variables, threads));
    input.feed(context, operator, move |_, rows| seen.clone().filter(rows)).0
}

/// The set of distinct rows seen so far, projected onto `variables`. Several threads can share it.
pub(crate) struct SeenRows {
    context: QueryContext,
    name: &'static str,
    variables: Vec<Var>,
    partitions: Vec<OnceLock<Mutex<(RowSet, MemoryAccount)>>>,
}

impl SeenRows {
    /// An empty set for `threads` to share. An error about the memory limit names it as `name`.
    pub(crate) fn new(
        context: &QueryContext,
        name: &'static str,
        variables: Vec<Var>,
        threads: usize,
    ) -> Self {
        let count = if threads == 1 { 1 } else { (PARTITIONS_PER_THREAD * threads).min(MAX_PARTITIONS) };
        let partitions = (0..count).map(|_| OnceLock::new()).collect();
        Self { context: context.outside_flow(), name, variables, partitions }
    }

    /// The rows of `input` that have not been seen, with only the set's columns.
    pub(crate) fn filter(self: Arc<Self>, input: BatchStream) -> BatchStream {
        let keep_new = move |batch: Batch| {
            let new =
                self.insert(&batch).map(|rows| batch.select_columns(&rows, self.variables.iter().copied()));
            std::future::ready(new.map(|new| (!new.is_empty()).then_some(new)))
        };
        input.try_filter_map(keep_new).boxed_local()
    }

    /// Adds the rows of `batch`, and returns the numbers of those that are new.
    pub(crate) fn insert(&self, batch: &Batch) -> Result<Vec<u32>> {
        if let [only] = &self.partitions[..] {
            let (set, account) = &mut *only.get_or_init(|| self.new_partition()).lock();
            let firsts = set.insert_new(&full_columns(batch, &self.variables), batch.len());
            return account.set(set.bytes()).map(|()| firsts);
        }
        let Some(firsts) = dense_firsts(batch, &self.variables).filter(|firsts| firsts.len() < batch.len())
        else {
            return self.insert_partitioned(batch);
        };
        let new = self.insert_partitioned(&batch.select_columns(&firsts, self.variables.iter().copied()))?;
        Ok(new.into_iter().map(|at| firsts[at as usize]).collect())
    }

    fn new_partition(&self) -> Mutex<(RowSet, MemoryAccount)> {
        Mutex::new((RowSet::new(self.variables.len(), 0), self.context.account(self.name)))
    }

    fn insert_partitioned(&self, batch: &Batch) -> Result<Vec<u32>> {
        let columns = full_columns(batch, &self.variables);
        let mut shares = Vec::from_iter(self.partitions.iter().zip(partition_rows(
            &columns,
            batch.len(),
            self.partitions.len(),
        )));
        shares.retain(|(_, rows)| !rows.is_empty());
        let (mut firsts, mut must_wait) = (Vec::new(), false);
        // A partition that another thread holds is put off, until only such partitions are left.
        while !shares.is_empty() {
            let mut postponed = Vec::new();
            let before = shares.len();
            for (partition, rows) in shares {
                let lock = partition.get_or_init(|| self.new_partition());
                let Some(mut guard) =
                    (if std::mem::take(&mut must_wait) { Some(lock.lock()) } else { lock.try_lock() })
                else {
                    postponed.push((partition, rows));
                    continue;
                };
                let gather = |column: &std::borrow::Cow<'_, [_]>| {
                    Vec::from_iter(rows.iter().map(|&row| column[row as usize]))
                };
                let (set, account) = &mut *guard;
                let (bytes, own) =
                    (set.bytes(), set.insert_new(&Vec::from_iter(columns.iter().map(gather)), rows.len()));
                firsts.extend(own.into_iter().map(|at| rows[at as usize]));
                if set.bytes() != bytes {
                    account.set(set.bytes())?;
                }
            }
            (must_wait, shares) = (postponed.len() == before, postponed);
        }
        Ok(firsts)
    }
}
