//! Keeping the text of literals with their triples, so that a subject star needs no other worker from the start.
//!
//! This is a policy for [text edges](super::text_edges) that waits for no query. Its copies take only free room in the
//! replica budget, and give way to hot patterns like any others.

use std::cmp::Reverse;
use std::rc::Rc;

use super::controller::RedistributionController;
use super::core_vertex_scores::PredicateLabel;
use super::eviction::Benefit;
use super::hot_pattern_detection::HotPattern;
use super::pattern_index::EdgeTemplate;
use super::redistribution_tree::Hop;
use crate::store::Side;

/// Only this many of the largest predicates get copies of their literals, since each takes some round trips.
const MAX_PREDICATES: usize = 128;

impl RedistributionController {
    /// The predicates whose objects are mostly literals with text, those with the fewest for each triple first.
    fn literal_predicates(&self) -> Vec<PredicateLabel> {
        let predicates = self.predicates.borrow();
        let all = predicates.live().map(|(label, predicate)| (label, predicate.statistics));
        let mut all = Vec::from_iter(all.filter(|(_, of)| of.literals > 0 && 2 * of.literals >= of.objects));
        all.sort_by_key(|(_, of)| Reverse(of.triples));
        all.truncate(MAX_PREDICATES);
        all.sort_by_key(|(_, of)| (Reverse(of.triples / of.objects.max(1)), of.objects));
        all.into_iter().map(|(label, _)| label).collect()
    }

    /// Copies the text of each predicate's literals to the workers that have its triples, if that fits in the budget.
    pub(super) async fn copy_literals(self: &Rc<Self>) {
        for predicate in self.literal_predicates() {
            let [own, text] = [Hop::new(predicate, Side::Subject), Hop::TEXT].map(EdgeTemplate::new);
            let edges = [(None, own.clone()), (Some(0), text.clone())];
            let Some(hot) = HotPattern::missing(edges.into_iter(), &self.index.borrow()) else { continue };
            if self.clone().redistribute(hot).await.is_none() {
                continue;
            }
            // Nothing is known of the bytes that the copies save, but each use saves a round trip.
            let benefit = Benefit { per_use: self.costs.rounds(1), uses: 1.0, began: self.clock.get() };
            let index = self.index.borrow();
            let Some(own) = index.find(None, &own) else { continue };
            let modules = index.find(Some(own.number), &text).into_iter().chain([own]);
            for module in modules.filter(|module| module.benefit.get().per_use.is_infinite()) {
                module.benefit.set(benefit);
            }
        }
    }
}
