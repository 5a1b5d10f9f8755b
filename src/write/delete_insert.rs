//! DELETE and INSERT with a WHERE, and the firing of a rule. Each worker stages its own solutions, on all of its
//! threads, so none passes through the coordinator.

use std::sync::Arc;

use futures_util::{FutureExt, TryStreamExt};
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::load::interner::Intern;
use super::staging::{ActiveChanges, ChangeState, stage};
use super::statements::{Sign, Statements};
use crate::cluster::{Request, Responder, SnapshotId};
use crate::error::Result;
use crate::exec::Executor;
use crate::exec::context::QueryContext;
use crate::exec::execute::{self, Execute, ExecuteReply, LocalSolutions};
use crate::io::results::TextRows;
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

/// The last reply has a row with no columns for each statement that was staged.
pub(crate) async fn serve(
    (executor, changes): (Arc<Executor>, Arc<ActiveChanges>),
    Modify { change, query }: Modify,
    responder: Responder<ExecuteReply>,
) -> Result<Option<ExecuteReply>> {
    let state = changes.states.get(change)?;
    let consume = async |solutions: LocalSolutions| {
        state.charge_to(solutions.context().memory());
        let counts = solutions.consume(move |context, columns| {
            stage_rows(context, change, state.clone(), columns).boxed_local()
        });
        let staged = counts.try_fold(0, async |sum, count| Ok(sum + count)).await?;
        Ok(Some(TextRows { range: 0..staged, ..TextRows::default() }))
    };
    execute::run(executor, query, &responder, consume).await
}

/// Stages a batch of rows, and returns how many statements that were. Computed terms are stored first.
async fn stage_rows(
    context: QueryContext,
    change: SnapshotId,
    state: Arc<ChangeState>,
    columns: Vec<Vec<Id>>,
) -> Result<usize> {
    let row = |at: usize| statement(columns[0][at], [1, 2, 3, 4].map(|column| columns[column][at]));
    let (rows, mut new) = ((0..columns[0].len()).filter_map(row), Vec::new());
    if columns.iter().flatten().any(|id| id.is_computed()) {
        let added = rows.clone().filter(|(sign, ..)| *sign == Sign::Add);
        new.extend(
            added
                .flat_map(|(_, triple, graph)| triple.into_iter().chain(graph))
                .filter(|id| id.is_computed()),
        );
        new.sort_unstable();
        new.dedup();
    }
    let (texts, positions) = context.fetch_texts(&new).await?;
    texts
        .iter()
        .map(|text| str::from_utf8(text).expect("a valid term is UTF-8"))
        .try_for_each(text::check_storable)?;
    state.charge(texts.total_bytes() + TERM_BYTES * texts.len())?;
    let intern = |texts| Intern::trusted(change, texts);
    let ids = distributed_dictionary::ask_homes(context.node(), texts.iter(), intern, &context.meter).await?;
    let stored: HashMap<Id, Id> =
        new.into_iter().zip(positions).map(|(id, at)| (id, ids[at as usize])).collect();
    let store = |id: Id| if id.is_computed() { stored[&id] } else { id };
    let (mut both, mut staged) = (<[Statements; 2]>::default(), 0);
    for (sign, triple, graph) in rows {
        // A computed term is in no stored statement, so there is nothing to remove.
        if sign == Sign::Add || !triple.iter().chain(&graph).any(|id| id.is_computed()) {
            both[sign as usize].push(triple.map(store), graph.map(store));
        }
    }
    for (sign, statements) in [Sign::Remove, Sign::Add].into_iter().zip(both) {
        staged += stage(context.node(), change, sign, statements).await?;
    }
    Ok(staged)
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
        UpdateAction::Retract => (Sign::Remove, Some(Id::INFERRED)),
        UpdateAction::Infer => (Sign::Add, Some(Id::INFERRED)),
    };
    let is_valid = is_node(subject)
        && predicate.kind() == Kind::Iri
        && object.is_bound()
        && graph.is_none_or(|graph| is_node(graph) || graph == Id::INFERRED);
    is_valid.then_some((sign, [subject, predicate, object], graph))
}
