//! DELETE and INSERT with a WHERE. Each worker stages its own solutions, so none passes through the coordinator.

use std::sync::Arc;

use futures_util::TryStreamExt;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::load::interner::Intern;
use super::staging::{ActiveChanges, stage};
use super::statements::{Sign, Statements};
use crate::cluster::{Request, Responder, SnapshotId};
use crate::error::Result;
use crate::exec::Executor;
use crate::exec::execute::{self, Execute, ExecuteReply, LocalSolutions};
use crate::partition::distributed_dictionary;
use crate::sparql::UpdateAction;
use crate::term::{Id, Kind, text};

/// About the bytes that a new term takes in a dictionary, beside its text.
const TERM_BYTES: usize = 24;

/// A request to run a query and stage its rows in a change. The columns are an [`UpdateAction`], a subject, a
/// predicate, an object and a graph.
#[derive(Serialize, Deserialize)]
pub(crate) struct Modify {
    pub(crate) change: SnapshotId,
    pub(crate) query: Execute,
}

impl Request for Modify {
    type Reply = ExecuteReply;
}

pub(crate) async fn serve(
    (executor, changes): (Arc<Executor>, Arc<ActiveChanges>),
    Modify { change, query }: Modify,
    responder: Responder<ExecuteReply>,
) -> Result<Option<ExecuteReply>> {
    let (node, state) = (executor.partition.node.clone(), changes.states.get(change)?);
    let consume = async |solutions: LocalSolutions| {
        let (context, mut batches) = solutions.into_columns();
        state.charge_to(context.memory());
        while let Some(columns) = batches.try_next().await? {
            let row = |at: usize| statement(columns[0][at], [1, 2, 3, 4].map(|column| columns[column][at]));
            let rows: Vec<_> = (0..columns[0].len()).filter_map(row).collect();
            let added = rows.iter().filter(|(sign, ..)| *sign == Sign::Add);
            let mut new: Vec<Id> =
                added.flat_map(|(_, triple, graph)| triple.iter().chain(graph)).copied().collect();
            new.retain(|id| id.is_computed());
            new.sort_unstable();
            new.dedup();
            let (texts, positions) = context.fetch_texts(&new).await?;
            texts.iter().try_for_each(text::check_storable)?;
            state.charge(texts.total_bytes() + TERM_BYTES * texts.len())?;
            let ids = distributed_dictionary::ask_homes(
                &node,
                texts.iter(),
                |texts| Intern::trusted(change, texts),
                responder.meter(),
            )
            .await?;
            let stored: HashMap<Id, Id> =
                new.into_iter().zip(positions).map(|(id, at)| (id, ids[at as usize])).collect();
            let store = |id: Id| if id.is_computed() { stored[&id] } else { id };
            let mut both = <[Statements; 2]>::default();
            for (sign, triple, graph) in rows {
                // A computed term is in no stored statement, so there is nothing to remove.
                if sign == Sign::Add || !triple.iter().chain(&graph).any(|id| id.is_computed()) {
                    both[sign as usize].push(triple.map(store), graph.map(store));
                }
            }
            for (sign, statements) in [Sign::Remove, Sign::Add].into_iter().zip(both) {
                stage(&node, change, sign, statements).await?;
            }
        }
        Ok(None)
    };
    execute::run(executor, query, &responder, consume).await
}

/// The removal or insertion that a row asks for; `None` if the row is not a valid RDF statement.
fn statement(
    action: Id,
    [subject, predicate, object, graph]: [Id; 4],
) -> Option<(Sign, [Id; 3], Option<Id>)> {
    let is_node = |id: Id| matches!(id.kind(), Kind::Iri | Kind::Blank);
    let (sign, graph) = match UpdateAction::of(action)? {
        UpdateAction::DropGraph => {
            return Some((Sign::Remove, [graph, Id::GRAPH_NAMES, Id::boolean(true)], None));
        }
        UpdateAction::DeleteTriple => (Sign::Remove, None),
        UpdateAction::InsertTriple => (Sign::Add, None),
        UpdateAction::DeleteQuad => (Sign::Remove, Some(graph)),
        UpdateAction::InsertQuad => (Sign::Add, Some(graph)),
    };
    let is_valid =
        is_node(subject) && predicate.kind() == Kind::Iri && object.is_bound() && graph.is_none_or(is_node);
    is_valid.then_some((sign, [subject, predicate, object], graph))
}
