//! The pattern index (AdHash, section 5.5): the redistributed edges, as a prefix tree like the heat map.
//!
//! Each edge has a storage module on every worker. The module holds the triples that the worker does not own, and can
//! reach by the edge's path from a core that it does own. So wherever a query's patterns follow such a path, all their
//! matches for a core are on that core's owner.

use std::any::Any;
use std::cell::Cell;
use std::collections::BTreeMap;
use std::rc::Rc;

use smallvec::SmallVec;

use super::core_vertex_scores::PredicateLabel;
use super::redistribution_tree::{Hop, QueryGraph};
use crate::cluster::ModuleId;
use crate::locality::diplocloud::adaptive_molecules::MoleculeRoot;
use crate::sparql::{Cover, Slot};
use crate::store::Side;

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
    /// The predicates whose update invalidates this edge's copies.
    pub(crate) fn predicates(&self) -> impl Iterator<Item = PredicateLabel> {
        let class = self.molecule.as_ref().and_then(|root| root.class.as_ref());
        class.map(|class| class.0).into_iter().chain([self.hop.predicate])
    }

    fn serves(&self, ends: [Option<&str>; 2]) -> bool {
        self.constants.iter().zip(ends).all(|(own, theirs)| own.is_none() || own.as_deref() == theirs)
    }
}

/// A storage module's size on each worker.
#[derive(Clone, Debug, Default)]
pub(crate) struct ModuleSize {
    pub(crate) triples: Vec<u64>,
    /// What the storage module counts against each worker's replica budget, in triples or bytes.
    pub(crate) prices: Vec<u64>,
}

/// The coordinator's record of one redistributed edge and its copies.
pub(crate) struct StorageModule {
    pub(crate) number: ModuleId,
    pub(crate) parent: Option<ModuleId>,
    pub(crate) template: EdgeTemplate,
    pub(crate) size: ModuleSize,
    /// The logical time of the storage module's last use, counted in graph patterns observed.
    pub(crate) last_used: Cell<u64>,
    /// The lease that keeps the copies on the workers; `None` for an edge with nothing to copy.
    pub(crate) lease: Option<Box<dyn Any>>,
}

impl StorageModule {
    /// The storage module's id on the workers; `None` if it has no copies.
    pub(crate) fn on_workers(&self) -> Option<ModuleId> {
        self.lease.as_ref().map(|_| self.number)
    }
}

#[derive(Default)]
pub(crate) struct PatternIndex {
    pub(crate) modules: BTreeMap<ModuleId, Rc<StorageModule>>,
    places: BTreeMap<(Option<ModuleId>, Hop), Vec<Rc<StorageModule>>>,
    /// The number of storage modules for detached edges, which start a part of a pattern that is not connected to its
    /// core.
    detached: usize,
}

/// The positions of the patterns that are local to a core, each with the storage module that makes it local. A pattern
/// whose subject is the core needs no module.
pub(crate) type Coverage = SmallVec<[(usize, Option<Rc<StorageModule>>); 8]>;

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

    fn at(&self, place: (Option<ModuleId>, Hop)) -> impl Iterator<Item = &Rc<StorageModule>> {
        self.places.get(&place).into_iter().flatten()
    }

    /// The most specific storage module under `parent` that holds all the copies which `template` needs.
    pub(crate) fn find(
        &self,
        parent: Option<ModuleId>,
        template: &EdgeTemplate,
    ) -> Option<&Rc<StorageModule>> {
        let ends = template.constants.each_ref().map(Option::as_deref);
        let serving = self
            .at((parent, template.hop))
            .filter(|module| module.template.serves(ends) && module.template.molecule == template.molecule);
        serving.max_by_key(|module| module.template.constants.iter().flatten().count())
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
    pub(crate) fn coverage(&self, query: &QueryGraph, core: &Slot) -> Coverage {
        let own = query.patterns.iter().enumerate().filter(|(_, pattern)| pattern.subject == *core);
        let mut covered: Coverage = own.map(|(number, _)| (number, None)).collect();
        // A breadth-first queue of query vertices, each with a storage module whose triples lead to all of its values.
        // The entry with no vertex stands for any vertex that a detached edge starts from.
        let mut reached: SmallVec<[(Option<&Slot>, Option<ModuleId>); 16]> =
            SmallVec::from_slice(&[(Some(core), None)]);
        reached.extend((self.detached > 0).then_some((None, None)));
        let mut next = 0;
        while let Some(&(vertex, parent)) = reached.get(next) {
            next += 1;
            for (number, (pattern, label)) in query.patterns.iter().zip(&query.labels).enumerate() {
                let Some(predicate) = *label else { continue };
                for source in [Side::Subject, Side::Object]
                    .into_iter()
                    .filter(|&side| vertex.is_none_or(|vertex| pattern.end(side) == vertex))
                {
                    let child = pattern.end(source.other());
                    for module in self.at((parent, Hop { predicate, source, is_detached: vertex.is_none() }))
                    {
                        let arrival = (Some(child), Some(module.number));
                        if module.template.serves([pattern.end(source).text(), child.text()])
                            && module.template.molecule.as_ref().is_none_or(|root| root.has(query, core))
                        {
                            reached.extend((!reached.contains(&arrival)).then_some(arrival));
                            if covered.iter().all(|(known, _)| *known != number) {
                                covered.push((number, Some(module.clone())));
                            }
                        }
                    }
                }
            }
        }
        covered
    }

    /// For each query vertex as the core, the triple patterns that are local to it, if storage modules add any to its
    /// subject star. The widest cover comes first.
    pub(crate) fn covers(&self, query: &QueryGraph) -> Vec<(Cover, Coverage)> {
        let mut cores: SmallVec<[&Slot; 16]> = SmallVec::new();
        let mut covers = Vec::new();
        for pattern in query.patterns.iter().filter(|_| !self.modules.is_empty()) {
            for side in [Side::Subject, Side::Object] {
                if cores.contains(&pattern.end(side)) {
                    continue;
                }
                cores.push(pattern.end(side));
                let mut coverage = self.coverage(query, pattern.end(side));
                coverage.retain(|(member, _)| *member < query.own);
                if coverage.iter().any(|(_, module)| module.is_some()) {
                    let members = coverage.iter().map(|(member, module)| {
                        (*member, module.as_ref().and_then(|module| module.on_workers()))
                    });
                    covers.push((
                        Cover { core: pattern.end(side).clone(), members: members.collect() },
                        coverage,
                    ));
                }
            }
        }
        covers.sort_by_key(|(cover, coverage)| {
            let modules = coverage.iter().filter_map(|(_, module)| module.as_ref());
            (
                std::cmp::Reverse((cover.members.len(), query.core.as_ref() == Some(&cover.core))),
                modules.flat_map(|module| &module.size.triples).sum::<u64>(),
            )
        });
        covers
    }

    /// Sums one `figure` of the storage modules' sizes, for each worker.
    pub(crate) fn total(&self, workers: usize, figure: fn(&ModuleSize) -> &Vec<u64>) -> Vec<u64> {
        let on = |worker| self.modules.values().filter_map(|module| figure(&module.size).get(worker)).sum();
        (0..workers).map(on).collect()
    }
}
