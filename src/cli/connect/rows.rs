//! Parses a server's answer back into rows. The answer is TSV or N-Triples, which both have one row a line.

use std::io::{BufRead, BufReader};
use std::sync::Arc;

use async_channel::Sender;
use oxrdf::Variable;
use ureq::Body;
use ureq::http::{HeaderMap, Response};

use super::client::{Client, ClientRequest, truncated};
use super::{header, unexpected_response, warn};
use crate::engine::{ExecutionMode, Query};
use crate::error::{Error, Result};
use crate::io::Form;
use crate::io::remote::client::ResponseParts;
use crate::io::results::term_text;
use crate::io::results::{Batches, TextRows};

const BATCH_ROWS: usize = 1024;

pub(super) fn media_type(form: Form) -> &'static str {
    if form == Form::Graph { "application/n-triples" } else { "text/tab-separated-values" }
}

enum AnswerPart {
    Head(HeaderMap, Vec<String>),
    Batch(TextRows),
    End,
}

pub(super) struct RemoteAnswer {
    form: Form,
    variables: Vec<String>,
    prefixes: Arc<[(String, String)]>,
    pub(super) mode: ExecutionMode,
    /// The number of rows received so far.
    pub(super) count: u64,
    pending: ResponseParts<AnswerPart>,
}

impl RemoteAnswer {
    pub(super) async fn start(client: &Client, call: ClientRequest, query: &Query) -> Result<Self> {
        let form = query.form;
        let pending = client.start(call, move |response, parts| read(response, form, parts))?;
        let AnswerPart::Head(headers, variables) = pending.next().await? else {
            unreachable!("the head is first")
        };
        let mode = if header(&headers, "adhash-mode")? == "parallel" {
            ExecutionMode::Parallel
        } else {
            ExecutionMode::Distributed
        };
        warn(&query.warnings, &headers);
        Ok(Self { form, variables, prefixes: query.prefixes.clone(), mode, count: 0, pending })
    }
}

impl Batches for RemoteAnswer {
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
        let AnswerPart::Batch(rows) = self.pending.next().await? else { return Ok(None) };
        self.count += rows.range.len() as u64;
        Ok(Some(rows))
    }
}

fn read(response: Response<Body>, form: Form, parts: &Sender<Result<AnswerPart>>) -> Result<()> {
    let send = |part| parts.send_blocking(Ok(part)).map_err(|_| truncated("it was cancelled"));
    let headers = response.headers().clone();
    let lines = BufReader::with_capacity(64 << 10, response.into_body().into_reader()).lines();
    let mut lines = lines.map(|line| line.map_err(truncated));
    let variables = match form {
        Form::Select => {
            let names = lines.next().ok_or_else(unexpected_response)??;
            let names = names.split_terminator('\t').map(str::parse::<Variable>);
            names
                .map(|name| name.map(Variable::into_string).map_err(|_| unexpected_response()))
                .collect::<Result<_>>()?
        }
        Form::Ask => Vec::new(),
        Form::Graph => ["subject", "predicate", "object"].map(String::from).into(),
    };
    let columns = variables.len();
    send(AnswerPart::Head(headers, variables))?;
    let mut rows = TextRows::with_columns(columns);
    while let Some(line) = lines.next().transpose()? {
        let cells: Vec<&str> = match (form, &*line) {
            (Form::Ask, "false") => continue,
            (Form::Ask, "true") => Vec::new(),
            (Form::Graph, line) => line.strip_suffix(" .").unwrap_or_default().splitn(3, ' ').collect(),
            (_, "") if columns == 0 => Vec::new(),
            (_, line) => line.split('\t').collect(),
        };
        let texts = cells.into_iter().map(|cell| match cell {
            "" if form == Form::Select => Some(String::new()),
            term => term_text(term),
        });
        let Some(texts) = texts.collect::<Option<Vec<_>>>().filter(|texts| texts.len() == columns) else {
            return Err(trailing_error(lines));
        };
        if rows.range.len() == BATCH_ROWS {
            send(AnswerPart::Batch(std::mem::replace(&mut rows, TextRows::with_columns(columns))))?;
        }
        rows.push(texts);
    }
    if !rows.range.is_empty() {
        send(AnswerPart::Batch(rows))?;
    }
    send(AnswerPart::End)
}

/// The error that follows a malformed row. When a query fails midway, the server writes an invalid line and then the
/// reason.
fn trailing_error(lines: impl Iterator<Item = Result<String>>) -> Error {
    let mut lines = lines.take(4).map_while(Result::ok);
    let Some(reason) = lines.find_map(|line| line.strip_prefix("error: ").map(truncated)) else {
        return truncated("one of its lines is no row");
    };
    let help = lines.next();
    help.iter().filter_map(|line| line.strip_prefix("help: ")).fold(reason, Error::with_help)
}
