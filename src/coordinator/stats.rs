//! The statistics of `adhash stats` and `Engine::statistics`. The field names are those of the JSON form.

use std::rc::Rc;
use std::time::Duration;

use hashbrown::HashMap;
use serde::Serialize;

use super::Coordinator;
use super::snapshot::Snapshot;
use crate::cluster::Meter;
use crate::error::Result;
use crate::locality::sparti::FilterRow;
use crate::store::{CopySize, GraphKind, PredicateStatistics};
use crate::sys::process_cpu_time;
use crate::term::Id;
use crate::worker::partition_stats::{DescribePartition, DescribeProcessor, PartitionStats, ProcessMemory};

/// Statistics of the data and of the workers. It displays as `adhash stats` does, and serialises as its `--json`.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Stats {
    /// The number of workers.
    pub workers: usize,
    /// The number of distinct triples and quads.
    pub triples: u64,
    /// How many of `triples` are in named graphs.
    pub quads: u64,
    /// The number of inferred triples that are stored, which `triples` leaves out.
    pub inferred: u64,
    /// The number of named graphs, empty ones too.
    pub named_graphs: u64,
    /// The insertions and deletions that are not yet merged into the tables.
    pub(crate) delta_triples: u64,
    /// The number of terms in the dictionary.
    pub terms: u64,
    /// The number of distinct predicates in the default graph.
    pub predicates: usize,
    /// Resident memory as the operating system reports it, summed over the processes.
    pub resident_bytes: u64,
    /// The size of the tables of triples, in bytes.
    pub table_bytes: u64,
    /// The size of the dictionary, in bytes.
    pub dictionary_bytes: u64,
    /// The size of the text indexes that have been built, in bytes.
    pub text_index_bytes: u64,
    /// The size of the geometry indexes that have been built, in bytes.
    pub geo_index_bytes: u64,
    /// The largest worker's number of triples, over the mean.
    pub balance: f64,
    /// The triples and quads that each worker owns.
    pub worker_triples: Vec<u64>,
    pub(crate) placement: String,
    /// The kind of copies that the layout makes, as `--replicate` names it.
    pub(crate) layout: Option<String>,
    pub(crate) layout_triples: u64,
    pub(crate) layout_bytes: u64,
    /// The number of tables without the layout's copies: all while those are withdrawn, and otherwise none.
    pub(crate) withdrawn_predicates: usize,
    /// The copies of other workers' triples that each worker holds.
    pub replica_triples: Vec<u64>,
    /// The terms of other workers whose text each worker holds.
    pub(crate) replica_texts: Vec<u64>,
    /// The most adaptive copies that each worker has held at once.
    pub(crate) peak_replica_triples: Vec<u64>,
    /// The most of its replica budget that each worker has had in use at once, for triples and for text.
    pub(crate) peak_replica_use: Vec<u64>,
    /// Each worker's replica budget: in triples if it was given as a percentage, else in bytes.
    pub(crate) replica_caps: Vec<u64>,
    pub(crate) evictions: u64,
    pub(crate) filters: Vec<FilterRow>,
    /// The size of the semantic filters on each worker, in bytes.
    pub(crate) filter_bytes: Vec<u64>,
    /// The predicates of the default graph as queries see it, the commonest first.
    pub predicate_statistics: Vec<PredicateStats>,
    /// The predicates of all named graphs together, the commonest first. A triple counts once for each of its graphs.
    pub named_predicate_statistics: Vec<PredicateStats>,
}

/// Statistics of one predicate.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct PredicateStats {
    /// The predicate's IRI.
    pub predicate: String,
    /// The number of its triples.
    pub triples: u64,
    /// The number of its distinct subjects.
    pub subjects: u64,
    /// The number of its distinct objects.
    pub objects: u64,
    pub(crate) subject_score: f64,
    pub(crate) object_score: f64,
    pub(crate) triples_per_subject: f64,
    pub(crate) triples_per_object: f64,
}

impl Coordinator {
    /// The threads of each worker; of the one with most, if they differ.
    pub(crate) async fn threads(&self) -> Result<usize> {
        let workers = self.node.ask_all(&DescribeProcessor, &Meter::default()).await?;
        Ok(workers.iter().map(|worker| worker.threads).max().unwrap_or(1))
    }

    /// The processor time of all ranks so far.
    pub(crate) async fn cpu_time(&self) -> Result<Duration> {
        if self.node.is_in_process() {
            return Ok(process_cpu_time());
        }
        let workers = self.node.ask_all(&DescribeProcessor, &Meter::default()).await?;
        Ok(workers.iter().map(|worker| worker.cpu_time).sum::<Duration>() + process_cpu_time())
    }

    /// Exact statistics. After updates, making them exact reads all of the data.
    pub(crate) async fn stats(&self) -> Result<Stats> {
        let mut snapshot = self.snapshot();
        if snapshot.statistics.drift > 0 {
            Rc::make_mut(&mut snapshot).count(&self.node).await?;
        }
        self.describe(&snapshot).await
    }

    /// The statistics of `snapshot` as they stand, with what each worker reports of its partition.
    pub(super) async fn describe(&self, snapshot: &Snapshot) -> Result<Stats> {
        let meter = Meter::default();
        let described = self.node.ask_all(&DescribePartition { snapshot: snapshot.number }, &meter).await?;
        let (partitions, processes): (Vec<PartitionStats>, Vec<ProcessMemory>) =
            described.into_iter().unzip();
        let resident = processes.into_iter().chain([ProcessMemory::current()]);
        let resident: HashMap<u64, u64> =
            resident.map(|process| (process.identity, process.resident_bytes)).collect();

        let row = |(id, of): (Id, &PredicateStatistics)| PredicateStats {
            predicate: snapshot.statistics.texts[&id].trim_matches(['<', '>']).into(),
            triples: of.triples,
            subjects: of.subjects,
            objects: of.objects,
            subject_score: of.subject_score(),
            object_score: of.object_score(),
            triples_per_subject: of.triples as f64 / of.subjects as f64,
            triples_per_object: of.triples as f64 / of.objects as f64,
        };
        let [rows, named_rows] = GraphKind::ALL.map(|kind| {
            let mut rows = Vec::from_iter(snapshot.statistics.predicates(kind).map(row));
            rows.sort_by(|a, b| b.triples.cmp(&a.triples).then_with(|| a.predicate.cmp(&b.predicate)));
            rows
        });

        let sum = |field: fn(&PartitionStats) -> u64| partitions.iter().map(field).sum::<u64>();
        let worker_triples: Vec<u64> = partitions.iter().map(|worker| worker.triples).collect();
        let (triples, largest) =
            (sum(|worker| worker.triples), worker_triples.iter().max().copied().unwrap_or(0));
        let layout_size = |figure: fn(CopySize) -> u64| {
            snapshot.layout_copies.as_ref().map_or(0, |layout| layout.copies.total(figure))
        };
        let is_withdrawn = self.has_copies() && snapshot.layout_copies.is_none();
        Ok(Stats {
            workers: partitions.len(),
            triples,
            quads: sum(|worker| worker.quads),
            inferred: snapshot.inferred,
            named_graphs: sum(|worker| worker.named_graphs),
            delta_triples: sum(|worker| worker.delta_triples),
            terms: sum(|worker| worker.terms),
            predicates: rows.len(),
            resident_bytes: resident.values().sum(),
            table_bytes: sum(|worker| worker.table_bytes),
            dictionary_bytes: sum(|worker| worker.dictionary_bytes),
            text_index_bytes: sum(|worker| worker.search_bytes[0]),
            geo_index_bytes: sum(|worker| worker.search_bytes[1]),
            balance: if triples == 0 {
                1.0
            } else {
                (largest * partitions.len() as u64) as f64 / triples as f64
            },
            worker_triples,
            placement: self.layout.borrow().placement().to_string(),
            layout: self.layout.borrow().copies(),
            layout_triples: layout_size(|size| size.triples),
            layout_bytes: layout_size(|size| size.bytes),
            withdrawn_predicates: if is_withdrawn { snapshot.statistics.tables.size() } else { 0 },
            replica_texts: self.adaptivity.replica_texts(),
            peak_replica_use: partitions.iter().map(|worker| worker.peak_budget_used).collect(),
            replica_triples: self.replica_triples(),
            peak_replica_triples: partitions.iter().map(|worker| worker.peak_replica_triples).collect(),
            replica_caps: self.adaptivity.caps(),
            evictions: self.adaptivity.evictions(),
            filters: self.adaptivity.filters(),
            filter_bytes: self.adaptivity.filter_bytes(),
            predicate_statistics: rows,
            named_predicate_statistics: named_rows,
        })
    }
}
