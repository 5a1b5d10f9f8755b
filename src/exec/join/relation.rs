//! Relations: the rows of a subquery or of VALUES, in a hash table that joins look keys up in.
//!
//! Each worker holds its share. It is built when the first key comes for it, so a relation that no row reaches
//! costs nothing.

use std::cell::RefCell;
use std::rc::Rc;

use futures_util::future::{LocalBoxFuture, Shared};
use futures_util::lock::Mutex;
use futures_util::{FutureExt, TryStreamExt};
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::hash_join::RowsByKey;
use crate::cluster::{QueryId, Request, Responder, yield_now};
use crate::error::{Error, Result};
use crate::exec::Batch;
use crate::exec::batch::row_set::{RowSet, full_columns};
use crate::exec::batch::stream::{self, BatchStream};
use crate::exec::context::QueryContext;
use crate::exec::executor::{Executor, QueryState};
use crate::exec::pipeline::pipeline;
use crate::partition::memory_limit::MemoryAccount;
use crate::sparql::{Lookup, Pipeline, Var};

const ROWS_PER_TURN: usize = 65_536;

/// Whoever comes first builds the index, and the others wait.
type IndexSlot = Mutex<Option<Rc<HashIndex>>>;

pub(crate) struct Relation {
    rows: Batch,
    /// By their keys.
    indexes: RefCell<HashMap<Vec<Var>, Rc<IndexSlot>>>,
    account: MemoryAccount,
}

struct HashIndex {
    keys: RowSet,
    by_key: RowsByKey,
}

impl Relation {
    async fn index(&self, variables: &[Var]) -> Result<Rc<HashIndex>> {
        let slot = self.indexes.borrow_mut().entry(variables.to_vec()).or_default().clone();
        let mut slot = slot.lock().await;
        if let Some(index) = &*slot {
            return Ok(index.clone());
        }
        let (columns, len) = (full_columns(&self.rows, variables), self.rows.len());
        let (mut keys, mut key_of_row) = (RowSet::new(variables.len(), 0), Vec::with_capacity(len));
        for first in (0..len).step_by(ROWS_PER_TURN) {
            let rows = first..len.min(first + ROWS_PER_TURN);
            key_of_row.extend(
                keys.insert(&Vec::from_iter(columns.iter().map(|column| &column[rows.clone()])), rows.len()),
            );
            yield_now().await;
        }
        self.account.add(keys.bytes() + 4 * (keys.len() + len))?;
        // One more key, with no rows, stands for all that are missing.
        Ok(slot
            .insert(Rc::new(HashIndex { by_key: RowsByKey::new(&key_of_row, keys.len() + 1, None), keys }))
            .clone())
    }
}

pub(crate) type LazyRelation = Shared<LocalBoxFuture<'static, Result<Rc<Relation>>>>;

/// The relation at `position` of the plan, which starts to be built when it is first awaited.
pub(crate) fn prepare(context: &QueryContext, position: usize, operators: Pipeline) -> LazyRelation {
    let context = context.clone();
    let start = async move {
        if operators.iter().any(|operator| operator.step.moves_rows()) {
            context.in_background(|| {
                context.node().call_all(&BuildRelation { query: context.query, position }, &context.meter)
            });
        }
        let (mut batches, account) =
            (pipeline(&context, &operators, stream::once(Batch::new(1))), context.account("a subquery"));
        let gather = async move {
            let mut rows = Batch::default();
            while let Some(batch) = batches.try_next().await? {
                rows.append(batch);
                account.set(rows.bytes())?;
            }
            Ok(Rc::new(Relation { rows, indexes: RefCell::default(), account }))
        };
        // As a task it goes on when whoever asked first has gone, for the sake of the other workers.
        context.node().spawn(gather).await
    };
    start.boxed_local().shared()
}

async fn built(state: &QueryState, position: usize) -> Result<Rc<Relation>> {
    let pending = state.background.borrow().as_ref().and_then(|work| work.relations.get(position).cloned());
    pending.ok_or_else(|| Error::internal("a request outlived its query"))?.await
}

/// Has a worker do its part for a relation whose rows move between workers.
#[derive(Serialize, Deserialize)]
pub(crate) struct BuildRelation {
    query: QueryId,
    position: usize,
}

impl Request for BuildRelation {
    type Reply = ();
}

pub(crate) async fn serve(
    executor: Rc<Executor>,
    request: BuildRelation,
    _: Responder<()>,
) -> Result<Option<()>> {
    built(&*executor.queries.wait_for(request.query).await, request.position).await.map(|_| None)
}

/// Joins rows with this worker's share of a relation.
pub(crate) fn join(
    state: Rc<QueryState>,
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
            let mut position = (0, 0);
            while position.0 < batch.len() {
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
