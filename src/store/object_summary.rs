//! A summary of which workers hold the objects of one predicate, so that a join on an object need not ask them all.
//!
//! Each worker makes its own, from a list of objects that every worker sends it. A holder of few objects lists them
//! all. Any other lists only the objects that the summary's worker owns, which bounds the summary by that worker's
//! share of the data.

use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, OnceLock};

use hashbrown::HashMap;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::codec::{Codec, CodecBuilder};
use super::rank_index::RankIndex;
use crate::sys::bit_packed::PackedArray;
use crate::term::Id;

/// A set of workers. Beyond 64 workers several share a bit, so the set may have more than were put into it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct WorkerSet(u64);

impl WorkerSet {
    pub(crate) const ALL: Self = Self(u64::MAX);

    fn of(worker: usize) -> Self {
        Self(1 << (worker % 64))
    }

    pub(crate) fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub(crate) fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub(crate) fn intersection(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    /// Calls `visit` with each member that is below `workers`.
    #[inline]
    pub(crate) fn for_each(self, workers: usize, mut visit: impl FnMut(usize)) {
        let mut bits = self.0 & (u64::MAX >> (64 - workers.min(64)));
        while bits != 0 {
            (bits.trailing_zeros() as usize..workers).step_by(64).for_each(&mut visit);
            bits &= bits - 1;
        }
    }
}

/// The objects of one predicate that one worker holds.
#[derive(Default)]
pub(crate) struct ObjectList {
    pub(crate) objects: Vec<Id>,
    /// Whether the list has only the stored terms that its reader owns.
    pub(crate) is_partial: bool,
}

pub(crate) struct ObjectSummary {
    /// The listed objects, and by their rank the workers that listed them; `None` if there are none.
    listed: Option<(Codec, RankIndex, PackedArray)>,
    /// The worker that the lists were made for.
    reader: usize,
    workers: usize,
    partial_lists: WorkerSet,
}

impl ObjectSummary {
    /// Merges the list that each worker has made for `reader`.
    pub(crate) fn new(reader: usize, lists: &[ObjectList]) -> Self {
        let codec = CodecBuilder::of(lists.iter().flat_map(|list| list.objects.iter().copied())).finish();
        let (mut entries, mut partial_lists) = (Vec::new(), WorkerSet::default());
        for (worker, ObjectList { objects, is_partial }) in lists.iter().enumerate() {
            entries
                .extend(objects.iter().map(|&object| (codec.encode_member(object), WorkerSet::of(worker))));
            if *is_partial {
                partial_lists = partial_lists.union(WorkerSet::of(worker));
            }
        }
        // The lists are sorted runs, which the stable sort merges.
        entries.sort_by_key(|(code, _)| *code);
        entries.dedup_by(|next, first| {
            let is_same = next.0 == first.0;
            if is_same {
                first.1 = first.1.union(next.1);
            }
            is_same
        });
        let listed = entries.last().map(|&(largest, _)| {
            let objects = RankIndex::new(entries.len(), largest, entries.iter().map(|(code, _)| *code));
            let holders = entries.iter().map(|(_, holders)| holders.0);
            (codec, objects, PackedArray::new(lists.len().min(64) as u32, entries.len(), holders))
        });
        Self { listed, reader, workers: lists.len(), partial_lists }
    }

    /// The workers that have listed `object`. Unless there are none, the object is in some triple of the predicate.
    #[inline]
    pub(crate) fn listed_holders(&self, object: Id) -> WorkerSet {
        let Some((codec, objects, holders)) = &self.listed else { return WorkerSet::default() };
        let (is_listed, rank) = objects.find(codec.encode_or_max(object));
        WorkerSet(if is_listed { holders.get(rank) } else { 0 })
    }

    /// The workers that would not have listed `object` even if they hold it.
    #[inline]
    pub(crate) fn unlisted_holders(&self, object: Id) -> WorkerSet {
        let is_own = object.has_entry() && object.owner(self.workers) == self.reader;
        if is_own { WorkerSet::default() } else { self.partial_lists }
    }

    fn bytes(&self) -> usize {
        self.listed
            .as_ref()
            .map_or(0, |(codec, objects, holders)| codec.bytes() + objects.bytes() + holders.bytes())
    }
}

/// What a summary is of.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct SummaryScope {
    pub(crate) predicate: Id,
    /// Whether it is only for keys that its worker owns, so that even a short list is partial.
    pub(crate) is_for_own: bool,
}

/// A summary that is made once joins have shown that it would pay.
#[derive(Default)]
pub(crate) struct LazySummary {
    pub(crate) summary: OnceLock<ObjectSummary>,
    /// The keys that joins have sent for want of the summary, once for each recipient.
    pub(crate) keys_sent: AtomicUsize,
    /// Held by the join that is making the summary.
    pub(crate) making: futures_util::lock::Mutex<()>,
}

/// A worker's summaries of one snapshot. A clone is empty, since it becomes another snapshot, in which
/// any worker's tables may differ.
#[derive(Default)]
pub(crate) struct ObjectSummaries(Mutex<HashMap<SummaryScope, Arc<LazySummary>>>);

impl Clone for ObjectSummaries {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl ObjectSummaries {
    pub(crate) fn of(&self, scope: SummaryScope) -> Arc<LazySummary> {
        self.0.lock().entry(scope).or_default().clone()
    }

    pub(super) fn bytes(&self) -> usize {
        self.0.lock().values().filter_map(|lazy| lazy.summary.get()).map(ObjectSummary::bytes).sum()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::term::Kind;

    #[test]
    fn no_holder_is_missed_and_an_own_object_has_no_others() {
        let mut rng = fastrand::Rng::with_seed(5);
        for (workers, held) in [(1, 0), (2, 300), (7, 40), (64, 9), (150, 9)] {
            let mut object = || match rng.u8(..5) {
                0 => Id::integer(rng.i64(-20..20)).unwrap(),
                1 => Id::stored(Kind::Literal, rng.usize(..workers.min(3)), rng.u32(..50)),
                _ => Id::stored(Kind::Iri, rng.usize(..workers.min(3)), rng.u32(..200)),
            };
            let tables =
                Vec::from_iter((0..workers).map(|_| BTreeSet::from_iter((0..held).map(|_| object()))));
            let is_own = |object: &Id| object.has_entry() && object.owner(workers) == 0;
            let list = |(worker, table): (usize, &BTreeSet<Id>)| {
                let is_partial = worker % 3 == 1;
                let objects = table.iter().copied().filter(|object| !is_partial || is_own(object)).collect();
                ObjectList { objects, is_partial }
            };
            let summary = ObjectSummary::new(0, &Vec::from_iter(tables.iter().enumerate().map(list)));
            for probe in (0..2000).map(|_| object()) {
                let holders = BTreeSet::from_iter((0..workers).filter(|&at| tables[at].contains(&probe)));
                let (listed, mut asked) = (summary.listed_holders(probe), BTreeSet::new());
                listed.union(summary.unlisted_holders(probe)).for_each(workers, |at| _ = asked.insert(at));
                assert!(asked.is_superset(&holders) && (listed.is_empty() || !holders.is_empty()));
                assert!(asked == holders || !is_own(&probe) || workers > 64);
            }
        }
    }
}
