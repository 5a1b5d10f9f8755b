//! Invalidating adaptive copies and filters when the data changes.
//!
//! A storage module is withdrawn, with its descendants, when its predicate changes. A filter is withdrawn when any of
//! its predicates does.

use std::any::Any;
use std::rc::Rc;

use hashbrown::{HashMap, HashSet};

use crate::cluster::{ModuleId, SnapshotId};
use crate::locality::adhash::Adaptivity;
use crate::locality::adhash::core_vertex_scores::PredicateLabel;
use crate::store::{GraphKind, PredicateStatistics, Statistics};
use crate::term::Id;

/// A snapshot's id, with the lease that keeps the snapshot on the workers.
#[derive(Clone)]
pub(crate) struct PinnedSnapshot {
    pub(crate) number: SnapshotId,
    pub(crate) _lease: Rc<dyn Any>,
}

/// The snapshots in which the data changed, which decide whether a copy or a filter is still valid.
pub(crate) struct DataVersions {
    pub(crate) current: PinnedSnapshot,
    /// The newest snapshot that a storage module or a filter was made from.
    copied: SnapshotId,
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

    pub(crate) fn note_copies_of(&mut self, snapshot: SnapshotId) {
        self.copied = self.copied.max(snapshot);
        self.additions += 1;
    }

    /// Whether the storage modules are valid for `snapshot`. They may not be for an older snapshot, or for an
    /// uncommitted one.
    pub(crate) fn serves(&self, snapshot: SnapshotId) -> bool {
        (self.copied..=self.current.number).contains(&snapshot)
    }
}

impl Adaptivity {
    /// Moves to a new snapshot, and withdraws the copies and filters that it invalidates. `touched` has the predicates
    /// that changed, or is `None` if all terms were renumbered. `is_counted` says that the statistics were recomputed.
    pub(crate) fn advance(
        &self,
        snapshot: PinnedSnapshot,
        statistics: &Statistics,
        touched: Option<&HashSet<Id>>,
        is_counted: bool,
    ) {
        let (controller, number) = (&self.controller, snapshot.number);
        let (mut versions, mut predicates) =
            (controller.versions.borrow_mut(), controller.predicates.borrow_mut());
        let (since, mut new) = (std::mem::replace(&mut versions.current, snapshot).number, Vec::new());
        for &id in touched.into_iter().flatten().filter(|table| table.named_predicate().is_none()) {
            let text = &statistics.texts[&id];
            versions.changed.extend(predicates.former_label(text).map(|label| (label, number)));
            new.extend(
                statistics.tables.get(&id).filter(|_| predicates.label(text).is_none()).map(|of| (id, of)),
            );
        }
        if is_counted || !new.is_empty() {
            controller.declined.borrow_mut().clear();
        }
        let with_text = |(id, of): (Id, &PredicateStatistics)| (statistics.texts[&id].clone(), id, *of);
        match is_counted {
            true => predicates.refresh(statistics.predicates(GraphKind::Default).map(with_text)),
            false => predicates.add(new.into_iter().map(with_text)),
        }
        drop(predicates);
        let caps = statistics.worker_triples.iter().map(|&triples| controller.settings.budget.cap(triples));
        controller.caps.replace(caps.collect());
        let remembered = touched.is_none().then(|| {
            versions.renumbered = number;
            controller.paths()
        });

        let has_changed = |predicate| versions.has_changed(predicate, since);
        controller.filters.borrow_mut().advance(
            has_changed,
            controller.settings.filter_budget,
            &statistics.worker_triples,
        );
        let mut index = controller.index.borrow_mut();
        let is_stale = |number: &ModuleId| {
            index.ancestry(*number).flat_map(|module| module.template.predicates()).any(has_changed)
        };
        let stale: Vec<ModuleId> = index.modules.keys().copied().filter(is_stale).collect();
        stale.into_iter().for_each(|number| index.remove(number));
        drop((index, versions));
        controller.fit_budget();
        if let Some(paths) = remembered {
            self.warm(paths);
        }
    }
}
