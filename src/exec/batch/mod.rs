//! Batches: rows as columns of ids, the unit of work of every operator.
//!
//! `stream` has the streams of batches that connect operators. `row_set` deduplicates rows by hashing, and
//! `dense_numbering` is its fast path for sorted or dense ids.

mod dense_numbering;
pub(crate) mod row_set;
pub(crate) mod stream;

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::cluster::wire::Ids;
use crate::sparql::Var;
use crate::term::Id;

/// The number of rows in a local operator's output batch: few enough for the columns to stay in the processor's cache.
pub(crate) const BATCH_ROWS: usize = 4096;

/// Rows of ids, with one column for each variable. A missing or empty column is unbound in every row, so a column that
/// has been projected away costs nothing.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Batch {
    len: usize,
    columns: Vec<Ids>,
}

impl Batch {
    /// A batch of `len` rows that bind no variable.
    pub(crate) fn new(len: usize) -> Self {
        Self { len, columns: Vec::new() }
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub(crate) fn bytes(&self) -> usize {
        self.columns.iter().map(|column| column.0.capacity() * size_of::<Id>()).sum()
    }

    /// The column of `var`, which is empty if no row binds it.
    #[inline]
    pub(crate) fn column(&self, var: Var) -> &[Id] {
        self.columns.get(var.index()).map_or(&[], |column| &column.0)
    }

    /// The column of `var`, with an id for every row.
    pub(crate) fn full_column(&self, var: Var) -> Cow<'_, [Id]> {
        let column = self.column(var);
        if column.len() == self.len { column.into() } else { vec![Id::UNBOUND; self.len].into() }
    }

    pub(crate) fn set(&mut self, var: Var, column: Vec<Id>) {
        debug_assert!(column.is_empty() || column.len() == self.len);
        if self.columns.len() <= var.index() {
            self.columns.resize_with(var.index() + 1, Ids::default);
        }
        self.columns[var.index()].0 = column;
    }

    pub(crate) fn take(&mut self, var: Var) -> Vec<Id> {
        self.columns.get_mut(var.index()).map(|column| std::mem::take(&mut column.0)).unwrap_or_default()
    }

    /// The variables that have a column.
    pub(crate) fn variables(&self) -> impl Iterator<Item = Var> {
        (0..self.columns.len() as u32).map(Var).filter(|&var| !self.column(var).is_empty())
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
        for (index, column) in self.columns.iter_mut().enumerate() {
            if !column.0.is_empty() && !keep.contains(&Var(index as u32)) {
                column.0 = Vec::new();
            }
        }
    }

    /// Removes the rows from `at` on, and returns them.
    pub(crate) fn split_off(&mut self, at: usize) -> Self {
        let tail =
            |Ids(column): &mut Ids| Ids(if column.is_empty() { Vec::new() } else { column.split_off(at) });
        Self {
            columns: self.columns.iter_mut().map(tail).collect(),
            len: std::mem::replace(&mut self.len, at) - at,
        }
    }

    /// A copy of the rows in `range`.
    pub(crate) fn slice(&self, range: std::ops::Range<usize>) -> Self {
        let part = |Ids(column): &Ids| Ids(column.get(range.clone()).unwrap_or_default().to_vec());
        Self { columns: self.columns.iter().map(part).collect(), len: range.len() }
    }

    pub(crate) fn append(&mut self, other: Self) {
        if self.is_empty() {
            *self = other;
            return;
        }
        self.columns.resize_with(self.columns.len().max(other.columns.len()), Ids::default);
        for (index, Ids(column)) in self.columns.iter_mut().enumerate() {
            let more = other.column(Var(index as u32));
            if !column.is_empty() || !more.is_empty() {
                column.resize(self.len, Id::UNBOUND);
                column.extend_from_slice(more);
                column.resize(self.len + other.len, Id::UNBOUND);
            }
        }
        self.len += other.len;
    }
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
