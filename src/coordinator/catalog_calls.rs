//! The planner's questions on copies and filters, as values that can be sent to another thread, or asked again.

use crate::cluster::ModuleId;
use crate::sparql::{CopyCatalog, Cover, Pattern, Reduction, Slot};

/// A call of a method of [`CopyCatalog`].
#[derive(Clone)]
pub(super) enum CatalogCall {
    Covers { patterns: Vec<Pattern>, own: usize, core: Option<Slot> },
    Step { step: Pattern, forward: Option<Vec<Pattern>> },
    RemoteJoins(usize),
    Reductions(Vec<Pattern>),
}

#[derive(Clone, Default, PartialEq)]
pub(super) struct CatalogReply {
    covers: Vec<Cover>,
    step: Option<ModuleId>,
    reductions: Vec<Reduction>,
}

impl CatalogCall {
    pub(super) fn answer(&self, catalog: &mut dyn CopyCatalog) -> CatalogReply {
        let mut reply = CatalogReply::default();
        match self {
            Self::Covers { patterns, own, core } => {
                reply.covers = catalog.covers(patterns, *own, core.as_ref())
            }
            Self::Step { step, forward } => reply.step = catalog.covers_step(step, forward.as_deref()),
            Self::RemoteJoins(count) => catalog.record_remote_joins(*count),
            Self::Reductions(patterns) => reply.reductions = catalog.reductions(patterns),
        }
        reply
    }
}

/// A catalog that hands each call to a function.
pub(super) struct RelayedCatalog<F>(pub(super) F);

impl<F: FnMut(CatalogCall) -> CatalogReply> CopyCatalog for RelayedCatalog<F> {
    fn covers(&mut self, patterns: &[Pattern], own: usize, core: Option<&Slot>) -> Vec<Cover> {
        self.0(CatalogCall::Covers { patterns: patterns.to_vec(), own, core: core.cloned() }).covers
    }

    fn covers_step(&mut self, step: &Pattern, forward: Option<&[Pattern]>) -> Option<ModuleId> {
        self.0(CatalogCall::Step { step: step.clone(), forward: forward.map(<[_]>::to_vec) }).step
    }

    fn record_remote_joins(&mut self, remote_joins: usize) {
        self.0(CatalogCall::RemoteJoins(remote_joins));
    }

    fn reductions(&mut self, patterns: &[Pattern]) -> Vec<Reduction> {
        self.0(CatalogCall::Reductions(patterns.to_vec())).reductions
    }
}

/// The calls that led to one plan, with their replies.
#[derive(Clone, Default)]
pub(super) struct CatalogLog(Vec<(CatalogCall, CatalogReply)>);

impl CatalogLog {
    pub(super) fn answer(&mut self, call: CatalogCall, catalog: &mut dyn CopyCatalog) -> CatalogReply {
        let reply = call.answer(catalog);
        self.0.push((call, reply.clone()));
        reply
    }

    /// Makes the calls again, and returns whether `catalog` gives the same replies.
    pub(super) fn replay(&self, catalog: &mut dyn CopyCatalog) -> bool {
        self.0.iter().all(|(call, reply)| call.answer(catalog) == *reply)
    }

    /// Every slot that may hold a constant.
    pub(super) fn slots_mut(&mut self) -> impl Iterator<Item = &mut Slot> {
        self.0.iter_mut().flat_map(|(call, reply)| {
            let (patterns, core) = match call {
                CatalogCall::Covers { patterns, core, .. } => (&mut patterns[..], core.as_mut()),
                CatalogCall::Step { step, .. } => (std::slice::from_mut(step), None),
                CatalogCall::Reductions(patterns) => (&mut patterns[..], None),
                CatalogCall::RemoteJoins(_) => (&mut [][..], None),
            };
            let cores = reply.covers.iter_mut().map(|cover| &mut cover.core);
            patterns.iter_mut().flat_map(Pattern::slots_mut).chain(core).chain(cores)
        })
    }
}
