//! A sorted set of codes that tells a member's rank in constant time, with no hashing and no pointers.

use std::io;

use super::packed::{Packed, bits_for};
use crate::binary::{Decoder, Encoder};

pub(super) enum Keys {
    /// One bit for every possible code. Each word has 32 such bits in its low half, and in its high half the
    /// number of members before them, so a look-up touches one cache line.
    Dense(Vec<u64>),
    /// The members in order, and for each bucket of `1 << shift` possible codes, where its members start.
    Sparse { codes: Packed, buckets: Packed, shift: u32 },
}

impl Keys {
    /// The set of `len` increasing `codes`, of which `largest` is the last.
    pub(super) fn new(len: usize, largest: u64, codes: impl Iterator<Item = u64> + Clone) -> Self {
        // At worst a bitmap then takes four bytes a member, about what the sparse form does.
        if largest / 16 <= len as u64 {
            let mut words = vec![0_u64; (largest / 32) as usize + 1];
            codes.for_each(|code| words[(code / 32) as usize] |= 1 << (code % 32));
            let mut before = 0;
            for word in &mut words {
                let members = u64::from(word.count_ones());
                *word |= before << 32;
                before += members;
            }
            return Self::Dense(words);
        }
        let shift = bits_for(largest / len as u64).min(63);
        let mut starts = vec![0_u32; (largest >> shift) as usize + 2];
        codes.clone().for_each(|code| starts[(code >> shift) as usize + 1] += 1);
        let sums = starts.iter().scan(0, |sum, &members| {
            *sum += u64::from(members);
            Some(*sum)
        });
        let buckets = Packed::new(bits_for(len as u64), starts.len(), sums);
        Self::Sparse { codes: Packed::new(bits_for(largest), len, codes), buckets, shift }
    }

    pub(super) fn write(&self, out: &mut Encoder) {
        out.number(matches!(self, Self::Sparse { .. }).into());
        match self {
            Self::Dense(words) => out.words(words),
            Self::Sparse { codes, buckets, shift } => {
                codes.write(out);
                buckets.write(out);
                out.number((*shift).into());
            }
        }
    }

    pub(super) fn read(input: &mut Decoder<'_>) -> io::Result<Self> {
        if input.number()? == 0 {
            return input.words().map(Self::Dense);
        }
        Ok(Self::Sparse {
            codes: Packed::read(input)?,
            buckets: Packed::read(input)?,
            shift: input.number()? as u32,
        })
    }

    pub(super) fn bytes(&self) -> usize {
        match self {
            Self::Dense(words) => words.len() * 8,
            Self::Sparse { codes, buckets, .. } => codes.bytes() + buckets.bytes(),
        }
    }

    #[inline(always)]
    pub(super) fn rank(&self, code: u64) -> Option<usize> {
        match self {
            Self::Dense(words) => {
                let word = *words.get((code / 32) as usize)?;
                let bit = 1_u32 << (code % 32);
                let rank = (word >> 32) as usize + (word as u32 & (bit - 1)).count_ones() as usize;
                (word as u32 & bit != 0).then_some(rank)
            }
            Self::Sparse { codes, buckets, shift } => {
                let bucket = (code >> shift) as usize;
                if bucket >= buckets.len() - 1 {
                    return None;
                }
                let end = buckets.get(bucket + 1) as usize;
                let rank = codes.lower_bound(buckets.get(bucket) as usize, end, code);
                (rank < end && codes.get(rank) == code).then_some(rank)
            }
        }
    }

    /// Calls `visit` with each member from the one with rank `first`, until it returns `false`.
    #[inline]
    pub(super) fn visit_from(&self, first: usize, mut visit: impl FnMut(u64) -> bool) {
        match self {
            Self::Dense(words) => {
                let start = words.partition_point(|word| (word >> 32) as usize <= first) - 1;
                let mut skip = first - (words[start] >> 32) as usize;
                for (number, word) in words.iter().enumerate().skip(start) {
                    let mut bits = *word as u32;
                    while bits != 0 {
                        if skip > 0 {
                            skip -= 1;
                        } else if !visit(number as u64 * 32 + u64::from(bits.trailing_zeros())) {
                            return;
                        }
                        bits &= bits - 1;
                    }
                }
            }
            Self::Sparse { codes, .. } => _ = (first..codes.len()).all(|rank| visit(codes.get(rank))),
        }
    }
}
