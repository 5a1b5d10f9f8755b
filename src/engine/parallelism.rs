//! How many workers and threads an engine has, where the options do not say.

use std::path::Path;
use std::time::Duration;

use crate::cluster::{DEFAULT_RANK_TIMEOUT, MAX_THREADS, MIN_RANK_TIMEOUT};
use crate::error::{Error, Result};
use crate::write::storage;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Parallelism {
    pub(crate) workers: Option<usize>,
    /// The threads of each worker.
    pub(crate) threads: Option<usize>,
    /// Whether an option is about several workers, as a layout is, or one that turns on or tunes adaptivity.
    pub(crate) wants_several_workers: bool,
    /// For tests: split work into morsels of this many rows, and do so at once.
    pub(crate) morsel_rows: Option<usize>,
    /// Under a launcher, how long a rank may be silent before the job is aborted; `None` for ever.
    pub(crate) rank_timeout: Option<Duration>,
}

impl Default for Parallelism {
    fn default() -> Self {
        let rank_timeout = Some(DEFAULT_RANK_TIMEOUT);
        Self { workers: None, threads: None, wants_several_workers: false, morsel_rows: None, rank_timeout }
    }
}

impl Parallelism {
    pub(crate) fn check(&self) -> Result<()> {
        if self.rank_timeout.is_some_and(|timeout| timeout < MIN_RANK_TIMEOUT) {
            let least = humantime::format_duration(MIN_RANK_TIMEOUT);
            return Err(Error::usage(format_args!("the rank timeout must be at least {least}")));
        }
        match self.threads {
            Some(threads) if !(1..=MAX_THREADS).contains(&threads) => Err(Error::usage(format_args!(
                "a worker must have from 1 to {MAX_THREADS} threads, not {threads}"
            ))),
            _ => Ok(()),
        }
    }

    /// The number of workers without a launcher, on a host with `cores`. An existing store keeps the number that wrote
    /// it, up to one a core, since it opens fastest that way.
    pub(super) fn workers(&self, cores: usize, store: Option<&Path>) -> usize {
        match self.workers {
            Some(workers) => workers,
            None if self.wants_several_workers => cores,
            None => store.and_then(storage::partition_count).map_or(1, |partitions| partitions.min(cores)),
        }
    }

    /// The threads of each of `workers` that share `cores`.
    pub(super) fn threads(&self, cores: usize, workers: usize) -> usize {
        self.threads.unwrap_or((cores / workers.max(1)).clamp(1, MAX_THREADS))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cores_are_shared_among_the_workers() {
        let plain = Parallelism::default();
        assert_eq!((plain.workers(16, None), plain.threads(16, 1)), (1, 16));
        assert_eq!([5, 16, 40].map(|workers| plain.threads(16, workers)), [3, 1, 1]);
        assert_eq!(Parallelism { wants_several_workers: true, ..plain }.workers(16, None), 16);
        assert_eq!(
            Parallelism { workers: Some(3), wants_several_workers: true, ..plain }.workers(16, None),
            3
        );
        assert_eq!(Parallelism { threads: Some(7), ..plain }.threads(16, 4), 7);
    }
}
