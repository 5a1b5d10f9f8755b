//! The HTTP server of rank 0: the SPARQL 1.1 Protocol, the Graph Store Protocol, and the console.
//!
//! The coordinator's thread only plans and gathers rows. All else happens on the server's own threads: reading
//! requests, parsing, and writing answers. So no client, however slow or large its request, holds the others up.
//!
//! ```text
//! listener ─▶ request_log ─▶ cors ─▶ access ─▶ sparql, graph_store, … ─▶ queue ─▶ coordinator ─▶ answer
//! ```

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
mod warnings;

pub(crate) use self::access::{PublicUrl, Token};
pub(crate) use self::record::Recorder;
pub(crate) use self::warnings::{WARNING_HEADER, WARNING_HELP, header_text};

use std::net::{SocketAddr, TcpListener};
use std::rc::Rc;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use async_channel::Receiver;
use axum::extract::Request;
use axum::http::{Method, StatusCode, Uri};
use axum::middleware::Next;
use axum::routing::{get, post};
use axum::{Router, middleware};

use self::admission::Queue;
use self::connection::listener;
use self::connection::request_body::Bodies;
use self::failure::Failure;
use self::metrics::Metrics;
use self::routes::{console, graph_store, monitor, sparql, update};
use crate::coordinator::{Coordinator, Handle, STACK_BYTES, default_workers};
use crate::error::{Error, Result};
use crate::io::ReadOptions;
use crate::sparql::Form;
use crate::sys::panics::{self, RequestStage};
use crate::sys::recent_cache::RecentCache;

/// One is parsed while another is applied.
const WRITES_AT_ONCE: usize = 2;

pub(crate) struct Settings {
    /// Without it, anyone may read.
    pub(crate) read_token: Option<Token>,
    /// Without it, nobody may write.
    pub(crate) update_token: Option<Token>,
    /// The origins whose pages may call the server, or `*`.
    pub(crate) cors: Vec<String>,
    pub(crate) public_url: Option<PublicUrl>,
    pub(crate) recorder: Option<Recorder>,
    /// What relative IRIs resolve against, in place of the request's URL.
    pub(crate) base: Option<String>,
    /// How the bodies of the Graph Store Protocol are read.
    pub(crate) uploads: ReadOptions,
    pub(crate) union_default_graph: bool,
    pub(crate) limits: Limits,
}

pub(crate) struct Limits {
    pub(crate) running: usize,
    pub(crate) waiting: usize,
    /// How long a request may wait for its turn.
    pub(crate) wait: Option<Duration>,
    pub(crate) connections: usize,
    pub(crate) body_bytes: usize,
    /// How long a client may send nothing, or read nothing.
    pub(crate) silence: Duration,
}

/// What all requests share.
struct Server {
    settings: Settings,
    address: SocketAddr,
    coordinator: Handle,
    /// Writes have a queue of their own, so that those waiting for the one writer's turn keep no query waiting.
    reads: Queue,
    writes: Queue,
    bodies: Bodies,
    metrics: Metrics,
    /// The forms of well-formed queries, which need not be parsed here when they come again.
    forms: Mutex<RecentCache<Form>>,
}

type Shared = Arc<Server>;

impl Server {
    fn forms(&self) -> MutexGuard<'_, RecentCache<Form>> {
        self.forms.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs `job` on the coordinator, in its turn among the queries. Dropping the future cancels it.
    async fn run<T: Send + 'static>(
        &self,
        job: impl AsyncFnOnce(Rc<Coordinator>) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        let _turn = self.reads.enter().await?;
        self.coordinator.run(job).await
    }
}

/// Serves until the first message of `stops`, and then until the running requests end or a second message comes.
pub(crate) async fn serve(
    coordinator: &Rc<Coordinator>,
    socket: TcpListener,
    settings: Settings,
    stops: Receiver<()>,
) -> Result<()> {
    let ((handle, jobs), limits) = (Handle::new(), &settings.limits);
    let server = Arc::new(Server {
        address: socket.local_addr()?,
        coordinator: handle,
        reads: Queue::new(limits.running, limits),
        writes: Queue::new(WRITES_AT_ONCE, limits),
        bodies: Bodies::new(limits),
        metrics: Metrics::default(),
        forms: Mutex::default(),
        settings,
    });
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads((default_workers() / 4).clamp(1, 8))
        .thread_name("http")
        .thread_stack_size(STACK_BYTES)
        .enable_all()
        .build()?;
    let thread = thread::Builder::new().name("http".into()).spawn(move || {
        let outcome = runtime.block_on(listener::run(socket, router(&server), &server, &stops));
        server.coordinator.close();
        // It lasts until the process ends: the threads of cancelled answers may still use its timers.
        std::mem::forget(runtime);
        outcome
    })?;
    jobs.run(coordinator).await;
    thread.join().unwrap_or_else(|_| Err(Error::internal("the server has failed")))
}

fn router(server: &Shared) -> Router {
    let sparql = get(sparql::respond).post(sparql::respond);
    Router::new()
        .route("/sparql", sparql.clone())
        .route("/sparql/", sparql)
        .route("/checkpoint", post(update::checkpoint))
        .merge(graph_store::routes())
        .merge(monitor::routes())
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
        .layer(middleware::from_fn_with_state(server.clone(), access::guard))
        .layer(middleware::from_fn(async |request: Request, next: Next| {
            panics::catch_async(RequestStage::Serving, async { Ok::<_, Failure>(next.run(request).await) })
                .await
        }))
        .layer(middleware::from_fn_with_state(server.clone(), cors::allow))
        .layer(middleware::from_fn_with_state(server.clone(), request_log::watch))
        .with_state(server.clone())
}
