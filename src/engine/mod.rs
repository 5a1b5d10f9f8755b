//! [`Engine`], the one front: programs, the command and the HTTP server all reach the data through it.
//!
//! The coordinator runs an event loop on a thread of its own. A request is a *job*: an async closure that is sent to
//! that thread, runs beside any others, and acts through a [`Session`]. Each public method is a blocking wrapper round
//! one job. The command and the server submit jobs of their own, so that a small query crosses threads at most once.

mod cancellation;
mod dump;
mod jobs;
mod launch;
mod load;
mod options;
mod parallelism;
mod quads;
mod query;
mod reasoning;
pub(crate) mod report;
mod requests;
mod results;
mod session;
mod terms;
mod transaction;
mod update;
mod validation;
mod warnings;

use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};

use async_channel::Receiver;

pub use self::cancellation::CancellationToken;
pub(crate) use self::dump::DumpScope;
use self::jobs::JobSender;
pub(crate) use self::jobs::stopped;
pub(crate) use self::launch::{abort_job, silent_rank};
pub use self::load::LoadOptions;
pub use self::options::Options;
pub(crate) use self::parallelism::Parallelism;
pub use self::quads::Quads;
pub use self::query::{PreparedQuery, QueryPlan};
pub use self::requests::RequestInfo;
use self::requests::RequestTable;
pub(crate) use self::requests::{ActiveRequest, CancelOutcome, RequestControl, RequestKind};
pub use self::results::{QueryResults, Row, Rows, Triples};
pub(crate) use self::session::Session;
pub(crate) use self::terms::parse_term;
pub use self::transaction::Transaction;
use self::transaction::WritingThreads;
pub use self::update::Changes;
use self::warnings::WarningHandler;
use crate::error::{Error, Result};
use crate::io::ReadOptions;

// The types that sessions take and return, for the command and the server.
pub(crate) use crate::cluster::{MAX_THREADS, Traffic};
pub(crate) use crate::coordinator::{
    Answer, Commit, CoordinatorSettings, ExecutionMode, QueryLimits, QuerySummary, ReasoningLimits,
    StoreAccess, WriteTransaction,
};
pub(crate) use crate::exec::search::requests::IndexKinds;
pub(crate) use crate::locality::Layout;
pub(crate) use crate::locality::adhash::{AdaptivitySettings, Heuristic};
pub(crate) use crate::reason::RuleSource;
pub(crate) use crate::sparql::internal::parse_triple;
pub(crate) use crate::sparql::{
    Bindings, HashJoinKind, Locality, ParsedQuery, Prologue, Query, Rule, Sight, Update, form_of, is_update,
    lexer,
};
pub(crate) use crate::term::MAX_WORKERS;
pub(crate) use crate::write::LoadObserver;

// The public types that lower layers define.
pub use crate::coordinator::stats::{PredicateStats, Stats};
pub use crate::locality::adhash::Threshold;
pub use crate::locality::{Merging, Placement, Replication};
pub use crate::reason::{Derivation, Entailment};
pub use crate::shacl::{ValidationReport, ValidationResult};
pub use crate::store::ReplicaBudget;
pub use crate::write::LoadProgress;

/// An RDF store in memory, partitioned over workers.
///
/// Threads may share it, and query it at the same time. Readers never wait; writers take turns. A clone is another
/// handle on the same engine, which stops when the last one is dropped.
#[derive(Clone, Debug)]
pub struct Engine {
    state: Arc<EngineState>,
    cancellation: RequestControl,
}

/// What all handles on one engine share.
#[derive(Debug)]
struct EngineState {
    jobs: JobSender,
    /// How data is read unless a load says otherwise.
    read_options: ReadOptions,
    on_warning: WarningHandler,
    writing_threads: WritingThreads,
    requests: Arc<parking_lot::Mutex<RequestTable>>,
    /// The coordinator's thread, until it is joined.
    thread: Mutex<Option<JoinHandle<Result<()>>>>,
}

impl Engine {
    /// Another handle on this engine, whose queries, writes and dumps fail with
    /// [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled) once `token` is cancelled.
    ///
    /// A cancelled write changes nothing. A commit that has begun is not cancelled.
    ///
    /// ```
    /// use adhash::{CancellationToken, Engine, ErrorKind, Options};
    ///
    /// let (engine, token) = (Engine::open(Options::new().workers(1))?, CancellationToken::new());
    /// let cancellable = engine.with_cancellation(&token);
    /// token.cancel();
    /// assert_eq!(cancellable.query("ASK {}").unwrap_err().kind(), ErrorKind::Cancelled);
    /// assert!(engine.query("ASK {}").is_ok());
    /// # Ok::<(), adhash::Error>(())
    /// ```
    #[must_use]
    pub fn with_cancellation(&self, token: &CancellationToken) -> Self {
        Self { state: self.state.clone(), cancellation: self.cancellation.with_token(token) }
    }

    /// Exact statistics of the data and of each worker, as `adhash stats` shows them. After updates, it reads all of
    /// the data to make them exact.
    pub fn statistics(&self) -> Result<Stats> {
        self.run_blocking(async |session| session.stats().await)
    }

    /// Stops the engine for all of its handles: it cancels what is running, closes the store and ends the workers.
    /// Dropping the last handle does the same, but cannot report a failure.
    pub fn close(self) -> Result<()> {
        self.state.stop()
    }

    /// Submits `job`, and returns the messages that it sends. Dropping the receiver cancels the job.
    pub(crate) fn spawn<T: Send + 'static>(
        &self,
        job: impl AsyncFnOnce(Session, &async_channel::Sender<T>) + Send + 'static,
    ) -> Receiver<T> {
        self.state.jobs.spawn(job)
    }

    /// Submits a job that has one outcome. Dropping the future cancels the job.
    pub(crate) fn run<T: Send + 'static, E: From<Error> + Send + 'static, F>(
        &self,
        job: F,
    ) -> impl Future<Output = Result<T, E>> + Send + 'static + use<T, E, F>
    where
        F: AsyncFnOnce(Session) -> Result<T, E> + Send + 'static,
    {
        let outcome = self.spawn(async move |session, outcome| _ = outcome.send(job(session).await).await);
        async move { outcome.recv().await.unwrap_or_else(|_| Err(stopped().into())) }
    }

    /// Runs `job` until it ends or this handle's token is cancelled, and blocks meanwhile.
    pub(crate) fn run_blocking<T: Send + 'static>(
        &self,
        job: impl AsyncFnOnce(Session) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let token = self.cancellation.clone();
        wait(
            &self
                .spawn(async move |session, outcome| _ = outcome.send(token.guard(job(session)).await).await),
        )
    }
}

/// Blocks until a job's next message.
fn wait<T>(receiver: &Receiver<Result<T>>) -> Result<T> {
    receiver.recv_blocking().unwrap_or_else(|_| Err(stopped()))
}

impl EngineState {
    fn stop(&self) -> Result<()> {
        self.jobs.close();
        let thread = self.thread.lock().unwrap_or_else(PoisonError::into_inner).take();
        // A job may hold the last handle, and a thread cannot join itself.
        thread.filter(|thread| thread.thread().id() != thread::current().id()).map_or(Ok(()), launch::join)
    }
}

impl Drop for EngineState {
    fn drop(&mut self) {
        _ = self.stop();
    }
}
