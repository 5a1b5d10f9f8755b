//! Runs a workload's queries and updates in order, and records the measurements of each.

use std::cell::RefCell;
use std::collections::HashSet;
use std::io;
use std::path::{Path, PathBuf};
use std::time::Instant;

use serde::Serialize;

use super::WorkloadEntry;
use crate::cli::args::Cli;
use crate::cli::output::CommandOutput;
use crate::cli::workload;
use crate::engine::{Changes, ExecutionMode, Prologue, QuerySummary, Session};
use crate::error::{Error, Result};
use crate::io::Form;
use crate::io::ReadOptions;
use crate::io::results::{self, ResultFormat};
use crate::warning::{Warning, Warnings};

/// The measurements of one execution of a workload entry, as `replay --report` writes them. Scripts rely on every
/// field.
#[derive(Serialize)]
pub(crate) struct EntryRun {
    pub(crate) name: String,
    pub(crate) rows: u64,
    #[serde(skip)]
    pub(crate) is_update: bool,
    pub(crate) inserted: u64,
    pub(crate) deleted: u64,
    pub(crate) seconds: f64,
    /// The processor time of all ranks, without that of adapting afterwards.
    cpu_seconds: f64,
    pub(crate) mode: ExecutionMode,
    pub(crate) rounds: usize,
    pub(crate) used_copies: bool,
    pub(crate) used_filters: bool,
    pub(crate) used_cached_plan: bool,
    pub(crate) rows_read: u64,
    pub(crate) join_bytes: u64,
    pub(crate) text_bytes: u64,
    pub(crate) exchange_bytes: u64,
    pub(crate) result_bytes: u64,
    pub(crate) request_bytes: u64,
    messages: u64,
    pub(crate) adapt_seconds: f64,
    pub(crate) adapt_bytes: u64,
    pub(crate) replica_triples: Vec<u64>,
    pub(crate) replica_texts: u64,
    pub(crate) filter_bytes: Vec<u64>,
    pub(crate) error: Option<String>,
}

pub(crate) struct Workload {
    entries: Vec<WorkloadEntry>,
    pub(crate) repeat: u32,
    prologue: Prologue,
    /// The warnings that have been shown. A workload may repeat an entry thousands of times.
    warned: RefCell<HashSet<String>>,
    /// The options with which SPARQL's LOAD reads files.
    files: ReadOptions,
}

impl Workload {
    pub(crate) fn read(paths: &[PathBuf], repeat: u32, cli: &Cli) -> Result<Self> {
        let (entries, files) = (workload::read(paths)?, crate::cli::commands::update::load_options(cli)?);
        Ok(Self { entries, repeat, prologue: cli.prologue()?, warned: RefCell::default(), files })
    }

    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn has_update(&self) -> bool {
        self.entries.iter().any(|entry| entry.query.is_update())
    }

    /// Runs every entry, and carries on after one fails. Answers go to the folder `results`, if there is one. Processor
    /// time is measured only `with_cpu_time`, since asking the ranks for it slows the next entry a little.
    pub(crate) async fn run(
        &self,
        session: &Session,
        results: Option<&Path>,
        with_cpu_time: bool,
        on_error: impl Fn(&Error),
    ) -> Vec<EntryRun> {
        // The cost of the copies that a load or an opening has started is reported with the first entry.
        session.await_redistribution().await;
        // A rank that cannot tell its time has failed, which an entry's own error reports.
        let cpu_time = async || if with_cpu_time { session.cpu_time().await.ok() } else { None };
        let (mut runs, mut cpu_before) = (Vec::new(), cpu_time().await);
        for entry in (0..self.repeat).flat_map(|_| &self.entries) {
            let (is_update, start) = (entry.query.is_update(), Instant::now());
            let outcome = if is_update {
                self.update(session, entry).await.map(|changes| (QuerySummary::default(), changes))
            } else {
                self.answer(session, entry, results.map(|folder| (folder, runs.len() + 1)))
                    .await
                    .map(|summary| (summary, Changes::default()))
            };
            let seconds = start.elapsed().as_secs_f64();
            let cpu_after = cpu_time().await;
            let cpu_seconds = cpu_before
                .zip(cpu_after)
                .map_or(0.0, |(before, after)| after.saturating_sub(before).as_secs_f64());
            // Wait for background adaptation, so that two runs of a workload adapt in the same way.
            let adapted = session.settle().await;
            cpu_before = if adapted.seconds > 0.0 { cpu_time().await } else { cpu_after };
            let (
                QuerySummary { rows, mode, rounds, traffic, used_copies, used_filters, used_cached_plan },
                Changes { inserted, deleted },
            ) = outcome.clone().unwrap_or_default();
            runs.push(EntryRun {
                name: entry.name.clone(),
                rows,
                is_update,
                inserted,
                deleted,
                seconds,
                cpu_seconds,
                mode,
                rounds,
                used_copies,
                used_filters,
                used_cached_plan,
                rows_read: traffic.rows_read,
                messages: traffic.messages,
                result_bytes: traffic.result_bytes,
                request_bytes: traffic.request_bytes,
                join_bytes: traffic.join_bytes,
                text_bytes: traffic.text_bytes,
                exchange_bytes: traffic.exchange_bytes,
                adapt_seconds: adapted.seconds,
                adapt_bytes: adapted.bytes,
                replica_triples: adapted.replica_triples,
                replica_texts: adapted.replica_texts,
                filter_bytes: adapted.filter_bytes,
                error: outcome
                    .err()
                    .map(|error| error.in_source(&entry.name))
                    .inspect(&on_error)
                    .map(|error| error.to_string()),
            });
        }
        runs
    }

    async fn update(&self, session: &Session, entry: &WorkloadEntry) -> Result<Changes> {
        let commit = session.update(entry.query.parse_update(&self.prologue)?, &self.files).await?;
        self.warn(&commit.warnings);
        Ok(commit.changes)
    }

    fn warn(&self, warnings: &Warnings) {
        let mut warned = self.warned.borrow_mut();
        warnings.iter().filter(|warning| warned.insert(warning.message().into())).for_each(Warning::log);
    }

    async fn answer(
        &self,
        session: &Session,
        entry: &WorkloadEntry,
        results: Option<(&Path, usize)>,
    ) -> Result<QuerySummary> {
        let key = [entry.query.location.as_deref().unwrap_or_default(), &entry.query.text].join(" ");
        let mut answer =
            session.query_cached(&key, Some(ResultFormat::Tsv), || entry.query.parse(&self.prologue)).await?;
        self.warn(&answer.warnings);
        match results {
            None => results::write(&mut answer, ResultFormat::Tsv, &mut io::sink()).await?,
            Some((folder, number)) => {
                let extension = if answer.form == Form::Graph { "nt" } else { "tsv" };
                let mut file = CommandOutput::open(Some(&folder.join(format!("{number}.{extension}"))))?;
                results::write(&mut answer, ResultFormat::Tsv, &mut file).await?;
                file.finish()?;
            }
        }
        self.warn(&answer.warnings);
        Ok(answer.summary())
    }
}
