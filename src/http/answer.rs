//! A query's answer, from the coordinator to the client.
//!
//! The coordinator holds the first rows back. So a small answer crosses between the threads once and leaves in one
//! write, and a failure in it still gets its own status. A larger one is streamed.

use std::io::Write;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use async_channel::{Receiver, Sender};
use axum::body::Body;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use flate2::Compression;
use flate2::write::GzEncoder;
use futures_util::FutureExt;

use super::Shared;
use super::admission::Turn;
use super::connection::response_stream;
use super::content_negotiation::Choice;
use super::failure::Failure;
use super::warnings::with_warnings;
use crate::coordinator::{Answer, Coordinator, Handle, Mode};
use crate::error::{Error, ErrorKind, Result};
use crate::io::results::{self, Batches, TextRows};
use crate::sparql::Form;
use crate::warning::Warnings;

/// An answer with up to so much text is small.
const SMALL_BYTES: usize = 128 << 10;
/// Less would fit in one packet anyway.
const WORTH_COMPRESSING: usize = 1024;

/// The start of an answer, and the way to its rest if it has any.
pub(super) struct Rows {
    form: Form,
    variables: Vec<String>,
    prefixes: Arc<[(String, String)]>,
    warnings: Warnings,
    mode: Mode,
    first: std::vec::IntoIter<TextRows>,
    rest: Option<Receiver<Result<Option<TextRows>>>>,
}

impl Batches for Rows {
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
            (None, Some(rest)) => rest.recv().await.unwrap_or_else(|_| Err(Handle::stopped())),
            (next, _) => Ok(next),
        }
    }
}

/// Sends the answer that `start` starts on the coordinator. If the client goes away, the query is cancelled.
pub(super) async fn respond(
    server: Shared,
    turn: Turn,
    choice: Choice,
    start: impl AsyncFnOnce(Rc<Coordinator>) -> Result<Answer, Failure> + Send + 'static,
) -> Result<Response, Failure> {
    let job = server.coordinator.clone().start(async move |coordinator, sender| {
        let mut running = Running { server, start: Some(Instant::now()), answer: None };
        if let Err(failure) = running.send(start(coordinator), sender).await {
            running.finish(Ending::Failed);
            _ = sender.send(Err(failure)).await;
        }
    });
    let mut rows = job.recv().await.map_err(|_| Handle::stopped())??;
    let warnings = std::mem::take(&mut rows.warnings);
    let mode = if rows.mode == Mode::Parallel { "parallel" } else { "distributed" };
    let mut response = match rows.rest {
        None => whole(rows, choice)?,
        Some(_) => labelled(response_stream::start(rows, job, turn, choice).await?, choice),
    };
    response.headers_mut().insert("adhash-mode", HeaderValue::from_static(mode));
    Ok(with_warnings(response, &warnings))
}

/// The response for an answer that is all there.
pub(super) fn whole(mut rows: impl Batches, mut choice: Choice) -> Result<Response, Failure> {
    let mut bytes = Vec::new();
    let written = results::write(&mut rows, choice.offer.format, &mut bytes).now_or_never();
    written.expect("rows that are all there need no waiting").map_err(failure_in_writing)?;
    choice.gzip &= bytes.len() >= WORTH_COMPRESSING;
    if choice.gzip {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
        bytes = encoder.write_all(&bytes).and_then(|()| encoder.finish()).map_err(Error::from)?;
    }
    Ok(labelled(bytes.into(), choice))
}

/// What is not supported by then is a term that the format cannot hold.
pub(super) fn failure_in_writing(error: Error) -> Failure {
    match error.kind() {
        ErrorKind::Unsupported => Failure::from(error).with_status(StatusCode::NOT_ACCEPTABLE),
        _ => error.into(),
    }
}

fn labelled(body: Body, choice: Choice) -> Response {
    let headers =
        [(header::CONTENT_TYPE, choice.offer.content_type), (header::VARY, "Accept, Accept-Encoding")];
    (headers, choice.gzip.then_some([(header::CONTENT_ENCODING, "gzip")]), body).into_response()
}

#[derive(Clone, Copy)]
pub(super) enum Ending {
    Answered,
    Failed,
    Cancelled,
}

/// A query on the coordinator. However it ends, it is counted.
struct Running {
    server: Shared,
    /// It is gone once the query is counted.
    start: Option<Instant>,
    answer: Option<Answer>,
}

impl Running {
    async fn send(
        &mut self,
        start: impl Future<Output = Result<Answer, Failure>>,
        sender: &Sender<Result<Rows, Failure>>,
    ) -> Result<(), Failure> {
        let answer = self.answer.insert(start.await?);
        let (mut first, mut bytes) = (Vec::new(), 0);
        while bytes <= SMALL_BYTES
            && let Some(batch) = answer.next().await?
        {
            bytes += text_bytes(&batch);
            first.push(batch);
        }
        let (form, variables, mode) = (answer.form, answer.variables.clone(), answer.summary().mode);
        let (prefixes, warnings) = (answer.prefixes.clone(), std::mem::take(&mut answer.warnings));
        let rows = Rows { form, variables, prefixes, warnings, mode, first: first.into_iter(), rest: None };
        if bytes <= SMALL_BYTES {
            self.finish(Ending::Answered);
            _ = sender.send(Ok(rows)).await;
            return Ok(());
        }
        let (batches, rest) = async_channel::bounded(1);
        _ = sender.send(Ok(Rows { rest: Some(rest), ..rows })).await;
        let last = loop {
            match answer.next().await {
                Ok(Some(batch)) => {
                    if batches.send(Ok(Some(batch))).await.is_err() {
                        return Ok(());
                    }
                }
                last => break last,
            }
        };
        self.finish(if last.is_ok() { Ending::Answered } else { Ending::Failed });
        _ = batches.send(last).await;
        Ok(())
    }

    /// Counts the query before its client hears of the end, so that the client's next request finds it counted.
    fn finish(&mut self, ending: Ending) {
        if let Some(start) = self.start.take() {
            let summary = self.answer.take().map(|answer| answer.summary()).unwrap_or_default();
            self.server.metrics.count_query(ending, summary, start.elapsed());
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.finish(Ending::Cancelled);
    }
}

/// About how long the rows are as text, or just more than a small answer.
fn text_bytes(batch: &TextRows) -> usize {
    /// What a format puts round a row or a cell.
    const MARKUP_BYTES: usize = 16;
    let mut bytes = batch.range.len() * (batch.columns.len() + 1) * MARKUP_BYTES;
    for cells in &batch.columns {
        if bytes <= SMALL_BYTES {
            let cells = cells.0[batch.range.clone()].iter();
            bytes += cells.map(|&cell| batch.texts.get(cell as usize).len()).sum::<usize>();
        }
    }
    bytes
}
