//! The pattern index (AdHash, section 5.5): the redistributed edges, as a prefix tree like the heat map.
//!
//! Each edge has a storage module on every worker. The module holds the triples that the worker does not own, and can
//! reach by the edge's path from a core that it does own. So wherever a query's patterns follow such a path, all their
//! matches for a core are on that core's owner.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::rc::Rc;

use super::core_vertex_scores::PredicateLabel;
use super::eviction::Benefit;
use super::redistribution_tree::{Hop, QueryGraph};
use crate::cluster::ModuleId;
use crate::locality::copies::coverage::CopyPolicy;
use crate::locality::copies::module::ModuleHandle;
use crate::locality::diplocloud::adaptive_molecules::MoleculeRoot;
use crate::sparql::{Cover, Slot};
use crate::store::{CopySize, Side};

/// A tree edge with the constants that most of its queries, or all recent ones, had at its ends. Its copies serve only
/// queries that have those constants.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct EdgeTemplate {
    pub(crate) hop: Hop,
    /// The constant at the edge's parent (only if that is the core), and the one at its child.
    pub(crate) constants: [Option<String>; 2],
    /// The molecule roots that this edge is copied for; `None` unless it is the first edge of a molecule.
    pub(crate) molecule: Option<MoleculeRoot>,
}

impl EdgeTemplate {
    pub(crate) fn new(hop: Hop) -> Self {
        Self { hop, constants: [None, None], molecule: None }
    }

    /// The predicates whose changes this edge's copies must follow.
    pub(crate) fn predicates(&self) -> impl Iterator<Item = PredicateLabel> {
        let class = self.molecule.as_ref().and_then(|root| root.class.as_ref());
        class.map(|class| class.0).into_iter().chain([self.hop.predicate])
    }

    fn serves(&self, ends: [Option<&str>; 2]) -> bool {
        self.constants.iter().zip(ends).all(|(own, theirs)| own.is_none() || own.as_deref() == theirs)
    }
}

/// The coordinator's record of one redistributed edge and its copies.
pub(crate) struct StorageModule {
    pub(crate) number: ModuleId,
    pub(crate) parent: Option<ModuleId>,
    pub(crate) template: EdgeTemplate,
    pub(crate) copies: ModuleHandle,
    /// The logical time of the storage module's last use, counted in graph patterns observed.
    pub(crate) last_used: Cell<u64>,
    /// What the pattern that the module was made for saves.
    pub(crate) benefit: Cell<Benefit>,
}

#[derive(Default)]
pub(crate) struct PatternIndex {
    pub(crate) modules: BTreeMap<ModuleId, Rc<StorageModule>>,
    places: BTreeMap<(Option<ModuleId>, Hop), Vec<Rc<StorageModule>>>,
    /// The number of storage modules for detached edges, which start a part of a pattern that is not connected to its
    /// core.
    detached: usize,
}

impl PatternIndex {
    pub(crate) fn insert(&mut self, module: StorageModule) {
        self.detached += usize::from(module.template.hop.is_detached);
        let module = Rc::new(module);
        self.places.entry((module.parent, module.template.hop)).or_default().push(module.clone());
        self.modules.insert(module.number, module);
    }

    pub(crate) fn remove(&mut self, number: ModuleId) {
        self.detached -=
            usize::from(self.modules.remove(&number).is_some_and(|module| module.template.hop.is_detached));
        self.places.retain(|_, modules| {
            modules.retain(|module| module.number != number);
            !modules.is_empty()
        });
    }

    pub(super) fn at(&self, place: (Option<ModuleId>, Hop)) -> impl Iterator<Item = &Rc<StorageModule>> {
        self.places.get(&place).into_iter().flatten()
    }

    /// The most specific storage module under `parent` that holds all the copies which `template` needs.
    pub(crate) fn find(
        &self,
        parent: Option<ModuleId>,
        template: &EdgeTemplate,
    ) -> Option<&Rc<StorageModule>> {
        let ends = template.constants.each_ref().map(Option::as_deref);
        let serving = self.at((parent, template.hop)).filter(|module| {
            // An edge that needs no copies is worth sharing only for the triples that are copied below it.
            let is_of_use = || {
                parent.is_some() || !template.hop.is_free_at_core() || self.has_triples_below(module.number)
            };
            module.template.serves(ends)
                && module.template.molecule == template.molecule
                && (module.template == *template || is_of_use())
        });
        serving.max_by_key(|module| module.template.constants.iter().flatten().count())
    }

    fn has_triples_below(&self, number: ModuleId) -> bool {
        self.modules.values().any(|module| module.parent == Some(number) && module.template.hop != Hop::TEXT)
    }

    /// The storage modules that are `chosen`, and all below them, parents first.
    pub(super) fn subtrees(&self, chosen: impl Fn(&StorageModule) -> bool) -> Vec<Rc<StorageModule>> {
        let mut all = BTreeMap::new();
        for module in self.modules.values() {
            if module.parent.is_some_and(|parent| all.contains_key(&parent)) || chosen(module) {
                all.insert(module.number, module.clone());
            }
        }
        all.into_values().collect()
    }

    /// A storage module, followed by its ancestors up to the core.
    pub(crate) fn ancestry(&self, number: ModuleId) -> impl Iterator<Item = &Rc<StorageModule>> {
        std::iter::successors(self.modules.get(&number), |module| self.modules.get(&module.parent?))
    }

    /// The edges from the core to a storage module.
    pub(crate) fn path(&self, number: ModuleId) -> Vec<EdgeTemplate> {
        let mut path: Vec<_> = self.ancestry(number).map(|module| module.template.clone()).collect();
        path.reverse();
        path
    }

    /// The patterns of `query` that are local, seen from `core`. Unlike the AdHash paper's test, this does not use the
    /// query's own tree, so storage modules also serve queries whose cycles would be cut elsewhere, or that have
    /// another core.
    pub(crate) fn coverage(&self, query: &QueryGraph, core: &Slot) -> Cover {
        IndexWalk { index: self, query }.local_to(&query.patterns, core)
    }

    /// For each query vertex as the core, the triple patterns that are local to it, if storage modules add any to its
    /// subject star. The widest cover comes first.
    pub(crate) fn covers(&self, query: &QueryGraph) -> Vec<Cover> {
        if self.modules.is_empty() {
            return Vec::new();
        }
        IndexWalk { index: self, query }.covers(&query.patterns, query.own, query.core.as_ref())
    }

    /// Sums one `figure` of the storage modules' sizes, for each worker.
    pub(crate) fn total(&self, workers: usize, figure: impl Fn(CopySize) -> u64) -> Vec<u64> {
        let on = |worker| self.modules.values().map(|module| figure(module.copies.size_on(worker))).sum();
        (0..workers).map(on).collect()
    }
}

/// The pattern index as the policy that one query's coverage is found by.
struct IndexWalk<'a> {
    index: &'a PatternIndex,
    query: &'a QueryGraph,
}

/// Where a vertex of a query stands in the pattern index.
#[derive(Clone, Copy, PartialEq)]
enum IndexPosition {
    Core,
    /// The start of the detached edges.
    Anywhere,
    /// The storage module's triples lead to all of the vertex's values.
    Below(ModuleId),
}

impl CopyPolicy for IndexWalk<'_> {
    type State = IndexPosition;

    fn roots(&self, _: &Slot) -> impl Iterator<Item = IndexPosition> {
        [IndexPosition::Core].into_iter()
    }

    fn everywhere(&self) -> Option<IndexPosition> {
        (self.index.detached > 0).then_some(IndexPosition::Anywhere)
    }

    fn step(
        &self,
        core: &Slot,
        position: IndexPosition,
        at: usize,
        source: Side,
        mut arrive: impl FnMut(IndexPosition),
    ) -> Option<ModuleId> {
        let (pattern, predicate) = (&self.query.patterns[at], self.query.labels[at]?);
        let parent = if let IndexPosition::Below(module) = position { Some(module) } else { None };
        let hop = Hop { predicate, source, is_detached: position == IndexPosition::Anywhere };
        let mut first = None;
        for module in self.index.at((parent, hop)) {
            if module.template.serves([pattern.end(source).text(), pattern.end(source.other()).text()])
                && module.template.molecule.as_ref().is_none_or(|root| root.has(self.query, core))
            {
                arrive(IndexPosition::Below(module.number));
                first = first.or(Some(module.number));
            }
        }
        first
    }

    fn weight(&self, module: ModuleId) -> u64 {
        self.index.modules[&module].copies.total(|size| size.triples)
    }
}
