//! Adaptive partitioning (DiploCloud, section 5.1): molecules that grow and shrink with the workload, once an epoch.
//!
//! A molecule starts as its root's own triples. To *extend* it along a path is to add all triples of the vertices at
//! the path's end. Extensions are ordinary storage modules of AdHash's pattern index, so they share its budget and its
//! coverage test. Under the `auto` threshold, one is made only if the traffic that it would have saved has paid for it,
//! and within the allowance for work that may save nothing.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::rc::Rc;

use hashbrown::HashSet;

use super::templates::TemplateCatalog;
use crate::cluster::{ModuleId, SnapshotId};
use crate::locality::adhash::Threshold;
use crate::locality::adhash::controller::RedistributionController;
use crate::locality::adhash::core_vertex_scores::{PredicateLabel, PredicateScores};
use crate::locality::adhash::display;
use crate::locality::adhash::hot_pattern_detection::HotPattern;
use crate::locality::adhash::pattern_index::{EdgeTemplate, PatternIndex};
use crate::locality::adhash::redistribution_tree::{Hop, QueryGraph};
use crate::sparql::Slot;
use crate::store::{GraphKind, Side};
use crate::term::text::RDF_TYPE;

/// The length, in epochs, of the sliding window over which distributed joins are counted.
const WINDOW_EPOCHS: usize = 4;
/// The maximum scope of a molecule, in hops from its root.
const MAX_SCOPE: usize = 4;
/// Extending a molecule to more vertices copies this many of their commonest predicates, besides the predicates for
/// which queries needed distributed joins.
const MAX_PREDICATES: usize = 48;
/// The maximum number of candidate molecule extensions that an epoch records.
const MAX_CANDIDATES: usize = 1024;
/// The maximum number of molecule extensions that are tried at the end of an epoch.
const MAX_TRIED: usize = 8;
/// The number of epochs before a declined molecule extension is tried again.
const RETRY_EPOCHS: u64 = 16;
/// An extension takes this many times its modelled cost from the allowance, since copying can take that much longer.
const COST_MARGIN: f64 = 4.0;
/// The cost of counting templates, for each statement.
const TEMPLATE_COST: f64 = 16.0;

/// The vertices that the molecules of one template start from.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct MoleculeRoot {
    /// The stable number of the predicate `rdf:type`, and the roots' class; `None` makes every vertex a root.
    pub(crate) class: Option<(PredicateLabel, String)>,
}

impl MoleculeRoot {
    /// Whether the patterns of `query` guarantee that `vertex` is a root of this kind of molecule.
    pub(crate) fn has(&self, query: &QueryGraph, vertex: &Slot) -> bool {
        self.class
            .as_ref()
            .is_none_or(|(rdf_type, class)| classes(query, vertex, *rdf_type).any(|it| it == class))
    }
}

fn classes<'a>(
    query: &'a QueryGraph,
    vertex: &Slot,
    rdf_type: PredicateLabel,
) -> impl Iterator<Item = &'a str> {
    let typed = query.patterns.iter().zip(&query.labels).filter(move |(_, label)| **label == Some(rdf_type));
    typed
        .filter(move |(pattern, _)| pattern.subject == *vertex)
        .filter_map(|(pattern, _)| pattern.object.text())
}

/// A way to extend a molecule: the path of predicates from its root to the vertices whose triples are to be added.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Extension {
    root: MoleculeRoot,
    path: Vec<PredicateLabel>,
}

/// The distributed joins that extending a molecule would have saved, and the predicates that they needed.
#[derive(Clone, Default)]
struct DistributedJoins {
    joins: u64,
    /// The cost of their traffic.
    spent: f64,
    predicates: BTreeSet<PredicateLabel>,
}

/// The distributed joins of the last few epochs, by the molecule extension that would have saved them.
#[derive(Default)]
pub(crate) struct SlidingWindow {
    current: BTreeMap<Extension, DistributedJoins>,
    past: VecDeque<BTreeMap<Extension, DistributedJoins>>,
    epochs: u64,
    /// The logical time at which the current epoch began.
    began: u64,
    /// The declined molecule extensions, each with the epoch in which it may be tried again.
    declined: BTreeMap<Extension, u64>,
}

/// The subjects of `query` that are reachable forward from `root`, each with the patterns on the path to it.
fn scope<'a>(
    query: &'a QueryGraph,
    root: &'a Slot,
    rdf_type: Option<PredicateLabel>,
) -> Vec<(&'a Slot, Vec<usize>)> {
    let (mut reached, mut next) = (vec![(root, Vec::new())], 0);
    while let Some((vertex, path)) = reached.get(next).filter(|(_, path)| path.len() + 1 < MAX_SCOPE).cloned()
    {
        for (at, (pattern, label)) in query.patterns.iter().zip(&query.labels).enumerate() {
            let leads_on = pattern.subject == *vertex && label.is_some() && *label != rdf_type;
            if leads_on && reached.iter().all(|known| *known.0 != pattern.object) {
                reached.push((&pattern.object, [&path[..], &[at]].concat()));
            }
        }
        next += 1;
    }
    reached.retain(|(vertex, _)| query.patterns.iter().any(|pattern| pattern.subject == **vertex));
    reached
}

impl SlidingWindow {
    /// Charges the distributed joins of `query` to the first missing molecule extension on each path from its root. The
    /// root is the vertex that reaches the most subjects. The joins have `spent` this much on traffic.
    pub(crate) fn record(
        &mut self,
        query: &QueryGraph,
        index: &PatternIndex,
        predicates: &PredicateScores,
        spent: f64,
    ) {
        let rdf_type = predicates.label(&query.patterns[0].graph_kind().table_name(RDF_TYPE));
        let subjects = query.patterns.iter().map(|pattern| &pattern.subject).filter(|_| query.core.is_none());
        let scopes = subjects.chain(&query.core).map(|root| scope(query, root, rdf_type));
        let Some(scope) = scopes.rev().max_by_key(Vec::len).filter(|scope| scope.len() > 1) else { return };
        let class =
            rdf_type.and_then(|label| Some((label, classes(query, scope[0].0, label).next()?.to_owned())));
        let (root, coverage) = (MoleculeRoot { class }, index.coverage(query, scope[0].0));
        let is_covered = |at: usize| coverage.members.iter().any(|member| member.0 == at);
        for (vertex, path) in &scope[1..] {
            let missing =
                (0..query.own).filter(|&at| query.patterns[at].subject == **vertex && !is_covered(at));
            let missing: Vec<PredicateLabel> = missing.filter_map(|at| query.labels[at]).collect();
            let is_first = path.iter().all(|&at| is_covered(at) || at >= query.own);
            if !missing.is_empty() && is_first && self.current.len() < MAX_CANDIDATES {
                let path = path.iter().filter_map(|&at| query.labels[at]).collect();
                let cost = self.current.entry(Extension { root: root.clone(), path }).or_default();
                cost.joins += missing.len() as u64;
                cost.spent += spent / (scope.len() - 1) as f64;
                cost.predicates.extend(missing);
            }
        }
    }

    /// Ends the epoch, and returns the molecule extensions to try, those that would save the most joins first. They all
    /// belong to one molecule template: of those that caused joins in this epoch, the one that caused the most in the
    /// window.
    fn slide(&mut self) -> Vec<(Extension, DistributedJoins)> {
        self.epochs += 1;
        self.declined.retain(|_, until| *until > self.epochs);
        let mut candidates = self.current.clone();
        candidates.retain(|extension, _| !self.declined.contains_key(extension));
        let mut roots: BTreeMap<MoleculeRoot, u64> = BTreeMap::new();
        for (extension, cost) in &mut candidates {
            for earlier in self.past.iter().filter_map(|epoch| epoch.get(extension)) {
                cost.joins += earlier.joins;
                cost.spent += earlier.spent;
                cost.predicates.extend(&earlier.predicates);
            }
            *roots.entry(extension.root.clone()).or_default() += cost.joins;
        }
        self.past.push_front(std::mem::take(&mut self.current));
        self.past.truncate(WINDOW_EPOCHS - 1);
        let worst = roots.into_iter().max_by_key(|(_, joins)| *joins).map(|(root, _)| root);
        let mut own: Vec<_> =
            candidates.into_iter().filter(|(it, _)| Some(&it.root) == worst.as_ref()).collect();
        own.sort_by_key(|(_, cost)| std::cmp::Reverse(cost.joins));
        own.truncate(MAX_TRIED);
        own
    }
}

/// The predicates of the vertices that a molecule extension adds, by the triple templates, the commonest first.
fn predicates_at(
    Extension { root, path }: &Extension,
    templates: &TemplateCatalog,
    predicates: &PredicateScores,
) -> Vec<PredicateLabel> {
    let has_class = |of, class| templates.types.get(&of).is_some_and(|entry| entry.names.contains(class));
    let mut types: Option<HashSet<_>> = None;
    for &step in path {
        let starts_there = |subject| match &types {
            Some(types) => types.contains(&subject),
            None => root.class.as_ref().is_none_or(|(_, class)| has_class(subject, class)),
        };
        let own = templates
            .of_predicate(GraphKind::of_table(predicates[step].id).1)
            .iter()
            .filter(|it| starts_there(it.subject));
        types = Some(own.map(|template| template.object).collect());
    }
    let types = types.unwrap_or_default();
    let mut own: Vec<_> = templates.all.iter().filter(|template| types.contains(&template.subject)).collect();
    own.sort_by_key(|template| std::cmp::Reverse(template.triples));
    let mut seen = HashSet::new();
    let ids = own.into_iter().map(|template| template.predicate).filter(|&id| seen.insert(id));
    let kind = predicates[path[path.len() - 1]].kind_and_text().0;
    ids.take(MAX_PREDICATES).filter_map(|id| predicates.label_of(kind.table_id(id))).collect()
}

impl RedistributionController {
    /// Drops the molecule extensions that the epoch has not used, and extends the molecules of one template.
    pub(crate) async fn renew_molecules(self: &Rc<Self>) {
        let began = std::mem::replace(&mut self.window.borrow_mut().began, self.clock.get());
        self.shrink(began);
        let wanted = self.window.borrow_mut().slide();
        for (extension, DistributedJoins { predicates: missed, spent, .. }) in wanted {
            let (snapshot, mut all) = (self.versions.borrow().current.clone(), missed.clone());
            if let Some(templates) = self.templates(snapshot.number).await {
                all.extend(predicates_at(&extension, &templates, &self.predicates.borrow()));
            }
            let rent = |hot: &HotPattern| match self.settings.threshold {
                Threshold::Auto => {
                    spent.min(self.costs.allowance.get() / COST_MARGIN - self.walking_cost(hot))
                }
                Threshold::Queries(_) => f64::INFINITY,
            };
            // If all triples of the vertices cost too much, those that queries have missed may not.
            let mut choices =
                [all, missed].into_iter().filter_map(|leaves| self.extending(&extension, leaves));
            let Some(hot) = choices.find(|hot| self.estimated_cost(hot) <= rent(hot)) else { continue };
            let (rent, walk) = (rent(&hot), self.walking_cost(&hot));
            let cost = self.clone().redistribute(HotPattern { rent, since: began + 1, ..hot }).await;
            self.costs.charge(COST_MARGIN * (walk + cost.unwrap_or(0.0)));
            let (is_copied, mut window) = (cost.is_some(), self.window.borrow_mut());
            window.past.iter_mut().for_each(|epoch| _ = epoch.remove(&extension));
            if is_copied {
                _ = self.changes.0.try_send(());
            } else {
                let until = window.epochs + RETRY_EPOCHS;
                window.declined.insert(extension, until);
            }
        }
    }

    /// The cached templates, or else a new count if the allowance covers that. Outdated templates will do, since no
    /// answer depends on them.
    async fn templates(&self, snapshot: SnapshotId) -> Option<Rc<TemplateCatalog>> {
        let (start, meter) = (std::time::Instant::now(), crate::cluster::Meter::default());
        let cost = TEMPLATE_COST * self.worker_statements.borrow().iter().sum::<u64>() as f64;
        let templates = match self.template_cache.known() {
            None if self.settings.threshold == Threshold::Auto && cost > self.costs.allowance.get() => {
                return None;
            }
            None => {
                self.costs.charge(cost);
                self.template_cache.exact(snapshot, &meter).await.ok()
            }
            known => known,
        };
        self.spend(start, &meter);
        templates
    }

    fn extending(
        &self,
        Extension { root, path }: &Extension,
        leaves: BTreeSet<PredicateLabel>,
    ) -> Option<HotPattern> {
        let steps = path.iter().zip(0_usize..).chain(leaves.iter().map(|leaf| (leaf, path.len())));
        let edges = steps.map(|(&predicate, depth)| {
            let (hop, molecule) = (Hop::new(predicate, Side::Subject), (depth == 0).then(|| root.clone()));
            (depth.checked_sub(1), EdgeTemplate { hop, constants: [None, None], molecule })
        });
        HotPattern::missing(edges, &self.index.borrow())
    }

    /// Drops each molecule extension that no query has used since the time `began`, with its descendants.
    fn shrink(&self, began: u64) {
        let mut index = self.index.borrow_mut();
        let is_molecule =
            |number: ModuleId| index.ancestry(number).any(|module| module.template.molecule.is_some());
        let own: Vec<_> =
            index.modules.values().filter(|module| is_molecule(module.number)).cloned().collect();
        let in_use = own.iter().filter(|module| module.last_used.get() > began);
        let extended: HashSet<ModuleId> = in_use.filter_map(|module| module.parent).collect();
        let idle = own.iter().filter(|module| !extended.contains(&module.parent.unwrap_or(module.number)));
        let mut shrunk = BTreeSet::new();
        for module in idle.rev() {
            // Storage modules are removed by descending id, children first, so the parent is still in the index.
            let path = index.path(module.parent.unwrap_or(module.number));
            shrunk.insert(display::path(&path, &self.predicates.borrow()));
            index.remove(module.number);
        }
        for path in shrunk {
            log::info!("shrank a molecule: nothing beyond {path} was used");
            _ = self.changes.0.try_send(());
        }
    }
}
