//! Redistribution trees, the heat map and the pattern index as text, for `explain`, the REPL and the log.
//!
//! An edge is written as in a property path: `advisor` leads from a subject to its object, and `^advisor` back.
//! `(text)` leads from a vertex to its text.

use std::fmt::Write;

use hashbrown::HashMap;

use super::core_vertex_scores::PredicateScores;
use super::heat_map::HeatKey;
use super::hot_pattern_detection::HotEdge;
use super::pattern_index::{EdgeTemplate, StorageModule};
use super::redistribution_tree::{Hop, QueryGraph};
use super::{Adaptivity, Observations};
use crate::sparql::Slot;
use crate::sparql::explain::DisplayNames;
use crate::store::Side;
use crate::sys::units::HumanCount;
use crate::term::text::elide_namespace;

fn hop(hop: Hop, predicates: &PredicateScores) -> String {
    let (place, direction) = (
        if hop.is_detached { "(everywhere) " } else { "" },
        if hop.source == Side::Object { "^" } else { "" },
    );
    format!("{place}{direction}{}", predicates[hop.predicate].short_name())
}

fn edge(step: Hop, [core, child]: [Option<&str>; 2], predicates: &PredicateScores) -> String {
    let words = [core.map(elide_namespace), Some(hop(step, predicates)), child.map(elide_namespace)];
    words.into_iter().flatten().collect::<Vec<_>>().join(" ")
}

fn template(template: &EdgeTemplate, predicates: &PredicateScores) -> String {
    let root = template.molecule.as_ref().map_or(String::new(), |root| {
        format!(
            "(molecule of {}) ",
            root.class.as_ref().map_or("*".into(), |class| elide_namespace(&class.1))
        )
    });
    root + &edge(template.hop, template.constants.each_ref().map(Option::as_deref), predicates)
}

pub(crate) fn path(path: &[EdgeTemplate], predicates: &PredicateScores) -> String {
    path.iter().map(|step| template(step, predicates)).collect::<Vec<_>>().join(" / ")
}

/// The triples or texts that a storage module holds, over all workers.
pub(super) fn size(module: &StorageModule) -> String {
    count(module.template.hop, module.copies.total(|size| size.triples + size.texts))
}

fn count(hop: Hop, copies: u64) -> String {
    format!("{} {}", HumanCount(copies), if hop == Hop::TEXT { "texts" } else { "copies" })
}

/// A tree on one line, with each edge's children in brackets after it.
pub(crate) fn pattern(edges: &[HotEdge], predicates: &PredicateScores) -> String {
    fn children(parent: Option<usize>, edges: &[HotEdge], predicates: &PredicateScores) -> String {
        let own = edges.iter().enumerate().filter(|(_, edge)| edge.parent == parent);
        let own: Vec<_> = own
            .map(|(at, edge)| template(&edge.template, predicates) + &children(Some(at), edges, predicates))
            .collect();
        if own.is_empty() { String::new() } else { format!(" [{}]", own.join(", ")) }
    }
    children(None, edges, predicates).trim_start().to_owned()
}

/// One node of a tree that is printed as an indented outline.
struct OutlineLine<Key> {
    key: Key,
    parent: Option<Key>,
    text: String,
    figures: String,
}

/// Writes each line indented under its parent, with the figures aligned in a column.
fn outline<Key: Copy + Ord + std::hash::Hash>(lines: &[OutlineLine<Key>], out: &mut String) {
    let children = |parent, depth| {
        lines.iter().rev().filter(move |line| line.parent == parent).map(move |line| (line, depth))
    };
    let (mut stack, mut rows): (Vec<(&OutlineLine<Key>, usize)>, Vec<_>) =
        (children(None, 1).collect(), Vec::new());
    while let Some((OutlineLine { key, text, figures, .. }, depth)) = stack.pop() {
        rows.push(("  ".repeat(depth) + text, figures));
        stack.extend(children(Some(*key), depth + 1));
    }
    let width = rows.iter().map(|(text, _)| text.chars().count()).max().unwrap_or(0);
    rows.iter().for_each(|(text, figures)| _ = writeln!(out, "{text:width$}  {figures}"));
}

const OFF: &str = "adaptivity is off\n";

impl Observations {
    /// The text that `explain` shows of each graph pattern's core and redistribution tree, and of which edges are
    /// covered.
    pub(crate) fn show_trees(&self, names: &DisplayNames<'_>) -> String {
        let adaptivity = self.adaptivity.upgrade();
        self.all.iter().filter_map(|each| Some(adaptivity.as_ref()?.show_trees(&each.query, names))).collect()
    }
}

impl Adaptivity {
    fn show_trees(&self, query: &QueryGraph, names: &DisplayNames<'_>) -> String {
        let mut out = String::new();
        for (tree, covered) in self.covered_trees(query) {
            let core = query.core.as_ref().filter(|core| **core == Slot::NOWHERE).map(|_| "anywhere".into());
            let (core, count) = (
                core.unwrap_or_else(|| names.slot(query.ends(&tree[0]).0)),
                covered.iter().filter(|&&covered| covered).count(),
            );
            _ = writeln!(out, "redistribution tree: core {core}, {count} of {} edges covered", tree.len());
            let lines = tree.iter().zip(covered).zip(0..).map(|((edge, covered), number)| {
                let text = format!(
                    "{} {}",
                    hop(edge.hop, &self.controller.predicates.borrow()),
                    names.slot(query.ends(edge).1)
                );
                let state = match covered {
                    true if edge.pattern >= query.own => "joined before",
                    true if edge.is_free() => "covered: the core is its subject",
                    true => "covered by copies",
                    false => "not covered",
                };
                OutlineLine {
                    key: number,
                    parent: edge.parent.map(|parent| parent as u64),
                    text,
                    figures: state.to_owned(),
                }
            });
            outline(&lines.collect::<Vec<_>>(), &mut out);
        }
        out
    }

    pub(crate) fn show_heat(&self) -> String {
        let controller = &self.controller;
        if !controller.settings.patterns {
            return if controller.settings.molecules {
                "only --adapt patterns has a heat map\n"
            } else {
                OFF
            }
            .into();
        }
        let heat_map = controller.heat_map.borrow();
        let mut copied = HashMap::<HeatKey, u64>::new();
        let index = controller.index.borrow();
        for module in
            index.modules.values().filter(|it| it.parent.is_some() || !it.template.hop.is_free_at_core())
        {
            let hops = Vec::from_iter(index.path(module.number).iter().map(|template| template.hop));
            if let Some(place) = heat_map.place(&hops) {
                *copied.entry(place).or_default() += module.copies.total(|size| size.triples + size.texts);
            }
        }
        let mut edges: Vec<_> = heat_map.edges.iter().collect();
        edges.sort_by(|a, b| b.1.seen.total_cmp(&a.1.seen).then(a.1.number.cmp(&b.1.number)));
        let lines = edges.into_iter().map(|(place @ &HeatKey { parent, hop }, entry)| {
            let constants = entry.heat.votes.each_ref().map(|vote| vote.dominant(entry.heat.queries));
            let mut figures = format!("seen {:.0}, heat {:.0}", entry.seen, entry.heat.queries);
            if let Some(&copies) = copied.get(place) {
                _ = write!(figures, "; copied: {}", count(hop, copies));
            }
            if let Some(outcome) =
                entry.outcome.as_ref().filter(|_| parent.is_some() || !hop.is_free_at_core())
            {
                _ = write!(figures, "; {outcome}");
            }
            let text = edge(hop, constants, &controller.predicates.borrow());
            OutlineLine { key: entry.number, parent, text, figures }
        });
        let (count, threshold) = (heat_map.edges.len(), controller.settings.threshold);
        let mut out =
            format!("heat map: {count} edges, with their dominant constants; the threshold is {threshold}\n");
        outline(&lines.collect::<Vec<_>>(), &mut out);
        out
    }

    pub(crate) fn show_replicas(&self) -> String {
        let controller = &self.controller;
        if !controller.settings.makes_copies() {
            return OFF.into();
        }
        let index = controller.index.borrow();
        let mut out = format!("pattern index: {} edges\n", index.modules.len());
        let lines = index.modules.values().map(|module| {
            let idle = controller.clock.get() - module.last_used.get();
            let figures = format!("{}, idle for {idle} queries", size(module));
            let text = template(&module.template, &controller.predicates.borrow());
            OutlineLine { key: module.number, parent: module.parent, text, figures }
        });
        outline(&lines.collect::<Vec<_>>(), &mut out);
        let (used, caps, texts) = (controller.budget_used(), self.caps(), self.replica_texts());
        for (worker, triples) in self.replica_triples().into_iter().enumerate() {
            let (share, cap) =
                (100.0 * used[worker] as f64 / caps[worker].max(1) as f64, controller.settings.budget);
            let texts = if texts[worker] > 0 {
                format!(" and {} texts", HumanCount(texts[worker]))
            } else {
                String::new()
            };
            _ = writeln!(
                out,
                "rank {}: {} copies{texts}, {share:.0}% of its budget of {cap}",
                worker + 1,
                HumanCount(triples)
            );
        }
        out
    }
}
