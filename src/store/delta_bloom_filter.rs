//! A Bloom filter with one hash function, over the keys of a delta.
//!
//! Every row of a query probes each delta, and nearly every probe misses. The filter rejects it in one read, where an
//! index would take several reads and a mispredicted branch.

use crate::term::Id;

/// The Bloom filter's bits per key, for a false-positive rate of about 1 in 64.
const BITS_PER_MEMBER: usize = 64;

pub(crate) struct DeltaBloomFilter {
    words: Vec<u64>,
    shift: u32,
}

impl DeltaBloomFilter {
    pub(crate) fn with_capacity(members: usize) -> Self {
        let bits = (members.max(1) * BITS_PER_MEMBER).next_power_of_two();
        Self { words: vec![0; bits / 64], shift: u64::BITS - bits.ilog2() }
    }

    #[inline(always)]
    fn bit(&self, id: Id) -> usize {
        (id.0.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> self.shift) as usize
    }

    pub(crate) fn insert(&mut self, id: Id) {
        let bit = self.bit(id);
        self.words[bit / 64] |= 1 << (bit % 64);
    }

    /// Tests whether `id` is a key of the delta, with false positives but no false negatives.
    #[inline(always)]
    pub(crate) fn may_contain(&self, id: Id) -> bool {
        let bit = self.bit(id);
        self.words[bit / 64] >> (bit % 64) & 1 == 1
    }

    pub(crate) fn bytes(&self) -> usize {
        self.words.len() * 8
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::term::Kind;

    #[test]
    fn all_members_pass_and_few_others() {
        let id = |n: u32| Id::stored(Kind::Iri, n as usize % 3, n / 3);
        let mut bloom_filter = DeltaBloomFilter::with_capacity(1000);
        (0..100_000).step_by(100).for_each(|n| bloom_filter.insert(id(n)));
        assert!((0..100_000).step_by(100).all(|n| bloom_filter.may_contain(id(n))));
        assert!((0..100_000).filter(|&n| bloom_filter.may_contain(id(n))).count() < 4000);
    }
}
