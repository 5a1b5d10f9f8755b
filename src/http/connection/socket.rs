//! A connection's socket. It times out a client that stops reading, and flushes a failed response before it aborts.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::body::{Body, HttpBody};
use futures_util::StreamExt;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Sleep, sleep, timeout};

use super::half_close::{DisconnectDetector, PendingResponse, ResponseProgress};

/// During a lingering close, how long to wait for more of the client's unread request.
const LINGER: Duration = Duration::from_secs(1);

pub(crate) struct Socket {
    stream: TcpStream,
    client_timeout: Duration,
    /// The timer of a blocked write; `None` while writes make progress.
    write_deadline: Option<Pin<Box<Sleep>>>,
    detector: DisconnectDetector,
    pub(crate) abort: Abort,
}

/// A flag that aborts the connection once everything written to it has been sent.
#[derive(Clone, Default)]
pub(crate) struct Abort(Arc<AtomicBool>);

impl Abort {
    /// Wraps a response `body` so that an error in it sets the connection's abort flag. If `hyper` saw the error, it
    /// would drop what it has buffered for a slow client, including the text that says why the response ends.
    /// `pending` lasts for as long as the body is being computed.
    pub(super) fn on_error(self, body: Body, pending: PendingResponse) -> Body {
        if body.size_hint().exact().is_some() {
            return body;
        }
        pending.mark_streaming();
        Body::from_stream(body.into_data_stream().then(move |chunk| {
            let _held = &pending;
            let abort = self.clone();
            async move {
                if chunk.is_err() {
                    abort.0.store(true, Ordering::Relaxed);
                    std::future::pending::<()>().await;
                }
                chunk
            }
        }))
    }
}

impl Socket {
    pub(crate) fn new(stream: TcpStream, client_timeout: Duration) -> Self {
        _ = stream.set_nodelay(true);
        let (detector, abort) = Default::default();
        Self { stream, client_timeout, write_deadline: None, detector, abort }
    }

    pub(super) fn progress(&self) -> ResponseProgress {
        self.detector.progress.clone()
    }

    /// Lingering close: discards what the client still sends. Closing with unread bytes resets the connection, and a
    /// client that was refused in the middle of its body would never see why.
    pub(crate) async fn linger(mut self) {
        let mut buffer = vec![0; 16 << 10];
        let discard =
            async { while let Ok(Ok(1..)) = timeout(LINGER, self.stream.read(&mut buffer)).await {} };
        _ = timeout(self.client_timeout, discard).await;
    }

    fn time_out_stall(
        &mut self,
        context: &mut Context<'_>,
        written: Poll<io::Result<usize>>,
    ) -> Poll<io::Result<usize>> {
        if written.is_ready() {
            self.write_deadline = None;
            return written;
        }
        ready!(
            self.write_deadline
                .get_or_insert_with(|| Box::pin(sleep(self.client_timeout)))
                .as_mut()
                .poll(context)
        );
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let sent_ahead = self.detector.before_write(slices.iter().map(|slice| slice.len()).sum());
        if sent_ahead > 0 {
            return Poll::Ready(Ok(sent_ahead));
        }
        let written = Pin::new(&mut self.stream).poll_write_vectored(context, slices);
        self.time_out_stall(context, written)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        // `hyper` flushes the socket whenever its task runs, but only if its own buffer is empty.
        if self.abort.0.load(Ordering::Relaxed) {
            return Poll::Ready(Err(io::ErrorKind::ConnectionAborted.into()));
        }
        let Self { stream, detector, .. } = &mut *self;
        detector.check(stream, context)?;
        Pin::new(stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
