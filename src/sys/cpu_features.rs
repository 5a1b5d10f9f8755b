//! Using what the processor can do, in a binary that runs on any.

/// Runs `work`, compiled a second time for x86-64 processors with AVX2, bit counts and BMI, where this is one.
///
/// Only what is inlined gains, so `work` is an `#[inline(always)]` closure with plain loops in it.
#[multiversion::multiversion(targets("x86_64+avx2+bmi1+bmi2+lzcnt+popcnt"))]
pub(crate) fn with_cpu_features<T, F: FnOnce() -> T>(work: F) -> T {
    work()
}

/// Fetches the texts of `entries`, none of them empty, into the cache. The misses overlap in these loops, as they cannot
/// in one look-up after another.
#[inline]
pub(crate) fn prefetch_texts<'a, T>(entries: impl Iterator<Item = T>, text: impl Fn(T) -> &'a [u8]) {
    let texts = Vec::from_iter(Vec::from_iter(entries).into_iter().map(text));
    std::hint::black_box(texts.iter().fold(0, |all, text| all ^ text[0] ^ text[text.len() - 1]));
}
