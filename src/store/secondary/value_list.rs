//! A value list, the template list of DiploCloud (section 3.2): a table's objects, sorted by value for range scans.
//! It leaves out the inline ones that are [in order](super::Index::sections) in the table itself.
//!
//! The list is a sparse index that holds no term text. It is cut into blocks of a few triples, and keeps only the first
//! order key of each. So a range scan returns a few triples too many, and the reader must still apply its filter.

use std::io;
use std::ops::Range;

use super::{SecondaryIndex, visit_ranks};
use crate::error::Result;
use crate::store::{Index, Run};
use crate::sys::binary::{Decoder, Encoder};
use crate::sys::bit_packed::{PackedArray, bits_for};
use crate::sys::partition_point;
use crate::term::{Id, Texts};

/// The most triples in one block of a value list, unless they all have the same value.
const BLOCK_ROWS: usize = 32;
/// The order keys that a value list stores are truncated to this many bytes.
const KEY_BYTES: usize = 96;

pub(crate) struct ValueList {
    /// In order of value: each object's rank in the table's object index.
    ranks: PackedArray,
    /// The numbers of objects and of triples before each block, and before the value list's end. Equal values share a
    /// block.
    before: Vec<[u32; 2]>,
    first_keys: Texts,
}

fn key_prefix(key: &[u8]) -> &[u8] {
    &key[..key.len().min(KEY_BYTES)]
}

impl ValueList {
    /// The range of the value list's blocks that covers all order keys from `low` to `high`, inclusive.
    pub(crate) fn blocks(&self, low: &[u8], high: &[u8]) -> Range<usize> {
        let count_while = |holds: &dyn Fn(&[u8]) -> bool| {
            partition_point(0..self.first_keys.len(), |block| holds(self.first_keys.get(block)))
        };
        let start = count_while(&|first| first < key_prefix(low)).saturating_sub(1);
        start..count_while(&|first| first <= high).max(start)
    }
}

impl SecondaryIndex for ValueList {
    const SECTION: &str = "value list 1";

    type Builder = ValueListBuilder;
    /// A range of [blocks](Self::blocks).
    type Probe<'a> = Range<usize>;

    fn build(ValueListBuilder { ranks, mut before, first_keys, rows, .. }: ValueListBuilder) -> Self {
        before.push([ranks.len() as u32, rows]);
        let ranks = PackedArray::new(
            bits_for(ranks.len() as u64),
            ranks.len(),
            ranks.iter().map(|&rank| rank.into()),
        );
        Self { ranks, before, first_keys }
    }

    fn estimate(&self, blocks: &Range<usize>) -> [usize; 2] {
        [0, 1].map(|at| (self.before[blocks.end][at] - self.before[blocks.start][at]) as usize)
    }

    fn probe(
        &self,
        blocks: &Range<usize>,
        index: &Index,
        mut visit: impl FnMut(Id, Run, bool),
    ) -> Result<()> {
        let positions = self.before[blocks.start][0]..self.before[blocks.end][0];
        let ranks = positions.map(|position| self.ranks.get(position as usize) as usize);
        visit_ranks(index, ranks, |object, run| visit(object, run, false));
        Ok(())
    }

    fn bytes(&self) -> usize {
        self.ranks.bytes() + self.first_keys.total_bytes() + 16 * self.before.len()
    }

    fn write(&self, out: &mut Encoder) {
        self.ranks.write(out);
        out.words(&Vec::from_iter(
            self.before.iter().map(|&[objects, rows]| u64::from(rows) << 32 | u64::from(objects)),
        ));
        self.first_keys.iter().for_each(|key| out.bytes(key));
    }

    fn read(input: &mut Decoder<'_>) -> io::Result<Self> {
        let (ranks, mut first_keys) = (PackedArray::read(input)?, Texts::default());
        let before =
            Vec::from_iter(input.words()?.into_iter().map(|word| [word as u32, (word >> 32) as u32]));
        (1..before.len()).try_for_each(|_| input.bytes().map(|key| first_keys.push(&key)))?;
        Ok(Self { ranks, before, first_keys })
    }
}

/// Builds a [`ValueList`] from a table's objects, which must be pushed in ascending order of their order keys.
#[derive(Default)]
pub(crate) struct ValueListBuilder {
    ranks: Vec<u32>,
    before: Vec<[u32; 2]>,
    first_keys: Texts,
    rows: u32,
    last_key: Vec<u8>,
}

impl ValueListBuilder {
    pub(crate) fn push(&mut self, key: &[u8], rank: u32, rows: u32) {
        let is_full = |block: &[u32; 2]| (self.rows + rows - block[1]) as usize > BLOCK_ROWS;
        if self.before.last().is_none_or(|block| is_full(block) && key != self.last_key) {
            self.before.push([self.ranks.len() as u32, self.rows]);
            self.first_keys.push(key_prefix(key));
        }
        key.clone_into(&mut self.last_key);
        self.ranks.push(rank);
        self.rows += rows;
    }
}
