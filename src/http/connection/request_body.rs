//! Reading a request's body, within limits on its size, on its pace, and on all bodies together.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::{HeaderMap, StatusCode, header};
use bytesize::ByteSize;
use http_body_util::BodyExt;
use mime::Mime;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, timeout};

use crate::http::Limits;
use crate::http::failure::Failure;
use crate::sys::panics::{self, RequestStage};

/// The limit for a client that may not write. The parser takes no longer query.
pub(crate) const QUERY_BYTES: usize = 64 << 20;
/// So much of each body is left out of the sum, so that large bodies never shut out small ones.
const FREE_BYTES: usize = 64 << 10;
/// The lowest mean pace of a body, in bytes a second.
const SLOWEST: f64 = 16.0 * 1024.0;

pub(crate) struct Bodies {
    /// In bytes: twice the largest body.
    room: Arc<Semaphore>,
    most_bytes: usize,
    silence: Duration,
}

/// A body's share of the room for all, which is to be kept as long as anything made of it is.
#[derive(Default)]
pub(crate) struct Room(Option<OwnedSemaphorePermit>);

impl Bodies {
    pub(crate) fn new(limits: &Limits) -> Self {
        let room = Semaphore::new(limits.body_bytes.saturating_mul(2).min(Semaphore::MAX_PERMITS));
        Self { room: Arc::new(room), most_bytes: limits.body_bytes, silence: limits.silence }
    }

    /// All of `body`, which may have `most_bytes` if the server's own limit is not lower.
    pub(crate) async fn read(
        &self,
        headers: &HeaderMap,
        mut body: Body,
        most_bytes: usize,
    ) -> Result<(Vec<u8>, Room), Failure> {
        if headers.get(header::CONTENT_ENCODING).is_some_and(|coding| coding != "identity") {
            return Err(Failure::unsupported_type("a request's body cannot be compressed"));
        }
        let limit = most_bytes.min(self.most_bytes);
        if body.size_hint().lower() > limit as u64 {
            return Err(self.too_large(limit));
        }
        let (mut bytes, mut room, start) = (Vec::new(), Room::default(), Instant::now());
        loop {
            let earned = Duration::from_secs_f64(bytes.len() as f64 / SLOWEST);
            let left = self.silence.saturating_sub(start.elapsed().saturating_sub(earned));
            let Some(frame) = timeout(left, body.frame()).await.map_err(|_| too_slow())? else {
                return Ok((bytes, room));
            };
            let frame = frame
                .map_err(|error| Failure::bad_request(format_args!("the body is cut short: {error}")))?;
            let Some(data) = frame.data_ref() else { continue };
            if bytes.len() + data.len() > limit {
                return Err(self.too_large(limit));
            }
            if bytes.len() + data.len() > FREE_BYTES {
                self.claim(&mut room, data.len())?;
            }
            bytes.extend_from_slice(data);
        }
    }

    fn claim(&self, room: &mut Room, bytes: usize) -> Result<(), Failure> {
        let more = self.room.clone().try_acquire_many_owned(bytes as u32);
        let more = more.map_err(|_| Failure::busy("other large requests take all the room for bodies"))?;
        match &mut room.0 {
            Some(held) => held.merge(more),
            none => *none = Some(more),
        }
        Ok(())
    }

    fn too_large(&self, limit: usize) -> Failure {
        let reason = format!("the body is longer than {}", ByteSize(limit as u64));
        let failure = Failure::new(StatusCode::PAYLOAD_TOO_LARGE, reason);
        if limit == self.most_bytes {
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

/// The type of the body, if it has one. Its text must be UTF-8.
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

/// Runs `work`, whose time goes with `bytes`: in place if that is short, else where it keeps no connection waiting.
pub(crate) async fn digest<T: Send + 'static>(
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
