//! The requests by which a worker reports the size of its partition, and the memory and processor time of its process.

use std::sync::{Arc, LazyLock};

use serde::{Deserialize, Serialize};

use crate::cluster::{Request, Responder, SnapshotId};
use crate::error::Result;
use crate::partition::Partition;

#[derive(Serialize, Deserialize)]
pub(crate) struct DescribePartition {
    pub(crate) snapshot: SnapshotId,
}

/// The size of one worker's partition in one snapshot.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct PartitionStats {
    /// Distinct triples in the default graph.
    pub(crate) triples: u64,
    /// Distinct quads in named graphs.
    pub(crate) quads: u64,
    pub(crate) delta_triples: u64,
    pub(crate) named_graphs: u64,
    pub(crate) peak_replica_triples: u64,
    pub(crate) peak_budget_used: u64,
    pub(crate) terms: u64,
    pub(crate) table_bytes: u64,
    pub(crate) dictionary_bytes: u64,
    /// The sizes of the text indexes and of the geometry indexes.
    pub(crate) search_bytes: [u64; 2],
}

/// The memory of one process, which several ranks may share.
#[derive(Serialize, Deserialize)]
pub(crate) struct ProcessMemory {
    /// Identifies the process. It is random, because process ids repeat across hosts.
    pub(crate) identity: u64,
    pub(crate) resident_bytes: u64,
}

impl ProcessMemory {
    pub(crate) fn current() -> Self {
        use std::hash::BuildHasher;
        static IDENTITY: LazyLock<u64> = LazyLock::new(|| std::hash::RandomState::new().hash_one(()));
        let resident_bytes = memory_stats::memory_stats().map_or(0, |memory| memory.physical_mem as u64);
        Self { identity: *IDENTITY, resident_bytes }
    }
}

impl Request for DescribePartition {
    type Reply = (PartitionStats, ProcessMemory);
}

pub(super) async fn serve(
    partition: Arc<Partition>,
    request: DescribePartition,
    _: Responder<(PartitionStats, ProcessMemory)>,
) -> Result<Option<(PartitionStats, ProcessMemory)>> {
    let graph = partition.snapshots.get(request.snapshot)?;
    let dictionary = graph.terms.dictionary.read();
    let holdings = PartitionStats {
        triples: graph.statements() as u64,
        delta_triples: graph.delta_statements() as u64,
        quads: graph.quad_count() as u64,
        named_graphs: graph.name_count() as u64,
        peak_replica_triples: partition.ledger.peak_triples(),
        peak_budget_used: partition.ledger.peak_used(),
        terms: dictionary.len() as u64,
        table_bytes: graph.bytes() as u64,
        dictionary_bytes: dictionary.bytes() as u64,
        search_bytes: [0, 1].map(|at| {
            graph
                .all_tables()
                .flat_map(|(_, table)| table.tables())
                .map(|table| table.search_bytes()[at] as u64)
                .sum()
        }),
    };
    Ok(Some((holdings, ProcessMemory::current())))
}

/// Asks a worker for its threads, and for the processor time of its process.
#[derive(Serialize, Deserialize)]
pub(crate) struct DescribeProcessor;

#[derive(Serialize, Deserialize)]
pub(crate) struct ProcessorUse {
    pub(crate) threads: usize,
    pub(crate) cpu_time: std::time::Duration,
}

impl Request for DescribeProcessor {
    type Reply = ProcessorUse;
}

pub(super) async fn serve_processor(
    partition: Arc<Partition>,
    _: DescribeProcessor,
    _: Responder<ProcessorUse>,
) -> Result<Option<ProcessorUse>> {
    Ok(Some(ProcessorUse {
        threads: partition.node.pool().threads(),
        cpu_time: crate::sys::process_cpu_time(),
    }))
}
