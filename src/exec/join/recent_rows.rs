//! Dropping duplicate rows between the look-ups of a join whose result is a set.
//!
//! It only saves work, so it need not be exact. It holds a bounded number of rows, and stops if few are duplicates.

use crate::exec::Batch;
use crate::exec::batch::row_set::{RowSet, full_columns};
use crate::sparql::Var;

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
    /// `batch` without most of the rows that an earlier one equals. `columns` must have all of its variables.
    pub(super) fn drop_repeats(&mut self, batch: Batch, columns: &[Var]) -> Batch {
        if batch.is_empty() || self.read >= TRIAL_ROWS && self.dropped * ROWS_PER_DUPLICATE < self.read {
            return batch;
        }
        self.seen.take_if(|seen| seen.len() * columns.len() > MAX_IDS);
        let seen = self.seen.get_or_insert_with(|| RowSet::new(columns.len(), batch.len()));
        let firsts = seen.insert_new(&full_columns(&batch, columns), batch.len());
        self.read += batch.len();
        self.dropped += batch.len() - firsts.len();
        if firsts.len() == batch.len() { batch } else { batch.select(&firsts) }
    }
}
