//! The core vertex (section 5.1) and the redistribution tree (section 5.2, Algorithm 2).
//!
//! The tree spans the edges of a graph pattern, and breaks a cycle by repeating a vertex. Ties are broken by a
//! vertex's surroundings, never by its name or position, so that one template always gives one tree.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use smallvec::SmallVec;

use super::scores::{Label, Predicates};
use crate::plan::{Pattern, Slot};
use crate::store::Side;

/// How a tree is grown. All but the default are for the paper's comparison (6.4.3).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Heuristic {
    /// From high scores to low.
    #[default]
    HighLow,
    LowHigh,
    /// A vertex's score is the number of its outgoing edges.
    Qdegree,
}

/// The way from a vertex to its child.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Hop {
    pub(super) predicate: Label,
    /// The paper's source column: the end of the triple that the parent is.
    pub(super) source: Side,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Edge {
    /// The edge above it, which comes earlier in the tree; none for an edge at the core.
    pub(super) parent: Option<usize>,
    pub(super) hop: Hop,
    /// The position of its triple pattern.
    pub(super) pattern: usize,
}

impl Edge {
    /// Whether the subject hash has put its triples in the right place already.
    pub(super) fn is_free(&self) -> bool {
        self.parent.is_none() && self.hop.source == Side::Subject
    }
}

/// A graph pattern with a label for each predicate that is a constant.
#[derive(Clone)]
pub(super) struct Shape {
    pub(super) patterns: Vec<Pattern>,
    pub(super) labels: Vec<Option<Label>>,
}

impl Shape {
    /// There is none if a predicate is not in the data.
    pub(super) fn new(patterns: &[Pattern], predicates: &Predicates) -> Option<Self> {
        let label = |pattern: &Pattern| {
            pattern.predicate.text().map_or(Some(None), |text| predicates.label(text).map(Some))
        };
        Some(Self { labels: patterns.iter().map(label).collect::<Option<_>>()?, patterns: patterns.to_vec() })
    }

    /// The parent and the child that `edge` joins.
    pub(super) fn ends(&self, edge: &Edge) -> (&Slot, &Slot) {
        let pattern = &self.patterns[edge.pattern];
        (pattern.end(edge.hop.source), pattern.end(edge.hop.source.other()))
    }
}

#[derive(Default)]
struct Vertex {
    /// Each edge's hop, pattern and other vertex.
    edges: SmallVec<[(Hop, usize, usize); 4]>,
    score: f64,
    /// A hash of the surroundings without their constants, and one with them.
    colour: (u64, u64),
}

/// A tree for each connected part of `shape`. A variable predicate connects nothing, as no module could serve it.
pub(super) fn trees(shape: &Shape, predicates: &Predicates, heuristic: Heuristic) -> Vec<Vec<Edge>> {
    let vertices = vertices(shape, predicates, heuristic);
    let mut is_reached = vec![false; vertices.len()];
    let mut is_placed = vec![false; shape.patterns.len()];
    let mut trees = Vec::new();
    // A vertex with one edge joins nothing. Around its neighbour the same data is grouped with one edge less to copy.
    let as_core = |&at: &usize| (vertices[at].edges.len() > 1, vertices[at].score, vertices[at].colour);
    while let Some(core) = greatest((0..vertices.len()).filter(|&vertex| !is_reached[vertex]), as_core) {
        let mut tree: Vec<Edge> = Vec::new();
        let mut pending: Vec<(usize, Option<usize>)> = vec![(core, None)];
        is_reached[core] = true;
        while let Some(next) = greatest(0..pending.len(), |&at| {
            let (vertex, edge) = pending[at];
            (vertices[vertex].score, edge.map(|edge| tree[edge].hop), vertices[vertex].colour)
        }) {
            let (vertex, parent) = pending.remove(next);
            let mut edges = vertices[vertex].edges.clone();
            edges.sort_by_key(|&(hop, _, other)| (hop, vertices[other].colour));
            for (hop, pattern, other) in edges {
                if !std::mem::replace(&mut is_placed[pattern], true) {
                    // A vertex that is pending already is repeated here, as a leaf.
                    if !std::mem::replace(&mut is_reached[other], true) {
                        pending.push((other, Some(tree.len())));
                    }
                    tree.push(Edge { parent, hop, pattern });
                }
            }
        }
        trees.push(tree);
    }
    trees
}

fn greatest<K: PartialOrd>(items: impl Iterator<Item = usize>, key: impl Fn(&usize) -> K) -> Option<usize> {
    items.reduce(|best, next| if key(&next) > key(&best) { next } else { best })
}

fn vertices(shape: &Shape, predicates: &Predicates, heuristic: Heuristic) -> Vec<Vertex> {
    let hasher = FixedState::default();
    let (mut slots, mut vertices): (Vec<&Slot>, Vec<Vertex>) = Default::default();
    for (number, (pattern, label)) in shape.patterns.iter().zip(&shape.labels).enumerate() {
        let Some(predicate) = *label else { continue };
        let [subject, object] = [&pattern.subject, &pattern.object].map(|slot| {
            // Two patterns that merely end in the same constant, such as a class, are not joined by it.
            let is_shared =
                slot.variable().is_some() || shape.patterns.iter().any(|other| other.subject == *slot);
            slots.iter().position(|&known| is_shared && known == slot).unwrap_or_else(|| {
                slots.push(slot);
                vertices.push(Vertex { colour: (0, hasher.hash_one(slot.text())), ..Vertex::default() });
                slots.len() - 1
            })
        });
        vertices[subject].edges.push((Hop { predicate, source: Side::Subject }, number, object));
        vertices[object].edges.push((Hop { predicate, source: Side::Object }, number, subject));
    }
    for vertex in &mut vertices {
        let hops = vertex.edges.iter().map(|edge| edge.0);
        let score =
            hops.clone().map(|hop| predicates[hop.predicate].score(hop.source)).fold(f64::MIN, f64::max);
        vertex.score = match heuristic {
            Heuristic::HighLow => score,
            Heuristic::LowHigh => -score,
            Heuristic::Qdegree => hops.filter(|hop| hop.source == Side::Subject).count() as f64,
        };
    }
    for _ in 0..vertices.len().min(6) {
        let colour = |vertex: &Vertex| {
            vertex.edges.iter().fold(vertex.colour, |(plain, full), &(hop, _, other)| {
                let (theirs, with_constants) = vertices[other].colour;
                (
                    plain.wrapping_add(hasher.hash_one((hop, theirs))),
                    full.wrapping_add(hasher.hash_one((hop, with_constants))),
                )
            })
        };
        let colours: SmallVec<[_; 16]> = vertices.iter().map(colour).collect();
        vertices.iter_mut().zip(colours).for_each(|(vertex, colour)| vertex.colour = colour);
    }
    vertices
}
