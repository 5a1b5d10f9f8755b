//! Splitting row numbers among destinations, such as the workers that own them.

/// For each of `parts` destinations, the row numbers below `len` that `part_of` assigns to it, in ascending order.
#[inline]
pub(crate) fn scatter(len: usize, parts: usize, part_of: impl Fn(usize) -> usize) -> Vec<Vec<u32>> {
    let mut rows: Vec<Vec<u32>> =
        (0..parts).map(|_| Vec::with_capacity(len / parts + len / parts / 8)).collect();
    (0..len).for_each(|row| rows[part_of(row)].push(row as u32));
    rows
}
