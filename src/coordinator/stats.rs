//! What `adhash stats` shows. The fields' names are those of its JSON.

use std::rc::Rc;

use hashbrown::HashMap;
use serde::Serialize;

use super::Coordinator;
use super::snapshot::Snapshot;
use crate::cluster::Meter;
use crate::error::Result;
use crate::locality::sparti::FilterRow;
use crate::worker::describe::{DescribePartition, PartitionStats, ProcessMemory};

#[derive(Debug, Serialize)]
pub(crate) struct Stats {
    pub(crate) workers: usize,
    /// Distinct triples and distinct quads.
    pub(crate) triples: u64,
    pub(crate) quads: u64,
    pub(crate) named_graphs: u64,
    /// The insertions and deletions that are not yet folded into the tables.
    pub(crate) delta_triples: u64,
    pub(crate) terms: u64,
    pub(crate) predicates: usize,
    /// The operating system's figure, summed over the processes.
    pub(crate) resident_bytes: u64,
    pub(crate) table_bytes: u64,
    pub(crate) dictionary_bytes: u64,
    /// The largest worker's triples over the mean.
    pub(crate) balance: f64,
    pub(crate) worker_triples: Vec<u64>,
    pub(crate) placement: String,
    /// The name of the layout's copies, how many there are, their size, and the predicates that updates have withdrawn.
    pub(crate) layout: Option<String>,
    pub(crate) layout_triples: u64,
    pub(crate) layout_bytes: u64,
    pub(crate) withdrawn_predicates: usize,
    /// The copies of every kind on each worker, and the most adaptive ones that it ever held at once.
    pub(crate) replica_triples: Vec<u64>,
    pub(crate) peak_replica_triples: Vec<u64>,
    /// The budget of each, in triples if that is a percentage, else in bytes.
    pub(crate) replica_caps: Vec<u64>,
    pub(crate) evictions: u64,
    /// The semantic filters, and what they take on each worker.
    pub(crate) filters: Vec<FilterRow>,
    pub(crate) filter_bytes: Vec<u64>,
    /// Of the default graph as queries see it, the commonest first.
    pub(crate) predicate_statistics: Vec<PredicateRow>,
}

#[derive(Debug, Serialize)]
pub(crate) struct PredicateRow {
    pub(crate) predicate: String,
    pub(crate) triples: u64,
    pub(crate) subjects: u64,
    pub(crate) objects: u64,
    pub(crate) subject_score: f64,
    pub(crate) object_score: f64,
    pub(crate) triples_per_subject: f64,
    pub(crate) triples_per_object: f64,
}

impl Coordinator {
    /// All figures are exact, for which it may have to read all of the data.
    pub(crate) async fn stats(&self) -> Result<Stats> {
        let mut snapshot = self.snapshot();
        if snapshot.statistics.drift > 0 {
            Rc::make_mut(&mut snapshot).count(&self.node).await?;
        }
        self.describe(&snapshot).await
    }

    /// The same at once. After small updates, a predicate's subjects and objects are estimates.
    pub(crate) async fn status(&self) -> Result<Stats> {
        self.describe(&self.snapshot()).await
    }

    async fn describe(&self, snapshot: &Snapshot) -> Result<Stats> {
        let meter = Meter::default();
        let described = self.node.ask_all(&DescribePartition { snapshot: snapshot.number }, &meter).await?;
        let (holdings, processes): (Vec<PartitionStats>, Vec<ProcessMemory>) = described.into_iter().unzip();
        let resident = processes.into_iter().chain([ProcessMemory::current()]);
        let resident: HashMap<u64, u64> =
            resident.map(|process| (process.identity, process.resident_bytes)).collect();

        let mut rows = Vec::new();
        for (id, of) in &snapshot.statistics.predicates {
            rows.push(PredicateRow {
                predicate: snapshot.statistics.texts[id].trim_matches(['<', '>']).into(),
                triples: of.triples,
                subjects: of.subjects,
                objects: of.objects,
                subject_score: of.subject_score(),
                object_score: of.object_score(),
                triples_per_subject: of.triples as f64 / of.subjects as f64,
                triples_per_object: of.triples as f64 / of.objects as f64,
            });
        }
        rows.sort_by(|a, b| b.triples.cmp(&a.triples).then_with(|| a.predicate.cmp(&b.predicate)));

        let sum = |field: fn(&PartitionStats) -> u64| holdings.iter().map(field).sum::<u64>();
        let worker_triples: Vec<u64> = holdings.iter().map(|worker| worker.triples).collect();
        let (triples, largest) =
            (sum(|worker| worker.triples), worker_triples.iter().max().copied().unwrap_or(0));
        Ok(Stats {
            workers: holdings.len(),
            triples,
            quads: sum(|worker| worker.quads),
            named_graphs: sum(|worker| worker.named_graphs),
            delta_triples: sum(|worker| worker.delta_triples),
            terms: sum(|worker| worker.terms),
            predicates: rows.len(),
            resident_bytes: resident.values().sum(),
            table_bytes: sum(|worker| worker.table_bytes),
            dictionary_bytes: sum(|worker| worker.dictionary_bytes),
            balance: if triples == 0 {
                1.0
            } else {
                (largest * holdings.len() as u64) as f64 / triples as f64
            },
            worker_triples,
            placement: self.layout.borrow().placement().to_string(),
            layout: self.layout.borrow().copies(),
            layout_triples: snapshot.laid.iter().flat_map(|laid| &laid.triples).sum(),
            layout_bytes: snapshot.laid.as_ref().map_or(0, |laid| laid.bytes),
            withdrawn_predicates: snapshot.stale.len(),
            replica_triples: self.replica_triples(),
            peak_replica_triples: holdings.iter().map(|worker| worker.peak_replica_triples).collect(),
            replica_caps: self.adapter.caps(),
            evictions: self.adapter.evictions(),
            filters: self.adapter.filters(),
            filter_bytes: self.adapter.filter_bytes(),
            predicate_statistics: rows,
        })
    }
}
