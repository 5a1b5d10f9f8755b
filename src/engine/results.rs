//! A query's answer as blocking iterators, for a caller on another thread than the coordinator's.
//!
//! Batches cross in a channel that holds one, so a slow reader slows the query and nothing piles up.

use std::io::{BufWriter, Write};
use std::sync::Arc;

use async_channel::{Receiver, Sender};
use futures_util::FutureExt;
use oxrdf::{Term, Triple};

use super::warnings::WarningHandler;
use super::{ActiveRequest, Answer, RequestControl, stopped, wait};
use crate::error::{Error, Result};
use crate::io::Form;
use crate::io::results::{self, Batches, ResultFormat, TextRows, triple};
use crate::term::text;
use crate::warning::Warnings;

/// The answer to a query.
#[derive(Debug)]
#[non_exhaustive]
pub enum QueryResults {
    /// The answer to SELECT.
    Rows(Rows),
    /// The answer to ASK.
    Boolean(bool),
    /// The answer to CONSTRUCT or DESCRIBE.
    Triples(Triples),
}

impl QueryResults {
    pub(super) fn new(mut rows: Rows) -> Result<Self> {
        Ok(match rows.head.form {
            Form::Select => Self::Rows(rows),
            Form::Graph => Self::Triples(Triples(rows)),
            Form::Ask => Self::Boolean(rows.next_row().transpose()?.is_some()),
        })
    }

    /// The rows, if the query was a SELECT.
    pub fn into_rows(self) -> Option<Rows> {
        if let Self::Rows(rows) = self { Some(rows) } else { None }
    }

    /// The triples, if the query was a CONSTRUCT or a DESCRIBE.
    pub fn into_triples(self) -> Option<Triples> {
        if let Self::Triples(triples) = self { Some(triples) } else { None }
    }

    /// The answer, if the query was an ASK.
    pub fn into_boolean(self) -> Option<bool> {
        if let Self::Boolean(answer) = self { Some(answer) } else { None }
    }

    /// Writes all that has not been read, as it arrives. After an error, the output ends in a line that no parser
    /// accepts, so that it cannot pass for whole.
    ///
    /// ```
    /// let engine = adhash::Engine::open(adhash::Options::new().workers(1))?;
    /// let mut csv = Vec::new();
    /// engine.query("SELECT (6 * 7 AS ?answer) {}")?.write(adhash::ResultFormat::Csv, &mut csv)?;
    /// assert_eq!(csv, b"answer\r\n42\r\n");
    /// # Ok::<(), adhash::Error>(())
    /// ```
    pub fn write(self, format: ResultFormat, writer: impl Write) -> Result<()> {
        let mut rows = match self {
            Self::Rows(rows) | Self::Triples(Triples(rows)) => rows,
            Self::Boolean(answer) => Rows::of_boolean(answer),
        };
        let written = results::write(&mut rows, format, &mut BufWriter::new(writer)).now_or_never();
        written.expect("`Rows` blocks for its batches, so writing never suspends")
    }
}

/// The distinct triples of a graph. An error is the last item, and means that the triples before it are not all.
#[derive(Debug)]
pub struct Triples(Rows);

impl Iterator for Triples {
    type Item = Result<Triple>;

    fn next(&mut self) -> Option<Result<Triple>> {
        Some(self.0.next_row()?.and_then(|row| row.triple()))
    }
}

/// What is known of an answer before its first row.
#[derive(Debug)]
pub(super) struct AnswerHead {
    form: Form,
    variables: Arc<[String]>,
    prefixes: Arc<[(String, String)]>,
    warnings: Warnings,
}

/// An answer crosses threads as its head, its batches and an end mark.
#[derive(Debug)]
pub(super) enum AnswerMessage {
    Head(AnswerHead),
    Batch(TextRows),
    /// Warnings that have arisen as the query ran.
    Warnings(Warnings),
    End,
}

/// The coordinator's side of [`Rows`]: it sends the answer that `start` gives, or the error that ends it.
pub(super) async fn send_answer(
    start: impl Future<Output = Result<Answer>>,
    control: &RequestControl,
    listed: Option<ActiveRequest>,
    sender: &Sender<Result<AnswerMessage>>,
) {
    let send = async {
        let mut answer = start.await?;
        let head = AnswerHead {
            form: answer.form,
            variables: answer.variables.as_slice().into(),
            prefixes: answer.prefixes.clone(),
            warnings: answer.warnings.clone(),
        };
        let mut known = head.warnings.clone();
        _ = sender.send(Ok(AnswerMessage::Head(head))).await;
        loop {
            let (rows, new) = (answer.next().await?, answer.warnings.since(&known));
            if new.iter().next().is_some() {
                known = answer.warnings.clone();
                _ = sender.send(Ok(AnswerMessage::Warnings(new))).await;
            }
            let Some(rows) = rows else { return Ok(AnswerMessage::End) };
            _ = sender.send(Ok(AnswerMessage::Batch(rows))).await;
        }
    };
    let last = control.guard(send).await;
    // The query leaves the list of requests before its reader sees the end.
    drop(listed);
    _ = sender.send(last).await;
}

/// The rows of a SELECT query. An error is the last item, and means that the rows before it are not all.
#[derive(Debug)]
pub struct Rows {
    head: AnswerHead,
    /// The unread rows of the current batch.
    batch: TextRows,
    /// The channel that brings the answer's batches; `None` after the answer's end or an error.
    messages: Option<Receiver<Result<AnswerMessage>>>,
    /// The job that runs the query, if the query is in a transaction. Dropping this would cancel the job.
    pub(super) job: Option<Receiver<Result<()>>>,
    pub(super) on_warning: Option<WarningHandler>,
}

impl Rows {
    /// The names of the columns, without their `?`.
    pub fn variables(&self) -> &[String] {
        &self.head.variables
    }

    /// Waits for the head of the answer that [`send_answer`] sends.
    pub(super) fn receive(messages: Receiver<Result<AnswerMessage>>) -> Result<Self> {
        let AnswerMessage::Head(head) = wait(&messages)? else { return Err(stopped()) };
        Ok(Self { head, batch: TextRows::default(), messages: Some(messages), job: None, on_warning: None })
    }

    /// The answer to ASK as the writers take it: one row with no columns for true, and none for false.
    fn of_boolean(answer: bool) -> Self {
        let (variables, prefixes, warnings) = Default::default();
        let batch = TextRows { range: 0..usize::from(answer), ..TextRows::default() };
        Self {
            head: AnswerHead { form: Form::Ask, variables, prefixes, warnings },
            batch,
            messages: None,
            job: None,
            on_warning: None,
        }
    }

    pub(super) fn warnings(&self) -> &Warnings {
        &self.head.warnings
    }

    /// Blocks until `batch` has an unread row, and returns false at the end of the answer.
    fn fill(&mut self) -> Result<bool> {
        while self.batch.range.is_empty() {
            let Some(messages) = self.messages.take() else { return Ok(false) };
            match wait(&messages)? {
                AnswerMessage::Batch(batch) => self.batch = batch,
                AnswerMessage::Warnings(warnings) => {
                    self.on_warning.iter().for_each(|handler| handler.report(&warnings))
                }
                _ => continue,
            }
            self.messages = Some(messages);
        }
        Ok(true)
    }

    pub(super) fn next_row(&mut self) -> Option<Result<Row>> {
        if let Err(error) = self.fill() {
            return Some(Err(error));
        }
        let row = self.batch.range.next()?;
        let values = self.batch.row(row).map(text::to_term).collect();
        Some(Ok(Row { variables: self.head.variables.clone(), values }))
    }
}

impl Iterator for Rows {
    type Item = Result<Row>;

    fn next(&mut self) -> Option<Result<Row>> {
        self.next_row()
    }
}

impl Batches for Rows {
    fn form(&self) -> Form {
        self.head.form
    }

    fn variables(&self) -> &[String] {
        &self.head.variables
    }

    fn prefixes(&self) -> &[(String, String)] {
        &self.head.prefixes
    }

    async fn next(&mut self) -> Result<Option<TextRows>> {
        Ok(self.fill()?.then(|| std::mem::take(&mut self.batch)))
    }
}

/// One solution of a query.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    variables: Arc<[String]>,
    values: Vec<Option<Term>>,
}

impl Row {
    /// The value of the variable with this name (without its `?`), if it has one in this row.
    pub fn get(&self, variable: &str) -> Option<&Term> {
        self.values[self.variables.iter().position(|name| name == variable)?].as_ref()
    }

    /// The values, in the order of [`Rows::variables`].
    pub fn values(&self) -> &[Option<Term>] {
        &self.values
    }

    /// The triple in the first three columns.
    pub(super) fn triple(&self) -> Result<Triple> {
        let [Some(subject), Some(predicate), Some(object), ..] = &self.values[..] else {
            return Err(Error::internal("a query gave a triple with a term missing"));
        };
        Ok(triple([subject, predicate, object].map(Term::as_ref))?.into_owned())
    }
}
