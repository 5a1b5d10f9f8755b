//! GROUP BY on one worker. Each thread aggregates its own rows. If several did, their groups are partitioned by hash,
//! and each partition is merged on its own.

use std::sync::Arc;

use futures_util::TryStreamExt;

use super::aggregate::aggregate;
use super::distinct::SeenRows;
use crate::exec::Batch;
use crate::exec::batch::row_set::{full_columns, partition_rows};
use crate::exec::batch::stream::{self, BatchStream};
use crate::exec::context::QueryContext;
use crate::exec::parallel::Flow;
use crate::sparql::{Aggregate, SetFunction, Var};

/// The most partitions of a merge, for each thread.
const PARTITIONS_PER_THREAD: usize = 8;

/// Groups `input` by `keys`. If `is_scalar`, the first worker has one group even when there is no row.
pub(crate) fn group_by(
    context: &QueryContext,
    operator: usize,
    keys: Vec<Var>,
    mut aggregates: Vec<Aggregate>,
    is_scalar: bool,
    mut input: Flow,
) -> BatchStream {
    // GROUP_CONCAT(DISTINCT) runs on one thread: a thread that saw only duplicates would have an empty partial result,
    // which would still add a separator.
    let is_serial = |each: &Aggregate| each.distinct && matches!(each.function, SetFunction::GroupConcat(_));
    // GROUP_CONCAT and SAMPLE are the only aggregates whose result can show the order of an ordered subquery.
    let shows_order =
        |each: &Aggregate| matches!(each.function, SetFunction::GroupConcat(_) | SetFunction::Sample);
    input.is_ordered =
        input.is_ordered && aggregates.iter().any(shows_order) || aggregates.iter().any(is_serial);
    let threads = if input.is_ordered { 1 } else { context.threads() };
    let with_seen = |each: &Aggregate| {
        let seen =
            || Arc::new(SeenRows::new(context, "GROUP BY", [&keys[..], &each.arguments].concat(), threads));
        let counts_duplicates =
            !matches!(each.function, SetFunction::Min | SetFunction::Max | SetFunction::Sample);
        (each.clone(), (each.distinct && counts_duplicates).then(seen))
    };
    let (own_keys, own) = (keys.clone(), Vec::from_iter(aggregates.iter().map(with_seen)));
    let sink =
        move |context: &QueryContext, rows| aggregate(context, own_keys.clone(), own.clone(), false, rows);
    let ((mut groups, has_several_lanes), context) = (input.feed(context, operator, sink), context.clone());
    stream::generate(async move |output| {
        // A lane gives its first group only when all input is read, so by then no further lane can start.
        let mut next = groups.try_next().await?;
        if next.is_none() && is_scalar && (context.partition.worker == 0 || context.is_alone) {
            let plain = aggregates.iter().map(|each| (each.clone(), None)).collect();
            groups = aggregate(&context, Vec::new(), plain, true, stream::once(Batch::default()));
            next = groups.try_next().await?;
        } else if has_several_lanes() {
            let (mut partials, account) = (Vec::new(), context.account("GROUP BY"));
            while let Some(batch) = next {
                account.add(batch.bytes())?;
                partials.push(batch);
                next = groups.try_next().await?;
            }
            aggregates.iter_mut().for_each(Aggregate::merge_partials);
            let mut partitions = partition(&context, &keys, partials).await?;
            let merge = |partition: Vec<Batch>| {
                let (context, keys, aggregates) = (context.outside_flow(), keys.clone(), aggregates.clone());
                move || merge(&context, keys, &aggregates, stream::of_batches(partition))
            };
            groups = merge(partitions.pop().unwrap_or_default())();
            if let Some(continuation) = &context.continuation {
                partitions.into_iter().for_each(|partition| continuation.share(Box::new(merge(partition))));
            }
            next = groups.try_next().await?;
        }
        while let Some(batch) = next {
            output.emit(batch).await;
            next = groups.try_next().await?;
        }
        Ok(())
    })
}

/// Merges partial groups on this thread. `aggregates` must be [those that merge](Aggregate::merge_partials).
pub(crate) fn merge(
    context: &QueryContext,
    keys: Vec<Var>,
    aggregates: &[Aggregate],
    partials: BatchStream,
) -> BatchStream {
    aggregate(context, keys, aggregates.iter().map(|each| (each.clone(), None)).collect(), false, partials)
}

/// Splits partial groups into partitions, such that equal keys meet in one. Few groups stay in one partition.
async fn partition(
    context: &QueryContext,
    keys: &[Var],
    partials: Vec<Batch>,
) -> crate::Result<Vec<Vec<Batch>>> {
    let rows: usize = partials.iter().map(Batch::len).sum();
    let count = (rows / context.parallel_rows()).min(PARTITIONS_PER_THREAD * context.threads());
    if count < 2 || keys.is_empty() || context.continuation.is_none() {
        return Ok(vec![partials]);
    }
    let keys = keys.to_vec();
    let split = move |batch: Batch| {
        let shares = partition_rows(&full_columns(&batch, &keys), batch.len(), count);
        Ok(Vec::from_iter(shares.iter().map(|rows| batch.select(rows))))
    };
    let mut partitions = vec![Vec::new(); count];
    for shares in context.node().pool().map(count, partials, split).await? {
        partitions.iter_mut().zip(shares).for_each(|(partition, share)| partition.push(share));
    }
    Ok(partitions)
}
