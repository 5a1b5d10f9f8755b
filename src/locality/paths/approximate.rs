//! The approximate algorithm of path partitioning (Wu et al., Algorithm 1), which lists every end-to-end path.
//!
//! The algorithm tries each pair of vertices as the seed of a greedy merge, which takes cubic time. So it runs on one
//! worker, and only on a tiny graph.

use std::collections::BTreeMap;

use super::start_vertices::start_vertices;
use crate::error::{Error, Result};
use crate::locality::placement::load_balancing::{GroupAssignment, sums};
use crate::locality::placement::vertex_graph::VertexGraph;
use crate::store::Side;
use crate::term::Id;
use crate::write::relocation::Owners;

const MAX_EDGES: usize = 500;
const MAX_VERTICES: usize = 150;
const MAX_PATHS: usize = 2000;

fn too_large(what: &str, most: usize) -> Error {
    Error::limit(format_args!("path:ax takes cubic time, and is only for graphs with at most {most} {what}"))
        .with_help("use --placement path")
}

pub(crate) async fn owners(graph: &VertexGraph) -> Result<Owners> {
    let edges = (0..graph.len())
        .flat_map(|vertex| graph.neighbours(Side::Subject, vertex).map(move |to| [graph.id(vertex), to]));
    let edges: Vec<[Id; 2]> = edges.take(MAX_EDGES + 1).collect();
    if graph.supersteps.all_gather(edges.len()).await?.iter().sum::<usize>() > MAX_EDGES {
        return Err(too_large("edges between IRIs or blank nodes", MAX_EDGES));
    }
    let starts = start_vertices(graph)
        .await?
        .into_iter()
        .filter(|&start| !graph.edges(Side::Subject, start).is_empty());
    let own = (starts.map(|start| graph.id(start)).collect::<Vec<_>>(), edges);
    let place = |shares: Vec<(Vec<Id>, Vec<[Id; 2]>)>| {
        let (starts, edges): (Vec<_>, Vec<_>) = shares.into_iter().unzip();
        let paths = paths(&starts.concat(), &edges.concat())?;
        let workers = partition(&paths, graph.supersteps.workers)?;
        // A vertex goes to the worker of the first path through it.
        let all = paths
            .iter()
            .zip(workers)
            .rev()
            .flat_map(|(path, to)| path.iter().map(move |&vertex| (vertex, to as u16)));
        Ok(all.collect::<BTreeMap<Id, u16>>())
    };
    let owners = graph.supersteps.decide(vec![own], place).await?;
    Ok((0..graph.len()).map(|vertex| owners.get(&graph.id(vertex)).copied()).collect())
}

/// Lists the end-to-end paths (Wu et al., Definition 2). A path that closes a cycle ends with the repeated vertex.
pub(crate) fn paths(starts: &[Id], edges: &[[Id; 2]]) -> Result<Vec<Vec<Id>>> {
    let (mut whole, mut open) =
        (Vec::new(), starts.iter().rev().map(|&start| vec![start]).collect::<Vec<_>>());
    while let Some(path) = open.pop() {
        let (last, before) = path.split_last().expect("a path has a start");
        let onward = edges.iter().rev().filter(|edge| edge[0] == *last && !before.contains(last));
        let count = open.len();
        open.extend(onward.map(|edge| [&path[..], &edge[1..]].concat()));
        whole.extend((open.len() == count).then_some(path));
        if whole.len() > MAX_PATHS {
            return Err(too_large("end-to-end paths", MAX_PATHS));
        }
    }
    Ok(whole)
}

/// Assigns each path to a worker, so that as many vertices as possible have all their paths on one.
pub(crate) fn partition(paths: &[Vec<Id>], workers: usize) -> Result<Vec<usize>> {
    let mut through: BTreeMap<Id, Vec<usize>> = BTreeMap::new();
    for (number, path) in paths.iter().enumerate() {
        path.iter().for_each(|&vertex| through.entry(vertex).or_default().push(number));
    }
    if through.len() > MAX_VERTICES {
        return Err(too_large("linked vertices", MAX_VERTICES));
    }
    // A vertex that lies on only one path is trivially merged.
    let mut vertices: Vec<Vec<usize>> = through.into_values().collect();
    vertices.iter_mut().for_each(Vec::dedup);
    vertices.retain(|own| own.len() > 1);
    let weight = |own: &[usize]| own.iter().map(|&path| 1.0 / (paths[path].len() - 1) as f64).sum::<f64>();
    vertices.sort_by(|a, b| weight(a).total_cmp(&weight(b)));

    let greedy = |seeds: &[usize]| {
        let mut groups = BoundedUnionFind::new(paths.len(), paths.len().div_ceil(workers));
        let fits = seeds.iter().all(|&seed| groups.merge(&vertices[seed]));
        fits.then(|| (vertices.iter().filter(|own| groups.merge(own)).count(), groups))
    };
    let pairs = (0..vertices.len()).flat_map(|second| (0..second).map(move |first| vec![first, second]));
    let tries = pairs.chain([Vec::new()]).filter_map(|seeds| greedy(&seeds));
    let (_, mut best) = tries.max_by_key(|(merged, _)| *merged).expect("with no seeds, all fit");

    let roots: Vec<u64> = (0..paths.len()).map(|path| best.find(path) as u64).collect();
    let assignment = GroupAssignment::new(
        vec![0; workers],
        sums(roots.iter().map(|&root| (root, 1))).into_iter().collect(),
    );
    Ok(roots.into_iter().map(|root| assignment.worker(root)).collect())
}

/// A union-find structure over paths, in which no set may grow past `limit`.
struct BoundedUnionFind {
    parents: Vec<usize>,
    sizes: Vec<usize>,
    limit: usize,
}

impl BoundedUnionFind {
    fn new(paths: usize, limit: usize) -> Self {
        Self { parents: (0..paths).collect(), sizes: vec![1; paths], limit }
    }

    fn find(&mut self, mut path: usize) -> usize {
        while self.parents[path] != path {
            self.parents[path] = self.parents[self.parents[path]];
            path = self.parents[path];
        }
        path
    }

    /// Unites the sets of all `paths`, unless the union would exceed the limit. Returns whether it did.
    fn merge(&mut self, paths: &[usize]) -> bool {
        if paths.len() > self.limit {
            return false;
        }
        let mut roots: Vec<usize> = paths.iter().map(|&path| self.find(path)).collect();
        roots.sort_unstable();
        roots.dedup();
        let size = roots.iter().map(|&root| self.sizes[root]).sum();
        if size <= self.limit {
            roots.iter().for_each(|&root| self.parents[root] = roots[0]);
            self.sizes[roots[0]] = size;
        }
        size <= self.limit
    }
}
