//! Counting what a query's operators hold on one worker, against `--memory-limit`.
//!
//! Batches in flight are bounded by credits, and are not counted. Whatever grows with the data is.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;

use bytesize::ByteSize;

use crate::error::{Error, Result};
use crate::sys::MemoryGuard;

/// A query that holds less does not look at what its host has left.
const SMALL: usize = 16 << 20;

pub(crate) struct QueryMemory {
    limit: usize,
    used: Cell<usize>,
    /// How much of that the operators of each name hold.
    shares: RefCell<Vec<(&'static str, usize)>>,
    peak: Cell<usize>,
    rank: usize,
    workers: usize,
    host: OnceCell<MemoryGuard>,
}

impl QueryMemory {
    pub(crate) fn new(limit: u64, rank: usize, workers: usize) -> Rc<Self> {
        Rc::new(Self {
            limit: usize::try_from(limit).unwrap_or(usize::MAX),
            used: Cell::new(0),
            shares: RefCell::default(),
            peak: Cell::new(SMALL),
            rank,
            workers,
            host: OnceCell::new(),
        })
    }

    /// How much more the query may hold.
    pub(crate) fn room(&self) -> usize {
        self.limit.saturating_sub(self.used.get())
    }

    /// An account for one operator, which an error will call by this name.
    pub(crate) fn open(self: &Rc<Self>, operator: &'static str) -> MemoryAccount {
        let mut shares = self.shares.borrow_mut();
        let share = shares.iter().position(|share| share.0 == operator).unwrap_or_else(|| {
            shares.push((operator, 0));
            shares.len() - 1
        });
        MemoryAccount { memory: self.clone(), share, bytes: Cell::new(0) }
    }

    /// Who is to blame for a lack of memory. Which operator asks last is a matter of timing.
    fn largest_holder(&self) -> &'static str {
        self.shares.borrow().iter().max_by_key(|share| share.1).map_or("", |share| share.0)
    }
}

/// Dropping it gives its bytes back.
pub(crate) struct MemoryAccount {
    memory: Rc<QueryMemory>,
    share: usize,
    bytes: Cell<usize>,
}

impl MemoryAccount {
    /// Says how much the operator holds now.
    pub(crate) fn set(&self, bytes: usize) -> Result<()> {
        let QueryMemory { limit, used, peak, rank, workers, host, .. } = &*self.memory;
        self.book(bytes);
        if used.get() <= *limit && used.get() > peak.get() {
            // The workers of a host, and several queries, can all be within their limits and still be too much for it.
            let host = host.get_or_init(|| MemoryGuard::for_query(*rank, *workers));
            host.set_headroom(bytes);
            host.claim(used.get() - peak.replace(used.get())).map_err(|_| {
                Error::limit(format_args!(
                    "{} would run the host of rank {rank} out of memory",
                    self.memory.largest_holder()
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
            self.memory.largest_holder()
        ))
        .with_help("make the query more selective, use more workers, or raise --memory-limit"))
    }

    pub(crate) fn add(&self, bytes: usize) -> Result<()> {
        self.set(self.bytes.get() + bytes)
    }

    fn book(&self, bytes: usize) {
        let (before, share) = (self.bytes.replace(bytes), &mut self.memory.shares.borrow_mut()[self.share].1);
        *share = *share - before + bytes;
        self.memory.used.update(|used| used - before + bytes);
    }
}

impl Drop for MemoryAccount {
    fn drop(&mut self) {
        self.book(0);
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
    fn what_no_host_has_is_refused_under_any_limit() {
        let memory = QueryMemory::new(u64::MAX, 1, 1);
        assert!(
            memory.open("ORDER BY").set(1 << 50).unwrap_err().to_string().starts_with("ORDER BY would run")
        );
        assert_eq!(memory.used.get(), 0);
    }
}
