//! The coordinator's interface to adaptivity: it tells the planner which copies and filters a query may use, and feeds
//! the finished query into the heat map.
//!
//! All slow work runs in background tasks, so no query waits for it.

use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};
use std::time::{Duration, Instant};

use super::AdaptivitySettings;
use super::controller::{AdaptationCost, RedistributionController};
use super::hot_pattern_detection::HotPattern;
use super::pattern_index::StorageModule;
use super::redistribution_tree::{QueryGraph, TreeEdge, trees};
use crate::cluster::{ModuleId, Node, SnapshotId, Task};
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
    pub(crate) all: Vec<Observation>,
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
        let adaptivity = self.adaptivity.upgrade();
        let query = adaptivity.as_ref().and_then(|adaptivity| adaptivity.query_graph(patterns));
        self.is_open = query.is_some();
        let (Some(adaptivity), Some(query)) = (adaptivity, query) else { return Vec::new() };
        let query = QueryGraph { own, core: core.cloned(), ..query };
        let mut covers = adaptivity.controller.index.borrow().covers(&query);
        // If copies make the whole pattern local to the vertex that the rows are pinned to, no other cover is of use.
        if covers.first().is_some_and(|(cover, _)| cover.covers_all(own, core)) {
            covers.truncate(1);
        }
        let (covers, coverages): (Vec<_>, Vec<_>) = covers.into_iter().unzip();
        let modules = coverages.into_iter().flatten().filter_map(|(_, module)| module).collect();
        self.all.push(Observation { query: Rc::new(query), modules, remote_joins: 0 });
        covers
    }

    fn record_remote_joins(&mut self, remote_joins: usize) {
        if let Some(last) = self.all.last_mut().filter(|_| self.is_open) {
            last.remote_joins = remote_joins;
        }
    }

    fn reductions(&mut self, patterns: &[Pattern]) -> Vec<Reduction> {
        let adaptivity =
            self.adaptivity.upgrade().filter(|adaptivity| adaptivity.controller.settings.filters);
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
    /// Takes hold of a cached plan's copies and filters again. Returns `None` if any of them has been withdrawn.
    pub(crate) fn upgrade(&self) -> Option<Observations> {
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
        Some(Observations { adaptivity: self.adaptivity.clone(), all, filter_usage, is_open: false })
    }
}

impl Observations {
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

    /// Records the finished query, which sent `join_bytes` for joins between workers.
    pub(crate) fn finish(self, join_bytes: u64) {
        let Some(adaptivity) = self.adaptivity.upgrade() else { return };
        // Round the byte count: it varies a little from run to run, and two replays should decide alike.
        let coarse = join_bytes.checked_ilog2().unwrap_or(0).saturating_sub(2).max(10);
        let join_bytes = join_bytes >> coarse << coarse;
        let all_joins: usize = self.all.iter().map(|observation| observation.remote_joins).sum();
        for observation in &self.all {
            let joins = observation.remote_joins;
            // Copies would save one round for each remote join, and the planning round too.
            let spent = || {
                join_bytes as f64 * joins as f64 / all_joins as f64
                    + adaptivity.controller.bytes_for_rounds(joins + 1)
            };
            adaptivity.record(observation, (joins > 0).then(spent));
        }
        adaptivity.controller.filters.borrow_mut().record(self.filter_usage);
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

    pub(crate) fn observe(self: &Rc<Self>, snapshot: SnapshotId) -> Observations {
        let adaptivity = if self.controller.versions.borrow().serves(snapshot) {
            Rc::downgrade(self)
        } else {
            Weak::new()
        };
        Observations { adaptivity, all: Vec::new(), filter_usage: FilterUsage::default(), is_open: false }
    }

    /// The query graph of `patterns`, or `None` if copies could never help them.
    fn query_graph(&self, patterns: &[Pattern]) -> Option<QueryGraph> {
        let RedistributionController { settings, node, predicates, .. } = &*self.controller;
        let is_star = patterns.iter().all(|pattern| pattern.subject == patterns[0].subject);
        (settings.makes_copies() && node.workers() > 1 && !is_star && patterns.len() <= MAX_PATTERNS)
            .then(|| QueryGraph::new(patterns, &predicates.borrow()))?
    }

    /// The redistribution trees of `query`, each with a flag for every edge that is already local to the core.
    pub(crate) fn covered_trees(&self, query: &QueryGraph) -> Vec<(Vec<TreeEdge>, Vec<bool>)> {
        let mark = |tree: Vec<TreeEdge>| {
            let coverage = self.controller.index.borrow().coverage(query, query.ends(&tree[0]).0);
            let covered = tree
                .iter()
                .map(|edge| {
                    edge.pattern >= query.own || coverage.iter().any(|(pattern, _)| *pattern == edge.pattern)
                })
                .collect();
            (tree, covered)
        };
        let RedistributionController { predicates, settings, node, .. } = &*self.controller;
        let trees = trees(query, &predicates.borrow(), settings.heuristic, node.workers()).into_iter();
        // A connected part that is a subject star is local without copies.
        let subject = |edge: &TreeEdge| &query.patterns[edge.pattern].subject;
        let is_of_use = |tree: &Vec<TreeEdge>| {
            tree.iter().any(|edge| subject(edge) != subject(&tree[0]))
                && tree.iter().any(|edge| edge.pattern < query.own)
        };
        trees.filter(is_of_use).map(mark).collect()
    }

    fn record(&self, Observation { query, modules, .. }: &Observation, spent: Option<f64>) {
        let controller = &self.controller;
        controller.clock.update(|time| time + 1);
        let now = controller.clock.get();
        for module in modules {
            controller.index.borrow().ancestry(module.number).for_each(|used| used.last_used.set(now));
        }
        if controller.settings.molecules && spent.is_some() {
            let (index, predicates) = (controller.index.borrow(), controller.predicates.borrow());
            controller.window.borrow_mut().record(query, &index, &predicates);
        }
        if !controller.settings.patterns {
            return;
        }
        for (tree, mut covered) in self.covered_trees(query) {
            covered.iter_mut().for_each(|covered| *covered |= spent.is_none());
            let places =
                controller.heat_map.borrow_mut().insert(query, &tree, &covered, spent.unwrap_or(0.0), now);
            if spent.is_none() || self.task.borrow().as_ref().is_some_and(|task| !task.is_finished()) {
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
        self.controller.caps.borrow().clone()
    }

    pub(crate) fn evictions(&self) -> u64 {
        self.controller.evictions.get()
    }

    /// The number of copied triples that each worker holds for new queries.
    pub(crate) fn replica_triples(&self) -> Vec<u64> {
        self.controller.index.borrow().total(self.controller.node.workers(), |size| &size.triples)
    }
}
