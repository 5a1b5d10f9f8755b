//! A connection's socket. It gives up on a client that reads nothing, and sends all of a response that breaks off.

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

/// How long a client that has been answered may pause in sending what nobody will read.
const LINGER: Duration = Duration::from_secs(1);

pub(crate) struct Socket {
    stream: TcpStream,
    silence: Duration,
    /// It runs while a write is blocked.
    stall: Option<Pin<Box<Sleep>>>,
    pub(crate) abort: Abort,
}

/// Ends a connection once all that has been written to it is sent.
#[derive(Clone, Default)]
pub(crate) struct Abort(Arc<AtomicBool>);

impl Abort {
    /// `body`, whose error aborts the connection in that way. Given the error itself, `hyper` would drop what it has
    /// buffered for a slow client, and with it the text that says why the response ends.
    pub(crate) fn on_error(self, body: Body) -> Body {
        if body.size_hint().exact().is_some() {
            return body;
        }
        Body::from_stream(body.into_data_stream().then(move |chunk| {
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
    pub(crate) fn new(stream: TcpStream, silence: Duration) -> Self {
        _ = stream.set_nodelay(true);
        Self { stream, silence, stall: None, abort: Abort::default() }
    }

    /// Discards what the client still sends. Closing on unread bytes resets the connection, and a client that was
    /// refused in the middle of its body would never see why.
    pub(crate) async fn linger(mut self) {
        let mut buffer = vec![0; 16 << 10];
        let discard =
            async { while let Ok(Ok(1..)) = timeout(LINGER, self.stream.read(&mut buffer)).await {} };
        _ = timeout(self.silence, discard).await;
    }

    fn watch(
        &mut self,
        context: &mut Context<'_>,
        written: Poll<io::Result<usize>>,
    ) -> Poll<io::Result<usize>> {
        if written.is_ready() {
            self.stall = None;
            return written;
        }
        ready!(self.stall.get_or_insert_with(|| Box::pin(sleep(self.silence))).as_mut().poll(context));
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
        let written = Pin::new(&mut self.stream).poll_write_vectored(context, slices);
        self.watch(context, written)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        // `hyper` flushes the socket only when its own buffer is empty.
        if self.abort.0.load(Ordering::Relaxed) {
            return Poll::Ready(Err(io::ErrorKind::ConnectionAborted.into()));
        }
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
