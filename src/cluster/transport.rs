//! What the engine asks of a network.

use std::time::{Duration, Instant};

use crate::error::Result;

/// The coordinator's rank. Worker `w` has rank `w + 1`.
pub(crate) const COORDINATOR: usize = 0;

/// Reliable messages of any size, in order between each pair of ranks.
pub(crate) trait Transport {
    fn rank(&self) -> usize;

    fn ranks(&self) -> usize;

    /// Queues a message for another rank, without waiting for it. Credits are what bounds the queue.
    fn send(&mut self, to: usize, message: Vec<u8>);

    /// A message that has arrived, with its sender. An error means that some rank has failed for good.
    fn receive(&mut self) -> Result<Option<(usize, Vec<u8>)>>;

    /// Gives up the core, after `idle` without work. It returns when a message may have arrived, when this
    /// thread is unparked, or within a millisecond or so of `until`.
    fn pause(&mut self, idle: Duration, until: Option<Instant>);
}
