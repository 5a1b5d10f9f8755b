//! Coverage: which patterns of a query some copies make local, seen from each vertex.
//!
//! The rules that made the copies are walked over the query as they were over the data. The two cannot disagree, since
//! every match of a path in the query is such a path in the data.

use std::cmp::Reverse;

use smallvec::SmallVec;

use crate::cluster::ModuleId;
use crate::sparql::{Cover, Pattern, Slot};
use crate::store::Side;

/// The rules of some copies, as an automaton over the patterns of one query.
pub(crate) trait CopyPolicy {
    type State: Copy + PartialEq;

    /// The states that `core` starts in.
    fn roots(&self, core: &Slot) -> impl Iterator<Item = Self::State>;

    /// The state that every vertex is in, if some copies are on every worker.
    fn everywhere(&self) -> Option<Self::State> {
        None
    }

    /// Takes the pattern at position `at`, whose vertex on `side` is in `state`. Calls `arrive` with each state that
    /// the other end is then in, and returns the storage module that has the pattern's copies, if one does.
    fn step(
        &self,
        core: &Slot,
        state: Self::State,
        at: usize,
        side: Side,
        arrive: impl FnMut(Self::State),
    ) -> Option<ModuleId>;

    /// The cost of reading `module`, which decides between covers that are equally wide.
    fn weight(&self, module: ModuleId) -> u64;

    /// The `patterns` that are local to the owner of `core`, in order.
    fn local_to(&self, patterns: &[Pattern], core: &Slot) -> Cover {
        let own = patterns.iter().enumerate().filter(|(_, pattern)| pattern.subject == *core);
        let mut members = Vec::from_iter(own.map(|(at, _)| (at, None)));
        // A breadth-first queue of vertices with their states. An entry with no vertex stands for all.
        let roots = self.roots(core).map(|state| (Some(core), state));
        let mut reached: SmallVec<[_; 16]> =
            roots.chain(self.everywhere().map(|state| (None, state))).collect();
        let mut next = 0;
        while let Some(&(vertex, state)) = reached.get(next) {
            next += 1;
            for (at, pattern) in patterns.iter().enumerate() {
                let is_here = |&side: &Side| vertex.is_none_or(|vertex| pattern.end(side) == vertex);
                for side in [Side::Subject, Side::Object].into_iter().filter(is_here) {
                    let arrive = |state| {
                        let arrival = (Some(pattern.end(side.other())), state);
                        reached.extend((!reached.contains(&arrival)).then_some(arrival));
                    };
                    let module = self.step(core, state, at, side, arrive);
                    if module.is_some() && members.iter().all(|member| member.0 != at) {
                        members.push((at, module));
                    }
                }
            }
        }
        members.sort_unstable();
        Cover { core: core.clone(), members }
    }

    /// For each vertex as the core, which of the first `own` of `patterns` are local to it, if that is more than its
    /// subject star. The widest cover comes first, and of those, one around the vertex that the rows are `pinned` to.
    fn covers(&self, patterns: &[Pattern], own: usize, pinned: Option<&Slot>) -> Vec<Cover> {
        let mut covers =
            Vec::from_iter(vertices(patterns).into_iter().map(|core| self.local_to(patterns, core)));
        covers.retain_mut(|cover| {
            cover.members.retain(|member| member.0 < own);
            cover.modules().next().is_some()
        });
        covers.sort_by_key(|cover| {
            let weight: u64 = cover.modules().map(|module| self.weight(module)).sum();
            (Reverse(cover.members.len()), pinned != Some(&cover.core), weight)
        });
        covers
    }
}

/// The distinct subjects and objects of `patterns`, in order of appearance.
pub(super) fn vertices(patterns: &[Pattern]) -> SmallVec<[&Slot; 16]> {
    let mut vertices = SmallVec::new();
    for vertex in patterns.iter().flat_map(|pattern| [&pattern.subject, &pattern.object]) {
        vertices.extend((!vertices.contains(&vertex)).then_some(vertex));
    }
    vertices
}
