//! A query's answer, from the coordinator to the client.
//!
//! The coordinator buffers the first rows. So a small answer crosses between the threads once and leaves in one write,
//! and an error in it still sets the HTTP status. A larger answer is streamed.

use std::io::Write;
use std::sync::Arc;
use std::time::Instant;

use async_channel::{Receiver, Sender};
use axum::body::Body;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use flate2::Compression;
use flate2::write::GzEncoder;
use futures_util::FutureExt;
use uuid::Uuid;

use super::SharedServer;
use super::admission::Permit;
use super::connection::response_stream;
use super::content_negotiation::Negotiated;
use super::failure::Failure;
use super::tracking::TrackedRequest;
use super::warnings::with_warnings;
use crate::engine::{Answer, ExecutionMode, RequestControl, Session, stopped};
use crate::error::{Error, ErrorKind, Result};
use crate::io::Form;
use crate::io::results::{self, Batches, TextRows};
use crate::warning::Warnings;

/// An answer with up to this many bytes of text is buffered whole; a larger one is streamed.
const MAX_BUFFERED_BYTES: usize = 128 << 10;
/// A response of fewer bytes is not compressed, as it fits in one packet anyway.
const MIN_GZIP_BYTES: usize = 1024;

/// An answer's buffered first batches and, if it is streamed, the channel that brings the rest.
struct HttpAnswer {
    form: Form,
    variables: Vec<String>,
    prefixes: Arc<[(String, String)]>,
    warnings: Warnings,
    mode: ExecutionMode,
    first: std::vec::IntoIter<TextRows>,
    /// With the id under which the late warnings are kept.
    rest: Option<(Receiver<Result<Option<TextRows>>>, Uuid)>,
}

impl Batches for HttpAnswer {
    fn form(&self) -> Form {
        self.form
    }

    fn variables(&self) -> &[String] {
        &self.variables
    }

    fn prefixes(&self) -> &[(String, String)] {
        &self.prefixes
    }

    async fn next(&mut self) -> Result<Option<TextRows>> {
        match (self.first.next(), &self.rest) {
            (None, Some((rest, _))) => rest.recv().await.unwrap_or_else(|_| Err(stopped())),
            (next, _) => Ok(next),
        }
    }
}

/// Runs the query of `start` on the coordinator, and responds with its answer. A client disconnect cancels it.
pub(super) async fn respond(
    server: SharedServer,
    request: TrackedRequest,
    permit: Permit,
    choice: Negotiated,
    start: impl AsyncFnOnce(Session) -> Result<Answer, Failure> + Send + 'static,
) -> Result<Response, Failure> {
    let job = server.engine.clone().spawn(async move |session, sender| {
        let control = request.control().clone();
        let mut running =
            RunningQuery { server, start: Some(Instant::now()), answer: None, request: Some(request) };
        if let Err(failure) = running.send(start(session), &control, sender).await {
            running.finish(QueryOutcome::Failed);
            _ = sender.send(Err(failure)).await;
        }
    });
    let mut rows = job.recv().await.map_err(|_| stopped())??;
    let warnings = std::mem::take(&mut rows.warnings);
    let mode = if rows.mode == ExecutionMode::Parallel { "parallel" } else { "distributed" };
    let mut response = match rows.rest {
        None => buffered(rows, choice)?,
        Some((_, id)) => {
            let write =
                async move |out: &mut dyn Write| results::write(&mut rows, choice.offer.format, out).await;
            let body = response_stream::start(write, job, permit, choice.gzip).await?;
            ([("adhash-answer-id", id.to_string())], with_content_headers(body, choice)).into_response()
        }
    };
    response.headers_mut().insert("adhash-mode", HeaderValue::from_static(mode));
    Ok(with_warnings(response, &warnings))
}

/// The response for an answer whose rows are all in memory.
pub(super) fn buffered(mut rows: impl Batches, mut choice: Negotiated) -> Result<Response, Failure> {
    let mut bytes = Vec::new();
    let written = results::write(&mut rows, choice.offer.format, &mut bytes).now_or_never();
    written.expect("rows that are all there need no waiting").map_err(serialization_failure)?;
    choice.gzip &= bytes.len() >= MIN_GZIP_BYTES;
    if choice.gzip {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
        bytes = encoder.write_all(&bytes).and_then(|()| encoder.finish()).map_err(Error::from)?;
    }
    Ok(with_content_headers(bytes.into(), choice))
}

/// Maps an error in serialising an answer. `Unsupported` here means a term that the format cannot hold, so 406.
pub(super) fn serialization_failure(error: Error) -> Failure {
    match error.kind() {
        ErrorKind::Unsupported => Failure::from(error).with_status(StatusCode::NOT_ACCEPTABLE),
        _ => error.into(),
    }
}

pub(super) fn with_content_headers(body: Body, choice: Negotiated) -> Response {
    let headers =
        [(header::CONTENT_TYPE, choice.offer.content_type), (header::VARY, "Accept, Accept-Encoding")];
    (headers, choice.gzip.then_some([(header::CONTENT_ENCODING, "gzip")]), body).into_response()
}

#[derive(Clone, Copy)]
pub(super) enum QueryOutcome {
    Answered,
    Failed,
    Cancelled,
}

/// A query running on the coordinator. It is counted in the metrics however it ends, even when dropped.
struct RunningQuery {
    server: SharedServer,
    /// When the query started; `None` once it has been counted.
    start: Option<Instant>,
    answer: Option<Answer>,
    request: Option<TrackedRequest>,
}

impl RunningQuery {
    async fn send(
        &mut self,
        start: impl Future<Output = Result<Answer, Failure>>,
        control: &RequestControl,
        sender: &Sender<Result<HttpAnswer, Failure>>,
    ) -> Result<(), Failure> {
        let answer = self.answer.insert(control.guard(start).await?);
        let (mut first, mut bytes) = (Vec::new(), 0);
        while bytes <= MAX_BUFFERED_BYTES
            && let Some(batch) = control.guard(answer.next()).await?
        {
            bytes += text_bytes(&batch);
            first.push(batch);
        }
        let (form, variables, mode) = (answer.form, answer.variables.clone(), answer.summary().mode);
        let (prefixes, warnings) = (answer.prefixes.clone(), std::mem::take(&mut answer.warnings));
        let rows =
            HttpAnswer { form, variables, prefixes, warnings, mode, first: first.into_iter(), rest: None };
        if bytes <= MAX_BUFFERED_BYTES {
            self.finish(QueryOutcome::Answered);
            _ = sender.send(Ok(rows)).await;
            return Ok(());
        }
        let ((batches, rest), id) = (async_channel::bounded(1), Uuid::new_v4());
        _ = sender.send(Ok(HttpAnswer { rest: Some((rest, id)), ..rows })).await;
        // The wait for a slow client is guarded too, so that a cancellation frees the query's memory at once.
        let outcome = control.guard(async {
            while let Some(batch) = answer.next().await? {
                if batches.send(Ok(Some(batch))).await.is_err() {
                    return Ok(QueryOutcome::Cancelled);
                }
            }
            Ok::<_, Error>(QueryOutcome::Answered)
        });
        let outcome = outcome.await;
        self.server.late_warnings.keep(id, std::mem::take(&mut answer.warnings));
        self.finish(*outcome.as_ref().unwrap_or(&QueryOutcome::Failed));
        _ = batches.send(outcome.map(|_| None)).await;
        Ok(())
    }

    /// Counts the query in the metrics, and takes it off the list. Call this before the client sees the answer's end,
    /// so that the client's next request sees both.
    fn finish(&mut self, outcome: QueryOutcome) {
        let stop = self.request.take().and_then(|request| request.control().check().err());
        let is_cancelled = stop.is_some_and(|reason| reason.kind() == ErrorKind::Cancelled);
        let outcome = if is_cancelled { QueryOutcome::Cancelled } else { outcome };
        if let Some(start) = self.start.take() {
            let summary = self.answer.take().map(|answer| answer.summary()).unwrap_or_default();
            self.server.metrics.count_query(outcome, summary, start.elapsed());
        }
    }
}

impl Drop for RunningQuery {
    fn drop(&mut self) {
        self.finish(QueryOutcome::Cancelled);
    }
}

/// Estimates the serialised size of a batch. Stops counting once it passes [`MAX_BUFFERED_BYTES`].
fn text_bytes(batch: &TextRows) -> usize {
    /// The estimated bytes of markup around each row and each cell of a result.
    const MARKUP_BYTES: usize = 16;
    if batch.is_written {
        return batch.written_bytes();
    }
    let mut bytes = batch.range.len() * (batch.columns.len() + 1) * MARKUP_BYTES;
    for cells in &batch.columns {
        if bytes <= MAX_BUFFERED_BYTES {
            let cells = cells.0[batch.range.clone()].iter();
            bytes += cells.map(|&cell| batch.texts.get(cell as usize).len()).sum::<usize>();
        }
    }
    bytes
}
