//! The heat map and the pattern index as one tree of plain data, for the console.

use std::collections::BTreeMap;

use serde::Serialize;

use super::Adaptivity;
use super::heat_map::HeatEdge;
use super::pattern_index::StorageModule;
use super::redistribution_tree::Hop;
use crate::store::{ReplicaBudget, Side};

/// More edges than this are of no use to an eye.
const MAX_SHOWN: usize = 200;

#[derive(Serialize)]
pub(crate) struct Overview {
    is_on: bool,
    threshold: String,
    budget: String,
    is_budget_in_bytes: bool,
    /// What each worker's copies count for, and the most that they may, in the budget's unit.
    budget_used: Vec<u64>,
    budget_caps: Vec<u64>,
    /// The edges at the core, the most seen first.
    heat_map: Vec<Branch>,
    has_more_edges: bool,
}

#[derive(Serialize)]
struct Branch {
    predicate: String,
    is_reversed: bool,
    is_detached: bool,
    /// Whether the subject hash has put its triples in the right place already.
    is_free: bool,
    /// For the core and for the child: those that dominate its heat, or if it has none those of its copies.
    constants: [Option<String>; 2],
    seen: f64,
    heat: f64,
    /// Over all workers, if it has been redistributed.
    copies: Option<u64>,
    children: Vec<Branch>,
}

/// A tree of hops, and what is known of each. The heat map may have forgotten an edge that is still copied, and an
/// edge may have been copied for several constants.
#[derive(Default)]
struct OverviewNode<'a> {
    edge: Option<&'a HeatEdge>,
    modules: Vec<&'a StorageModule>,
    children: BTreeMap<Hop, OverviewNode<'a>>,
}

impl OverviewNode<'_> {
    /// Takes a path from its far end back to the core.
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

    /// Counts the edges that it meets in `met`, and leaves out those past `MAX_SHOWN`.
    fn branches(&self, is_core: bool, predicate: &dyn Fn(Hop) -> String, met: &mut usize) -> Vec<Branch> {
        let mut children: Vec<_> = self.children.iter().collect();
        children.sort_by(|a, b| b.1.seen().total_cmp(&a.1.seen()));
        let branches = children.into_iter().map_while(|(&hop, child)| {
            *met += 1;
            let copies = child.modules.iter().flat_map(|module| &module.size.triples).sum();
            (*met <= MAX_SHOWN).then(|| Branch {
                predicate: predicate(hop),
                is_reversed: hop.source == Side::Object,
                is_detached: hop.is_detached,
                is_free: is_core && hop.is_free_at_core(),
                constants: child.constants(),
                seen: child.seen(),
                heat: child.edge.map_or(0.0, |edge| edge.heat.queries),
                copies: (!child.modules.is_empty()).then_some(copies),
                children: child.branches(false, predicate, met),
            })
        });
        branches.collect()
    }
}

impl Adaptivity {
    pub(crate) fn overview(&self) -> Overview {
        let state = &self.controller;
        let (heat_map, index) = (state.heat_map.borrow(), state.index.borrow());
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
            is_on: state.settings.makes_copies(),
            threshold: state.settings.threshold.to_string(),
            budget: state.settings.budget.to_string(),
            is_budget_in_bytes: matches!(state.settings.budget, ReplicaBudget::Bytes(_)),
            budget_used: index.total(state.node.workers(), |size| &size.prices),
            budget_caps: state.caps.borrow().clone(),
            heat_map: core.branches(
                true,
                &|hop| state.predicates.borrow()[hop.predicate].text.clone(),
                &mut met,
            ),
            has_more_edges: met > MAX_SHOWN,
        }
    }
}
