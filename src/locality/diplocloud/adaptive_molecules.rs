//! DiploCloud's adaptive partitioning (5.1): molecules that grow and shrink with the workload, an epoch at a time.
//!
//! A molecule starts as its root's own triples. To *extend* it along a path is to add all triples of the vertices at the
//! path's end. Those are modules of the pattern index like any other, so they share its budget and its planner's test.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::rc::Rc;

use hashbrown::HashSet;

use super::templates::Templates;
use crate::cluster::{ModuleId, SnapshotId};
use crate::locality::adhash::admission::HotPattern;
use crate::locality::adhash::controller::Controller;
use crate::locality::adhash::display;
use crate::locality::adhash::pattern_index::{PatternIndex, Template};
use crate::locality::adhash::predicate_scores::{Label, Predicates};
use crate::locality::adhash::redistribution_tree::{Hop, Shape};
use crate::sparql::Slot;
use crate::store::Side;
use crate::term::text::RDF_TYPE;

/// The epochs in the sliding window.
const WINDOW: usize = 4;
/// No molecule grows past this scope.
const MOST_SCOPE: usize = 4;
/// An extension has the commonest predicates of its vertices, and those that queries have missed.
const MOST_PREDICATES: usize = 48;
/// Bounds on an epoch's blame, and on the extensions that are tried at its end.
const MOST_BLAMED: usize = 1024;
const MOST_TRIED: usize = 8;
/// An extension that was declined waits so many epochs.
const WAIT: u64 = 16;

/// The vertices that a molecule template starts from.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Root {
    /// The label of `rdf:type`, and the class; or else any vertex.
    pub(crate) class: Option<(Label, String)>,
}

impl Root {
    /// Whether `shape` says that `vertex` is one of them.
    pub(crate) fn has(&self, shape: &Shape, vertex: &Slot) -> bool {
        self.class
            .as_ref()
            .is_none_or(|(rdf_type, class)| classes(shape, vertex, *rdf_type).any(|it| it == class))
    }
}

fn classes<'a>(shape: &'a Shape, vertex: &Slot, rdf_type: Label) -> impl Iterator<Item = &'a str> {
    let typed = shape.patterns.iter().zip(&shape.labels).filter(move |(_, label)| **label == Some(rdf_type));
    typed
        .filter(move |(pattern, _)| pattern.subject == *vertex)
        .filter_map(|(pattern, _)| pattern.object.text())
}

/// A root, and the predicates that lead from it to the vertices whose triples are to be added.
type Extension = (Root, Vec<Label>);

/// The joins that the lack of an extension has caused, and the predicates that they needed.
#[derive(Clone, Default)]
struct Blame {
    joins: u64,
    predicates: BTreeSet<Label>,
}

#[derive(Default)]
pub(crate) struct Window {
    current: BTreeMap<Extension, Blame>,
    past: VecDeque<BTreeMap<Extension, Blame>>,
    epochs: u64,
    /// The time at which the current one began.
    began: u64,
    /// With the epoch in which each may be tried again.
    declined: BTreeMap<Extension, u64>,
}

/// The subjects of `shape` that lie forward of `root`, each with the patterns that lead to it.
fn scope<'a>(shape: &'a Shape, root: &'a Slot, rdf_type: Option<Label>) -> Vec<(&'a Slot, Vec<usize>)> {
    let (mut reached, mut next) = (vec![(root, Vec::new())], 0);
    while let Some((vertex, path)) =
        reached.get(next).filter(|(_, path)| path.len() + 1 < MOST_SCOPE).cloned()
    {
        for (at, (pattern, label)) in shape.patterns.iter().zip(&shape.labels).enumerate() {
            let leads_on = pattern.subject == *vertex && label.is_some() && *label != rdf_type;
            if leads_on && reached.iter().all(|known| *known.0 != pattern.object) {
                reached.push((&pattern.object, [&path[..], &[at]].concat()));
            }
        }
        next += 1;
    }
    reached.retain(|(vertex, _)| shape.patterns.iter().any(|pattern| pattern.subject == **vertex));
    reached
}

impl Window {
    /// Blames the joins of `shape` on the first missing step of each path from the vertex that reaches most of it.
    pub(crate) fn record(&mut self, shape: &Shape, index: &PatternIndex, predicates: &Predicates) {
        let rdf_type = predicates.label(RDF_TYPE);
        let subjects = shape.patterns.iter().map(|pattern| &pattern.subject).filter(|_| shape.core.is_none());
        let scopes = subjects.chain(&shape.core).map(|root| scope(shape, root, rdf_type));
        let Some(scope) = scopes.rev().max_by_key(Vec::len).filter(|scope| scope.len() > 1) else { return };
        let class =
            rdf_type.and_then(|label| Some((label, classes(shape, scope[0].0, label).next()?.to_owned())));
        let (root, coverage) = (Root { class }, index.coverage(shape, scope[0].0));
        let is_covered = |at: usize| coverage.iter().any(|member| member.0 == at);
        for (vertex, path) in &scope[1..] {
            let missing =
                (0..shape.own).filter(|&at| shape.patterns[at].subject == **vertex && !is_covered(at));
            let missing: Vec<Label> = missing.filter_map(|at| shape.labels[at]).collect();
            let is_first = path.iter().all(|&at| is_covered(at) || at >= shape.own);
            if !missing.is_empty() && is_first && self.current.len() < MOST_BLAMED {
                let path = path.iter().filter_map(|&at| shape.labels[at]).collect();
                let blame = self.current.entry((root.clone(), path)).or_default();
                blame.joins += missing.len() as u64;
                blame.predicates.extend(missing);
            }
        }
    }

    /// Ends the epoch. Of the templates that have caused joins in it, it gives the extensions of the one that has
    /// caused most in the window, the most blamed first.
    fn slide(&mut self) -> Vec<(Extension, Blame)> {
        self.epochs += 1;
        self.declined.retain(|_, until| *until > self.epochs);
        let mut blamed = self.current.clone();
        blamed.retain(|extension, _| !self.declined.contains_key(extension));
        let mut roots: BTreeMap<Root, u64> = BTreeMap::new();
        for (extension, blame) in &mut blamed {
            for earlier in self.past.iter().filter_map(|epoch| epoch.get(extension)) {
                blame.joins += earlier.joins;
                blame.predicates.extend(&earlier.predicates);
            }
            *roots.entry(extension.0.clone()).or_default() += blame.joins;
        }
        self.past.push_front(std::mem::take(&mut self.current));
        self.past.truncate(WINDOW - 1);
        let worst = roots.into_iter().max_by_key(|(_, joins)| *joins).map(|(root, _)| root);
        let mut own: Vec<_> = blamed.into_iter().filter(|(it, _)| Some(&it.0) == worst.as_ref()).collect();
        own.sort_by_key(|(_, blame)| std::cmp::Reverse(blame.joins));
        own.truncate(MOST_TRIED);
        own
    }
}

/// The predicates of the vertices at the end of `extension`, as the templates have them, the commonest first.
fn predicates_at((root, path): &Extension, templates: &Templates, predicates: &Predicates) -> Vec<Label> {
    let has_class = |of, class| templates.types.get(&of).is_some_and(|entry| entry.names.contains(class));
    let mut types: Option<HashSet<_>> = None;
    for &step in path {
        let starts_there = |subject| match &types {
            Some(types) => types.contains(&subject),
            None => root.class.as_ref().is_none_or(|(_, class)| has_class(subject, class)),
        };
        let own = templates.of_predicate(predicates[step].id).iter().filter(|it| starts_there(it.subject));
        types = Some(own.map(|template| template.object).collect());
    }
    let types = types.unwrap_or_default();
    let mut own: Vec<_> = templates.all.iter().filter(|template| types.contains(&template.subject)).collect();
    own.sort_by_key(|template| std::cmp::Reverse(template.triples));
    let mut seen = HashSet::new();
    let ids = own.into_iter().map(|template| template.predicate).filter(|&id| seen.insert(id));
    ids.take(MOST_PREDICATES).filter_map(|id| predicates.label_of(id)).collect()
}

impl Controller {
    /// Shrinks the molecules that the epoch has not used, and extends one.
    pub(crate) async fn renew_molecules(self: &Rc<Self>) {
        let began = std::mem::replace(&mut self.window.borrow_mut().began, self.clock.get());
        self.shrink(began);
        let wanted = self.window.borrow_mut().slide();
        for (extension, Blame { predicates: mut leaves, .. }) in wanted {
            let snapshot = self.versions.borrow().current.clone();
            if let Some(templates) = self.templates(snapshot.0).await {
                leaves.extend(predicates_at(&extension, &templates, &self.predicates.borrow()));
            }
            let Some(hot) = self.extending(&extension, leaves) else { continue };
            let is_copied = self.clone().redistribute(hot, began + 1, snapshot).await;
            let mut window = self.window.borrow_mut();
            window.past.iter_mut().for_each(|epoch| _ = epoch.remove(&extension));
            if is_copied {
                _ = self.news.0.try_send(());
            } else {
                let until = window.epochs + WAIT;
                window.declined.insert(extension, until);
            }
        }
    }

    /// Any that are known will do, as no answer depends on them.
    async fn templates(&self, snapshot: SnapshotId) -> Option<Rc<Templates>> {
        let (start, meter) = (std::time::Instant::now(), crate::cluster::Meter::default());
        let templates = match self.keeper.known() {
            None => self.keeper.exact(snapshot, &meter).await.ok(),
            known => known,
        };
        self.spend(start, &meter);
        templates
    }

    fn extending(&self, (root, path): &Extension, leaves: BTreeSet<Label>) -> Option<HotPattern> {
        let steps = path.iter().zip(0_usize..).chain(leaves.iter().map(|leaf| (leaf, path.len())));
        let edges = steps.map(|(&predicate, depth)| {
            let (hop, molecule) = (Hop::new(predicate, Side::Subject), (depth == 0).then(|| root.clone()));
            (depth.checked_sub(1), Template { hop, constants: [None, None], molecule })
        });
        HotPattern::missing(edges, &self.index.borrow())
    }

    /// Drops each extension of which nothing has been used since `began`, with all that is below it.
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
            // Children have higher numbers than their parents, so the path is still there.
            let path = index.path(module.parent.unwrap_or(module.number));
            shrunk.insert(display::path(&path, &self.predicates.borrow()));
            index.remove(module.number);
        }
        for path in shrunk {
            log::info!("shrank a molecule: nothing beyond {path} was used");
            _ = self.news.0.try_send(());
        }
    }
}
