//! The memory of all requests on one worker together, which enforces `--total-memory-limit`.
//!
//! Near the limit, the worker tells the coordinator, which then holds new requests back. They cannot wait on the
//! workers, as two that each had started on another worker would wait for each other. Past the limit, the largest
//! request fails.

use std::cmp::Reverse;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use bytesize::ByteSize;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use super::Partition;
use super::memory_limit::QueryMemory;
use crate::cluster::{Request, Responder};
use crate::error::{Error, Result};
use crate::sys::MemoryGuard;

pub(crate) struct TotalMemory {
    limit: AtomicUsize,
    used: AtomicUsize,
    /// The requests that have been large enough to be worth failing.
    large: Mutex<Vec<Weak<QueryMemory>>>,
    /// Notified when the use crosses the level at which new requests wait.
    crossed: Notify,
}

impl TotalMemory {
    pub(super) fn new(limit: usize) -> Arc<Self> {
        let (used, large, crossed) = Default::default();
        Arc::new(Self { limit: AtomicUsize::new(limit), used, large, crossed })
    }

    fn is_near_limit(&self, used: usize) -> bool {
        used > self.limit.load(Relaxed) / 4 * 3
    }

    pub(super) fn enlist(&self, request: &Arc<QueryMemory>) {
        let mut large = self.large.lock();
        large.retain(|other| other.strong_count() > 0);
        large.push(Arc::downgrade(request));
    }

    /// Records that an account has gone from `before` bytes to `after`.
    pub(super) fn record(&self, before: usize, after: usize) {
        let change = after.wrapping_sub(before);
        let old = self.used.fetch_add(change, Relaxed);
        if self.is_near_limit(old) != self.is_near_limit(old.wrapping_add(change)) {
            self.crossed.notify_one();
        }
    }

    /// Evicts the largest requests until the others fit in the limit. Fails if the caller must not grow even so, since
    /// the evicted ones have not given their memory back, or the rest are small or finished.
    pub(super) fn enforce(&self) -> Result<()> {
        let (used, limit) = (self.used.load(Relaxed), self.limit.load(Relaxed));
        if used <= limit {
            return Ok(());
        }
        let large = self.large.lock();
        let mut all = Vec::from_iter(
            large
                .iter()
                .filter_map(Weak::upgrade)
                .filter(|it| !it.is_finished())
                .map(|it| (it.is_evicted(), it.used(), it)),
        );
        all.sort_by_key(|&(is_evicted, held, _)| Reverse((is_evicted, held)));
        let mut staying = self.used.load(Relaxed);
        for (_, held, request) in all {
            if staying <= limit {
                break;
            }
            request.evict();
            staying = staying.saturating_sub(held);
        }
        if staying <= limit && used - limit <= limit / 2 {
            Ok(())
        } else {
            Err(self.error("this one cannot grow"))
        }
    }

    pub(super) fn error(&self, why: &str) -> Error {
        let limit = ByteSize(self.limit.load(Relaxed) as u64);
        Error::limit(format_args!(
            "the running requests have passed their total memory limit of {limit} on one worker, and {why}"
        ))
        .with_help(
            "try again when fewer are running, make the query more selective, or raise --total-memory-limit",
        )
    }
}

/// Sets a worker's limit on the total memory, and asks to hear whenever it comes near that, or is no longer.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct WatchMemory {
    /// `None` for three quarters of the worker's share of its host's memory, or `of_one` if that is more.
    pub(crate) limit: Option<u64>,
    /// The limit of one request, if the user has set one.
    pub(crate) of_one: Option<u64>,
}

impl Request for WatchMemory {
    /// Whether the worker is near its limit. The first reply comes at once.
    type Reply = bool;
}

pub(crate) async fn serve(
    partition: Arc<Partition>,
    WatchMemory { limit, of_one }: WatchMemory,
    responder: Responder<bool>,
) -> Result<Option<bool>> {
    let share = || MemoryGuard::new(partition.worker + 1, partition.node.workers()).share_of_host();
    let limit = limit.unwrap_or_else(|| (share().unwrap_or(u64::MAX) / 4 * 3).max(of_one.unwrap_or(0)));
    let (total, mut is_near) = (&partition.total_memory, false);
    total.limit.store(usize::try_from(limit).unwrap_or(usize::MAX), Relaxed);
    loop {
        responder.send(is_near).await;
        while total.is_near_limit(total.used.load(Relaxed)) == is_near {
            total.crossed.notified().await;
        }
        is_near = !is_near;
    }
}
