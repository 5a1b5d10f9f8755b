//! Choosing each vertex's owner.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use hashbrown::HashMap;

use super::superstep::Team;
use super::vertex_graph::{BYTES_PER_TRIPLE, Web, mix};
use crate::cluster::{Meter, SnapshotId};
use crate::error::Result;
use crate::locality::Arranger;
use crate::locality::diplocloud::molecule_allocation;
use crate::locality::layout::{Merging, Placement};
use crate::locality::paths::{approximate, bottom_up_merging};
use crate::locality::shape::uri_hierarchy;
use crate::partition::distributed_dictionary;
use crate::sparql::Slot;
use crate::store::Graph;
use crate::sys::MemoryGuard;
use crate::term::text::RDF_TYPE;
use crate::term::{Id, Kind, bucket_of};

/// A group with less than this part of a worker's share is hashed. Such groups even out, and there may be any number.
const LIGHT_GROUP: u64 = 512;

/// For each of a worker's IRIs and then each of its blank nodes, its new owner; or none, for its home.
pub(crate) type Owners = Vec<Option<u16>>;

/// What the user should know of how the owners were chosen.
#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) enum Note {
    Plain(String),
    Warning(String),
}

/// The owners for this worker's vertices in `snapshot`.
pub(crate) async fn choose(
    arranger: &Arranger,
    (team, snapshot): (u64, SnapshotId),
    placement: Placement,
    mut barriers: Vec<Id>,
) -> Result<(Owners, Option<Note>)> {
    let (partition, team) = (&arranger.partition, Team::join(arranger, team));
    let (graph, mut rdf_type) = (partition.snapshots.get(snapshot)?, Slot::Text(RDF_TYPE.into()));
    distributed_dictionary::resolve(partition, snapshot, vec![&mut rdf_type], &Meter::default()).await?;
    barriers.extend(rdf_type.id());
    if placement == Placement::Uri {
        let (owners, note) = uri_hierarchy::owners(&team, (partition, snapshot), &barriers).await?;
        return Ok((owners, Some(note)));
    }
    MemoryGuard::new(team.me + 1, team.size).claim_on_each(BYTES_PER_TRIPLE * graph.statements())?;
    let goes_back = matches!(placement, Placement::Path(_) | Placement::Semantic);
    let web = Web::new(team, vertex_counts(&graph), statements(&graph), (&barriers, goes_back)).await?;
    let owners = match placement {
        Placement::Hash | Placement::Uri => vec![None; web.len()],
        Placement::RoundRobin => molecule_allocation::round_robin(&web),
        Placement::Coarse => molecule_allocation::coarse(&web),
        Placement::Semantic => molecule_allocation::semantic(&web).await?,
        Placement::Path(Merging::Approximate) => approximate::owners(&web).await?,
        Placement::Path(merging) => {
            let mut classes = vec![0_u64; web.len()];
            for [subject, _, class] in statements(&graph).filter(|triple| Some(triple[1]) == rdf_type.id()) {
                let combined = &mut classes[web.vertex(subject)];
                *combined = combined.wrapping_add(mix(class.0));
            }
            bottom_up_merging::owners(&web, merging, &classes).await?
        }
    };
    Ok((owners, None))
}

pub(crate) fn vertex_counts(graph: &Graph) -> [usize; 2] {
    [Kind::Iri, Kind::Blank].map(|kind| graph.terms.dictionary.borrow().count(kind))
}

/// The triples of all graphs.
pub(crate) fn statements(graph: &Graph) -> impl Iterator<Item = [Id; 3]> {
    let rows = graph.rows().filter(|row| row[1] != Id::GRAPH_NAMES);
    rows.map(|[subject, predicate, object, _]| [subject, predicate, object])
}

/// The worker of each group of vertices, by the group's key.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct Dealt {
    /// Sorted.
    heavy: Vec<(u64, usize)>,
    pub(crate) loads: Vec<u64>,
}

impl Dealt {
    /// A path group is named after its member with the least `mix`, so that alone would favour the first worker.
    fn hashed(key: u64, workers: usize) -> usize {
        bucket_of(mix(mix(key)), workers)
    }

    /// Hashes the light groups, and returns what that gives each worker, and the heavy ones.
    pub(crate) fn sift(
        groups: impl Iterator<Item = (u64, u64)>,
        total: u64,
        workers: usize,
    ) -> (Vec<u64>, Vec<(u64, u64)>) {
        let (mut loads, mut heavy) = (vec![0; workers], Vec::new());
        for (key, size) in groups {
            if size * LIGHT_GROUP * workers as u64 > total {
                heavy.push((key, size));
            } else {
                loads[Self::hashed(key, workers)] += size;
            }
        }
        (loads, heavy)
    }

    /// Gives each heavy group, the largest first, to the worker that has least so far.
    pub(crate) fn new(mut loads: Vec<u64>, mut heavy: Vec<(u64, u64)>) -> Self {
        heavy.sort_unstable_by_key(|&(key, size)| (Reverse(size), key));
        let mut lightest: BinaryHeap<_> = loads.iter().copied().zip(0..).map(Reverse).collect();
        let give = |(key, size)| {
            let Reverse((_, worker)): Reverse<(u64, usize)> = lightest.pop().expect("there is a worker");
            loads[worker] += size;
            lightest.push(Reverse((loads[worker], worker)));
            (key, worker)
        };
        let mut heavy: Vec<_> = heavy.into_iter().map(give).collect();
        heavy.sort_unstable();
        Self { heavy, loads }
    }

    pub(crate) fn worker(&self, key: u64) -> usize {
        let found = self.heavy.binary_search_by_key(&key, |group| group.0);
        found.map_or_else(|_| Self::hashed(key, self.loads.len()), |at| self.heavy[at].1)
    }
}

/// Adds up the values of each key.
pub(crate) fn sums(values: impl Iterator<Item = (u64, u64)>) -> HashMap<u64, u64> {
    let mut sums = HashMap::new();
    values.for_each(|(key, value)| *sums.entry(key).or_default() += value);
    sums
}
