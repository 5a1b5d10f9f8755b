//! Applying a layout: placing and copying the data after a load, and keeping the copies up.

use std::rc::Rc;
use std::time::Instant;

use super::snapshot::Snapshot;
use super::{Coordinator, CoordinatorSettings};
use crate::cluster::{Meter, ModuleId};
use crate::error::{ErrorKind, Result};
use crate::locality::adhash::{self, Observations};
use crate::locality::copies::maintenance::NetChange;
use crate::locality::placement::owners::OwnerAssignment;
use crate::locality::{Layout, LayoutCopies, LayoutCoverage, Placement, type_like};
use crate::sparql::{CopyCatalog, Cover, Pattern, Reduction, Slot};
use crate::sys::units::HumanCount;
use crate::write::relocation::{Destination, Holder, relocate};

impl Coordinator {
    /// Sets the layout of all data that is opened or loaded from now on.
    pub(crate) fn choose_layout(&self, layout: Layout) {
        self.layout.replace(layout);
    }

    /// A second coordinator of the same workers, with the data in another layout. Its writes and copies are its own.
    pub(crate) async fn fork(&self, adapt: adhash::AdaptivitySettings, layout: Layout) -> Result<Rc<Self>> {
        let fork = Self::new(self.node.clone(), CoordinatorSettings { adapt, ..self.settings.clone() });
        fork.link().set(self.link().get());
        fork.choose_layout(layout);
        fork.rules.replace(self.rules.borrow().clone());
        fork.guard.replace(self.guard.borrow().clone());
        let mut snapshot = Snapshot { layout_copies: None, ..Snapshot::clone(&self.snapshot()) };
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
        let made = relocate(node, holders, destination, self.unites_graphs()).await?;
        let mut snapshot = Snapshot::empty(node.workers()).after(node, made).await?;
        snapshot.adopt(&old.statistics_by_text(), &old.literals_by_text(), old.statistics.drift);
        Ok(Snapshot { program: old.program.clone(), conforms: old.conforms, ..snapshot })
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
        if let Some(LayoutCopies { name, copies, .. }) = layout_copies.as_deref() {
            let (copies, seconds) = (copies.total(|size| size.triples), start.elapsed().as_secs_f64());
            let percent = copies as f64 * 100.0 / snapshot.statements as f64;
            log::info!(
                "{name} made {} copies, {percent:.1}% of the data, in {seconds:.2} s",
                HumanCount(copies)
            );
        }
        snapshot.layout_copies = layout_copies;
        Ok(())
    }

    /// Gives `snapshot` the layout's copies, as background work: a failure is only a warning. Returns whether it
    /// succeeded.
    pub(super) async fn copy_if_possible(&self, snapshot: &mut Snapshot) -> bool {
        let outcome = self.copy(snapshot).await;
        outcome.inspect_err(|error| log::warn!("the layout's copies stay withdrawn: {error}")).is_ok()
    }

    /// Has the layout's copies follow the `change` that leads to `snapshot`, and returns them. If they cannot, they are
    /// withdrawn, and [made anew](Self::restore_copies) after the commit.
    pub(super) async fn follow_layout(
        &self,
        snapshot: &Snapshot,
        change: Option<&NetChange>,
        meter: &Meter,
    ) -> Option<Rc<LayoutCopies>> {
        let old = self.snapshot();
        if let Some((copies, change)) = old.layout_copies.as_ref().zip(change) {
            match copies.follow(&self.node, snapshot.number, &snapshot.statistics, change, meter).await {
                Ok(()) => return Some(copies.clone()),
                Err(error) => log::warn!("the layout's copies are withdrawn: {error}"),
            }
        }
        // Copies that did not fit are not tried again for every commit.
        let is_withdrawn = self.has_copies() && (old.layout_copies.is_some() || old.statements == 0);
        self.lacks_copies.update(|lacks| lacks || is_withdrawn);
        None
    }

    /// Makes the layout's copies anew if the last commit withdrew them. The caller must hold the writer's lock, and
    /// no commit may be under way.
    pub(super) async fn restore_copies(&self) {
        if self.lacks_copies.get() && self.snapshot().layout_copies.is_none() {
            let mut snapshot = Snapshot::clone(&self.snapshot());
            if self.copy_if_possible(&mut snapshot).await {
                self.snapshot.replace(Rc::new(snapshot));
            }
        }
        self.lacks_copies.set(false);
    }

    /// Waits until the layout's copies are made anew, if they are being, and returns the seconds that took.
    pub(crate) async fn await_copies(&self) -> f64 {
        let start = Instant::now();
        if !self.lacks_copies.get() {
            return 0.0;
        }
        self.maintenance.idle().await;
        start.elapsed().as_secs_f64()
    }

    /// The copies of every kind that each worker holds for new queries.
    pub(crate) fn replica_triples(&self) -> Vec<u64> {
        let mut all = self.adaptivity.replica_triples();
        if let Some(layout_copies) = &self.snapshot.borrow().layout_copies {
            (0..)
                .zip(&mut all)
                .for_each(|(worker, all)| *all += layout_copies.copies.size_on(worker).triples);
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

    fn covers_step(&mut self, step: &Pattern, forward: Option<&[Pattern]>) -> Option<ModuleId> {
        let by_layout =
            self.layout.as_ref().zip(forward).and_then(|(layout, steps)| layout.copies.covers_search(steps));
        self.is_watched = by_layout.is_none();
        by_layout.or_else(|| self.adaptive.covers_step(step, forward))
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
