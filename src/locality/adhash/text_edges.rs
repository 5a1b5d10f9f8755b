//! Text as one more edge of a hot pattern, from a vertex to its text.
//!
//! A term's text is on its owner. So a query that joins locally still asks other workers for the text of its answer,
//! and for the ids of its constants. Each such term is at the end of an edge: one of the worker's own, or a copied one.
//! The traffic heats the text edge below that, which is counted, copied, evicted and kept up like any other. Its
//! storage module has the text of every term that the edge above leads to.

use std::rc::Rc;

use smallvec::SmallVec;

use super::core_vertex_scores::PredicateLabel;
use super::hot_pattern_detection::{HotEdge, HotPattern};
use super::pattern_index::{EdgeTemplate, PatternIndex, StorageModule};
use super::redistribution_tree::Hop;
use super::{Adaptivity, Observations};
use crate::cluster::{ModuleId, Traffic};
use crate::exec::execute::{CopiedConstant, TextSources};
use crate::expr::Expr;
use crate::sparql::{Plan, Slot, Step, Var};
use crate::store::Side;

/// An edge that leads to all values that some vertex of a query has on a worker.
#[derive(Clone, Copy, PartialEq)]
enum TextParent {
    /// The objects of the worker's own triples.
    Own(PredicateLabel),
    Copied(ModuleId),
}

impl TextParent {
    /// The storage module of the edge. One for the worker's own triples exists only once something is copied below it.
    fn module(self, index: &PatternIndex) -> Option<ModuleId> {
        match self {
            Self::Copied(module) => Some(module),
            Self::Own(predicate) => {
                let template = EdgeTemplate::new(Hop::new(predicate, Side::Subject));
                index
                    .at((None, template.hop))
                    .find(|module| module.template == template)
                    .map(|module| module.number)
            }
        }
    }

    fn text(self, index: &PatternIndex) -> Option<&Rc<StorageModule>> {
        index.at((Some(self.module(index)?), Hop::TEXT)).next()
    }
}

/// The copies of text that one query reads, and those that it lacks.
#[derive(Default)]
pub(super) struct TextUsage {
    modules: Vec<Rc<StorageModule>>,
    /// For each variable of the answer that may need other workers, the smallest edge that leads to it, if any does.
    variables: SmallVec<[Option<TextParent>; 4]>,
    /// The constants that workers look up at their homes.
    constants: Vec<(TextParent, String)>,
}

/// The variables whose text a worker needs for its own rows of the answer.
fn answered(plan: &Plan) -> SmallVec<[Var; 8]> {
    if plan.exchanges() > 0 {
        return SmallVec::new();
    }
    let mut variables = SmallVec::from_slice(&plan.output);
    for step in plan.steps() {
        if let Step::Extend(alias, Expr::Variable(var)) | Step::Unify(alias, var) = step
            && plan.output.contains(alias)
            && !variables.contains(var)
        {
            variables.push(*var);
        }
    }
    variables
}

impl Observations {
    /// Finds the copies of text that `plan` can use, and notes those that it lacks.
    pub(crate) fn text_sources(&mut self, plan: &Plan) -> TextSources {
        let mut sources = TextSources::default();
        let Some(adaptivity) = self.serving() else { return sources };
        let controller = &adaptivity.controller;
        if !controller.settings.copies_text() || controller.node.workers() == 1 {
            return sources;
        }
        let (index, predicates) = (controller.index.borrow(), controller.predicates.borrow());
        let (mut variables, mut parents) = (answered(plan), SmallVec::<[(Var, TextParent, u64); 8]>::new());
        for (operator, piece) in plan.local_pieces() {
            for (at, pattern) in piece.patterns.iter().enumerate() {
                let (parent, hop) = match piece.modules.iter().find(|module| module.0 == at) {
                    Some((_, module)) if let Some(module) = index.modules.get(module) => {
                        (TextParent::Copied(module.number), module.template.hop)
                    }
                    Some(_) => continue,
                    None => {
                        variables.retain(|var| pattern.subject != Slot::Variable(*var));
                        let Some(predicate) = predicates.label_for(pattern) else { continue };
                        (TextParent::Own(predicate), Hop::new(predicate, Side::Subject))
                    }
                };
                let side = hop.source.other();
                match pattern.end(side) {
                    end if piece.core.as_ref() == Some(end) || end == pattern.end(hop.source) => {}
                    Slot::Variable(var) => {
                        parents.push((*var, parent, predicates[hop.predicate].statistics.distinct(side)))
                    }
                    Slot::Text(_) if let Some(text) = parent.text(&index) => {
                        sources.constants.push(CopiedConstant {
                            operator,
                            pattern: at,
                            side,
                            module: text.number,
                        });
                        self.text.modules.push(text.clone());
                    }
                    Slot::Text(constant) => self.text.constants.push((parent, constant.clone())),
                    Slot::Id(_) => {}
                }
            }
            variables.retain(|var| piece.core != Some(Slot::Variable(*var)));
        }
        for var in variables {
            let own = parents.iter().filter(|parent| parent.0 == var);
            match own.clone().find_map(|parent| parent.1.text(&index)) {
                Some(text) => {
                    sources.modules.push(text.number);
                    self.text.modules.push(text.clone());
                }
                None => self.text.variables.push(own.min_by_key(|parent| parent.2).map(|parent| parent.1)),
            }
        }
        sources
    }
}

impl Adaptivity {
    /// Records the `traffic` that a finished query had for text. `is_new` says that the heat map has not yet seen it.
    pub(super) fn record_text(&self, usage: &TextUsage, traffic: &Traffic, is_new: bool) {
        let controller = &self.controller;
        let variables = if traffic.fetch_bytes > 0 { &usage.variables[..] } else { &[] };
        let constants = if traffic.constant_bytes > 0 { &usage.constants[..] } else { &[] };
        if usage.modules.is_empty() && variables.is_empty() && constants.is_empty() {
            return;
        }
        if is_new {
            controller.clock.update(|time| time + 1);
            controller.heat_map.borrow_mut().age();
        }
        self.touch(&usage.modules);
        if !controller.settings.patterns {
            return;
        }
        let share = |bytes, among: usize| controller.costs.traffic(bytes, 1) / among as f64;
        for &parent in variables.iter().flatten() {
            self.heat_text(parent, None, share(traffic.fetch_bytes, variables.len()));
        }
        for (parent, constant) in constants {
            self.heat_text(*parent, Some(constant), share(traffic.constant_bytes, constants.len()));
        }
    }

    /// Heats the text edge below `parent`, and has it copied once it is hot and its traffic has paid for that.
    fn heat_text(&self, parent: TextParent, constant: Option<&str>, spent: f64) {
        let controller = &self.controller;
        let (index, mut heat_map) = (controller.index.borrow(), controller.heat_map.borrow_mut());
        let mut path = match (parent.module(&index), parent) {
            (Some(module), _) => {
                Vec::from_iter(index.ancestry(module).map(|it| (it.template.clone(), Some(it.number))))
            }
            (None, TextParent::Own(predicate)) => {
                vec![(EdgeTemplate::new(Hop::new(predicate, Side::Subject)), None)]
            }
            (None, TextParent::Copied(_)) => Vec::new(),
        };
        if path.is_empty() || parent.text(&index).is_some() {
            return;
        }
        path.reverse();
        let hops = Vec::from_iter(path.iter().map(|(template, _)| template.hop));
        let place = heat_map.insert_text(&hops, constant, spent, controller.clock.get());
        let entry = &heat_map.edges[&place];
        // A constant that most queries have is in the workers' caches, so the traffic was for another.
        let is_cached = constant.is_some() && entry.heat.votes[1].dominant(entry.heat.queries) == constant;
        let is_hot = entry.heat.queries >= f64::from(controller.settings.threshold.queries()) * entry.backoff;
        if is_cached || !is_hot || self.is_redistributing() {
            return;
        }
        let edges = path.into_iter().chain([(EdgeTemplate::new(Hop::TEXT), None)]).zip(0_usize..);
        let edges =
            edges.map(|((template, existing), at)| HotEdge { parent: at.checked_sub(1), template, existing });
        let (rent, since) = (entry.heat.spent / entry.backoff, entry.heat.began);
        let hot = HotPattern {
            edges: edges.collect(),
            places: vec![place],
            rent,
            since,
            benefit: entry.heat.benefit(rent),
        };
        drop((index, heat_map));
        self.task.replace(controller.consider(hot));
    }
}
