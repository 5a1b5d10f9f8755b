//! What every operator of a query is given: the data to read, the query's state, and access to the dictionary.

use std::sync::Arc;

use super::batch::BATCH_ROWS;
use super::batch::stream::{self, BatchStream};
use super::executor::QueryState;
use super::join::local_join::JoinScope;
use super::parallel::Continuation;
use crate::cluster::{Meter, Node, QueryId, SnapshotId};
use crate::error::Result;
use crate::partition::Partition;
use crate::partition::distributed_dictionary::{self, FetchedTexts, IdScope};
use crate::partition::memory_limit::{MemoryAccount, QueryMemory};
use crate::store::Graph;
use crate::term::{Id, Texts};

/// The fewest rows that are worth handing to another thread.
const MORSEL_ROWS: usize = 512;

/// One query's view of one worker. Cheap to clone.
#[derive(Clone)]
pub(crate) struct QueryContext {
    pub(crate) partition: Arc<Partition>,
    pub(crate) query: QueryId,
    pub(crate) state: Arc<QueryState>,
    pub(crate) snapshot: SnapshotId,
    /// This worker's triples in `snapshot`.
    pub(crate) graph: Arc<Graph>,
    /// Counts the query's traffic. Under `explain --analyze`, each operator has a counter of its own.
    pub(crate) meter: Meter,
    /// What follows the operator that has this context, if other threads may take over a part of its work.
    pub(crate) continuation: Option<Arc<Continuation>>,
    /// Whether this worker has all rows of the pipeline, so that its pipeline breakers involve no other worker.
    pub(crate) is_alone: bool,
}

impl QueryContext {
    pub(super) fn new(
        partition: &Arc<Partition>,
        query: QueryId,
        state: Arc<QueryState>,
        snapshot: SnapshotId,
        meter: &Meter,
    ) -> Result<Self> {
        let (graph, partition, meter) =
            (partition.snapshots.get(snapshot)?, partition.clone(), meter.clone());
        Ok(Self { partition, query, state, snapshot, graph, meter, continuation: None, is_alone: false })
    }

    pub(crate) fn node(&self) -> &Node {
        &self.partition.node
    }

    pub(crate) fn threads(&self) -> usize {
        self.node().pool().threads()
    }

    /// The fewest rows in a morsel.
    pub(crate) fn morsel_rows(&self) -> usize {
        self.partition.morsel_rows.unwrap_or(MORSEL_ROWS)
    }

    /// How many rows make a job large enough to cut up beforehand, as a merge is.
    pub(crate) fn parallel_rows(&self) -> usize {
        self.partition.morsel_rows.unwrap_or(4 * BATCH_ROWS)
    }

    pub(crate) fn followed_by(&self, continuation: Arc<Continuation>) -> Self {
        Self { continuation: Some(continuation), ..self.outside_flow() }
    }

    /// This context for work whose rows must all come back to the caller.
    pub(crate) fn outside_flow(&self) -> Self {
        let Self { partition, query, state, snapshot, graph, meter, .. } = self;
        let (partition, state, graph, meter) =
            (partition.clone(), state.clone(), graph.clone(), meter.clone());
        Self {
            partition,
            query: *query,
            state,
            snapshot: *snapshot,
            graph,
            meter,
            continuation: None,
            is_alone: self.is_alone,
        }
    }

    /// Merges small batches for an operator that has a cost for each. With other workers that cost is messages.
    /// Without, batches stay small enough for the threads to share the work evenly.
    pub(crate) fn coalesce(&self, input: BatchStream) -> BatchStream {
        let is_local = self.node().workers() == 1 && self.threads() > 1;
        if is_local { stream::coalesce_to(2 * BATCH_ROWS, input) } else { stream::coalesce(input) }
    }

    pub(crate) fn local_join(&self) -> JoinScope {
        JoinScope {
            partition: self.partition.clone(),
            graph: self.graph.clone(),
            meter: self.meter.clone(),
            state: Some(self.state.clone()),
            continuation: self.continuation.clone().map(|continuation| (continuation, self.morsel_rows())),
        }
    }

    pub(crate) fn scope(&self) -> IdScope {
        IdScope { snapshot: self.snapshot, query: self.query }
    }

    pub(crate) fn memory(&self) -> &Arc<QueryMemory> {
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

    /// Like [`Self::intern`], where an empty text stands for an unbound variable.
    pub(crate) async fn intern_cells(&self, texts: &Texts) -> Result<Vec<Id>> {
        let mut ids = self.intern(texts.iter().filter(|text| !text.is_empty())).await?.into_iter();
        Ok(texts
            .iter()
            .map(|text| if text.is_empty() { None } else { ids.next() }.unwrap_or_default())
            .collect())
    }

    /// The texts of `ids`, and for each id the position of its text among them.
    pub(crate) async fn fetch_texts(&self, ids: &[Id]) -> Result<(Texts, Vec<u32>)> {
        self.fetch_parts(ids).await.map(FetchedTexts::concatenate)
    }

    /// Like [`Self::fetch_texts`], without copying the texts into one buffer.
    pub(crate) async fn fetch_parts(&self, ids: &[Id]) -> Result<FetchedTexts> {
        distributed_dictionary::fetch_for_query(
            &self.partition,
            self.scope(),
            &self.state.resources,
            ids,
            &self.meter,
        )
        .await
    }

    /// Keeps the task or calls that `start` returns alive until the query ends. Does nothing if the query has ended.
    pub(crate) fn in_background<T: Send + 'static>(&self, start: impl FnOnce() -> T) {
        if let Some(background) = self.state.background.lock().as_mut() {
            background.tasks.push(Box::new(start()));
        }
    }
}
