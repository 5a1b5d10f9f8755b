//! The last part of a hash join: pairing rows with the matches of their keys, a batch at a time.

use crate::exec::batch::BATCH_ROWS;
use crate::term::Id;

/// Matches grouped by key, and within a key sorted by the first column to verify.
pub(crate) struct RowsByKey {
    starts: Vec<u32>,
    order: Vec<u32>,
    /// That column in this order, so that a search of it reads nothing else.
    sorted: Vec<Id>,
}

impl RowsByKey {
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

    /// A batch of (row, match) pairs, from `position`: a row, and how many of its candidates are done.
    pub(crate) fn pairs(
        &self,
        key_of_row: &[u32],
        checks: &[(&[Id], &[Id])],
        position: &mut (usize, usize),
    ) -> (Vec<u32>, Vec<u32>) {
        let capacity = BATCH_ROWS.min(key_of_row.len().max(self.order.len()));
        let (mut rows, mut found) = (Vec::with_capacity(capacity), Vec::with_capacity(capacity));
        let (first, mut done) = *position;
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
                        *position = (row, seen);
                        return (rows, found);
                    }
                    None => {
                        rows.push(row as u32);
                        found.push(candidate);
                    }
                }
            }
        }
        *position = (key_of_row.len(), 0);
        (rows, found)
    }
}
