//! [`Options`]: how an engine is opened.

use std::path::{Path, PathBuf};

use oxrdf::{NamedNode, Term};

use super::parallelism::Parallelism;
use super::warnings::WarningHandler;
use super::{Layout, Placement, ReplicaBudget, Replication, RuleSource, Threshold};
use crate::coordinator::CoordinatorSettings;
use crate::error::{Error, Result};
use crate::io::{ReadOptions, StatementLimit};
use crate::warning::Warning;

/// How to open an [`Engine`](crate::Engine).
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub(super) parallelism: Parallelism,
    pub(super) settings: CoordinatorSettings,
    pub(super) read_options: ReadOptions,
    pub(super) on_warning: WarningHandler,
    pub(super) layout: Layout,
    /// The rules; `None` leaves them to the store.
    pub(super) rules: Option<RuleSource>,
    pub(super) shapes: Option<PathBuf>,
    pub(super) store: Option<PathBuf>,
    /// A store that the caller will open itself, which counts for the number of workers.
    pub(super) expected_store: Option<PathBuf>,
    pub(super) read_only: bool,
}

impl Options {
    /// The defaults: one worker, with a thread for each core.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the number of workers, each of which holds a partition of the data. Under a launcher, the ranks are the
    /// workers, and this is ignored.
    ///
    /// The default is one. It is one a core with a layout, or with an option that turns on or tunes adaptivity. An
    /// existing store keeps the number that wrote it, up to one a core.
    #[must_use]
    pub fn workers(mut self, workers: usize) -> Self {
        self.parallelism.workers = Some(workers);
        self
    }

    /// Sets the number of threads in each worker. The default is the host's cores, shared among its workers.
    #[must_use]
    pub fn threads(mut self, threads: usize) -> Self {
        self.parallelism.threads = Some(threads);
        self
    }

    /// Sets how long a rank may be silent under a launcher, after which the whole job is aborted. It is at least two
    /// seconds, and by default 30. A rank that is only busy is not silent.
    #[must_use]
    pub fn rank_timeout(mut self, timeout: Option<std::time::Duration>) -> Self {
        self.parallelism.rank_timeout = timeout;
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
        self.parallelism.wants_several_workers |= adapt;
        self
    }

    /// Sets whether the text of literals is copied to their triples at once, as `--adapt literals` does. By default it
    /// is copied only once it is hot.
    #[must_use]
    pub fn adapt_literals(mut self, literals: bool) -> Self {
        self.settings.adapt.literals = literals;
        self.parallelism.wants_several_workers |= literals;
        self
    }

    /// Sets whether molecules grow and shrink with the workload, as `--adapt molecules` does. By default they do not.
    #[must_use]
    pub fn adapt_molecules(mut self, molecules: bool) -> Self {
        self.settings.adapt.molecules = molecules;
        self.parallelism.wants_several_workers |= molecules;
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
        self.parallelism.wants_several_workers |= filters;
        self
    }

    /// Sets how many queries make an epoch, as `--adapt-epoch` does. The default is 100. Molecules and semantic filters
    /// are reconsidered at the end of each.
    pub fn adapt_epoch(mut self, queries: u32) -> Result<Self> {
        if queries == 0 {
            return Err(Error::usage("an epoch is a number of queries, from 1"));
        }
        self.settings.adapt.epoch = queries;
        self.parallelism.wants_several_workers = true;
        Ok(self)
    }

    /// Sets how many bytes each worker's filters may take. The default is one for each of its triples.
    #[must_use]
    pub fn filter_budget(mut self, bytes: u64) -> Self {
        self.settings.adapt.filter_budget = Some(bytes);
        self.parallelism.wants_several_workers = true;
        self
    }

    /// Sets how long a query may take, until its last row is read. The default is an hour.
    #[must_use]
    pub fn timeout(mut self, timeout: Option<std::time::Duration>) -> Self {
        self.settings.limits.timeout = timeout;
        self
    }

    /// Sets how many bytes one query or update may hold on each worker. The default is 4 GiB for each of its threads.
    #[must_use]
    pub fn memory_limit(mut self, bytes: u64) -> Self {
        self.settings.limits.memory = Some(bytes);
        self
    }

    /// Sets how many bytes all running queries and updates may hold together on each worker. Near that, new ones wait,
    /// and past it the largest fails. The default is three quarters of the worker's share of its host's memory.
    #[must_use]
    pub fn total_memory_limit(mut self, bytes: u64) -> Self {
        self.settings.limits.total_memory = Some(bytes);
        self
    }

    /// Sets when a pattern is hot, so that its data is copied. The default is [`Threshold::Auto`].
    #[must_use]
    pub fn with_hot_threshold(mut self, threshold: Threshold) -> Self {
        self.settings.adapt.threshold = threshold;
        self.parallelism.wants_several_workers = true;
        self
    }

    /// Sets the cap on each worker's copies. The default is a fifth of its own triples.
    #[must_use]
    pub fn with_replica_budget(mut self, budget: ReplicaBudget) -> Self {
        self.settings.adapt.budget = budget;
        self.parallelism.wants_several_workers = true;
        self
    }

    /// Sets which worker owns each vertex. Each load repartitions all data. The default is the store's, else hashing.
    #[must_use]
    pub fn with_placement(mut self, placement: Placement) -> Self {
        self.layout.placement = Some(placement);
        self.parallelism.wants_several_workers = true;
        self
    }

    /// Sets which copies each load makes. The default is the store's, else none but those of a path placement.
    #[must_use]
    pub fn with_replication(mut self, replication: Replication) -> Self {
        self.layout.replication = Some(replication);
        self.parallelism.wants_several_workers = true;
        self
    }

    /// Sets the longest statement that a data file may hold, which must be at least 1 MiB.
    pub fn with_max_statement_size(mut self, bytes: u64) -> Result<Self> {
        self.read_options.parsing.statement_limit = StatementLimit::new(bytes)?;
        Ok(self)
    }

    /// [`Self::with_hot_threshold`], as `--hot-threshold` takes it: a number of queries, or `auto`.
    pub fn hot_threshold(self, threshold: &str) -> Result<Self> {
        Ok(self.with_hot_threshold(threshold.parse()?))
    }

    /// [`Self::with_replica_budget`], as `--replica-budget` takes it: such as `20%` or `2GiB`.
    pub fn replica_budget(self, budget: &str) -> Result<Self> {
        Ok(self.with_replica_budget(budget.parse()?))
    }

    /// Keeps the text index ready after each load and commit, as `--index text` does. By default its first use builds
    /// it.
    pub fn text_index(mut self, is_ready: bool) -> Self {
        self.settings.indexes.text = is_ready;
        self
    }

    /// The same for the index of geometries, as `--index geo`.
    pub fn geo_index(mut self, is_ready: bool) -> Self {
        self.settings.indexes.geo = is_ready;
        self
    }

    /// Lets SERVICE call the URLs under `prefix`, or with `*` any. By default it may call none.
    pub fn allow_service(mut self, prefix: &str) -> Result<Self> {
        self.settings.services.add(prefix.parse()?);
        Ok(self)
    }

    /// [`Self::with_placement`], as `--placement` takes it: such as `uri` or `path`.
    pub fn placement(self, placement: &str) -> Result<Self> {
        Ok(self.with_placement(placement.parse()?))
    }

    /// [`Self::with_replication`], as `--replicate` takes it: such as `forward:2` or `molecules:FILE`.
    pub fn replicate(self, copies: &str) -> Result<Self> {
        Ok(self.with_replication(copies.parse::<Replication>()?.read()?))
    }

    /// [`Self::with_max_statement_size`], as `--max-statement-size` takes it: such as `2GiB`.
    pub fn max_statement_size(mut self, size: &str) -> Result<Self> {
        self.read_options.parsing.statement_limit = size.parse()?;
        Ok(self)
    }

    /// Reads `file` as the JSON-LD context that documents name by `url`, as `--context` does. None is ever fetched.
    pub fn json_ld_context(mut self, url: &str, file: impl AsRef<Path>) -> Result<Self> {
        self.read_options.contexts.read(url, file.as_ref())?;
        Ok(self)
    }

    /// Lets queries call `function` by the IRI `name`. Returning `None` is an evaluation error, as an unbound argument
    /// is: it fails a FILTER, and leaves a BIND unbound. A panic or an invalid term counts as `None`.
    ///
    /// The function must depend on its arguments alone: any worker may call it, once for many rows or not at all. It
    /// must not call the engine. It cannot replace a function that the engine has.
    ///
    /// ```
    /// use adhash::oxrdf::{Literal, NamedNode, Term};
    ///
    /// let reverse = |arguments: &[Term]| match arguments {
    ///     [Term::Literal(text)] => Some(Literal::from(text.value().chars().rev().collect::<String>()).into()),
    ///     _ => None,
    /// };
    /// let engine = adhash::Engine::open(adhash::Options::new().function(NamedNode::new("urn:reverse")?, reverse))?;
    /// assert_eq!(engine.query("ASK { FILTER(<urn:reverse>('abc') = 'cba') }")?.into_boolean(), Some(true));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[must_use]
    pub fn function(
        mut self,
        name: impl Into<NamedNode>,
        function: impl Fn(&[Term]) -> Option<Term> + Send + Sync + 'static,
    ) -> Self {
        self.settings.functions.insert(name.into(), function);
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

impl Options {
    /// Options with the command's settings, some of which are for experiments and have no public setter.
    pub(crate) fn with_settings(
        settings: CoordinatorSettings,
        parallelism: Parallelism,
        store: Option<PathBuf>,
    ) -> Self {
        Self { settings, parallelism, expected_store: store, ..Self::default() }
    }

    /// Refuses options that contradict each other, and typed values that are out of range.
    pub(super) fn check(&self) -> Result<()> {
        self.parallelism.check()?;
        if self.read_only && self.store.is_none() {
            return Err(Error::usage("only a store can be opened read-only"));
        }
        // Check each typed option by parsing its string form, since the parsers know the valid ranges.
        self.settings.adapt.threshold.to_string().parse::<Threshold>()?;
        if let budget @ ReplicaBudget::Share(_) = self.settings.adapt.budget {
            budget.to_string().parse::<ReplicaBudget>()?;
        }
        match &self.layout.replication {
            None | Some(Replication::MoleculeFile { .. }) => {}
            Some(replication) => _ = replication.to_string().parse::<Replication>()?,
        }
        self.settings.functions.check()
    }
}
