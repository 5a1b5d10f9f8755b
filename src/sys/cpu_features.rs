//! Run-time dispatch on CPU features, and cache prefetching, in a binary that runs on any processor.

/// Runs `work`, in a version compiled for AVX2, BMI, LZCNT and POPCNT if the processor has them.
///
/// Only inlined code gains, so `work` should be an `#[inline(always)]` closure with plain loops.
#[multiversion::multiversion(targets("x86_64+avx2+bmi1+bmi2+lzcnt+popcnt"))]
pub(crate) fn with_cpu_features<T, F: FnOnce() -> T>(work: F) -> T {
    work()
}

/// Prefetches the texts of `entries`, which must not be empty texts, into the CPU cache. The cache misses overlap in
/// these loops, which they cannot do in a sequence of look-ups.
#[inline]
pub(crate) fn prefetch_texts<'a, T>(entries: impl Iterator<Item = T>, text: impl Fn(T) -> &'a [u8]) {
    let texts = Vec::from_iter(Vec::from_iter(entries).into_iter().map(text));
    std::hint::black_box(texts.iter().fold(0, |all, text| all ^ text[0] ^ text[text.len() - 1]));
}
