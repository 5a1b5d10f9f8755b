//! The probe phase of a hash join, once the keys have been numbered: pairing each row with the matches of its key.

use crate::exec::batch::BATCH_ROWS;
use crate::term::Id;

/// The build side's row numbers, grouped by join key. If the join has further columns that must be equal, the rows of a
/// key are sorted by the first of those.
pub(crate) struct RowsByKey {
    /// For each join key, where its build rows start in `order`.
    starts: Vec<u32>,
    order: Vec<u32>,
    /// The build side's first join column besides the key, permuted as `order` is, so that a binary search reads
    /// nothing else.
    sorted: Vec<Id>,
}

/// Where a probe resumes, once an output batch is full.
#[derive(Clone, Copy, Default)]
pub(crate) struct ProbePosition {
    /// The next probe row.
    pub(crate) row: usize,
    /// How many of the next probe row's candidate matches have been examined.
    done: usize,
}

impl RowsByKey {
    /// Groups rows by their `keys` with a counting sort. `verified` is the build side's first join column besides the
    /// key, if any.
    pub(crate) fn new(keys: &[u32], key_count: usize, verified: Option<&[Id]>) -> Self {
        let mut starts = vec![0; key_count + 2];
        keys.iter().for_each(|&key| starts[key as usize + 2] += 1);
        (2..starts.len()).for_each(|key| starts[key] += starts[key - 1]);
        let mut order = vec![0; keys.len()];
        for (found, &key) in keys.iter().enumerate() {
            let next = &mut starts[key as usize + 1];
            order[*next as usize] = found as u32;
            *next += 1;
        }
        if let Some(values) = verified {
            for run in starts.windows(2).filter(|run| run[1] - run[0] > 1) {
                order[run[0] as usize..run[1] as usize].sort_unstable_by_key(|&found| values[found as usize]);
            }
        }
        let in_order = |values: &[Id]| order.iter().map(|&found| values[found as usize]).collect();
        Self { starts, sorted: verified.map_or(Vec::new(), in_order), order }
    }

    /// The next batch of joined pairs, as probe rows and build rows. It resumes at `position`, and advances it. Each of
    /// `checks` is a probe column and a build column that must be equal too.
    pub(crate) fn pairs(
        &self,
        key_of_row: &[u32],
        checks: &[(&[Id], &[Id])],
        position: &mut ProbePosition,
    ) -> (Vec<u32>, Vec<u32>) {
        let capacity = BATCH_ROWS.min(key_of_row.len().max(self.order.len()));
        let (mut rows, mut found) = (Vec::with_capacity(capacity), Vec::with_capacity(capacity));
        let ProbePosition { row: first, mut done } = *position;
        for (row, &key) in key_of_row.iter().enumerate().skip(first) {
            let (mut start, end) =
                (self.starts[key as usize] as usize, self.starts[key as usize + 1] as usize);
            if let Some((ours, _)) = checks.first() {
                let wanted = ours[row];
                start += self.sorted[start..end].partition_point(|&value| value < wanted);
                if start == end || self.sorted[start] != wanted {
                    continue;
                }
            }
            let candidates = &self.order[start..end];
            for (seen, &candidate) in candidates.iter().enumerate().skip(std::mem::take(&mut done)) {
                match checks.iter().position(|(ours, theirs)| ours[row] != theirs[candidate as usize]) {
                    Some(0) => break,
                    Some(_) => {}
                    None if rows.len() == BATCH_ROWS => {
                        *position = ProbePosition { row, done: seen };
                        return (rows, found);
                    }
                    None => {
                        rows.push(row as u32);
                        found.push(candidate);
                    }
                }
            }
        }
        *position = ProbePosition { row: key_of_row.len(), done: 0 };
        (rows, found)
    }
}
