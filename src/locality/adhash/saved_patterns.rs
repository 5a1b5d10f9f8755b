//! Saving hot patterns as text, and copying them again from it.
//!
//! Text survives a restart and a renumbering of terms, which ids and copies do not.

use serde::{Deserialize, Serialize};

use super::Adaptivity;
use super::controller::RedistributionController;
use super::hot_pattern_detection::HotPattern;
use super::pattern_index::{EdgeTemplate, StorageModule};
use super::redistribution_tree::Hop;
use crate::cluster::ModuleId;
use crate::locality::diplocloud::adaptive_molecules::MoleculeRoot;
use crate::store::Side;
use crate::term::text::RDF_TYPE;

/// The edges from a core to a leaf of the pattern index.
pub(crate) type SavedPath = Vec<SavedEdge>;

/// One edge of a saved pattern. The field names are part of the store's on-disk format.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct SavedEdge {
    /// The name of the predicate's table.
    predicate: String,
    /// Whether the edge leads from an object to its subject.
    is_reversed: bool,
    is_detached: bool,
    constants: [Option<String>; 2],
    /// Whether the edge starts a molecule. If so, `class` is the class of the molecule's roots.
    #[serde(default)]
    is_molecule: bool,
    #[serde(default)]
    class: Option<String>,
}

impl RedistributionController {
    /// The hot patterns to save, as paths: those still queued to be copied again, and then those that are copied, the
    /// most recently used last.
    pub(crate) fn paths(&self) -> Vec<SavedPath> {
        let (index, predicates) = (self.index.borrow(), self.predicates.borrow());
        let parents: hashbrown::HashSet<ModuleId> =
            index.modules.values().filter_map(|module| module.parent).collect();
        let mut leaves: Vec<_> =
            index.modules.values().filter(|module| !parents.contains(&module.number)).collect();
        leaves.sort_by_key(|module| module.last_used.get());
        let step =
            |StorageModule { template: EdgeTemplate { hop, constants, molecule }, .. }: &StorageModule| {
                SavedEdge {
                    predicate: predicates[hop.predicate].text.clone(),
                    is_reversed: hop.source == Side::Object,
                    is_detached: hop.is_detached,
                    constants: constants.clone(),
                    is_molecule: molecule.is_some(),
                    class: molecule.as_ref().and_then(|root| Some(root.class.as_ref()?.1.clone())),
                }
            };
        let paths = leaves.into_iter().map(|leaf| {
            let mut path: SavedPath = index.ancestry(leaf.number).map(|module| step(module)).collect();
            path.reverse();
            path
        });
        self.warm_up_queue.borrow().iter().cloned().chain(paths).collect()
    }

    /// The pattern that adds `path` to the index; `None` if it needs no new copies, or has a predicate that is gone.
    fn missing(&self, path: &[SavedEdge]) -> Option<HotPattern> {
        let predicates = self.predicates.borrow();
        let edge = |(step, at): (&SavedEdge, usize)| {
            let source = if step.is_reversed { Side::Object } else { Side::Subject };
            let hop =
                Hop { predicate: predicates.label(&step.predicate)?, source, is_detached: step.is_detached };
            let class = match &step.class {
                Some(class) => Some((
                    predicates.label(&predicates[hop.predicate].kind_and_text().0.table_name(RDF_TYPE))?,
                    class.clone(),
                )),
                None => None,
            };
            let molecule = step.is_molecule.then_some(MoleculeRoot { class });
            Some((at.checked_sub(1), EdgeTemplate { hop, constants: step.constants.clone(), molecule }))
        };
        let edges: Option<Vec<_>> = path.iter().zip(0..).map(edge).collect();
        HotPattern::missing(edges?.into_iter(), &self.index.borrow())
    }
}

impl Adaptivity {
    /// Copies `paths` in the background, from the last to the first, as far as the budget has room, and then the
    /// text of literals.
    pub(crate) fn warm(&self, mut paths: Vec<SavedPath>) {
        let controller = self.controller.clone();
        let is_wanted = |first: &SavedEdge| {
            if first.is_molecule { controller.settings.molecules } else { controller.settings.patterns }
        };
        paths.retain(|path| path.first().is_some_and(is_wanted));
        let copies_literals = controller.settings.literals;
        if paths.is_empty() && !copies_literals || controller.node.workers() == 1 {
            return;
        }
        controller.warm_up_queue.replace(paths);
        let warm = async move {
            loop {
                let Some(path) = controller.warm_up_queue.borrow().last().cloned() else { break };
                if let Some(hot) = controller.missing(&path) {
                    controller.clone().redistribute(hot).await;
                }
                controller.warm_up_queue.borrow_mut().pop();
            }
            if copies_literals {
                controller.copy_literals().await;
            }
        };
        self.task.replace(Some(self.controller.node.spawn(warm)));
    }

    /// Waits until the workload changes the set of copied patterns, and returns that set. Returns `None` after
    /// [`Self::close`].
    pub(crate) async fn next_patterns(&self) -> Option<Vec<SavedPath>> {
        self.controller.changes.1.recv().await.ok().map(|()| self.controller.paths())
    }

    pub(crate) fn close(&self) {
        self.task.take();
        self.epoch_task.take();
        self.controller.changes.0.close();
    }
}
