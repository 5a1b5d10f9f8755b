//! Watching the queries: which copies each may use, and what it adds to the heat map.

use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};
use std::time::{Duration, Instant};

use super::Settings;
use super::admission::HotPattern;
use super::controller::{Controller, Cost};
use super::pattern_index::Module;
use super::redistribution_tree::{Edge, Shape, trees};
use crate::cluster::{ModuleId, Node, SnapshotId, Task};
use crate::locality::diplocloud::templates::Keeper;
use crate::locality::sparti::{Seen, Unheld};
use crate::sparql::{CopyCatalog, Cover, Pattern, Reduction, Slot};

/// Larger graph patterns are left alone: they are rare, and their trees take time to make.
const MOST_PATTERNS: usize = 64;

pub(crate) struct Adapter {
    pub(crate) controller: Rc<Controller>,
    /// The redistribution under way. There is one at a time.
    pub(crate) task: RefCell<Option<Task>>,
    /// The queries of this epoch so far, and the work that the end of the last one set off.
    epoch_queries: Cell<u32>,
    pub(crate) epoch_task: RefCell<Option<Task>>,
}

/// The graph patterns of one query. It tells the planner of their copies, keeps those while the query runs, and then
/// reports to the heat map.
pub(crate) struct Observations {
    pub(crate) adapter: Weak<Adapter>,
    pub(crate) all: Vec<Observation>,
    pub(crate) seen: Seen,
    /// Whether the last of them is the one being planned.
    is_open: bool,
}

pub(crate) struct Observation {
    pub(crate) shape: Rc<Shape>,
    modules: Vec<Rc<Module>>,
    remote_joins: usize,
}

impl CopyCatalog for Observations {
    fn covers(&mut self, patterns: &[Pattern], own: usize, core: Option<&Slot>) -> Vec<Cover> {
        let adapter = self.adapter.upgrade();
        let shape = adapter.as_ref().and_then(|adapter| adapter.shape(patterns));
        self.is_open = shape.is_some();
        let (Some(adapter), Some(shape)) = (adapter, shape) else { return Vec::new() };
        let shape = Shape { own, core: core.cloned(), ..shape };
        let mut covers = adapter.controller.index.borrow().covers(&shape);
        // Nothing else is of use beside a cover of the whole, right where the rows are.
        if covers.first().is_some_and(|(cover, _)| cover.covers_all(own, core)) {
            covers.truncate(1);
        }
        let (covers, coverages): (Vec<_>, Vec<_>) = covers.into_iter().unzip();
        let modules = coverages.into_iter().flatten().filter_map(|(_, module)| module).collect();
        self.all.push(Observation { shape: Rc::new(shape), modules, remote_joins: 0 });
        covers
    }

    fn record_remote_joins(&mut self, remote_joins: usize) {
        if let Some(last) = self.all.last_mut().filter(|_| self.is_open) {
            last.remote_joins = remote_joins;
        }
    }

    fn reductions(&mut self, patterns: &[Pattern]) -> Vec<Reduction> {
        let adapter = self.adapter.upgrade().filter(|adapter| adapter.controller.settings.filters);
        let Some(Controller { filters, predicates, .. }) = adapter.as_ref().map(|it| &*it.controller) else {
            return Vec::new();
        };
        filters.borrow().reductions(patterns, &predicates.borrow(), &mut self.seen)
    }
}

/// [`Observations`] that hold on to no copy and no filter.
pub(crate) struct Recollection {
    adapter: Weak<Adapter>,
    all: Vec<(Rc<Shape>, Vec<ModuleId>, usize)>,
    seen: Unheld,
}

impl Recollection {
    /// There are none if a copy or a filter has been withdrawn.
    pub(crate) fn recall(&self) -> Option<Observations> {
        let controller = &self.adapter.upgrade()?.controller;
        let index = controller.index.borrow();
        let observation = |(shape, numbers, remote_joins): &(Rc<Shape>, Vec<ModuleId>, usize)| {
            let modules = numbers.iter().map(|number| index.modules.get(number).cloned());
            Some(Observation {
                shape: shape.clone(),
                modules: modules.collect::<Option<_>>()?,
                remote_joins: *remote_joins,
            })
        };
        let (all, seen) = (
            self.all.iter().map(observation).collect::<Option<_>>()?,
            controller.filters.borrow().hold(&self.seen)?,
        );
        Some(Observations { adapter: self.adapter.clone(), all, seen, is_open: false })
    }
}

impl Observations {
    pub(crate) fn recollection(&self) -> Recollection {
        let all = self.all.iter().map(|Observation { shape, modules, remote_joins }| {
            (shape.clone(), modules.iter().map(|module| module.number).collect(), *remote_joins)
        });
        Recollection { adapter: self.adapter.clone(), all: all.collect(), seen: self.seen.unheld() }
    }

    /// Tells what the query spent on joins between workers.
    pub(crate) fn finish(self, join_bytes: u64) {
        let Some(adapter) = self.adapter.upgrade() else { return };
        // The count varies by a few bytes from run to run, and two replays should decide alike.
        let coarse = join_bytes.checked_ilog2().unwrap_or(0).saturating_sub(2).max(10);
        let join_bytes = join_bytes >> coarse << coarse;
        let all_joins: usize = self.all.iter().map(|observation| observation.remote_joins).sum();
        for observation in &self.all {
            let joins = observation.remote_joins;
            // The planning round is saved together with the joins.
            let spent = || {
                join_bytes as f64 * joins as f64 / all_joins as f64
                    + adapter.controller.bytes_for_rounds(joins + 1)
            };
            adapter.record(observation, (joins > 0).then(spent));
        }
        adapter.controller.filters.borrow_mut().record(self.seen);
        adapter.count_query();
    }
}

impl Adapter {
    pub(crate) fn new(node: Node, settings: Settings, keeper: Rc<Keeper>) -> Rc<Self> {
        let (task, epoch_queries, epoch_task) = Default::default();
        Rc::new(Self {
            controller: Rc::new(Controller::new(node, settings, keeper)),
            task,
            epoch_queries,
            epoch_task,
        })
    }

    /// Ends the epoch if this query is its last. While the work of the one before goes on, so does the epoch.
    pub(crate) fn count_query(&self) {
        let Controller { settings, node, .. } = &*self.controller;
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
        let adapter = if self.controller.versions.borrow().serves(snapshot) {
            Rc::downgrade(self)
        } else {
            Weak::new()
        };
        Observations { adapter, all: Vec::new(), seen: Seen::default(), is_open: false }
    }

    /// There is none for patterns that could never have a use for copies.
    fn shape(&self, patterns: &[Pattern]) -> Option<Shape> {
        let Controller { settings, node, predicates, .. } = &*self.controller;
        let is_star = patterns.iter().all(|pattern| pattern.subject == patterns[0].subject);
        (settings.makes_copies() && node.workers() > 1 && !is_star && patterns.len() <= MOST_PATTERNS)
            .then(|| Shape::new(patterns, &predicates.borrow()))?
    }

    /// The trees of `shape`, and for each edge whether it is local to the core.
    pub(crate) fn covered_trees(&self, shape: &Shape) -> Vec<(Vec<Edge>, Vec<bool>)> {
        let mark = |tree: Vec<Edge>| {
            let coverage = self.controller.index.borrow().coverage(shape, shape.ends(&tree[0]).0);
            let covered = tree
                .iter()
                .map(|edge| {
                    edge.pattern >= shape.own || coverage.iter().any(|(pattern, _)| *pattern == edge.pattern)
                })
                .collect();
            (tree, covered)
        };
        let Controller { predicates, settings, node, .. } = &*self.controller;
        let trees = trees(shape, &predicates.borrow(), settings.heuristic, node.workers()).into_iter();
        // A part that is a star of its own is local as it is.
        let subject = |edge: &Edge| &shape.patterns[edge.pattern].subject;
        let is_of_use = |tree: &Vec<Edge>| {
            tree.iter().any(|edge| subject(edge) != subject(&tree[0]))
                && tree.iter().any(|edge| edge.pattern < shape.own)
        };
        trees.filter(is_of_use).map(mark).collect()
    }

    fn record(&self, Observation { shape, modules, .. }: &Observation, spent: Option<f64>) {
        let controller = &self.controller;
        controller.clock.update(|time| time + 1);
        let now = controller.clock.get();
        for module in modules {
            controller.index.borrow().ancestry(module.number).for_each(|used| used.last_used.set(now));
        }
        if controller.settings.molecules && spent.is_some() {
            let (index, predicates) = (controller.index.borrow(), controller.predicates.borrow());
            controller.window.borrow_mut().record(shape, &index, &predicates);
        }
        if !controller.settings.patterns {
            return;
        }
        for (tree, mut covered) in self.covered_trees(shape) {
            covered.iter_mut().for_each(|covered| *covered |= spent.is_none());
            let places =
                controller.heat_map.borrow_mut().insert(shape, &tree, &covered, (spent.unwrap_or(0.0), now));
            if spent.is_none() || self.task.borrow().as_ref().is_some_and(|task| !task.is_finished()) {
                continue;
            }
            let maps = (&*controller.heat_map.borrow(), &*controller.index.borrow());
            if let Some(hot) =
                HotPattern::detect((shape, &tree, &covered), &places, maps, controller.settings.threshold)
            {
                self.task.replace(controller.consider(hot));
            }
        }
    }

    /// Waits until no work is under way. Unlike [`Self::settle`], it may be dropped without stopping that work.
    pub(crate) async fn idle(&self) {
        let is_busy =
            |task: &RefCell<Option<Task>>| task.borrow().as_ref().is_some_and(|task| !task.is_finished());
        while is_busy(&self.task) || is_busy(&self.epoch_task) {
            self.controller.node.sleep_until(Instant::now() + Duration::from_millis(1)).await;
        }
    }

    /// Waits for the work under way, and returns the cost of all since the last call.
    pub(crate) async fn settle(&self) -> Cost {
        for task in [self.task.take(), self.epoch_task.take()].into_iter().flatten() {
            task.await;
        }
        self.controller.unreported.take()
    }

    /// It grows whenever there are new copies or filters.
    pub(crate) fn additions(&self) -> u64 {
        self.controller.versions.borrow().additions
    }

    pub(crate) fn caps(&self) -> Vec<u64> {
        self.controller.caps.borrow().clone()
    }

    pub(crate) fn evictions(&self) -> u64 {
        self.controller.evictions.get()
    }

    /// The copies that each worker holds for new queries.
    pub(crate) fn replica_triples(&self) -> Vec<u64> {
        self.controller.index.borrow().total(self.controller.node.workers(), |size| &size.triples)
    }
}
