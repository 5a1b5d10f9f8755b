//! DISTINCT and COUNT between the look-ups of a join: duplicate rows are dropped if the result is a set, and become one
//! row with their summed weight if it is only counted.
//!
//! It only saves work, so it need not be exact. It holds a bounded number of rows, and stops if few are duplicates.

use super::index_join::PatternMatcher;
use crate::exec::Batch;
use crate::exec::batch::row_set::{RowSet, distinct_rows, full_columns};
use crate::exec::batch::{BATCH_ROWS, multiplicity};
use crate::sparql::Var;
use crate::term::Id;

/// The most ids that are held. When there are more, all are forgotten.
const MAX_IDS: usize = 1 << 18;
/// After this many rows, at least one in [`ROWS_PER_DUPLICATE`] must have been a duplicate.
const TRIAL_ROWS: usize = 16_384;
const ROWS_PER_DUPLICATE: usize = 8;

#[derive(Default)]
pub(super) struct RecentRows {
    seen: Option<RowSet>,
    read: usize,
    dropped: usize,
}

impl RecentRows {
    /// `batch`, which `matcher` gave, with fewer duplicates.
    pub(super) fn reduce(&mut self, batch: Batch, matcher: &PatternMatcher) -> Batch {
        let rows = batch.len();
        // Only the duplicates within a batch are summed, so that cannot get better as more rows are read.
        let (trial, rows_per_duplicate) =
            if matcher.weight.is_some() { (BATCH_ROWS / 4, 2) } else { (TRIAL_ROWS, ROWS_PER_DUPLICATE) };
        if rows == 0 || self.read >= trial && self.dropped * rows_per_duplicate < self.read {
            return batch;
        }
        let reduced = match matcher.weight {
            Some(weight) => sum_repeats(batch, weight),
            None => self.drop_repeats(batch, &matcher.keep),
        };
        (self.read, self.dropped) = (self.read + rows, self.dropped + rows - reduced.len());
        reduced
    }

    /// `batch` without most of the rows that an earlier one equals. `columns` must have all of its variables.
    fn drop_repeats(&mut self, batch: Batch, columns: &[Var]) -> Batch {
        self.seen.take_if(|seen| seen.len() * columns.len() > MAX_IDS);
        let seen = self.seen.get_or_insert_with(|| RowSet::new(columns.len(), batch.len()));
        let firsts = seen.insert_new(&full_columns(&batch, columns), batch.len());
        if firsts.len() == batch.len() { batch } else { batch.select(&firsts) }
    }
}

/// `batch` with one row for all that differ only in their `weight`, unless a sum would not be inline.
fn sum_repeats(batch: Batch, weight: Var) -> Batch {
    let (mut distinct, numbers) =
        distinct_rows(&batch, &Vec::from_iter(batch.variables().filter(|&var| var != weight)));
    let mut sums = vec![0_i64; distinct.len()];
    for (number, &own) in numbers.into_iter().zip(&*batch.full_column(weight)) {
        sums[number as usize] = sums[number as usize].saturating_add(multiplicity(own));
    }
    match sums.into_iter().map(Id::integer).collect() {
        Some(weights) if distinct.len() < batch.len() => {
            distinct.set(weight, weights);
            distinct
        }
        _ => batch,
    }
}
