//! Adaptive copies and filters when the data changes.
//!
//! The storage modules of the changed tables follow a commit, with all below them. They are withdrawn if the commit is
//! too large to list its statements, or if they outgrow the budget. A filter is withdrawn when any of its tables
//! changes.

use std::any::Any;
use std::cell::RefCell;
use std::rc::Rc;

use hashbrown::{HashMap, HashSet};
use tokio::sync::Notify;

use super::Adaptivity;
use super::controller::{AdaptationCost, RedistributionController};
use super::core_vertex_scores::PredicateLabel;
use super::hot_pattern_detection::HotPattern;
use super::pattern_index::StorageModule;
use crate::cluster::{Meter, ModuleId, SnapshotId};
use crate::error::{Error, Result};
use crate::locality::copies::maintenance::{Follow, NetChange};
use crate::store::{PredicateStatistics, Statistics};
use crate::term::Id;

/// The most statements that are kept for a redistribution to catch up with.
const MAX_BACKLOG: usize = 1 << 18;

/// A snapshot's id, with the lease that keeps the snapshot on the workers.
#[derive(Clone)]
pub(crate) struct PinnedSnapshot {
    pub(crate) number: SnapshotId,
    pub(crate) _lease: Rc<dyn Any>,
}

/// The snapshots in which the data changed, which decide whether a copy or a filter is valid.
pub(crate) struct DataVersions {
    pub(crate) current: PinnedSnapshot,
    /// The newest snapshot that a storage module or a filter was made for.
    copied: SnapshotId,
    /// How often copies or filters have been added that a plan could use.
    pub(crate) additions: u64,
    /// The last snapshot in which each predicate changed. `renumbered` is the last in which all ids did.
    changed: HashMap<PredicateLabel, SnapshotId>,
    renumbered: SnapshotId,
}

impl Default for DataVersions {
    fn default() -> Self {
        Self {
            current: PinnedSnapshot { number: SnapshotId::EMPTY, _lease: Rc::new(()) },
            copied: SnapshotId::EMPTY,
            additions: 0,
            changed: HashMap::new(),
            renumbered: SnapshotId::EMPTY,
        }
    }
}

impl DataVersions {
    pub(crate) fn has_changed(&self, predicate: PredicateLabel, since: SnapshotId) -> bool {
        self.renumbered > since || self.changed.get(&predicate).is_some_and(|&last| last > since)
    }

    pub(crate) fn note_copies_of(&mut self, snapshot: SnapshotId, changes_plans: bool) {
        self.copied = self.copied.max(snapshot);
        self.additions += u64::from(changes_plans);
    }

    /// Whether the storage modules are valid for the committed `snapshot`. They may not be for an older one.
    pub(crate) fn serves(&self, snapshot: SnapshotId) -> bool {
        (self.copied.max(self.renumbered)..=self.current.number).contains(&snapshot)
    }
}

/// What a redistribution in progress has to catch up with.
#[derive(Default)]
pub(super) struct Backlog {
    /// The predicates of the pattern, and what has been committed to their tables.
    predicates: HashSet<PredicateLabel>,
    change: NetChange,
    /// Whether a change to those tables is missing, so that the copies cannot catch up.
    pub(super) is_incomplete: bool,
    /// The part of each worker's replica budget that is kept free for the pattern; empty until that is known.
    pub(super) promised: Vec<u64>,
    /// Signalled at each commit.
    pub(super) committed: Rc<Notify>,
}

impl RedistributionController {
    /// Records the commits that concern `hot`, for as long as the result lives.
    pub(super) fn start_backlog(&self, hot: &HotPattern) -> Rc<RefCell<Backlog>> {
        let predicates = hot.edges.iter().flat_map(|edge| edge.template.predicates()).collect();
        let backlog = Rc::new(RefCell::new(Backlog { predicates, ..Backlog::default() }));
        self.backlog.replace(Rc::downgrade(&backlog));
        backlog
    }

    /// Returns once the backlog was promised more than the room under `caps`: its copies have turned out larger than
    /// counted, or those that follow commits have grown.
    pub(super) async fn overbooking(&self, backlog: &RefCell<Backlog>, caps: &[u64]) {
        let committed = backlog.borrow().committed.clone();
        let fits = || {
            let (used, promised) = (self.budget_used(), &backlog.borrow().promised);
            (0..caps.len())
                .all(|worker| promised[worker] == 0 || used[worker] + promised[worker] <= caps[worker])
        };
        while fits() {
            committed.notified().await;
        }
    }

    /// Brings new storage modules up to the current snapshot. The caller must hold the commit lock.
    pub(super) async fn catch_up(
        &self,
        modules: &[StorageModule],
        backlog: &RefCell<Backlog>,
        meter: &Meter,
    ) -> Result<()> {
        let change = std::mem::take(&mut backlog.borrow_mut().change);
        if change.is_empty() {
            return Ok(());
        }
        let (modules, pinned) = (Vec::from_iter(modules), self.versions.borrow().current.clone());
        let price = |worker| {
            modules.iter().map(|module| self.settings.budget.price(module.copies.size_on(worker))).sum()
        };
        backlog.borrow_mut().promised = (0..self.node.workers()).map(price).collect();
        let mut failed = self.follow(pinned.number, change, &modules, true, meter).await;
        failed.pop().map_or(Ok(()), |(_, error)| Err(error))
    }

    /// Has `modules` follow `change`, within the room that the budget has left. Returns those that could not.
    async fn follow(
        &self,
        snapshot: SnapshotId,
        change: NetChange,
        modules: &[&StorageModule],
        is_catching_up: bool,
        meter: &Meter,
    ) -> Vec<(ModuleId, Error)> {
        let limit = self.limit();
        let mut room = limit.caps.clone();
        let promised =
            self.backlog.borrow().upgrade().map_or(Vec::new(), |backlog| backlog.borrow().promised.clone());
        for taken in [self.budget_used(), promised] {
            room.iter_mut().zip(taken).for_each(|(room, taken)| *room = room.saturating_sub(taken));
        }
        let request = Follow {
            snapshot,
            change: change.into_iter().collect(),
            modules: modules.iter().map(|module| module.number).collect(),
            is_catching_up,
            limit: Some((limit, room)),
        };
        request.run(&self.node, &Vec::from_iter(modules.iter().map(|module| &module.copies)), meter).await
    }

    /// The stable numbers of those of the `tables` that have one, by the tables' ids.
    fn labels(&self, statistics: &Statistics, tables: &HashSet<Id>) -> HashMap<Id, PredicateLabel> {
        let predicates = self.predicates.borrow();
        tables
            .iter()
            .filter_map(|&id| Some((id, predicates.former_label(&statistics.table_name(id))?)))
            .collect()
    }
}

/// The statements of `change` that are in the tables of the `wanted` predicates.
fn restricted(
    change: &NetChange,
    labels: &HashMap<Id, PredicateLabel>,
    wanted: &HashSet<PredicateLabel>,
) -> NetChange {
    let is_wanted = |table| labels.get(&table).is_some_and(|label| wanted.contains(label));
    change.iter().filter(|(row, _)| is_wanted(row[1])).map(|(&row, &is_present)| (row, is_present)).collect()
}

impl Adaptivity {
    /// Brings the copies up to `snapshot`, in which the `touched` tables differ from the current one's by `change`.
    /// Without that list, their copies are withdrawn. The caller must hold the commit lock until it has
    /// [published](Self::advance) the snapshot.
    pub(crate) async fn follow(
        &self,
        snapshot: SnapshotId,
        statistics: &Statistics,
        touched: &HashSet<Id>,
        change: Option<&NetChange>,
        meter: &Meter,
    ) {
        let controller = &self.controller;
        let labels = controller.labels(statistics, touched);
        let changed = HashSet::<_>::from_iter(labels.values().copied());
        let is_touched =
            |module: &StorageModule| module.template.predicates().any(|label| changed.contains(&label));
        let modules = controller.index.borrow().subtrees(is_touched);
        let Some(change) = change.filter(|_| !modules.is_empty()) else {
            let reason = "an update was so large that copying anew is cheaper";
            return modules.iter().for_each(|module| controller.withdraw(module.number, reason));
        };
        let wanted = modules.iter().flat_map(|module| module.template.predicates()).collect();
        let (change, modules) =
            (restricted(change, &labels, &wanted), Vec::from_iter(modules.iter().map(Rc::as_ref)));
        for (module, error) in controller.follow(snapshot, change, &modules, false, meter).await {
            controller.withdraw(module, error.message());
        }
    }

    /// Counts the traffic that copies took to follow a commit as that of adapting. Its time is the commit's own.
    pub(crate) fn count_traffic(&self, meter: &Meter) {
        let traffic = meter.read();
        let bytes = traffic.total() + traffic.request_bytes;
        self.controller.unreported.update(|sum| AdaptationCost { bytes: sum.bytes + bytes, ..sum });
    }

    /// Moves to a new snapshot, whose workers own these `statements`. `touched` has the tables that changed, with the
    /// change if that is listed. It is `None` if all terms were renumbered, which withdraws all copies and makes them
    /// anew. `is_counted` says that the statistics were recomputed.
    pub(crate) fn advance(
        &self,
        snapshot: PinnedSnapshot,
        statistics: &Statistics,
        statements: Vec<u64>,
        touched: Option<(&HashSet<Id>, Option<&NetChange>)>,
        is_counted: bool,
    ) {
        let (controller, number) = (&self.controller, snapshot.number);
        let labels = touched.map_or_else(HashMap::new, |(tables, _)| controller.labels(statistics, tables));
        if let Some(backlog) = controller.backlog.borrow().upgrade() {
            let Backlog { predicates, change: kept, is_incomplete, committed, .. } =
                &mut *backlog.borrow_mut();
            committed.notify_one();
            match touched {
                Some((_, Some(change))) if kept.len() < MAX_BACKLOG => {
                    kept.extend(restricted(change, &labels, predicates))
                }
                Some(_) => *is_incomplete |= labels.values().any(|label| predicates.contains(label)),
                None => *is_incomplete = true,
            }
        }
        let remembered = touched.is_none().then(|| controller.paths());
        let (mut versions, mut predicates) =
            (controller.versions.borrow_mut(), controller.predicates.borrow_mut());
        let since = std::mem::replace(&mut versions.current, snapshot).number;
        versions.changed.extend(labels.values().map(|&label| (label, number)));
        let tables = touched
            .into_iter()
            .flat_map(|(tables, _)| tables)
            .filter(|&&id| predicates.label_of(id).is_none());
        let new = Vec::from_iter(tables.filter_map(|id| statistics.tables.get_key_value(id)));
        if is_counted || !new.is_empty() {
            controller.declined.borrow_mut().clear();
        }
        let with_name = |(&id, of): (&Id, &PredicateStatistics)| (statistics.table_name(id), id, *of);
        match is_counted {
            true => predicates.refresh(statistics.tables.iter().map(with_name)),
            false => predicates.add(new.into_iter().map(with_name)),
        }
        if touched.is_none() {
            versions.renumbered = number;
            controller.index.take();
        }
        let has_changed = |predicate| versions.has_changed(predicate, since);
        controller.filters.borrow_mut().advance(has_changed, controller.settings.filter_budget, &statements);
        drop((predicates, versions));
        controller.worker_statements.replace(statements);
        controller.fit_budget();
        if remembered.is_some() || is_counted && !self.is_redistributing() {
            self.warm(remembered.unwrap_or_default());
        }
    }
}
