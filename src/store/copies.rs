//! Copies (replicas) of other workers' triples, and the replica budget that caps them.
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

use super::Table;
use crate::error::{Error, Result};
use crate::term::Id;

/// The bytes of the replica budget that are reserved for each copied triple, before the real size is known.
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

    /// The estimated cost, in the budget's unit, of a storage module of `copies` triples.
    pub(crate) fn price(self, copies: u64) -> u64 {
        match self {
            Self::Bytes(_) if copies > 0 => copies * COPY_BYTES + TABLE_BYTES,
            _ => copies,
        }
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
            Poll::Ready(Reservation { ledger: self.clone(), price, triples: 0 })
        })
        .await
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

impl Drop for Reservation {
    fn drop(&mut self) {
        let mut ledger = self.ledger.0.lock();
        ledger.used -= self.price;
        ledger.triples -= self.triples;
        ledger.waiting.drain(..).for_each(Waker::wake);
    }
}

/// A storage module: copies of triples whose subjects other workers own.
pub(crate) struct Copies {
    /// The tables, sorted by predicate. The storage module of a hot pattern's edge has at most one.
    tables: Vec<(Id, Arc<Table>)>,
    /// The share of the replica budget that these copies take. `None` for a layout's copies, which the user asks for
    /// explicitly and the budget does not cover.
    reservation: Option<Reservation>,
}

impl Copies {
    /// Makes a storage module of one table, and adjusts the reservation to the table's real size. Fails if the
    /// reservation grows and takes the worker's total reserved budget past `ceiling`.
    pub(crate) fn new(
        predicate: Id,
        table: Option<Table>,
        mut reservation: Reservation,
        budget: ReplicaBudget,
        ceiling: u64,
    ) -> Result<Self> {
        let (triples, bytes) =
            table.as_ref().map_or((0, 0), |table| (table.len() as u64, table.bytes() as u64));
        let price = if let ReplicaBudget::Bytes(_) = budget { bytes } else { triples };
        let mut ledger = reservation.ledger.0.lock();
        let used = ledger.used - reservation.price + price;
        if price > reservation.price && used > ceiling {
            return Err(Error::limit("its tables are larger than the room left in the replica budget"));
        }
        ledger.used = used;
        ledger.triples += triples;
        ledger.peak_triples = ledger.peak_triples.max(ledger.triples);
        drop(ledger);
        (reservation.price, reservation.triples) = (price, triples);
        let tables = Vec::from_iter(table.map(|table| (predicate, Arc::new(table))));
        Ok(Self { tables, reservation: Some(reservation) })
    }

    pub(crate) fn of_layout(mut tables: Vec<(Id, Table)>) -> Self {
        tables.sort_by_key(|(predicate, _)| *predicate);
        let tables = tables.into_iter().map(|(predicate, table)| (predicate, Arc::new(table))).collect();
        Self { tables, reservation: None }
    }

    /// The table of `predicate`, or all tables for `None`.
    pub(crate) fn tables(&self, predicate: Option<Id>) -> &[(Id, Arc<Table>)] {
        match predicate.map(|predicate| self.tables.binary_search_by_key(&predicate, |table| table.0)) {
            None => &self.tables,
            Some(Ok(at)) => &self.tables[at..=at],
            Some(Err(_)) => &[],
        }
    }

    /// The storage module's size, as (triples, bytes).
    pub(crate) fn size(&self) -> (u64, u64) {
        let sum = |of: fn(&Table) -> usize| self.tables.iter().map(|table| of(&table.1) as u64).sum();
        (sum(Table::len), sum(Table::bytes))
    }

    pub(crate) fn price(&self) -> u64 {
        self.reservation.as_ref().map_or(0, |reservation| reservation.price)
    }
}
