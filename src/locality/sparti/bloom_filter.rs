//! The Bloom filter of a Bloom join (SPARTI, section 2.2.2). All bits of a key are in one word, so a test is one read.

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::term::{Id, bucket_of};

/// The size of a Bloom filter, in bits for each key. It gives a false-positive rate of about 1%.
const BITS_PER_KEY: u64 = 12;
/// The number of bits that each key sets in a Bloom filter.
const BITS_SET: u32 = 5;

/// A blocked Bloom filter of term ids. It allocates nothing until the first key is inserted.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct BloomFilter(#[serde(with = "serde_bytes")] Vec<u8>);

/// The index of the word for `key` in a filter of `words` words, and the key's bits within that word.
#[inline]
fn place(key: Id, words: usize) -> (usize, u64) {
    let hash = xxh3_64(&key.0.to_le_bytes());
    (bucket_of(hash, words), (0..BITS_SET).fold(0, |bits, at| bits | 1 << (hash >> (6 * at) & 63)))
}

impl BloomFilter {
    /// Adds `key`. The first insertion sizes the filter for `keys` keys, which must be equal for filters that are
    /// merged.
    #[inline]
    pub(super) fn insert(&mut self, key: Id, keys: u64) {
        if self.0.is_empty() {
            self.0 = vec![0; 8 * (keys * BITS_PER_KEY / 64 + 1) as usize];
        }
        let words = self.0.as_chunks_mut().0;
        let (word, bits) = place(key, words.len());
        words[word] = (u64::from_le_bytes(words[word]) | bits).to_le_bytes();
    }

    #[inline]
    pub(super) fn may_contain(&self, key: Id) -> bool {
        let words = self.0.as_chunks().0;
        let (word, bits) = place(key, words.len());
        words.get(word).is_some_and(|&word| u64::from_le_bytes(word) & bits == bits)
    }

    pub(super) fn merge(&mut self, other: Self) {
        if self.0.is_empty() {
            *self = other;
        } else {
            self.0.iter_mut().zip(other.0).for_each(|(ours, theirs)| *ours |= theirs);
        }
    }
}
