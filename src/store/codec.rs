//! Frame-of-reference coding of the ids in one column.
//!
//! The ids in a column lie in a few dense ranges: those of a kind and an owner, or values of an inline form. Each is a
//! *segment*. A code is the segment's number, followed by the id's offset from the segment's smallest id. Codes sort as
//! their ids do.

use std::io;

use hashbrown::HashMap;

use crate::sys::binary::{Decoder, Encoder};
use crate::sys::bit_packed::bits_for;
use crate::term::Id;

/// With more ranges than this, those of one inline form are merged.
const MAX_FINE_RANGES: usize = 2048;
/// The bits of an id below its kind. With offsets this long, a code has at most 64 bits.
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

    /// Calls `visit` with each item and the result of [`Self::encode_or_max`] for its id.
    #[inline(always)]
    pub(crate) fn encode_each<'a, T>(
        &self,
        items: impl Iterator<Item = (T, &'a Id)>,
        mut visit: impl FnMut(T, u64),
    ) {
        if let [first] = self.firsts[..] {
            let bits = self.offset_bits;
            for (item, id) in items {
                let offset = id.0.wrapping_sub(first);
                visit(item, std::hint::select_unpredictable(offset >> bits == 0, offset, u64::MAX));
            }
        } else {
            for (item, &id) in items {
                visit(item, self.encode_or_max(id));
            }
        }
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

/// Collects the ranges that a column's ids lie in, to build its [`Codec`].
#[derive(Default)]
pub(crate) struct CodecBuilder {
    /// The smallest and the largest id seen in the column, by the [key](Self::key) of their range.
    ranges: HashMap<u32, (u64, u64)>,
    /// Whether the ids are so scattered that each inline form is kept as one range.
    is_coarse: bool,
}

impl CodecBuilder {
    pub(crate) fn of(ids: impl Iterator<Item = Id>) -> Self {
        // Most columns have few ranges, so this direct-mapped cache spares nearly all hash look-ups.
        let (mut builder, mut cache) = (Self::default(), [(u32::MAX, (u64::MAX, 0)); 64]);
        for Id(id) in ids {
            let key = builder.key(id);
            let (cached, range) = &mut cache[(key ^ key >> 18 ^ key >> 23) as usize % 64];
            if std::mem::replace(cached, key) != key {
                builder.widen(std::mem::replace(range, (id, id)));
            }
            *range = (id.min(range.0), id.max(range.1));
        }
        cache.into_iter().for_each(|(_, range)| builder.widen(range));
        builder
    }

    /// What the ids of one range share: their high half, or else their inline form.
    #[inline(always)]
    fn key(&self, id: u64) -> u32 {
        if self.is_coarse && id >= Id::FIRST_INLINE.0 {
            Id(id).same_form().start.high()
        } else {
            Id(id).high()
        }
    }

    fn widen(&mut self, (smallest, largest): (u64, u64)) {
        if smallest <= largest {
            let (first, last) = self.ranges.entry(self.key(smallest)).or_insert((smallest, largest));
            (*first, *last) = (smallest.min(*first), largest.max(*last));
        }
        if self.ranges.len() > MAX_FINE_RANGES {
            self.coarsen();
        }
    }

    fn coarsen(&mut self) {
        if !std::mem::replace(&mut self.is_coarse, true) {
            std::mem::take(&mut self.ranges).into_values().for_each(|range| self.widen(range));
        }
    }

    pub(crate) fn absorb(&mut self, other: &Self) {
        if other.is_coarse {
            self.coarsen();
        }
        other.ranges.values().for_each(|&range| self.widen(range));
    }

    /// The codec with the shortest codes, and of those the one with the fewest segments. A few outliers so get segments
    /// of their own, and do not lengthen every offset.
    pub(crate) fn finish(&self) -> Codec {
        let mut ranges = Vec::from_iter(self.ranges.values().copied());
        ranges.sort_unstable();
        let cover = |offset_bits: u32| {
            let mut firsts: Vec<u64> = Vec::new();
            for &(first, last) in &ranges {
                if firsts.last().is_none_or(|start| (last - start) >> offset_bits != 0) {
                    firsts.push(first);
                }
            }
            Codec { firsts, offset_bits }
        };
        let mut best = cover(bits_for(ranges.iter().map(|(first, last)| last - first).max().unwrap_or(0)));
        let mut offset_bits = best.offset_bits + 1;

        while offset_bits <= best.bits().min(KIND_OFFSET_BITS) {
            best = Some(cover(offset_bits)).filter(|codec| codec.bits() <= best.bits()).unwrap_or(best);
            offset_bits += 1;
        }
        best
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::term::{Datatype, inline};

    fn bits(datatype: Datatype, lexicals: impl Iterator<Item = String>, outliers: &[Id]) -> u32 {
        let ids = lexicals.map(|lexical| inline::parse(lexical.as_bytes(), datatype).unwrap());
        let ids = Vec::from_iter(ids.chain(outliers.iter().copied()));
        let codec = CodecBuilder::of(ids.iter().copied()).finish();
        assert!(ids.iter().all(|&id| codec.decode(codec.encode_member(id)) == id));
        codec.bits()
    }

    #[test]
    fn codes_of_inline_values_are_about_as_short_as_the_values() {
        let prices = || (-99..100).map(|whole| format!("{whole}.25"));
        let doubles = [1.5, -1.5, 1e9].map(|double| inline::number::of_double(double).unwrap());
        assert_eq!(
            [bits(Datatype::Decimal, prices(), &[]), bits(Datatype::Decimal, prices(), &doubles)],
            [15, 17]
        );
        // A thousand years have 2^44.8 milliseconds.
        let months =
            (0..12_000).map(|month| format!("{}-{:02}-01T00:00:00.001Z", 1000 + month / 12, 1 + month % 12));
        assert_eq!(bits(Datatype::DateTime, months, &[]), 45);
    }
}
