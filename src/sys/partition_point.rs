//! Binary search over positions, for sequences that are not slices.

use std::ops::Range;

/// The first of `positions` for which `is_before` is false. It must be true for all before that, and for none after.
#[inline]
pub(crate) fn partition_point(positions: Range<usize>, mut is_before: impl FnMut(usize) -> bool) -> usize {
    let Range { mut start, mut end } = positions;
    while start < end {
        let middle = start.midpoint(end);
        if is_before(middle) { start = middle + 1 } else { end = middle }
    }
    start
}
