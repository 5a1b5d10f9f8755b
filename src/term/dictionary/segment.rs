//! A segment: some thousands of consecutive entries of a dictionary, in one buffer.
//!
//! An entry is its affix's number as a varint, and then the rest of its text. A segment is *open* while entries are
//! added. *Sealing* a full one compresses the rests with a [symbol table](SymbolTable), and bit-packs the offsets.

use std::io;
use std::sync::Arc;

use fsst::Compressor;

use super::symbol_table::{INPUT_SLACK, SymbolTable};
use crate::sys::binary::{Decoder, Encoder};
use crate::sys::bit_packed::{PackedArray, bits_for};
use crate::sys::copy_to;

pub(super) const SEGMENT_ENTRIES: usize = 8192;
/// A symbol table is trained on one in this many entries. The number is prime, so as not to follow a period in the
/// data.
const SAMPLE_STEP: usize = 31;

#[derive(Default)]
pub(super) struct Segment {
    bytes: Vec<u8>,
    offsets: Offsets,
    /// The table that the entries are compressed with; `None` if they are as they came.
    symbols: Option<Arc<SymbolTable>>,
    /// The hash of each entry's text, which spares reading it when the hash table grows. Empty once sealed.
    pub(super) hashes: Vec<u32>,
}

enum Offsets {
    /// The end of each entry.
    Open(Vec<usize>),
    /// The start of each entry and the end of the last. Entry `n` starts at `n * slope + excess[n] - bias`, and the
    /// excess is small where the lengths are alike.
    Sealed { excess: PackedArray, slope: usize, bias: usize },
}

impl Default for Offsets {
    fn default() -> Self {
        Self::Open(Vec::new())
    }
}

/// One entry of a segment.
#[derive(Clone, Copy)]
pub(super) struct DictionaryEntry<'a> {
    /// The segment's bytes from the entry's start on.
    bytes: &'a [u8],
    len: usize,
    symbols: Option<&'a SymbolTable>,
}

impl<'a> DictionaryEntry<'a> {
    /// Reads the entry's ends, to bring it into the processor's cache.
    #[inline(always)]
    pub(super) fn touch(self) -> u8 {
        self.bytes[0] ^ self.bytes[self.len - 1]
    }

    /// The number of the affix, and the entry without it.
    #[inline(always)]
    pub(super) fn split(self) -> (u32, Self) {
        let (mut affix, mut size) = (u32::from(self.bytes[0] & 0x7F), 1);
        while self.bytes[size - 1] & 0x80 != 0 {
            (affix, size) = (affix << 7 | u32::from(self.bytes[size] & 0x7F), size + 1);
        }
        (affix, Self { bytes: &self.bytes[size..], len: self.len - size, ..self })
    }

    pub(super) fn stored(self) -> &'a [u8] {
        &self.bytes[..self.len]
    }

    /// The most bytes that [`Self::decode`] can give.
    #[inline(always)]
    pub(super) fn max_len(self) -> usize {
        if self.symbols.is_some() { 8 * self.len } else { self.len }
    }

    /// Writes the rest of a text into `out` at `at`, and returns where it ends. `out` must have slack.
    #[inline(always)]
    pub(super) fn decode(self, out: &mut [u8], at: usize) -> usize {
        if let Some(symbols) = self.symbols {
            return symbols.decode(self.bytes, self.len, out, at);
        }
        copy_to(out, at, self.stored())
    }

    #[inline]
    pub(super) fn matches(self, rest: &[u8]) -> bool {
        self.symbols.map_or_else(|| self.stored() == rest, |symbols| symbols.matches(self.stored(), rest))
    }
}

impl Segment {
    /// An open segment with room for as much as `previous` holds.
    pub(super) fn after(previous: &Self) -> Self {
        Self {
            bytes: Vec::with_capacity((previous.bytes.len() * 9 / 8).min(1 << 20)),
            offsets: Offsets::Open(Vec::with_capacity(SEGMENT_ENTRIES)),
            symbols: None,
            hashes: Vec::with_capacity(SEGMENT_ENTRIES),
        }
    }

    pub(super) fn len(&self) -> usize {
        match &self.offsets {
            Offsets::Open(ends) => ends.len(),
            Offsets::Sealed { excess, .. } => excess.len() - 1,
        }
    }

    pub(super) fn is_sealed(&self) -> bool {
        matches!(self.offsets, Offsets::Sealed { .. })
    }

    pub(super) fn bytes(&self) -> usize {
        let offsets = match &self.offsets {
            Offsets::Open(ends) => size_of_val(&ends[..]),
            Offsets::Sealed { excess, .. } => excess.bytes(),
        };
        let symbols =
            self.symbols.as_ref().map_or(0, |shared| size_of::<SymbolTable>() / Arc::strong_count(shared));
        self.bytes.len() + offsets + symbols + size_of_val(&self.hashes[..])
    }

    #[inline(always)]
    pub(super) fn get(&self, at: usize) -> DictionaryEntry<'_> {
        let (start, end) = match &self.offsets {
            Offsets::Open(ends) => (at.checked_sub(1).map_or(0, |previous| ends[previous]), ends[at]),
            Offsets::Sealed { excess, slope, bias } => {
                let ([own, next], line) = (excess.get_pair(at), (at * slope).wrapping_sub(*bias));
                (line.wrapping_add(own as usize), line.wrapping_add(slope + next as usize))
            }
        };
        DictionaryEntry { bytes: &self.bytes[start..], len: end - start, symbols: self.symbols.as_deref() }
    }

    /// Adds an entry to an open segment.
    #[inline]
    pub(super) fn push(&mut self, affix: u32, rest: &[u8]) {
        let Offsets::Open(ends) = &mut self.offsets else { unreachable!("a sealed segment gets no entries") };
        write_entry(affix, rest, &mut self.bytes);
        ends.push(self.bytes.len());
    }

    fn sealed(mut bytes: Vec<u8>, ends: &[usize], symbols: Option<Arc<SymbolTable>>) -> Self {
        let slope = bytes.len() / ends.len();
        let offsets = || [0].iter().chain(ends).enumerate();
        let bias = offsets().map(|(at, &offset)| (at * slope).saturating_sub(offset)).max().unwrap_or(0);
        let excess = || offsets().map(|(at, offset)| (offset + bias - at * slope) as u64);
        let excess = PackedArray::new(bits_for(excess().max().unwrap_or(0)), ends.len() + 1, excess());
        bytes.reserve_exact(INPUT_SLACK);
        bytes.extend([0; INPUT_SLACK]);
        bytes.shrink_to_fit();
        Self { bytes, offsets: Offsets::Sealed { excess, slope, bias }, symbols, hashes: Vec::new() }
    }

    /// Seals open `segments` that will get no more entries, with one symbol table for all. One that would shrink little
    /// is not compressed.
    pub(super) fn seal(segments: &[Arc<Self>]) -> Vec<Self> {
        let sample = segments.iter().flat_map(|segment| segment.entries().step_by(SAMPLE_STEP));
        let compressor = Compressor::train(&sample.map(|entry| entry.split().1.stored()).collect());
        let (symbols, mut codes, mut code_ends) =
            (Arc::new(SymbolTable::of(&compressor)), Vec::new(), Vec::new());
        let seal = |segment: &Arc<Self>| {
            let (affixes, rests): (Vec<u32>, Vec<&[u8]>) = segment
                .entries()
                .map(DictionaryEntry::split)
                .map(|(affix, rest)| (affix, rest.stored()))
                .unzip();
            codes.clear();
            code_ends.clear();
            compressor.compress_bulk_into::<{ Compressor::DEFAULT_BULK_LANES }>(
                &rests,
                &mut codes,
                &mut code_ends,
            );
            let plain: usize = rests.iter().map(|rest| rest.len()).sum();
            let (affix_bytes, pays) = (segment.bytes.len() - plain, codes.len() < plain / 8 * 7);
            let mut bytes =
                Vec::with_capacity(affix_bytes + if pays { codes.len() } else { plain } + INPUT_SLACK);
            let (mut ends, mut start) = (Vec::with_capacity(rests.len()), 0);
            for ((affix, rest), &end) in affixes.into_iter().zip(rests).zip(&code_ends) {
                write_entry(affix, if pays { &codes[start..end as usize] } else { rest }, &mut bytes);
                ends.push(bytes.len());
                start = end as usize;
            }
            Self::sealed(bytes, &ends, pays.then(|| symbols.clone()))
        };
        segments.iter().map(seal).collect()
    }

    fn entries(&self) -> impl Iterator<Item = DictionaryEntry<'_>> {
        (0..self.len()).map(|at| self.get(at))
    }

    pub(super) fn write(&self, out: &mut Encoder) {
        out.bytes(&self.symbols.as_ref().map_or_else(Vec::new, |symbols| symbols.to_bytes()));
        let lengths = || self.entries().map(|entry| entry.len as u64);
        PackedArray::new(bits_for(lengths().max().unwrap_or(0)).next_multiple_of(8), self.len(), lengths())
            .write(out);
        out.bytes(&self.bytes[..lengths().sum::<u64>() as usize]);
    }

    /// Reads a segment, which is sealed if it is full. It shares the symbol table of `previous`, if that is equal.
    pub(super) fn read(input: &mut Decoder<'_>, previous: Option<&Self>) -> io::Result<Self> {
        let (table, lengths, bytes) = (input.bytes()?, PackedArray::read(input)?, input.bytes()?);
        let ends = Vec::from_iter((0..lengths.len()).scan(0, |end, at| {
            *end += lengths.get(at) as usize;
            Some(*end)
        }));
        if ends.len() < SEGMENT_ENTRIES {
            return Ok(Self { bytes, offsets: Offsets::Open(ends), ..Self::default() });
        }
        let share = |table: SymbolTable| {
            let known = previous.and_then(|previous| previous.symbols.clone());
            known.filter(|known| **known == table).unwrap_or_else(|| Arc::new(table))
        };
        Ok(Self::sealed(bytes, &ends, (!table.is_empty()).then(|| share(SymbolTable::from_bytes(&table)))))
    }
}

/// Appends an entry: the affix's number as a big-endian varint, and then `rest`.
#[inline]
fn write_entry(affix: u32, rest: &[u8], out: &mut Vec<u8>) {
    (1..(affix | 1).ilog2() / 7 + 1).rev().for_each(|group| out.push((affix >> (7 * group)) as u8 | 0x80));
    out.push(affix as u8 & 0x7F);
    out.extend_from_slice(rest);
}

/// Splits an entry that is not compressed into its affix's number and the rest of its text.
pub(super) fn split_entry(bytes: &[u8]) -> (u32, &[u8]) {
    let (affix, rest) = DictionaryEntry { bytes, len: bytes.len(), symbols: None }.split();
    (affix, rest.stored())
}
