//! A value list, the template list of DiploCloud (section 3.2): a table's objects, sorted by value for range scans.
//!
//! The list is a sparse index that holds no term text. It is cut into blocks of a few triples, and keeps only the first
//! order key of each. So a range scan returns a few triples too many, and the reader must still apply its filter.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::AtomicIsize;

use super::bit_packed::{PackedArray, bits_for};
use super::{Index, Run};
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
            let (mut start, mut end) = (0, self.first_keys.len());
            while start < end {
                let middle = start.midpoint(end);
                if holds(self.first_keys.get(middle)) { start = middle + 1 } else { end = middle }
            }
            start
        };
        let start = count_while(&|first| first < key_prefix(low)).saturating_sub(1);
        start..count_while(&|first| first <= high).max(start)
    }

    /// The numbers of objects and of triples in the given `blocks` of the value list.
    pub(crate) fn size(&self, blocks: Range<usize>) -> [usize; 2] {
        [0, 1].map(|at| (self.before[blocks.end][at] - self.before[blocks.start][at]) as usize)
    }

    /// Calls `visit` with each object in `blocks` and its run in `index`, the object index that the value list was
    /// built on.
    pub(crate) fn visit(&self, index: &Index, blocks: Range<usize>, mut visit: impl FnMut(Id, Run)) {
        for position in self.before[blocks.start][0]..self.before[blocks.end][0] {
            index.visit_from(self.ranks.get(position as usize) as usize, |object, run| {
                visit(object, run);
                false
            });
        }
    }

    fn bytes(&self) -> usize {
        self.ranks.bytes() + self.first_keys.total_bytes() + 16 * self.before.len()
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

    pub(crate) fn finish(self) -> ValueList {
        let Self { ranks, mut before, first_keys, rows, .. } = self;
        before.push([ranks.len() as u32, rows]);
        let ranks = PackedArray::new(
            bits_for(ranks.len() as u64),
            ranks.len(),
            ranks.iter().map(|&rank| rank.into()),
        );
        ValueList { ranks, before, first_keys }
    }
}

/// A table's slot for its value list, which is built only once queries have shown enough demand.
#[derive(Default)]
pub(crate) struct LazyValueList {
    list: OnceLock<Box<ValueList>>,
    /// The rows that queries have scanned for lack of a value list. It is negative to delay a retry after a failed
    /// build.
    pub(crate) demand: AtomicIsize,
}

impl LazyValueList {
    pub(crate) fn get(&self) -> Option<&ValueList> {
        self.list.get().map(Box::as_ref)
    }

    pub(crate) fn set(&self, list: ValueList) {
        _ = self.list.set(Box::new(list));
    }

    pub(crate) fn bytes(&self) -> usize {
        self.get().map_or(0, ValueList::bytes)
    }
}
