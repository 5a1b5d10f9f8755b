//! An Ethernet switch that delays every frame, for `netns-cluster --delay`.
//!
//! ```text
//! delay_switch PORTS MICROSECONDS BITS_PER_SECOND
//! ```
//!
//! It makes the TAP devices `port1`, `port2` and so on, prints a line, and forwards their frames until it is killed.
//! The last byte of a device's address must be the number of its port. A port sends at the given rate.
//!
//! Not every kernel has netem. And the cluster's hosts share the machine's cores with whatever delays their frames, so
//! this is one process for all links, which passes TCP segments of up to 64 KiB whole.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ffi::{c_int, c_long, c_short, c_ulong, c_void};
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::time::{Duration, Instant};

const TUNSETIFF: c_ulong = 0x4004_54CA;
const TUNSETOFFLOAD: c_ulong = 0x4004_54D0;
/// `IFF_TAP | IFF_NO_PI | IFF_VNET_HDR`.
const DEVICE_FLAGS: u16 = 0x0002 | 0x1000 | 0x4000;
/// `TUN_F_CSUM | TUN_F_TSO4`.
const OFFLOADS: c_ulong = 0x01 | 0x02;
const O_NONBLOCK: c_int = 0o4000;
const POLLIN: c_short = 1;
const SCHED_FIFO: c_int = 1;
/// The bytes before each frame, which describe its offloads.
const HEADER_BYTES: usize = 10;
const MAX_FRAME_BYTES: usize = 1 << 17;

#[repr(C)]
struct PollFd {
    fd: c_int,
    events: c_short,
    returned: c_short,
}

unsafe extern "C" {
    fn ioctl(fd: c_int, request: c_ulong, ...) -> c_int;
    fn ppoll(fds: *mut PollFd, count: c_ulong, timeout: *const [c_long; 2], signals: *const c_void) -> c_int;
    fn sched_setscheduler(process: c_int, policy: c_int, priority: *const c_int) -> c_int;
}

fn open_port(number: usize) -> io::Result<File> {
    let device = File::options().read(true).write(true).custom_flags(O_NONBLOCK).open("/dev/net/tun")?;
    let (mut request, name) = ([0_u8; 40], format!("port{number}"));
    request[..name.len()].copy_from_slice(name.as_bytes());
    request[16..18].copy_from_slice(&DEVICE_FLAGS.to_ne_bytes());
    // SAFETY: `request` has the size of a `struct ifreq`, and the second call takes a plain number.
    let has_failed = unsafe {
        ioctl(device.as_raw_fd(), TUNSETIFF, request.as_mut_ptr()) < 0
            || ioctl(device.as_raw_fd(), TUNSETOFFLOAD, OFFLOADS) < 0
    };
    if has_failed { Err(io::Error::last_os_error()) } else { Ok(device) }
}

fn main() -> io::Result<()> {
    let arguments: Option<Vec<f64>> = std::env::args().skip(1).map(|text| text.parse().ok()).collect();
    let Some(&[count, microseconds, rate]) = arguments.as_deref() else {
        return Err(io::Error::other("usage: delay_switch PORTS MICROSECONDS BITS_PER_SECOND"));
    };
    let delay = Duration::from_secs_f64(microseconds / 1e6);
    let ports = (1..=count as usize).map(open_port).collect::<io::Result<Vec<_>>>()?;
    let mut polled =
        Vec::from_iter(ports.iter().map(|port| PollFd { fd: port.as_raw_fd(), events: POLLIN, returned: 0 }));
    // Ranks that spin would keep the switch from its frames. Without this priority it still works, less punctually.
    // SAFETY: a `struct sched_param` is one integer.
    unsafe { sched_setscheduler(0, SCHED_FIFO, &1) };
    println!("ready");

    let (mut buffer, mut free_at) = (vec![0; MAX_FRAME_BYTES], vec![Instant::now(); ports.len()]);
    let mut queue = BinaryHeap::<Reverse<(Instant, usize, Vec<u8>)>>::new();
    loop {
        while queue.peek().is_some_and(|Reverse((due, ..))| *due <= Instant::now())
            && let Some(Reverse((_, to, frame))) = queue.pop()
        {
            // A port that is down drops the frame, as a real one would.
            _ = (&ports[to]).write(&frame);
        }
        let wait = queue
            .peek()
            .map_or(Duration::from_secs(1), |first| first.0.0.saturating_duration_since(Instant::now()));
        let timeout = [wait.as_secs() as c_long, wait.subsec_nanos().into()];
        // SAFETY: `polled` has as many entries as the call is told, and `timeout` is a `struct timespec`.
        unsafe { ppoll(polled.as_mut_ptr(), polled.len() as c_ulong, &timeout, std::ptr::null()) };
        for from in (0..ports.len()).filter(|&from| polled[from].returned != 0) {
            let frame = match (&ports[from]).read(&mut buffer) {
                Ok(length) => &buffer[..length],
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => continue,
                Err(error) => return Err(error),
            };
            let Some(&[first, .., last]) = frame.get(HEADER_BYTES..HEADER_BYTES + 6) else { continue };
            let is_receiver =
                |&to: &usize| if first & 1 == 1 { to != from } else { to + 1 == usize::from(last) };
            for to in (0..ports.len()).filter(is_receiver) {
                let sending = Duration::from_secs_f64(8.0 * frame.len() as f64 / rate);
                free_at[to] = free_at[to].max(Instant::now() + delay) + sending;
                queue.push(Reverse((free_at[to], to, frame.to_vec())));
            }
        }
    }
}
