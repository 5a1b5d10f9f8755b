//! Living within a limit on the address space, as `ulimit -v` and some batch systems set it.
//!
//! Such a limit counts the stacks of all threads in full, though little of them is ever used. So under it they are
//! smaller, and the limits on nesting shrink with them.

use std::sync::LazyLock;

use super::cores;

/// The usual stack size. Parsing and running a query recurse as deep as the query is long.
const FULL_STACK_BYTES: usize = 256 << 20;
const MIN_STACK_BYTES: usize = 8 << 20;
/// About how many threads a process has, beside one for each core.
const OTHER_THREADS: usize = 8;
/// All stacks together take about one part in this many of a limited address space.
const STACKS_SHARE: usize = 4;

/// The most bytes that the process may map, if there is a limit.
pub(crate) fn limit() -> Option<u64> {
    let mut limits = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: the pointer is to a live `rlimit`.
    let is_known = unsafe { libc::getrlimit(libc::RLIMIT_AS, &raw mut limits) } == 0;
    (is_known && limits.rlim_cur != libc::RLIM_INFINITY).then_some(limits.rlim_cur)
}

/// The stack size of each thread that parses or runs requests, in bytes.
pub(crate) fn stack_bytes() -> usize {
    static BYTES: LazyLock<usize> = LazyLock::new(|| {
        let Some(limit) = limit() else { return FULL_STACK_BYTES };
        let even = usize::try_from(limit).unwrap_or(usize::MAX) / STACKS_SHARE / (cores() + OTHER_THREADS);
        1 << even.clamp(MIN_STACK_BYTES, FULL_STACK_BYTES).ilog2()
    });
    *BYTES
}

/// The depth of recursion that the stacks allow, where those of the usual size allow `depth`.
pub(crate) fn scaled_depth(depth: usize) -> usize {
    depth / (FULL_STACK_BYTES / stack_bytes())
}
