//! What every operator of a query is given: the data to read, the query's state, and access to the dictionary.

use std::rc::Rc;

use super::executor::QueryState;
use crate::cluster::{Meter, Node, QueryId, SnapshotId};
use crate::error::Result;
use crate::partition::Partition;
use crate::partition::distributed_dictionary::{self, IdScope};
use crate::partition::memory_limit::{MemoryAccount, QueryMemory};
use crate::store::Graph;
use crate::term::{Id, Texts};

/// One query's view of one worker. Cheap to clone.
#[derive(Clone)]
pub(crate) struct QueryContext {
    pub(crate) partition: Rc<Partition>,
    pub(crate) query: QueryId,
    pub(crate) state: Rc<QueryState>,
    pub(crate) snapshot: SnapshotId,
    /// This worker's triples in `snapshot`.
    pub(crate) graph: Rc<Graph>,
    /// Counts the query's traffic. Under `explain --analyze`, each operator has a counter of its own.
    pub(crate) meter: Meter,
}

impl QueryContext {
    pub(crate) fn node(&self) -> &Node {
        &self.partition.node
    }

    pub(crate) fn scope(&self) -> IdScope {
        IdScope { snapshot: self.snapshot, query: self.query }
    }

    pub(crate) fn memory(&self) -> &Rc<QueryMemory> {
        &self.state.resources.memory
    }

    /// Opens a memory account. An error about the memory limit names it as `operator`.
    pub(crate) fn account(&self, operator: &'static str) -> MemoryAccount {
        self.memory().open(operator)
    }

    /// The ids of terms that the query has computed; see [`distributed_dictionary::intern`].
    pub(crate) async fn intern<'a>(&self, texts: impl Iterator<Item = &'a [u8]>) -> Result<Vec<Id>> {
        distributed_dictionary::intern(self.node(), self.scope(), texts, &self.meter).await
    }

    /// The texts of `ids`, and for each id the position of its text among them.
    pub(crate) async fn fetch_texts(&self, ids: &[Id]) -> Result<(Texts, Vec<u32>)> {
        distributed_dictionary::fetch_for_query(
            &self.partition,
            self.scope(),
            self.memory(),
            ids,
            &self.meter,
        )
        .await
    }

    /// Keeps the task or calls that `start` returns alive until the query ends. Does nothing if the query has ended.
    pub(crate) fn in_background<T: 'static>(&self, start: impl FnOnce() -> T) {
        if let Some(background) = self.state.background.borrow_mut().as_mut() {
            background.tasks.push(Box::new(start()));
        }
    }
}
