//! Waking a sleeping rank from outside MPI, which cannot wait for a message without spinning.
//!
//! Each rank's doorbell is a Unix datagram socket, which only processes on its host can reach. A ring is a datagram
//! that carries no data and only ends a sleep early, so a lost ring, or one from another program, is harmless.

use std::io;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::thread;
use std::time::{Duration, Instant};

/// Installs a doorbell, a Unix socket whose datagrams unpark the current thread. Returns the number from which peers
/// derive its address.
pub(super) fn install() -> u64 {
    let (number, sleeper) = (uuid::Uuid::new_v4().as_u64_pair().1, thread::current());
    // If the wake-up socket cannot be bound, the rank still wakes when its sleep times out.
    if let Ok(socket) = address(number).and_then(|address| UnixDatagram::bind_addr(&address)) {
        _ = thread::Builder::new().name("doorbell".into()).spawn(move || {
            while socket.recv(&mut [0]).err().is_none_or(|error| error.kind() == io::ErrorKind::Interrupted) {
                sleeper.unpark();
            }
        });
    }
    number
}

/// The socket through which a rank wakes the sleeping ranks on its host.
pub(super) struct Ringer {
    socket: UnixDatagram,
    /// Per rank: the address of its wake-up socket, and the time of the last message to it. `None` if it is
    /// unreachable.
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

    /// Wakes `rank` after a message to it, but only if the previous message is at least `awake` old, since the receiver
    /// stays awake for that long.
    pub(super) fn ring(&mut self, rank: usize, awake: Duration) {
        let Some((address, last)) = &mut self.bells[rank] else { return };
        if std::mem::replace(last, Instant::now()).elapsed() >= awake
            && self
                .socket
                .send_to_addr(&[0], address)
                .is_err_and(|error| error.kind() != io::ErrorKind::WouldBlock)
        {
            // The rank is on another host, so stop sending it wake-up datagrams.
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
