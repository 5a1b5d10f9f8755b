//! The console in the browser: its files, which are in the binary, and the routes that only it needs.

use std::sync::LazyLock;

use axum::extract::State;
use axum::http::{StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get, post};
use axum::{Json, Router};
use serde_json::{Value, json};

use super::{lookup, monitor};
use crate::http::SharedServer;
use crate::http::failure::Failure;
use crate::http::warnings::with_warnings;

/// The Content Security Policy: only the console's own files load, it talks only to this server, and no string can
/// become markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

/// How many of the commonest predicates are offered for completion.
const MAX_PREDICATES: usize = 5000;
/// How many semantic filters the cluster view lists.
const MAX_FILTERS: usize = 200;

/// Identifies this run of the server, so that an open page notices a restart.
static INSTANCE: LazyLock<String> = LazyLock::new(|| uuid::Uuid::new_v4().to_string());

macro_rules! assets {
    ($($name:literal),* $(,)?) => {
        &[
            ("editor.js", include_str!(concat!(env!("OUT_DIR"), "/editor.js"))),
            ("world.js", include_str!(concat!(env!("OUT_DIR"), "/world.js"))),
            ("page.css", include_str!("../../../console/styles/page.css")),
            ("views.css", include_str!("../../../console/styles/views.css")),
            ("drawings.css", include_str!("../../../console/styles/drawings.css")),
            $(($name, include_str!(concat!("../../../console/assets/", $name)))),*
        ]
    };
}

const ASSETS: &[(&str, &str)] = assets![
    "api.js",
    "cluster/activity.js",
    "cluster/cluster.js",
    "cluster/monitor.js",
    "cluster/running.js",
    "data/catalog.js",
    "data/completion.js",
    "data/doubts.js",
    "data/examples.js",
    "data/labels.js",
    "data/lookup.js",
    "data/prefixes.js",
    "data/triples.js",
    "data/upload.js",
    "data/vocabulary.js",
    "dom.js",
    "drawings/chart.js",
    "drawings/force-layout.js",
    "drawings/graph.js",
    "drawings/map.js",
    "drawings/viewport.js",
    "drawings/wkt.js",
    "format.js",
    "icon.svg",
    "main.js",
    "plan/names.js",
    "plan/plan.js",
    "results/results.js",
    "results/rows.js",
    "results/shapes.js",
    "results/table.js",
    "results/terms.js",
    "results/why.js",
    "syntax.js",
    "tabs.js",
    "tokens.js",
    "transfers.js",
    "workspace/actions.js",
    "workspace/history.js",
    "workspace/navigation.js",
    "workspace/sheet.js",
    "workspace/tasks.js",
    "workspace/workspace.js",
];

/// `/` and `/console/assets/` are open to all. Every other path needs the read token, if there is one.
pub(crate) fn routes() -> Router<SharedServer> {
    let router = Router::new()
        .route("/", file("index.html", include_str!("../../../console/index.html")))
        .route("/console/cluster", get(cluster))
        .route("/console/vocabulary", get(vocabulary))
        .route("/console/warnings", get(late_warnings))
        .route("/console/lookup", post(lookup::respond));
    ASSETS.iter().fold(router, |router, (name, text)| {
        router.route(&format!("/console/assets/{name}"), file(name, text))
    })
}

fn file(name: &str, text: &'static str) -> MethodRouter<SharedServer> {
    let content_type = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::REFERRER_POLICY, "no-referrer"),
        // Always revalidate, so that a browser never mixes the files of two versions after an upgrade.
        (header::CACHE_CONTROL, "no-cache"),
    ];
    get(move || std::future::ready((headers.clone(), text)))
}

/// The warnings that the streamed answer with the id in the query string had after its headers.
async fn late_warnings(State(server): State<SharedServer>, uri: Uri) -> Result<Response, Failure> {
    let id = uri.query().unwrap_or_default().parse().map_err(Failure::bad_request)?;
    Ok(with_warnings(StatusCode::NO_CONTENT.into_response(), &server.late_warnings.of(id)))
}

/// The data of the console's cluster view. It is polled every second, so it bypasses the admission queue.
async fn cluster(State(server): State<SharedServer>) -> Result<Json<Value>, Failure> {
    let status = monitor::status(&server).await?;
    let overview = server.engine.run(async |session| Ok::<_, Failure>(session.adaptivity_overview()));
    let overview = overview.await?;
    let counts = server.metrics.counts().clone();
    Ok(Json(json!({
        "instance": *INSTANCE,
        "is_writable": server.settings.update_token.is_some(),
        "writes": counts.writes,
        "triples": status.triples,
        "inferred": status.inferred,
        "worker_triples": status.worker_triples,
        "replica_triples": status.replica_triples,
        "evictions": status.evictions,
        "filters": status.filters[..status.filters.len().min(MAX_FILTERS)],
        "filter_count": status.filters.len(),
        "adaptivity": overview,
        "totals": {
            "queries": counts.parallel + counts.distributed,
            "distributed": counts.distributed,
            "seconds": counts.seconds,
            "bytes": counts.traffic.join_bytes,
        },
    })))
}

async fn vocabulary(State(server): State<SharedServer>) -> Result<Json<Value>, Failure> {
    let stats = server.run(async |session| Ok(session.estimated_stats().await?)).await?;
    let [predicates, named] = [&stats.predicate_statistics, &stats.named_predicate_statistics].map(|rows| {
        let commonest = rows.iter().take(MAX_PREDICATES);
        Value::from_iter(commonest.map(|row| json!({ "iri": row.predicate, "triples": row.triples })))
    });
    Ok(Json(json!({
        "triples": stats.triples,
        "named_graphs": stats.named_graphs,
        "is_union": server.settings.union_default_graph,
        "predicates": predicates,
        "named_predicates": named,
    })))
}
