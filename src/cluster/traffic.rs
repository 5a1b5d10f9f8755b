//! Counting the bytes that workers send each other, by purpose.

use std::ops::AddAssign;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

/// The class of traffic that a call belongs to. Each has a counter in [`Traffic`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    Join,
    /// Text that is neither of the next two, such as a condition that runs at the owners of its terms.
    Text,
    /// Fetching the texts of ids.
    Fetch,
    /// Looking up the ids of a query's constants.
    Constants,
    Exchange,
    Result,
}

/// Counters of the bytes between workers. Plans and results, which pass through the coordinator, are not traffic.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Traffic {
    /// Bytes of semi-joins: join keys and their matches.
    pub(crate) join_bytes: u64,
    /// Bytes of dictionary look-ups, between a term's text and its id.
    pub(crate) text_bytes: u64,
    /// The bytes that fetched the texts of ids, before compression, which is what their work goes with.
    pub(crate) fetch_bytes: u64,
    /// The part of `text_bytes` that looked up the ids of constants.
    pub(crate) constant_bytes: u64,
    /// Bytes of rows that were repartitioned, and of any other request between workers.
    pub(crate) exchange_bytes: u64,
    /// Bytes from the workers to the coordinator. [`Self::total`] leaves them out.
    pub(crate) result_bytes: u64,
    /// Bytes from the coordinator to the workers, such as plans. [`Self::total`] leaves them out.
    #[serde(skip)]
    pub(crate) request_bytes: u64,
    /// The number of requests and replies that the byte counters cover.
    pub(crate) messages: u64,
    /// The rows that scans and look-ups read from tables. They are not traffic, but are aggregated in the same way.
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
        self.fetch_bytes += other.fetch_bytes;
        self.constant_bytes += other.constant_bytes;
        self.request_bytes += other.request_bytes;
        self.exchange_bytes += other.exchange_bytes;
        self.result_bytes += other.result_bytes;
        self.messages += other.messages;
        self.rows_read += other.rows_read;
    }
}

/// Accumulates the traffic of some calls and of their nested calls. Clones share the counters.
#[derive(Clone, Default)]
pub(crate) struct Meter(Arc<MeterState>);

#[derive(Default)]
struct MeterState {
    traffic: Mutex<Traffic>,
    parent: Option<Meter>,
}

impl Meter {
    /// Creates a child traffic meter, whose counts are also added to this meter's.
    pub(crate) fn part(&self) -> Self {
        Self(Arc::new(MeterState { traffic: Mutex::default(), parent: Some(self.clone()) }))
    }

    pub(crate) fn read(&self) -> Traffic {
        *self.0.traffic.lock()
    }

    pub(crate) fn count_rows(&self, rows: usize) {
        self.add(Traffic { rows_read: rows as u64, ..Traffic::default() });
    }

    /// Reclassifies the result bytes so far as join bytes, for a join that runs on the coordinator.
    pub(crate) fn count_results_as_joins(&self) {
        let mut all = self.0.traffic.lock();
        all.join_bytes += std::mem::take(&mut all.result_bytes);
    }

    pub(super) fn take(&self) -> Traffic {
        std::mem::take(&mut self.0.traffic.lock())
    }

    pub(super) fn add(&self, traffic: Traffic) {
        *self.0.traffic.lock() += traffic;
        if let Some(parent) = &self.0.parent {
            parent.add(traffic);
        }
    }

    /// Counts a message that has these `bytes` on the wire, and `plain_bytes` without compression.
    pub(super) fn count(&self, purpose: Purpose, bytes: usize, plain_bytes: usize) {
        let (mut traffic, bytes) = (Traffic { messages: 1, ..Traffic::default() }, bytes as u64);
        match purpose {
            Purpose::Join => traffic.join_bytes = bytes,
            Purpose::Text => traffic.text_bytes = bytes,
            Purpose::Fetch => (traffic.text_bytes, traffic.fetch_bytes) = (bytes, plain_bytes as u64),
            Purpose::Constants => (traffic.text_bytes, traffic.constant_bytes) = (bytes, bytes),
            Purpose::Exchange => traffic.exchange_bytes = bytes,
            Purpose::Result => traffic.result_bytes = bytes,
        }
        self.add(traffic);
    }
}
