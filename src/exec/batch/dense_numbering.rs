//! Numbering the distinct rows of one batch without hashing, where their ids allow it.
//!
//! Ids are dense, and the rows of a batch are mostly neighbours. So a column is often sorted, or spans so few ids that
//! a direct-address table has a slot for each. Neither method has a branch to mispredict, which is most of what hashing
//! costs.

use crate::sys::cpu_features::with_cpu_features;
use crate::term::Id;

/// A direct-address table may have at most this many slots for each row, as it takes time to clear.
const SLOTS_PER_ROW: u64 = 16;
/// The most slots in a direct-address table, however many rows there are.
const MAX_SLOTS: u64 = 1 << 19;

/// The distinct rows of a batch, numbered in order of first appearance.
pub(crate) struct DenseNumbering {
    /// For each distinct row, the input row where it first appears.
    pub(crate) firsts: Vec<u32>,
    /// For each input row, the number of the distinct row that it equals.
    pub(crate) numbers: Vec<u32>,
}

impl DenseNumbering {
    /// Numbers the rows of `columns`; `None` if the ids are too sparse, and the caller must hash them.
    pub(crate) fn of(columns: &[&[Id]]) -> Option<Self> {
        let (first, rest) = columns.split_first()?;
        rest.iter().try_fold(Self::of_column(first)?, |known, column| {
            let next = Self::of_column(column)?;
            let width = next.firsts.len();
            let slot = |row: usize| known.numbers[row] as usize * width + next.numbers[row] as usize;
            Self::by_slot(column.len(), known.firsts.len() as u64 * width as u64, slot)
        })
    }

    /// The values of `column` in the distinct rows.
    pub(crate) fn distinct(&self, column: &[Id]) -> impl Iterator<Item = Id> {
        self.firsts.iter().map(|&row| column[row as usize])
    }

    fn of_column(ids: &[Id]) -> Option<Self> {
        if ids.is_sorted_by(|a, b| a < b) {
            let rows = Vec::from_iter(0..ids.len() as u32);
            return Some(Self { firsts: rows.clone(), numbers: rows });
        }
        if ids.is_sorted() {
            let (mut firsts, mut numbers, mut last) = (vec![0; ids.len() + 1], vec![0; ids.len()], 0);
            for ((row, pair), number) in (1..).zip(ids.windows(2)).zip(&mut numbers[1..]) {
                firsts[last + 1] = row;
                last += usize::from(pair[0] != pair[1]);
                *number = last as u32;
            }
            firsts.truncate(last + 1);
            return Some(Self { firsts, numbers });
        }
        let ((high, highs), (low, lows)) = (span(ids, Id::high), span(ids, Id::low));
        let slot =
            |row: usize| (ids[row].high() - high) as usize * lows as usize + (ids[row].low() - low) as usize;
        Self::by_slot(ids.len(), highs.saturating_mul(lows), slot)
    }

    /// Numbers rows with a direct-address table of `slots` slots. `slot` must give two rows the same slot exactly when
    /// they are equal.
    fn by_slot(len: usize, slots: u64, slot: impl Fn(usize) -> usize) -> Option<Self> {
        if slots > MAX_SLOTS.min(SLOTS_PER_ROW * len as u64) {
            return None;
        }
        // A slot holds its row's number plus one, or zero while it is empty.
        let (mut known, mut count) = (vec![0_u32; slots as usize], 0);
        let (mut firsts, mut numbers) = (vec![0; len], vec![0; len]);
        for (row, number) in numbers.iter_mut().enumerate() {
            let known = &mut known[slot(row)];
            firsts[count as usize] = row as u32;
            count += u32::from(*known == 0);
            *known = std::hint::select_unpredictable(*known == 0, count, *known);
            *number = *known - 1;
        }
        firsts.truncate(count as usize);
        Some(Self { firsts, numbers })
    }
}

/// The minimum of the high or low `half` of `ids`, and the size of the range from there to the maximum.
fn span(ids: &[Id], half: impl Fn(Id) -> u32) -> (u32, u64) {
    with_cpu_features(
        #[inline(always)]
        || {
            let (mut least, mut greatest) = (u32::MAX, 0);
            for &id in ids {
                (least, greatest) = (least.min(half(id)), greatest.max(half(id)));
            }
            (least, u64::from(greatest - least) + 1)
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_are_numbered_in_order_of_arrival_unless_their_ids_are_far_apart() {
        let rng = &mut fastrand::Rng::with_seed(4);
        let mut near =
            |lows: u64| Vec::from_iter((0..500).map(|_| Id(rng.u64(7..10) << 32 | rng.u64(90..90 + lows))));
        let (narrow, wide, far) = (near(3), near(400), near(1 << 30));
        let [rising, repeating] =
            [1, 7].map(|times| Vec::from_iter((0..500).map(|row| Id((row / times) << 40))));
        let cases: [&[&[Id]]; 7] = [
            &[&[]],
            &[&narrow],
            &[&wide],
            &[&rising],
            &[&repeating],
            &[&narrow, &wide],
            &[&repeating, &narrow, &narrow],
        ];
        for columns in cases {
            let rows = Vec::from_iter(
                (0..columns[0].len()).map(|row| Vec::from_iter(columns.iter().map(|it| it[row]))),
            );
            let first = |row: usize| rows.iter().position(|other| *other == rows[row]).unwrap();
            let DenseNumbering { firsts, numbers } = DenseNumbering::of(columns).unwrap();
            assert!(
                firsts.iter().map(|&row| row as usize).eq((0..rows.len()).filter(|&row| first(row) == row))
            );
            assert!(
                numbers.iter().map(|&number| firsts[number as usize] as usize).eq((0..rows.len()).map(first))
            );
        }
        assert!(DenseNumbering::of(&[&far]).is_none() && DenseNumbering::of(&[&wide, &rising]).is_none());
        assert!(DenseNumbering::of(&[&[Id(u64::MAX), Id(0)]]).is_none());
    }
}
