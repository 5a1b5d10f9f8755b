//! A line in the log for each request, when its response has ended.
//!
//! It has no header and nothing of the URL after the path, so no secret that a client sends can get into it.

use std::borrow::Cow;
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::{Instant, SystemTime};

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{Request, State};
use axum::http::{Method, StatusCode, Uri};
use axum::middleware::Next;
use axum::response::Response;
use hyper::body::{Frame, SizeHint};

use super::Shared;

pub(super) async fn watch(State(server): State<Shared>, request: Request, next: Next) -> Response {
    let mut entry = Entry {
        server,
        peer: request.extensions().get().copied(),
        method: request.method().clone(),
        uri: request.uri().clone(),
        start: Instant::now(),
        status: None,
        bytes: 0,
        remark: Some("cancelled".into()),
    };
    let response = next.run(request).await;
    entry.status = Some(response.status());
    entry.server.metrics.count_response(response.status());
    if response.body().is_end_stream() || entry.method == Method::HEAD {
        entry.remark = None;
    }
    response.map(|body| Body::new(Watched { body, entry }))
}

/// It is written when it is dropped, which also happens when the client goes away.
struct Entry {
    server: Shared,
    peer: Option<SocketAddr>,
    method: Method,
    uri: Uri,
    start: Instant,
    status: Option<StatusCode>,
    bytes: usize,
    /// Why the response is not whole.
    remark: Option<Cow<'static, str>>,
}

impl Drop for Entry {
    fn drop(&mut self) {
        self.server.metrics.count_sent(self.bytes);
        log::info!(
            "{} {} {} {} {} {} B {:.3} ms{}",
            humantime::format_rfc3339_millis(SystemTime::now()),
            self.peer.map_or("-".into(), |peer| peer.to_string()),
            self.method,
            self.uri.path().escape_default(),
            self.status.as_ref().map_or("-", StatusCode::as_str),
            self.bytes,
            self.start.elapsed().as_secs_f64() * 1e3,
            self.remark.as_ref().map_or(String::new(), |remark| format!(" {remark}")),
        );
    }
}

struct Watched {
    body: Body,
    entry: Entry,
}

impl HttpBody for Watched {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(context));
        match &frame {
            Some(Ok(frame)) => self.entry.bytes += frame.data_ref().map_or(0, Bytes::len),
            Some(Err(error)) => {
                let reason = error.to_string();
                self.entry.remark =
                    Some(format!("aborted: {}", reason.lines().next().unwrap_or_default()).into());
            }
            None => {}
        }
        if frame.is_none() || self.body.is_end_stream() {
            self.entry.remark = None;
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
