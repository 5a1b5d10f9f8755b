//! Reads request bodies, within limits on each body's size and transfer rate, and on the memory of all together.
//!
//! A compressed body is held to the same limits a second time, block by block as it is decompressed.

use std::io::Read;
use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use bytesize::ByteSize;
use http_body_util::BodyExt;
use mime::Mime;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, timeout};

use crate::http::ServerLimits;
use crate::http::failure::Failure;
use crate::io::Compression;
use crate::sys::panics::{self, RequestStage};

/// The body limit, in bytes, for a query, and for any client that may not write. The parser accepts no longer query.
pub(crate) const MAX_QUERY_BYTES: usize = 64 << 20;
/// This many bytes of each request body are exempt from the shared memory budget, so large bodies never starve small
/// ones.
const UNRESERVED_BYTES: usize = 64 << 10;
/// The lowest mean transfer rate of a request body, in bytes per second, against slow-client attacks.
const MIN_BYTES_PER_SECOND: f64 = 16.0 * 1024.0;
/// How many bytes are decompressed between two checks of the limits.
const DECOMPRESSED_BLOCK_BYTES: u64 = 64 << 10;

pub(crate) struct BodyReader {
    /// The memory budget of all bodies together, in bytes: twice the largest allowed body.
    budget: Arc<Semaphore>,
    max_bytes: usize,
    client_timeout: Duration,
}

/// A body's share of the memory budget. Hold it as long as anything parsed from the body is alive.
#[derive(Default)]
pub(crate) struct BodyReservation(Option<OwnedSemaphorePermit>);

impl BodyReader {
    pub(crate) fn new(limits: &ServerLimits) -> Self {
        let budget = Semaphore::new(limits.body_bytes.saturating_mul(2).min(Semaphore::MAX_PERMITS));
        Self { budget: Arc::new(budget), max_bytes: limits.body_bytes, client_timeout: limits.client_timeout }
    }

    /// The room for one body of up to `max_bytes` or the server's own limit, whichever is lower.
    pub(crate) fn allowance(&self, max_bytes: usize) -> BodyAllowance {
        BodyAllowance {
            budget: self.budget.clone(),
            limit: max_bytes.min(self.max_bytes),
            is_server_limit: max_bytes >= self.max_bytes,
            is_decompressing: false,
            taken: 0,
            reservation: BodyReservation::default(),
        }
    }

    /// Reads all of `body` within the [allowance](Self::allowance) for `max_bytes`, and undoes its Content-Encoding.
    pub(crate) async fn read(
        &self,
        headers: &HeaderMap,
        body: Body,
        max_bytes: usize,
    ) -> Result<(Vec<u8>, BodyReservation), Failure> {
        let compression = content_encoding(headers)?;
        let received = self.receive(body, self.allowance(max_bytes)).await?;
        let Some(compression) = compression else { return Ok(received) };
        let mut allowance = self.allowance(max_bytes);
        offload(move || {
            let bytes = allowance.decompress(compression, &received.0, "the body")?;
            drop(received);
            Ok((bytes, allowance.into_reservation()))
        })
        .await
    }

    async fn receive(
        &self,
        mut body: Body,
        mut allowance: BodyAllowance,
    ) -> Result<(Vec<u8>, BodyReservation), Failure> {
        if body.size_hint().lower() > allowance.limit as u64 {
            return Err(allowance.too_large());
        }
        let (mut bytes, start) = (Vec::new(), Instant::now());
        loop {
            let earned = Duration::from_secs_f64(bytes.len() as f64 / MIN_BYTES_PER_SECOND);
            let left = self.client_timeout.saturating_sub(start.elapsed().saturating_sub(earned));
            let Some(frame) = timeout(left, body.frame()).await.map_err(|_| too_slow())? else {
                return Ok((bytes, allowance.into_reservation()));
            };
            let frame = frame
                .map_err(|error| Failure::bad_request(format_args!("the body is cut short: {error}")))?;
            let Some(data) = frame.data_ref() else { continue };
            allowance.take(data.len())?;
            bytes.extend_from_slice(data);
        }
    }
}

/// The room for one body, as it grows: within its own limit, and within the memory budget of all bodies.
pub(crate) struct BodyAllowance {
    budget: Arc<Semaphore>,
    limit: usize,
    /// Whether `limit` is that of `--max-body`.
    is_server_limit: bool,
    is_decompressing: bool,
    taken: usize,
    reservation: BodyReservation,
}

impl BodyAllowance {
    /// Makes room for `bytes` more bytes.
    pub(crate) fn take(&mut self, bytes: usize) -> Result<(), Failure> {
        self.taken += bytes;
        if self.taken > self.limit {
            return Err(self.too_large());
        }
        if self.taken <= UNRESERVED_BYTES {
            return Ok(());
        }
        let more = self.budget.clone().try_acquire_many_owned(bytes.try_into().unwrap_or(u32::MAX));
        let more = more.map_err(|_| Failure::busy("other large requests take all the room for bodies"))?;
        match &mut self.reservation.0 {
            Some(held) => held.merge(more),
            none => *none = Some(more),
        }
        Ok(())
    }

    /// Decompresses `packed`, and takes the room for the result. Errors call the input `name`.
    pub(crate) fn decompress(
        &mut self,
        compression: Compression,
        packed: &[u8],
        name: &str,
    ) -> Result<Vec<u8>, Failure> {
        let damaged = |error| Failure::bad_request(format_args!("{name} is compressed, but {error}"));
        let (mut decoder, mut bytes) = (compression.decompress(packed).map_err(damaged)?, Vec::new());
        self.is_decompressing = true;
        loop {
            match decoder.by_ref().take(DECOMPRESSED_BLOCK_BYTES).read_to_end(&mut bytes).map_err(damaged)? {
                0 => return Ok(bytes),
                more => self.take(more)?,
            }
        }
    }

    pub(crate) fn into_reservation(self) -> BodyReservation {
        self.reservation
    }

    fn too_large(&self) -> Failure {
        let when = if self.is_decompressing { " once it is decompressed" } else { "" };
        let reason = format!("the body is longer than {}{when}", ByteSize(self.limit as u64));
        let failure = Failure::new(StatusCode::PAYLOAD_TOO_LARGE, reason);
        if self.is_server_limit {
            failure.with_help("send it in parts, or raise --max-body")
        } else {
            failure
        }
    }
}

/// The compression that the Content-Encoding names, if any.
fn content_encoding(headers: &HeaderMap) -> Result<Option<Compression>, Failure> {
    let names =
        headers.get_all(header::CONTENT_ENCODING).iter().map(|name| name.as_bytes().to_ascii_lowercase());
    match &names.collect::<Vec<_>>().join(&b',')[..] {
        b"" | b"identity" => Ok(None),
        b"gzip" | b"x-gzip" => Ok(Some(Compression::Gzip)),
        b"zstd" => Ok(Some(Compression::Zstd)),
        _ => Err(Failure::unsupported_type("the body is compressed in a way that the server does not read")
            .with_help("use the Content-Encoding gzip or zstd")
            .with_header(header::ACCEPT_ENCODING, "gzip, zstd")),
    }
}

fn too_slow() -> Failure {
    Failure::new(StatusCode::REQUEST_TIMEOUT, "the body comes too slowly")
        .with_header(header::CONNECTION, "close")
}

/// The body's media type, if it has one. A charset other than UTF-8 is refused.
pub(crate) fn media_type(headers: &HeaderMap) -> Result<Option<Mime>, Failure> {
    let Some(value) = headers.get(header::CONTENT_TYPE) else { return Ok(None) };
    let media = parse_media_type(value)
        .ok_or_else(|| Failure::unsupported_type("the Content-Type is not a media type"))?;
    let is_utf8 =
        |name: &str| ["utf-8", "utf8", "us-ascii"].iter().any(|known| known.eq_ignore_ascii_case(name));
    match media.get_param(mime::CHARSET) {
        Some(charset) if !is_utf8(charset.as_str()) => {
            Err(Failure::unsupported_type(format_args!("the body must be UTF-8, not {charset}")))
        }
        _ => Ok(Some(media)),
    }
}

/// Parses a Content-Type. HTTP allows white space around each `;`, and empty parameters, but the `mime` crate does not.
pub(crate) fn parse_media_type(value: &HeaderValue) -> Option<Mime> {
    let (text, mut is_quoted) = (value.to_str().ok()?, false);
    let parts = text.split(|c| {
        is_quoted ^= c == '"';
        c == ';' && !is_quoted
    });
    parts.map(str::trim).filter(|part| !part.is_empty()).collect::<Vec<_>>().join("; ").parse().ok()
}

/// Runs `work` on an input of `bytes` bytes: inline if that is small, else on the blocking pool, so that it stalls no
/// other connection.
pub(crate) async fn offload_if_large<T: Send + 'static>(
    bytes: usize,
    work: impl FnOnce() -> Result<T, Failure> + Send + 'static,
) -> Result<T, Failure> {
    const SHORT_BYTES: usize = 4 << 10;
    if bytes <= SHORT_BYTES { work() } else { offload(work).await }
}

/// Runs `work` on the blocking pool.
pub(crate) async fn offload<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Failure> + Send + 'static,
) -> Result<T, Failure> {
    tokio::task::spawn_blocking(|| panics::catch(RequestStage::Serving, work))
        .await
        .map_err(crate::Error::internal)?
}
