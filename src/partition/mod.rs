//! The state of one worker: its share of the triples and of the dictionary, its replicas and its semantic filters.
//!
//! - `distributed_dictionary` translates between text and ids across workers, and `quad_decoder` uses it to turn stored
//!   quads back into text. `representatives` finds terms' datatypes and languages without their text.
//! - `query_resources` has a running query's computed terms and its memory budget, which `memory_limit` enforces.
//!   `memory_report` tells the coordinator how much of it is in use, and `total_memory` bounds all requests together.

pub(crate) mod distributed_dictionary;
pub(crate) mod memory_limit;
pub(crate) mod memory_report;
mod quad_decoder;
mod query_resources;
pub(crate) mod representatives;
pub(crate) mod total_memory;

pub(crate) use self::quad_decoder::QuadDecoder;
pub(crate) use self::query_resources::QueryResources;

use std::sync::Arc;

use crate::cluster::{ModuleId, Node, QueryId, Registry, SnapshotId};
use crate::store::{BudgetLedger, Copies, Graph, SemanticFilter};
use crate::term::Dictionary;

/// One worker's data. Its registries, such as that of snapshots, keep no entry alive: the call that created an entry
/// does, as a lease.
pub(crate) struct Partition {
    pub(crate) node: Node,
    /// This worker's index, which is its rank less one.
    pub(crate) worker: usize,
    /// For tests: split work into morsels of this many rows, and do so at once.
    pub(crate) morsel_rows: Option<usize>,
    /// The snapshots that the coordinator still holds. Every request that reads triples names one.
    pub(crate) snapshots: Registry<SnapshotId, Graph>,
    /// The AdHash paper's replica index: the copies of each storage module.
    pub(crate) copies: Registry<ModuleId, Copies>,
    /// Accounts for this worker's use of the replica budget.
    pub(crate) ledger: Arc<BudgetLedger>,
    /// This worker's share of each semantic filter, by the filter's number.
    pub(crate) filters: Registry<u64, SemanticFilter>,
    queries: Registry<QueryId, QueryResources>,
    total_memory: Arc<total_memory::TotalMemory>,
    /// Keeps the empty snapshot registered.
    _empty: Arc<Graph>,
}

impl Partition {
    pub(crate) fn new(node: Node, morsel_rows: Option<usize>) -> Arc<Self> {
        let worker = node.worker().expect("only a worker has a partition");
        let snapshots = Registry::default();
        Arc::new(Self {
            node,
            worker,
            morsel_rows,
            _empty: snapshots.register(SnapshotId::EMPTY, Graph::new(Dictionary::new(worker))),
            snapshots,
            copies: Registry::default(),
            ledger: Arc::default(),
            filters: Registry::default(),
            queries: Registry::default(),
            total_memory: total_memory::TotalMemory::new(usize::MAX),
        })
    }
}
