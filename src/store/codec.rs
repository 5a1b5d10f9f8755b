//! Frame-of-reference coding of the ids in one column.
//!
//! The ids in a column lie in a few dense ranges: those of a kind and an owner, or of an inline form. Each range is a
//! *segment*. A code is the segment's number, followed by the id's offset from the segment's smallest id. Codes sort as
//! their ids do.

use std::io;

use hashbrown::HashMap;

use crate::sys::binary::{Decoder, Encoder};
use crate::sys::bit_packed::bits_for;
use crate::term::Id;

/// The most bits of a code with a segment for each form.
const MAX_CODE_BITS: u32 = 63;
/// The bits of an id below its kind.
const KIND_OFFSET_BITS: u32 = 60;

#[derive(Clone, Default)]
pub(crate) struct Codec {
    /// The smallest id of each segment, in order.
    firsts: Vec<u64>,
    offset_bits: u32,
}

impl Codec {
    pub(crate) fn write(&self, out: &mut Encoder) {
        out.words(&self.firsts);
        out.number(self.offset_bits.into());
    }

    pub(crate) fn read(input: &mut Decoder<'_>) -> io::Result<Self> {
        Ok(Self { firsts: input.words()?, offset_bits: input.number()? as u32 })
    }

    pub(crate) fn bits(&self) -> u32 {
        bits_for(self.firsts.len().saturating_sub(1) as u64) + self.offset_bits
    }

    pub(crate) fn bytes(&self) -> usize {
        self.firsts.len() * 8
    }

    /// The number of the last segment that starts at or before `id`, or 0 if there is none.
    #[inline(always)]
    fn segment(&self, id: Id) -> usize {
        match self.firsts[..] {
            [_] => 0,
            [_, second] => usize::from(second <= id.0),
            _ => self.firsts.partition_point(|&first| first <= id.0).saturating_sub(1),
        }
    }

    /// A search bound for any `id`: a member of the column is below `id` exactly if its frame-of-reference code is
    /// below this bound.
    #[inline(always)]
    pub(crate) fn ceiling(&self, id: Id) -> u64 {
        let segment = self.segment(id);
        let offset = id.0.saturating_sub(self.firsts[segment]).min(1 << self.offset_bits);
        ((segment as u64) << self.offset_bits) + offset
    }

    /// The frame-of-reference code of `id`, if `id` lies in a range that the column's codes cover. Having a code does
    /// not imply being in the column.
    #[inline(always)]
    pub(crate) fn encode(&self, id: Id) -> Option<u64> {
        let segment = self.segment(id);
        let offset = id.0.wrapping_sub(self.firsts[segment]);
        (offset >> self.offset_bits == 0).then_some((segment as u64) << self.offset_bits | offset)
    }

    /// A branch-free [`Self::encode`], for ids that are often outside the column's range. Such an id gets `u64::MAX`,
    /// which is the frame-of-reference code of no id in the column.
    #[inline(always)]
    pub(crate) fn encode_or_max(&self, id: Id) -> u64 {
        let segment = self.segment(id);
        let offset = id.0.wrapping_sub(self.firsts[segment]);
        let code = (segment as u64) << self.offset_bits | offset;
        std::hint::select_unpredictable(offset >> self.offset_bits == 0, code, u64::MAX)
    }

    #[inline(always)]
    pub(crate) fn encode_member(&self, id: Id) -> u64 {
        self.encode(id).expect("a codec covers the ids that it was built from")
    }

    #[inline(always)]
    pub(crate) fn decode(&self, code: u64) -> Id {
        Id(self.firsts[(code >> self.offset_bits) as usize] + (code & ((1 << self.offset_bits) - 1)))
    }
}

/// Collects the segments of a column, to build its [`Codec`].
#[derive(Default)]
pub(crate) struct CodecBuilder {
    /// The smallest and the largest id seen in the column, for each [`segment_of`].
    ranges: HashMap<u32, (u64, u64)>,
}

/// What the ids of one segment share: the high half of a stored term's id, and the form of an inline one.
#[inline(always)]
fn segment_of(id: u64) -> u32 {
    if id < Id::FIRST_INLINE.0 { Id(id).high() } else { Id(id).same_form().start.high() }
}

impl CodecBuilder {
    pub(crate) fn of(ids: impl Iterator<Item = Id>) -> Self {
        // Most columns have few segments, so this direct-mapped cache spares nearly all hash look-ups.
        let (mut builder, mut cache) = (Self::default(), [(u32::MAX, (u64::MAX, 0)); 64]);
        for Id(id) in ids {
            let segment = segment_of(id);
            let (cached, range) = &mut cache[(segment ^ segment >> 18 ^ segment >> 23) as usize % 64];
            if std::mem::replace(cached, segment) != segment {
                builder.widen(std::mem::replace(range, (id, id)));
            }
            *range = (id.min(range.0), id.max(range.1));
        }
        cache.into_iter().for_each(|(_, range)| builder.widen(range));
        builder
    }

    fn widen(&mut self, (smallest, largest): (u64, u64)) {
        if smallest <= largest {
            let (first, last) = self.ranges.entry(segment_of(smallest)).or_insert((smallest, largest));
            (*first, *last) = (smallest.min(*first), largest.max(*last));
        }
    }

    pub(crate) fn absorb(&mut self, other: &Self) {
        other.ranges.values().for_each(|&range| self.widen(range));
    }

    pub(crate) fn finish(&self) -> Codec {
        let mut firsts: Vec<u64> = self.ranges.values().map(|range| range.0).collect();
        firsts.sort_unstable();
        let widest = self.ranges.values().map(|(first, last)| last - first).max().unwrap_or(0);
        let codec = Codec { firsts, offset_bits: bits_for(widest) };
        if codec.bits() <= MAX_CODE_BITS {
            return codec;
        }
        // With many segments of which one is very wide, codes would be longer than ids. Each kind is then one segment.
        let mut firsts = codec.firsts;
        firsts.dedup_by_key(|first| *first >> KIND_OFFSET_BITS);
        Codec { firsts, offset_bits: KIND_OFFSET_BITS }
    }
}
