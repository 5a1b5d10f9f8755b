//! The library's front: an engine on threads, behind blocking calls.
//!
//! The coordinator has a thread of its own. A call hands it a job, which runs beside any others.

pub(crate) mod report;
mod rio;
mod rows;
mod update;
mod warnings;

use std::path::{Path, PathBuf};
use std::thread::{self, JoinHandle};

use async_channel::Receiver;
use rio_api::parser::TriplesParser;

pub use self::rows::{QueryResults, Row, Rows, Triples};
pub use self::update::Changes;
use self::warnings::WarningHandler;
use crate::coordinator::{self, Access, Commit, Handle, STACK_BYTES, Settings};
use crate::error::{Error, Result};
use crate::io::{DataSource, ReadOptions};
use crate::locality::{Layout, Replication};
use crate::warning::Warning;

/// How to open an [`Engine`].
#[derive(Clone, Debug, Default)]
pub struct Options {
    workers: Option<usize>,
    settings: Settings,
    files: ReadOptions,
    on_warning: WarningHandler,
    layout: Layout,
    store: Option<PathBuf>,
    read_only: bool,
}

impl Options {
    /// The defaults: one worker a core.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the number of worker threads.
    #[must_use]
    pub fn workers(mut self, workers: usize) -> Self {
        self.workers = Some(workers);
        self
    }

    /// Keeps the data in the durable store in `folder`, which is made if the folder is missing or empty. A load or
    /// an update is then on disk when it returns. Only one engine at a time can have a store open for writing.
    #[must_use]
    pub fn store(mut self, folder: impl AsRef<Path>) -> Self {
        self.store = Some(folder.as_ref().to_owned());
        self
    }

    /// Sets whether the store is only read. Nothing in its folder changes then, and a writer may have it open too.
    /// Updates are refused, and what is loaded stays in memory.
    #[must_use]
    pub fn read_only(mut self, read_only: bool) -> Self {
        self.read_only = read_only;
        self
    }

    /// Sets whether queries see every named graph in the default graph too. By default they do not.
    #[must_use]
    pub fn union_default_graph(mut self, union: bool) -> Self {
        self.settings.union_default_graph = union;
        self
    }

    /// Sets whether the data of hot patterns is copied between workers to spare them traffic. It is by default.
    #[must_use]
    pub fn adapt(mut self, adapt: bool) -> Self {
        self.settings.adapt.patterns = adapt;
        self
    }

    /// Sets whether molecules grow and shrink with the workload, as `--adapt molecules` does. By default they do not.
    #[must_use]
    pub fn adapt_molecules(mut self, molecules: bool) -> Self {
        self.settings.adapt.molecules = molecules;
        self
    }

    /// Sets whether type patterns follow `rdfs:subClassOf`, as `--infer subclass` does. By default they do not.
    #[must_use]
    pub fn infer_subclasses(mut self, infer: bool) -> Self {
        self.settings.infers_subclasses = infer;
        self
    }

    /// Sets whether the rows that can take part in frequent joins are marked, so that queries skip the others, as
    /// `--adapt filters` does. By default they are not.
    #[must_use]
    pub fn adapt_filters(mut self, filters: bool) -> Self {
        self.settings.adapt.filters = filters;
        self
    }

    /// Sets after how many queries molecules and filters are chosen anew, as `--adapt-epoch` does. The default is 100.
    pub fn adapt_epoch(mut self, queries: u32) -> Result<Self> {
        if queries == 0 {
            return Err(Error::usage("an epoch is a number of queries, from 1"));
        }
        self.settings.adapt.epoch = queries;
        Ok(self)
    }

    /// Sets how many bytes each worker's filters may take. The default is one for each of its triples.
    #[must_use]
    pub fn filter_budget(mut self, bytes: u64) -> Self {
        self.settings.adapt.filter_budget = Some(bytes);
        self
    }

    /// Sets how long a query may take, until its last row is read. The default is an hour.
    #[must_use]
    pub fn timeout(mut self, timeout: Option<std::time::Duration>) -> Self {
        self.settings.limits.timeout = timeout;
        self
    }

    /// Sets how many bytes the operators of one query may hold on each worker. The default is 4 GiB.
    #[must_use]
    pub fn memory_limit(mut self, bytes: u64) -> Self {
        self.settings.limits.memory = bytes;
        self
    }

    /// Sets when a pattern is hot, as `--hot-threshold` does: a number of queries, or `auto`.
    pub fn hot_threshold(mut self, threshold: &str) -> Result<Self> {
        self.settings.adapt.threshold = threshold.parse()?;
        Ok(self)
    }

    /// Sets the cap on each worker's copies, as `--replica-budget` does: such as `20%` or `2GiB`.
    pub fn replica_budget(mut self, budget: &str) -> Result<Self> {
        self.settings.adapt.budget = budget.parse()?;
        Ok(self)
    }

    /// Sets who owns each vertex, as `--placement` does: such as `uri` or `path`. Each load places all data anew.
    pub fn placement(mut self, placement: &str) -> Result<Self> {
        self.layout.placement = Some(placement.parse()?);
        Ok(self)
    }

    /// Sets which copies each load makes, as `--replicate` does: such as `forward:2` or `molecules:FILE`.
    pub fn replicate(mut self, copies: &str) -> Result<Self> {
        self.layout.replication = Some(copies.parse::<Replication>()?.read()?);
        Ok(self)
    }

    /// Sets the longest statement that a data file may hold, as `--max-statement-size` does: such as `2GiB`.
    pub fn max_statement_size(mut self, size: &str) -> Result<Self> {
        self.files.parsing.statement_limit = size.parse()?;
        Ok(self)
    }

    /// Reads `file` as the JSON-LD context that documents name by `url`, as `--context` does. None is ever fetched.
    pub fn json_ld_context(mut self, url: &str, file: impl AsRef<Path>) -> Result<Self> {
        self.files.contexts.read(url, file.as_ref())?;
        Ok(self)
    }

    /// `--lenient`, so that the fuzz targets reach the code that skips and mends.
    #[cfg(fuzzing)]
    pub fn lenient(mut self, lenient: bool) -> Self {
        self.files.parsing.is_lenient = lenient;
        self
    }

    /// Sets what is called with each warning of a query, an update or a load. It is called on the thread that made
    /// the request, before that call returns. By default, warnings go to the `log` crate.
    #[must_use]
    pub fn on_warning(mut self, handler: impl Fn(&Warning) + Send + Sync + 'static) -> Self {
        self.on_warning = WarningHandler::new(handler);
        self
    }
}

/// An RDF store in memory, split over worker threads. Threads may share it, and query it at the same time.
#[derive(Debug)]
pub struct Engine {
    jobs: Handle,
    files: ReadOptions,
    on_warning: WarningHandler,
    thread: Option<JoinHandle<Result<()>>>,
}

impl Engine {
    /// Starts an engine with the data of its store, or else with none.
    pub fn open(options: Options) -> Result<Self> {
        let ((jobs, inbox), (started, ready)) = (Handle::new(), async_channel::bounded(1));
        let workers = options.workers.unwrap_or_else(coordinator::default_workers);
        if options.read_only && options.store.is_none() {
            return Err(Error::usage("only a store can be opened read-only"));
        }
        let access = if options.read_only { Access::Read } else { Access::Write };
        // The caller may change its working directory later.
        let absolute =
            |folder: PathBuf| std::path::absolute(&folder).map_err(|error| Error::file(&folder, error));
        let store = options.store.map(absolute).transpose()?;
        let serve = move || {
            coordinator::on_threads(workers, options.settings, async |coordinator| {
                coordinator.choose_layout(options.layout);
                if let Some(folder) = &store {
                    coordinator.open_store(folder, access).await?;
                }
                _ = started.send(()).await;
                inbox.run(&coordinator).await;
                Ok(())
            })
        };
        let thread = thread::Builder::new().name("rank 0".into()).stack_size(STACK_BYTES).spawn(serve)?;
        match ready.recv_blocking() {
            Ok(()) => {
                Ok(Self { jobs, files: options.files, on_warning: options.on_warning, thread: Some(thread) })
            }
            Err(_) => Err(thread.join().ok().and_then(Result::err).unwrap_or_else(Handle::stopped)),
        }
    }

    /// Adds the triples and quads in some files or folders: all of them, or on an error none. A file's name tells its
    /// format, or else its content does.
    pub fn load_files(&self, paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<()> {
        let sources = paths.into_iter().map(|path| DataSource::Path(path.as_ref().to_owned())).collect();
        self.finish(&self.start_load(sources)).map(drop)
    }

    /// Adds the triples that `parser` gives: all of them, or on an error none.
    pub fn load_parser(&self, parser: impl TriplesParser) -> Result<()> {
        let (sender, pieces) = async_channel::bounded(4);
        let outcome = self.start_load(vec![DataSource::Events { name: "parser".into(), events: pieces }]);
        rio::feed(parser, sender);
        self.finish(&outcome).map(drop)
    }

    /// Runs a SPARQL query. Its rows are computed as they are read, and dropping them cancels the rest.
    pub fn query(&self, sparql: &str) -> Result<QueryResults> {
        rows::query(self, sparql.to_owned())
    }

    fn start_load(&self, sources: Vec<DataSource>) -> Receiver<Result<Commit>> {
        let options = self.files.clone();
        self.jobs.start(async move |coordinator, outcome| {
            _ = outcome.send(coordinator.load(sources, &options, &mut ()).await).await;
        })
    }

    /// Waits for a write, and hands on its warnings.
    fn finish(&self, outcome: &Receiver<Result<Commit>>) -> Result<Changes> {
        let Commit { changes, warnings } = wait(outcome)?;
        self.on_warning.report(&warnings);
        Ok(Changes { inserted: changes.inserted, deleted: changes.deleted })
    }
}

fn wait<T>(receiver: &Receiver<Result<T>>) -> Result<T> {
    receiver.recv_blocking().unwrap_or_else(|_| Err(Handle::stopped()))
}

impl Drop for Engine {
    fn drop(&mut self) {
        self.jobs.close();
        _ = self.thread.take().map(JoinHandle::join);
    }
}
