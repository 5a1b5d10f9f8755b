//! Shrinking a dictionary after it has grown: its hash tables are cut to size, and its full segments are sealed.
//!
//! Each step is computed while others can still read the dictionary, and then put in place at once. No id changes.

use std::sync::Arc;

use super::Dictionary;
use super::hash_table::TermHashTable;
use super::segment::Segment;
use crate::term::Kind;

/// The most segments that share a symbol table. Training one costs about as much as compressing three segments.
const SEGMENTS_PER_TABLE: usize = 16;

/// A segment of fewer entries would gain less from a symbol table than that takes.
const MIN_FROZEN_ENTRIES: usize = 256;

/// A hash table of the first `len` terms of one kind.
pub(crate) struct FittedIndex {
    kind: Kind,
    len: usize,
    index: TermHashTable,
}

/// Consecutive full segments of one kind of term, from the one at `first` on.
pub(crate) struct SegmentGroup {
    kind: Kind,
    first: usize,
    segments: Vec<Arc<Segment>>,
}

impl SegmentGroup {
    pub(crate) fn sealed(self) -> Self {
        Self { segments: Segment::seal(&self.segments).into_iter().map(Arc::new).collect(), ..self }
    }
}

impl Dictionary {
    /// The kinds of term whose hash tables are missing, or are too large after the terms have at least doubled.
    pub(crate) fn kinds_to_index(&self) -> Vec<Kind> {
        let is_due = |&kind: &Kind| {
            let list = self.list(kind);
            list.index.capacity() < list.len()
                || 2 * list.unsealed > list.full.len() && list.index.is_roomy(list.len())
        };
        Kind::STORED.into_iter().filter(is_due).collect()
    }

    pub(crate) fn fit_index(&self, kind: Kind) -> FittedIndex {
        let len = self.count(kind);
        FittedIndex { kind, len, index: self.indexed(kind, TermHashTable::fitted(len)) }
    }

    /// Puts a hash table in place, unless terms have been added since it was made.
    pub(crate) fn set_index(&mut self, FittedIndex { kind, len, index }: FittedIndex) {
        if len == self.count(kind) {
            self.lists[kind as usize - 1].index = index;
        }
    }

    /// The full segments that are not sealed yet.
    pub(crate) fn unsealed(&self) -> Vec<SegmentGroup> {
        let mut groups = Vec::new();
        for kind in Kind::STORED.into_iter().filter(|&kind| self.list(kind).unsealed > 0) {
            let mut first = 0;
            for alike in self.list(kind).full.chunk_by(|a, b| a.is_sealed() == b.is_sealed()) {
                let some = (first..).step_by(SEGMENTS_PER_TABLE).zip(alike.chunks(SEGMENTS_PER_TABLE));
                let open = some.filter(|_| !alike[0].is_sealed());
                groups.extend(open.map(|(first, some)| SegmentGroup {
                    kind,
                    first,
                    segments: some.to_vec(),
                }));
                first += alike.len();
            }
        }
        groups
    }

    /// Seals the full segments on this thread.
    pub(crate) fn seal(&mut self) {
        self.unsealed().into_iter().for_each(|group| _ = self.set_sealed(group.sealed()));
    }

    /// Makes the dictionary as small as it can be. It must then neither get more terms, nor be written to a file.
    pub(crate) fn freeze(&mut self) {
        for kind in Kind::STORED {
            self.set_index(self.fit_index(kind));
        }
        self.seal();
        for list in self.lists.iter_mut().filter(|list| list.open.len() >= MIN_FROZEN_ENTRIES) {
            list.open = Segment::seal(&[Arc::new(std::mem::take(&mut list.open))]).remove(0);
        }
    }

    /// Replaces segments by their [sealed](SegmentGroup::sealed) forms, and returns the old ones.
    pub(crate) fn set_sealed(&mut self, mut group: SegmentGroup) -> SegmentGroup {
        let list = &mut self.lists[group.kind as usize - 1];
        list.full[group.first..][..group.segments.len()].swap_with_slice(&mut group.segments);
        list.unsealed -= group.segments.iter().filter(|old| !old.is_sealed()).count();
        group
    }
}
