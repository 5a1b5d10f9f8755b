//! The replica budget, which caps a worker's adaptive copies of triples and of text.
//!
//! A worker reserves part of its budget before it receives copies, and dropping the copies releases the reservation.

use std::fmt;
use std::future::poll_fn;
use std::str::FromStr;
use std::sync::Arc;
use std::task::{Poll, Waker};

use bytesize::ByteSize;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};

/// The bytes of the replica budget that are reserved for each copied triple, before the real size is known. Where the
/// budget counts triples, this many bytes of text count as one.
const COPY_BYTES: u64 = 20;
/// The bytes of the replica budget that are reserved for each table of copies, before the real size is known.
const TABLE_BYTES: u64 = 1024;

/// The most that each worker may hold in adaptive copies.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ReplicaBudget {
    /// A budget for copies as a fraction of the worker's own triples, such as 0.2.
    Share(f64),
    /// A budget for copies in bytes.
    Bytes(u64),
}

impl ReplicaBudget {
    pub(crate) fn cap(self, own_triples: u64) -> u64 {
        // The upper limit keeps sums of the replica budget and its reservations from overflowing.
        match self {
            Self::Share(share) => (own_triples as f64 * share) as u64,
            Self::Bytes(bytes) => bytes,
        }
        .min(1 << 60)
    }

    /// What copies of this `size` count against the budget, in its unit.
    pub(crate) fn price(self, size: CopySize) -> u64 {
        match self {
            Self::Share(_) => size.triples + size.text_bytes.div_ceil(COPY_BYTES),
            Self::Bytes(_) => size.bytes + size.text_bytes,
        }
    }
}

/// The size of some copies on one worker.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct CopySize {
    /// The number of copied triples and quads.
    pub(crate) triples: u64,
    /// The memory of the copied triples and quads, and of what keeps them up.
    pub(crate) bytes: u64,
    /// The number of terms whose text is copied.
    pub(crate) texts: u64,
    pub(crate) text_bytes: u64,
}

impl CopySize {
    /// The size to reserve for copies of this many `triples`, before their real size is known.
    pub(crate) fn estimated(triples: u64) -> Self {
        let bytes = if triples > 0 { triples * COPY_BYTES + TABLE_BYTES } else { 0 };
        Self { triples, bytes, ..Self::default() }
    }
}

impl FromStr for ReplicaBudget {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let budget = match text.strip_suffix('%') {
            Some(percent) => {
                let percent = percent.trim().parse::<f64>().ok();
                percent
                    .filter(|percent| (0.0..f64::INFINITY).contains(percent))
                    .map(|percent| Self::Share(percent / 100.0))
            }
            // A budget of a bare `20` is more likely a forgotten percent sign than twenty bytes.
            None if text == "0" || text.ends_with(char::is_alphabetic) => {
                text.parse::<ByteSize>().ok().map(|size| Self::Bytes(size.0))
            }
            None => None,
        };
        budget.ok_or_else(|| Error::usage("a budget is a percentage or a size, such as 20% or 2GiB"))
    }
}

impl fmt::Display for ReplicaBudget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Share(share) => write!(f, "{}%", (share * 100.0) as f32),
            Self::Bytes(bytes) => ByteSize(bytes).fmt(f),
        }
    }
}

/// Tracks how much of a worker's replica budget is reserved. Only a layout's copies need no reservation.
#[derive(Default)]
pub(crate) struct BudgetLedger(Mutex<BudgetUse>);

#[derive(Default)]
struct BudgetUse {
    used: u64,
    /// The most that `used` has ever been.
    peak_used: u64,
    waiting: Vec<Waker>,
    /// The largest number of copied triples ever held at once. `triples` is the current number.
    peak_triples: u64,
    triples: u64,
}

impl BudgetLedger {
    /// Reserves `price` units of the replica budget, waiting until all reservations fit under `cap`.
    pub(crate) async fn reserve(self: &Arc<Self>, price: u64, cap: u64) -> Reservation {
        poll_fn(|context| {
            let mut ledger = self.0.lock();
            if price > 0 && ledger.used + price > cap {
                ledger.waiting.push(context.waker().clone());
                return Poll::Pending;
            }
            ledger.used += price;
            ledger.peak_used = ledger.peak_used.max(ledger.used);
            Poll::Ready(Reservation { ledger: self.clone(), price, triples: 0 })
        })
        .await
    }

    /// The most of the budget that has ever been reserved at once, in its unit.
    pub(crate) fn peak_used(&self) -> u64 {
        self.0.lock().peak_used
    }

    pub(crate) fn peak_triples(&self) -> u64 {
        self.0.lock().peak_triples
    }
}

/// A reserved part of the replica budget, which is released on drop.
pub(crate) struct Reservation {
    ledger: Arc<BudgetLedger>,
    price: u64,
    triples: u64,
}

impl Reservation {
    pub(crate) fn price(&self) -> u64 {
        self.price
    }

    /// Changes the reservation to `price`, for this many `triples`. Fails if it grows, and takes all reservations
    /// together past `ceiling`.
    pub(crate) fn resize(&mut self, price: u64, triples: u64, ceiling: u64) -> Result<()> {
        let mut ledger = self.ledger.0.lock();
        let used = ledger.used - self.price + price;
        if price > self.price && used > ceiling {
            return Err(out_of_room());
        }
        (ledger.used, ledger.peak_used) = (used, ledger.peak_used.max(used));
        ledger.triples = ledger.triples - self.triples + triples;
        ledger.peak_triples = ledger.peak_triples.max(ledger.triples);
        if price < self.price {
            ledger.waiting.drain(..).for_each(Waker::wake);
        }
        (self.price, self.triples) = (price, triples);
        Ok(())
    }
}

pub(crate) fn out_of_room() -> Error {
    Error::limit("its copies have outgrown the room left in the replica budget")
}

impl Drop for Reservation {
    fn drop(&mut self) {
        let mut ledger = self.ledger.0.lock();
        ledger.used -= self.price;
        ledger.triples -= self.triples;
        ledger.waiting.drain(..).for_each(Waker::wake);
    }
}
