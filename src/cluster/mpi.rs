//! The MPI transport: each rank is a process of an MPI job.
//!
//! Nothing here blocks in MPI, because a blocked rank spins on a whole core and serves no calls. Sends and receives are
//! non-blocking, and are tested again on each turn of the event loop.

use std::collections::VecDeque;
use std::io::Write;
use std::mem::MaybeUninit;
use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

use mpi::environment::Universe;
use mpi::point_to_point::Message;
use mpi::request::{Request, StaticScope};
use mpi::topology::{Process, SimpleCommunicator};
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Equivalence, Source};
use parking_lot::Mutex;

use xxhash_rust::xxh3::xxh3_64;

use super::doorbell::{self, Ringer};
use super::heartbeat::{self, Heartbeat, SilenceLimits};
use super::transport::STREAMING_BYTES;
use super::{COORDINATOR, Silence, Transport};
use crate::error::{Error, Result};
use crate::sys::Launcher;

/// The most bytes in a frame, which is one MPI send. MPI counts are `i32`, so a longer message is split into several
/// frames.
const FRAME_BYTES: usize = 16 << 20;
/// The MPI tag of a message's last frame.
const TAG_LAST: i32 = 0;
/// The MPI tag of a frame that more frames of the same message follow.
const TAG_MORE: i32 = 1;

const WORKER_SPIN: Duration = Duration::from_millis(2);
/// The coordinator spins only briefly before it sleeps: it often shares a core with the worker that it waits for.
const COORDINATOR_SPIN: Duration = Duration::from_micros(300);
/// The longest sleep of an idle rank's backoff between polls.
const LONGEST_SLEEP: Duration = Duration::from_millis(1);
/// Between the messages of a large answer, the coordinator sleeps this long at a time. That costs less than waking it.
const STREAMING_SLEEP: Duration = Duration::from_micros(500);
/// After this long without a message, a large answer counts as paused, and its next message wakes the coordinator.
const STREAMING_PAUSE: Duration = Duration::from_millis(10);
/// Where every rank can wake every other by socket, a rank that has been idle this long sleeps this long at a time.
const DEEP_SLEEP: Duration = Duration::from_millis(100);

/// The bytes in which ranks exchange a host name.
const HOST_NAME_BYTES: usize = 256;
/// The pause before a job with a silent rank is aborted, in which the failed requests get their answers.
const ABORT_DELAY: Duration = Duration::from_secs(1);
/// The seconds after which a process that is stuck in `MPI_Abort` is killed.
const ABORT_SECONDS: u32 = 10;

/// This process's endpoint, for as long as it is in a job.
static JOINED: Mutex<Weak<Mutex<Endpoint>>> = Mutex::new(Weak::new());

/// A byte of a buffer that MPI may have yet to fill.
#[repr(transparent)]
struct Byte(MaybeUninit<u8>);

// SAFETY: it has the layout of a `u8`, and any value is valid.
unsafe impl Equivalence for Byte {
    type Out = <u8 as Equivalence>::Out;

    fn equivalent_datatype() -> Self::Out {
        u8::equivalent_datatype()
    }
}

/// A non-blocking send or receive in progress, with the buffer that MPI is reading or filling.
pub(super) struct PendingTransfer {
    request: Option<Request<'static, [Byte]>>,
    buffer: Vec<u8>,
    /// The length of the frame. A receive's buffer has that as its capacity, and is empty until it is filled.
    len: usize,
}

impl PendingTransfer {
    pub(super) fn send(frame: Vec<u8>, to: Process<'_>, tag: i32) -> Self {
        Self::start(frame.len(), frame, |bytes| to.immediate_send_with_tag(StaticScope, &*bytes, tag))
    }

    /// Receives `message`, which has `len` bytes. Zeroing the buffer first would add half to the time of the copy.
    fn receive(message: Message, len: usize) -> Self {
        Self::start(len, Vec::with_capacity(len), |bytes| {
            message.immediate_matched_receive_into(StaticScope, bytes)
        })
    }

    fn start(
        len: usize,
        mut buffer: Vec<u8>,
        start: impl FnOnce(&'static mut [Byte]) -> Request<'static, [Byte]>,
    ) -> Self {
        // SAFETY: the buffer has room for `len` bytes. They are on the heap, so moving `buffer` does not move them.
        // Nothing reads or frees them until `is_done` has seen the request complete: `drop` leaks them otherwise. The
        // safe interface ties a request to a scope, which would make every send wait for its receiver.
        let bytes = unsafe { std::slice::from_raw_parts_mut(buffer.as_mut_ptr().cast(), len) };
        Self { request: Some(start(bytes)), buffer, len }
    }

    /// The frame of a transfer that is done.
    fn into_frame(mut self) -> Vec<u8> {
        assert!(self.request.is_none());
        // SAFETY: the request is complete, so all `len` bytes have been written.
        unsafe { self.buffer.set_len(self.len) };
        std::mem::take(&mut self.buffer)
    }

    pub(super) fn is_done(&mut self) -> bool {
        self.request = self.request.take().and_then(|request| request.test().err());
        self.request.is_none()
    }
}

impl Drop for PendingTransfer {
    fn drop(&mut self) {
        if let Some(request) = self.request.take() {
            std::mem::forget((request, std::mem::take(&mut self.buffer)));
        }
    }
}

pub(crate) struct Mpi {
    rank: usize,
    ranks: usize,
    /// Each rank's host name.
    hosts: Vec<String>,
    /// Whether MPI allows calls from other threads than the one that initialised it, one at a time.
    pub(crate) allows_threads: bool,
    /// The number of the job's workers that may use the same cores as this rank.
    pub(crate) workers_on_cores: usize,
    /// `None` if MPI allows no threads. It must stop before the endpoint finalises MPI, so it is declared first.
    _heartbeat: Option<Heartbeat>,
    endpoint: Arc<Mutex<Endpoint>>,
}

// SAFETY: MPI's handles are not tied to a thread. The mutex around them makes calls one at a time, as
// `MPI_THREAD_SERIALIZED` demands, and a rank that is granted less starts no helper threads.
unsafe impl Send for Endpoint {}

/// This rank's state in MPI.
pub(super) struct Endpoint {
    world: SimpleCommunicator,
    rank: usize,
    /// Whether the last message that the coordinator received, or that a worker sent to it, was part of a large answer.
    is_streaming: bool,
    sending: Vec<PendingTransfer>,
    /// Frames being received, in order of arrival: the sender, the tag and the buffer.
    receiving: VecDeque<(usize, i32, PendingTransfer)>,
    /// Per sender: the frames received so far of a message that is not yet complete.
    partial: Vec<Vec<u8>>,
    /// Per sender: whether a frame has arrived since [`Self::has_heard`] last asked.
    heard: Vec<bool>,
    ringer: Option<Ringer>,
    /// Whether all ranks can wake each other by socket, so that a message always interrupts a long sleep.
    can_sleep_deeply: bool,
    /// The MPI environment. Dropping it finalises MPI.
    _universe: Universe,
}

impl Mpi {
    /// Initialises MPI. Fails unless MPI agrees with `launcher`, and returns `None` if the job has just one rank.
    pub(crate) fn join(launcher: Launcher, limits: SilenceLimits) -> Result<Option<Self>> {
        let (universe, threading) = mpi::initialize_with_threading(mpi::Threading::Serialized)
            .ok_or_else(|| Error::internal("MPI was initialised twice"))?;
        let world = universe.world();
        let (rank, ranks) = (world.rank() as usize, world.size() as usize);
        let launched = match launcher.ranks {
            Some(launched) => (launched != ranks).then(|| launched.to_string()),
            None => (launcher.rank >= ranks).then(|| "several".into()),
        };
        if let Some(launched) = launched {
            let library = mpi::environment::library_version().unwrap_or_default();
            let library = library.split([',', '\n']).next().unwrap_or_default();
            return Err(Error::usage(format_args!(
                "the launcher started {launched} ranks, but MPI sees {ranks}"
            ))
            .with_help(format_args!("use the mpirun of the MPI that adhash was built with: {library}")));
        }
        if ranks == 1 {
            return Ok(None);
        }
        let (partial, mut bells) = (vec![Vec::new(); ranks], vec![0; ranks]);
        world.all_gather_into(&doorbell::install(), &mut bells[..]);
        let (ringer, mut reach) = (Ringer::new(&bells).ok(), vec![false; ranks]);
        world.all_gather_into(&ringer.as_ref().is_some_and(Ringer::reaches_all), &mut reach[..]);
        let hosts = host_names(&world);
        let cores = hosts[rank].clone() + &crate::sys::affinity();
        let (own, mut all) = (xxh3_64(cores.as_bytes()), vec![0; ranks]);
        world.all_gather_into(&own, &mut all[..]);
        let workers_on_cores = all[1..].iter().filter(|&&other| other == own).count();
        let allows_threads = threading >= mpi::Threading::Serialized;
        let heartbeats = allows_threads.then(|| world.duplicate());
        let endpoint = Endpoint {
            world,
            rank,
            is_streaming: false,
            sending: Vec::new(),
            receiving: VecDeque::new(),
            partial,
            heard: vec![false; ranks],
            ringer,
            can_sleep_deeply: !reach.contains(&false),
            _universe: universe,
        };
        let endpoint = Arc::new(Mutex::new(endpoint));
        *JOINED.lock() = Arc::downgrade(&endpoint);
        let heartbeat = heartbeats.map(|communicator| {
            Heartbeat::start(endpoint.clone(), communicator, &hosts, limits).unwrap_or_else(|error| {
                report(format_args!("rank {rank} cannot start a thread: {error}"));
                abort()
            })
        });
        if heartbeat.is_none() && rank == COORDINATOR {
            log::warn!("this MPI library allows no threads, so a rank that hangs is not noticed");
        }
        Ok(Some(Self {
            rank,
            ranks,
            hosts,
            allows_threads,
            workers_on_cores,
            _heartbeat: heartbeat,
            endpoint,
        }))
    }

    /// Receives and drops messages until `is_done`. It ends the job rather than wait longer than a call would.
    fn drain_until(&self, mut is_done: impl FnMut(&Endpoint) -> bool) {
        while !is_done(&self.endpoint.lock()) {
            _ = self.receive();
            if let Some(silence) = self.is_stalled().then(|| self.silence()).flatten() {
                end_job(&silence);
            }
            thread::yield_now();
        }
    }
}

fn host_names(world: &SimpleCommunicator) -> Vec<String> {
    let mut own = mpi::environment::processor_name().unwrap_or_default().into_bytes();
    own.resize(HOST_NAME_BYTES, 0);
    let mut all = vec![0_u8; HOST_NAME_BYTES * world.size() as usize];
    world.all_gather_into(&own[..], &mut all[..]);
    all.chunks(HOST_NAME_BYTES)
        .map(|name| String::from_utf8_lossy(name).trim_end_matches('\0').into())
        .collect()
}

/// Ends every rank with status 1, or only this process if it is in no job. To exit is not enough, since `srun` leaves
/// the other ranks running.
pub(crate) fn abort() -> ! {
    let Some(endpoint) = JOINED.lock().upgrade() else { std::process::exit(1) };
    // The lock may be held by the thread that has failed, and then it is never released.
    let _endpoint = endpoint.try_lock_for(ABORT_DELAY);
    // SAFETY: `alarm` has no preconditions.
    unsafe { libc::alarm(ABORT_SECONDS) };
    SimpleCommunicator::world().abort(1)
}

/// Reports `silence` and aborts the job, since MPI cannot be finalised without every rank.
pub(super) fn end_job(silence: &Silence) -> ! {
    static ENDING: Mutex<()> = Mutex::new(());
    let _first = ENDING.lock();
    report(format_args!("{silence}, so the job ends"));
    thread::sleep(ABORT_DELAY);
    abort()
}

/// Writes the reason for an abort to stderr, since a program that uses the library may have no logger.
fn report(reason: std::fmt::Arguments<'_>) {
    _ = std::io::stderr().write_all(format!("error: {reason}\n").as_bytes());
}

impl Endpoint {
    /// Whether a frame has arrived from `rank` since the last call.
    pub(super) fn has_heard(&mut self, rank: usize) -> bool {
        std::mem::take(&mut self.heard[rank])
    }

    fn send_frame(&mut self, to: usize, tag: i32, frame: Vec<u8>) {
        let (process, is_large) = (self.world.process_at_rank(to as i32), frame.len() >= STREAMING_BYTES);
        let mut transfer = PendingTransfer::send(frame, process, tag);
        if !transfer.is_done() {
            self.sending.push(transfer);
        }
        if let Some(ringer) = &mut self.ringer {
            let awake = if self.rank == COORDINATOR {
                WORKER_SPIN
            } else if to != COORDINATOR {
                // All work starts with a message from the coordinator, so only its messages interrupt a short sleep.
                DEEP_SLEEP / 2
            } else {
                // Amid a large answer the coordinator polls, so only the message that ends the answer must wake it.
                match (std::mem::replace(&mut self.is_streaming, is_large), is_large) {
                    (true, true) => STREAMING_PAUSE,
                    (true, false) => Duration::ZERO,
                    (false, _) => COORDINATOR_SPIN,
                }
            };
            ringer.ring(to, awake);
        }
    }

    /// Removes the first fully received frame that is not behind an unfinished one from the same sender.
    fn take_frame(&mut self) -> Option<(usize, i32, Vec<u8>)> {
        let mut blocked = Vec::new();
        let position = self.receiving.iter_mut().position(|(from, _, transfer)| {
            let ready = !blocked.contains(from) && transfer.is_done();
            if !ready {
                blocked.push(*from);
            }
            ready
        })?;
        let (from, tag, transfer) = self.receiving.remove(position)?;
        Some((from, tag, transfer.into_frame()))
    }

    fn send(&mut self, to: usize, message: Vec<u8>) {
        if message.len() <= FRAME_BYTES {
            return self.send_frame(to, TAG_LAST, message);
        }
        message.chunks(FRAME_BYTES).for_each(|frame| self.send_frame(to, TAG_MORE, frame.to_vec()));
        self.send_frame(to, TAG_LAST, Vec::new());
    }

    fn receive(&mut self) -> Result<Option<(usize, Vec<u8>)>> {
        self.sending.retain_mut(|transfer| !transfer.is_done());
        // An unsuccessful probe also drives MPI's progress engine, so a second probe may find a message.
        let probe = || self.world.any_process().immediate_matched_probe();
        if let Some((message, status)) = probe().or_else(probe) {
            let transfer =
                PendingTransfer::receive(message, status.count(u8::equivalent_datatype()) as usize);
            self.heard[status.source_rank() as usize] = true;
            self.receiving.push_back((status.source_rank() as usize, status.tag(), transfer));
        }
        while let Some((from, tag, frame)) = self.take_frame() {
            if self.rank == COORDINATOR {
                self.is_streaming = frame.len() >= STREAMING_BYTES;
            }
            if tag == TAG_LAST && self.partial[from].is_empty() {
                return Ok(Some((from, frame)));
            }
            self.partial[from].extend_from_slice(&frame);
            if tag == TAG_LAST {
                return Ok(Some((from, std::mem::take(&mut self.partial[from]))));
            }
        }
        Ok(None)
    }

    /// How long to sleep after `idle` without work; `None` to spin.
    fn sleep(&self, idle: Duration) -> Option<Duration> {
        let is_coordinator = self.rank == COORDINATOR;
        let spin = match is_coordinator {
            true if self.is_streaming && self.can_sleep_deeply => Duration::ZERO,
            true => COORDINATOR_SPIN,
            false => WORKER_SPIN,
        };
        // A pending transfer makes progress only while both ends call into MPI.
        if idle < spin || !self.sending.is_empty() || !self.receiving.is_empty() {
            None
        } else if self.can_sleep_deeply && idle >= DEEP_SLEEP {
            Some(DEEP_SLEEP)
        } else if self.can_sleep_deeply && is_coordinator && self.is_streaming && idle < STREAMING_PAUSE {
            Some(STREAMING_SLEEP)
        } else if self.can_sleep_deeply && is_coordinator {
            // The workers wake it. The limit covers a message that comes between one worker's and another's.
            Some(2 * LONGEST_SLEEP)
        } else {
            // Backoff in proportion to the idle time adds at most a sixteenth to the latency.
            Some((idle / 16).min(LONGEST_SLEEP))
        }
    }
}

impl Transport for Mpi {
    fn is_in_process(&self) -> bool {
        false
    }

    fn shares_host_with(&self, rank: usize) -> bool {
        self.hosts[rank] == self.hosts[self.rank]
    }

    fn rank(&self) -> usize {
        self.rank
    }

    fn ranks(&self) -> usize {
        self.ranks
    }

    fn send(&self, to: usize, message: Vec<u8>) {
        self.endpoint.lock().send(to, message);
    }

    fn receive(&self) -> Result<Option<(usize, Vec<u8>)>> {
        self.endpoint.lock().receive()
    }

    fn silence(&self) -> Option<Silence> {
        heartbeat::silence()
    }

    fn is_stalled(&self) -> bool {
        heartbeat::is_stalled()
    }

    fn pause(&self, idle: Duration, until: Option<Instant>) {
        let Some(sleep) = self.endpoint.lock().sleep(idle) else { return thread::yield_now() };
        let left = until.map(|until| until.saturating_duration_since(Instant::now()));
        thread::park_timeout(left.map_or(sleep, |left| left.min(sleep)));
    }
}

impl Drop for Mpi {
    /// `MPI_Finalize` waits for every rank, and allows no pending transfer. So each rank keeps receiving until all
    /// ranks have seen their sends complete.
    fn drop(&mut self) {
        if thread::panicking() {
            abort();
        }
        self.drain_until(|endpoint| endpoint.sending.is_empty());
        let mut barrier = Some(self.endpoint.lock().world.immediate_barrier());
        self.drain_until(|_| {
            barrier = barrier.take().and_then(|barrier| barrier.test().err());
            barrier.is_none()
        });
        self.drain_until(|endpoint| endpoint.receiving.is_empty());
    }
}
