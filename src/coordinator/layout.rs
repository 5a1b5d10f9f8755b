//! Applying a layout: placing and copying the data after a load, and repairing the copies that updates withdraw.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Instant;

use super::snapshot::Snapshot;
use super::{Coordinator, CoordinatorSettings};
use crate::cluster::Task;
use crate::error::{ErrorKind, Result};
use crate::locality::adhash::{self, Observations};
use crate::locality::placement::owners::OwnerAssignment;
use crate::locality::{Layout, LayoutCopies, LayoutCoverage, Placement, type_like};
use crate::sparql::{CopyCatalog, Cover, Pattern, Reduction, Slot};
use crate::sys::units::HumanCount;
use crate::write::relocation::{Destination, Holder, relocate};

/// How many queries must need join traffic, with no update between them, before copies are repaired. Each repair
/// doubles the number, so that a steady mix of queries and updates does not spend its time on repairs.
const MISSES_BEFORE_REPAIR: u32 = 10;
/// The most times that repairs of the copies double `MISSES_BEFORE_REPAIR`.
const MAX_DOUBLINGS: u32 = 10;

#[derive(Default)]
pub(super) struct LayoutRepair {
    misses: Cell<u32>,
    done: Cell<u32>,
    pub(super) task: RefCell<Option<Task>>,
}

impl LayoutRepair {
    pub(super) fn note_update(&self) {
        self.misses.set(0);
    }
}

impl Coordinator {
    /// Sets the layout of all data that is opened or loaded from now on.
    pub(crate) fn choose_layout(&self, layout: Layout) {
        self.layout.replace(layout);
    }

    /// A second coordinator of the same workers, with the data in another layout. Its writes and copies are its own.
    pub(crate) async fn fork(&self, adapt: adhash::AdaptivitySettings, layout: Layout) -> Result<Rc<Self>> {
        let fork = Self::new(self.node.clone(), CoordinatorSettings { adapt, ..self.settings.clone() });
        fork.link.set(self.link.get());
        fork.choose_layout(layout);
        let mut snapshot = Snapshot::clone(&self.snapshot());
        if fork.has_placement() && snapshot.statements > 0 {
            snapshot = fork.placed(&snapshot).await?;
        }
        fork.copy(&mut snapshot).await?;
        fork.publish(Rc::new(snapshot), None, true);
        Ok(fork)
    }

    /// The snapshot `old` with every term renumbered, and with no copies.
    pub(super) async fn relocated(&self, old: &Snapshot, destination: Destination) -> Result<Snapshot> {
        let node = &self.node;
        let holders = (0..node.workers()).map(|worker| Holder { worker, snapshot: old.number }).collect();
        let made = relocate(node, holders, destination, self.settings.union_default_graph).await?;
        let mut snapshot = Snapshot::empty(node.workers()).after(node, made).await?;
        snapshot.adopt(&old.statistics_by_text(), old.statistics.drift);
        Ok(snapshot)
    }

    /// `snapshot` with its vertices where the layout has them.
    pub(super) async fn placed(&self, snapshot: &Snapshot) -> Result<Snapshot> {
        let placement = self.layout.borrow().placement();
        if placement == Placement::Hash {
            return self.relocated(snapshot, Destination::Home).await;
        }
        let stop_predicates = type_like(&snapshot.statistics);
        let owners = OwnerAssignment::choose(&self.node, snapshot.number, placement, stop_predicates).await?;
        self.relocated(snapshot, owners.destination()).await
    }

    /// `snapshot` with its vertices where the layout has them. Data that has outgrown the limits of its placement gives
    /// a warning and `None`.
    pub(super) async fn placed_if_possible(&self, snapshot: &Snapshot) -> Result<Option<Snapshot>> {
        match self.placed(snapshot).await {
            Err(error) if error.kind() == ErrorKind::Limit => {
                log::warn!("the data is not placed anew: {error}");
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }

    /// Whether a vertex may be owned by another worker than its home.
    pub(super) fn has_placement(&self) -> bool {
        self.node.workers() > 1 && self.layout.borrow().placement() != Placement::Hash
    }

    pub(super) fn has_copies(&self) -> bool {
        self.node.workers() > 1 && self.layout.borrow().copies().is_some()
    }

    /// Gives `snapshot` the layout's copies.
    pub(super) async fn copy(&self, snapshot: &mut Snapshot) -> Result<()> {
        if !self.has_copies() || snapshot.statements == 0 {
            return Ok(());
        }
        let (start, layout) = (Instant::now(), self.layout.borrow().clone());
        let layout_copies =
            LayoutCopies::new(&self.node, &layout, snapshot.number, &snapshot.statistics).await?;
        if let Some(LayoutCopies { name, triples, .. }) = &layout_copies {
            let (copies, seconds) = (triples.iter().sum::<u64>(), start.elapsed().as_secs_f64());
            let percent = copies as f64 * 100.0 / snapshot.statements as f64;
            log::info!(
                "{name} made {} copies, {percent:.1}% of the data, in {seconds:.2} s",
                HumanCount(copies)
            );
        }
        (snapshot.layout_copies, snapshot.stale) = (layout_copies.map(Rc::new), Rc::default());
        Ok(())
    }

    /// Gives `snapshot` the layout's copies, as background work: a failure is only a warning. Returns whether it
    /// succeeded.
    pub(super) async fn copy_if_possible(&self, snapshot: &mut Snapshot) -> bool {
        let outcome = self.copy(snapshot).await;
        outcome.inspect_err(|error| log::warn!("the layout's copies stay withdrawn: {error}")).is_ok()
    }

    /// Counts a query on `snapshot` that needs join traffic, and starts a repair of withdrawn copies if one is due.
    pub(super) fn note_miss(&self, snapshot: &Snapshot) {
        let LayoutRepair { misses, done, task } = &self.repairs;
        let is_whole = snapshot.layout_copies.is_some() && snapshot.stale.is_empty();
        if is_whole || !self.has_copies() || task.borrow().as_ref().is_some_and(|task| !task.is_finished()) {
            return;
        }
        misses.update(|misses| misses + 1);
        if misses.get() < MISSES_BEFORE_REPAIR << done.get().min(MAX_DOUBLINGS) {
            return;
        }
        misses.set(0);
        done.update(|done| done + 1);
        let this = self.this.upgrade().expect("it is in use");
        task.replace(Some(self.node.spawn(async move {
            let writer = this.lock_writer().await;
            let mut snapshot = Snapshot::clone(&writer.snapshot);
            if this.copy_if_possible(&mut snapshot).await {
                this.snapshot.replace(Rc::new(snapshot));
            }
        })));
    }

    /// Waits for the repair under way, and returns the seconds that took.
    pub(crate) async fn await_repair(&self) -> f64 {
        let (start, Some(task)) = (Instant::now(), self.repairs.task.take()) else { return 0.0 };
        task.await;
        start.elapsed().as_secs_f64()
    }

    /// The copies of every kind that each worker holds for new queries.
    pub(crate) fn replica_triples(&self) -> Vec<u64> {
        let mut all = self.adaptivity.replica_triples();
        if let Some(layout_copies) = &self.snapshot.borrow().layout_copies {
            all.iter_mut().zip(&layout_copies.triples).for_each(|(all, layout_copies)| *all += layout_copies);
        }
        all
    }
}

/// The copies that the planner may use: the layout's, and those of hot patterns where the layout's fall short.
pub(super) struct AllCopies<'a> {
    pub(super) layout: Option<LayoutCoverage<'a>>,
    pub(super) adaptive: &'a mut Observations,
    /// Whether the adaptive copies were consulted for the patterns being planned.
    pub(super) is_watched: bool,
}

impl CopyCatalog for AllCopies<'_> {
    fn covers(&mut self, patterns: &[Pattern], own: usize, core: Option<&Slot>) -> Vec<Cover> {
        let Some(layout) = &self.layout else {
            self.is_watched = true;
            return self.adaptive.covers(patterns, own, core);
        };
        let mut covers = layout.covers(patterns, own, core);
        self.is_watched = !covers.first().is_some_and(|cover| cover.covers_all(own, core));
        if !self.is_watched {
            covers.truncate(1);
            return covers;
        }
        for cover in self.adaptive.covers(patterns, own, core) {
            match covers.iter_mut().find(|known| known.core == cover.core) {
                Some(known) => known.merge(cover),
                None => covers.push(cover),
            }
        }
        covers
    }

    fn reductions(&mut self, patterns: &[Pattern]) -> Vec<Reduction> {
        self.adaptive.reductions(patterns)
    }

    fn record_remote_joins(&mut self, remote_joins: usize) {
        if self.is_watched {
            self.adaptive.record_remote_joins(remote_joins);
        }
    }
}
