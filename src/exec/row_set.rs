//! Numbering distinct rows: the one hash table behind a join's keys, DISTINCT and fetching text.

use std::borrow::Cow;

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::Batch;
use super::batch::{BATCH_ROWS, passing};
use crate::plan::Var;
use crate::term::Id;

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
    let mut set = RowSet::new(variables.len(), batch.len().min(BATCH_ROWS));
    let numbers = set.insert(&full_columns(batch, variables), batch.len());
    let mut distinct = Batch::new(set.len());
    variables.iter().zip(set.into_columns()).for_each(|(&var, column)| distinct.set(var, column));
    (distinct, numbers)
}

/// Distinct rows of some columns, numbered in order of arrival.
pub(super) struct RowSet {
    columns: Vec<Vec<Id>>,
    numbers: HashTable<u32>,
}

impl RowSet {
    const SEED: u64 = 0x243F_6A88_85A3_08D3;

    pub(super) fn new(width: usize, capacity: usize) -> Self {
        Self { columns: vec![Vec::new(); width], numbers: HashTable::with_capacity(capacity) }
    }

    pub(super) fn len(&self) -> usize {
        self.numbers.len()
    }

    pub(super) fn bytes(&self) -> usize {
        self.columns.iter().map(|column| column.capacity() * size_of::<Id>()).sum::<usize>()
            + self.numbers.allocation_size()
    }

    pub(super) fn into_columns(self) -> Vec<Vec<Id>> {
        self.columns
    }

    /// Adds `len` rows, and returns the number of each.
    pub(super) fn insert<C: AsRef<[Id]>>(&mut self, columns: &[C], len: usize) -> Vec<u32> {
        if let [column] = columns {
            return self.insert_ids(column.as_ref());
        }
        let columns: Vec<&[Id]> = columns.iter().map(AsRef::as_ref).collect();
        let number = |row| {
            let (known, next) = (&self.columns, self.numbers.len() as u32);
            let equal = |&number: &u32| {
                known.iter().zip(&columns).all(|(known, new)| known[number as usize] == new[row])
            };
            let rehash = |&number: &u32| hash_row(known, number as usize, Self::SEED);
            match self.numbers.entry(hash_row(&columns, row, Self::SEED), equal, rehash) {
                Entry::Occupied(entry) => *entry.get(),
                Entry::Vacant(entry) => {
                    entry.insert(next);
                    self.columns.iter_mut().zip(&columns).for_each(|(known, new)| known.push(new[row]));
                    next
                }
            }
        };
        (0..len).map(number).collect()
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
        let number = |row| {
            let equal = |&number: &u32| {
                self.columns
                    .iter()
                    .zip(columns)
                    .all(|(known, new)| known[number as usize] == new.as_ref()[row])
            };
            self.numbers
                .find(hash_row(columns, row, Self::SEED), equal)
                .map_or(self.len() as u32, |&number| number)
        };
        (0..len).map(number).collect()
    }

    fn insert_ids(&mut self, ids: &[Id]) -> Vec<u32> {
        let known = &mut self.columns[0];
        let number = |&id: &Id| {
            let hash = mix(Self::SEED, id);
            if let Some(&number) = self.numbers.find(hash, |&number| known[number as usize] == id) {
                return number;
            }
            let next = known.len() as u32;
            known.push(id);
            self.numbers.insert_unique(hash, next, |&number| mix(Self::SEED, known[number as usize]));
            next
        };
        ids.iter().map(number).collect()
    }
}
