//! Path partitioning by bottom-up merging (Wu et al., section VI).
//!
//! Wu et al. keep each vertex's set of start vertices, which on a graph with cycles is most of them for most vertices.
//! But to merge a vertex is to merge all of its ancestors. So the path groups are just the connected components of the
//! merged vertices, and one label a vertex is enough.

use super::start_vertices::start_vertices;
use super::vertex_weights::{class_weights, weights};
use crate::error::Result;
use crate::locality::layout::Merging;
use crate::locality::placement::load_balancing::{GroupAssignment, sums};
use crate::locality::placement::vertex_graph::{VertexGraph, mix};
use crate::store::Side;
use crate::term::Id;
use crate::write::relocation::Owners;

/// Vertices are merged in this many batches of similar weight, since each batch costs several supersteps.
const BATCHES: usize = 32;
/// A path group is limited to a worker's share of the triples divided by this, which bounds the imbalance after
/// packing.
const GROUPS_PER_WORKER: u64 = 3;

const NONE: u64 = u64::MAX;

pub(crate) async fn owners(graph: &VertexGraph, merging: Merging, classes: &[u64]) -> Result<Owners> {
    let total: u64 = graph.supersteps.all_gather(graph.triples.iter().sum::<u64>()).await?.iter().sum();
    let mut groups = PathGroups::new(graph, &start_vertices(graph).await?, &graph.triples);
    if merging != Merging::Hash {
        let mut weights = weights(graph).await?;
        if merging == Merging::ByClass {
            weights = class_weights(graph, &weights, classes).await?;
        }
        groups
            .merge_all(&weights, total.div_ceil(GROUPS_PER_WORKER * graph.supersteps.workers as u64))
            .await?;
    }
    groups.assign(total, graph.supersteps.workers).await
}

/// The path groups that bottom-up merging grows (Wu et al., Algorithm 3).
pub(crate) struct PathGroups<'a> {
    graph: &'a VertexGraph,
    /// What each vertex adds to the size of its path group.
    sizes: &'a [u64],
    /// For each merged vertex, the member that represents its path group. Unbound for an unmerged vertex.
    pub(crate) representatives: Vec<Id>,
    /// For each vertex, whether merging it or one of its ancestors has failed. Such a vertex is not tried again.
    is_refused: Vec<bool>,
}

impl<'a> PathGroups<'a> {
    pub(crate) fn new(graph: &'a VertexGraph, starts: &[usize], sizes: &'a [u64]) -> Self {
        let mut representatives = vec![Id::UNBOUND; graph.len()];
        starts.iter().for_each(|&start| representatives[start] = graph.id(start));
        Self { graph, sizes, representatives, is_refused: vec![false; graph.len()] }
    }

    fn is_open(&self, vertex: usize) -> bool {
        let has_paths = !self.graph.edges(Side::Object, vertex).is_empty();
        has_paths && !self.representatives[vertex].is_bound() && !self.is_refused[vertex]
    }

    /// Merges vertices in order of increasing weight, as far as no group grows past `limit`.
    pub(crate) async fn merge_all(&mut self, weights: &[f64], limit: u64) -> Result<()> {
        let some = |mut weights: Vec<f64>, count: usize| -> Vec<f64> {
            weights.sort_by(|a, b| b.total_cmp(a));
            weights.dedup();
            weights.iter().copied().step_by(weights.len().div_ceil(count).max(1)).rev().collect()
        };
        let own = self
            .graph
            .vertices_where(|vertex| self.is_open(vertex))
            .into_iter()
            .map(|vertex| weights[vertex]);
        let bounds = self
            .graph
            .supersteps
            .decide(some(own.collect(), 8 * BATCHES), |all| Ok(some(all, BATCHES)))
            .await?;
        for bound in bounds {
            self.merge(
                self.graph.vertices_where(|vertex| weights[vertex] <= bound && self.is_open(vertex)),
                limit,
            )
            .await?;
        }
        Ok(())
    }

    /// Merges the vertices of `batch`, except those that would together make a group larger than `limit`.
    async fn merge(&mut self, batch: Vec<usize>, limit: u64) -> Result<()> {
        let graph = self.graph;
        if !graph.supersteps.any(!batch.is_empty()).await? {
            return Ok(());
        }
        let is_new = graph
            .reached(Side::Object, batch.clone(), |vertex| !self.representatives[vertex].is_bound())
            .await?;
        let (mut representatives, mut links) = (self.representatives.clone(), Vec::new());
        for vertex in graph.vertices_where(|vertex| is_new[vertex]) {
            representatives[vertex] = graph.id(vertex);
            links.extend(graph.neighbours(Side::Object, vertex).map(|parent| [parent, graph.id(vertex)]));
        }
        connect(graph, links, &mut representatives).await?;

        let (members, sizes) = (
            graph.vertices_where(|vertex| representatives[vertex].is_bound()),
            self.sizes_of(&representatives).await?,
        );
        let groups: Vec<Id> = members.iter().map(|&member| representatives[member]).collect();
        for (member, size) in
            members.into_iter().zip(graph.ask(&groups, |representative| sizes[representative]).await?)
        {
            if size <= limit {
                self.representatives[member] = representatives[member];
            }
        }
        let refused = batch.into_iter().filter(|&vertex| !self.representatives[vertex].is_bound()).collect();
        let below = graph.reached(Side::Subject, refused, |vertex| !self.is_refused[vertex]).await?;
        self.is_refused.iter_mut().zip(below).for_each(|(is_refused, is_below)| *is_refused |= is_below);
        Ok(())
    }

    /// For each vertex, the size of the path group that it represents, or zero.
    async fn sizes_of(&self, representatives: &[Id]) -> Result<Vec<u64>> {
        let own = sums(
            representatives
                .iter()
                .zip(self.sizes)
                .filter(|(representative, _)| representative.is_bound())
                .map(|(representative, size)| (representative.0, *size)),
        );
        let shares =
            self.graph.send(own.into_iter().map(|(representative, size)| (Id(representative), size))).await?;
        let mut sizes = vec![0; self.graph.len()];
        shares.into_iter().flatten().for_each(|(representative, size)| sizes[representative] += size);
        Ok(sizes)
    }

    /// Packs the path groups onto `workers`. An unmerged vertex goes to the worker of one of the groups whose paths
    /// reach it.
    pub(crate) async fn assign(&self, total: u64, workers: usize) -> Result<Owners> {
        let (graph, sizes) = (self.graph, self.sizes_of(&self.representatives).await?);
        let groups = graph
            .vertices_where(|representative| sizes[representative] > 0)
            .into_iter()
            .map(|representative| (graph.id(representative).0, sizes[representative]));
        let pack = |shares: Vec<(Vec<u64>, Vec<_>)>| {
            let loads = (0..workers).map(|worker| shares.iter().map(|share| share.0[worker]).sum()).collect();
            Ok(GroupAssignment::new(loads, shares.into_iter().flat_map(|share| share.1).collect()))
        };
        let assignment = graph
            .supersteps
            .decide(vec![GroupAssignment::hash_light_groups(groups, total, workers)], pack)
            .await?;
        let owner = |representative: &Id| {
            if representative.is_bound() { assignment.worker(representative.0) as u64 } else { NONE }
        };
        let mut owners: Vec<u64> = self.representatives.iter().map(owner).collect();
        let rendezvous_hash = |vertex, worker: u64| mix(mix(graph.id(vertex).0) ^ worker);
        let prefers = |vertex: usize, new, old| {
            !self.representatives[vertex].is_bound()
                && (old == NONE || rendezvous_hash(vertex, new) > rendezvous_hash(vertex, old))
        };
        let merged = graph.vertices_where(|vertex| self.representatives[vertex].is_bound());
        graph.propagate_labels(Side::Subject, merged, &mut owners, prefers).await?;
        Ok(owners.into_iter().map(|owner| u16::try_from(owner).ok()).collect())
    }
}

/// Connected components by hooking and pointer jumping: gives one representative to all groups that `links` connect.
/// Each group hooks onto its neighbour with the least hash, until no link joins two groups.
async fn connect(graph: &VertexGraph, mut links: Vec<[Id; 2]>, representatives: &mut [Id]) -> Result<()> {
    /// One round of pointer jumping for `vertices`. Returns whether a representative changed on any worker.
    async fn jump(graph: &VertexGraph, vertices: &[usize], representatives: &mut [Id]) -> Result<bool> {
        let old: Vec<Id> = vertices.iter().map(|&vertex| representatives[vertex]).collect();
        let new = graph.ask(&old, |vertex| representatives[vertex].0).await?;
        vertices
            .iter()
            .zip(&new)
            .for_each(|(&vertex, &representative)| representatives[vertex] = Id(representative));
        graph.supersteps.any(old.iter().zip(new).any(|(old, new)| old.0 != new)).await
    }
    let mut hooked = Vec::new();
    loop {
        let ends = graph.ask(links.as_flattened(), |vertex| representatives[vertex].0).await?;
        let apart = ends.as_chunks().0.iter().filter(|[a, b]| a != b);
        links = apart.map(|&[a, b]| if mix(a) > mix(b) { [Id(a), Id(b)] } else { [Id(b), Id(a)] }).collect();
        links.sort_unstable();
        links.dedup();
        let Some(offers) = graph.send(links.iter().map(|&[upper, lower]| (upper, lower.0))).await? else {
            break;
        };
        for (vertex, lower) in offers {
            hooked.extend((representatives[vertex] == graph.id(vertex)).then_some(vertex));
            if mix(lower) < mix(representatives[vertex].0) {
                representatives[vertex] = Id(lower);
            }
        }
        while jump(graph, &hooked, representatives).await? {}
    }
    jump(graph, &graph.vertices_where(|vertex| representatives[vertex].is_bound()), representatives)
        .await
        .map(drop)
}
