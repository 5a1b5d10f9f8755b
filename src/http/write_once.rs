//! Applies a write at most once, however often it is sent.
//!
//! A browser sends a POST again by itself if a reused connection closes before the reply. The console therefore gives
//! each write an id, and a repeat of an id gets the outcome of the first request.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard, PoisonError};

use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::SharedServer;
use super::failure::Failure;

/// How many ids are kept. A browser repeats a request at once, so few are needed.
const MAX_WRITES: usize = 1024;
const MAX_ID_BYTES: usize = 64;

/// The latest writes that had an id, oldest first.
#[derive(Default)]
pub(super) struct RecentWrites(Mutex<VecDeque<RecentWrite>>);

struct RecentWrite {
    id: Vec<u8>,
    /// The reply of a write that committed. `None` while it runs, and if it was cut off.
    reply: Option<(StatusCode, HeaderMap)>,
}

impl RecentWrites {
    fn lock(&self) -> MutexGuard<'_, VecDeque<RecentWrite>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Records a new id. For a known one, returns the response to its repeat.
    fn begin(&self, id: &HeaderValue) -> Option<Response> {
        let mut writes = self.lock();
        if let Some(first) = writes.iter().find(|write| write.id == id.as_bytes()) {
            let unknown =
                || Failure::new(StatusCode::CONFLICT, "the connection broke while the server had this write");
            return Some(first.reply.clone().ok_or_else(unknown).into_response());
        }
        if writes.len() == MAX_WRITES {
            writes.pop_front();
        }
        writes.push_back(RecentWrite { id: id.as_bytes().into(), reply: None });
        None
    }

    fn end(&self, id: &HeaderValue, response: &Response) {
        let mut writes = self.lock();
        let Some(at) = writes.iter().position(|write| write.id == id.as_bytes()) else { return };
        if response.headers().contains_key("adhash-inserted") {
            writes[at].reply = Some((response.status(), response.headers().clone()));
        } else if !response.status().is_server_error() {
            // The request has changed nothing, so it may run again.
            writes.remove(at);
        }
    }
}

/// Middleware for requests with the header `AdHash-Write-Id`.
pub(super) async fn guard(State(server): State<SharedServer>, request: Request, next: Next) -> Response {
    let id = request.headers().get("adhash-write-id");
    let Some(id) = id.filter(|_| server.may_write(request.headers()).is_ok()).cloned() else {
        return next.run(request).await;
    };
    if id.len() > MAX_ID_BYTES {
        return Failure::bad_request(format_args!("AdHash-Write-Id is over {MAX_ID_BYTES} bytes long"))
            .into_response();
    }
    if let Some(response) = server.recent_writes.begin(&id) {
        return response;
    }
    let response = next.run(request).await;
    server.recent_writes.end(&id, &response);
    response
}
