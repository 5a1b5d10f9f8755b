//! What the REPL talks to: this process's own coordinator, or a server.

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
pub(crate) struct Request<T> {
    pub(crate) parsed: T,
    /// With the declarations that the REPL has remembered, so that it stands alone.
    pub(crate) text: String,
}

#[derive(Clone, Copy)]
pub(crate) enum View {
    Stats,
    Templates,
    Heat,
    Replicas,
}

/// Dropping any of its futures cancels that work.
pub(crate) trait Backend {
    /// Returns the number of rows, and how they were found.
    async fn query(&self, query: Request<Query>, format: Format, out: &mut dyn Write) -> Result<(u64, Mode)>;

    async fn explain(&self, query: Request<Query>, analyze: bool) -> Result<String>;

    /// Says what the update did, and how long that took since `start`.
    async fn update(&self, update: Request<Update>, start: Instant) -> Result<()>;

    async fn show(&self, view: View) -> Result<String>;

    async fn checkpoint(&self) -> Result<()>;
}

pub(crate) struct Local<'a> {
    pub(crate) coordinator: &'a Coordinator,
    /// How LOAD reads them.
    pub(crate) files: ReadOptions,
}

impl Backend for Local<'_> {
    async fn query(&self, query: Request<Query>, format: Format, out: &mut dyn Write) -> Result<(u64, Mode)> {
        answer(self.coordinator, query.parsed, format, out).await
    }

    async fn explain(&self, query: Request<Query>, analyze: bool) -> Result<String> {
        self.coordinator.adapter().idle().await;
        explain(self.coordinator, query.parsed, analyze).await
    }

    async fn update(&self, update: Request<Update>, start: Instant) -> Result<()> {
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

/// Shows the warnings of `query`, and writes its answer. Returns the number of rows, and how they were found.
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
