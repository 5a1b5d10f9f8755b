//! Collects the exact per-predicate statistics of the AdHash paper's section 3.3, with no worker seeing more than its
//! share.
//!
//! A subject's triples are all on its owner already. Objects are scattered, so each worker tells an object's owner how
//! often it has seen that object with each predicate. The owner then knows the degree of each of its vertices, and
//! which of them are objects of which predicate.

use std::cmp::Reverse;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use futures_util::future::try_join_all;
use hashbrown::HashMap;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::cluster::wire::{self, Ids};
use crate::cluster::{Call, Meter, Node, Pool, Registry, Request, Responder, SnapshotId, yield_now};
use crate::error::Result;
use crate::partition::Partition;
use crate::store::{PredicateStatistics, Side, Table};
use crate::sys::MemoryGuard;
use crate::term::{Dictionary, Id, Kind};

const OBJECTS_PER_MESSAGE: usize = 32_768;
/// The temporary memory that a worker needs to report objects to their owners for the statistics, in bytes per object.
const REPORTING_BYTES: usize = 32;

/// The fewest triples that are worth a thread of their own.
const TRIPLES_PER_THREAD: usize = 65_536;

type PartialStatistics = Vec<(Id, PredicateStatistics)>;

/// Computes the statistics of each table of `snapshot`, by its id.
pub(crate) async fn count(node: &Node, snapshot: SnapshotId) -> Result<HashMap<Id, PredicateStatistics>> {
    let (run_id, meter) = (node.next_number(), Meter::default());
    let mut reporting = node.call_all(&CollectStatistics { run_id, snapshot }, &meter);
    Call::replies(&mut reporting).await?;
    let mut sums: HashMap<Id, PredicateStatistics> = HashMap::new();
    for (predicate, share) in node.ask_all(&FinishStatistics(run_id), &meter).await?.into_iter().flatten() {
        sums.entry(predicate).or_default().add(&share);
    }
    Ok(sums)
}

/// A worker's state for each computation of predicate statistics that is in progress, by its id.
pub(crate) struct StatisticsCollector {
    partition: Arc<Partition>,
    runs: Registry<u64, StatisticsRun>,
}

impl StatisticsCollector {
    pub(crate) fn new(partition: Arc<Partition>) -> Arc<Self> {
        Arc::new(Self { partition, runs: Registry::default() })
    }
}

struct StatisticsRun {
    tables: Mutex<Vec<(Id, Arc<Table>)>>,
    /// Finishing takes them out, so that their memory is free before the lease ends.
    degrees: Mutex<Arc<Degrees>>,
    /// The objects of each predicate that this worker owns. An object appears once for each worker that reported it.
    objects: Mutex<HashMap<Id, Vec<Id>>>,
}

/// A request that a worker report its objects to their owners. The call is a lease on the reports that it receives.
#[derive(Serialize, Deserialize)]
pub(crate) struct CollectStatistics {
    run_id: u64,
    snapshot: SnapshotId,
}

impl Request for CollectStatistics {
    type Reply = ();
}

pub(crate) async fn serve_collect(
    collector: Arc<StatisticsCollector>,
    request: CollectStatistics,
    responder: Responder<()>,
) -> Result<Option<()>> {
    let (partition, graph) = (&collector.partition, collector.partition.snapshots.get(request.snapshot)?);
    let degrees = Arc::new(Degrees::new(&graph.terms.dictionary.read()));
    let run =
        StatisticsRun { tables: Mutex::default(), degrees: Mutex::new(degrees), objects: Mutex::default() };
    let (run, mut tables) = (collector.runs.register(request.run_id, run), Vec::new());
    for (predicate, layers) in graph.all_tables() {
        tables.extend(layers.folded()?.map(|table| (predicate, table)));
        yield_now().await;
    }
    let objects: usize = tables.iter().map(|(_, table)| table.index(Side::Object).key_count()).sum();
    MemoryGuard::new(partition.worker + 1, partition.node.workers())
        .claim_on_each(REPORTING_BYTES * objects)?;
    tables.sort_by_key(|(_, table)| Reverse(table.len()));
    let (pool, triples) = (partition.node.pool(), tables.iter().map(|(_, table)| table.len()).sum::<usize>());
    let threads = (triples / TRIPLES_PER_THREAD).clamp(1, pool.threads());
    let left = Arc::new(Mutex::new(tables.clone().into_iter()));
    let report = |thread| {
        let (node, degrees, left) = (partition.node.clone(), run.degrees.lock().clone(), left.clone());
        pool.spawn(thread, move || async move {
            report_tables(&node, request.run_id, &degrees, std::iter::from_fn(|| left.lock().next())).await
        })
    };
    try_join_all((0..threads).map(report)).await?;
    *run.tables.lock() = tables;
    responder.lease((), run).await
}

/// A request for a worker's partial statistics, once all workers have reported their objects.
#[derive(Serialize, Deserialize)]
pub(crate) struct FinishStatistics(u64);

impl Request for FinishStatistics {
    type Reply = PartialStatistics;
}

pub(crate) async fn serve_finish(
    collector: Arc<StatisticsCollector>,
    request: FinishStatistics,
    _: Responder<PartialStatistics>,
) -> Result<Option<PartialStatistics>> {
    let run = collector.runs.get(request.0)?;
    let pool = collector.partition.node.pool();
    let shares = run.finish(pool).await?;
    let is_large = shares.iter().any(|(_, share)| share.objects > OBJECTS_PER_MESSAGE as u64 / 4);
    pool.return_free_memory(is_large).await;
    Ok(Some(shares))
}

/// A batch of objects for their owner, each with a predicate and the sender's count of triples that have both.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct ReportObjects {
    run_id: u64,
    predicates: Ids,
    objects: Ids,
    #[serde(with = "wire::numbers")]
    counts: Vec<u32>,
}

impl Request for ReportObjects {
    type Reply = ();
}

/// Adds the subjects of `tables` to `degrees`, and reports their objects to their owners.
async fn report_tables(
    node: &Node,
    run_id: u64,
    degrees: &Degrees,
    tables: impl Iterator<Item = (Id, Arc<Table>)>,
) -> Result<()> {
    let empty = || ReportObjects { run_id, ..ReportObjects::default() };
    let mut reports: Vec<_> = (0..node.workers()).map(|_| empty()).collect();
    // Sending needs no backpressure: the reports of objects to their owners are smaller than the tables were when they
    // were staged.
    let mut calls = Vec::new();
    for (predicate, table) in tables {
        table.index(Side::Subject).visit_from(0, |subject, run| {
            degrees.add(subject, run.len() as u32);
            true
        });
        table.index(Side::Object).visit_from(0, |object, run| {
            let owner = object.owner(node.workers());
            let report = &mut reports[owner];
            report.predicates.0.push(predicate);
            report.objects.0.push(object);
            report.counts.push(run.len() as u32);
            if report.counts.len() == OBJECTS_PER_MESSAGE {
                calls.push(node.call(owner, std::mem::replace(report, empty()), &Meter::default()));
            }
            true
        });
        yield_now().await;
    }
    let rest = reports.into_iter().enumerate().filter(|(_, report)| !report.counts.is_empty());
    calls.extend(rest.map(|(owner, report)| node.call(owner, report, &Meter::default())));
    for mut call in calls {
        call.reply().await?;
    }
    Ok(())
}

pub(crate) async fn serve_report(
    collector: Arc<StatisticsCollector>,
    report: ReportObjects,
    _: Responder<()>,
) -> Result<Option<()>> {
    let run = collector.runs.wait_for(report.run_id).await;
    let ReportObjects { predicates: Ids(predicates), objects: Ids(objects), counts, .. } = report;
    let degrees = run.degrees.lock().clone();
    objects.iter().zip(counts).for_each(|(&object, count)| degrees.add(object, count));
    let (mut known, mut rest) = (run.objects.lock(), &objects[..]);
    for same in predicates.chunk_by(Id::eq) {
        let (own, later) = rest.split_at(same.len());
        known.entry(same[0]).or_default().extend_from_slice(own);
        rest = later;
    }
    Ok(Some(()))
}

/// The degrees of the vertices that a worker owns. Threads add to them side by side.
#[derive(Default)]
struct Degrees {
    /// The degrees of stored terms, by their kind and their dense index in the dictionary.
    stored: [Vec<AtomicU32>; 4],
    inline: Mutex<HashMap<Id, u32>>,
}

impl Degrees {
    fn new(dictionary: &Dictionary) -> Self {
        let zeros = |kind| (0..dictionary.count(kind)).map(|_| AtomicU32::new(0)).collect();
        Self { stored: Kind::STORED.map(zeros), inline: Mutex::default() }
    }

    #[inline]
    fn of_stored(&self, vertex: Id) -> &AtomicU32 {
        &self.stored[vertex.kind() as usize - 1][vertex.low() as usize]
    }

    #[inline]
    fn add(&self, vertex: Id, edges: u32) {
        if !vertex.has_entry() {
            let mut inline = self.inline.lock();
            let degree = inline.entry(vertex).or_default();
            *degree = degree.saturating_add(edges);
        } else if self.of_stored(vertex).fetch_add(edges, Relaxed).checked_add(edges).is_none() {
            self.of_stored(vertex).store(u32::MAX, Relaxed);
        }
    }
}

impl StatisticsRun {
    /// This worker's share of the statistics, once every worker has reported.
    async fn finish(&self, pool: &Pool) -> Result<PartialStatistics> {
        let (tables, mut objects) =
            (std::mem::take(&mut *self.tables.lock()), std::mem::take(&mut *self.objects.lock()));
        let mut predicates = Vec::from_iter(tables.into_iter().map(|(predicate, table)| {
            (predicate, Some(table), objects.remove(&predicate).unwrap_or_default())
        }));
        predicates.extend(objects.into_iter().map(|(predicate, objects)| (predicate, None, objects)));
        predicates.sort_by_key(|(_, table, objects)| {
            Reverse(table.as_ref().map_or(0, |table| table.len()) + objects.len())
        });
        let degrees = std::mem::take(&mut *self.degrees.lock());
        let inline = std::mem::take(&mut *degrees.inline.lock());
        let degree = move |vertex: Id| match vertex.has_entry() {
            true => u64::from(degrees.of_stored(vertex).load(Relaxed)),
            false => inline.get(&vertex).map_or(0, |&degree| degree.into()),
        };
        let share = move |(predicate, table, mut objects): (Id, Option<Arc<Table>>, Vec<Id>)| {
            let mut share = PredicateStatistics::default();
            if let Some(table) = table {
                let index = table.index(Side::Subject);
                (share.triples, share.subjects) = (table.statement_count() as u64, index.key_count() as u64);
                index.visit_from(0, |subject, _| {
                    share.subject_degrees += degree(subject);
                    true
                });
            }
            // The objects arrived in sorted runs, which the stable sort merges.
            objects.sort();
            objects.dedup();
            share.objects = objects.len() as u64;
            share.literals = objects.iter().filter(|id| id.has_entry() && id.is_literal()).count() as u64;
            share.object_degrees = objects.into_iter().map(&degree).sum();
            Ok((predicate, share))
        };
        pool.map(pool.threads(), predicates, share).await
    }
}
