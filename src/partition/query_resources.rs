//! The part of a running query that the distributed dictionary needs: its computed terms, its copies of text, and
//! its memory budget.

use std::sync::Arc;

use parking_lot::RwLock;

use super::Partition;
use super::memory_limit::{MemoryAccount, QueryMemory, free_in_flight};
use crate::cluster::QueryId;
use crate::store::Copies;
use crate::term::Dictionary;

/// One query's computed terms and memory budget on one worker.
pub(crate) struct QueryResources {
    /// The terms that the query has computed, that are not stored, and whose home is this worker.
    pub(super) computed: RwLock<Dictionary>,
    pub(super) computed_bytes: MemoryAccount,
    pub(crate) memory: Arc<QueryMemory>,
    /// The storage modules that may have the text of terms that the query reads.
    pub(super) text_copies: Vec<Arc<Copies>>,
}

impl QueryResources {
    /// Creates the resources of `query`. Requests can find them in `partition` for as long as the result lives.
    pub(crate) fn register(
        partition: &Partition,
        query: QueryId,
        memory_limit: u64,
        text_copies: Vec<Arc<Copies>>,
    ) -> Arc<Self> {
        let memory = QueryMemory::new(
            memory_limit,
            free_in_flight(partition.node.pool().threads()),
            partition.worker + 1,
            partition.node.workers(),
            partition.total_memory.clone(),
        );
        let resources = Self {
            computed: RwLock::new(Dictionary::for_query(partition.worker)),
            computed_bytes: memory.open("keeping computed terms"),
            memory,
            text_copies,
        };
        partition.queries.register(query, resources)
    }
}
