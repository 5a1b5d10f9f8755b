//! The access log: one line for each request, written when its response has ended.
//!
//! A line has no headers and no query string, so no secret that a client sends can get into the log.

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

use super::SharedServer;

pub(super) async fn log_request(
    State(server): State<SharedServer>,
    request: Request,
    next: Next,
) -> Response {
    let mut line = LogLine {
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
    line.status = Some(response.status());
    line.server.metrics.count_response(response.status());
    if response.body().is_end_stream() || line.method == Method::HEAD {
        line.remark = None;
    }
    response.map(|body| Body::new(LoggedBody { body, line }))
}

/// A request's log line. It is written on drop, so a client that disconnects is logged too.
struct LogLine {
    server: SharedServer,
    peer: Option<SocketAddr>,
    method: Method,
    uri: Uri,
    start: Instant,
    status: Option<StatusCode>,
    bytes: usize,
    /// Why the response is incomplete; `None` once it has been sent in full.
    remark: Option<Cow<'static, str>>,
}

impl Drop for LogLine {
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

struct LoggedBody {
    body: Body,
    line: LogLine,
}

impl HttpBody for LoggedBody {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(context));
        match &frame {
            Some(Ok(frame)) => self.line.bytes += frame.data_ref().map_or(0, Bytes::len),
            Some(Err(error)) => {
                let reason = error.to_string();
                self.line.remark =
                    Some(format!("aborted: {}", reason.lines().next().unwrap_or_default()).into());
            }
            None => {}
        }
        if frame.is_none() || self.body.is_end_stream() {
            self.line.remark = None;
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
