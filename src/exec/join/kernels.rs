//! The inner loops of a join: from each row's run in an index to the positions of its matches.

use crate::exec::batch::BATCH_ROWS;
use crate::store::{Index, RowBitmap, Run};

/// Two index runs with at most this many values together are intersected by merging; longer ones by seeking.
const SHORT_RUNS: usize = 48;
/// An index run of at most this many values is intersected with a long run by searching for each value.
const FEW_VALUES: usize = 4;
/// How many rows' index runs are prefetched ahead of an intersection.
const PREFETCH_ROWS: usize = 64;

/// Consumes the index runs from `row` on, until the batch is full. Returns each match's position in the index, and
/// writes its input row to `rows`.
pub(crate) fn expand(runs: &mut [Run], row: &mut usize, rows: &mut Vec<u32>) -> Vec<u32> {
    let left: usize = runs[*row..].iter().take(BATCH_ROWS).map(|run| run.len()).sum();
    let size = if runs.len() - *row > BATCH_ROWS { BATCH_ROWS } else { left.min(BATCH_ROWS) };
    // One spare element lets a run of zero or one values be written without a branch.
    let (mut positions, mut filled) = (vec![0; size + 1], 0);
    rows.resize(size + 1, 0);
    while let Some(run) = runs.get_mut(*row) {
        let taken = run.len().min(size - filled);
        (rows[filled], positions[filled]) = (*row as u32, run.start);
        if taken > 1 {
            rows[filled..filled + taken].fill(*row as u32);
            positions[filled..filled + taken]
                .iter_mut()
                .zip(run.start..)
                .for_each(|(slot, position)| *slot = position);
        }
        filled += taken;
        if taken < run.len() {
            run.start += taken as u32;
            break;
        }
        *row += 1;
    }
    rows.truncate(filled);
    positions.truncate(filled);
    positions
}

/// Consumes the index runs from `row` on, until the batch is full. Returns those of their positions that are set in
/// `bits`, and writes the input row of each to `rows`.
pub(crate) fn expand_filtered(
    bits: &RowBitmap,
    runs: &mut [Run],
    row: &mut usize,
    rows: &mut Vec<u32>,
) -> Vec<u32> {
    let mut positions = Vec::new();
    while let Some(run) = runs.get_mut(*row) {
        RowBitmap::take(&[bits], run, &mut positions, BATCH_ROWS);
        rows.resize(positions.len(), *row as u32);
        if !run.is_empty() {
            break;
        }
        *row += 1;
    }
    positions
}

/// Intersects each row's two index runs, from `row` on, until the batch is full. Returns the positions of the matches
/// in the index of `ours`.
#[inline(always)]
pub(crate) fn intersect(
    ours: (&Index, &mut [Run]),
    theirs: (&Index, &mut [Run]),
    row: &mut usize,
    rows: &mut Vec<u32>,
) -> Vec<u32> {
    let mut positions = Vec::new();
    let (mut steps, mut prefetched_until) = (0, *row);
    while *row < ours.1.len() && rows.len() < BATCH_ROWS && steps < 16 * BATCH_ROWS {
        if *row == prefetched_until {
            prefetched_until = ours.1.len().min(*row + PREFETCH_ROWS);
            ours.0.prefetch(&ours.1[*row..prefetched_until]);
            theirs.0.prefetch(&theirs.1[*row..prefetched_until]);
        }
        let (left, right) = (&mut ours.1[*row], &mut theirs.1[*row]);
        steps += 1;
        let (fewer, is_short) = (left.len().min(right.len()), left.len() + right.len() <= SHORT_RUNS);
        let are_apart = || {
            (ours.0.value(left.start) > theirs.0.value(right.end - 1))
                | (theirs.0.value(right.start) > ours.0.value(left.end - 1))
        };
        if fewer == 0 || !is_short && are_apart() {
            *row += 1;
        } else if fewer == 1 || !is_short && fewer <= FEW_VALUES {
            if left.len() == fewer {
                let is_shared = |&at: &u32| theirs.0.find(*right, ours.0.value(at)).is_some();
                positions.extend((left.start..left.end).filter(is_shared));
            } else {
                positions.extend(theirs.0.values(*right).filter_map(|value| ours.0.find(*left, value)));
            }
            rows.resize(positions.len(), *row as u32);
            *row += 1;
        } else if is_short {
            // Intersecting two runs by merging has no branch to mispredict.
            let (mut at, mut other) = (left.start, right.start);
            while at < left.end && other < right.end {
                let (a, b) = (ours.0.value(at), theirs.0.value(other));
                if a == b {
                    positions.push(at);
                }
                at += u32::from(a <= b);
                other += u32::from(b <= a);
            }
            rows.resize(positions.len(), *row as u32);
            *row += 1;
        } else {
            let (a, b) = (ours.0.value(left.start), theirs.0.value(right.start));
            if a == b {
                rows.push(*row as u32);
                positions.push(left.start);
            }
            left.start =
                if a > b { left.start } else { ours.0.seek(Run { start: left.start + 1, ..*left }, b) };
            right.start =
                if b > a { right.start } else { theirs.0.seek(Run { start: right.start + 1, ..*right }, a) };
        }
    }
    positions
}

/// Intersects each row's run in `ours` with its runs in all `others`, by leapfrogging: each run in turn seeks the
/// greatest value so far. Otherwise it is as [`intersect`].
pub(crate) fn intersect_many(
    (index, runs): (&Index, &mut [Run]),
    others: &mut [(&Index, &mut [Run])],
    row: &mut usize,
    rows: &mut Vec<u32>,
) -> Vec<u32> {
    let (mut positions, mut steps) = (Vec::new(), 0);
    'candidates: while *row < runs.len() && rows.len() < BATCH_ROWS && steps < 16 * BATCH_ROWS {
        let run = &mut runs[*row];
        steps += 1;
        if run.is_empty() {
            *row += 1;
            continue;
        }
        let candidate = index.value(run.start);
        for (other, runs) in &mut *others {
            let own = &mut runs[*row];
            own.start = other.seek(*own, candidate);
            match (!own.is_empty()).then(|| other.value(own.start)) {
                Some(value) if value == candidate => continue,
                Some(value) => run.start = index.seek(*run, value),
                None => run.start = run.end,
            }
            continue 'candidates;
        }
        rows.push(*row as u32);
        positions.push(run.start);
        run.start += 1;
    }
    positions
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::store::{Side, TableBuilder};
    use crate::term::{Id, Kind};

    #[test]
    fn runs_of_any_lengths_and_ranges_intersect_as_sets_do() {
        const KEYS: u32 = 400;
        let (rng, key) = (&mut fastrand::Rng::with_seed(5), |key| Id::stored(Kind::Iri, 0, key));
        let mut set = || {
            let (len, low) = ([0, 1, 3, 20, 60, 900][rng.usize(..6)], rng.u32(..3) * 40);
            let high = low + [45, 1500][rng.usize(..2)];
            BTreeSet::from_iter(
                (0..len).map(|_| Id::stored(Kind::Iri, rng.usize(..3) / 2, rng.u32(low..high))),
            )
        };
        let sets = [(); 3].map(|()| Vec::from_iter((0..KEYS).map(|_| set())));
        let tables = sets.each_ref().map(|sets| {
            let mut builder = TableBuilder::default();
            (0..).zip(sets).for_each(|(at, set)| set.iter().for_each(|&value| builder.push(key(at), value)));
            builder.finish().unwrap().unwrap()
        });
        let [ours, theirs, third] = tables.each_ref().map(|table| table.index(Side::Subject));
        let keys = Vec::from_iter((0..KEYS).map(key));
        let (mut left, mut right, mut row, mut found) = (ours.runs(&keys), theirs.runs(&keys), 0, Vec::new());
        while row < keys.len() {
            let mut rows = Vec::new();
            let positions = intersect((ours, &mut left), (theirs, &mut right), &mut row, &mut rows);
            found.extend(rows.into_iter().zip(positions.into_iter().map(|at| ours.value(at))));
        }
        let shared =
            |row: u32| sets[0][row as usize].intersection(&sets[1][row as usize]).map(move |&id| (row, id));
        assert_eq!(found, Vec::from_iter((0..KEYS).flat_map(shared)));

        found.retain(|(row, id)| sets[2][*row as usize].contains(id));
        let ([mut left, mut middle, mut right], mut row) =
            ([ours, theirs, third].map(|index| index.runs(&keys)), 0);
        let mut in_all = Vec::new();
        while row < keys.len() {
            let (mut rows, others) = (Vec::new(), &mut [(theirs, &mut middle[..]), (third, &mut right[..])]);
            let positions = intersect_many((ours, &mut left), others, &mut row, &mut rows);
            in_all.extend(rows.into_iter().zip(positions.into_iter().map(|at| ours.value(at))));
        }
        assert!(in_all.len() > 100 && in_all == found);
    }
}
