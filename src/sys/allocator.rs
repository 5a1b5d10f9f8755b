//! When glibc's allocator keeps freed memory, and when it hands it back. With other allocators nothing is done here.

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod glibc {
    use parking_lot::Mutex;

    const MMAP_THRESHOLD: i32 = 8 << 20;
    const TRIM_THRESHOLD: i32 = 32 << 20;
    /// An arena maps 64 MiB at a time, so a limited address space gets one for this many bytes.
    const ADDRESS_SPACE_PER_ARENA: u64 = 1 << 30;
    /// Freeing a block of this size makes glibc consider trimming the block's arena.
    const TRIMMING_BLOCK_BYTES: usize = 64 << 10;

    /// Whether the thresholds are ours. In a program that embeds the engine they are not, and stay as they are.
    static IS_TUNED: Mutex<bool> = Mutex::new(false);

    fn set(parameter: i32, value: i32) {
        // SAFETY: `mallopt` has no preconditions.
        unsafe { libc::mallopt(parameter, value) };
    }

    /// Raises the mmap and trim thresholds. By default every large batch goes back to the kernel, and the next one
    /// takes a page fault for each of its pages.
    pub(crate) fn keep_freed_memory() {
        *IS_TUNED.lock() = true;
        if let Some(limit) = crate::sys::address_space::limit() {
            set(libc::M_ARENA_MAX, (limit / ADDRESS_SPACE_PER_ARENA).clamp(1, 1024) as i32);
        }
        set(libc::M_MMAP_THRESHOLD, MMAP_THRESHOLD);
        set(libc::M_TRIM_THRESHOLD, TRIM_THRESHOLD);
    }

    /// Hands back the free end of the calling thread's arena, which [`trim`] leaves.
    pub(crate) fn trim_own_arena() {
        let is_tuned = IS_TUNED.lock();
        if *is_tuned {
            set(libc::M_TRIM_THRESHOLD, 0);
            drop(std::hint::black_box(Vec::<u8>::with_capacity(TRIMMING_BLOCK_BYTES)));
            set(libc::M_TRIM_THRESHOLD, TRIM_THRESHOLD);
        }
    }

    /// Hands back the free pages between the live blocks of all arenas.
    pub(crate) fn trim() {
        // SAFETY: `malloc_trim` has no preconditions.
        unsafe { libc::malloc_trim(0) };
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
mod other {
    pub(crate) fn keep_freed_memory() {}
    pub(crate) fn trim_own_arena() {}
    pub(crate) fn trim() {}
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub(crate) use self::glibc::{keep_freed_memory, trim, trim_own_arena};
#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub(crate) use self::other::{keep_freed_memory, trim, trim_own_arena};
