//! `/queries`: listing the running and waiting requests, and cancelling one. Both bypass the admission queue.

use std::time::Duration;

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{delete, get};
use axum::{Json, Router};

use crate::engine::CancelOutcome;
use crate::engine::report::requests;
use crate::http::SharedServer;
use crate::http::failure::Failure;
use crate::http::warnings::with_warnings;
use crate::warning::Warnings;

/// How long the list waits for the coordinator, which itself waits half as long for the workers.
const COORDINATOR_TIMEOUT: Duration = Duration::from_secs(1);

pub(crate) fn routes() -> Router<SharedServer> {
    Router::new().route("/queries", get(list)).route("/queries/{id}", delete(cancel))
}

async fn list(State(server): State<SharedServer>, headers: HeaderMap) -> Result<Response, Failure> {
    server.may_control(&headers)?;
    let (list, warnings) =
        match tokio::time::timeout(COORDINATOR_TIMEOUT, server.engine.measure_requests()).await {
            Ok(measured) => measured?,
            Err(_) => {
                let mut warnings = Warnings::default();
                warnings.add_message("the memory on the workers is left out, as rank 0 is busy", "ask again");
                (server.engine.unmeasured_requests(), warnings)
            }
        };
    let wants_text = headers.get(header::ACCEPT).is_some_and(|types| types == "text/plain");
    let body = if wants_text { requests::text(&list).into_response() } else { Json(list).into_response() };
    Ok(with_warnings(([(header::CACHE_CONTROL, "no-store")], body).into_response(), &warnings))
}

async fn cancel(
    State(server): State<SharedServer>,
    headers: HeaderMap,
    uri: Uri,
) -> Result<StatusCode, Failure> {
    server.may_control(&headers)?;
    let id = uri.path().rsplit('/').next().unwrap_or_default();
    match id.parse().map_or(CancelOutcome::Ended, |id| server.engine.try_cancel(id)) {
        CancelOutcome::Cancelled => Ok(StatusCode::NO_CONTENT),
        CancelOutcome::Committing => Err(Failure::new(
            StatusCode::CONFLICT,
            format_args!("request {id} has begun to commit, so it is too late to cancel it"),
        )),
        CancelOutcome::Ended => {
            Err(Failure::new(StatusCode::NOT_FOUND, format_args!("no request {id} is running or waiting")))
        }
    }
}
