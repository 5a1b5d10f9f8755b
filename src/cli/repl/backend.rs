//! The REPL's backend: this process's own engine, or a remote server.

use std::io::Write;
use std::time::Instant;

use crate::cli::commands::update;
use crate::cli::store;
use crate::coordinator::{Coordinator, Mode};
use crate::engine::report::{statistics, templates};
use crate::error::Result;
use crate::io::ReadOptions;
use crate::io::results::{self, Format};
use crate::sparql::{Query, Update};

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
}

/// Runs the REPL's statements. Dropping a method's future cancels its work.
pub(crate) trait Backend {
    /// Writes a query's answer to `out`. Returns the number of rows and the execution mode.
    async fn query(
        &self,
        query: ParsedRequest<Query>,
        format: Format,
        out: &mut dyn Write,
    ) -> Result<(u64, Mode)>;

    async fn explain(&self, query: ParsedRequest<Query>, analyze: bool) -> Result<String>;

    /// Applies an update, and logs its counts and the time since `start`.
    async fn update(&self, update: ParsedRequest<Update>, start: Instant) -> Result<()>;

    async fn show(&self, view: View) -> Result<String>;

    async fn checkpoint(&self) -> Result<()>;
}

pub(crate) struct LocalBackend<'a> {
    pub(crate) coordinator: &'a Coordinator,
    /// The options with which SPARQL's LOAD reads files.
    pub(crate) files: ReadOptions,
}

impl Backend for LocalBackend<'_> {
    async fn query(
        &self,
        query: ParsedRequest<Query>,
        format: Format,
        out: &mut dyn Write,
    ) -> Result<(u64, Mode)> {
        answer(self.coordinator, query.parsed, format, out).await
    }

    async fn explain(&self, query: ParsedRequest<Query>, analyze: bool) -> Result<String> {
        self.coordinator.adapter().idle().await;
        explain(self.coordinator, query.parsed, analyze).await
    }

    async fn update(&self, update: ParsedRequest<Update>, start: Instant) -> Result<()> {
        update::apply(self.coordinator, update.parsed, &self.files, start).await
    }

    async fn show(&self, view: View) -> Result<String> {
        self.coordinator.adapter().idle().await;
        Ok(match view {
            View::Stats => statistics::text(&self.coordinator.stats().await?),
            View::Templates => templates::text(&self.coordinator.schema().await?),
            View::Heat => self.coordinator.adapter().show_heat(),
            View::Replicas => self.coordinator.adapter().show_replicas(),
        })
    }

    async fn checkpoint(&self) -> Result<()> {
        store::checkpoint(self.coordinator).await
    }
}

/// Logs the warnings of `query`, and writes its answer. Returns the number of rows and the execution mode.
pub(crate) async fn answer(
    coordinator: &Coordinator,
    query: Query,
    format: Format,
    out: &mut dyn Write,
) -> Result<(u64, Mode)> {
    let mut answer = coordinator.query(query).await?;
    answer.warnings.log();
    results::write(&mut answer, format, out).await?;
    let summary = answer.summary();
    Ok((summary.rows, summary.mode))
}

/// Shows the warnings of `query`, and returns its plan as text.
pub(crate) async fn explain(coordinator: &Coordinator, query: Query, analyze: bool) -> Result<String> {
    let report = coordinator.explain(query, analyze).await?;
    report.warnings.log();
    Ok(report.to_string())
}
