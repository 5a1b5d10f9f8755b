//! The hash table that numbers distinct rows, for join keys, GROUP BY, DISTINCT and fetching text.

use std::borrow::Cow;

use super::dense_numbering::DenseNumbering;
use super::{BATCH_ROWS, rows_where};
use crate::exec::Batch;
use crate::sparql::Var;
use crate::sys::scatter;
use crate::term::{Id, bucket_of};

/// Rows are hashed, and their slots prefetched, in groups of this many before any is probed.
const PREFETCH_ROWS: usize = 256;
/// A table of up to this many slots fits the processor's cache, and needs no prefetching.
const CACHED_SLOTS: usize = 1 << 15;
/// After hash-free deduplication fails to shrink a batch, this many batches go straight to hashing.
const HASH_ONLY_BATCHES: u32 = 7;

#[inline(always)]
fn mix(hash: u64, id: Id) -> u64 {
    let product = u128::from(hash ^ id.0) * 0x9E37_79B9_7F4A_7C15;
    (product >> 64) as u64 ^ product as u64
}

/// A hash of one row, which is the same on every worker.
#[inline(always)]
pub(crate) fn hash_row<C: AsRef<[Id]>>(columns: &[C], row: usize, seed: u64) -> u64 {
    columns.iter().fold(seed, |hash, column| mix(hash, column.as_ref()[row]))
}

/// For each of `parts`, the rows that belong to it, such that equal rows meet in one. Rows of neighbouring ids mostly
/// stay together, which keeps them dense.
pub(crate) fn partition_rows<C: AsRef<[Id]>>(columns: &[C], len: usize, parts: usize) -> Vec<Vec<u32>> {
    let mut hashes = vec![2; len];
    for column in columns {
        hashes.iter_mut().zip(column.as_ref()).for_each(|(hash, id)| *hash = mix(*hash, Id(id.0 >> 6)));
    }
    scatter(len, parts, |row| bucket_of(hashes[row], parts))
}

/// The first of each set of equal rows in the `variables` columns, if they can be found without hashing.
pub(crate) fn dense_firsts(batch: &Batch, variables: &[Var]) -> Option<Vec<u32>> {
    let columns = full_columns(batch, variables);
    Some(DenseNumbering::of(&Vec::from_iter(columns.iter().map(AsRef::as_ref)))?.firsts)
}

/// The columns of `variables`, each with an id for every row.
pub(crate) fn full_columns<'a>(batch: &'a Batch, variables: &[Var]) -> Vec<Cow<'a, [Id]>> {
    variables.iter().map(|&var| batch.full_column(var)).collect()
}

/// The distinct rows of the `variables` columns, and for each row of `batch` its position among them.
pub(crate) fn distinct_rows(batch: &Batch, variables: &[Var]) -> (Batch, Vec<u32>) {
    let columns = full_columns(batch, variables);
    let columns = Vec::from_iter(columns.iter().map(AsRef::as_ref));
    if let Some(numbering) = DenseNumbering::of(&columns) {
        let mut distinct = Batch::new(numbering.firsts.len());
        variables
            .iter()
            .zip(columns)
            .for_each(|(&var, column)| distinct.set(var, numbering.distinct(column).collect()));
        return (distinct, numbering.numbers);
    }
    let mut set = RowSet::new(variables.len(), batch.len().min(BATCH_ROWS));
    let numbers = set.hash(&columns, batch.len());
    let mut distinct = Batch::new(set.len());
    variables.iter().zip(set.into_columns()).for_each(|(&var, column)| distinct.set(var, column));
    (distinct, numbers)
}

/// Dictionary-encodes the `variables` columns: returns their terms, and for each cell the position of its term. Within
/// a column, a term has one position. Across columns it may have several, as only hashed columns share them.
pub(crate) fn number_terms(batch: &Batch, variables: &[Var]) -> (Vec<Id>, Vec<Vec<u32>>) {
    let (columns, mut set) = (full_columns(batch, variables), RowSet::new(1, 0));
    let mut number = |column: &[Id]| {
        DenseNumbering::of(&[column]).ok_or_else(|| {
            set.reserve(column.len().min(BATCH_ROWS));
            set.hash(&[column], column.len())
        })
    };
    let numbered: Vec<_> = columns.iter().map(|column| number(column)).collect();
    let mut ids = set.into_columns().swap_remove(0);
    let append_terms = |(numbered, column): (Result<DenseNumbering, _>, &Cow<'_, [Id]>)| match numbered {
        Ok(mut own) => {
            own.numbers.iter_mut().for_each(|number| *number += ids.len() as u32);
            ids.extend(own.distinct(column));
            own.numbers
        }
        Err(hashed) => hashed,
    };
    let numbers = numbered.into_iter().zip(&columns).map(append_terms).collect();
    (ids, numbers)
}

/// A hash set of rows, which numbers them in order of insertion.
///
/// The table uses linear probing. A slot holds half of a row's hash beside its number, so growing reads no row, and a
/// look-up reads only the row that it finds.
pub(crate) struct RowSet {
    columns: Vec<Vec<Id>>,
    /// Each slot has a hash tag in its high half and a row number plus one in its low half, or is zero if empty. The
    /// number of slots is a power of two.
    slots: Vec<u64>,
    len: usize,
    /// How many more batches go straight to hashing, without trying hash-free deduplication.
    hash_only_batches: u32,
}

impl RowSet {
    const SEED: u64 = 0x243F_6A88_85A3_08D3;
    const TAG: u64 = !0 << 32;

    pub(crate) fn new(width: usize, capacity: usize) -> Self {
        let mut set =
            Self { columns: vec![Vec::new(); width], slots: vec![0; 2], len: 0, hash_only_batches: 0 };
        set.reserve(capacity);
        set
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn bytes(&self) -> usize {
        (self.columns.iter().map(Vec::capacity).sum::<usize>() + self.slots.len()) * size_of::<u64>()
    }

    pub(crate) fn into_columns(self) -> Vec<Vec<Id>> {
        self.columns
    }

    #[inline(always)]
    fn first_slot(&self, tag: u64) -> usize {
        (tag >> (u64::BITS - self.slots.len().trailing_zeros())) as usize
    }

    fn reserve(&mut self, more: usize) {
        // A table that fits the cache is kept at a lower load factor, which shortens the probes.
        let needed = ((self.len + more) * 3 / 2 + 1).max(CACHED_SLOTS.min(3 * (self.len + more)));
        if needed > self.slots.len() {
            let old = std::mem::replace(&mut self.slots, vec![0; needed.next_power_of_two()]);
            for slot in old.into_iter().filter(|&slot| slot != 0) {
                let (at, _) = self.probe(slot & Self::TAG, |_| false);
                self.slots[at] = slot;
            }
        }
    }

    /// Probes for the row whose hash bits are `tag` and whose number satisfies `is_match`. Returns its slot and number,
    /// or else the free slot where it belongs.
    #[inline(always)]
    fn probe(&self, tag: u64, is_match: impl Fn(usize) -> bool) -> (usize, Option<u32>) {
        let mut at = self.first_slot(tag);
        loop {
            let slot = self.slots[at];
            if slot == 0 {
                return (at, None);
            }
            if slot & Self::TAG == tag && is_match(slot as u32 as usize - 1) {
                return (at, Some(slot as u32 - 1));
            }
            at = (at + 1) & (self.slots.len() - 1);
        }
    }

    /// Computes the hash tags of `rows`, and prefetches their slots.
    fn tags(&self, columns: &[&[Id]], rows: std::ops::Range<usize>, tags: &mut Vec<u64>) {
        tags.clear();
        tags.resize(rows.len(), Self::SEED);
        for column in columns {
            tags.iter_mut().zip(&column[rows.clone()]).for_each(|(hash, &id)| *hash = mix(*hash, id));
        }
        tags.iter_mut().for_each(|hash| *hash &= Self::TAG);
        if self.slots.len() > CACHED_SLOTS {
            std::hint::black_box(tags.iter().fold(0, |all, &tag| all ^ self.slots[self.first_slot(tag)]));
        }
    }

    #[inline(always)]
    fn is_row(&self, number: usize, columns: &[&[Id]], row: usize) -> bool {
        self.columns.iter().zip(columns).all(|(known, new)| known[number] == new[row])
    }

    /// Adds `len` rows, and returns the number of each.
    pub(crate) fn insert<C: AsRef<[Id]>>(&mut self, columns: &[C], len: usize) -> Vec<u32> {
        let columns = Vec::from_iter(columns.iter().map(AsRef::as_ref));
        if len < PREFETCH_ROWS {
            return self.hash(&columns, len);
        }
        let numbering = (self.hash_only_batches == 0).then(|| DenseNumbering::of(&columns)).flatten();
        let Some(mut numbering) = numbering.filter(|numbering| numbering.firsts.len() <= len / 2) else {
            self.hash_only_batches = self.hash_only_batches.checked_sub(1).unwrap_or(HASH_ONLY_BATCHES);
            return self.hash(&columns, len);
        };
        let distinct: Vec<Vec<Id>> =
            columns.iter().map(|column| numbering.distinct(column).collect()).collect();
        let own = self.hash(&Vec::from_iter(distinct.iter().map(Vec::as_slice)), numbering.firsts.len());
        numbering.numbers.iter_mut().for_each(|number| *number = own[*number as usize]);
        numbering.numbers
    }

    fn hash(&mut self, columns: &[&[Id]], len: usize) -> Vec<u32> {
        // A constant number of columns lets the compiler unroll the loops over them.
        match *columns {
            [only] => self.insert_rows(&[only], len),
            [first, second] => self.insert_rows(&[first, second], len),
            _ => self.insert_rows(columns, len),
        }
    }

    #[inline(always)]
    fn insert_rows(&mut self, columns: &[&[Id]], len: usize) -> Vec<u32> {
        let (mut numbers, mut tags) = (Vec::with_capacity(len), Vec::new());
        for first in (0..len).step_by(PREFETCH_ROWS) {
            let rows = first..len.min(first + PREFETCH_ROWS);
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

    /// Adds `len` rows, and returns the positions of the rows that were not yet in the set.
    pub(crate) fn insert_new<C: AsRef<[Id]>>(&mut self, columns: &[C], len: usize) -> Vec<u32> {
        let mut next = self.len() as u32;
        let numbers = self.insert(columns, len);
        rows_where(len, |row| {
            let is_first = numbers[row] == next;
            next += u32::from(is_first);
            is_first
        })
    }

    /// Looks up the number of each of `len` rows. A row that is not in the set gets `self.len()`.
    pub(crate) fn find<C: AsRef<[Id]>>(&self, columns: &[C], len: usize) -> Vec<u32> {
        let columns: Vec<&[Id]> = columns.iter().map(AsRef::as_ref).collect();
        let (mut numbers, mut tags) = (Vec::with_capacity(len), Vec::new());
        for first in (0..len).step_by(PREFETCH_ROWS) {
            let rows = first..len.min(first + PREFETCH_ROWS);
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
