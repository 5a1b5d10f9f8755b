//! Reads request bodies, within limits on each body's size and transfer rate, and on the memory of all together.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::{HeaderMap, StatusCode, header};
use bytesize::ByteSize;
use http_body_util::BodyExt;
use mime::Mime;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, timeout};

use crate::http::ServerLimits;
use crate::http::failure::Failure;
use crate::sys::panics::{self, RequestStage};

/// The body limit, in bytes, for a query, and for any client that may not write. The parser accepts no longer query.
pub(crate) const MAX_QUERY_BYTES: usize = 64 << 20;
/// This many bytes of each request body are exempt from the shared memory budget, so large bodies never starve small
/// ones.
const UNRESERVED_BYTES: usize = 64 << 10;
/// The lowest mean transfer rate of a request body, in bytes per second, against slow-client attacks.
const MIN_BYTES_PER_SECOND: f64 = 16.0 * 1024.0;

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

    /// Reads all of `body`, up to `max_bytes` or the server's own limit, whichever is lower.
    pub(crate) async fn read(
        &self,
        headers: &HeaderMap,
        mut body: Body,
        max_bytes: usize,
    ) -> Result<(Vec<u8>, BodyReservation), Failure> {
        if headers.get(header::CONTENT_ENCODING).is_some_and(|coding| coding != "identity") {
            return Err(Failure::unsupported_type("a request's body cannot be compressed"));
        }
        let limit = max_bytes.min(self.max_bytes);
        if body.size_hint().lower() > limit as u64 {
            return Err(self.too_large(limit));
        }
        let (mut bytes, mut reservation, start) = (Vec::new(), BodyReservation::default(), Instant::now());
        loop {
            let earned = Duration::from_secs_f64(bytes.len() as f64 / MIN_BYTES_PER_SECOND);
            let left = self.client_timeout.saturating_sub(start.elapsed().saturating_sub(earned));
            let Some(frame) = timeout(left, body.frame()).await.map_err(|_| too_slow())? else {
                return Ok((bytes, reservation));
            };
            let frame = frame
                .map_err(|error| Failure::bad_request(format_args!("the body is cut short: {error}")))?;
            let Some(data) = frame.data_ref() else { continue };
            if bytes.len() + data.len() > limit {
                return Err(self.too_large(limit));
            }
            if bytes.len() + data.len() > UNRESERVED_BYTES {
                self.reserve(&mut reservation, data.len())?;
            }
            bytes.extend_from_slice(data);
        }
    }

    fn reserve(&self, reservation: &mut BodyReservation, bytes: usize) -> Result<(), Failure> {
        let more = self.budget.clone().try_acquire_many_owned(bytes as u32);
        let more = more.map_err(|_| Failure::busy("other large requests take all the room for bodies"))?;
        match &mut reservation.0 {
            Some(held) => held.merge(more),
            none => *none = Some(more),
        }
        Ok(())
    }

    fn too_large(&self, limit: usize) -> Failure {
        let reason = format!("the body is longer than {}", ByteSize(limit as u64));
        let failure = Failure::new(StatusCode::PAYLOAD_TOO_LARGE, reason);
        if limit == self.max_bytes {
            failure.with_help("send it in parts, or raise --max-body")
        } else {
            failure
        }
    }
}

fn too_slow() -> Failure {
    Failure::new(StatusCode::REQUEST_TIMEOUT, "the body comes too slowly")
        .with_header(header::CONNECTION, "close")
}

/// The body's media type, if it has one. A charset other than UTF-8 is refused.
pub(crate) fn media_type(headers: &HeaderMap) -> Result<Option<Mime>, Failure> {
    let Some(value) = headers.get(header::CONTENT_TYPE) else { return Ok(None) };
    let media = value.to_str().ok().and_then(|value| value.parse::<Mime>().ok());
    let media = media.ok_or_else(|| Failure::unsupported_type("the Content-Type is not a media type"))?;
    let is_utf8 =
        |name: &str| ["utf-8", "utf8", "us-ascii"].iter().any(|known| known.eq_ignore_ascii_case(name));
    match media.get_param(mime::CHARSET) {
        Some(charset) if !is_utf8(charset.as_str()) => {
            Err(Failure::unsupported_type(format_args!("the body must be UTF-8, not {charset}")))
        }
        _ => Ok(Some(media)),
    }
}

/// Runs `work` on an input of `bytes` bytes: inline if that is small, else on the blocking pool, so that it stalls no
/// other connection.
pub(crate) async fn offload_if_large<T: Send + 'static>(
    bytes: usize,
    work: impl FnOnce() -> Result<T, Failure> + Send + 'static,
) -> Result<T, Failure> {
    const SHORT_BYTES: usize = 4 << 10;
    if bytes <= SHORT_BYTES {
        return work();
    }
    tokio::task::spawn_blocking(|| panics::catch(RequestStage::Serving, work))
        .await
        .map_err(crate::Error::internal)?
}
