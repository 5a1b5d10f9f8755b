//! `adhash replay`: a workload's queries and updates one after another, with a summary and a report.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use serde::Serialize;

use crate::cli::args::{Cli, Replay};
use crate::cli::output::CommandOutput;
use crate::cli::workload::runner::{EntryRun, Workload};
use crate::engine::{ExecutionMode, Session};
use crate::error::{Error, Result};
use crate::sys::units::{HumanBytes, HumanCount};

/// The summary lists each entry of a workload up to this size, and only the totals of a larger one.
const MAX_LISTED_ENTRIES: usize = 100;

/// The output of `replay --report`. Scripts rely on every field.
#[derive(Serialize)]
struct ReplayReport {
    workers: usize,
    /// The threads of each worker.
    threads: usize,
    triples: u64,
    worker_triples: Vec<u64>,
    load_seconds: f64,
    resident_bytes: u64,
    /// Resident memory, in bytes, after the workload's last entry; `resident_bytes` is before the first.
    final_resident_bytes: u64,
    peak_replica_triples: Vec<u64>,
    /// The most of its replica budget that each worker has had in use, and its cap at the end, in the budget's unit.
    peak_replica_use: Vec<u64>,
    replica_caps: Vec<u64>,
    queries: Vec<EntryRun>,
}

pub(crate) struct Replayer {
    workload: Workload,
    results: Option<PathBuf>,
    /// The canonical paths of the data and the workloads, which must not be deleted as stale answers.
    inputs: Vec<PathBuf>,
    report: Option<CommandOutput>,
    chart: Option<CommandOutput>,
}

impl Replayer {
    pub(crate) fn prepare(options: &Replay, cli: &Cli) -> Result<Self> {
        let workload = Workload::read(&options.workloads, options.repeat, cli)?;
        if let Some(folder) = &options.results {
            std::fs::create_dir_all(folder).map_err(|error| Error::file(folder, error))?;
        }
        let open =
            |path: &Option<PathBuf>| path.as_deref().map(|path| CommandOutput::open(Some(path))).transpose();
        Ok(Self {
            workload,
            results: options.results.clone(),
            inputs: cli
                .data()
                .chain(&options.workloads)
                .filter_map(|path| path.canonicalize().ok())
                .collect(),
            report: open(&options.report)?,
            chart: open(&options.chart)?,
        })
    }

    pub(crate) fn has_update(&self) -> bool {
        self.workload.has_update()
    }

    pub(crate) async fn run(
        self,
        session: &Session,
        load_time: Duration,
        out: &mut CommandOutput,
    ) -> Result<ExitCode> {
        if let Some(folder) = &self.results {
            self.remove_earlier_answers(folder)?;
        }
        if self.has_update() && !session.has_store() {
            log::info!("there is no --store, so the updates change only memory");
        }
        let stats = session.stats().await?;
        let runs = self
            .workload
            .run(session, self.results.as_deref(), self.report.is_some(), crate::cli::report)
            .await;
        let last = session.stats().await?;
        let report = ReplayReport {
            workers: stats.workers,
            threads: session.threads().await?,
            triples: stats.triples,
            worker_triples: stats.worker_triples,
            load_seconds: load_time.as_secs_f64(),
            resident_bytes: stats.resident_bytes,
            final_resident_bytes: last.resident_bytes,
            peak_replica_triples: last.peak_replica_triples,
            peak_replica_use: last.peak_replica_use,
            replica_caps: last.replica_caps,
            queries: runs,
        };
        if let Some(mut file) = self.report {
            serde_json::to_writer_pretty(&mut file, &report).map_err(io::Error::from)?;
            writeln!(file)?;
            file.finish()?;
        }
        if let Some(mut file) = self.chart {
            file.write_all(crate::cli::workload::chart::draw(&report.queries)?.as_bytes())?;
            file.finish()?;
        }
        summarise(&report.queries, self.workload.len(), out)?;
        Ok(if report.queries.iter().any(|run| run.error.is_some()) {
            ExitCode::FAILURE
        } else {
            ExitCode::SUCCESS
        })
    }

    /// Deletes the answer files of an earlier run, which would pass for those of entries that fail or are absent now.
    fn remove_earlier_answers(&self, folder: &Path) -> Result<()> {
        for entry in folder.read_dir().map_err(|error| Error::file(folder, error))? {
            let path = entry.map_err(|error| Error::file(folder, error))?.path();
            let is_input = || path.canonicalize().is_ok_and(|real| self.inputs.contains(&real));
            if is_named_as_answer(&path) && !path.is_dir() && !is_input() {
                std::fs::remove_file(&path).map_err(|error| Error::file(&path, error))?;
            }
        }
        Ok(())
    }
}

fn is_named_as_answer(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let number = name.strip_suffix(".tsv").or(name.strip_suffix(".nt")).unwrap_or_default();
    number.starts_with(|first| first != '0') && number.bytes().all(|byte| byte.is_ascii_digit())
}

/// Writes a line for each workload entry, with its median time and its last run's other measurements, and then the
/// totals.
fn summarise(runs: &[EntryRun], entries: usize, out: &mut dyn Write) -> io::Result<()> {
    if entries <= MAX_LISTED_ENTRIES {
        let width = runs.iter().map(|run| run.name.chars().count()).max().unwrap_or(0).max("query".len());
        writeln!(
            out,
            "{:width$} {:>11} {:>10}  {:11} {:>6} {:>12}",
            "query", "rows", "ms", "mode", "rounds", "join bytes"
        )?;
        for (entry, last) in runs[runs.len() - entries..].iter().enumerate() {
            let mut times: Vec<f64> =
                runs[entry..].iter().step_by(entries).map(|run| run.seconds * 1e3).collect();
            times.sort_by(f64::total_cmp);
            let EntryRun { name, mode, rounds, .. } = last;
            let [rows, bytes] = [last.rows, last.join_bytes].map(|count| HumanCount(count).to_string());
            match last.error {
                Some(_) => writeln!(out, "{name:width$} {:>11}", "failed")?,
                None if last.is_update => {
                    let changes = format!("+{} -{}", HumanCount(last.inserted), HumanCount(last.deleted));
                    writeln!(out, "{name:width$} {changes:>11} {:>10.3}  update", times[times.len() / 2])?
                }
                None => writeln!(
                    out,
                    "{name:width$} {rows:>11} {:>10.3}  {mode:11} {rounds:>6} {bytes:>12}",
                    times[times.len() / 2]
                )?,
            }
        }
    }
    summarise_entries(runs, out)?;
    summarise_adapting(runs, out)
}

fn summarise_entries(runs: &[EntryRun], out: &mut dyn Write) -> io::Result<()> {
    let (updates, runs): (Vec<&EntryRun>, Vec<&EntryRun>) = runs.iter().partition(|run| run.is_update);
    if !updates.is_empty() {
        let sum = |field: fn(&EntryRun) -> u64| HumanCount(updates.iter().map(|run| field(run)).sum());
        writeln!(
            out,
            "{} update{} in {:.3} s: {} triples inserted, {} deleted, {} failed",
            updates.len(),
            if updates.len() == 1 { "" } else { "s" },
            updates.iter().map(|run| run.seconds).sum::<f64>(),
            sum(|run| run.inserted),
            sum(|run| run.deleted),
            sum(|run| run.error.is_some().into())
        )?;
    }
    let failed = runs.iter().filter(|run| run.error.is_some()).count();
    let parallel =
        runs.iter().filter(|run| run.error.is_none() && run.mode == ExecutionMode::Parallel).count();
    let distributed = runs.len() - failed - parallel;
    let sum = |field: fn(&EntryRun) -> u64| runs.iter().map(|run| field(run)).sum::<u64>();
    let seconds: f64 = runs.iter().map(|run| run.seconds).sum();
    let queries = if runs.len() == 1 { "query" } else { "queries" };
    writeln!(
        out,
        "{} {queries} in {seconds:.3} s: {parallel} parallel, {distributed} distributed, {failed} failed",
        runs.len()
    )?;
    let (join, text) = (HumanBytes(sum(|run| run.join_bytes)), HumanBytes(sum(|run| run.text_bytes)));
    let answers = HumanBytes(sum(|run| run.result_bytes));
    writeln!(
        out,
        "{} rows; traffic: {join} for joins, {text} for text, {answers} for answers",
        HumanCount(sum(|run| run.rows))
    )
}

fn summarise_adapting(runs: &[EntryRun], out: &mut dyn Write) -> io::Result<()> {
    let adapting: f64 = runs.iter().map(|run| run.adapt_seconds).sum();
    if let Some(last) = runs.last().filter(|_| adapting > 0.0) {
        let bytes = HumanBytes(runs.iter().map(|run| run.adapt_bytes).sum());
        let copies = HumanCount(last.replica_triples.iter().sum());
        let filters = Some(last.filter_bytes.iter().sum()).filter(|&bytes| bytes > 0);
        let filters = filters.map_or(String::new(), |bytes| format!(" and {} of filters", HumanBytes(bytes)));
        let texts = Some(last.replica_texts).filter(|&texts| texts > 0);
        let texts = texts.map_or(String::new(), |texts| format!(" and {} texts", HumanCount(texts)));
        writeln!(
            out,
            "adapting took {adapting:.3} s and {bytes} more, and left {copies} copies{texts}{filters}"
        )?;
    }
    Ok(())
}
