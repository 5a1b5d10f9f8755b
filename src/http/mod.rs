//! The HTTP server of rank 0: the SPARQL 1.1 Protocol, the Graph Store Protocol, and the console.
//!
//! The coordinator's thread only plans and gathers rows. The server's own threads read requests, parse them and write
//! answers. So no client, however slow or large its request, holds the others up.
//!
//! ```text
//! connection ─▶ request_log ─▶ cors ─▶ access ─▶ routes ─▶ admission ─▶ coordinator ─▶ answer
//! ```
//!
//! The routes share `parameters`, `content_negotiation`, `failure`, `warnings`, `tracking`, `metrics` and `record`.
//! Between `access` and the routes, `write_once` answers a write that the console has sent before.

mod access;
mod admission;
mod answer;
mod connection;
mod content_negotiation;
mod cors;
mod failure;
mod metrics;
mod parameters;
mod record;
mod request_log;
mod routes;
mod tracking;
mod warnings;
mod write_once;

pub(crate) use self::access::{BearerToken, PublicUrl};
pub(crate) use self::record::Recorder;
pub(crate) use self::warnings::{WARNING_HEADER, WARNING_HELP, header_text};

use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use async_channel::Receiver;
use axum::extract::Request;
use axum::http::{Method, StatusCode, Uri};
use axum::middleware::Next;
use axum::routing::{get, post};
use axum::{Router, middleware};

use self::admission::{AdmissionQueue, ReadPacer};
use self::connection::listener;
use self::connection::request_body::BodyReader;
use self::failure::Failure;
use self::metrics::Metrics;
use self::routes::{console, graph_store, monitor, requests, sparql, update, verdict};
use self::warnings::LateWarnings;
use self::write_once::RecentWrites;
use crate::engine::{Engine, Session};
use crate::error::{Error, Result};
use crate::sys::address_space::stack_bytes;

use crate::io::ReadOptions;
use crate::sys::panics::{self, RequestStage};

/// This many writes are in the engine at once, so that they can be committed in groups.
const CONCURRENT_WRITES: usize = 128;
/// Two large updates run at once, so that one is parsed while the other is applied.
const CONCURRENT_LARGE_UPDATES: usize = 2;

pub(crate) struct ServerSettings {
    /// The token that reading requires; with `None`, anyone may read.
    pub(crate) read_token: Option<BearerToken>,
    /// The token that writing requires; with `None`, the server is read-only.
    pub(crate) update_token: Option<BearerToken>,
    /// The origins whose pages may call the server, or `*`.
    pub(crate) cors: Vec<String>,
    pub(crate) public_url: Option<PublicUrl>,
    pub(crate) recorder: Option<Recorder>,
    /// A request that takes at least this long is logged with its text; with `None`, none is.
    pub(crate) slow_threshold: Option<Duration>,
    /// The base IRI of requests; `None` uses the request's URL.
    pub(crate) base: Option<String>,
    /// How the bodies of the Graph Store Protocol are read.
    pub(crate) uploads: ReadOptions,
    pub(crate) union_default_graph: bool,
    pub(crate) limits: ServerLimits,
}

pub(crate) struct ServerLimits {
    pub(crate) running: usize,
    pub(crate) waiting: usize,
    /// How long a request may wait in the admission queue.
    pub(crate) queue_timeout: Option<Duration>,
    pub(crate) connections: usize,
    pub(crate) body_bytes: usize,
    /// How long a client may send nothing, or read nothing.
    pub(crate) client_timeout: Duration,
}

/// The state that all request handlers share.
struct Server {
    settings: ServerSettings,
    address: SocketAddr,
    engine: Engine,
    /// The admission queue of queries. Writes have their own, so that those waiting for the write lock block no query.
    reads: AdmissionQueue,
    writes: AdmissionQueue,
    large_updates: tokio::sync::Semaphore,
    pacer: ReadPacer,
    bodies: BodyReader,
    metrics: Metrics,
    recent_writes: RecentWrites,
    late_warnings: LateWarnings,
}

type SharedServer = Arc<Server>;

impl Server {
    /// Runs `job` on the coordinator once the read queue admits it. Dropping the future cancels it.
    async fn run<T: Send + 'static>(
        &self,
        job: impl AsyncFnOnce(Session) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        let _permit = self.reads.enter().await?;
        self.engine.run(job).await
    }
}

/// Serves until the first message of `stops`, and then until the running requests end or a second message comes.
pub(crate) async fn serve(
    engine: Engine,
    socket: TcpListener,
    settings: ServerSettings,
    stops: Receiver<()>,
) -> Result<()> {
    let limits = &settings.limits;
    let server = Arc::new(Server {
        address: socket.local_addr()?,
        engine,
        reads: AdmissionQueue::new(limits.running, limits),
        writes: AdmissionQueue::new(CONCURRENT_WRITES, limits),
        large_updates: tokio::sync::Semaphore::new(CONCURRENT_LARGE_UPDATES),
        pacer: ReadPacer::new(),
        bodies: BodyReader::new(limits),
        metrics: Metrics::default(),
        recent_writes: RecentWrites::default(),
        late_warnings: LateWarnings::default(),
        settings,
    });
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads((crate::sys::cores() / 4).clamp(1, 8))
        .thread_name("http")
        .thread_stack_size(stack_bytes())
        .enable_all()
        .build()?;
    let (sender, ended) = async_channel::bounded(1);
    thread::Builder::new().name("http".into()).spawn(move || {
        let outcome = runtime.block_on(listener::run(socket, router(&server), &server, &stops));
        // Leak the runtime: the threads of cancelled answers may still use its timers.
        std::mem::forget(runtime);
        _ = sender.try_send(outcome);
    })?;
    ended.recv().await.unwrap_or_else(|_| Err(Error::internal("the server has failed")))
}

fn router(server: &SharedServer) -> Router {
    let sparql = get(sparql::respond).post(sparql::respond);
    Router::new()
        .route("/sparql", sparql.clone())
        .route("/sparql/", sparql)
        .route("/checkpoint", post(update::checkpoint))
        .merge(graph_store::routes())
        .merge(monitor::routes())
        .merge(requests::routes())
        .merge(verdict::routes())
        .merge(console::routes())
        .fallback(async |uri: Uri| {
            let reason = format!("there is nothing at {}", uri.path());
            Failure::new(StatusCode::NOT_FOUND, reason).with_help("the SPARQL endpoint is /sparql")
        })
        .method_not_allowed_fallback(async |method: Method, uri: Uri| {
            Failure::new(
                StatusCode::METHOD_NOT_ALLOWED,
                format_args!("{} does not take {method}", uri.path()),
            )
        })
        .layer(middleware::from_fn_with_state(server.clone(), write_once::guard))
        .layer(middleware::from_fn_with_state(server.clone(), access::guard))
        .layer(middleware::from_fn(async |request: Request, next: Next| {
            panics::catch_async(RequestStage::Serving, async { Ok::<_, Failure>(next.run(request).await) })
                .await
        }))
        .layer(middleware::from_fn_with_state(server.clone(), cors::allow))
        .layer(middleware::from_fn_with_state(server.clone(), request_log::log_request))
        .with_state(server.clone())
}
