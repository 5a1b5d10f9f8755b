//! Memory accounting for one query on one worker, which enforces `--memory-limit`.
//!
//! The plan, the batches in flight, an update's changes and all state of operators that grows with the data each have
//! an account.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, OnceLock};

use bytesize::ByteSize;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::total_memory::TotalMemory;

use crate::error::{Error, Result};
use crate::sys::MemoryGuard;

/// A query that uses fewer bytes of memory than this never checks its host's free memory.
const UNCHECKED_BYTES: usize = 16 << 20;

/// A query that has never held this many bytes is not evicted for the sake of others.
const EVICTABLE_BYTES: usize = 64 << 10;

/// The name of the accounts of the batches that are passing through a query.
pub(crate) const IN_FLIGHT: &str = "the rows in flight";

/// The bytes in flight that are beyond the limit of a query on this many `threads`, as it needs a few batches to do
/// anything.
pub(super) fn free_in_flight(threads: usize) -> usize {
    (6 + 2 * threads) << 20
}

/// An account records its growth only once that passes one part in this many, since all threads share the lock.
const UNRECORDED_DIVISOR: usize = 256;

/// The memory budget of one query on one worker, in bytes.
pub(crate) struct QueryMemory {
    limit: usize,
    usage: Mutex<MemoryUsage>,
    rank: usize,
    workers: usize,
    host: OnceLock<MemoryGuard>,
    total: Arc<TotalMemory>,
    /// The bytes in use, for those who must not wait for `usage`.
    held: AtomicUsize,
    /// Whether the query must fail, so that the others fit in the total.
    is_evicted: AtomicBool,
    /// Whether the query has given its rows here, and only keeps state for other workers. Nothing can make it fail
    /// then.
    is_finished: AtomicBool,
    eviction: Notify,
}

struct MemoryUsage {
    used: usize,
    /// The bytes in use, by operator name.
    shares: Vec<(&'static str, usize)>,
    /// The query's highest memory use, in bytes, that has been checked against the host's free memory.
    peak: usize,
    /// Whether the [`TotalMemory`] knows of the query.
    is_enlisted: bool,
    /// The bytes in flight that do not count against the limit.
    free_in_flight: usize,
}

impl MemoryUsage {
    /// The bytes of each operator that count against the limit.
    fn counted_shares(&self) -> impl Iterator<Item = (&'static str, usize)> {
        let free = |name| if name == IN_FLIGHT { self.free_in_flight } else { 0 };
        self.shares.iter().map(move |&(name, bytes)| (name, bytes.saturating_sub(free(name))))
    }

    fn exceeds(&self, limit: usize) -> bool {
        self.used > limit && self.counted_shares().map(|share| share.1).sum::<usize>() > limit
    }

    /// The operator to name in an error: the one that holds the most memory, because which one exceeds the memory limit
    /// depends on timing.
    fn largest_holder(&self) -> &'static str {
        self.counted_shares().max_by_key(|share| share.1).map_or("", |share| share.0)
    }
}

impl QueryMemory {
    pub(super) fn new(
        limit: u64,
        free_in_flight: usize,
        rank: usize,
        workers: usize,
        total: Arc<TotalMemory>,
    ) -> Arc<Self> {
        Arc::new(Self {
            limit: usize::try_from(limit).unwrap_or(usize::MAX),
            usage: Mutex::new(MemoryUsage {
                used: 0,
                shares: Vec::new(),
                peak: UNCHECKED_BYTES,
                is_enlisted: false,
                free_in_flight,
            }),
            rank,
            workers,
            host: OnceLock::new(),
            total,
            held: AtomicUsize::new(0),
            is_evicted: AtomicBool::new(false),
            is_finished: AtomicBool::new(false),
            eviction: Notify::new(),
        })
    }

    pub(super) fn is_evicted(&self) -> bool {
        self.is_evicted.load(Relaxed)
    }

    pub(crate) fn finish(&self) {
        self.is_finished.store(true, Relaxed);
    }

    pub(super) fn is_finished(&self) -> bool {
        self.is_finished.load(Relaxed)
    }

    pub(super) fn evict(&self) {
        self.is_evicted.store(true, Relaxed);
        self.eviction.notify_one();
    }

    /// Waits until the query is evicted, and returns its error. So a query fails even while it allocates nothing.
    pub(crate) async fn evicted(&self) -> Error {
        self.eviction.notified().await;
        self.eviction_error()
    }

    fn eviction_error(&self) -> Error {
        self.total.error("this one was the largest")
    }

    /// The bytes that the query may still use.
    pub(crate) fn available(&self) -> usize {
        self.limit.saturating_sub(self.usage.lock().used)
    }

    /// The bytes that the query's accounts hold.
    pub(crate) fn used(&self) -> usize {
        self.held.load(Relaxed)
    }

    /// Opens an account for one operator. Error messages use the name `operator`.
    pub(crate) fn open(self: &Arc<Self>, operator: &'static str) -> MemoryAccount {
        let shares = &mut self.usage.lock().shares;
        let share = shares.iter().position(|share| share.0 == operator).unwrap_or_else(|| {
            shares.push((operator, 0));
            shares.len() - 1
        });
        MemoryAccount {
            memory: self.clone(),
            share,
            bytes: AtomicUsize::new(0),
            recorded: AtomicUsize::new(0),
        }
    }
}

/// One operator's part of a [`QueryMemory`]. Dropping the account releases its bytes.
pub(crate) struct MemoryAccount {
    memory: Arc<QueryMemory>,
    share: usize,
    bytes: AtomicUsize,
    /// The bytes that the query has been told of.
    recorded: AtomicUsize,
}

impl MemoryAccount {
    /// Records the operator's current use. Fails if the query exceeds its limit, or would exhaust its host's memory.
    pub(crate) fn set(&self, bytes: usize) -> Result<()> {
        self.bytes.store(bytes, Relaxed);
        let recorded = self.recorded.load(Relaxed);
        if (recorded..=recorded + recorded / UNRECORDED_DIVISOR).contains(&bytes) {
            return Ok(());
        }
        let QueryMemory { limit, usage, rank, workers, host, total, .. } = &*self.memory;
        let usage = &mut *usage.lock();
        self.record(usage, bytes);
        let fits = !usage.exceeds(*limit);
        if fits && usage.used > usage.peak {
            // A host's workers and queries can each be within their limit, and still exhaust its memory together.
            let host = host.get_or_init(|| MemoryGuard::for_query(*rank, *workers));
            host.set_headroom(bytes);
            host.claim(usage.used - std::mem::replace(&mut usage.peak, usage.used)).map_err(|_| {
                Error::limit(format_args!(
                    "{} would run the host of rank {rank} out of memory",
                    usage.largest_holder()
                ))
                .with_help("make the query more selective, or spread the workers over more hosts")
            })?;
        }
        if fits {
            if usage.used >= EVICTABLE_BYTES && !std::mem::replace(&mut usage.is_enlisted, true) {
                total.enlist(&self.memory);
            }
            let outcome = if bytes > recorded { total.enforce() } else { Ok(()) };
            return if self.memory.is_evicted() { Err(self.memory.eviction_error()) } else { outcome };
        }
        let limit = ByteSize(*limit as u64);
        Err(Error::limit(format_args!(
            "{} took the query past its memory limit of {limit} on one worker",
            usage.largest_holder()
        ))
        .with_help("make the query more selective, use more workers, or raise --memory-limit"))
    }

    pub(crate) fn add(&self, bytes: usize) -> Result<()> {
        self.set(self.bytes.load(Relaxed) + bytes)
    }

    /// Takes over the bytes of `other`, which must be an account of the same operator and query.
    pub(crate) fn absorb(&mut self, mut other: Self) {
        debug_assert!(Arc::ptr_eq(&self.memory, &other.memory) && self.share == other.share);
        *self.bytes.get_mut() += *other.bytes.get_mut();
        *self.recorded.get_mut() += std::mem::take(other.recorded.get_mut());
    }

    fn record(&self, usage: &mut MemoryUsage, bytes: usize) {
        let (before, share) = (self.recorded.swap(bytes, Relaxed), &mut usage.shares[self.share].1);
        *share = *share - before + bytes;
        usage.used = usage.used - before + bytes;
        self.memory.held.store(usage.used, Relaxed);
        self.memory.total.record(before, bytes);
    }
}

impl Drop for MemoryAccount {
    fn drop(&mut self) {
        if *self.recorded.get_mut() > 0 {
            self.record(&mut self.memory.usage.lock(), 0);
        }
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    fn alone(limit: u64) -> Arc<QueryMemory> {
        QueryMemory::new(limit, 0, 1, 1, TotalMemory::new(usize::MAX))
    }

    #[test]
    fn past_the_total_the_largest_request_fails_and_not_the_one_that_asks() {
        let total = TotalMemory::new(1_000_000);
        let requests = [(); 3].map(|()| QueryMemory::new(u64::MAX, 0, 1, 1, total.clone()));
        let [small, large, asking] = requests.each_ref().map(|memory| memory.open("ORDER BY"));
        for (account, bytes) in [(&small, 100_000), (&large, 600_000), (&asking, 400_000)] {
            account.set(bytes).unwrap();
        }
        assert_eq!(requests.each_ref().map(|memory| memory.is_evicted()), [false, true, false]);
        assert!(large.set(1).unwrap_err().to_string().ends_with("this one was the largest"));
        asking.set(900_000).unwrap();
        assert!(asking.set(950_000).is_err() && !requests[0].is_evicted());
    }

    #[test]
    fn the_error_names_who_holds_most_and_not_who_asks_last() {
        let memory = alone(100);
        memory.open("ORDER BY").set(99).unwrap();
        let accounts = ["DISTINCT", "DISTINCT", "GROUP BY", "fetching text"].map(|name| memory.open(name));
        accounts.iter().zip([30, 30, 39]).for_each(|(account, bytes)| account.set(bytes).unwrap());
        assert!(accounts[3].set(2).unwrap_err().to_string().starts_with("DISTINCT took"));
    }

    #[test]
    fn many_small_steps_add_up_to_the_limit() {
        let account = alone(1_000_000).open("GROUP BY");
        let steps = (0..2_000_000).take_while(|_| account.add(1).is_ok()).count();
        assert!((1_000_000..1_004_000).contains(&steps), "{steps}");
    }

    #[test]
    fn what_no_host_has_is_refused_under_any_limit() {
        let memory = alone(u64::MAX);
        assert!(
            memory.open("ORDER BY").set(1 << 50).unwrap_err().to_string().starts_with("ORDER BY would run")
        );
        assert_eq!(memory.usage.lock().used, 0);
    }
}
