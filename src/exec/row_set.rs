//! Numbering distinct rows: the one hash table behind a join's keys, DISTINCT and fetching text.

use std::borrow::Cow;

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::Batch;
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
