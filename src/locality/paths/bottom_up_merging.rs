//! Path partitioning by bottom-up merging (Wu and others, section VI).
//!
//! The paper keeps each vertex's set of start vertices, which on a graph with cycles is most of them for most vertices.
//! But to merge a vertex is to merge all of its ancestors. So the path groups are just the connected components of the
//! merged vertices, and one label a vertex is enough.

use hashbrown::HashMap;

use crate::error::Result;
use crate::locality::layout::Merging;
use crate::locality::placement::owners::{Dealt, Owners, sums};
use crate::locality::placement::vertex_graph::{Web, mix};
use crate::store::Side;
use crate::term::Id;

/// Vertices are merged in this many batches of like weight, as each costs the team some rounds.
const BATCHES: usize = 32;
/// A group may have this part of a worker's share of the triples, so that packing leaves none more than that above it.
const GROUPS_PER_WORKER: u64 = 3;
/// Equation 6: its decay factor, and how often it is applied.
const DECAY: f64 = 0.85;
const ITERATIONS: usize = 3;
/// Classes beyond this many share their weights.
const MOST_CLASSES: u64 = 1 << 14;

const NONE: u64 = u64::MAX;

pub(crate) async fn owners(web: &Web, merging: Merging, classes: &[u64]) -> Result<Owners> {
    let total: u64 = web.team.all(web.triples.iter().sum::<u64>()).await?.iter().sum();
    let mut groups = Groups::new(web, &start_vertices(web).await?, &web.triples);
    if merging != Merging::Hash {
        let mut weights = weights(web).await?;
        if merging == Merging::ByClass {
            weights = class_weights(web, &weights, classes).await?;
        }
        groups.merge_all(&weights, total.div_ceil(GROUPS_PER_WORKER * web.team.size as u64)).await?;
    }
    groups.deal(total, web.team.size).await
}

/// The sources, and one vertex of each cycle that nothing leads into (Definition 2, Algorithm 2).
pub(crate) async fn start_vertices(web: &Web) -> Result<Vec<usize>> {
    let mut starts =
        web.those(|vertex| web.triples[vertex] > 0 && web.edges(Side::Object, vertex).is_empty());
    let reached = web.reached((Side::Subject, starts.clone()), |_| true).await?;
    // Of the rest, those with no smaller ancestor are candidates. Scattered ranks keep a long cycle from being
    // relabelled once for each of its vertices.
    let rank = |vertex| mix(web.id(vertex).0);
    let (rest, mut labels) =
        (web.those(|vertex| !reached[vertex] && web.triples[vertex] > 0), vec![NONE; web.len()]);
    rest.iter().for_each(|&vertex| labels[vertex] = rank(vertex));
    let is_smaller = |vertex: usize, new, old| !reached[vertex] && new < old;
    web.flood((Side::Subject, rest.clone()), &mut labels, is_smaller).await?;
    let candidates: Vec<usize> = rest.into_iter().filter(|&vertex| labels[vertex] == rank(vertex)).collect();
    // Only a larger candidate can reach another, which is then no start.
    labels.fill(NONE);
    candidates.iter().for_each(|&vertex| labels[vertex] = !rank(vertex));
    web.flood((Side::Subject, candidates.clone()), &mut labels, is_smaller).await?;
    starts.extend(candidates.into_iter().filter(|&vertex| labels[vertex] == !rank(vertex)));
    Ok(starts)
}

/// For each vertex, a figure that grows with the paths into it times the paths out of it (Theorem 8, equation 6).
pub(crate) async fn weights(web: &Web) -> Result<Vec<f64>> {
    let mut weights = vec![1.0; web.len()];
    for side in [Side::Subject, Side::Object] {
        let mut paths = vec![1.0_f64; web.len()];
        for _ in 0..ITERATIONS {
            let told = paths.iter().enumerate().flat_map(|(vertex, &paths)| {
                web.neighbours(side, vertex).map(move |neighbour| (neighbour, paths.to_bits()))
            });
            let mut sums = vec![0.0; web.len()];
            web.send(told)
                .await?
                .into_iter()
                .flatten()
                .for_each(|(vertex, paths)| sums[vertex] += f64::from_bits(paths));
            let squares = web.team.all(sums.iter().map(|sum| sum * sum).sum::<f64>()).await?;
            let norm = squares.iter().sum::<f64>().sqrt().max(1.0);
            paths = sums.into_iter().map(|sum| 1.0 - DECAY + DECAY * sum / norm).collect();
        }
        weights.iter_mut().zip(paths).for_each(|(weight, paths)| *weight *= paths);
    }
    Ok(weights)
}

/// Gives each vertex the mean weight of its class (Definition 6).
async fn class_weights(web: &Web, weights: &[f64], classes: &[u64]) -> Result<Vec<f64>> {
    let class = |vertex: usize| mix(classes[vertex]) % MOST_CLASSES;
    let add_up = |shares: &mut dyn Iterator<Item = (u64, (f64, f64))>| {
        let mut all: HashMap<u64, (f64, f64)> = HashMap::new();
        for (class, (weight, count)) in shares {
            let sum = all.entry(class).or_default();
            *sum = (sum.0 + weight, sum.1 + count);
        }
        Vec::from_iter(all)
    };
    let own = add_up(&mut (0..web.len()).map(|vertex| (class(vertex), (weights[vertex], 1.0))));
    let all = web.team.decide(own, |shares| Ok(add_up(&mut shares.into_iter()))).await?;
    let means: HashMap<u64, f64> =
        all.into_iter().map(|(class, (sum, count))| (class, sum / count)).collect();
    Ok((0..web.len()).map(|vertex| means[&class(vertex)]).collect())
}

/// The path groups, as Algorithm 3 grows them.
pub(crate) struct Groups<'a> {
    web: &'a Web,
    /// What each vertex counts for against the limit.
    sizes: &'a [u64],
    /// For a merged vertex, the member that names its group. For any other it is unbound.
    pub(crate) names: Vec<Id>,
    /// Whether it has been tried, or lies below one that has.
    is_refused: Vec<bool>,
}

impl<'a> Groups<'a> {
    pub(crate) fn new(web: &'a Web, starts: &[usize], sizes: &'a [u64]) -> Self {
        let mut names = vec![Id::UNBOUND; web.len()];
        starts.iter().for_each(|&start| names[start] = web.id(start));
        Self { web, sizes, names, is_refused: vec![false; web.len()] }
    }

    fn is_open(&self, vertex: usize) -> bool {
        let has_paths = !self.web.edges(Side::Object, vertex).is_empty();
        has_paths && !self.names[vertex].is_bound() && !self.is_refused[vertex]
    }

    /// Merges what it can, the lightest first, while no group grows past `limit`.
    pub(crate) async fn merge_all(&mut self, weights: &[f64], limit: u64) -> Result<()> {
        let some = |mut weights: Vec<f64>, count: usize| -> Vec<f64> {
            weights.sort_by(|a, b| b.total_cmp(a));
            weights.dedup();
            weights.iter().copied().step_by(weights.len().div_ceil(count).max(1)).rev().collect()
        };
        let own = self.web.those(|vertex| self.is_open(vertex)).into_iter().map(|vertex| weights[vertex]);
        let bounds =
            self.web.team.decide(some(own.collect(), 8 * BATCHES), |all| Ok(some(all, BATCHES))).await?;
        for bound in bounds {
            self.merge(self.web.those(|vertex| weights[vertex] <= bound && self.is_open(vertex)), limit)
                .await?;
        }
        Ok(())
    }

    /// Merges `batch`, but for those of its vertices that would together make a group too large.
    async fn merge(&mut self, batch: Vec<usize>, limit: u64) -> Result<()> {
        let web = self.web;
        if !web.team.any(!batch.is_empty()).await? {
            return Ok(());
        }
        let is_new =
            web.reached((Side::Object, batch.clone()), |vertex| !self.names[vertex].is_bound()).await?;
        let (mut names, mut links) = (self.names.clone(), Vec::new());
        for vertex in web.those(|vertex| is_new[vertex]) {
            names[vertex] = web.id(vertex);
            links.extend(web.neighbours(Side::Object, vertex).map(|parent| [parent, web.id(vertex)]));
        }
        connect(web, links, &mut names).await?;

        let (members, sizes) = (web.those(|vertex| names[vertex].is_bound()), self.sizes_of(&names).await?);
        let groups: Vec<Id> = members.iter().map(|&member| names[member]).collect();
        for (member, size) in members.into_iter().zip(web.ask(&groups, |name| sizes[name]).await?) {
            if size <= limit {
                self.names[member] = names[member];
            }
        }
        let refused = batch.into_iter().filter(|&vertex| !self.names[vertex].is_bound()).collect();
        let below = web.reached((Side::Subject, refused), |vertex| !self.is_refused[vertex]).await?;
        self.is_refused.iter_mut().zip(below).for_each(|(is_refused, is_below)| *is_refused |= is_below);
        Ok(())
    }

    /// For each vertex, the size of the group that it names.
    async fn sizes_of(&self, names: &[Id]) -> Result<Vec<u64>> {
        let own = sums(
            names
                .iter()
                .zip(self.sizes)
                .filter(|(name, _)| name.is_bound())
                .map(|(name, size)| (name.0, *size)),
        );
        let shares = self.web.send(own.into_iter().map(|(name, size)| (Id(name), size))).await?;
        let mut sizes = vec![0; self.web.len()];
        shares.into_iter().flatten().for_each(|(name, size)| sizes[name] += size);
        Ok(sizes)
    }

    /// Packs the groups onto `workers`. A vertex on the paths of several goes to one of theirs.
    pub(crate) async fn deal(&self, total: u64, workers: usize) -> Result<Owners> {
        let (web, sizes) = (self.web, self.sizes_of(&self.names).await?);
        let groups = web.those(|name| sizes[name] > 0).into_iter().map(|name| (web.id(name).0, sizes[name]));
        let pack = |shares: Vec<(Vec<u64>, Vec<_>)>| {
            let loads = (0..workers).map(|worker| shares.iter().map(|share| share.0[worker]).sum()).collect();
            Ok(Dealt::new(loads, shares.into_iter().flat_map(|share| share.1).collect()))
        };
        let dealt = web.team.decide(vec![Dealt::sift(groups, total, workers)], pack).await?;
        let owner = |name: &Id| if name.is_bound() { dealt.worker(name.0) as u64 } else { NONE };
        let mut owners: Vec<u64> = self.names.iter().map(owner).collect();
        let liking = |vertex, worker: u64| mix(mix(web.id(vertex).0) ^ worker);
        let prefers = |vertex: usize, new, old| {
            !self.names[vertex].is_bound() && (old == NONE || liking(vertex, new) > liking(vertex, old))
        };
        let merged = web.those(|vertex| self.names[vertex].is_bound());
        web.flood((Side::Subject, merged), &mut owners, prefers).await?;
        Ok(owners.into_iter().map(|owner| u16::try_from(owner).ok()).collect())
    }
}

/// Gives one name to all groups that `links` connect: each hooks onto its least neighbour, until no link is left.
async fn connect(web: &Web, mut links: Vec<[Id; 2]>, names: &mut [Id]) -> Result<()> {
    /// Gives each of `vertices` the name of its name, and says whether that changed any.
    async fn jump(web: &Web, vertices: &[usize], names: &mut [Id]) -> Result<bool> {
        let old: Vec<Id> = vertices.iter().map(|&vertex| names[vertex]).collect();
        let new = web.ask(&old, |vertex| names[vertex].0).await?;
        vertices.iter().zip(&new).for_each(|(&vertex, &name)| names[vertex] = Id(name));
        web.team.any(old.iter().zip(new).any(|(old, new)| old.0 != new)).await
    }
    let mut hooked = Vec::new();
    loop {
        let ends = web.ask(links.as_flattened(), |vertex| names[vertex].0).await?;
        let apart = ends.as_chunks().0.iter().filter(|[a, b]| a != b);
        links = apart.map(|&[a, b]| if mix(a) > mix(b) { [Id(a), Id(b)] } else { [Id(b), Id(a)] }).collect();
        links.sort_unstable();
        links.dedup();
        let Some(offers) = web.send(links.iter().map(|&[upper, lower]| (upper, lower.0))).await? else {
            break;
        };
        for (vertex, lower) in offers {
            hooked.extend((names[vertex] == web.id(vertex)).then_some(vertex));
            if mix(lower) < mix(names[vertex].0) {
                names[vertex] = Id(lower);
            }
        }
        while jump(web, &hooked, names).await? {}
    }
    jump(web, &web.those(|vertex| names[vertex].is_bound()), names).await.map(drop)
}
