//! A sorted set of integer codes that gives a member's rank in constant time, with no hashing and no pointers.
//!
//! The representation follows the density of the codes: one rank bitmap, two levels of them, or a bucketed sorted
//! array.

use std::io;

use crate::sys::binary::{Decoder, Encoder};
use crate::sys::bit_packed::{PackedArray, bits_for};

pub(crate) enum RankIndex {
    Dense(RankBitmap),
    /// A two-level rank bitmap, for a set of integers that come in clusters: a bitmap of the non-empty blocks of 32
    /// integers, and a bitmap of the members of those blocks.
    Clustered {
        blocks: RankBitmap,
        members: RankBitmap,
    },
    /// The set's sorted members, and the rank at which each bucket of `1 << shift` consecutive integers starts.
    Sparse {
        codes: PackedArray,
        buckets: PackedArray,
        shift: u32,
    },
}

/// A bitmap with one bit per possible member of a set, interleaved with ranks. Each word has 32 such bits in its low
/// half, and the number of members before them in its high half, so a look-up touches one cache line.
pub(crate) struct RankBitmap(Vec<u64>);

impl RankBitmap {
    fn new(largest: u64, codes: impl Iterator<Item = u64>) -> Self {
        let mut words = vec![0_u64; (largest / 32) as usize + 1];
        codes.for_each(|code| words[(code / 32) as usize] |= 1 << (code % 32));
        let mut before = 0;
        for word in &mut words {
            let members = u64::from(word.count_ones());
            *word |= before << 32;
            before += members;
        }
        Self(words)
    }

    /// Returns, without branching, whether the integer `code` is in the bitmap, and its rank (zero if it is absent).
    #[inline(always)]
    pub(super) fn find(&self, code: u64) -> (bool, usize) {
        let last = self.0.len() as u64 - 1;
        let (word, bit) = (self.0[(code / 32).min(last) as usize], 1_u32 << (code % 32));
        let is_member = (word as u32 & bit != 0) & (code / 32 <= last);
        let rank = (word >> 32) as usize + (word as u32 & (bit - 1)).count_ones() as usize;
        (is_member, std::hint::select_unpredictable(is_member, rank, 0))
    }

    /// Iterates over the bitmap's members in order, starting at rank `first`.
    #[inline(always)]
    fn members_from(&self, first: usize) -> impl Iterator<Item = u64> {
        let mut at = self.0.partition_point(|word| (word >> 32) as usize <= first) - 1;
        let mut bits = self.0[at] as u32;
        ((self.0[at] >> 32) as usize..first).for_each(|_| bits &= bits.wrapping_sub(1));
        std::iter::from_fn(
            #[inline(always)]
            move || {
                while bits == 0 {
                    at += 1;
                    bits = *self.0.get(at)? as u32;
                }
                let code = at as u64 * 32 + u64::from(bits.trailing_zeros());
                bits &= bits - 1;
                Some(code)
            },
        )
    }
}

impl RankIndex {
    /// Builds the index of `len` increasing `codes`, of which `largest` is the last.
    pub(crate) fn new(len: usize, largest: u64, codes: impl Iterator<Item = u64> + Clone) -> Self {
        // At this density a bitmap takes at most four bytes a member, about as much as the sparse form, a sorted array.
        if largest / 16 <= len as u64 {
            return Self::Dense(RankBitmap::new(largest, codes));
        }
        let in_blocks = codes.clone().scan((0, 0), |(last, rank), code| {
            *rank += u64::from(std::mem::replace(last, code / 32 + 1) != code / 32 + 1);
            Some((*rank - 1) * 32 + code % 32)
        });
        // A two-level bitmap is several times faster than a sorted array, so it is allowed six bytes a member.
        let last = in_blocks.clone().last().unwrap_or(0);
        if 8 * (largest / 1024 + last / 32) <= 6 * len as u64 {
            let blocks = RankBitmap::new(largest / 32, codes.map(|code| code / 32));
            return Self::Clustered { blocks, members: RankBitmap::new(last, in_blocks) };
        }
        Self::sparse(len, largest, codes)
    }

    fn sparse(len: usize, largest: u64, codes: impl Iterator<Item = u64> + Clone) -> Self {
        let shift = bits_for(largest / len as u64).min(63);
        let mut starts = vec![0_u32; (largest >> shift) as usize + 2];
        codes.clone().for_each(|code| starts[(code >> shift) as usize + 1] += 1);
        let sums = starts.iter().scan(0, |sum, &members| {
            *sum += u64::from(members);
            Some(*sum)
        });
        let buckets = PackedArray::new(bits_for(len as u64), starts.len(), sums);
        Self::Sparse { codes: PackedArray::new(bits_for(largest), len, codes), buckets, shift }
    }

    /// Serialises the rank index. A two-level bitmap is written as a sorted array, and rebuilt on reading.
    pub(crate) fn write(&self, out: &mut Encoder) {
        match self {
            Self::Dense(RankBitmap(words)) => {
                out.number(0);
                out.words(words);
            }
            Self::Clustered { .. } => {
                let mut codes = Vec::new();
                self.visit_from(0, |code| {
                    codes.push(code);
                    true
                });
                Self::sparse(codes.len(), codes[codes.len() - 1], codes.iter().copied()).write(out);
            }
            Self::Sparse { codes, buckets, shift } => {
                out.number(1);
                codes.write(out);
                buckets.write(out);
                out.number((*shift).into());
            }
        }
    }

    pub(crate) fn read(input: &mut Decoder<'_>) -> io::Result<Self> {
        if input.number()? == 0 {
            return Ok(Self::Dense(RankBitmap(input.words()?)));
        }
        let (codes, _buckets, _shift) =
            (PackedArray::read(input)?, PackedArray::read(input)?, input.number()?);
        let last = codes.len().checked_sub(1).ok_or(io::ErrorKind::InvalidData)?;
        Ok(Self::new(codes.len(), codes.get(last), (0..codes.len()).map(|rank| codes.get(rank))))
    }

    pub(crate) fn bytes(&self) -> usize {
        match self {
            Self::Dense(members) => members.0.len() * 8,
            Self::Clustered { blocks, members } => (blocks.0.len() + members.0.len()) * 8,
            Self::Sparse { codes, buckets, .. } => codes.bytes() + buckets.bytes(),
        }
    }

    /// Returns whether the integer `code` is in the set, and its rank (zero if it is absent).
    #[inline(always)]
    pub(crate) fn find(&self, code: u64) -> (bool, usize) {
        match self {
            Self::Dense(members) => members.find(code),
            Self::Clustered { blocks, members } => {
                let (has_block, block) = blocks.find(code / 32);
                members.find(std::hint::select_unpredictable(
                    has_block,
                    block as u64 * 32 + code % 32,
                    u64::MAX,
                ))
            }
            Self::Sparse { codes, buckets, shift } => {
                let bucket = (code >> shift) as usize;
                if bucket >= buckets.len() - 1 {
                    return (false, 0);
                }
                let end = buckets.get(bucket + 1) as usize;
                let rank = codes.lower_bound(buckets.get(bucket) as usize, end, code);
                if rank < end && codes.get(rank) == code { (true, rank) } else { (false, 0) }
            }
        }
    }

    /// Calls `visit` with each member of the set in order, starting at rank `first`, until it returns `false`.
    #[inline(always)]
    pub(crate) fn visit_from(&self, first: usize, mut visit: impl FnMut(u64) -> bool) {
        match self {
            Self::Dense(members) => _ = members.members_from(first).all(visit),
            Self::Clustered { blocks, members } => {
                let mut members = members.members_from(first).peekable();
                let Some(mut rank) = members.peek().map(|code| code / 32) else { return };
                for block in blocks.members_from(rank as usize) {
                    while let Some(code) = members.next_if(|code| code / 32 == rank) {
                        if !visit(block * 32 + code % 32) {
                            return;
                        }
                    }
                    rank += 1;
                }
            }
            Self::Sparse { codes, .. } => _ = (first..codes.len()).all(|rank| visit(codes.get(rank))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_ranks_and_visits_as_a_sorted_list_does_also_when_read_back() {
        let rng = &mut fastrand::Rng::with_seed(2);
        for (form, cluster, gap) in [(0, 1, 20), (1, 9, 2000), (2, 1, 5000)] {
            let mut codes = vec![rng.u64(..gap)];
            for at in 1..3000 {
                codes.push(codes[at - 1] + 1 + rng.u64(..if at % cluster == 0 { gap } else { 3 }));
            }
            let (made, mut stored) =
                (RankIndex::new(codes.len(), codes[2999], codes.iter().copied()), Encoder::default());
            made.write(&mut stored);
            for keys in [made, RankIndex::read(&mut Decoder(&mut &stored.0[..])).unwrap()] {
                let forms =
                    [matches!(keys, RankIndex::Dense(_)), matches!(keys, RankIndex::Clustered { .. }), true];
                assert_eq!(forms.iter().position(|&is| is), Some(form));
                let probes = codes.iter().flat_map(|&code| [code, code + 1, code + 32, code + 1024]);
                for code in probes.chain([0, u64::MAX]) {
                    assert_eq!(
                        keys.find(code),
                        codes.binary_search(&code).map_or((false, 0), |rank| (true, rank))
                    );
                }
                for first in [0, 1, 8, 9, 1500, 2999, 3000] {
                    let mut seen = Vec::new();
                    keys.visit_from(first, |code| {
                        seen.push(code);
                        seen.len() < 100
                    });
                    assert_eq!(seen, codes[first..3000.min(first + 100)]);
                }
            }
        }
    }
}
