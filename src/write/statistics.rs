//! Collects the exact per-predicate statistics of the AdHash paper's section 3.3, with no worker seeing more than its
//! share.
//!
//! A subject's triples are all on its owner already. Objects are scattered, so each worker tells an object's owner how
//! often it has seen that object with each predicate. The owner then knows the degree of each of its vertices, and
//! which of them are objects of which predicate.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::rc::Rc;
use std::sync::Arc;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::staging::return_free_memory;
use crate::cluster::wire::{self, Ids};
use crate::cluster::{Call, Meter, Node, Pool, Registry, Request, Responder, SnapshotId, yield_now};
use crate::error::Result;
use crate::partition::Partition;
use crate::store::{PredicateStatistics, Side, Table};
use crate::sys::MemoryGuard;
use crate::term::Id;

const OBJECTS_PER_MESSAGE: usize = 32_768;
/// The temporary memory that a worker needs to report objects to their owners for the statistics, in bytes per object.
const REPORTING_BYTES: usize = 32;

type PartialStatistics = Vec<(Id, PredicateStatistics)>;

/// Computes the statistics of each predicate in the default graph of `snapshot`, as queries see that graph.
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
    pub(crate) fn new(partition: Arc<Partition>) -> Rc<Self> {
        Rc::new(Self { partition, runs: Registry::default() })
    }
}

#[derive(Default)]
struct StatisticsRun {
    tables: RefCell<Vec<(Id, Arc<Table>)>>,
    degrees: RefCell<Degrees>,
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
    collector: Rc<StatisticsCollector>,
    request: CollectStatistics,
    responder: Responder<()>,
) -> Result<Option<()>> {
    let (partition, run) =
        (&collector.partition, collector.runs.register(request.run_id, StatisticsRun::default()));
    let (graph, mut tables) = (partition.snapshots.get(request.snapshot)?, Vec::new());
    for (predicate, layers) in graph.tables() {
        tables.extend(layers.folded()?.map(|table| (predicate, table)));
        yield_now().await;
    }
    let objects: usize = tables.iter().map(|(_, table)| table.index(Side::Object).key_count()).sum();
    MemoryGuard::new(partition.worker + 1, partition.node.workers())
        .claim_on_each(REPORTING_BYTES * objects)?;
    report_objects(&partition.node, request.run_id, &tables).await?;
    run.tables.replace(tables);
    responder.lease((), run).await
}

/// A request for a worker's partial statistics, once all workers have reported their objects.
#[derive(Serialize, Deserialize)]
pub(crate) struct FinishStatistics(u64);

impl Request for FinishStatistics {
    type Reply = PartialStatistics;
}

pub(crate) async fn serve_finish(
    collector: Rc<StatisticsCollector>,
    request: FinishStatistics,
    _: Responder<PartialStatistics>,
) -> Result<Option<PartialStatistics>> {
    let run = collector.runs.get(request.0)?;
    let shares = run.degrees.take().finish(run.tables.take(), collector.partition.node.pool()).await?;
    return_free_memory(shares.iter().any(|(_, share)| share.objects > OBJECTS_PER_MESSAGE as u64 / 4));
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

async fn report_objects(node: &Node, run_id: u64, tables: &[(Id, Arc<Table>)]) -> Result<()> {
    let empty = || ReportObjects { run_id, ..ReportObjects::default() };
    let mut reports: Vec<_> = (0..node.workers()).map(|_| empty()).collect();
    // Sending needs no backpressure: the reports of objects to their owners are smaller than the tables were when they
    // were staged.
    let mut calls = Vec::new();
    for &(predicate, ref table) in tables {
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
    collector: Rc<StatisticsCollector>,
    report: ReportObjects,
    _: Responder<()>,
) -> Result<Option<()>> {
    let run = collector.runs.wait_for(report.run_id).await;
    let mut degrees = run.degrees.borrow_mut();
    for ((predicate, object), count) in
        report.predicates.0.into_iter().zip(report.objects.0).zip(report.counts)
    {
        degrees.add(object, count);
        degrees.objects.entry(predicate).or_default().push(object);
    }
    Ok(Some(()))
}

/// The degrees of the vertices that a worker owns, and the predicates that they are objects of.
#[derive(Default)]
struct Degrees {
    /// The degrees of IRIs, blank nodes and literals, by their dense index in the dictionary.
    stored: [Vec<u32>; 3],
    inline: HashMap<Id, u32>,
    /// The objects of each predicate. An object appears once for each worker that reported it.
    objects: HashMap<Id, Vec<Id>>,
}

impl Degrees {
    #[inline]
    fn of(&self, vertex: Id) -> u64 {
        let degree = match vertex.has_entry() {
            true => self.stored[vertex.kind() as usize - 1].get(vertex.low() as usize),
            false => self.inline.get(&vertex),
        };
        degree.map_or(0, |&degree| degree.into())
    }

    #[inline]
    fn entry(&mut self, vertex: Id) -> &mut u32 {
        if !vertex.has_entry() {
            return self.inline.entry(vertex).or_default();
        }
        let (degrees, index) = (&mut self.stored[vertex.kind() as usize - 1], vertex.low() as usize);
        if degrees.len() <= index {
            degrees.resize(index + 1, 0);
        }
        &mut degrees[index]
    }

    #[inline]
    fn add(&mut self, vertex: Id, edges: u32) {
        let degree = self.entry(vertex);
        *degree = degree.saturating_add(edges);
    }

    /// This worker's share of the statistics, once every worker has reported.
    async fn finish(mut self, tables: Vec<(Id, Arc<Table>)>, pool: &Pool) -> Result<PartialStatistics> {
        for (_, table) in &tables {
            table.index(Side::Subject).visit_from(0, |subject, run| {
                self.add(subject, run.len() as u32);
                true
            });
        }
        let mut predicates = Vec::from_iter(tables.into_iter().map(|(predicate, table)| {
            (predicate, Some(table), self.objects.remove(&predicate).unwrap_or_default())
        }));
        predicates.extend(self.objects.drain().map(|(predicate, objects)| (predicate, None, objects)));
        predicates.sort_by_key(|(_, table, objects)| {
            Reverse(table.as_ref().map_or(0, |table| table.len()) + objects.len())
        });
        let share = move |(predicate, table, mut objects): (Id, Option<Arc<Table>>, Vec<Id>)| {
            let mut share = PredicateStatistics::default();
            if let Some(table) = table {
                let index = table.index(Side::Subject);
                (share.triples, share.subjects) = (table.len() as u64, index.key_count() as u64);
                index.visit_from(0, |subject, _| {
                    share.subject_degrees += self.of(subject);
                    true
                });
            }
            // The objects arrived in sorted runs, which the stable sort merges.
            objects.sort();
            objects.dedup();
            share.objects = objects.len() as u64;
            share.object_degrees = objects.into_iter().map(|object| self.of(object)).sum();
            Ok((predicate, share))
        };
        pool.map(pool.threads(), predicates, share).await
    }
}
