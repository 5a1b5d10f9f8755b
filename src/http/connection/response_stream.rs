//! Streams a large answer, with backpressure.
//!
//! The answer is serialised and compressed on its own thread, which blocks while the client does not read. The
//! coordinator then takes no more rows from the workers, and they run out of credit, so memory stays flat on every
//! rank.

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

use crate::engine::stopped;
use crate::error::Error;
use crate::http::admission::Permit;
use crate::http::answer::serialization_failure;
use crate::http::failure::Failure;

const CHUNK_BYTES: usize = 64 << 10;
const CHUNKS_AHEAD: usize = 4;

/// Starts streaming what `serialize` writes, and returns the body once its first chunk is ready. Dropping the body
/// drops `serialize` and `job`, which cancels the work.
pub(crate) async fn start(
    serialize: impl AsyncFnOnce(&mut dyn Write) -> Result<(), Error> + Send + 'static,
    job: impl Send + 'static,
    permit: Permit,
    gzip: bool,
) -> Result<Body, Failure> {
    let (sender, chunks) = async_channel::bounded(CHUNKS_AHEAD);
    let sink = BodyWriter {
        chunks: sender,
        permit,
        runtime: runtime::Handle::current(),
        has_sent: false,
        is_closed: false,
    };
    let thread = thread::Builder::new().name("answer".into()).spawn(move || write(serialize, gzip, sink));
    thread.map_err(|error| Failure::busy(format_args!("cannot start a thread: {error}")))?;
    let first = chunks.recv().await.map_err(|_| stopped())??;
    let chunks = futures_util::stream::iter([Ok(first)]).chain(chunks).map(move |chunk| {
        let _held = &job;
        chunk.map_err(|failure| io::Error::other(failure.reason()))
    });
    Ok(Body::from_stream(chunks))
}

/// Sends the output as chunks. An error is sent as the last chunk, which closes the connection without the
/// terminating chunk, so the client knows that the answer is truncated.
fn write(serialize: impl AsyncFnOnce(&mut dyn Write) -> Result<(), Error>, gzip: bool, sink: BodyWriter) {
    let chunks = sink.chunks.clone();
    let encoder = if gzip {
        ContentEncoder::Gzip(Box::new(GzEncoder::new(sink, Compression::fast())))
    } else {
        ContentEncoder::Plain(sink)
    };
    let mut out = BufWriter::with_capacity(CHUNK_BYTES, encoder);
    let written = {
        let (work, gone) = (pin!(serialize(&mut out)), pin!(chunks.closed()));
        match futures_executor::block_on(select(work, gone)) {
            Either::Left((written, _)) => written,
            Either::Right(_) => return,
        }
    };
    let Err(error) =
        written.and_then(|()| out.flush().and_then(|()| out.get_mut().finish()).map_err(Error::from))
    else {
        // The response starts with its first chunk, so an empty document needs one too.
        if !out.get_mut().sink().has_sent {
            _ = chunks.send_blocking(Ok(Bytes::new()));
        }
        return;
    };
    let failure = serialization_failure(error);
    if out.get_mut().sink().has_sent {
        // A truncated answer ends in an unclosed quote, which keeps it invalid. A quote in the reason would close it.
        _ = writeln!(out, "error: {}", failure.reason().replace('"', "'")).and_then(|()| out.flush());
    }
    out.get_mut().sink().is_closed = true;
    _ = chunks.send_blocking(Err(failure));
}

enum ContentEncoder {
    Plain(BodyWriter),
    Gzip(Box<GzEncoder<BodyWriter>>),
}

impl ContentEncoder {
    fn sink(&mut self) -> &mut BodyWriter {
        match self {
            Self::Plain(sink) => sink,
            Self::Gzip(encoder) => encoder.get_mut(),
        }
    }

    fn finish(&mut self) -> io::Result<()> {
        if let Self::Gzip(encoder) = self { encoder.try_finish() } else { Ok(()) }
    }
}

impl Write for ContentEncoder {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Plain(sink) => sink.write(bytes),
            Self::Gzip(encoder) => encoder.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        if let Self::Gzip(encoder) = self { encoder.flush() } else { Ok(()) }
    }
}

struct BodyWriter {
    chunks: Sender<Result<Bytes, Failure>>,
    permit: Permit,
    runtime: runtime::Handle,
    has_sent: bool,
    /// Set after a failure, so that the buffer and the gzip encoder cannot write a valid ending when they are dropped.
    is_closed: bool,
}

impl Write for BodyWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.is_closed {
            return Err(io::ErrorKind::BrokenPipe.into());
        }
        self.has_sent = true;
        let bytes = &bytes[..bytes.len().min(2 * CHUNK_BYTES)];
        let sent = self.permit.release_during(self.chunks.send(Ok(Bytes::copy_from_slice(bytes))));
        self.runtime.block_on(sent).map(|()| bytes.len()).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
