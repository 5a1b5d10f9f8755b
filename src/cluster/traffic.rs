//! Counting the bytes that workers send each other, by purpose.

use std::cell::Cell;
use std::ops::AddAssign;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    Join,
    Text,
    Exchange,
    Result,
}

/// Bytes between workers. Plans and results, which pass through the coordinator, are not traffic.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Traffic {
    /// Keys and their matches.
    pub(crate) join_bytes: u64,
    /// Look-ups between a term's text and its id.
    pub(crate) text_bytes: u64,
    /// Rows that moved to meet their equals.
    pub(crate) exchange_bytes: u64,
    /// What the workers sent the coordinator, which is counted apart.
    pub(crate) result_bytes: u64,
    /// All that the counts above are of: requests between workers, and replies.
    pub(crate) messages: u64,
    /// The rows that scans and look-ups took from tables. They are no traffic, but are added up the same way.
    pub(crate) rows_read: u64,
}

impl Traffic {
    pub(crate) fn total(self) -> u64 {
        self.join_bytes + self.text_bytes + self.exchange_bytes
    }
}

impl AddAssign for Traffic {
    fn add_assign(&mut self, other: Self) {
        self.join_bytes += other.join_bytes;
        self.text_bytes += other.text_bytes;
        self.exchange_bytes += other.exchange_bytes;
        self.result_bytes += other.result_bytes;
        self.messages += other.messages;
        self.rows_read += other.rows_read;
    }
}

/// Adds up the traffic of some calls, and of the calls made to serve them. Clones share one count.
#[derive(Clone, Default)]
pub(crate) struct Meter(Rc<MeterState>);

#[derive(Default)]
struct MeterState {
    traffic: Cell<Traffic>,
    parent: Option<Meter>,
}

impl Meter {
    /// A meter for a part of what this one counts.
    pub(crate) fn part(&self) -> Self {
        Self(Rc::new(MeterState { traffic: Cell::default(), parent: Some(self.clone()) }))
    }

    pub(crate) fn read(&self) -> Traffic {
        self.0.traffic.get()
    }

    pub(crate) fn count_rows(&self, rows: usize) {
        self.add(Traffic { rows_read: rows as u64, ..Traffic::default() });
    }

    /// Counts what has reached the coordinator so far as traffic for a join.
    pub(crate) fn count_results_as_joins(&self) {
        self.0.traffic.update(|all| Traffic {
            join_bytes: all.join_bytes + all.result_bytes,
            result_bytes: 0,
            ..all
        });
    }

    pub(super) fn take(&self) -> Traffic {
        self.0.traffic.take()
    }

    pub(super) fn add(&self, traffic: Traffic) {
        let mut sum = self.read();
        sum += traffic;
        self.0.traffic.set(sum);
        if let Some(parent) = &self.0.parent {
            parent.add(traffic);
        }
    }

    pub(super) fn count(&self, purpose: Purpose, bytes: usize) {
        let mut traffic = Traffic { messages: 1, ..Traffic::default() };
        *match purpose {
            Purpose::Join => &mut traffic.join_bytes,
            Purpose::Text => &mut traffic.text_bytes,
            Purpose::Exchange => &mut traffic.exchange_bytes,
            Purpose::Result => &mut traffic.result_bytes,
        } = bytes as u64;
        self.add(traffic);
    }
}
