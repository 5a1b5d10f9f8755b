//! The interface between the event loop and the network, which threads and MPI both implement.

use std::fmt;
use std::time::{Duration, Instant};

use crate::error::{Error, ErrorKind, Result};

/// The coordinator's rank. Worker `w` has rank `w + 1`.
pub(crate) const COORDINATOR: usize = 0;

/// After a message of this many bytes the coordinator sleeps rather than spins: such a message is part of a large
/// answer, whose workers need the cores more than it needs low latency. The next query then pays for a wake-up, which
/// is little beside an answer of this size.
pub(super) const STREAMING_BYTES: usize = 96 << 10;

/// How long a rank may be silent before the job is aborted, unless the user says otherwise.
pub(crate) const DEFAULT_RANK_TIMEOUT: Duration = Duration::from_secs(30);
/// The shortest such time that a busy host would not pass by chance.
pub(crate) const MIN_RANK_TIMEOUT: Duration = Duration::from_secs(2);

/// A rank from which nothing has been heard for a while.
#[derive(Clone, Debug)]
#[cfg_attr(not(feature = "mpi"), allow(dead_code))]
pub(crate) struct Silence {
    pub(super) rank: usize,
    pub(super) host: String,
    pub(super) duration: Duration,
}

impl Silence {
    /// The error of a request that has waited in vain for the rank.
    pub(crate) fn error(&self) -> Error {
        Error::new(ErrorKind::Timeout, self)
            .with_help("the job ends if the rank stays silent for --rank-timeout")
    }
}

impl fmt::Display for Silence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { rank, host, duration } = self;
        write!(f, "rank {rank} on {host} has been silent for {:.1} s", duration.as_secs_f64())
    }
}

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

    /// On the coordinator, the worker that has been silent for longest. A thread cannot fall silent.
    fn silence(&self) -> Option<Silence> {
        None
    }

    /// Whether that silence is so long that calls must fail rather than wait. It may yet end.
    fn is_stalled(&self) -> bool {
        false
    }

    /// Yields the core, after `idle` without work. Returns when a message may have arrived, when this thread is
    /// unparked, or within about a millisecond of `until`.
    fn pause(&self, idle: Duration, until: Option<Instant>);
}
