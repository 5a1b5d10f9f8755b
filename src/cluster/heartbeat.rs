//! Failure detection: noticing a rank that is stopped, hung or cut off, none of which MPI or a launcher reports.
//!
//! The coordinator and each worker send each other empty heartbeats. These have a thread and a communicator of their
//! own, so a rank whose event loop is busy still sends them, and no call sees or counts them. Silence is counted in
//! the watcher's own beats, not by the clock, so a rank that was suspended does not blame the others when it resumes.
//!
//! | Silent for | What happens |
//! |---|---|
//! | [`LATE`] | A request that passes its timeout names the rank |
//! | The timeout of queries | The coordinator is *stalled*: its calls fail until the rank is heard again |
//! | The rank timeout | The job is aborted |

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, Source};
use parking_lot::Mutex;

use super::COORDINATOR;
use super::mpi::{Endpoint, PendingTransfer, end_job};
use super::transport::Silence;
use crate::error::Result;

const INTERVAL: Duration = Duration::from_millis(200);
/// A shorter silence is taken for a delay in scheduling or in the network.
const LATE: Duration = Duration::from_secs(1);
/// The silence after which the coordinator logs a warning.
const WARN_AFTER: Duration = Duration::from_secs(5);
/// How much longer than rank 1 the other workers wait for the coordinator, so that only one reports it.
const DEFERENCE: Duration = Duration::from_secs(3);

const TAG_BEAT: i32 = 0;
/// The MPI tag of a rank's last heartbeat. MPI may only be finalised once every message has been received.
const TAG_FAREWELL: i32 = 1;

/// How long a rank may be silent; `None` for ever.
#[derive(Clone, Copy)]
pub(crate) struct SilenceLimits {
    /// Before the coordinator's calls fail.
    pub(crate) calls: Option<Duration>,
    /// Before the job is aborted.
    pub(crate) job: Option<Duration>,
}

/// The handle on a rank's heartbeat thread. Dropping it waits until the peers have dropped theirs.
pub(super) struct Heartbeat {
    /// Dropping the sender stops the thread.
    thread: Option<(Sender<()>, JoinHandle<()>)>,
}

/// What the coordinator's heartbeat thread has found. Like MPI's own state, it belongs to the process.
static SILENCE: Mutex<Option<Silence>> = Mutex::new(None);
static IS_STALLED: AtomicBool = AtomicBool::new(false);

/// On the coordinator, the worker that has been silent for longest.
pub(crate) fn silence() -> Option<Silence> {
    SILENCE.lock().clone()
}

/// Whether that silence has passed a [limit](SilenceLimits).
pub(super) fn is_stalled() -> bool {
    IS_STALLED.load(Relaxed)
}

impl Heartbeat {
    /// Starts the thread. `communicator` must carry no other messages, and `hosts` has each rank's host name.
    pub(super) fn start(
        endpoint: Arc<Mutex<Endpoint>>,
        communicator: SimpleCommunicator,
        hosts: &[String],
        limits: SilenceLimits,
    ) -> Result<Self> {
        let rank = communicator.rank() as usize;
        let peers = if rank == COORDINATOR { 1..hosts.len() } else { 0..1 };
        let peers = peers.map(|rank| Peer::new(rank, &hosts[rank])).collect();
        let detector = FailureDetector { rank, communicator, peers, limits, has_warned: false };
        let (running, stopped) = crossbeam_channel::bounded(0);
        let thread = thread::Builder::new().name("heartbeat".into());
        let thread = thread.spawn(move || detector.run(&endpoint, &stopped))?;
        Ok(Self { thread: Some((running, thread)) })
    }
}

impl Drop for Heartbeat {
    fn drop(&mut self) {
        if let Some((running, thread)) = self.thread.take() {
            drop(running);
            _ = thread.join();
        }
    }
}

struct Peer {
    rank: usize,
    host: String,
    /// The number of this rank's beats since the peer was last heard.
    missed: u32,
    /// The heartbeat on its way to the peer. No more are queued behind it.
    sending: Option<PendingTransfer>,
    is_told_farewell: bool,
    has_left: bool,
}

impl Peer {
    fn new(rank: usize, host: &str) -> Self {
        Self { rank, host: host.into(), missed: 0, sending: None, is_told_farewell: false, has_left: false }
    }
}

struct FailureDetector {
    rank: usize,
    communicator: SimpleCommunicator,
    /// The workers in order on the coordinator, and the coordinator on a worker.
    peers: Vec<Peer>,
    limits: SilenceLimits,
    has_warned: bool,
}

// SAFETY: MPI's handles are not tied to a thread, and these are only used under the endpoint's mutex.
unsafe impl Send for FailureDetector {}

impl FailureDetector {
    fn run(mut self, endpoint: &Mutex<Endpoint>, stopped: &Receiver<()>) {
        while stopped.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
            self.peers.iter_mut().for_each(|peer| peer.missed += 1);
            self.exchange(&mut endpoint.lock(), TAG_BEAT);
            self.judge();
        }
        let mut next_beat = Instant::now() + INTERVAL;
        while !self.peers.iter().all(|peer| peer.has_left && peer.is_told_farewell && peer.sending.is_none())
        {
            self.exchange(&mut endpoint.lock(), TAG_FAREWELL);
            if Instant::now() >= next_beat {
                next_beat = Instant::now() + INTERVAL;
                self.peers.iter_mut().for_each(|peer| peer.missed += 1);
                self.judge();
            }
            thread::yield_now();
        }
        let _endpoint = endpoint.lock();
        drop(self.communicator);
    }

    /// Sends each peer a heartbeat with `tag`, and receives theirs.
    fn exchange(&mut self, endpoint: &mut Endpoint, tag: i32) {
        for peer in &mut self.peers {
            peer.sending.take_if(PendingTransfer::is_done);
            if peer.sending.is_none() && !peer.is_told_farewell {
                let to = self.communicator.process_at_rank(peer.rank as i32);
                peer.sending = Some(PendingTransfer::send(Vec::new(), to, tag));
                peer.is_told_farewell = tag == TAG_FAREWELL;
            }
            // On a congested link a heartbeat waits behind other messages, which are as good a sign of life.
            if endpoint.has_heard(peer.rank) {
                peer.missed = 0;
            }
        }
        // An unsuccessful probe also drives MPI's progress engine, so a second probe may find a message.
        let probe = || self.communicator.any_process().immediate_matched_probe();
        while let Some((message, status)) = probe().or_else(probe) {
            message.matched_receive_into(&mut [0_u8][..]);
            let peer = &mut self.peers[(status.source_rank() as usize).saturating_sub(1)];
            (peer.missed, peer.has_left) = (0, status.tag() == TAG_FAREWELL);
        }
    }

    /// Acts on the longest silence.
    fn judge(&mut self) {
        let watched = self.peers.iter().rev().filter(|peer| !peer.has_left);
        let silence = watched.max_by_key(|peer| peer.missed).filter(|peer| INTERVAL * peer.missed >= LATE);
        let silence = silence.map(|peer| Silence {
            rank: peer.rank,
            host: peer.host.clone(),
            duration: INTERVAL * peer.missed,
        });
        let duration = silence.as_ref().map(|silence| silence.duration);
        let passes = |limit: Option<Duration>| duration.zip(limit).is_some_and(|(time, limit)| time >= limit);
        let deference = if self.rank > 1 { DEFERENCE } else { Duration::ZERO };
        let is_fatal = passes(self.limits.job.map(|limit| limit.saturating_add(deference)));
        if self.rank == COORDINATOR {
            let is_stalled = is_fatal || passes(self.limits.calls);
            SILENCE.lock().clone_from(&silence);
            IS_STALLED.store(is_stalled, Relaxed);
            self.log(silence.as_ref(), !is_fatal && (is_stalled || passes(Some(WARN_AFTER))));
        }
        if let Some(silence) = silence.filter(|_| is_fatal) {
            end_job(&silence);
        }
    }

    /// Logs the start of a silence once it `is_notable`, and then its end.
    fn log(&mut self, silence: Option<&Silence>, is_notable: bool) {
        match silence {
            Some(silence) if is_notable && !self.has_warned => log::warn!("{silence}"),
            None if self.has_warned => log::warn!("every rank is heard again"),
            _ => return,
        }
        self.has_warned = silence.is_some();
    }
}
