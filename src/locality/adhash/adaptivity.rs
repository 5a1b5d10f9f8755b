//! The coordinator's interface to adaptivity: it tells the planner which copies and filters a query may use, and feeds
//! the finished query into the heat map.
//!
//! All slow work runs in background tasks, so no query waits for it.

use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};
use std::time::{Duration, Instant};

use super::AdaptivitySettings;
use super::controller::{AdaptationCost, RedistributionController};
use super::eviction::Benefit;
use super::hot_pattern_detection::HotPattern;
use super::pattern_index::StorageModule;
use super::redistribution_tree::{QueryGraph, TreeEdge, trees};
use super::text_edges::TextUsage;
use crate::cluster::{ModuleId, Node, SnapshotId, Task, Traffic};
use crate::locality::diplocloud::templates::TemplateCache;
use crate::locality::sparti::{FilterUsage, WeakFilterUsage};
use crate::sparql::{CopyCatalog, Cover, Pattern, Reduction, Slot};

/// Graph patterns with more triple patterns than this get no copies: they are rare, and their trees are slow to build.
const MAX_PATTERNS: usize = 64;

/// Adaptation to the workload: hot patterns, molecules and semantic filters.
pub(crate) struct Adaptivity {
    pub(crate) controller: Rc<RedistributionController>,
    /// The redistribution in progress. Only one runs at a time.
    pub(crate) task: RefCell<Option<Task>>,
    /// The number of queries in the current epoch. `epoch_task` is the work that the end of the previous epoch started.
    epoch_queries: Cell<u32>,
    pub(crate) epoch_task: RefCell<Option<Task>>,
}

/// What adaptivity tracks for one query. It offers copies and filters to the planner, keeps them alive while the query
/// runs, and then reports the query's graph patterns to the heat map.
pub(crate) struct Observations {
    pub(crate) adaptivity: Weak<Adaptivity>,
    /// The snapshot that the query reads.
    snapshot: SnapshotId,
    pub(crate) all: Vec<Observation>,
    pub(super) text: TextUsage,
    pub(crate) filter_usage: FilterUsage,
    /// Whether the last observation in `all` is of the graph pattern now being planned.
    is_open: bool,
}

/// One planned graph pattern, with the storage modules that were offered for it.
pub(crate) struct Observation {
    pub(crate) query: Rc<QueryGraph>,
    modules: Vec<Rc<StorageModule>>,
    remote_joins: usize,
}

impl CopyCatalog for Observations {
    fn covers(&mut self, patterns: &[Pattern], own: usize, core: Option<&Slot>) -> Vec<Cover> {
        let is_star = patterns.iter().all(|pattern| pattern.subject == patterns[0].subject);
        self.is_open = false;
        let Some((adaptivity, query)) = (!is_star).then(|| self.query_graph(patterns)).flatten() else {
            return Vec::new();
        };
        let query = QueryGraph { own, core: core.cloned(), ..query };
        let mut covers = adaptivity.controller.index.borrow().covers(&query);
        // If copies make the whole pattern local to the vertex that the rows are pinned to, no other cover is of use.
        if covers.first().is_some_and(|cover| cover.covers_all(own, core)) {
            covers.truncate(1);
        }
        self.open(&adaptivity, query, covers.iter().flat_map(Cover::modules));
        covers
    }

    fn covers_step(&mut self, step: &Pattern, _: Option<&[Pattern]>) -> Option<ModuleId> {
        self.is_open = false;
        let (adaptivity, query) = self.query_graph(std::slice::from_ref(step))?;
        let module = adaptivity.controller.index.borrow().coverage(&query, &Slot::NOWHERE).module(0);
        self.open(&adaptivity, QueryGraph { core: Some(Slot::NOWHERE), ..query }, module.into_iter());
        module
    }

    fn record_remote_joins(&mut self, remote_joins: usize) {
        if let Some(last) = self.all.last_mut().filter(|_| self.is_open) {
            last.remote_joins = remote_joins;
        }
    }

    fn reductions(&mut self, patterns: &[Pattern]) -> Vec<Reduction> {
        let adaptivity = self.serving().filter(|adaptivity| adaptivity.controller.settings.filters);
        let Some(RedistributionController { filters, predicates, .. }) =
            adaptivity.as_ref().map(|it| &*it.controller)
        else {
            return Vec::new();
        };
        filters.borrow().reductions(patterns, &predicates.borrow(), &mut self.filter_usage)
    }
}

/// [`Observations`] that keep no copy and no filter alive, for the plan cache.
pub(crate) struct WeakObservations {
    adaptivity: Weak<Adaptivity>,
    all: Vec<WeakObservation>,
    filter_usage: WeakFilterUsage,
}

struct WeakObservation {
    query: Rc<QueryGraph>,
    modules: Vec<ModuleId>,
    remote_joins: usize,
}

impl WeakObservations {
    /// Takes hold of a cached plan's copies and filters again, for a query on the current `snapshot`. Returns `None`
    /// if any of them has been withdrawn.
    pub(crate) fn upgrade(&self, snapshot: SnapshotId) -> Option<Observations> {
        let controller = &self.adaptivity.upgrade()?.controller;
        let index = controller.index.borrow();
        let observation = |WeakObservation { query, modules, remote_joins }: &WeakObservation| {
            let modules = modules.iter().map(|number| index.modules.get(number).cloned());
            Some(Observation {
                query: query.clone(),
                modules: modules.collect::<Option<_>>()?,
                remote_joins: *remote_joins,
            })
        };
        let (all, filter_usage) = (
            self.all.iter().map(observation).collect::<Option<_>>()?,
            controller.filters.borrow().upgrade(&self.filter_usage)?,
        );
        let (adaptivity, text) = (self.adaptivity.clone(), TextUsage::default());
        Some(Observations { adaptivity, snapshot, all, text, filter_usage, is_open: false })
    }
}

impl Observations {
    /// Adaptivity, if its copies and filters are valid for the query's snapshot. Newer ones may come at any time.
    pub(super) fn serving(&self) -> Option<Rc<Adaptivity>> {
        self.adaptivity
            .upgrade()
            .filter(|adaptivity| adaptivity.controller.versions.borrow().serves(self.snapshot))
    }

    /// The query graph of `patterns`, or `None` if copies could never help them.
    fn query_graph(&self, patterns: &[Pattern]) -> Option<(Rc<Adaptivity>, QueryGraph)> {
        let adaptivity = self.serving()?;
        let RedistributionController { settings, node, predicates, .. } = &*adaptivity.controller;
        let query = (settings.makes_copies() && node.workers() > 1 && patterns.len() <= MAX_PATTERNS)
            .then(|| QueryGraph::new(patterns, &predicates.borrow()))??;
        Some((adaptivity, query))
    }

    /// Notes the graph pattern that is now being planned, and keeps the `modules` that are offered for it alive.
    fn open(&mut self, adaptivity: &Adaptivity, query: QueryGraph, modules: impl Iterator<Item = ModuleId>) {
        let index = adaptivity.controller.index.borrow();
        let modules = modules.map(|number| index.modules[&number].clone()).collect();
        self.all.push(Observation { query: Rc::new(query), modules, remote_joins: 0 });
        self.is_open = true;
    }

    pub(crate) fn downgrade(&self) -> WeakObservations {
        let all = self.all.iter().map(|Observation { query, modules, remote_joins }| WeakObservation {
            query: query.clone(),
            modules: modules.iter().map(|module| module.number).collect(),
            remote_joins: *remote_joins,
        });
        WeakObservations {
            adaptivity: self.adaptivity.clone(),
            all: all.collect(),
            filter_usage: self.filter_usage.downgrade(),
        }
    }

    /// Records the finished query, which had this `traffic` in this many `rounds`. If it `is_cut_short` by its LIMIT,
    /// its bytes depend on timing, as does whether it has asked for any text. So only the rounds of its joins count.
    pub(crate) fn finish(self, mut traffic: Traffic, rounds: usize, is_cut_short: bool) {
        let Some(adaptivity) = self.adaptivity.upgrade() else { return };
        if is_cut_short {
            traffic = Traffic { rows_read: traffic.rows_read, ..Traffic::default() };
        }
        let RedistributionController { costs, filters, .. } = &*adaptivity.controller;
        let all_joins: usize = self.all.iter().map(|observation| observation.remote_joins).sum();
        for observation in &self.all {
            let joins = observation.remote_joins;
            // Copies would save one round for each remote join, and the planning round too.
            let spent = || {
                costs.traffic(traffic.join_bytes, 0) * joins as f64 / all_joins as f64
                    + costs.rounds(joins + 1)
            };
            adaptivity.record(observation, (joins > 0).then(spent));
        }
        adaptivity.record_text(&self.text, &traffic, self.all.is_empty());
        costs.earn(&traffic, rounds);
        filters.borrow_mut().record(self.filter_usage, traffic.rows_read);
        adaptivity.count_query();
    }
}

impl Adaptivity {
    pub(crate) fn new(
        node: Node,
        settings: AdaptivitySettings,
        template_cache: Rc<TemplateCache>,
    ) -> Rc<Self> {
        let (task, epoch_queries, epoch_task) = Default::default();
        Rc::new(Self {
            controller: Rc::new(RedistributionController::new(node, settings, template_cache)),
            task,
            epoch_queries,
            epoch_task,
        })
    }

    /// Counts a query, and ends the epoch after its last. An epoch is prolonged while the previous one's work still
    /// runs.
    pub(crate) fn count_query(&self) {
        let RedistributionController { settings, node, .. } = &*self.controller;
        self.epoch_queries.update(|queries| queries.saturating_add(1));
        let is_over = self.epoch_queries.get() >= settings.epoch
            && self.epoch_task.borrow().as_ref().is_none_or(Task::is_finished);
        if (settings.molecules || settings.filters) && is_over {
            let controller = self.controller.clone();
            self.epoch_queries.set(0);
            self.epoch_task.replace(Some(node.spawn(async move {
                if controller.settings.molecules {
                    controller.renew_molecules().await;
                }
                if controller.settings.filters {
                    controller.renew_filters().await;
                }
            })));
        }
    }

    /// Starts to observe a query on `snapshot`. One that is not committed gets no copies and no filters.
    pub(crate) fn observe(self: &Rc<Self>, snapshot: SnapshotId, is_committed: bool) -> Observations {
        let is_served = is_committed && self.controller.versions.borrow().serves(snapshot);
        let adaptivity = if is_served { Rc::downgrade(self) } else { Weak::new() };
        let (all, text, filter_usage) = Default::default();
        Observations { adaptivity, snapshot, all, text, filter_usage, is_open: false }
    }

    /// The redistribution trees of `query`, each with a flag for every edge that is already local to the core.
    pub(crate) fn covered_trees(&self, query: &QueryGraph) -> Vec<(Vec<TreeEdge>, Vec<bool>)> {
        let is_step = query.core == Some(Slot::NOWHERE);
        let mark = |tree: Vec<TreeEdge>| {
            let core = if is_step { &Slot::NOWHERE } else { query.ends(&tree[0]).0 };
            let local = self.controller.index.borrow().coverage(query, core).members;
            let covered = tree
                .iter()
                .map(|edge| {
                    edge.pattern >= query.own || local.iter().any(|(pattern, _)| *pattern == edge.pattern)
                })
                .collect();
            (tree, covered)
        };
        let RedistributionController { predicates, settings, node, .. } = &*self.controller;
        let trees = trees(query, &predicates.borrow(), settings.heuristic, node.workers()).into_iter();
        // A connected part that is a subject star is local without copies.
        let subject = |edge: &TreeEdge| &query.patterns[edge.pattern].subject;
        let is_of_use = |tree: &Vec<TreeEdge>| {
            (is_step || tree.iter().any(|edge| subject(edge) != subject(&tree[0])))
                && tree.iter().any(|edge| edge.pattern < query.own)
        };
        trees.filter(is_of_use).map(mark).collect()
    }

    /// Marks `modules` and all above them as used just now.
    pub(super) fn touch(&self, modules: &[Rc<StorageModule>]) {
        let (index, now) = (self.controller.index.borrow(), self.controller.clock.get());
        for used in modules.iter().flat_map(|module| index.ancestry(module.number)) {
            if used.last_used.replace(now) < now {
                used.benefit.update(|benefit| Benefit { uses: benefit.uses + 1.0, ..benefit });
            }
        }
    }

    pub(super) fn is_redistributing(&self) -> bool {
        self.task.borrow().as_ref().is_some_and(|task| !task.is_finished())
    }

    fn record(&self, Observation { query, modules, .. }: &Observation, spent: Option<f64>) {
        let controller = &self.controller;
        controller.clock.update(|time| time + 1);
        let now = controller.clock.get();
        self.touch(modules);
        if let Some(spent) = spent.filter(|_| controller.settings.molecules) {
            let (index, predicates) = (controller.index.borrow(), controller.predicates.borrow());
            controller.window.borrow_mut().record(query, &index, &predicates, spent);
        }
        if !controller.settings.patterns {
            return;
        }
        for (tree, mut covered) in self.covered_trees(query) {
            covered.iter_mut().for_each(|covered| *covered |= spent.is_none());
            let places =
                controller.heat_map.borrow_mut().insert(query, &tree, &covered, spent.unwrap_or(0.0), now);
            if spent.is_none() || self.is_redistributing() {
                continue;
            }
            let (heat_map, index) = (controller.heat_map.borrow(), controller.index.borrow());
            if let Some(hot) = HotPattern::detect(
                query,
                &tree,
                &covered,
                &places,
                &heat_map,
                &index,
                controller.settings.threshold,
            ) {
                self.task.replace(controller.consider(hot));
            }
        }
    }

    /// Waits until no background work is running. Unlike [`Self::settle`], it can be dropped without cancelling that
    /// work.
    pub(crate) async fn idle(&self) {
        let is_busy =
            |task: &RefCell<Option<Task>>| task.borrow().as_ref().is_some_and(|task| !task.is_finished());
        while is_busy(&self.task) || is_busy(&self.epoch_task) {
            self.controller.node.sleep_until(Instant::now() + Duration::from_millis(1)).await;
        }
    }

    /// Waits for the background work, and returns the cost of all adaptation since the last call.
    pub(crate) async fn settle(&self) -> AdaptationCost {
        for task in [self.task.take(), self.epoch_task.take()].into_iter().flatten() {
            task.await;
        }
        self.controller.unreported.take()
    }

    /// A counter that grows whenever copies or filters are added, so that cached plans can be invalidated.
    pub(crate) fn additions(&self) -> u64 {
        self.controller.versions.borrow().additions
    }

    pub(crate) fn caps(&self) -> Vec<u64> {
        self.controller.limit().caps
    }

    pub(crate) fn evictions(&self) -> u64 {
        self.controller.evictions.get()
    }

    /// The number of copied triples that each worker holds for new queries.
    pub(crate) fn replica_triples(&self) -> Vec<u64> {
        self.controller.index.borrow().total(self.controller.node.workers(), |size| size.triples)
    }

    /// The number of terms whose text each worker holds copies of for new queries.
    pub(crate) fn replica_texts(&self) -> Vec<u64> {
        self.controller.index.borrow().total(self.controller.node.workers(), |size| size.texts)
    }
}
