//! Assigning groups of vertices to workers, so that the loads are even.
//!
//! Light groups are hashed, so nobody has to list them. The few heavy ones are packed greedily, the largest first.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use hashbrown::HashMap;

use super::vertex_graph::mix;
use crate::term::bucket_of;

/// A group smaller than a worker's share divided by this is light, and is hashed. Any number of light groups even out.
const LIGHT_GROUP: u64 = 512;

/// The worker of each group of vertices, by the group's key.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct GroupAssignment {
    /// The key and the worker of each heavy group, sorted by key.
    heavy: Vec<(u64, usize)>,
    pub(crate) loads: Vec<u64>,
}

impl GroupAssignment {
    /// The worker of a light group. The key is mixed twice: a path group's key is its member with the least `mix`, so
    /// mixing once would favour the first worker.
    fn hashed(key: u64, workers: usize) -> usize {
        bucket_of(mix(mix(key)), workers)
    }

    /// Hashes the light groups, and returns the resulting load of each worker, and the heavy groups. A group is given
    /// as its key and its size.
    pub(crate) fn hash_light_groups(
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

    /// Adds the `heavy` groups to the workers' `loads`: each, the largest first, goes to the least loaded worker.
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

/// Sums the values of each key.
pub(crate) fn sums(values: impl Iterator<Item = (u64, u64)>) -> HashMap<u64, u64> {
    let mut sums = HashMap::new();
    values.for_each(|(key, value)| *sums.entry(key).or_default() += value);
    sums
}
