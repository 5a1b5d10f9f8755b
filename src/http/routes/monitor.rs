//! Monitoring routes: `/health`, `/metrics`, and the reports of the REPL's dot commands.

use std::time::Duration;

use axum::extract::State;
use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};

use crate::engine::Stats;
use crate::engine::report::{statistics, templates};
use crate::http::failure::Failure;
use crate::http::{Server, SharedServer, metrics};

/// How long the workers have to answer a status request.
const STATUS_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) fn routes() -> Router<SharedServer> {
    Router::new()
        .route("/health", get(health))
        .route("/metrics", get(metrics))
        .route("/stats", get(stats))
        .route("/templates", get(templates))
        .route("/heat", get(heat))
        .route("/replicas", get(replicas))
}

/// The cluster's status. It bypasses the admission queue, so that a busy server can still be monitored.
pub(crate) async fn status(server: &Server) -> Result<Stats, Failure> {
    let status = server.engine.run(async |session| session.estimated_stats().await);
    Ok(tokio::time::timeout(STATUS_TIMEOUT, status)
        .await
        .map_err(|_| Failure::busy("a rank does not answer"))??)
}

async fn health(State(server): State<SharedServer>) -> Result<&'static str, Failure> {
    status(&server).await.map(|_| "ok\n")
}

async fn metrics(State(server): State<SharedServer>) -> Result<impl IntoResponse, Failure> {
    let page = metrics::render(&server, &status(&server).await?);
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], page))
}

async fn stats(State(server): State<SharedServer>, headers: HeaderMap) -> Result<Response, Failure> {
    let stats = server.run(async |session| Ok(session.stats().await?)).await?;
    let wants_text = headers.get(header::ACCEPT).is_some_and(|types| types == "text/plain");
    Ok(if wants_text { statistics::text(&stats).into_response() } else { Json(stats).into_response() })
}

async fn templates(State(server): State<SharedServer>) -> Result<String, Failure> {
    server.run(async |session| Ok(templates::text(&session.schema().await?))).await
}

async fn heat(State(server): State<SharedServer>) -> Result<String, Failure> {
    server.run(async |session| Ok(session.heat_map())).await
}

async fn replicas(State(server): State<SharedServer>) -> Result<String, Failure> {
    server.run(async |session| Ok(session.replicas())).await
}
