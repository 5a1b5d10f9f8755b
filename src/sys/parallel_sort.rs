//! Sorting a large slice on several threads, in place.

/// A slice shorter than this is not worth a thread.
const MIN_LEN: usize = 1 << 16;

/// Sorts `values` on up to `threads` threads: it splits them at a quantile, and sorts both sides at once.
pub(crate) fn parallel_sort<T: Ord + Send>(values: &mut [T], threads: usize) {
    if threads < 2 || values.len() < MIN_LEN || values.is_sorted() {
        return values.sort_unstable();
    }
    let half = threads / 2;
    let (low, _, high) = values.select_nth_unstable(values.len() / threads * half);
    let has_sorted_both = std::thread::scope(|scope| {
        let other = std::thread::Builder::new().spawn_scoped(scope, || parallel_sort(low, half));
        parallel_sort(high, threads - half);
        other.is_ok()
    });
    if !has_sorted_both {
        low.sort_unstable();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_number_of_threads_sorts_as_one_does() {
        let mut rng = fastrand::Rng::with_seed(3);
        let values = Vec::from_iter((0..5 * MIN_LEN).map(|_| rng.u32(..50_000)));
        let mut expected = values.clone();
        expected.sort_unstable();
        for threads in [1, 2, 3, 7] {
            let mut sorted = values.clone();
            parallel_sort(&mut sorted, threads);
            assert!(sorted == expected, "{threads} threads");
        }
    }
}
