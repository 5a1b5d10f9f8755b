//! Routing the keys of a join on an object: in place of a broadcast, each key goes to the workers that hold it.
//!
//! A worker learns who they are from an [`ObjectSummary`]. It makes one for a predicate once it has broadcast about as
//! many keys as the summary would take to fetch, so a summary that is never used again at most doubles that work.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use futures_util::TryStreamExt;
use serde::{Deserialize, Serialize};

use crate::cluster::wire::Ids;
use crate::cluster::{Purpose, Request, Responder, SnapshotId};
use crate::error::Result;
use crate::exec::Batch;
use crate::exec::context::QueryContext;
use crate::partition::Partition;
use crate::sparql::{Lookup, LookupSource, Piece};
use crate::store::{
    Graph, LayeredTable, LazySummary, ObjectList, ObjectSummary, Side, SummaryScope, WorkerSet,
};
use crate::term::{Id, Kind};

/// A worker lists all of its objects of a predicate if they are at most this many, divided by the workers.
const WHOLE_SUMMARY_OBJECTS: usize = 65_536;
/// Fetching a summary costs at least as much as sending this many keys.
const MIN_FETCH_KEYS: usize = 4096;
/// The temporary bytes that each listed object takes while a summary is made.
const LISTED_OBJECT_BYTES: usize = 40;
const OBJECTS_PER_REPLY: usize = 65_536;

/// Where the distinct keys of a batch go.
pub(super) struct RoutedKeys {
    /// For each worker, the numbers of the keys that it may match.
    pub(super) shares: Vec<Vec<u32>>,
    /// The keys that are known to match, where the join asks no more than that. They go to no worker.
    pub(super) matched: Vec<u32>,
}

/// Routes `keys` by the summaries of the patterns whose object they are. `None` if there is no such summary.
pub(super) async fn route(
    context: &QueryContext,
    lookup: &Lookup,
    keys: &Batch,
) -> Result<Option<RoutedKeys>> {
    let LookupSource::Piece(piece) = &lookup.source else { return Ok(None) };
    let (workers, mut summaries) = (context.node().workers(), Vec::new());
    for pattern in &piece.patterns {
        if let Some(predicate) = pattern.table_id()
            && let Some(object) = pattern.object.variable().filter(|object| lookup.keys.contains(object))
        {
            let (objects, me) = (keys.column(object), context.partition.worker);
            let is_for_own = objects.iter().all(|object| object.has_entry() && object.owner(workers) == me);
            let scope = SummaryScope { predicate, is_for_own };
            let lazy = context.graph.summaries.of(scope);
            make_if_it_pays(context, scope, &lazy, keys.len() * workers).await?;
            summaries.push((lazy, objects));
        }
    }
    let made = Vec::from_iter(summaries.iter().filter_map(|(lazy, keys)| Some((lazy.summary.get()?, *keys))));
    if made.is_empty() {
        return Ok(None);
    }
    let mut routed = RoutedKeys { shares: vec![Vec::new(); workers], matched: Vec::new() };
    let is_test = is_existence_test(piece, lookup);
    for key in 0..keys.len() {
        let (mut holders, mut is_listed) = (WorkerSet::ALL, false);
        for (summary, objects) in &made {
            let listed = summary.listed_holders(objects[key]);
            holders = holders.intersection(listed.union(summary.unlisted_holders(objects[key])));
            is_listed = !listed.is_empty();
        }
        if is_test && is_listed {
            routed.matched.push(key as u32);
        } else {
            holders.for_each(workers, |holder| routed.shares[holder].push(key as u32));
        }
    }
    Ok(Some(routed))
}

/// Whether the join only asks if its one key is the object of any triple of a predicate.
fn is_existence_test(piece: &Piece, lookup: &Lookup) -> bool {
    let ([pattern], [key]) = (&piece.patterns[..], &lookup.keys[..]) else { return false };
    let has_any_subject = pattern.subject.variable().is_some_and(|subject| subject != *key);
    piece.is_set && has_any_subject && pattern.graph.is_none() && lookup.keep.is_empty()
}

/// Makes the summary of `scope`, if the keys that were broadcast without it, and `keys` more, would pay for it.
async fn make_if_it_pays(
    context: &QueryContext,
    scope: SummaryScope,
    lazy: &LazySummary,
    keys: usize,
) -> Result<()> {
    if lazy.summary.get().is_some() {
        return Ok(());
    }
    // This worker's table is the estimate of each other worker's.
    let (workers, own) = (context.node().workers(), object_count(&context.graph, scope.predicate));
    let is_whole = lists_all(&context.partition, scope, own);
    let listed = if is_whole { own * workers } else { own };
    if !scope.is_for_own && !is_whole && context.partition.morsel_rows.is_none() {
        // The lists would be partial, and so say little about these keys.
        return Ok(());
    }
    let price = if context.partition.morsel_rows.is_some() { 0 } else { listed + MIN_FETCH_KEYS };
    let pays = lazy.keys_sent.fetch_add(keys, Relaxed) + keys >= price
        && listed * LISTED_OBJECT_BYTES <= context.memory().available();
    // No join waits for another's summary, since that one may be held up by a slow client.
    let Some(_making) = pays.then(|| lazy.making.try_lock()).flatten() else { return Ok(()) };
    let request = ListObjects { snapshot: context.snapshot, scope, reader: context.partition.worker };
    let (mut lists, account) = (Vec::with_capacity(workers), context.account("a summary of objects"));
    for mut call in context.node().broadcast(request, &context.meter) {
        let mut list = ObjectList::default();
        while let Some((Ids(objects), is_partial)) = call.try_next().await? {
            if account.add(objects.len() * LISTED_OBJECT_BYTES).is_err() {
                // The join can go on without a summary, so running out of memory for one is no error.
                lazy.keys_sent.store(0, Relaxed);
                return Ok(());
            }
            list.objects.extend(objects);
            list.is_partial = is_partial;
        }
        lists.push(list);
    }
    _ = lazy.summary.set(ObjectSummary::new(context.partition.worker, &lists));
    Ok(())
}

/// About how many distinct objects of `predicate` this worker holds.
fn object_count(graph: &Graph, predicate: Id) -> usize {
    let parts = graph.table(predicate).into_iter().flat_map(LayeredTable::parts);
    parts.map(|part| part.table.index(Side::Object).key_count()).sum()
}

fn lists_all(partition: &Partition, scope: SummaryScope, objects: usize) -> bool {
    !scope.is_for_own
        && objects <= partition.morsel_rows.unwrap_or(WHOLE_SUMMARY_OBJECTS / partition.node.workers())
}

/// Asks a worker for its objects of a predicate, for the summary that `reader` makes.
#[derive(Serialize, Deserialize)]
pub(crate) struct ListObjects {
    snapshot: SnapshotId,
    scope: SummaryScope,
    reader: usize,
}

impl Request for ListObjects {
    /// Some of the objects, and whether the list has only those that the reader owns.
    type Reply = (Ids, bool);

    fn purpose(&self) -> Purpose {
        Purpose::Join
    }
}

pub(crate) async fn serve(
    partition: Arc<Partition>,
    ListObjects { snapshot, scope, reader }: ListObjects,
    responder: Responder<(Ids, bool)>,
) -> Result<Option<(Ids, bool)>> {
    let graph = partition.snapshots.get(snapshot)?;
    let Some(layers) = graph.table(scope.predicate) else { return Ok(None) };
    let is_partial = !lists_all(&partition, scope, object_count(&graph, scope.predicate));
    // Ids sort by their kind and then their owner, so a worker's terms of one kind are a range of an index's keys.
    let owned = |kind| Id::stored(kind, reader, 0)..Id::stored(kind, reader, u32::MAX);
    let ranges = match is_partial {
        true => Kind::STORED.map(owned).to_vec(),
        false => vec![Id::UNBOUND..Id(u64::MAX)],
    };
    let mut objects = Vec::new();
    for part in layers.parts() {
        let index = part.table.index(Side::Object);
        for range in &ranges {
            let (mut rank, end) = (index.keys_below(range.start), index.keys_below(range.end));
            while rank < end {
                index.visit_from(rank, |object, _| {
                    if part.masks.is_empty() || layers.degree(Side::Object, object) > 0 {
                        objects.push(object);
                    }
                    rank += 1;
                    rank < end && objects.len() < OBJECTS_PER_REPLY
                });
                if objects.len() == OBJECTS_PER_REPLY {
                    responder.send((Ids(std::mem::take(&mut objects)), is_partial)).await;
                }
            }
        }
    }
    Ok(Some((Ids(objects), is_partial)))
}
