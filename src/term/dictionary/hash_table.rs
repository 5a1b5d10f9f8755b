//! A compact hash table from a term's hash to its number, with linear probing.
//!
//! A slot is 32 bits: the number plus one, and above it as many bits of the hash as are left. The table can have any
//! size, so a finished one takes a little over five bytes a term.

use crate::sys::bit_packed::bits_for;

/// Hashes are prefetched, and then inserted, in groups of this many.
const PREFETCH_BATCH: usize = 128;

#[derive(Default)]
pub(super) struct TermHashTable {
    slots: Vec<u32>,
    /// The most terms that the table may hold.
    capacity: usize,
    number_bits: u32,
}

impl TermHashTable {
    /// A table for `len` terms and a sixth more. It is then 7/8 full.
    pub(super) fn fitted(len: usize) -> Self {
        let capacity = len + len / 6;
        Self::new(capacity, capacity + capacity / 7)
    }

    /// A table for twice `len` terms. It is then 2/3 full, since a miss in a fuller one probes many slots.
    pub(super) fn growing(len: usize) -> Self {
        let capacity = 2 * len + 7;
        Self::new(capacity, capacity + capacity / 2)
    }

    fn new(capacity: usize, slots: usize) -> Self {
        let capacity = capacity.min(u32::MAX as usize);
        Self { slots: vec![0; (slots + 1).min(1 << 32)], capacity, number_bits: bits_for(capacity as u64) }
    }

    /// Whether the table is clearly larger than a [fitted](Self::fitted) one for `len` terms.
    pub(super) fn is_roomy(&self, len: usize) -> bool {
        self.slots.len() > len + len / 2 + 1
    }

    pub(super) fn capacity(&self) -> usize {
        self.capacity
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.slots[..])
    }

    /// The slot where probing starts. It goes by the hash's high bits, and the tag by the low ones.
    #[inline(always)]
    fn home(&self, hash: u32) -> usize {
        ((u64::from(hash) * self.slots.len() as u64) >> 32) as usize
    }

    #[inline(always)]
    fn tag(&self, hash: u32) -> u32 {
        (u64::from(hash) << self.number_bits) as u32
    }

    #[inline(always)]
    fn after(&self, at: usize) -> usize {
        if at + 1 == self.slots.len() { 0 } else { at + 1 }
    }

    /// Reads the slot where probing starts, to bring it into the processor's cache.
    #[inline(always)]
    pub(super) fn first_slot(&self, hash: u32) -> u32 {
        self.slots.get(self.home(hash)).copied().unwrap_or(0)
    }

    /// The first number with this hash that passes `is_match`.
    #[inline(always)]
    pub(super) fn find(&self, hash: u32, mut is_match: impl FnMut(u32) -> bool) -> Option<u32> {
        let (mut at, tag) = (self.home(hash), self.tag(hash));
        while let &slot @ 1.. = self.slots.get(at)? {
            if u64::from(slot ^ tag) >> self.number_bits == 0 && is_match((slot ^ tag) - 1) {
                return Some((slot ^ tag) - 1);
            }
            at = self.after(at);
        }
        None
    }

    /// Adds `number`, which must be new and below the capacity.
    #[inline(always)]
    pub(super) fn insert(&mut self, hash: u32, number: u32) {
        let mut at = self.home(hash);
        while self.slots[at] != 0 {
            at = self.after(at);
        }
        self.slots[at] = self.tag(hash) | (number + 1);
    }

    /// Adds the terms with these `hashes`, numbered from `first` on.
    pub(super) fn insert_all(&mut self, first: usize, hashes: &[u32]) {
        for (first, some) in (first..).step_by(PREFETCH_BATCH).zip(hashes.chunks(PREFETCH_BATCH)) {
            std::hint::black_box(some.iter().fold(0, |all, &hash| all ^ self.first_slot(hash)));
            some.iter().zip(first..).for_each(|(&hash, number)| self.insert(hash, number as u32));
        }
    }
}
