//! Numbering distinct rows: the one hash table behind a join's keys, DISTINCT and fetching text.

use std::borrow::Cow;

use super::Batch;
use super::batch::{BATCH_ROWS, passing};
use crate::plan::Var;
use crate::term::Id;

/// So many rows are hashed, and their slots fetched into the cache, before any is looked at.
const ROWS_AHEAD: usize = 256;
/// A table with fewer slots is in the cache anyway.
const CACHED_SLOTS: usize = 1 << 15;

#[inline(always)]
fn mix(hash: u64, id: Id) -> u64 {
    let product = u128::from(hash ^ id.0) * 0x9E37_79B9_7F4A_7C15;
    (product >> 64) as u64 ^ product as u64
}

/// A hash of one row, which is the same on every worker.
#[inline(always)]
pub(super) fn hash_row<C: AsRef<[Id]>>(columns: &[C], row: usize, seed: u64) -> u64 {
    columns.iter().fold(seed, |hash, column| mix(hash, column.as_ref()[row]))
}

pub(super) fn full_columns<'a>(batch: &'a Batch, variables: &[Var]) -> Vec<Cow<'a, [Id]>> {
    variables.iter().map(|&var| batch.full_column(var)).collect()
}

/// The distinct rows of some of a batch's columns, and for each row the number of its own among them.
pub(super) fn distinct_rows(batch: &Batch, variables: &[Var]) -> (Batch, Vec<u32>) {
    let (columns, mut distinct);
    let numbers = if let [var] = *variables {
        let (ids, mut numbers) = number_terms(batch, &[var]);
        (distinct, columns) = (Batch::new(ids.len()), vec![ids]);
        numbers.swap_remove(0)
    } else {
        let mut set = RowSet::new(variables.len(), batch.len().min(BATCH_ROWS));
        let numbers = set.insert(&full_columns(batch, variables), batch.len());
        (distinct, columns) = (Batch::new(set.len()), set.into_columns());
        numbers
    };
    variables.iter().zip(columns).for_each(|(&var, column)| distinct.set(var, column));
    (distinct, numbers)
}

/// The terms of some columns, and for each cell the number of its own among them. No column has two numbers for one
/// term. Scans give sorted columns, which take no hashing, and which share no number with another column.
pub(super) fn number_terms(batch: &Batch, variables: &[Var]) -> (Vec<Id>, Vec<Vec<u32>>) {
    let (columns, mut set) = (full_columns(batch, variables), RowSet::new(1, 0));
    let mut hash = |column: &Cow<'_, [Id]>| {
        set.reserve(column.len().min(BATCH_ROWS));
        set.insert(&[column], column.len())
    };
    let hashed: Vec<_> = columns.iter().map(|column| (!column.is_sorted()).then(|| hash(column))).collect();
    let mut ids = set.into_columns().swap_remove(0);
    let mut count = |column: &[Id]| {
        let (mut last, mut next) = (None, ids.len());
        ids.resize(next + column.len() + 1, Id::UNBOUND);
        let number = |&id: &Id| {
            ids[next] = id;
            next += usize::from(last.replace(id) != Some(id));
            next as u32 - 1
        };
        let numbers = column.iter().map(number).collect();
        ids.truncate(next);
        numbers
    };
    let numbers = hashed
        .into_iter()
        .zip(&columns)
        .map(|(known, column)| known.unwrap_or_else(|| count(column)))
        .collect();
    (ids, numbers)
}

/// Distinct rows of some columns, numbered in order of arrival.
///
/// It probes linearly. A slot holds half of a row's hash beside its number, so growing reads no row, and a look-up reads
/// only the row that it finds.
pub(super) struct RowSet {
    columns: Vec<Vec<Id>>,
    /// A tag in the high half, and in the low half one more than a number; or zero. Their count is a power of two.
    slots: Vec<u64>,
    len: usize,
}

impl RowSet {
    const SEED: u64 = 0x243F_6A88_85A3_08D3;
    const TAG: u64 = !0 << 32;

    pub(super) fn new(width: usize, capacity: usize) -> Self {
        let mut set = Self { columns: vec![Vec::new(); width], slots: vec![0; 2], len: 0 };
        set.reserve(capacity);
        set
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn bytes(&self) -> usize {
        (self.columns.iter().map(Vec::capacity).sum::<usize>() + self.slots.len()) * size_of::<u64>()
    }

    pub(super) fn into_columns(self) -> Vec<Vec<Id>> {
        self.columns
    }

    #[inline(always)]
    fn home(&self, tag: u64) -> usize {
        (tag >> (u64::BITS - self.slots.len().trailing_zeros())) as usize
    }

    fn reserve(&mut self, more: usize) {
        let needed = (self.len + more) * 3 / 2 + 1;
        if needed > self.slots.len() {
            let old = std::mem::replace(&mut self.slots, vec![0; needed.next_power_of_two()]);
            for slot in old.into_iter().filter(|&slot| slot != 0) {
                let (at, _) = self.probe(slot & Self::TAG, |_| false);
                self.slots[at] = slot;
            }
        }
    }

    /// The slot of the row that has `tag` and `is_it`, with its number; or else the free slot for it.
    #[inline(always)]
    fn probe(&self, tag: u64, is_it: impl Fn(usize) -> bool) -> (usize, Option<u32>) {
        let mut at = self.home(tag);
        loop {
            let slot = self.slots[at];
            if slot == 0 {
                return (at, None);
            }
            if slot & Self::TAG == tag && is_it(slot as u32 as usize - 1) {
                return (at, Some(slot as u32 - 1));
            }
            at = (at + 1) & (self.slots.len() - 1);
        }
    }

    fn tags(&self, columns: &[&[Id]], rows: std::ops::Range<usize>, tags: &mut Vec<u64>) {
        tags.clear();
        tags.resize(rows.len(), Self::SEED);
        for column in columns {
            tags.iter_mut().zip(&column[rows.clone()]).for_each(|(hash, &id)| *hash = mix(*hash, id));
        }
        tags.iter_mut().for_each(|hash| *hash &= Self::TAG);
        if self.slots.len() > CACHED_SLOTS {
            std::hint::black_box(tags.iter().fold(0, |all, &tag| all ^ self.slots[self.home(tag)]));
        }
    }

    #[inline(always)]
    fn is_row(&self, number: usize, columns: &[&[Id]], row: usize) -> bool {
        self.columns.iter().zip(columns).all(|(known, new)| known[number] == new[row])
    }

    /// Adds `len` rows, and returns the number of each.
    pub(super) fn insert<C: AsRef<[Id]>>(&mut self, columns: &[C], len: usize) -> Vec<u32> {
        // A known width takes the loops over the columns out of the loop over the rows.
        match Vec::from_iter(columns.iter().map(AsRef::as_ref))[..] {
            [only] => self.insert_rows(&[only], len),
            [first, second] => self.insert_rows(&[first, second], len),
            ref all => self.insert_rows(all, len),
        }
    }

    #[inline(always)]
    fn insert_rows(&mut self, columns: &[&[Id]], len: usize) -> Vec<u32> {
        let (mut numbers, mut tags) = (Vec::with_capacity(len), Vec::new());
        for first in (0..len).step_by(ROWS_AHEAD) {
            let rows = first..len.min(first + ROWS_AHEAD);
            self.reserve(rows.len());
            self.tags(columns, rows.clone(), &mut tags);
            for (row, &tag) in rows.zip(&tags) {
                let (at, found) = self.probe(tag, |number| self.is_row(number, columns, row));
                numbers.push(found.unwrap_or(self.len as u32));
                if found.is_none() {
                    self.len += 1;
                    self.slots[at] = tag | self.len as u64;
                    self.columns.iter_mut().zip(columns).for_each(|(known, new)| known.push(new[row]));
                }
            }
        }
        numbers
    }

    /// Adds `len` rows, and returns those that are the first of their kind.
    pub(super) fn insert_new<C: AsRef<[Id]>>(&mut self, columns: &[C], len: usize) -> Vec<u32> {
        let mut next = self.len() as u32;
        let numbers = self.insert(columns, len);
        passing(len, |row| {
            let is_first = numbers[row] == next;
            next += u32::from(is_first);
            is_first
        })
    }

    /// The number of each of `len` rows. One that is not in the set gets the set's length.
    pub(super) fn find<C: AsRef<[Id]>>(&self, columns: &[C], len: usize) -> Vec<u32> {
        let columns: Vec<&[Id]> = columns.iter().map(AsRef::as_ref).collect();
        let (mut numbers, mut tags) = (Vec::with_capacity(len), Vec::new());
        for first in (0..len).step_by(ROWS_AHEAD) {
            let rows = first..len.min(first + ROWS_AHEAD);
            self.tags(&columns, rows.clone(), &mut tags);
            let number = |(row, &tag)| self.probe(tag, |number| self.is_row(number, &columns, row)).1;
            numbers.extend(rows.zip(&tags).map(number).map(|found| found.unwrap_or(self.len as u32)));
        }
        numbers
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn rows_are_numbered_as_a_plain_map_numbers_them() {
        let rng = &mut fastrand::Rng::with_seed(3);
        for (width, range) in [(0, 1), (1, 1), (1, 90_000), (2, 300), (3, 20)] {
            let (mut set, mut model) = (RowSet::new(width, 0), BTreeMap::new());
            for len in [0, 1, 700, 60_000, 5] {
                let columns: Vec<Vec<Id>> =
                    (0..width).map(|_| (0..len).map(|_| Id(rng.u64(..range))).collect()).collect();
                let rows = || (0..len).map(|row| Vec::from_iter(columns.iter().map(|column| column[row])));
                let known = rows().map(|row| model.get(&row).copied().unwrap_or(model.len() as u32));
                assert!(set.find(&columns, len).into_iter().eq(known));
                let numbers = rows().map(|row| {
                    let next = model.len() as u32;
                    *model.entry(row).or_insert(next)
                });
                assert!(set.insert(&columns, len).into_iter().eq(numbers));
            }
        }
    }

    #[test]
    fn sorted_unsorted_and_unbound_columns_get_their_terms_back() {
        let (mut batch, variables) = (Batch::new(5), [0, 1, 2].map(Var));
        batch.set(Var(0), [1, 1, 2, 7, 7].map(Id).into());
        batch.set(Var(1), [7, 3, 7, 0, 3].map(Id).into());
        let (ids, numbers) = number_terms(&batch, &variables);
        assert_eq!(ids.len(), 3 + 3 + 1);
        for (var, numbers) in variables.into_iter().zip(numbers) {
            assert!(
                numbers
                    .into_iter()
                    .map(|number| ids[number as usize])
                    .eq(batch.full_column(var).iter().copied())
            );
        }
    }
}
