//! Building an index from the texts of literals, which are fetched from their owners.
//!
//! A table's index is built by tasks of its own, which all queries that need it wait for. So the work of a query that
//! times out is not lost.

use std::ops::Range;
use std::sync::Arc;

use futures_util::future::try_join_all;
use futures_util::{FutureExt, StreamExt, TryStreamExt};

use crate::cluster::{Meter, Pool, SnapshotId, yield_now};
use crate::error::Result;
use crate::partition::{Partition, distributed_dictionary};
use crate::store::{LiteralIndex, Side, Table};
use crate::sys::MemoryGuard;

/// The most literals in one part of an index. Smaller parts are built on more threads, but each is searched on its own.
const PART_LITERALS: usize = 1 << 18;
/// The literals whose texts are fetched at once, after which other tasks may run.
const FETCHED_LITERALS: usize = 1024;
/// An index that is being built takes about this many times its texts, and this many bytes for each.
const BUILD_BYTES: [usize; 2] = [2, 96];

/// Builds the index `I` of each of `tables` that lacks it.
pub(super) async fn ensure_all<'a, I: LiteralIndex>(
    partition: &Arc<Partition>,
    snapshot: SnapshotId,
    tables: impl Iterator<Item = &'a Arc<Table>>,
) -> Result<()> {
    let missing = Vec::from_iter(tables.filter(|table| I::slot(table).get().is_none()));
    let builds = futures_util::stream::iter(missing).map(|table| ensure::<I>(partition, snapshot, table));
    builds.buffer_unordered(partition.node.pool().threads()).try_collect().await
}

async fn ensure<I: LiteralIndex>(
    partition: &Arc<Partition>,
    snapshot: SnapshotId,
    table: &Arc<Table>,
) -> Result<()> {
    let slot = I::slot(table);
    if table.literal_ranks().is_empty() {
        slot.build(Vec::new());
    }
    while slot.get().is_none() {
        let mut is_own = false;
        let start = || {
            is_own = true;
            let (pool, partition, table) = (partition.node.pool(), partition.clone(), table.clone());
            let work = async move || {
                let outcome = build::<I>(partition, snapshot, table.clone()).await;
                // The slot's handle keeps the task alive, so it is dropped last.
                I::slot(&table).building.lock().take();
                outcome
            };
            pool.spawn(pool.least_loaded(), work).shared()
        };
        let building = slot.building.lock().get_or_insert_with(start).clone();
        // Another query's build fails if its snapshot goes, which says nothing about this one's.
        if let Err(error) = building.await {
            slot.building.lock().take_if(|failed| failed.peek().is_some());
            if is_own {
                return Err(error);
            }
        }
    }
    Ok(())
}

async fn build<I: LiteralIndex>(
    partition: Arc<Partition>,
    snapshot: SnapshotId,
    table: Arc<Table>,
) -> Result<()> {
    let (ranks, pool) = (table.literal_ranks(), partition.node.pool());
    let size = ranks.len().div_ceil(ranks.len().div_ceil(PART_LITERALS));
    let mut parts = Vec::new();
    for firsts in Vec::from_iter(ranks.clone().step_by(size)).chunks(pool.threads()) {
        let spawn = |(number, &first): (usize, &usize)| {
            let (partition, table, ranks) =
                (partition.clone(), table.clone(), first..ranks.end.min(first + size));
            let thread = (Pool::current_thread() + number) % pool.threads();
            pool.spawn(thread, async move || build_part::<I>(&partition, snapshot, &table, ranks).await)
        };
        parts.extend(try_join_all(firsts.iter().enumerate().map(spawn)).await?);
    }
    I::slot(&table).build(parts);
    Ok(())
}

async fn build_part<I: LiteralIndex>(
    partition: &Partition,
    snapshot: SnapshotId,
    table: &Table,
    ranks: Range<usize>,
) -> Result<I::Part> {
    let (mut writer, guard) =
        (I::writer(ranks.len()), MemoryGuard::new(partition.worker + 1, partition.node.workers()));
    for first in ranks.clone().step_by(FETCHED_LITERALS) {
        let (ranks, mut ids) = (first..ranks.end.min(first + FETCHED_LITERALS), Vec::new());
        table.index(Side::Object).read_keys(ranks.clone(), &mut ids);
        let (texts, positions) =
            distributed_dictionary::fetch_stored(&partition.node, snapshot, &ids, &Meter::default()).await?;
        guard.claim(BUILD_BYTES[0] * texts.total_bytes() + BUILD_BYTES[1] * ids.len())?;
        for ((rank, statements), position) in
            ranks.clone().zip(table.degrees(Side::Object, ranks)).zip(positions)
        {
            I::add(&mut writer, rank as u32, statements, texts.get_str(position as usize))?;
        }
        yield_now().await;
    }
    I::finish(writer)
}
