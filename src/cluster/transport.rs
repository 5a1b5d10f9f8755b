//! The interface between the event loop and the network, which threads and MPI both implement.

use std::time::{Duration, Instant};

use crate::error::Result;

/// The coordinator's rank. Worker `w` has rank `w + 1`.
pub(crate) const COORDINATOR: usize = 0;

/// After a message of this many bytes the coordinator sleeps rather than spins: such a message is part of a large
/// answer, whose workers need the cores more than it needs low latency. The next query then pays for a wake-up, which
/// is little beside an answer of this size.
pub(super) const STREAMING_BYTES: usize = 96 << 10;

/// Reliable delivery of messages of any size, in order between each pair of ranks. Any thread may send, and only the
/// event loop receives and pauses.
pub(crate) trait Transport: Send + Sync {
    /// Whether all ranks are threads of this process.
    fn is_in_process(&self) -> bool;

    /// Whether `rank` runs on the same host as this one.
    fn shares_host_with(&self, rank: usize) -> bool;

    fn rank(&self) -> usize;

    fn ranks(&self) -> usize;

    /// Queues a message for another rank, without blocking. The credits of calls bound the queue.
    fn send(&self, to: usize, message: Vec<u8>);

    /// Polls for a message and its sender's rank. An error means that some rank has failed permanently.
    fn receive(&self) -> Result<Option<(usize, Vec<u8>)>>;

    /// Yields the core, after `idle` without work. Returns when a message may have arrived, when this thread is
    /// unparked, or within about a millisecond of `until`.
    fn pause(&self, idle: Duration, until: Option<Instant>);
}
