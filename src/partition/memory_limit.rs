//! Memory accounting for one query on one worker, which enforces `--memory-limit`.
//!
//! Operators report all state that grows with the data. Batches in flight are not counted: backpressure bounds them.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use bytesize::ByteSize;
use parking_lot::Mutex;

use crate::error::{Error, Result};
use crate::sys::MemoryGuard;

/// A query that uses fewer bytes of memory than this never checks its host's free memory.
const UNCHECKED_BYTES: usize = 16 << 20;

/// An account records its growth only once that passes one part in this many, since all threads share the lock.
const UNRECORDED_DIVISOR: usize = 256;

/// The memory budget of one query on one worker, in bytes.
pub(crate) struct QueryMemory {
    limit: usize,
    usage: Mutex<MemoryUsage>,
    rank: usize,
    workers: usize,
    host: OnceLock<MemoryGuard>,
}

struct MemoryUsage {
    used: usize,
    /// The bytes in use, by operator name.
    shares: Vec<(&'static str, usize)>,
    /// The query's highest memory use, in bytes, that has been checked against the host's free memory.
    peak: usize,
}

impl MemoryUsage {
    /// The operator to name in an error: the one that holds the most memory, because which one exceeds the memory limit
    /// depends on timing.
    fn largest_holder(&self) -> &'static str {
        self.shares.iter().max_by_key(|share| share.1).map_or("", |share| share.0)
    }
}

impl QueryMemory {
    pub(crate) fn new(limit: u64, rank: usize, workers: usize) -> Arc<Self> {
        Arc::new(Self {
            limit: usize::try_from(limit).unwrap_or(usize::MAX),
            usage: Mutex::new(MemoryUsage { used: 0, shares: Vec::new(), peak: UNCHECKED_BYTES }),
            rank,
            workers,
            host: OnceLock::new(),
        })
    }

    /// The bytes that the query may still use.
    pub(crate) fn available(&self) -> usize {
        self.limit.saturating_sub(self.usage.lock().used)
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
        let QueryMemory { limit, usage, rank, workers, host } = &*self.memory;
        let usage = &mut *usage.lock();
        self.record(usage, bytes);
        if usage.used <= *limit && usage.used > usage.peak {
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
        if usage.used <= *limit {
            return Ok(());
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

    fn record(&self, usage: &mut MemoryUsage, bytes: usize) {
        let (before, share) = (self.recorded.swap(bytes, Relaxed), &mut usage.shares[self.share].1);
        *share = *share - before + bytes;
        usage.used = usage.used - before + bytes;
    }
}

impl Drop for MemoryAccount {
    fn drop(&mut self) {
        self.record(&mut self.memory.usage.lock(), 0);
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn the_error_names_who_holds_most_and_not_who_asks_last() {
        let memory = QueryMemory::new(100, 1, 1);
        memory.open("ORDER BY").set(99).unwrap();
        let accounts = ["DISTINCT", "DISTINCT", "GROUP BY", "fetching text"].map(|name| memory.open(name));
        accounts.iter().zip([30, 30, 39]).for_each(|(account, bytes)| account.set(bytes).unwrap());
        assert!(accounts[3].set(2).unwrap_err().to_string().starts_with("DISTINCT took"));
    }

    #[test]
    fn many_small_steps_add_up_to_the_limit() {
        let account = QueryMemory::new(1_000_000, 1, 1).open("GROUP BY");
        let steps = (0..2_000_000).take_while(|_| account.add(1).is_ok()).count();
        assert!((1_000_000..1_004_000).contains(&steps), "{steps}");
    }

    #[test]
    fn what_no_host_has_is_refused_under_any_limit() {
        let memory = QueryMemory::new(u64::MAX, 1, 1);
        assert!(
            memory.open("ORDER BY").set(1 << 50).unwrap_err().to_string().starts_with("ORDER BY would run")
        );
        assert_eq!(memory.usage.lock().used, 0);
    }
}
