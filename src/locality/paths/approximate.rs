//! The approximate algorithm of path partitioning (Wu and others, Algorithm 1), which lists every end-to-end path.
//!
//! It tries each pair of vertices as the seed of a greedy merge, which is cubic. So it runs on one worker, and only on
//! a tiny graph.

use std::collections::BTreeMap;

use super::bottom_up_merging::start_vertices;
use crate::error::{Error, Result};
use crate::locality::placement::owners::{Dealt, Owners, sums};
use crate::locality::placement::vertex_graph::Web;
use crate::store::Side;
use crate::term::Id;

const MOST_EDGES: usize = 500;
const MOST_VERTICES: usize = 150;
const MOST_PATHS: usize = 2000;

fn too_large(what: &str, most: usize) -> Error {
    Error::limit(format_args!("path:ax takes cubic time, and is only for graphs with at most {most} {what}"))
        .with_help("use --placement path")
}

pub(crate) async fn owners(web: &Web) -> Result<Owners> {
    let edges = (0..web.len())
        .flat_map(|vertex| web.neighbours(Side::Subject, vertex).map(move |to| [web.id(vertex), to]));
    let edges: Vec<[Id; 2]> = edges.take(MOST_EDGES + 1).collect();
    if web.team.all(edges.len()).await?.iter().sum::<usize>() > MOST_EDGES {
        return Err(too_large("edges between IRIs or blank nodes", MOST_EDGES));
    }
    let starts =
        start_vertices(web).await?.into_iter().filter(|&start| !web.edges(Side::Subject, start).is_empty());
    let own = (starts.map(|start| web.id(start)).collect::<Vec<_>>(), edges);
    let place = |shares: Vec<(Vec<Id>, Vec<[Id; 2]>)>| {
        let (starts, edges): (Vec<_>, Vec<_>) = shares.into_iter().unzip();
        let paths = paths(&starts.concat(), &edges.concat())?;
        let workers = partition(&paths, web.team.size)?;
        // A vertex goes where the first of its paths does.
        let all = paths
            .iter()
            .zip(workers)
            .rev()
            .flat_map(|(path, to)| path.iter().map(move |&vertex| (vertex, to as u16)));
        Ok(all.collect::<BTreeMap<Id, u16>>())
    };
    let owners = web.team.decide(vec![own], place).await?;
    Ok((0..web.len()).map(|vertex| owners.get(&web.id(vertex)).copied()).collect())
}

/// The end-to-end paths (Definition 2). One that runs into itself ends with the vertex that it meets.
pub(crate) fn paths(starts: &[Id], edges: &[[Id; 2]]) -> Result<Vec<Vec<Id>>> {
    let (mut whole, mut open) =
        (Vec::new(), starts.iter().rev().map(|&start| vec![start]).collect::<Vec<_>>());
    while let Some(path) = open.pop() {
        let (last, before) = path.split_last().expect("a path has a start");
        let onward = edges.iter().rev().filter(|edge| edge[0] == *last && !before.contains(last));
        let count = open.len();
        open.extend(onward.map(|edge| [&path[..], &edge[1..]].concat()));
        whole.extend((open.len() == count).then_some(path));
        if whole.len() > MOST_PATHS {
            return Err(too_large("end-to-end paths", MOST_PATHS));
        }
    }
    Ok(whole)
}

/// The worker of each path.
pub(crate) fn partition(paths: &[Vec<Id>], workers: usize) -> Result<Vec<usize>> {
    let mut through: BTreeMap<Id, Vec<usize>> = BTreeMap::new();
    for (number, path) in paths.iter().enumerate() {
        path.iter().for_each(|&vertex| through.entry(vertex).or_default().push(number));
    }
    if through.len() > MOST_VERTICES {
        return Err(too_large("linked vertices", MOST_VERTICES));
    }
    // A vertex on one path is merged as it is.
    let mut vertices: Vec<Vec<usize>> = through.into_values().collect();
    vertices.iter_mut().for_each(Vec::dedup);
    vertices.retain(|own| own.len() > 1);
    let weight = |own: &[usize]| own.iter().map(|&path| 1.0 / (paths[path].len() - 1) as f64).sum::<f64>();
    vertices.sort_by(|a, b| weight(a).total_cmp(&weight(b)));

    let greedy = |seeds: &[usize]| {
        let mut groups = PathGroups::new(paths.len(), paths.len().div_ceil(workers));
        let fits = seeds.iter().all(|&seed| groups.merge(&vertices[seed]));
        fits.then(|| (vertices.iter().filter(|own| groups.merge(own)).count(), groups))
    };
    let pairs = (0..vertices.len()).flat_map(|second| (0..second).map(move |first| vec![first, second]));
    let tries = pairs.chain([Vec::new()]).filter_map(|seeds| greedy(&seeds));
    let (_, mut best) = tries.max_by_key(|(merged, _)| *merged).expect("with no seeds, all fit");

    let names: Vec<u64> = (0..paths.len()).map(|path| best.name(path) as u64).collect();
    let dealt = Dealt::new(vec![0; workers], sums(names.iter().map(|&name| (name, 1))).into_iter().collect());
    Ok(names.into_iter().map(|name| dealt.worker(name)).collect())
}

/// Disjoint sets of paths, none larger than a limit.
struct PathGroups {
    parents: Vec<usize>,
    sizes: Vec<usize>,
    limit: usize,
}

impl PathGroups {
    fn new(paths: usize, limit: usize) -> Self {
        Self { parents: (0..paths).collect(), sizes: vec![1; paths], limit }
    }

    fn name(&mut self, mut path: usize) -> usize {
        while self.parents[path] != path {
            self.parents[path] = self.parents[self.parents[path]];
            path = self.parents[path];
        }
        path
    }

    /// Makes one group of those that have `paths`, if it would fit.
    fn merge(&mut self, paths: &[usize]) -> bool {
        if paths.len() > self.limit {
            return false;
        }
        let mut names: Vec<usize> = paths.iter().map(|&path| self.name(path)).collect();
        names.sort_unstable();
        names.dedup();
        let size = names.iter().map(|&name| self.sizes[name]).sum();
        if size <= self.limit {
            names.iter().for_each(|&name| self.parents[name] = names[0]);
            self.sizes[names[0]] = size;
        }
        size <= self.limit
    }
}
