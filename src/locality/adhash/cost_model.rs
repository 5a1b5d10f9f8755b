//! What traffic and copies cost, for the `auto` threshold. The unit is the time of one byte between workers.
//!
//! The costs are modelled and not timed, so that two replays of a workload adapt alike.

use std::cell::Cell;

use crate::cluster::Traffic;
use crate::cluster::link::Link;

/// The nanoseconds of work for each byte of traffic, beside its time on the link.
const BYTE_WORK: f64 = 6.0;
/// The cost of counting, sending and indexing one copied triple.
const TRIPLE_COST: f64 = 8.0;
/// The cost of sending, compressing and indexing the text of one term.
const TEXT_COST: f64 = 48.0;
/// The cost of following one triple of a copy rule and remembering where it leads, whether or not it is then copied.
pub(super) const WALK_COST: f64 = 12.0;
/// The cost of reading one row of a table.
pub(crate) const ROW_COST: f64 = 1.0;
/// The share of the queries' cost that molecules and filters may take together, since they may save nothing.
const SPECULATIVE_SHARE: f64 = 0.03;

/// The share of the queries' cost that hot patterns may take on one host, where traffic takes so little time that
/// copies hardly win theirs back.
const ONE_HOST_SHARE: f64 = 0.01;
/// What hot patterns may take on one host from the start. It is some milliseconds of work.
const FIRST_CREDIT: f64 = 1_000_000.0;

pub(crate) struct CostModel {
    pub(crate) link: Cell<Link>,
    workers: f64,
    /// What may be spent on molecules and filters now.
    pub(crate) allowance: Cell<f64>,
    /// What may be spent on hot patterns now; infinite unless all ranks are on one host.
    pub(super) credit: Cell<f64>,
}

impl CostModel {
    pub(super) fn new(workers: usize, is_on_one_host: bool) -> Self {
        let credit = Cell::new(if is_on_one_host { FIRST_CREDIT } else { f64::INFINITY });
        Self {
            link: Cell::new(Link::SHARED_MEMORY),
            workers: workers as f64,
            allowance: Cell::new(0.0),
            credit,
        }
    }

    /// The cost of round trips, in each of which all workers wait.
    pub(crate) fn rounds(&self, rounds: usize) -> f64 {
        let Link { round_trip, byte } = self.link.get();
        rounds as f64 * self.workers * round_trip / (byte + BYTE_WORK)
    }

    /// The cost of copying this many `triples` and `texts`, along this many `edges`.
    pub(crate) fn copying(&self, triples: f64, texts: f64, edges: usize) -> f64 {
        triples * TRIPLE_COST + texts * TEXT_COST + self.rounds(3 * edges)
    }

    /// The cost of some traffic in this many `rounds`. The bytes are rounded, as they vary a little from run to run.
    pub(super) fn traffic(&self, bytes: u64, rounds: usize) -> f64 {
        let coarse = bytes.checked_ilog2().unwrap_or(0).saturating_sub(2).max(10);
        (bytes >> coarse << coarse) as f64 + self.rounds(rounds)
    }

    /// Adds the share of a finished query to the allowance and to the credit.
    pub(super) fn earn(&self, traffic: &Traffic, rounds: usize) {
        let cost = self.traffic(traffic.total(), rounds) + traffic.rows_read as f64 * ROW_COST;
        self.allowance.update(|allowance| allowance + SPECULATIVE_SHARE * cost);
        self.credit.update(|credit| credit + ONE_HOST_SHARE * cost);
    }

    pub(crate) fn charge(&self, cost: f64) {
        self.allowance.update(|allowance| allowance - cost);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_round_costs_more_with_latency_and_a_byte_more_on_a_slow_link() {
        let round = |round_trip, byte| {
            let costs = CostModel::new(4, false);
            costs.link.set(Link { round_trip, byte });
            costs.rounds(1)
        };
        assert_eq!(round(320_000.0, 8.0), 16.0 * round(20_000.0, 8.0));
        assert!(round(20_000.0, 8.0) < round(20_000.0, 0.5));
    }
}
