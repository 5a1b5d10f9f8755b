//! The pattern index (section 5.5): which edges have been redistributed, as a tree like the heat map.
//!
//! Each edge has a module on every worker. It holds the triples that the worker does not own, and can reach by the
//! edge's path from a core that it does own. So wherever a query's patterns follow such a path, all that they can
//! match for a core is on that core's owner.

use std::any::Any;
use std::cell::Cell;
use std::collections::BTreeMap;
use std::rc::Rc;

use smallvec::SmallVec;

use super::predicate_scores::PredicateLabel;
use super::redistribution_tree::{Hop, QueryGraph};
use crate::cluster::ModuleId;
use crate::locality::diplocloud::adaptive_molecules::MoleculeRoot;
use crate::sparql::{Cover, Slot};
use crate::store::Side;

/// An edge with its dominant constants put back. It serves only queries that have them.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct EdgeTemplate {
    pub(crate) hop: Hop,
    /// For the parent, if that is the core, and for the child.
    pub(crate) constants: [Option<String>; 2],
    /// For the first edge of a molecule, the only cores that it is copied for.
    pub(crate) molecule: Option<MoleculeRoot>,
}

impl EdgeTemplate {
    /// The predicates whose change makes its copies untrue.
    pub(crate) fn predicates(&self) -> impl Iterator<Item = PredicateLabel> {
        let class = self.molecule.as_ref().and_then(|root| root.class.as_ref());
        class.map(|class| class.0).into_iter().chain([self.hop.predicate])
    }

    fn serves(&self, ends: [Option<&str>; 2]) -> bool {
        self.constants.iter().zip(ends).all(|(own, theirs)| own.is_none() || own.as_deref() == theirs)
    }
}

/// What a module takes on each worker.
#[derive(Clone, Debug, Default)]
pub(crate) struct ModuleSize {
    pub(crate) triples: Vec<u64>,
    /// In the budget's unit.
    pub(crate) prices: Vec<u64>,
}

pub(crate) struct StorageModule {
    pub(crate) number: ModuleId,
    pub(crate) parent: Option<ModuleId>,
    pub(crate) template: EdgeTemplate,
    pub(crate) size: ModuleSize,
    /// The time is counted in graph patterns observed.
    pub(crate) last_used: Cell<u64>,
    /// The workers drop their copies when this is dropped. An edge with nothing to copy has none.
    pub(crate) lease: Option<Box<dyn Any>>,
}

impl StorageModule {
    /// The number under which the workers hold it, if they do.
    pub(crate) fn on_workers(&self) -> Option<ModuleId> {
        self.lease.as_ref().map(|_| self.number)
    }
}

#[derive(Default)]
pub(crate) struct PatternIndex {
    pub(crate) modules: BTreeMap<ModuleId, Rc<StorageModule>>,
    places: BTreeMap<(Option<ModuleId>, Hop), Vec<Rc<StorageModule>>>,
    /// How many of the modules are for detached edges.
    detached: usize,
}

/// For each pattern that is local to a core, the module that makes it so; none if its subject is the core.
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

    /// The module under `parent` that has all that one for `template` would, and as little else as may be.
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

    /// A module and all above it.
    pub(crate) fn ancestry(&self, number: ModuleId) -> impl Iterator<Item = &Rc<StorageModule>> {
        std::iter::successors(self.modules.get(&number), |module| self.modules.get(&module.parent?))
    }

    /// The edges from the core to a module.
    pub(crate) fn path(&self, number: ModuleId) -> Vec<EdgeTemplate> {
        let mut path: Vec<_> = self.ancestry(number).map(|module| module.template.clone()).collect();
        path.reverse();
        path
    }

    /// The patterns of `query` that are local, seen from `core`. Unlike the paper's test it does not go by the query's
    /// own tree, so modules also serve queries whose cycles would be cut elsewhere, or that have another core.
    pub(crate) fn coverage(&self, query: &QueryGraph, core: &Slot) -> Coverage {
        let own = query.patterns.iter().enumerate().filter(|(_, pattern)| pattern.subject == *core);
        let mut covered: Coverage = own.map(|(number, _)| (number, None)).collect();
        // Each vertex, with a module among whose far ends all its values are. The shallower modules come first. With no
        // vertex, it stands for any that a detached edge starts from.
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

    /// The coverage from each vertex that has more than its own star, the widest first.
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

    /// Adds up one figure of every module, for each worker.
    pub(crate) fn total(&self, workers: usize, figure: fn(&ModuleSize) -> &Vec<u64>) -> Vec<u64> {
        let on = |worker| self.modules.values().filter_map(|module| figure(&module.size).get(worker)).sum();
        (0..workers).map(on).collect()
    }
}
