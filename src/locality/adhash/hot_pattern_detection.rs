//! Hot pattern detection (AdHash, section 5.4): what to copy, as a pure function of the heat map and the pattern index.

use super::Threshold;
use super::core_vertex_scores::PredicateScores;
use super::eviction::Benefit;
use super::heat_map::{HeatKey, HeatMap};
use super::pattern_index::{EdgeTemplate, PatternIndex};
use super::redistribution_tree::{EstimatedEdge, Hop, QueryGraph, TreeEdge, estimate_reached, foreign_share};
use crate::cluster::ModuleId;

/// One edge of a pattern to redistribute.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct HotEdge {
    /// The position of the parent edge in the pattern; `None` at the core.
    pub(crate) parent: Option<usize>,
    pub(crate) template: EdgeTemplate,
    /// The storage module that already holds this edge's copies, if any.
    pub(crate) existing: Option<ModuleId>,
}

impl HotEdge {
    pub(crate) fn moves_data(&self) -> bool {
        self.existing.is_none() && (self.parent.is_some() || !self.template.hop.is_free_at_core())
    }
}

/// The hot edges of a query's tree that the pattern index lacks, together with their ancestors.
pub(crate) struct HotPattern {
    pub(crate) edges: Vec<HotEdge>,
    /// The keys of the heat map's edges whose heat the copies would use up. Empty for a pattern that does not come from
    /// the heat map.
    pub(crate) places: Vec<HeatKey>,
    /// The most that copying the pattern may [cost](super::cost_model).
    pub(crate) rent: f64,
    /// The logical time since which a storage module must have been idle to be evicted for the pattern.
    pub(crate) since: u64,
    pub(crate) benefit: Benefit,
}

impl HotPattern {
    /// A pattern that is worth any cost, and evicts nothing.
    pub(crate) fn new(edges: Vec<HotEdge>) -> Self {
        Self { edges, places: Vec::new(), rent: f64::INFINITY, since: 0, benefit: Benefit::UNKNOWN }
    }

    pub(crate) fn detect(
        query: &QueryGraph,
        tree: &[TreeEdge],
        covered: &[bool],
        places: &[HeatKey],
        heat_map: &HeatMap,
        index: &PatternIndex,
        threshold: Threshold,
    ) -> Option<Self> {
        let mut all: Vec<Option<HotEdge>> = Vec::with_capacity(tree.len());
        for (edge, place) in tree.iter().zip(places) {
            let (entry, (parent, child)) = (&heat_map.edges[place], query.ends(edge));
            let own = [parent.text().filter(|_| edge.parent.is_none()), child.text()];
            let dominant = entry
                .heat
                .votes
                .each_ref()
                .map(|vote| vote.streak(threshold.queries()).or(vote.dominant(entry.heat.queries)));
            // A constant is dominant if most queries, or all recent ones, have it at this vertex. Copies for one that
            // this query lacks would not help it, so wait for a query that has it.
            let is_ours =
                dominant.iter().zip(own).all(|(dominant, own)| dominant.is_none() || *dominant == own);
            let is_twin = places.iter().filter(|&other| other == place).count() > 1;
            let is_hot =
                entry.heat.queries >= f64::from(threshold.queries()) * entry.backoff && (is_ours || is_twin);
            let constants = [0, 1].map(|end| dominant[end].and(own[end]).map(String::from));
            let template = EdgeTemplate { hop: edge.hop, constants, molecule: None };
            let above = edge.parent.map(|parent| all[parent].as_ref().map(|parent| parent.existing));
            let existing = match above {
                None => index.find(None, &template),
                Some(Some(Some(parent))) => index.find(Some(parent), &template),
                Some(_) => None,
            };
            let is_wanted = above.is_none_or(|parent| parent.is_some()) && (is_hot || existing.is_some());
            all.push(is_wanted.then(|| HotEdge {
                parent: edge.parent,
                existing: existing.map(|module| module.number),
                template: existing.map_or(template, |module| module.template.clone()),
            }));
        }
        let mut is_needed: Vec<bool> = all
            .iter()
            .zip(covered)
            .map(|(edge, covered)| !covered && edge.as_ref().is_some_and(HotEdge::moves_data))
            .collect();
        for (at, edge) in tree.iter().enumerate().rev() {
            if let Some(parent) = edge.parent {
                is_needed[parent] |= is_needed[at];
            }
        }
        let mut hot = Self::new(Vec::new());
        let mut positions = vec![0; tree.len()];
        for (at, edge) in all.into_iter().enumerate().filter(|(at, _)| is_needed[*at]) {
            let mut edge = edge?;
            edge.parent = edge.parent.map(|parent| positions[parent]);
            positions[at] = hot.edges.iter().position(|twin| *twin == edge).unwrap_or_else(|| {
                hot.edges.push(edge);
                hot.places.push(places[at]);
                hot.edges.len() - 1
            });
        }
        let entries = hot.places.iter().map(|place| &heat_map.edges[place]);
        let new = entries.clone().zip(&hot.edges).filter(|(_, edge)| edge.moves_data());
        let (latest, _) = new.max_by_key(|(entry, _)| entry.heat.began)?;
        hot.since = latest.heat.began;
        if threshold == Threshold::Auto {
            hot.rent = entries.map(|entry| entry.heat.spent / entry.backoff).sum();
            hot.benefit = latest.heat.benefit(hot.rent);
        }
        Some(hot)
    }

    /// The pattern that adds `tree` to the index, or `None` if that needs no new copies. Each edge of `tree` comes with
    /// its parent's position.
    pub(crate) fn missing(
        tree: impl Iterator<Item = (Option<usize>, EdgeTemplate)>,
        index: &PatternIndex,
    ) -> Option<Self> {
        let mut edges = Vec::<HotEdge>::new();
        for (parent, template) in tree {
            let existing = match parent {
                None => index.find(None, &template),
                Some(parent) => edges[parent].existing.and_then(|parent| index.find(Some(parent), &template)),
            };
            edges.push(HotEdge {
                parent,
                existing: existing.map(|module| module.number),
                template: existing.map_or(template, |module| module.template.clone()),
            });
        }
        edges.iter().any(HotEdge::moves_data).then(|| Self::new(edges))
    }

    /// Whether the pattern comes from the heat map. A molecule's extension and a saved pattern do not.
    pub(crate) fn has_heat(&self) -> bool {
        !self.places.is_empty()
    }

    /// Whether the pattern copies text. It then copies no triples.
    pub(super) fn is_text(&self) -> bool {
        self.edges.last().is_some_and(|edge| edge.template.hop == Hop::TEXT)
    }

    /// The hops from the core to the edge at this position.
    pub(super) fn path(&self, at: usize) -> Vec<Hop> {
        let upward = std::iter::successors(Some(at), |&at| self.edges[at].parent);
        let mut path = Vec::from_iter(upward.map(|at| self.edges[at].template.hop));
        path.reverse();
        path
    }

    /// Estimates how many triples or texts the pattern would copy.
    pub(crate) fn estimate(&self, predicates: &PredicateScores, workers: usize) -> f64 {
        self.estimate_reached(predicates, workers, HotEdge::moves_data) * foreign_share(workers)
    }

    /// Estimates how many triples or texts the new edges reach, with those that a worker owns and so does not copy.
    pub(crate) fn estimate_walked(&self, predicates: &PredicateScores, workers: usize) -> f64 {
        self.estimate_reached(predicates, workers, |edge| edge.existing.is_none())
    }

    fn estimate_reached(
        &self,
        predicates: &PredicateScores,
        workers: usize,
        counts: fn(&HotEdge) -> bool,
    ) -> f64 {
        let edges = self.edges.iter().map(|edge| EstimatedEdge {
            parent: edge.parent,
            hop: edge.template.hop,
            constants: edge.template.constants.each_ref().map(Option::is_some),
            is_counted: counts(edge),
        });
        estimate_reached(edges, predicates, workers)
    }
}
