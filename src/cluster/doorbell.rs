//! Waking a sleeping rank from outside MPI, which has no way to wait for a message without spinning.
//!
//! A rank listens on a socket that only processes of its own host can reach. A ring carries nothing and only ends a
//! sleep early, so one that is lost, or that comes from a stranger, does no harm.

use std::io;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::thread;
use std::time::{Duration, Instant};

/// Makes a ring unpark this thread, and returns the bell's number for the ringer.
pub(super) fn install() -> u64 {
    let (number, sleeper) = (uuid::Uuid::new_v4().as_u64_pair().1, thread::current());
    // Without a bell, the rank still wakes by itself.
    if let Ok(socket) = address(number).and_then(|address| UnixDatagram::bind_addr(&address)) {
        _ = thread::Builder::new().name("doorbell".into()).spawn(move || {
            while socket.recv(&mut [0]).err().is_none_or(|error| error.kind() == io::ErrorKind::Interrupted) {
                sleeper.unpark();
            }
        });
    }
    number
}

/// A rank's way to the bells of the ranks on its host.
pub(super) struct Ringer {
    socket: UnixDatagram,
    /// For each rank, its bell and when it was last sent a message.
    bells: Vec<Option<(SocketAddr, Instant)>>,
}

impl Ringer {
    pub(super) fn new(numbers: &[u64]) -> io::Result<Self> {
        let socket = UnixDatagram::unbound()?;
        socket.set_nonblocking(true)?;
        let bells = numbers.iter().map(|&number| Some((address(number).ok()?, Instant::now())));
        Ok(Self { socket, bells: bells.collect() })
    }

    pub(super) fn reaches_all(&self) -> bool {
        let exists = |address| UnixDatagram::unbound().and_then(|probe| probe.connect_addr(address)).is_ok();
        self.bells.iter().all(|bell| bell.as_ref().is_some_and(|(address, _)| exists(address)))
    }

    /// Follows a message to `rank`, which stays awake for `awake` after each.
    pub(super) fn ring(&mut self, rank: usize, awake: Duration) {
        let Some((address, last)) = &mut self.bells[rank] else { return };
        if std::mem::replace(last, Instant::now()).elapsed() >= awake
            && self
                .socket
                .send_to_addr(&[0], address)
                .is_err_and(|error| error.kind() != io::ErrorKind::WouldBlock)
        {
            // It is on another host.
            self.bells[rank] = None;
        }
    }
}

#[cfg(target_os = "linux")]
fn address(number: u64) -> io::Result<SocketAddr> {
    use std::os::linux::net::SocketAddrExt;
    SocketAddr::from_abstract_name(format!("adhash-{number:x}"))
}

#[cfg(not(target_os = "linux"))]
fn address(_: u64) -> io::Result<SocketAddr> {
    Err(io::ErrorKind::Unsupported.into())
}
