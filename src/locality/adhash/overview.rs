//! The heat map and the pattern index merged into one tree, which the web console receives as JSON.

use std::collections::BTreeMap;

use serde::Serialize;

use super::Adaptivity;
use super::core_vertex_scores::PredicateScores;
use super::heat_map::HeatEdge;
use super::outcome::Outcome;
use super::pattern_index::StorageModule;
use super::redistribution_tree::Hop;
use crate::store::{GraphKind, ReplicaBudget, Side};

/// The maximum number of edges in an overview. More would be unreadable.
const MAX_SHOWN: usize = 200;

#[derive(Serialize)]
pub(crate) struct Overview {
    /// Whether any kind of adaptivity that makes copies is on.
    is_on: bool,
    builds_filters: bool,
    threshold: String,
    budget: String,
    is_budget_in_bytes: bool,
    /// The part of each worker's replica budget that is in use, in the same unit as `budget_caps`.
    budget_used: Vec<u64>,
    budget_caps: Vec<u64>,
    /// The edges at the core, the most often seen first.
    heat_map: Vec<Branch>,
    has_more_edges: bool,
}

#[derive(Serialize)]
struct Branch {
    predicate: String,
    is_in_named_graphs: bool,
    /// Whether the edge leads from a vertex to its text, so that its copies are texts.
    is_text: bool,
    is_reversed: bool,
    is_detached: bool,
    /// Whether the edge needs no copies, because its subject is the core.
    is_free: bool,
    /// The constants at the core and at the edge's child vertex: those that dominate in the heat map, or, if the edge
    /// is not in it, those that its copies were made for.
    constants: [Option<String>; 2],
    seen: f64,
    heat: f64,
    /// The number of copied triples over all workers; `None` if the edge has not been redistributed.
    copies: Option<u64>,
    /// Why the edge last went without copies, unless some have been made since.
    outcome: Option<Outcome>,
    children: Vec<Branch>,
}

/// An edge of the overview, with its heat and its storage modules. The heat map may have dropped an edge that is still
/// copied, and one edge may have been copied for several constants.
#[derive(Default)]
struct OverviewNode<'a> {
    edge: Option<&'a HeatEdge>,
    modules: Vec<&'a StorageModule>,
    children: BTreeMap<Hop, OverviewNode<'a>>,
}

impl OverviewNode<'_> {
    /// Finds or inserts the node for `path`, which lists its hops from the leaf back to the core.
    fn at(&mut self, path: Vec<Hop>) -> &mut Self {
        path.into_iter().rev().fold(self, |node, hop| node.children.entry(hop).or_default())
    }

    fn seen(&self) -> f64 {
        self.edge.map_or(0.0, |edge| edge.seen)
    }

    fn constants(&self) -> [Option<String>; 2] {
        let constants = match (self.edge.filter(|edge| edge.heat.queries > 0.0), &self.modules[..]) {
            (Some(edge), _) => edge.heat.votes.each_ref().map(|vote| vote.dominant(edge.heat.queries)),
            (None, [only]) => only.template.constants.each_ref().map(Option::as_deref),
            (None, _) => [None; 2],
        };
        constants.map(|constant| constant.map(String::from))
    }

    /// The subtrees below this node. `met` counts the edges visited, and those past `MAX_SHOWN` are left out.
    fn branches(&self, is_core: bool, predicates: &PredicateScores, met: &mut usize) -> Vec<Branch> {
        let mut children: Vec<_> = self.children.iter().collect();
        children.sort_by(|a, b| b.1.seen().total_cmp(&a.1.seen()));
        let branches = children.into_iter().map_while(|(&hop, child)| {
            *met += 1;
            let copies = child
                .modules
                .iter()
                .map(|module| module.copies.total(|size| size.triples + size.texts))
                .sum();
            let (kind, predicate) = predicates[hop.predicate].kind_and_text();
            (*met <= MAX_SHOWN).then(|| Branch {
                predicate: predicate.to_owned(),
                is_in_named_graphs: kind == GraphKind::Named,
                is_text: hop == Hop::TEXT,
                is_reversed: hop.source == Side::Object,
                is_detached: hop.is_detached,
                is_free: is_core && hop.is_free_at_core(),
                constants: child.constants(),
                seen: child.seen(),
                heat: child.edge.map_or(0.0, |edge| edge.heat.queries),
                copies: (!child.modules.is_empty()).then_some(copies),
                outcome: child.edge.and_then(|edge| edge.outcome.clone()),
                children: child.branches(false, predicates, met),
            })
        });
        branches.collect()
    }
}

impl Adaptivity {
    pub(crate) fn overview(&self) -> Overview {
        let controller = &self.controller;
        let (heat_map, index) = (controller.heat_map.borrow(), controller.index.borrow());
        let places: BTreeMap<u64, _> =
            heat_map.edges.iter().map(|(place, edge)| (edge.number, place)).collect();
        let mut core = OverviewNode::default();
        for (place, edge) in &heat_map.edges {
            let path = std::iter::successors(Some(place), |place| places.get(&place.parent?).copied());
            core.at(path.map(|place| place.hop).collect()).edge = Some(edge);
        }
        for module in index.modules.values() {
            let path = index.ancestry(module.number).map(|module| module.template.hop);
            core.at(path.collect()).modules.push(module);
        }
        let mut met = 0;
        Overview {
            is_on: controller.settings.makes_copies(),
            builds_filters: controller.settings.filters,
            threshold: controller.settings.threshold.to_string(),
            budget: controller.settings.budget.to_string(),
            is_budget_in_bytes: matches!(controller.settings.budget, ReplicaBudget::Bytes(_)),
            budget_used: controller.budget_used(),
            budget_caps: self.caps(),
            heat_map: core.branches(true, &controller.predicates.borrow(), &mut met),
            has_more_edges: met > MAX_SHOWN,
        }
    }
}
