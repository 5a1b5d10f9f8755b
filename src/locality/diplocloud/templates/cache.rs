//! When templates are counted, and for how long they are believed.
//!
//! A survey reads all of the data, so it waits until the queries that could have used it have cost as much. That goes
//! by the planner's figures and not by the clock, so that two replays decide alike.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Instant;

use super::TemplateCatalog;
use super::count::count_templates;
use crate::cluster::{Meter, Node, SnapshotId, Task};
use crate::error::Result;

/// Nanoseconds of one core for a survey: for each triple, and at least.
const NANOS_PER_TRIPLE: f64 = 100.0;
const MIN_NANOS: f64 = 2e7;

pub(crate) struct TemplateCache {
    node: Node,
    known: Rc<RefCell<Option<Rc<TemplateCatalog>>>>,
    /// Whether the statistics have been counted again since the last survey began.
    is_stale: Cell<bool>,
    /// What the queries that wanted a survey have cost.
    spent: Cell<f64>,
    /// The survey in the background, which gives its seconds and its bytes.
    task: RefCell<Option<Task<(f64, u64)>>>,
}

impl TemplateCache {
    pub(crate) fn new(node: Node) -> Self {
        let (known, spent, task) = Default::default();
        Self { node, known, is_stale: Cell::new(true), spent, task }
    }

    /// The latest that there are. The data may have drifted from them.
    pub(crate) fn known(&self) -> Option<Rc<TemplateCatalog>> {
        self.known.borrow().clone()
    }

    /// Those of this very snapshot, which the caller must hold.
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

    /// Tells of a query that joins on typed variables, and that was planned to take `cost` on a snapshot of so many
    /// `triples`, which `lease` keeps.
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

    /// Follows the data to `snapshot`.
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

    /// Waits for the survey in the background, and returns its seconds and its bytes.
    pub(crate) async fn settle(&self) -> (f64, u64) {
        match self.task.take() {
            Some(task) => task.await,
            None => (0.0, 0),
        }
    }
}
