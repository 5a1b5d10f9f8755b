//! The coordinator's cache of templates: when they are counted, and when they become stale.
//!
//! A count reads all of the data, so it waits until the queries that could have used it have cost as much. Costs are
//! the planner's estimates and not measured times, so that two replays decide alike.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Instant;

use super::TemplateCatalog;
use super::count::count_templates;
use crate::cluster::{Meter, Node, SnapshotId, Task};
use crate::error::Result;

/// The estimated processor time of counting templates, in nanoseconds for each triple.
const NANOS_PER_TRIPLE: f64 = 100.0;
/// The lowest estimate of the processor time of counting templates, in nanoseconds, however few triples there are.
const MIN_NANOS: f64 = 2e7;

pub(crate) struct TemplateCache {
    node: Node,
    known: Rc<RefCell<Option<Rc<TemplateCatalog>>>>,
    /// Whether a new count of the templates is due: none has begun yet, or the statistics or ids have changed since the
    /// last began.
    is_stale: Cell<bool>,
    /// The total estimated cost of the queries that have wanted fresh templates, in nanoseconds.
    spent: Cell<f64>,
    /// The count of templates that runs in the background. It returns its seconds and its bytes of traffic.
    task: RefCell<Option<Task<(f64, u64)>>>,
}

impl TemplateCache {
    pub(crate) fn new(node: Node) -> Self {
        let (known, spent, task) = Default::default();
        Self { node, known, is_stale: Cell::new(true), spent, task }
    }

    /// The most recently counted templates. The data may have changed since.
    pub(crate) fn known(&self) -> Option<Rc<TemplateCatalog>> {
        self.known.borrow().clone()
    }

    /// The templates of exactly `snapshot`, counted now unless they are cached. The caller must pin the snapshot.
    pub(crate) async fn exact(&self, snapshot: SnapshotId, meter: &Meter) -> Result<Rc<TemplateCatalog>> {
        if let Some(known) = self.known().filter(|known| known.snapshot == snapshot) {
            return Ok(known);
        }
        let templates = Rc::new(count_templates(&self.node, snapshot, meter).await?);
        if self.known().is_none_or(|known| known.snapshot < snapshot) {
            self.task.take();
            self.known.replace(Some(templates.clone()));
            self.is_stale.set(false);
        }
        Ok(templates)
    }

    /// Records a query of estimated `cost` that joins on typed variables. Once such queries have cost as much as
    /// counting `triples` would, starts a background count of `snapshot`, which `lease` pins.
    pub(crate) fn want(&self, cost: f64, triples: u64, snapshot: SnapshotId, lease: Rc<dyn Any>) {
        if !self.is_stale.get() {
            return;
        }
        self.spent.update(|spent| spent + cost);
        if self.spent.get() < (NANOS_PER_TRIPLE * triples as f64).max(MIN_NANOS) {
            return;
        }
        self.spent.set(0.0);
        self.is_stale.set(false);
        let (node, known) = (self.node.clone(), self.known.clone());
        self.task.replace(Some(self.node.spawn(async move {
            let (_lease, start, meter) = (lease, Instant::now(), Meter::default());
            match count_templates(&node, snapshot, &meter).await {
                Ok(templates) => _ = known.replace(Some(Rc::new(templates))),
                Err(error) => log::debug!("plans go on without templates: {error}"),
            }
            (start.elapsed().as_secs_f64(), meter.read().total())
        })));
    }

    /// Moves to a new snapshot. Renumbered terms drop the templates, and recomputed statistics mark them as stale.
    pub(crate) fn advance(&self, snapshot: SnapshotId, has_new_ids: bool, is_counted: bool) {
        if self.known().is_some_and(|known| known.snapshot == snapshot) {
            return;
        }
        if has_new_ids {
            self.task.take();
            self.known.take();
        }
        self.is_stale.update(|is_stale| is_stale || has_new_ids || is_counted);
    }

    /// Waits for the background count of templates, and returns its seconds and its bytes of traffic.
    pub(crate) async fn settle(&self) -> (f64, u64) {
        match self.task.take() {
            Some(task) => task.await,
            None => (0.0, 0),
        }
    }
}
