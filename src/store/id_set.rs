//! An immutable set of ids in a few bytes each, which gives a member's rank in constant time.

use super::codec::{Codec, CodecBuilder};
use super::rank_index::RankIndex;
use crate::term::Id;

/// The set's codec and the index of its codes; `None` if it is empty.
#[derive(Default)]
pub(crate) struct IdSet(Option<(Codec, RankIndex)>);

impl IdSet {
    /// The set of `ids`, which must be sorted and distinct.
    pub(crate) fn new(ids: &[Id]) -> Self {
        Self(ids.last().map(|&last| {
            let codec = CodecBuilder::of(ids.iter().copied()).finish();
            let codes = ids.iter().map(|&id| codec.encode_member(id));
            let ranks = RankIndex::new(ids.len(), codec.encode_member(last), codes);
            (codec, ranks)
        }))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// The number of members below `id`, if it is a member.
    #[inline]
    pub(crate) fn rank(&self, id: Id) -> Option<usize> {
        let (codec, ranks) = self.0.as_ref()?;
        let (is_member, rank) = ranks.find(codec.encode_or_max(id));
        is_member.then_some(rank)
    }

    /// The members from the one of rank `first` on, in order and up to this `count`.
    pub(crate) fn members(&self, first: usize, count: usize) -> Vec<Id> {
        let mut ids = Vec::new();
        if let Some((codec, ranks)) = &self.0 {
            ranks.visit_from(first, |code| {
                ids.push(codec.decode(code));
                ids.len() < count
            });
        }
        ids
    }

    pub(crate) fn bytes(&self) -> usize {
        self.0.as_ref().map_or(0, |(codec, ranks)| codec.bytes() + ranks.bytes())
    }
}
