//! Relations: the materialized rows of a subquery or of VALUES, as the build side of a hash join.
//!
//! Each worker holds its share. The share is built lazily, at the first probe, so a relation that no row reaches costs
//! nothing.

use std::sync::Arc;

use futures_util::future::{BoxFuture, Shared};
use futures_util::lock::Mutex as AsyncMutex;
use futures_util::{FutureExt, TryStreamExt};
use hashbrown::HashMap;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::hash_join::{ProbePosition, RowsByKey};
use crate::cluster::{Pool, QueryId, Request, Responder, tree, yield_now};
use crate::error::{Error, Result};
use crate::exec::Batch;
use crate::exec::batch::row_set::{RowSet, full_columns};
use crate::exec::batch::stream::{self, BatchStream};
use crate::exec::context::QueryContext;
use crate::exec::executor::{Executor, QueryState};
use crate::exec::pipeline;
use crate::exec::search::RowTrees;
use crate::partition::memory_limit::MemoryAccount;
use crate::sparql::{Lookup, Pipeline, Search, Var};

/// Building an index yields to the event loop after this many rows.
const ROWS_PER_YIELD: usize = 65_536;

/// A lazily built index: the first task to take the lock builds it, while the others wait.
type IndexSlot = AsyncMutex<Option<Arc<HashIndex>>>;

/// This worker's share of a relation.
pub(crate) struct Relation {
    pub(in crate::exec) rows: Batch,
    /// The R-trees for the one spatial join that may read `rows`.
    geometries: AsyncMutex<Option<Arc<RowTrees>>>,
    /// The hash indexes on `rows`, by their key variables.
    indexes: Mutex<HashMap<Vec<Var>, Arc<IndexSlot>>>,
    account: MemoryAccount,
}

struct HashIndex {
    keys: RowSet,
    by_key: RowsByKey,
}

impl Relation {
    pub(in crate::exec) async fn trees(
        &self,
        context: &QueryContext,
        search: &Search,
    ) -> Result<Arc<RowTrees>> {
        let mut slot = self.geometries.lock().await;
        if let Some(trees) = &*slot {
            return Ok(trees.clone());
        }
        let trees = RowTrees::build(context, &self.rows, search).await?;
        self.account.add(trees.bytes())?;
        Ok(slot.insert(Arc::new(trees)).clone())
    }

    async fn index(&self, variables: &[Var]) -> Result<Arc<HashIndex>> {
        let slot = self.indexes.lock().entry(variables.to_vec()).or_default().clone();
        let mut slot = slot.lock().await;
        if let Some(index) = &*slot {
            return Ok(index.clone());
        }
        let (columns, len) = (full_columns(&self.rows, variables), self.rows.len());
        let (mut keys, mut key_of_row) = (RowSet::new(variables.len(), 0), Vec::with_capacity(len));
        for first in (0..len).step_by(ROWS_PER_YIELD) {
            let rows = first..len.min(first + ROWS_PER_YIELD);
            key_of_row.extend(
                keys.insert(&Vec::from_iter(columns.iter().map(|column| &column[rows.clone()])), rows.len()),
            );
            yield_now().await;
        }
        self.account.add(keys.bytes() + 4 * (keys.len() + len))?;
        // One extra key with no rows stands for every probe key that is not in the relation.
        Ok(slot
            .insert(Arc::new(HashIndex { by_key: RowsByKey::new(&key_of_row, keys.len() + 1, None), keys }))
            .clone())
    }
}

/// A relation that is built when it is first awaited, and shared from then on.
pub(crate) type LazyRelation = Shared<BoxFuture<'static, Result<Arc<Relation>>>>;

/// Prepares the relation at `position` in the plan, without running its `operators` yet.
pub(crate) fn prepare(context: &QueryContext, position: usize, operators: Pipeline) -> LazyRelation {
    let context = context.clone();
    let start = async move {
        if operators.iter().any(|operator| operator.step.moves_rows()) {
            // The request spreads along the tree, so that each worker gets a few of them, not one from every other.
            let (node, me) = (context.node(), context.partition.worker);
            let call =
                |worker| node.call(worker, BuildRelation { query: context.query, position }, &context.meter);
            let neighbours = tree::parent(me).into_iter().chain(tree::children(me, node.workers()));
            context.in_background(|| Vec::from_iter(neighbours.map(call)));
        }
        let node = context.node().clone();
        let gather = move || async move {
            let (mut batches, account) = (
                pipeline::whole(&operators, false).rows(&context).map_ok(Batch::uncharged),
                context.account("a subquery"),
            );
            let mut rows = Batch::default();
            while let Some(batch) = batches.try_next().await? {
                rows.append(batch);
                account.set(rows.bytes())?;
            }
            Ok(Arc::new(Relation {
                rows,
                geometries: AsyncMutex::default(),
                indexes: Mutex::default(),
                account,
            }))
        };
        // A task of its own keeps building if the first prober is cancelled, since other workers may need the rows.
        node.pool().spawn(Pool::current_thread(), gather).await
    };
    start.boxed().shared()
}

pub(in crate::exec) async fn built(state: &QueryState, position: usize) -> Result<Arc<Relation>> {
    let pending = state.background.lock().as_ref().and_then(|work| work.relations.get(position).cloned());
    pending.ok_or_else(|| Error::internal("a request outlived its query"))?.await
}

/// Asks a worker to build its share of a relation. If the relation's plan has an exchange or a sort, every worker must
/// take part.
#[derive(Serialize, Deserialize)]
pub(crate) struct BuildRelation {
    query: QueryId,
    position: usize,
}

impl Request for BuildRelation {
    type Reply = ();
}

pub(crate) async fn serve(
    executor: Arc<Executor>,
    request: BuildRelation,
    _: Responder<()>,
) -> Result<Option<()>> {
    built(&*executor.queries.wait_for(request.query).await, request.position).await.map(|_| None)
}

/// Joins rows with this worker's share of a relation.
pub(crate) fn join(
    state: Arc<QueryState>,
    position: usize,
    lookup: Lookup,
    mut input: BatchStream,
) -> BatchStream {
    stream::generate(async move |output| {
        while let Some(batch) = input.try_next().await? {
            let relation = built(&state, position).await?;
            let HashIndex { keys, by_key } = &*relation.index(&lookup.keys).await?;
            let key_of_row = keys.find(&full_columns(&batch, &lookup.keys), batch.len());
            let new: Vec<Var> =
                lookup.keep.iter().copied().filter(|var| !lookup.keys.contains(var)).collect();
            let mut position = ProbePosition::default();
            while position.row < batch.len() {
                let (rows, found) = by_key.pairs(&key_of_row, &[], &mut position);
                let mut joined = batch.select_columns(&rows, lookup.keep.iter().copied());
                joined.fill_from(&relation.rows, &found, new.iter().copied());
                output.emit(joined).await;
                yield_now().await;
            }
        }
        Ok(())
    })
}
