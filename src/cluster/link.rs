//! The cost of the network between ranks, which the coordinator measures at the start.
//!
//! Latency and cost per byte are each rounded to the shared-memory value times a power of four, so that noise seldom
//! changes a plan. On a slow link, all ranks compress their messages to other hosts.

use std::time::Instant;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::{Meter, Node, Request, Responder};
use crate::error::Result;

/// The size of the reply that measures bandwidth.
const PROBE_BYTES: usize = 128 << 10;
/// The size of the reply that measures bandwidth between hosts. A rate limit lets a smaller burst through at full
/// speed.
const NETWORK_PROBE_BYTES: usize = 1 << 20;
/// Each figure is the best of this many round trips.
const TRIES: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Link {
    /// Nanoseconds for a round trip.
    pub(crate) round_trip: f64,
    /// Nanoseconds for each byte of a large message.
    pub(crate) byte: f64,
}

impl Link {
    pub(crate) const SHARED_MEMORY: Self = Self { round_trip: 20_000.0, byte: 0.5 };

    /// Measures the link to a worker, on another host if there is one. If that is slow, it turns compression on.
    pub(crate) async fn measure(node: &Node) -> Result<Self> {
        if node.is_in_process() {
            return Ok(Self::SHARED_MEMORY);
        }
        let remote = (0..node.workers()).rfind(|worker| !node.shares_host_with(worker + 1));
        let (worker, probe) =
            remote.map_or((node.workers() - 1, PROBE_BYTES), |far| (far, NETWORK_PROBE_BYTES));
        let mut best = [f64::MAX; 2];
        for (best, bytes) in best.iter_mut().zip([0, probe]) {
            for _ in 0..TRIES {
                let start = Instant::now();
                node.call(worker, Echo { bytes }, &Meter::default()).reply().await?;
                *best = best.min(start.elapsed().as_nanos() as f64);
            }
        }
        let link = Self::rounded(best[0], (best[1] - best[0]) / probe as f64);
        if !link.is_fast() {
            node.compress_from_now_on();
            node.ask_all(&StartCompressing, &Meter::default()).await?;
        }
        log::debug!("a round trip takes about {} µs, and a byte {} ns", link.round_trip / 1e3, link.byte);
        Ok(link)
    }

    fn rounded(round_trip: f64, byte: f64) -> Self {
        let round =
            |measured: f64, least: f64| least * 4_f64.powf((measured / least).max(1.0).log(4.0).round());
        let least = Self::SHARED_MEMORY;
        Self { round_trip: round(round_trip, least.round_trip), byte: round(byte, least.byte) }
    }

    /// Whether sending a byte costs about as little as copying it.
    pub(crate) fn is_fast(self) -> bool {
        self.byte < 4.0
    }
}

/// Asks a worker for a reply of this many bytes.
#[derive(Serialize, Deserialize)]
pub(crate) struct Echo {
    bytes: usize,
}

impl Request for Echo {
    type Reply = ByteBuf;

    fn bulk(bytes: &mut ByteBuf) -> Option<&mut Vec<u8>> {
        Some(bytes)
    }
}

pub(crate) async fn serve(_: (), request: Echo, _: Responder<ByteBuf>) -> Result<Option<ByteBuf>> {
    Ok(Some(vec![0; request.bytes].into()))
}

/// Tells a worker to compress its messages to other hosts.
#[derive(Serialize, Deserialize)]
pub(crate) struct StartCompressing;

impl Request for StartCompressing {
    type Reply = ();
}

pub(crate) async fn serve_compress(node: Node, _: StartCompressing, _: Responder<()>) -> Result<Option<()>> {
    node.compress_from_now_on();
    Ok(Some(()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn noise_on_shared_memory_is_ignored_and_gigabit_ethernet_is_slow() {
        assert_eq!(Link::rounded(3_000.0, -0.1), Link::SHARED_MEMORY);
        assert_eq!(Link::rounded(35_000.0, 0.9), Link::SHARED_MEMORY);
        let gigabit = Link::rounded(250_000.0, 8.5);
        assert_eq!(gigabit, Link { round_trip: 320_000.0, byte: 8.0 });
        assert!(Link::SHARED_MEMORY.is_fast() && !gigabit.is_fast());
    }
}
