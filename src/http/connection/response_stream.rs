//! Streaming a large answer.
//!
//! It is written and compressed on a thread of its own, which blocks while the client does not read. The coordinator
//! then takes no more rows from the workers, and they run out of credit, so memory stays flat on every rank.

use std::io::{self, BufWriter, Write};
use std::pin::pin;
use std::thread;

use async_channel::Sender;
use axum::body::{Body, Bytes};
use flate2::Compression;
use flate2::write::GzEncoder;
use futures_util::StreamExt;
use futures_util::future::{Either, select};
use tokio::runtime;

use crate::coordinator::Handle;
use crate::error::Error;
use crate::http::admission::Turn;
use crate::http::answer::{Rows, failure_in_writing};
use crate::http::content_negotiation::Choice;
use crate::http::failure::Failure;
use crate::io::results;

const CHUNK_BYTES: usize = 64 << 10;
const CHUNKS_AHEAD: usize = 4;

/// The body for `rows`, once it has its first bytes. `job` is kept until the body ends or is dropped.
pub(crate) async fn start(
    rows: Rows,
    job: impl Send + 'static,
    turn: Turn,
    choice: Choice,
) -> Result<Body, Failure> {
    let (sender, chunks) = async_channel::bounded(CHUNKS_AHEAD);
    let outlet =
        Outlet { chunks: sender, turn, runtime: runtime::Handle::current(), is_used: false, is_shut: false };
    let thread = thread::Builder::new().name("answer".into()).spawn(move || write(rows, choice, outlet));
    thread.map_err(|error| Failure::busy(format_args!("cannot start a thread: {error}")))?;
    let first = chunks.recv().await.map_err(|_| Handle::stopped())??;
    let chunks = futures_util::stream::iter([Ok(first)]).chain(chunks).map(move |chunk| {
        let _held = &job;
        chunk.map_err(|failure| io::Error::other(failure.reason()))
    });
    Ok(Body::from_stream(chunks))
}

/// An error as the last chunk makes the connection close without the mark that ends a body.
fn write(mut rows: Rows, choice: Choice, outlet: Outlet) {
    let chunks = outlet.chunks.clone();
    let coder = if choice.gzip {
        Coder::Gzip(Box::new(GzEncoder::new(outlet, Compression::fast())))
    } else {
        Coder::Plain(outlet)
    };
    let mut out = BufWriter::with_capacity(CHUNK_BYTES, coder);
    let written = {
        let (work, gone) =
            (pin!(results::write(&mut rows, choice.offer.format, &mut out)), pin!(chunks.closed()));
        match futures_executor::block_on(select(work, gone)) {
            Either::Left((written, _)) => written,
            Either::Right(_) => return,
        }
    };
    let Err(error) =
        written.and_then(|()| out.flush().and_then(|()| out.get_mut().finish()).map_err(Error::from))
    else {
        return;
    };
    let failure = failure_in_writing(error);
    if out.get_mut().outlet().is_used {
        // A quote would close the one that makes the text before it invalid.
        _ = writeln!(out, "error: {}", failure.reason().replace('"', "'")).and_then(|()| out.flush());
    }
    out.get_mut().outlet().is_shut = true;
    _ = chunks.send_blocking(Err(failure));
}

enum Coder {
    Plain(Outlet),
    Gzip(Box<GzEncoder<Outlet>>),
}

impl Coder {
    fn outlet(&mut self) -> &mut Outlet {
        match self {
            Self::Plain(outlet) => outlet,
            Self::Gzip(encoder) => encoder.get_mut(),
        }
    }

    fn finish(&mut self) -> io::Result<()> {
        if let Self::Gzip(encoder) = self { encoder.try_finish() } else { Ok(()) }
    }
}

impl Write for Coder {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Plain(outlet) => outlet.write(bytes),
            Self::Gzip(encoder) => encoder.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        if let Self::Gzip(encoder) = self { encoder.flush() } else { Ok(()) }
    }
}

struct Outlet {
    chunks: Sender<Result<Bytes, Failure>>,
    turn: Turn,
    runtime: runtime::Handle,
    is_used: bool,
    /// After a failure, the writers above must not finish their work as they are dropped.
    is_shut: bool,
}

impl Write for Outlet {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.is_shut {
            return Err(io::ErrorKind::BrokenPipe.into());
        }
        self.is_used = true;
        let bytes = &bytes[..bytes.len().min(2 * CHUNK_BYTES)];
        let sent = self.turn.lend_during(self.chunks.send(Ok(Bytes::copy_from_slice(bytes))));
        self.runtime.block_on(sent).map(|()| bytes.len()).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
