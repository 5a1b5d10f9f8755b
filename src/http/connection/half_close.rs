//! Tells a client that has only closed its sending side, and still waits for its answer, from one that has gone away.
//!
//! Both send the same FIN. They differ only once the server sends something: a host whose socket is closed answers
//! with a reset. Every response starts with the same few bytes, so those go ahead as probes, one at a time, and are
//! left out of the response when it comes. The client sees nothing but that response.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use parking_lot::Mutex;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::ReadBuf;
use tokio::net::TcpStream;
use tokio::time::{Instant, Sleep, sleep};

/// The start of every response, in both versions of HTTP/1.
const RESPONSE_START: &[u8] = b"HTTP/1.";
/// The time from the first probe to the second. Each later one waits twice as long.
const FIRST_PROBE_INTERVAL: Duration = Duration::from_secs(1);
/// How often a half-closed socket is checked for a reset. It is always readable, so a reset wakes no reader.
const CHECK_INTERVAL: Duration = Duration::from_millis(20);
/// The idle time after which TCP's own keepalive looks for a client that has left after the last probe.
const KEEPALIVE_TIME: Duration = Duration::from_secs(15);
/// How long a FIN in the middle of a response waits for more of the response, which would serve as the probe.
const MAX_UNPROBED_TIME: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Default, PartialEq)]
enum ResponseStage {
    /// No work is under way for the client.
    #[default]
    Idle,
    /// A request has come, and its response has not begun.
    Awaited,
    /// The response's body is being computed.
    Streaming,
}

/// The stage of a connection's response, which its service sets and its socket reads.
#[derive(Clone, Default)]
pub(super) struct ResponseProgress(Arc<Mutex<ResponseStage>>);

/// The work on one response. Dropping it makes the connection idle.
pub(super) struct PendingResponse(ResponseProgress);

impl ResponseProgress {
    pub(super) fn begin(&self) -> PendingResponse {
        *self.0.lock() = ResponseStage::Awaited;
        PendingResponse(self.clone())
    }
}

impl PendingResponse {
    pub(super) fn mark_streaming(&self) {
        *self.0.0.lock() = ResponseStage::Streaming;
    }
}

impl Drop for PendingResponse {
    fn drop(&mut self) {
        *self.0.0.lock() = ResponseStage::Idle;
    }
}

#[derive(Default)]
pub(super) struct DisconnectDetector {
    pub(super) progress: ResponseProgress,
    /// The state since the client's FIN; `None` before it.
    half_closed: Option<HalfClosed>,
    /// How many bytes of the coming response have been sent as probes.
    sent_ahead: usize,
}

struct HalfClosed {
    since: Instant,
    /// Whether anything has been written since the FIN, so that a client that has gone causes a reset.
    is_probed: bool,
    next_probe: Instant,
    next_check: Pin<Box<Sleep>>,
}

impl DisconnectDetector {
    /// Fails if the client has gone away while a response is being computed, and else has the task woken to look again.
    /// No output may be buffered, so that a probe comes right before the response that it belongs to.
    pub(super) fn check(&mut self, stream: &TcpStream, context: &mut Context<'_>) -> io::Result<()> {
        let stage = *self.progress.0.lock();
        if stage == ResponseStage::Idle {
            return Ok(());
        }
        let state = match &mut self.half_closed {
            Some(state) => state,
            none => match stream.poll_peek(context, &mut ReadBuf::new(&mut [0]))? {
                Poll::Ready(0) => none.insert(HalfClosed::new(stream)),
                _ => return Ok(()),
            },
        };
        let now = Instant::now();
        if stage == ResponseStage::Awaited
            && self.sent_ahead < RESPONSE_START.len()
            && now >= state.next_probe
        {
            match stream.try_write(&RESPONSE_START[self.sent_ahead..][..1]) {
                Ok(bytes) => {
                    state.next_probe = now + FIRST_PROBE_INTERVAL * (1 << self.sent_ahead);
                    (self.sent_ahead, state.is_probed) = (self.sent_ahead + bytes, true);
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                Err(error) => return Err(error),
            }
        }
        if let Some(error) = stream.take_error()? {
            return Err(error);
        }
        // A client that half-closes does so right after its request, and not in a pause of the response.
        if stage == ResponseStage::Streaming && !state.is_probed && now >= state.since + MAX_UNPROBED_TIME {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        while state.next_check.as_mut().poll(context).is_ready() {
            state.next_check.as_mut().reset(Instant::now() + CHECK_INTERVAL);
        }
        Ok(())
    }

    /// Notes that `bytes` bytes are about to be written, and returns how many of them have been sent already.
    pub(super) fn before_write(&mut self, bytes: usize) -> usize {
        if let Some(state) = &mut self.half_closed {
            state.is_probed = true;
        }
        let sent = self.sent_ahead.min(bytes);
        self.sent_ahead -= sent;
        sent
    }
}

impl HalfClosed {
    fn new(stream: &TcpStream) -> Self {
        _ = SockRef::from(stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE_TIME));
        let now = Instant::now();
        Self { since: now, is_probed: false, next_probe: now, next_check: Box::pin(sleep(CHECK_INTERVAL)) }
    }
}
