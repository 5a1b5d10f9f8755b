//! The REPL's backend: this process's own engine, or a remote server.

use std::io::Write;
use std::time::Instant;

use crate::cli::commands::update;
use crate::cli::store;
use crate::engine::report::{statistics, templates};
use crate::engine::{ExecutionMode, Query, Session, Update};
use crate::error::{Error, Result};
use crate::io::ReadOptions;
use crate::io::results::{self, ResultFormat};

/// A well-formed query or update.
#[derive(Clone)]
pub(crate) struct ParsedRequest<T> {
    pub(crate) parsed: T,
    /// The request's text, after the PREFIX and BASE declarations that the REPL has remembered.
    pub(crate) text: String,
}

/// A report that a dot command shows.
#[derive(Clone, Copy)]
pub(crate) enum View {
    Stats,
    Templates,
    Heat,
    Replicas,
    Requests,
}

/// Runs the REPL's statements. Dropping a method's future cancels its work.
pub(crate) trait Backend {
    /// Writes a query's answer to `out`. Returns the number of rows and the execution mode.
    async fn query(
        &self,
        query: ParsedRequest<Query>,
        format: ResultFormat,
        out: &mut dyn Write,
    ) -> Result<(u64, ExecutionMode)>;

    async fn explain(&self, query: ParsedRequest<Query>, analyze: bool) -> Result<String>;

    /// Applies an update, and logs its counts and the time since `start`.
    async fn update(&self, update: ParsedRequest<Update>, start: Instant) -> Result<()>;

    async fn show(&self, view: View) -> Result<String>;

    async fn checkpoint(&self) -> Result<()>;

    /// Cancels another client's request.
    async fn cancel(&self, id: u64) -> Result<()>;
}

pub(crate) struct LocalBackend<'a> {
    pub(crate) session: &'a Session,
    /// The options with which SPARQL's LOAD reads files.
    pub(crate) files: ReadOptions,
}

impl Backend for LocalBackend<'_> {
    async fn query(
        &self,
        query: ParsedRequest<Query>,
        format: ResultFormat,
        out: &mut dyn Write,
    ) -> Result<(u64, ExecutionMode)> {
        answer(self.session, query.parsed, format, out).await
    }

    async fn explain(&self, query: ParsedRequest<Query>, analyze: bool) -> Result<String> {
        self.session.await_redistribution().await;
        explain(self.session, query.parsed, analyze).await
    }

    async fn update(&self, update: ParsedRequest<Update>, start: Instant) -> Result<()> {
        update::apply(self.session, update.parsed, &self.files, start).await
    }

    async fn show(&self, view: View) -> Result<String> {
        self.session.await_redistribution().await;
        Ok(match view {
            View::Stats => statistics::text(&self.session.stats().await?),
            View::Templates => templates::text(&self.session.schema().await?),
            View::Heat => self.session.heat_map(),
            View::Replicas => self.session.replicas(),
            View::Requests => return Err(no_other_clients()),
        })
    }

    async fn checkpoint(&self) -> Result<()> {
        store::checkpoint(self.session).await
    }

    async fn cancel(&self, _: u64) -> Result<()> {
        Err(no_other_clients())
    }
}

fn no_other_clients() -> Error {
    Error::usage("only a server has other requests to list or cancel")
        .with_help("reach one with adhash connect URL")
}

/// Logs the warnings of `query`, and writes its answer. Returns the number of rows and the execution mode.
pub(crate) async fn answer(
    session: &Session,
    query: Query,
    format: ResultFormat,
    out: &mut dyn Write,
) -> Result<(u64, ExecutionMode)> {
    let mut answer = session.query(query, Some(format)).await?;
    let early = answer.warnings.clone();
    early.log();
    results::write(&mut answer, format, out).await?;
    answer.warnings.since(&early).log();
    let summary = answer.summary();
    Ok((summary.rows, summary.mode))
}

/// Shows the warnings of `query`, and returns its plan as text.
pub(crate) async fn explain(session: &Session, query: Query, analyze: bool) -> Result<String> {
    let report = session.explain(query, analyze).await?;
    report.warnings.log();
    Ok(report.to_string())
}
