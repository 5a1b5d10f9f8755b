//! Watching the queries of one snapshot: which copies each may use, and what it adds to the heat map.

use std::cell::RefCell;
use std::rc::{Rc, Weak};

use super::Settings;
use super::admission::HotPattern;
use super::controller::{Controller, Cost};
use super::index::Module;
use super::tree::{Edge, Shape, trees};
use crate::cluster::{Node, Task};
use crate::plan::{Cover, Pattern};
use crate::store::Statistics;

/// Larger graph patterns are left alone: they are rare, and their trees take time to make.
const MOST_PATTERNS: usize = 64;

pub(crate) struct Adapter {
    pub(super) controller: Rc<Controller>,
    /// The redistribution under way. There is one at a time, and dropping the adapter ends it.
    task: RefCell<Option<Task>>,
}

/// One graph pattern of a running query. It keeps the copies that the plan may use, and reports to the heat map.
pub(crate) struct Observation {
    adapter: Weak<Adapter>,
    shape: Shape,
    pub(crate) covers: Vec<Cover>,
    modules: Vec<Rc<Module>>,
}

impl Observation {
    /// Tells what the query spent on joins between workers. With no rounds, copies have nothing to save.
    pub(crate) fn finish(self, join_bytes: u64, rounds: usize) {
        if let Some(adapter) = self.adapter.upgrade() {
            let spent = join_bytes as f64 + adapter.controller.bytes_for_rounds(rounds);
            adapter.record(&self, (rounds > 0).then_some(spent));
        }
    }
}

impl Adapter {
    pub(crate) fn new(node: Node, settings: Settings, snapshot: u64, statistics: &Statistics) -> Rc<Self> {
        Rc::new(Self {
            controller: Rc::new(Controller::new(node, settings, snapshot, statistics)),
            task: RefCell::default(),
        })
    }

    /// Looks up the copies for a graph pattern, unless it could never have a use for any.
    pub(crate) fn observe(self: &Rc<Self>, patterns: &[Pattern]) -> Option<Observation> {
        let shape = self.shape(patterns)?;
        let mut covers = self.controller.index.borrow().covers(&shape);
        // Nothing else is of use beside a cover of the whole.
        if covers.first().is_some_and(|(cover, _)| cover.members.len() == patterns.len()) {
            covers.truncate(1);
        }
        let (covers, coverages): (Vec<_>, Vec<_>) = covers.into_iter().unzip();
        let modules = coverages.into_iter().flatten().filter_map(|(_, module)| module).collect();
        Some(Observation { adapter: Rc::downgrade(self), shape, covers, modules })
    }

    pub(super) fn shape(&self, patterns: &[Pattern]) -> Option<Shape> {
        let Controller { settings, caps, predicates, .. } = &*self.controller;
        let is_star = patterns.iter().all(|pattern| pattern.subject == patterns[0].subject);
        (settings.patterns && caps.len() > 1 && !is_star && patterns.len() <= MOST_PATTERNS)
            .then(|| Shape::new(patterns, predicates))?
    }

    /// The trees of `shape`, and for each edge whether it is local to the core.
    pub(super) fn covered_trees(&self, shape: &Shape) -> Vec<(Vec<Edge>, Vec<bool>)> {
        let mark = |tree: Vec<Edge>| {
            let coverage = self.controller.index.borrow().coverage(shape, shape.ends(&tree[0]).0);
            let covered = tree
                .iter()
                .map(|edge| coverage.iter().any(|(pattern, _)| *pattern == edge.pattern))
                .collect();
            (tree, covered)
        };
        let Controller { predicates, settings, caps, .. } = &*self.controller;
        let trees = trees(shape, predicates, settings.heuristic, caps.len()).into_iter();
        // A part that is a star of its own is local as it is.
        let subject = |edge: &Edge| &shape.patterns[edge.pattern].subject;
        trees.filter(|tree| tree.iter().any(|edge| subject(edge) != subject(&tree[0]))).map(mark).collect()
    }

    fn record(&self, Observation { shape, modules, .. }: &Observation, spent: Option<f64>) {
        let controller = &self.controller;
        controller.clock.update(|time| time + 1);
        let now = controller.clock.get();
        for module in modules {
            controller.index.borrow().ancestry(module.number).for_each(|used| used.last_used.set(now));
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

    /// Waits for the redistribution under way, and returns the cost of all since the last call.
    pub(crate) async fn settle(&self) -> Cost {
        if let Some(task) = self.task.take() {
            task.await;
        }
        self.controller.unreported.take()
    }

    /// The copies that each worker holds for new queries.
    pub(crate) fn replica_triples(&self) -> Vec<u64> {
        self.controller.index.borrow().total(self.controller.caps.len(), |size| &size.triples)
    }
}
