//! [`Session`]: the engine as a job sees it, on the coordinator's thread.
//!
//! With `dump`, `reasoning` and `validation`, this is the whole of what clients may ask of the coordinator. Dropping
//! any of its futures cancels that work, except for a commit or a checkpoint that has begun.

use std::path::Path;
use std::rc::Rc;
use std::time::{Duration, Instant};

use super::requests::RequestControl;
use super::{AdaptivitySettings, Answer, Commit, Layout, LoadObserver, Query, Stats, StoreAccess, Update};
use crate::cluster::Task;
use crate::coordinator::schema::Schema;
use crate::coordinator::{Coordinator, ReadView, WriteTransaction};
use crate::error::Result;
use crate::io::results::ResultFormat;
use crate::io::{DataSource, ReadOptions};
use crate::locality::adhash::Overview;
use crate::partition::memory_report::{self, QueryTrail};
use crate::sparql::Report;

#[derive(Clone)]
pub(crate) struct Session(pub(super) Rc<Coordinator>);

/// What adapting to one query cost, and what the workers hold after it.
pub(crate) struct AdaptationReport {
    pub(crate) seconds: f64,
    pub(crate) bytes: u64,
    /// The number of triples held as copies of any kind, by worker.
    pub(crate) replica_triples: Vec<u64>,
    /// The number of terms whose text is copied, over all workers.
    pub(crate) replica_texts: u64,
    /// The size of the semantic filters in bytes, by worker.
    pub(crate) filter_bytes: Vec<u64>,
}

/// Starting and stopping: background tasks, the store, and forked sessions.
impl Session {
    pub(super) fn new(coordinator: Rc<Coordinator>) -> Self {
        Self(coordinator)
    }

    /// Runs `work` as a task of the event loop, until the returned handle is dropped.
    pub(super) fn spawn(&self, work: impl Future<Output = ()> + 'static) -> Task {
        self.0.node().spawn(work)
    }

    pub(super) async fn sleep_until(&self, due: Instant) {
        self.0.node().sleep_until(due).await;
    }

    /// Sets the layout of all data that is opened or loaded from now on.
    pub(crate) fn choose_layout(&self, layout: Layout) {
        self.0.choose_layout(layout);
    }

    /// Replaces the data with that of the store in `folder`. After an error, it may be called again.
    pub(crate) async fn open_store(&self, folder: &Path, access: StoreAccess) -> Result<()> {
        self.0.open_store(folder, access).await
    }

    /// Removes the store if this process made it and has committed nothing. The engine is then read-only.
    pub(crate) async fn remove_unused_store(&self) {
        self.0.remove_unused_store().await;
    }

    /// Forks a session on the same workers and data, with another layout and adaptivity. Nothing that the fork does
    /// shows in this session.
    pub(crate) async fn fork(&self, adapt: AdaptivitySettings, layout: Layout) -> Result<Self> {
        self.0.fork(adapt, layout).await.map(Self)
    }
}

/// Reading the data: snapshots, queries and their plans.
impl Session {
    /// The latest committed snapshot.
    pub(crate) fn view(&self) -> ReadView {
        self.0.view()
    }

    /// Starts `query`. Its rows are computed as the answer is read. With a `format` the workers may write them in it,
    /// so they can then only be written in that format.
    pub(crate) async fn query(&self, query: Query, format: Option<ResultFormat>) -> Result<Answer> {
        self.0.query(query, format).await
    }

    /// Like [`Self::query`], through the plan cache. The same `key` must always mean the query that `parse` gives.
    pub(crate) async fn query_cached<E: From<crate::Error>>(
        &self,
        key: &str,
        format: Option<ResultFormat>,
        parse: impl FnOnce() -> Result<Query, E>,
    ) -> Result<Answer, E> {
        self.0.query_cached(key, format, parse).await
    }

    /// The plan of `query`. With `analyze` the query runs, and actual figures stand beside the estimates.
    pub(crate) async fn explain(&self, query: Query, analyze: bool) -> Result<Report> {
        self.0.explain(query, analyze).await
    }
}

/// Writing the data: transactions, updates, loads and checkpoints.
impl Session {
    /// Waits for the writer's lock, and starts a transaction.
    pub(crate) async fn begin(&self) -> Result<WriteTransaction> {
        self.0.begin().await
    }

    /// Like [`Self::begin`], for a transaction whose reads are shown before it commits.
    pub(crate) async fn begin_settled(&self) -> Result<WriteTransaction> {
        self.0.begin_settled().await
    }

    /// Applies one update request as a transaction. Its LOAD reads local files, as `options` say.
    pub(crate) async fn update(&self, update: Update, options: &ReadOptions) -> Result<Commit> {
        self.update_under(RequestControl::default(), update, Some(options)).await
    }

    /// Like [`Self::update`], but `control` can end it until its commit begins, and without `files` it refuses LOAD.
    pub(crate) async fn update_under(
        &self,
        control: RequestControl,
        update: Update,
        files: Option<&ReadOptions>,
    ) -> Result<Commit> {
        self.0.update(control, update, files).await
    }

    /// Starts a bulk load: a transaction that holds the statements of `sources`, laid out, and is yet to be committed.
    pub(crate) async fn bulk_load(
        &self,
        sources: Vec<DataSource>,
        options: &ReadOptions,
        observer: &mut dyn LoadObserver,
    ) -> Result<WriteTransaction> {
        self.0.bulk_load(sources, options, observer).await
    }

    /// Checkpoints the store, which empties its write-ahead log and frees the space of deleted data.
    pub(crate) async fn checkpoint(&self) -> Result<()> {
        self.0.checkpoint().await
    }
}

/// Monitoring the engine: its statistics, and the state of adaptivity.
impl Session {
    pub(crate) fn workers(&self) -> usize {
        self.0.node().workers()
    }

    /// The threads of each worker; of the one with most, if they differ.
    pub(crate) async fn threads(&self) -> Result<usize> {
        self.0.threads().await
    }

    /// The processor time of all ranks so far.
    pub(crate) async fn cpu_time(&self) -> Result<Duration> {
        self.0.cpu_time().await
    }

    /// For each worker, the bytes that the queries of each of `trails` hold; `None` if it takes over `patience`.
    pub(super) async fn memory_of(&self, trails: &[QueryTrail], patience: Duration) -> Vec<Option<Vec<u64>>> {
        memory_report::ask(self.0.node(), trails, patience).await
    }

    pub(crate) fn has_store(&self) -> bool {
        self.0.has_store()
    }

    /// The number of distinct triples and quads.
    pub(crate) fn triples(&self) -> u64 {
        self.view().statements()
    }

    /// Exact statistics, for which it may have to read all of the data.
    pub(crate) async fn stats(&self) -> Result<Stats> {
        self.0.stats().await
    }

    /// Statistics without reading the data. After small updates, distinct subjects and objects are estimates.
    pub(crate) async fn estimated_stats(&self) -> Result<Stats> {
        self.view().stats().await
    }

    /// The vertex types and templates, for which it may have to read all of the data.
    pub(crate) async fn schema(&self) -> Result<Schema> {
        self.0.schema().await
    }

    /// The heat map, as text.
    pub(crate) fn heat_map(&self) -> String {
        self.0.adaptivity().show_heat()
    }

    /// The pattern index and the semantic filters, as text.
    pub(crate) fn replicas(&self) -> String {
        self.0.adaptivity().show_replicas()
    }

    /// The heat map and the pattern index as one tree, for the console.
    pub(crate) fn adaptivity_overview(&self) -> Overview {
        self.0.adaptivity().overview()
    }

    /// Waits until no redistribution is under way.
    pub(crate) async fn await_redistribution(&self) {
        self.0.adaptivity().idle().await;
    }

    /// Waits for all background work that queries have started, so that two runs of a workload adapt alike.
    pub(crate) async fn settle(&self) -> AdaptationReport {
        let redistribution = self.0.adaptivity().settle().await;
        let (template_seconds, template_bytes) = self.0.settle_templates().await;
        AdaptationReport {
            seconds: redistribution.seconds + template_seconds + self.0.await_copies().await,
            bytes: redistribution.bytes + template_bytes,
            replica_triples: self.0.replica_triples(),
            replica_texts: self.0.adaptivity().replica_texts().iter().sum(),
            filter_bytes: self.0.adaptivity().filter_bytes(),
        }
    }
}
