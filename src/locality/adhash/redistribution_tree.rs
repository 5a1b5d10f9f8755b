//! The core vertex and the redistribution tree (AdHash, sections 5.1 and 5.2, Algorithm 2).
//!
//! The tree spans the edges of a graph pattern, and breaks a cycle by repeating a vertex. Ties are broken by a vertex's
//! neighbourhood, never by its name or position, so that one query template always gives one tree.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use smallvec::SmallVec;

use super::core_vertex_scores::{PredicateLabel, PredicateScores};
use crate::sparql::{Pattern, Slot};
use crate::store::Side;

/// A tree with fewer estimated copies than this is cheap: it keeps its core, and may be copied to every worker.
const FEW_COPIES: f64 = 10_000.0;

/// The heuristic that grows a redistribution tree. All but the default are for the comparison in AdHash, section 6.4.3.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Heuristic {
    /// Grows the tree from high scores to low, unless another core is expected to take under half the copies.
    #[default]
    Frugal,
    /// Grows the tree from the vertices with high scores to those with low ones.
    HighLow,
    LowHigh,
    /// A vertex's score is the number of its outgoing edges.
    Qdegree,
}

/// The predicate and direction that lead from a vertex to its child.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Hop {
    pub(crate) predicate: PredicateLabel,
    /// The AdHash paper's source column: the side of the triple that the parent is on.
    pub(crate) source: Side,
    /// Whether the hop starts a part of the pattern that is not connected to the core, and so is needed on every
    /// worker.
    pub(crate) is_detached: bool,
}

impl Hop {
    /// The hop from a vertex to its text, which is on the vertex's owner as the triples of a subject are.
    pub(crate) const TEXT: Self =
        Self { predicate: PredicateLabel::TEXT, source: Side::Subject, is_detached: false };

    pub(crate) fn new(predicate: PredicateLabel, source: Side) -> Self {
        Self { predicate, source, is_detached: false }
    }

    /// Whether the hop needs no copies when it starts at the core, because the core is the subject of its triples.
    pub(crate) fn is_free_at_core(self) -> bool {
        self.source == Side::Subject && !self.is_detached
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TreeEdge {
    /// The position of the parent edge, which comes earlier in the tree; `None` for an edge at the core.
    pub(crate) parent: Option<usize>,
    pub(crate) hop: Hop,
    /// The position of the edge's triple pattern in the query graph.
    pub(crate) pattern: usize,
}

impl TreeEdge {
    /// Whether the edge needs no copies, because the core is the subject of its triples.
    pub(crate) fn is_free(&self) -> bool {
        self.parent.is_none() && self.hop.is_free_at_core()
    }
}

/// A basic graph pattern, with the stable number ([`PredicateLabel`]) of each constant predicate.
#[derive(Clone)]
pub(crate) struct QueryGraph {
    pub(crate) patterns: Vec<Pattern>,
    pub(crate) labels: Vec<Option<PredicateLabel>>,
    /// The number of leading patterns that are to be joined. The input rows have already matched the others.
    pub(crate) own: usize,
    /// The vertex that the input rows are pinned to, if any. No other core is then of use. It is
    /// [`Slot::NOWHERE`] for the step of a path, which must be local on any worker.
    pub(crate) core: Option<Slot>,
}

impl QueryGraph {
    /// Looks up the stable numbers of the predicates of `patterns`. Returns `None` if one of them is not in the data.
    pub(crate) fn new(patterns: &[Pattern], predicates: &PredicateScores) -> Option<Self> {
        let label = |pattern: &Pattern| {
            pattern.predicate.text().map_or(Some(None), |_| predicates.label_for(pattern).map(Some))
        };
        Some(Self {
            labels: patterns.iter().map(label).collect::<Option<_>>()?,
            patterns: patterns.to_vec(),
            own: patterns.len(),
            core: None,
        })
    }

    /// The parent vertex and the child vertex of `edge`.
    pub(crate) fn ends(&self, edge: &TreeEdge) -> (&Slot, &Slot) {
        let pattern = &self.patterns[edge.pattern];
        (pattern.end(edge.hop.source), pattern.end(edge.hop.source.other()))
    }
}

#[derive(Default)]
struct QueryVertex {
    /// A query vertex's edges, each as its hop, its pattern's position and the vertex at its other end.
    edges: SmallVec<[(Hop, usize, usize); 4]>,
    is_pinned: bool,
    score: f64,
    /// Hashes of the neighbourhood by colour refinement, for breaking ties: one without the constants, and one with
    /// them.
    colour: (u64, u64),
}

/// A redistribution tree for each large connected part of `query`. A variable predicate connects nothing, since no
/// storage module could serve it.
pub(crate) fn trees(
    query: &QueryGraph,
    predicates: &PredicateScores,
    heuristic: Heuristic,
    workers: usize,
) -> Vec<Vec<TreeEdge>> {
    if query.core == Some(Slot::NOWHERE) {
        let hop =
            query.labels[0].map(|predicate| Hop { predicate, source: Side::Subject, is_detached: true });
        return Vec::from_iter(hop.map(|hop| vec![TreeEdge { parent: None, hop, pattern: 0 }]));
    }
    let vertices = vertices(query, predicates, heuristic);
    let mut left: Vec<usize> = (0..vertices.len()).collect();
    let mut trees = Vec::new();
    // A vertex with one edge is a poor core: its neighbour groups the same data, with one edge less to copy.
    let as_core = |&at: &usize| {
        (vertices[at].is_pinned, vertices[at].edges.len() > 1, vertices[at].score, vertices[at].colour)
    };
    let copies = |tree: &[TreeEdge]| {
        let edges = tree.iter().map(|edge| EstimatedEdge {
            parent: edge.parent,
            hop: edge.hop,
            constants: [false; 2],
            is_counted: !edge.is_free(),
        });
        estimate_reached(edges, predicates, workers) * foreign_share(workers)
    };
    while let Some(core) = greatest(left.iter().copied(), as_core) {
        let (mut tree, part) = grow(&vertices, core);
        left.retain(|vertex| !part.contains(vertex));
        let by_score = copies(&tree);
        if heuristic == Heuristic::Frugal && by_score > FEW_COPIES && !vertices[core].is_pinned {
            let cost = |&core: &usize| (-copies(&grow(&vertices, core).0).round(), as_core(&core));
            let others = part.into_iter().filter(|&other| other != core && vertices[other].edges.len() > 1);
            let cheapest = greatest(others, cost).map(|core| grow(&vertices, core).0);
            tree = cheapest.filter(|cheapest| copies(cheapest) < by_score / 2.0).unwrap_or(tree);
        }
        trees.push((tree, vertices[core].is_pinned));
    }
    // A small disconnected part is copied to every worker, and so becomes a branch of the largest part's tree.
    let everywhere = |tree: &[TreeEdge]| {
        let edges = tree.iter().map(|edge| {
            let constants = [edge.parent.is_none() && query.ends(edge).0.text().is_some(), false];
            EstimatedEdge { parent: edge.parent, hop: detached(edge), constants, is_counted: true }
        });
        estimate_reached(edges, predicates, workers) * foreign_share(workers)
    };
    if trees.len() < 2 || query.core.is_some() && !trees[0].1 {
        return trees.into_iter().map(|(tree, _)| tree).collect();
    }
    let main = greatest(0..trees.len(), |&at| (trees[at].1, everywhere(&trees[at].0))).unwrap_or(0);
    let mut merged = vec![trees.remove(main).0];
    for (tree, _) in trees {
        if everywhere(&tree) > FEW_COPIES {
            merged.push(tree);
            continue;
        }
        let before = merged[0].len();
        merged[0].extend(tree.iter().map(|edge| TreeEdge {
            parent: edge.parent.map(|parent| before + parent),
            hop: detached(edge),
            ..*edge
        }));
    }
    merged
}

fn detached(edge: &TreeEdge) -> Hop {
    Hop { is_detached: edge.parent.is_none(), ..edge.hop }
}

/// Grows the redistribution tree from `core` (AdHash, Algorithm 2). Also returns the vertices that the tree reaches.
fn grow(vertices: &[QueryVertex], core: usize) -> (Vec<TreeEdge>, SmallVec<[usize; 16]>) {
    let (mut tree, mut reached): (Vec<TreeEdge>, _) = (Vec::with_capacity(8), SmallVec::from_slice(&[core]));
    let mut pending: SmallVec<[(usize, Option<usize>); 8]> = SmallVec::from_slice(&[(core, None)]);
    while let Some(next) = greatest(0..pending.len(), |&at| {
        let (vertex, edge) = pending[at];
        (vertices[vertex].score, edge.map(|edge| tree[edge].hop), vertices[vertex].colour)
    }) {
        let (vertex, parent) = pending.remove(next);
        for &(hop, pattern, other) in &vertices[vertex].edges {
            if tree.iter().all(|edge| edge.pattern != pattern) {
                // A vertex that was already reached is repeated here as a leaf, which cuts the cycle.
                if !reached.contains(&other) {
                    reached.push(other);
                    pending.push((other, Some(tree.len())));
                }
                tree.push(TreeEdge { parent, hop, pattern });
            }
        }
    }
    (tree, reached)
}

/// The share of what a worker reaches that other workers own.
pub(super) fn foreign_share(workers: usize) -> f64 {
    1.0 - 1.0 / workers as f64
}

/// A tree edge, as [`estimate_reached`] takes it.
pub(crate) struct EstimatedEdge {
    pub(crate) parent: Option<usize>,
    pub(crate) hop: Hop,
    /// Whether the tree's core and the edge's child vertex are constants.
    pub(crate) constants: [bool; 2],
    pub(crate) is_counted: bool,
}

/// Estimates from the predicates' statistics how many triples or texts the counted edges of a tree reach, over all
/// workers. A worker copies those that it does not own.
pub(crate) fn estimate_reached(
    edges: impl Iterator<Item = EstimatedEdge>,
    predicates: &PredicateScores,
    workers: usize,
) -> f64 {
    let (workers, mut total) = (workers as f64, 0.0);
    // The number of vertices that each edge leads to, each counted once for every worker that reaches it.
    let mut reached: SmallVec<[f64; 16]> = SmallVec::new();
    for EstimatedEdge { parent, hop, constants: [core_is_constant, child_is_constant], is_counted } in edges {
        let of = &predicates[hop.predicate].statistics;
        let [near, far] = [hop.source, hop.source.other()].map(|side| of.distinct(side).max(1) as f64);
        let roots = if core_is_constant { 1.0 } else { near } * if hop.is_detached { workers } else { 1.0 };
        let parents = parent.map_or(roots, |parent| reached[parent]);
        let triples = match hop {
            Hop::TEXT => parents,
            _ => {
                parents.min(near * workers) * of.triples as f64
                    / near
                    / if child_is_constant { far } else { 1.0 }
            }
        };
        reached.push(triples.min(if child_is_constant { workers } else { far * workers }));
        total += if is_counted { triples } else { 0.0 };
    }
    total
}

fn greatest<K: PartialOrd>(items: impl Iterator<Item = usize>, key: impl Fn(&usize) -> K) -> Option<usize> {
    items
        .map(|item| (key(&item), item))
        .reduce(|best, next| if next.0 > best.0 { next } else { best })
        .map(|best| best.1)
}

fn vertices(query: &QueryGraph, predicates: &PredicateScores, heuristic: Heuristic) -> Vec<QueryVertex> {
    let hasher = FixedState::default();
    let (mut slots, mut vertices): (Vec<&Slot>, Vec<QueryVertex>) = Default::default();
    for (number, (pattern, label)) in query.patterns.iter().zip(&query.labels).enumerate() {
        let Some(predicate) = *label else { continue };
        let [subject, object] = [&pattern.subject, &pattern.object].map(|slot| {
            // Two patterns that merely end in the same constant, such as a class, are not joined by it.
            let is_shared =
                slot.variable().is_some() || query.patterns.iter().any(|other| other.subject == *slot);
            slots.iter().position(|&known| is_shared && known == slot).unwrap_or_else(|| {
                slots.push(slot);
                vertices.push(QueryVertex {
                    is_pinned: query.core.as_ref() == Some(slot),
                    colour: (0, hasher.hash_one(slot.text())),
                    ..QueryVertex::default()
                });
                slots.len() - 1
            })
        });
        vertices[subject].edges.push((Hop::new(predicate, Side::Subject), number, object));
        vertices[object].edges.push((Hop::new(predicate, Side::Object), number, subject));
    }
    for vertex in &mut vertices {
        let hops = vertex.edges.iter().map(|edge| edge.0);
        let score =
            hops.clone().map(|hop| predicates[hop.predicate].score(hop.source)).fold(f64::MIN, f64::max);
        vertex.score = match heuristic {
            Heuristic::Frugal | Heuristic::HighLow => score,
            Heuristic::LowHigh => -score,
            Heuristic::Qdegree => hops.filter(|hop| hop.source == Side::Subject).count() as f64,
        };
    }
    for _ in 0..vertices.len().min(6) {
        let colour = |vertex: &QueryVertex| {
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
    let colours: SmallVec<[_; 16]> = vertices.iter().map(|vertex| vertex.colour).collect();
    vertices.iter_mut().for_each(|vertex| vertex.edges.sort_by_key(|&(hop, _, other)| (hop, colours[other])));
    vertices
}
