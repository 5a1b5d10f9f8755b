//! Hot patterns as text, which outlasts a restart and a renumbering, and copying them again from that.

use serde::{Deserialize, Serialize};

use super::Adapter;
use super::admission::{HotPattern, Wanted};
use super::controller::Controller;
use super::index::{Module, Template};
use super::tree::Hop;
use crate::store::Side;

/// The edges from a core to a leaf of the pattern index.
pub(crate) type Path = Vec<Step>;

/// A store keeps these, under these names.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Step {
    predicate: String,
    /// Whether it leads from an object to its subject.
    is_reversed: bool,
    is_detached: bool,
    constants: [Option<String>; 2],
}

impl Controller {
    /// All that is copied or is still to be, the most recently used last.
    pub(super) fn paths(&self) -> Vec<Path> {
        let (index, predicates) = (self.index.borrow(), self.predicates.borrow());
        let parents: hashbrown::HashSet<u64> =
            index.modules.values().filter_map(|module| module.parent).collect();
        let mut leaves: Vec<_> =
            index.modules.values().filter(|module| !parents.contains(&module.number)).collect();
        leaves.sort_by_key(|module| module.last_used.get());
        let step = |Module { template: Template { hop, constants }, .. }: &Module| Step {
            predicate: predicates[hop.predicate].text.clone(),
            is_reversed: hop.source == Side::Object,
            is_detached: hop.is_detached,
            constants: constants.clone(),
        };
        let paths = leaves.into_iter().map(|leaf| {
            let mut path: Path = index.ancestry(leaf.number).map(|module| step(module)).collect();
            path.reverse();
            path
        });
        self.cold.borrow().iter().cloned().chain(paths).collect()
    }

    /// The pattern that has `path`, unless that needs no more copies, or has a predicate that is gone.
    fn missing(&self, path: &[Step]) -> Option<HotPattern> {
        let (index, mut edges) = (self.index.borrow(), Vec::<Wanted>::new());
        for Step { predicate, is_reversed, is_detached, constants } in path {
            let source = if *is_reversed { Side::Object } else { Side::Subject };
            let hop = Hop {
                predicate: self.predicates.borrow().label(predicate)?,
                source,
                is_detached: *is_detached,
            };
            let template = Template { hop, constants: constants.clone() };
            let existing = match edges.last() {
                None => index.find(None, &template),
                Some(parent) => parent.existing.and_then(|parent| index.find(Some(parent), &template)),
            };
            edges.push(Wanted {
                parent: edges.len().checked_sub(1),
                existing: existing.map(|module| module.number),
                template: existing.map_or(template, |module| module.template.clone()),
            });
        }
        edges.iter().any(Wanted::moves_data).then(|| HotPattern { edges, places: Vec::new() })
    }
}

impl Adapter {
    /// Copies `paths` in the background, the last first, as far as the budget has room.
    pub(crate) fn warm(&self, paths: Vec<Path>) {
        let controller = self.controller.clone();
        if paths.is_empty() || !controller.settings.patterns || controller.node.workers() == 1 {
            return;
        }
        controller.cold.replace(paths);
        let warm = async move {
            loop {
                let Some(path) = controller.cold.borrow().last().cloned() else { return };
                if let Some(hot) = controller.missing(&path) {
                    let snapshot = controller.versions.borrow().current.clone();
                    controller.clone().redistribute(hot, 0, snapshot).await;
                }
                controller.cold.borrow_mut().pop();
            }
        };
        self.task.replace(Some(self.controller.node.spawn(warm)));
    }

    /// Waits until the workload has changed what is copied, and returns all of that; or nothing, after [`Self::close`].
    pub(crate) async fn next_patterns(&self) -> Option<Vec<Path>> {
        self.controller.news.1.recv().await.ok().map(|()| self.controller.paths())
    }

    pub(crate) fn close(&self) {
        self.task.take();
        self.epoch_task.take();
        self.controller.news.0.close();
    }
}
