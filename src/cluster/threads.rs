//! The in-process transport: each rank is a thread, and messages go through channels.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use parking_lot::Mutex;

use super::transport::STREAMING_BYTES;
use super::{COORDINATOR, Transport};
use crate::error::{Error, Result};

/// How long an idle rank spins before it parks. Waking a parked thread takes longer than a selective query.
const SPIN: Duration = Duration::from_micros(200);

/// A thread yield that takes longer than this shows that other threads contend for the cores.
const CONTENDED_YIELD: Duration = Duration::from_millis(1);
/// After a slow thread yield, a rank parks instead of spinning for a multiple of the yield's duration. This is the cap
/// on that duration.
const LONGEST_SLICE: Duration = Duration::from_millis(5);

struct RankMailbox {
    sender: Sender<(usize, Vec<u8>)>,
    /// The receiving rank's thread, which senders unpark. The rank sets it before it first polls for a message.
    thread: OnceLock<Thread>,
}

struct ThreadNetwork {
    mailboxes: Vec<RankMailbox>,
    failure: OnceLock<Error>,
}

pub(crate) struct ThreadTransport {
    rank: usize,
    inbox: Receiver<(usize, Vec<u8>)>,
    shared: Arc<ThreadNetwork>,
    /// Whether the ranks are few enough for the cores that an idle one may spin.
    may_spin: bool,
    /// Whether the last message was part of a large answer.
    is_streaming: AtomicBool,
    contended_until: Mutex<Option<Instant>>,
}

/// Creates one connected transport for each of `ranks`, each to be moved to its own thread.
pub(crate) fn connect(ranks: usize) -> Vec<ThreadTransport> {
    let (senders, inboxes): (Vec<_>, Vec<_>) = (0..ranks).map(|_| crossbeam_channel::unbounded()).unzip();
    let mailboxes =
        senders.into_iter().map(|sender| RankMailbox { sender, thread: OnceLock::new() }).collect();
    let shared = Arc::new(ThreadNetwork { mailboxes, failure: OnceLock::new() });
    let may_spin = ranks <= crate::sys::cores() + 1;
    inboxes
        .into_iter()
        .enumerate()
        .map(|(rank, inbox)| ThreadTransport {
            rank,
            inbox,
            shared: shared.clone(),
            may_spin,
            is_streaming: AtomicBool::new(false),
            contended_until: Mutex::new(None),
        })
        .collect()
}

impl Transport for ThreadTransport {
    fn is_in_process(&self) -> bool {
        true
    }

    fn shares_host_with(&self, _: usize) -> bool {
        true
    }

    fn rank(&self) -> usize {
        self.rank
    }

    fn ranks(&self) -> usize {
        self.shared.mailboxes.len()
    }

    fn send(&self, to: usize, message: Vec<u8>) {
        let mailbox = &self.shared.mailboxes[to];
        // A send error is ignored: a stopped rank needs no more messages, and a failed one has set `failure`.
        _ = mailbox.sender.send((self.rank, message));
        if let Some(thread) = mailbox.thread.get() {
            thread.unpark();
        }
    }

    fn receive(&self) -> Result<Option<(usize, Vec<u8>)>> {
        self.shared.mailboxes[self.rank].thread.get_or_init(thread::current);
        if let Some(failure) = self.shared.failure.get() {
            return Err(failure.clone());
        }
        let received = self.inbox.try_recv().ok();
        if let Some((_, message)) = &received {
            self.is_streaming.store(self.rank == COORDINATOR && message.len() >= STREAMING_BYTES, Relaxed);
        }
        Ok(received)
    }

    fn pause(&self, idle: Duration, until: Option<Instant>) {
        let now = Instant::now();
        if idle >= SPIN
            || !self.may_spin
            || self.is_streaming.load(Relaxed)
            || self.contended_until.lock().is_some_and(|end| now < end)
        {
            return until.map_or_else(thread::park, |until| {
                thread::park_timeout(until.saturating_duration_since(now))
            });
        }
        thread::yield_now();
        // Under contention, park for a while instead of spinning. A thread that yields waits out a busy thread's whole
        // time slice, whereas an unparked one is scheduled first.
        if now.elapsed() > CONTENDED_YIELD {
            *self.contended_until.lock() = Some(Instant::now() + 10 * now.elapsed().min(LONGEST_SLICE));
        }
    }
}

impl Drop for ThreadTransport {
    /// Reports a panic to all other ranks, so that none waits for this one for ever.
    fn drop(&mut self) {
        if thread::panicking() {
            _ = self.shared.failure.set(Error::internal(format_args!("rank {} has failed", self.rank)));
            self.shared.mailboxes.iter().filter_map(|mailbox| mailbox.thread.get()).for_each(Thread::unpark);
        }
    }
}
