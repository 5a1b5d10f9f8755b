//! The weights of vertices and of classes, which give the order of path partitioning's bottom-up merging.

use hashbrown::HashMap;

use crate::error::Result;
use crate::locality::placement::vertex_graph::{VertexGraph, mix};
use crate::store::Side;

/// The decay factor of the vertex weights (Wu et al., equation 6).
const DECAY: f64 = 0.85;
/// How many times the equation of the vertex weights (Wu et al., equation 6) is applied.
const ITERATIONS: usize = 3;
/// Classes are hashed into this many buckets, and the classes of one bucket share a weight.
const MAX_CLASSES: u64 = 1 << 14;

/// Each vertex's weight, which grows with the paths into it times the paths out of it (Wu et al., Theorem 8 and
/// equation 6).
pub(crate) async fn weights(graph: &VertexGraph) -> Result<Vec<f64>> {
    let mut weights = vec![1.0; graph.len()];
    for side in [Side::Subject, Side::Object] {
        let mut paths = vec![1.0_f64; graph.len()];
        for _ in 0..ITERATIONS {
            let messages = paths.iter().enumerate().flat_map(|(vertex, &paths)| {
                graph.neighbours(side, vertex).map(move |neighbour| (neighbour, paths.to_bits()))
            });
            let mut sums = vec![0.0; graph.len()];
            graph
                .send(messages)
                .await?
                .into_iter()
                .flatten()
                .for_each(|(vertex, paths)| sums[vertex] += f64::from_bits(paths));
            let squares = graph.supersteps.all_gather(sums.iter().map(|sum| sum * sum).sum::<f64>()).await?;
            let norm = squares.iter().sum::<f64>().sqrt().max(1.0);
            paths = sums.into_iter().map(|sum| 1.0 - DECAY + DECAY * sum / norm).collect();
        }
        weights.iter_mut().zip(paths).for_each(|(weight, paths)| *weight *= paths);
    }
    Ok(weights)
}

/// Gives each vertex the mean weight of its class (Wu et al., Definition 6).
pub(super) async fn class_weights(graph: &VertexGraph, weights: &[f64], classes: &[u64]) -> Result<Vec<f64>> {
    let class = |vertex: usize| mix(classes[vertex]) % MAX_CLASSES;
    let add_up = |shares: &mut dyn Iterator<Item = (u64, (f64, f64))>| {
        let mut all: HashMap<u64, (f64, f64)> = HashMap::new();
        for (class, (weight, count)) in shares {
            let sum = all.entry(class).or_default();
            *sum = (sum.0 + weight, sum.1 + count);
        }
        Vec::from_iter(all)
    };
    let own = add_up(&mut (0..graph.len()).map(|vertex| (class(vertex), (weights[vertex], 1.0))));
    let all = graph.supersteps.decide(own, |shares| Ok(add_up(&mut shares.into_iter()))).await?;
    let means: HashMap<u64, f64> =
        all.into_iter().map(|(class, (sum, count))| (class, sum / count)).collect();
    Ok((0..graph.len()).map(|vertex| means[&class(vertex)]).collect())
}
