//! SPARTI's semantic filters, as a worker holds them: a bit for each row, which says whether it can take part in a join.
//!
//! A table has its rows in two orders, so the bits are kept in both. They belong to that very table. Any other, such
//! as a module of copies, has none, and is read whole.

use std::rc::{Rc, Weak};

use super::copies::Reservation;
use super::{Run, Side, Table, TablePart};

/// A bit for each position of an index.
#[derive(Clone)]
pub(crate) struct RowBitmap(Vec<u64>);

/// The words that `run` lies in, each with the bits of it that are in `run`.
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

    /// Uses up `run`, and adds the positions that all of `all` have to `positions`, until there are `most`.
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

/// The rows of one table whose term on one side has a partner.
pub(crate) struct FilterBitmaps {
    pub(crate) table: Weak<Table>,
    /// In the order of the subject index, and in that of the object index.
    pub(crate) bits: [RowBitmap; 2],
    /// How many rows pass, and how many distinct terms of the joined side.
    pub(crate) rows: usize,
    pub(crate) keys: usize,
}

impl FilterBitmaps {
    /// What the marks of a table with so many rows take.
    pub(crate) fn bytes_for(rows: usize) -> u64 {
        (size_of::<Self>() + 2 * 8 * rows.div_ceil(64)) as u64
    }

    pub(crate) fn in_index(&self, side: Side) -> &RowBitmap {
        &self.bits[side as usize]
    }
}

/// One worker's share of a filter.
pub(crate) struct SemanticFilter {
    side: Side,
    marks: Vec<Rc<FilterBitmaps>>,
    _reservation: Reservation,
}

impl SemanticFilter {
    pub(crate) fn new(side: Side, marks: Vec<Rc<FilterBitmaps>>, reservation: Reservation) -> Self {
        Self { side, marks, _reservation: reservation }
    }

    /// Lets the readers of `part` skip the rows that do not pass, if it was made for that table.
    pub(crate) fn apply(&self, part: &mut TablePart) {
        let marks = self.marks.iter().find(|marks| marks.table.as_ptr() == Rc::as_ptr(&part.table));
        part.filters[self.side as usize] = marks.cloned();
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
