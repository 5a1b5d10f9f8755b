//! SPARQL Update at `/sparql`, and `/checkpoint`. An update is one transaction, and its LOAD is refused.

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use spargebra::GraphUpdateOperation;
use spargebra::algebra::QueryDataset;

use super::sparql::SparqlRequest;
use crate::engine::{Commit, RequestKind, Update};
use crate::http::connection::request_body;
use crate::http::failure::Failure;
use crate::http::warnings::with_warnings;
use crate::http::{Server, SharedServer};

/// An update of more bytes than this is large: only a few such are held in parsed form at once.
const LARGE_UPDATE_BYTES: usize = 64 << 10;

pub(crate) async fn apply(
    server: SharedServer,
    mut call: SparqlRequest,
    text: String,
) -> Result<Response, Failure> {
    server.may_write(&call.head.headers)?;
    if !call.parameters.flag("infer", true)? {
        return Err(Failure::bad_request("an update always sees the inferred triples")
            .with_help("leave out infer=false"));
    }
    let (dataset, prologue) =
        (call.parameters.dataset("using-graph-uri", "using-named-graph-uri")?, call.prologue()?);
    let request = server.track(RequestKind::Update, &text, &call.head, &mut call.parameters)?;
    request.hold_input(text.len());
    let _permit = request.enter(&server.writes).await?;
    let turn = async { Ok::<_, Failure>(server.large_updates.acquire().await) };
    let _parsed =
        if text.len() > LARGE_UPDATE_BYTES { Some(request.control().guard(turn).await?) } else { None };
    let update = request_body::offload_if_large(text.len(), move || {
        let update = Update::parse(&text, &prologue).map_err(Failure::of_input)?;
        dataset.into_iter().try_fold(update, using)
    })
    .await?;
    let commit = server
        .engine
        .run(async move |session| session.update_under(request.control().clone(), update, None).await);
    Ok(committed(&server, StatusCode::NO_CONTENT, commit.await?))
}

pub(crate) async fn checkpoint(
    State(server): State<SharedServer>,
    headers: HeaderMap,
) -> Result<StatusCode, Failure> {
    server.may_write(&headers)?;
    let _permit = server.writes.enter().await?;
    let written = server.engine.run(async |session| {
        if !session.has_store() {
            return Err(Failure::bad_request("there is no store to write")
                .with_help("start the server with --store DIR"));
        }
        Ok(session.checkpoint().await?)
    });
    written.await.map(|()| StatusCode::NO_CONTENT)
}

/// Applies the `using-graph-uri` and `using-named-graph-uri` parameters to every DELETE/INSERT of `update`.
fn using(mut update: Update, dataset: QueryDataset) -> Result<Update, Failure> {
    // COPY, MOVE and ADD name their own graphs.
    let own = update.operations.iter_mut().filter(|operation| operation.transfer.is_none());
    for step in own.flat_map(|operation| &mut operation.steps) {
        if let GraphUpdateOperation::DeleteInsert { using, .. } = step
            && using.replace(dataset.clone()).is_some()
        {
            return Err(Failure::bad_request(
                "the update has USING or WITH, and parameters name its graphs too",
            ));
        }
    }
    Ok(update)
}

/// Counts a committed write in the metrics, and builds its response, with the changes as headers.
pub(crate) fn committed(
    server: &Server,
    status: StatusCode,
    Commit { changes, warnings }: Commit,
) -> Response {
    server.metrics.count_write(changes);
    let counts = [("adhash-inserted", changes.inserted), ("adhash-deleted", changes.deleted)];
    with_warnings((status, counts).into_response(), &warnings)
}
