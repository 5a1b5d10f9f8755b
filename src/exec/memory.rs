//! Counting what a query's operators hold on one worker, against `--memory-limit`.
//!
//! Batches in flight are bounded by credits, and are not counted. Whatever grows with the data is.

use std::cell::{Cell, OnceCell};
use std::rc::Rc;

use bytesize::ByteSize;

use crate::error::{Error, Result};
use crate::store::Watch;

/// A query that holds less does not look at what its host has left.
const SMALL: usize = 16 << 20;

pub(super) struct Memory {
    limit: usize,
    used: Cell<usize>,
    peak: Cell<usize>,
    /// This worker's rank, and the number of workers.
    place: (usize, usize),
    host: OnceCell<Watch>,
}

impl Memory {
    pub(super) fn new(limit: u64, place: (usize, usize)) -> Rc<Self> {
        Rc::new(Self {
            limit: usize::try_from(limit).unwrap_or(usize::MAX),
            used: Cell::new(0),
            peak: Cell::new(SMALL),
            place,
            host: OnceCell::new(),
        })
    }

    /// How much more the query may hold.
    pub(super) fn room(&self) -> usize {
        self.limit.saturating_sub(self.used.get())
    }

    /// An account for one operator, which an error will call by this name.
    pub(super) fn open(self: &Rc<Self>, operator: &'static str) -> Account {
        Account { memory: self.clone(), operator, bytes: Cell::new(0) }
    }
}

/// Dropping it gives its bytes back.
pub(super) struct Account {
    memory: Rc<Memory>,
    operator: &'static str,
    bytes: Cell<usize>,
}

impl Account {
    /// Says how much the operator holds now.
    pub(super) fn set(&self, bytes: usize) -> Result<()> {
        let Memory { limit, used, peak, place, host } = &*self.memory;
        used.update(|used| used - self.bytes.replace(bytes) + bytes);
        if used.get() <= *limit && used.get() > peak.get() {
            // The workers of a host, and several queries, can all be within their limits and still be too much for it.
            let host = host.get_or_init(|| Watch::for_query(place.0, place.1));
            host.keep_free(bytes);
            host.claim(used.get() - peak.replace(used.get())).map_err(|_| {
                Error::limit(format_args!(
                    "{} would run the host of rank {} out of memory",
                    self.operator, place.0
                ))
                .with_help("make the query more selective, or spread the workers over more hosts")
            })?;
        }
        if used.get() <= *limit {
            return Ok(());
        }
        let limit = ByteSize(*limit as u64);
        Err(Error::limit(format_args!(
            "{} took the query past its memory limit of {limit} on one worker",
            self.operator
        ))
        .with_help("make the query more selective, use more workers, or raise --memory-limit"))
    }

    pub(super) fn add(&self, bytes: usize) -> Result<()> {
        self.set(self.bytes.get() + bytes)
    }
}

impl Drop for Account {
    fn drop(&mut self) {
        self.memory.used.update(|used| used - self.bytes.get());
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn what_no_host_has_is_refused_under_any_limit() {
        let memory = Memory::new(u64::MAX, (1, 1));
        assert!(
            memory.open("ORDER BY").set(1 << 50).unwrap_err().to_string().starts_with("ORDER BY would run")
        );
        assert_eq!(memory.used.get(), 0);
    }
}
