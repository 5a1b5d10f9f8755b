//! Batches: rows as columns of ids, the unit of work of every operator.
//!
//! `stream` has the streams of batches that connect operators. `row_set` deduplicates rows by hashing, and
//! `dense_numbering` is its fast path for sorted or dense ids. `term_set` deduplicates the keys of indexes by bitmaps.

mod dense_numbering;
pub(crate) mod row_set;
pub(crate) mod stream;
pub(crate) mod term_set;

use std::borrow::Cow;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::cluster::wire::Ids;
use crate::error::Result;
use crate::partition::memory_limit::{IN_FLIGHT, MemoryAccount, QueryMemory};
use crate::sparql::Var;
use crate::term::Id;

/// The number of rows in a local operator's output batch: few enough for the columns to stay in the processor's cache.
pub(crate) const BATCH_ROWS: usize = 4096;

/// A batch of fewer bytes than this is not worth an account.
const UNCHARGED_BYTES: usize = 1024;

/// What a batch in flight counts against its query's memory limit, until it is dropped. A copy starts with none.
#[derive(Default)]
struct BatchCharge(Option<Box<MemoryAccount>>);

impl Clone for BatchCharge {
    fn clone(&self) -> Self {
        Self(None)
    }
}

impl std::fmt::Debug for BatchCharge {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.is_some().fmt(f)
    }
}

/// Rows of ids, with one column for each variable. A missing column is unbound in every row, so a column that
/// has been projected away costs nothing.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Batch {
    len: usize,
    /// The columns that are not empty, in the order of their variables.
    columns: Vec<(Var, Ids)>,
    #[serde(skip)]
    charge: BatchCharge,
}

impl Batch {
    /// A batch of `len` rows that bind no variable.
    pub(crate) fn new(len: usize) -> Self {
        Self { len, ..Self::default() }
    }

    /// Counts the batch against `memory` for as long as it lives, whichever operator or queue comes to hold it.
    pub(crate) fn charged(mut self, memory: &Arc<QueryMemory>) -> Result<Self> {
        let bytes = self.bytes();
        if bytes >= UNCHARGED_BYTES {
            self.charge.0.get_or_insert_with(|| Box::new(memory.open(IN_FLIGHT))).set(bytes)?;
        }
        Ok(self)
    }

    /// The batch for an operator that counts what it keeps in an account of its own.
    pub(crate) fn uncharged(self) -> Self {
        Self { charge: BatchCharge::default(), ..self }
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub(crate) fn bytes(&self) -> usize {
        self.columns.iter().map(|(_, column)| column.0.capacity() * size_of::<Id>()).sum()
    }

    /// The column of `var`, which is empty if no row binds it.
    #[inline]
    pub(crate) fn column(&self, var: Var) -> &[Id] {
        self.position(var).map_or(&[], |at| &self.columns[at].1.0)
    }

    #[inline]
    fn position(&self, var: Var) -> Result<usize, usize> {
        self.columns.binary_search_by_key(&var, |column| column.0)
    }

    /// The column of `var`, with an id for every row.
    pub(crate) fn full_column(&self, var: Var) -> Cow<'_, [Id]> {
        let column = self.column(var);
        if column.len() == self.len { column.into() } else { vec![Id::UNBOUND; self.len].into() }
    }

    /// The most rows that one row stands for, by the [column of multiplicities](crate::sparql::Piece::weight).
    pub(crate) fn heaviest(&self, weight: Var) -> i64 {
        multiplicity(self.column(weight).iter().copied().fold(Id::UNBOUND, Id::max))
    }

    pub(crate) fn set(&mut self, var: Var, column: Vec<Id>) {
        debug_assert!(column.is_empty() || column.len() == self.len);
        match self.position(var) {
            Ok(at) if column.is_empty() => _ = self.columns.remove(at),
            Ok(at) => self.columns[at].1 = Ids(column),
            Err(_) if column.is_empty() => {}
            Err(at) => self.columns.insert(at, (var, Ids(column))),
        }
    }

    pub(crate) fn take(&mut self, var: Var) -> Vec<Id> {
        self.position(var).map(|at| self.columns.remove(at).1.0).unwrap_or_default()
    }

    /// The variables that have a column.
    pub(crate) fn variables(&self) -> impl Iterator<Item = Var> {
        self.columns.iter().map(|column| column.0)
    }

    /// Gathers the rows with the given numbers into a new batch, in that order.
    pub(crate) fn select(&self, rows: &[u32]) -> Self {
        self.select_columns(rows, self.variables())
    }

    pub(crate) fn select_columns(&self, rows: &[u32], variables: impl IntoIterator<Item = Var>) -> Self {
        let mut selected = Self::new(rows.len());
        selected.fill_from(self, rows, variables);
        selected
    }

    /// Gathers the given `rows` of `source` into this batch, for each of `variables` that `source` has a column for.
    pub(crate) fn fill_from(
        &mut self,
        source: &Self,
        rows: &[u32],
        variables: impl IntoIterator<Item = Var>,
    ) {
        for var in variables {
            let column = source.column(var);
            if !column.is_empty() {
                self.set(var, rows.iter().map(|&row| column[row as usize]).collect());
            }
        }
    }

    pub(crate) fn retain_columns(&mut self, keep: &[Var]) {
        self.columns.retain(|(var, _)| keep.contains(var));
    }

    /// Removes the rows from `at` on, and returns them.
    pub(crate) fn split_off(&mut self, at: usize) -> Self {
        let tail = self.slice(at..self.len);
        self.columns.iter_mut().for_each(|(_, Ids(column))| column.truncate(at));
        self.columns.retain(|_| at > 0);
        self.len = at;
        tail
    }

    /// A copy of the rows in `range`.
    pub(crate) fn slice(&self, range: std::ops::Range<usize>) -> Self {
        let part = |(var, Ids(column)): &(Var, Ids)| (*var, Ids(column[range.clone()].to_vec()));
        Self {
            columns: self.columns.iter().filter(|_| !range.is_empty()).map(part).collect(),
            len: range.len(),
            charge: BatchCharge::default(),
        }
    }

    pub(crate) fn append(&mut self, mut other: Self) {
        if self.is_empty() {
            *self = other;
            return;
        }
        for var in other.variables() {
            if let Err(at) = self.position(var) {
                self.columns.insert(at, (var, Ids(vec![Id::UNBOUND; self.len])));
            }
        }
        self.len += other.len;
        match (&mut self.charge.0, other.charge.0.take()) {
            (Some(own), Some(theirs)) => own.absorb(*theirs),
            (own @ None, theirs) => *own = theirs,
            (_, None) => {}
        }
        for (var, Ids(column)) in &mut self.columns {
            column.extend_from_slice(other.column(*var));
            column.resize(self.len, Id::UNBOUND);
        }
    }
}

/// How many rows a row stands for that has `weight` in the column of multiplicities.
#[inline]
pub(crate) fn multiplicity(weight: Id) -> i64 {
    weight.as_integer().unwrap_or(1)
}

/// A selection vector: the row numbers below `len` that pass `test`. The loop has no branch on the test's result.
#[inline]
pub(crate) fn rows_where(len: usize, mut test: impl FnMut(usize) -> bool) -> Vec<u32> {
    let (mut rows, mut kept) = (vec![0; len], 0);
    for row in 0..len {
        rows[kept] = row as u32;
        kept += usize::from(test(row));
    }
    rows.truncate(kept);
    rows
}
