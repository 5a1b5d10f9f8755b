//! A query's answer, for a caller on another thread than the coordinator's.

use std::sync::Arc;

use async_channel::{Receiver, Sender};
use oxrdf::{Term, Triple};

use super::{Engine, wait};
use crate::coordinator::{Coordinator, Handle};
use crate::error::{Error, Result};
use crate::io::results::{TextRows, triple};
use crate::sparql::{Form, Prologue, Query};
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
    /// The rows, if the query was a SELECT.
    pub fn into_rows(self) -> Option<Rows> {
        if let Self::Rows(rows) = self { Some(rows) } else { None }
    }

    /// The triples, if the query was a CONSTRUCT or a DESCRIBE.
    pub fn into_triples(self) -> Option<Triples> {
        if let Self::Triples(triples) = self { Some(triples) } else { None }
    }
}

/// The distinct triples of a graph. An error is the last item, and means that the triples before it are not all.
#[derive(Debug)]
pub struct Triples(Rows);

impl Iterator for Triples {
    type Item = Result<Triple>;

    fn next(&mut self) -> Option<Result<Triple>> {
        Some(self.0.next()?.and_then(|row| match &row.values[..] {
            [Some(subject), Some(predicate), Some(object)] => {
                Ok(triple([subject, predicate, object].map(Term::as_ref))?.into_owned())
            }
            _ => Err(Error::internal("a query gave a triple with a term missing")),
        }))
    }
}

#[derive(Debug)]
enum Message {
    Start(Form, Vec<String>, Warnings),
    Rows(TextRows),
    End,
}

pub(super) fn query(engine: &Engine, sparql: String) -> Result<QueryResults> {
    let messages = engine.jobs.start(async move |coordinator, sender| {
        _ = sender.send(send_answer(&coordinator, &sparql, sender).await).await;
    });
    let Message::Start(form, variables, warnings) = wait(&messages)? else { return Err(Handle::stopped()) };
    engine.on_warning.report(&warnings);
    let mut rows = Rows { variables: variables.into(), batch: TextRows::default(), messages: Some(messages) };
    Ok(match form {
        Form::Select => QueryResults::Rows(rows),
        Form::Graph => QueryResults::Triples(Triples(rows)),
        Form::Ask => QueryResults::Boolean(rows.next().transpose()?.is_some()),
    })
}

async fn send_answer(
    coordinator: &Coordinator,
    sparql: &str,
    sender: &Sender<Result<Message>>,
) -> Result<Message> {
    let mut answer = coordinator.query_by_text(sparql, || Query::parse(sparql, &Prologue::default())).await?;
    _ = sender.send(Ok(Message::Start(answer.form, answer.variables.clone(), answer.warnings.clone()))).await;
    while let Some(rows) = answer.next().await? {
        _ = sender.send(Ok(Message::Rows(rows))).await;
    }
    Ok(Message::End)
}

/// The rows of a SELECT query. An error is the last item, and means that the rows before it are not all.
#[derive(Debug)]
pub struct Rows {
    variables: Arc<[String]>,
    batch: TextRows,
    messages: Option<Receiver<Result<Message>>>,
}

impl Rows {
    /// The names of the columns, without their `?`.
    pub fn variables(&self) -> &[String] {
        &self.variables
    }
}

impl Iterator for Rows {
    type Item = Result<Row>;

    fn next(&mut self) -> Option<Result<Row>> {
        loop {
            if let Some(row) = self.batch.range.next() {
                let values = self.batch.row(row).map(text::to_term).collect();
                return Some(Ok(Row { variables: self.variables.clone(), values }));
            }
            match wait(self.messages.as_ref()?) {
                Ok(Message::Rows(batch)) => self.batch = batch,
                last => {
                    self.messages = None;
                    return last.err().map(Err);
                }
            }
        }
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
}
