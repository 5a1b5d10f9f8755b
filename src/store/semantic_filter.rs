//! SPARTI's semantic filters, as a worker holds them: one bit per row, set if the row can take part in a join.
//!
//! A table has its rows in two orders, so the bits are kept in both. They are valid only for the very table that they
//! were built on. Any other table, such as a storage module of copies, is read unfiltered.

use std::sync::{Arc, Weak};

use super::{Reservation, Run, Side, Table, TablePart};

/// A bitmap with one bit per position of a table's index.
#[derive(Clone)]
pub(crate) struct RowBitmap(Vec<u64>);

/// The indexes of the bitmap words that `run` overlaps, each with a mask of its bits that lie in `run`.
#[inline]
fn words(run: Run) -> impl Iterator<Item = (usize, u64)> {
    let (start, end) = (run.start as usize, run.end as usize);
    (start / 64..end.div_ceil(64)).map(move |word| {
        let (below, above) = (start.saturating_sub(word * 64), (word * 64 + 64).saturating_sub(end));
        (word, u64::MAX << below & u64::MAX >> above)
    })
}

impl RowBitmap {
    pub(crate) fn new(len: usize) -> Self {
        Self(vec![0; len.div_ceil(64)])
    }

    #[inline]
    pub(crate) fn set(&mut self, run: Run) {
        words(run).for_each(|(word, mask)| self.0[word] |= mask);
    }

    #[inline]
    pub(crate) fn get(&self, position: u32) -> bool {
        self.0[position as usize / 64] >> (position % 64) & 1 == 1
    }

    pub(crate) fn intersect(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(ours, theirs)| *ours &= theirs);
    }

    pub(crate) fn count(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    pub(crate) fn count_in(&self, run: Run) -> usize {
        words(run).map(|(word, mask)| (self.0[word] & mask).count_ones() as usize).sum()
    }

    /// Appends to `positions` the positions of `run` that are set in every bitmap of `all`, until `positions` has
    /// `most` entries. Advances `run` past the positions that it consumed.
    #[inline]
    pub(crate) fn take(all: &[&Self], run: &mut Run, positions: &mut Vec<u32>, most: usize) {
        for (word, mask) in words(*run) {
            let mut set = all.iter().fold(mask, |set, bits| set & bits.0[word]);
            while set != 0 {
                let position = word as u32 * 64 + set.trailing_zeros();
                if positions.len() >= most {
                    run.start = position;
                    return;
                }
                positions.push(position);
                set &= set - 1;
            }
        }
        run.start = run.end;
    }
}

/// A semantic filter's bitmaps for one table: the rows whose term on the joined side has a join partner.
pub(crate) struct FilterBitmaps {
    pub(crate) table: Weak<Table>,
    /// The semantic filter's bitmap of rows in the order of the subject index, and in that of the object index.
    pub(crate) bits: [RowBitmap; 2],
    /// The number of rows that pass the semantic filter. `keys` is the number of their distinct terms on the joined
    /// side.
    pub(crate) rows: usize,
    pub(crate) keys: usize,
}

impl FilterBitmaps {
    /// The memory that the bitmaps take for a table of `rows` rows.
    pub(crate) fn bytes_for(rows: usize) -> u64 {
        (size_of::<Self>() + 2 * 8 * rows.div_ceil(64)) as u64
    }

    pub(crate) fn in_index(&self, side: Side) -> &RowBitmap {
        &self.bits[side as usize]
    }
}

/// One worker's share of a semantic filter: bitmaps for a predicate's base table and each of its deltas, under the
/// replica budget.
pub(crate) struct SemanticFilter {
    side: Side,
    bitmaps: Vec<Arc<FilterBitmaps>>,
    _reservation: Reservation,
}

impl SemanticFilter {
    pub(crate) fn new(side: Side, bitmaps: Vec<Arc<FilterBitmaps>>, reservation: Reservation) -> Self {
        Self { side, bitmaps, _reservation: reservation }
    }

    /// Attaches the filter's bitmaps to `part`, if it has any for that very table, so that readers skip the failing
    /// rows.
    pub(crate) fn apply(&self, part: &mut TablePart) {
        let bitmaps = self.bitmaps.iter().find(|bitmaps| bitmaps.table.as_ptr() == Arc::as_ptr(&part.table));
        part.filters[self.side as usize] = bitmaps.cloned();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bits_agree_with_a_list_of_booleans() {
        let mut rng = fastrand::Rng::with_seed(9);
        for len in [1, 63, 64, 65, 128, 1000] {
            let mut run = |longest: u32| {
                let start = rng.u32(..=len);
                Run { start, end: len.min(start + rng.u32(..=longest)) }
            };
            let [(first, in_first), (second, in_second)] = [3, 150].map(|longest| {
                let (mut bits, mut model) = (RowBitmap::new(len as usize), vec![false; len as usize]);
                for run in (0..=len / longest).map(|_| run(longest)) {
                    bits.set(run);
                    model[run.start as usize..run.end as usize].fill(true);
                }
                (bits, model)
            });
            assert!((0..len).all(|at| first.get(at) == in_first[at as usize]));
            let mut both = first.clone();
            both.intersect(&second);
            assert_eq!(both.count(), both.count_in(Run { start: 0, end: len }));
            for mut run in (0..200).map(|_| run(len)) {
                let expected: Vec<u32> = (run.start..run.end)
                    .filter(|&at| in_first[at as usize] && in_second[at as usize])
                    .collect();
                assert_eq!(both.count_in(run), expected.len());
                let mut taken = Vec::new();
                while !run.is_empty() {
                    let most = taken.len() + 7;
                    RowBitmap::take(&[&first, &second], &mut run, &mut taken, most);
                    assert!(taken.len() <= most);
                }
                assert_eq!(taken, expected);
            }
        }
    }
}
