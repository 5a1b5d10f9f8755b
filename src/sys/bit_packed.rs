//! A bit-packed array: integers that all take the same number of bits.

use std::io;

use crate::sys::binary::{Decoder, Encoder};

#[derive(Default)]
pub(crate) struct PackedArray {
    /// The packed values, followed by padding so that any value can be read with one eight-byte load.
    bytes: Vec<u8>,
    width: usize,
    mask: u64,
    len: usize,
}

/// The number of bits that `value` needs.
pub(crate) fn bits_for(value: u64) -> u32 {
    u64::BITS - value.leading_zeros()
}

impl PackedArray {
    /// Packs `len` values, each of at most `bits` bits.
    pub(crate) fn new(bits: u32, len: usize, values: impl Iterator<Item = u64>) -> Self {
        // A value of over 56 bits could span nine bytes, so such values are stored byte-aligned.
        let width = if bits > 56 { 64 } else { bits as usize };
        let mut bytes = Vec::with_capacity((len * width).div_ceil(8) + 16);
        let (mut pending, mut filled) = (0_u128, 0);
        for value in values {
            pending |= u128::from(value) << filled;
            filled += width;
            if filled >= 64 {
                bytes.extend_from_slice(&(pending as u64).to_le_bytes());
                pending >>= 64;
                filled -= 64;
            }
        }
        bytes.extend_from_slice(&pending.to_le_bytes());
        Self { bytes, width, mask: ((1_u128 << width) - 1) as u64, len }
    }

    pub(crate) fn write(&self, out: &mut Encoder) {
        out.size(self.width);
        out.size(self.len);
        out.bytes(&self.bytes);
    }

    pub(crate) fn read(input: &mut Decoder<'_>) -> io::Result<Self> {
        let (width, len) = (input.size()?, input.size()?);
        Ok(Self { bytes: input.bytes()?, width, mask: ((1_u128 << width) - 1) as u64, len })
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn bytes(&self) -> usize {
        self.bytes.len()
    }

    #[inline(always)]
    pub(crate) fn get(&self, index: usize) -> u64 {
        let bit = index * self.width;
        let word: [u8; 8] = self.bytes[bit / 8..bit / 8 + 8].try_into().expect("the slice has eight bytes");
        u64::from_le_bytes(word) >> (bit % 8) & self.mask
    }

    /// The values at `index` and after it, in one load if they are narrow.
    #[inline(always)]
    pub(crate) fn get_pair(&self, index: usize) -> [u64; 2] {
        if self.width > 28 {
            return [self.get(index), self.get(index + 1)];
        }
        let bit = index * self.width;
        let word: [u8; 8] = self.bytes[bit / 8..bit / 8 + 8].try_into().expect("the slice has eight bytes");
        let both = u64::from_le_bytes(word) >> (bit % 8);
        [both & self.mask, both >> self.width & self.mask]
    }

    /// Binary search: the first position in the sorted range `start..end` whose value is at least `target`.
    #[inline(always)]
    pub(crate) fn lower_bound(&self, mut start: usize, end: usize, target: u64) -> usize {
        let mut len = end - start;
        while len > 1 {
            let half = len / 2;
            start = std::hint::select_unpredictable(self.get(start + half - 1) < target, start + half, start);
            len -= half;
        }
        start + usize::from(len == 1 && self.get(start) < target)
    }
}
