//! The start vertices of path partitioning, from which every end-to-end path of the graph begins.

use crate::error::Result;
use crate::locality::placement::vertex_graph::{VertexGraph, mix};
use crate::store::Side;

/// The label of a vertex that no candidate start vertex has reached.
const NONE: u64 = u64::MAX;

/// This worker's start vertices: the sources, and one vertex of each cycle that no edge enters (Wu et al., Definition 2
/// and Algorithm 2).
pub(crate) async fn start_vertices(graph: &VertexGraph) -> Result<Vec<usize>> {
    let mut starts = graph
        .vertices_where(|vertex| graph.triples[vertex] > 0 && graph.edges(Side::Object, vertex).is_empty());
    let reached = graph.reached(Side::Subject, starts.clone(), |_| true).await?;
    // An unreached vertex is a candidate start vertex if no ancestor has a smaller label. Labels are hashes, which
    // keeps a long cycle from being relabelled once for each of its vertices.
    let hash = |vertex| mix(graph.id(vertex).0);
    let (rest, mut labels) = (
        graph.vertices_where(|vertex| !reached[vertex] && graph.triples[vertex] > 0),
        vec![NONE; graph.len()],
    );
    rest.iter().for_each(|&vertex| labels[vertex] = hash(vertex));
    let is_smaller = |vertex: usize, new, old| !reached[vertex] && new < old;
    graph.propagate_labels(Side::Subject, rest.clone(), &mut labels, is_smaller).await?;
    let candidates: Vec<usize> = rest.into_iter().filter(|&vertex| labels[vertex] == hash(vertex)).collect();
    // Drop each candidate start vertex that another candidate reaches. Only one with a larger hash can, and propagation
    // keeps the smallest label, so invert the hashes.
    labels.fill(NONE);
    candidates.iter().for_each(|&vertex| labels[vertex] = !hash(vertex));
    graph.propagate_labels(Side::Subject, candidates.clone(), &mut labels, is_smaller).await?;
    starts.extend(candidates.into_iter().filter(|&vertex| labels[vertex] == !hash(vertex)));
    Ok(starts)
}
