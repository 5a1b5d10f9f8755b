//! Keeping copies and filters true as the data changes: a module goes when its predicate changes, with all that are
//! below it, and a filter when any of its predicates does.

use std::any::Any;
use std::rc::Rc;

use hashbrown::{HashMap, HashSet};

use crate::cluster::{ModuleId, SnapshotId};
use crate::locality::adhash::Adapter;
use crate::locality::adhash::predicate_scores::Label;
use crate::store::Statistics;
use crate::term::Id;

/// A snapshot's number, and what keeps it on the workers.
pub(crate) type Pinned = (SnapshotId, Rc<dyn Any>);

pub(crate) struct Versions {
    pub(crate) current: Pinned,
    /// The newest snapshot that a module or a filter was made from.
    copied: SnapshotId,
    pub(crate) additions: u64,
    /// The last snapshot in which each predicate changed, and the last in which all ids did.
    changed: HashMap<Label, SnapshotId>,
    renumbered: SnapshotId,
}

impl Default for Versions {
    fn default() -> Self {
        Self {
            current: (SnapshotId::EMPTY, Rc::new(())),
            copied: SnapshotId::EMPTY,
            additions: 0,
            changed: HashMap::new(),
            renumbered: SnapshotId::EMPTY,
        }
    }
}

impl Versions {
    pub(crate) fn has_changed(&self, predicate: Label, since: SnapshotId) -> bool {
        self.renumbered > since || self.changed.get(&predicate).is_some_and(|&last| last > since)
    }

    pub(crate) fn note_copies_of(&mut self, snapshot: SnapshotId) {
        self.copied = self.copied.max(snapshot);
        self.additions += 1;
    }

    /// Whether the modules are true of `snapshot`. They may not be of an older one, or of one not yet committed.
    pub(crate) fn serves(&self, snapshot: SnapshotId) -> bool {
        (self.copied..=self.current.0).contains(&snapshot)
    }
}

impl Adapter {
    /// Goes on to a snapshot that differs from the last in the `touched` predicates, or else in all of its ids.
    pub(crate) fn advance(
        &self,
        snapshot: Pinned,
        statistics: &Statistics,
        touched: Option<&HashSet<Id>>,
        is_counted: bool,
    ) {
        let (controller, number) = (&self.controller, snapshot.0);
        let (mut versions, mut predicates) =
            (controller.versions.borrow_mut(), controller.predicates.borrow_mut());
        let (mut is_outdated, since) = (is_counted, std::mem::replace(&mut versions.current, snapshot).0);
        for text in touched.into_iter().flatten().map(|id| &statistics.texts[id]) {
            versions.changed.extend(predicates.former_label(text).map(|label| (label, number)));
            is_outdated |= predicates.label(text).is_none();
        }
        if is_outdated {
            predicates.refresh(
                statistics.predicates.iter().map(|(id, of)| (statistics.texts[id].clone(), *id, *of)),
            );
            controller.waiting.borrow_mut().clear();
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
        remembered.into_iter().for_each(|paths| self.warm(paths));
    }
}
