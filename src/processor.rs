//! Using what the processor can do, in a binary that runs on any.

/// Runs `work`, compiled a second time for x86-64 processors with AVX2, bit counts and BMI, where this is one.
///
/// Only what is inlined gains, so `work` is an `#[inline(always)]` closure with plain loops in it.
#[multiversion::multiversion(targets("x86_64+avx2+bmi1+bmi2+lzcnt+popcnt"))]
pub(crate) fn at_its_best<T, F: FnOnce() -> T>(work: F) -> T {
    work()
}
