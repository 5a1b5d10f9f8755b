//! `adhash replay`: a workload's queries and updates one after another, with a summary and a report.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use indicatif::{HumanBytes, HumanCount};
use serde::Serialize;
use spargebra::SparqlParser;

use super::args::{Cli, Replay};
use super::output::Output;
use super::workload::{self, Entry};
use crate::coordinator::{Changes, Coordinator, Mode, Summary};
use crate::error::{Error, Result};
use crate::load::LoadOptions;
use crate::plan::Form;
use crate::results::{self, Format};

/// With more entries than this, the summary has only the totals.
const ENTRIES_LISTED: usize = 100;

/// What `--report` writes. Scripts rely on every field.
#[derive(Serialize)]
struct Report {
    workers: usize,
    triples: u64,
    worker_triples: Vec<u64>,
    load_seconds: f64,
    resident_bytes: u64,
    /// The same after the last entry.
    final_resident_bytes: u64,
    peak_replica_triples: Vec<u64>,
    queries: Vec<Run>,
}

#[derive(Serialize)]
pub(super) struct Run {
    name: String,
    rows: u64,
    #[serde(skip)]
    is_update: bool,
    inserted: u64,
    deleted: u64,
    pub(super) seconds: f64,
    mode: Mode,
    rounds: usize,
    used_copies: bool,
    used_filters: bool,
    rows_read: u64,
    pub(super) join_bytes: u64,
    text_bytes: u64,
    exchange_bytes: u64,
    result_bytes: u64,
    pub(super) adapt_seconds: f64,
    pub(super) adapt_bytes: u64,
    replica_triples: Vec<u64>,
    filter_bytes: Vec<u64>,
    error: Option<String>,
}

pub(super) struct Replayer {
    entries: Vec<Entry>,
    repeat: u32,
    base: Option<String>,
    /// How LOAD reads them.
    files: LoadOptions,
    results: Option<PathBuf>,
    /// The real paths of the data and the workloads.
    inputs: Vec<PathBuf>,
    report: Option<Output>,
    chart: Option<Output>,
}

impl Replayer {
    pub(super) fn prepare(options: &Replay, cli: &Cli) -> Result<Self> {
        let entries = workload::read(&options.workloads)?;
        if let Some(folder) = &options.results {
            std::fs::create_dir_all(folder).map_err(|error| Error::file(folder, error))?;
        }
        let open = |path: &Option<PathBuf>| path.as_deref().map(|path| Output::open(Some(path))).transpose();
        Ok(Self {
            entries,
            repeat: options.repeat,
            base: cli.base.clone(),
            files: super::update::load_options(cli),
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

    pub(super) fn has_update(&self) -> bool {
        self.entries.iter().any(|entry| entry.query.is_update())
    }

    pub(super) async fn run(
        self,
        coordinator: &Coordinator,
        load_time: Duration,
        out: &mut Output,
    ) -> Result<ExitCode> {
        if let Some(folder) = &self.results {
            self.remove_earlier_answers(folder)?;
        }
        if self.has_update() && !coordinator.has_store() {
            log::info!("there is no --store, so the updates change only memory");
        }
        let stats = coordinator.stats().await?;
        let mut runs = Vec::new();
        for entry in (0..self.repeat).flat_map(|_| &self.entries) {
            let (is_update, start) = (entry.query.is_update(), Instant::now());
            let outcome = if is_update {
                self.update(coordinator, entry).await.map(|changes| (Summary::default(), changes))
            } else {
                self.answer(coordinator, entry, runs.len() + 1)
                    .await
                    .map(|summary| (summary, Changes::default()))
            };
            let seconds = start.elapsed().as_secs_f64();
            // Waiting here is what makes two runs of a workload adapt alike.
            let mut adapted = coordinator.adapter().settle().await;
            let (survey_seconds, survey_bytes) = coordinator.settle_templates().await;
            adapted.seconds += survey_seconds + coordinator.await_repair().await;
            adapted.bytes += survey_bytes;
            let (
                Summary { rows, mode, rounds, traffic, used_copies, used_filters },
                Changes { inserted, deleted },
            ) = outcome.clone().unwrap_or_default();
            runs.push(Run {
                name: entry.name.clone(),
                rows,
                is_update,
                inserted,
                deleted,
                seconds,
                mode,
                rounds,
                used_copies,
                used_filters,
                rows_read: traffic.rows_read,
                result_bytes: traffic.result_bytes,
                join_bytes: traffic.join_bytes,
                text_bytes: traffic.text_bytes,
                exchange_bytes: traffic.exchange_bytes,
                adapt_seconds: adapted.seconds,
                adapt_bytes: adapted.bytes,
                replica_triples: coordinator.replica_triples(),
                filter_bytes: coordinator.adapter().filter_bytes(),
                error: outcome
                    .err()
                    .map(|error| error.in_source(&entry.name))
                    .inspect(super::report)
                    .map(|error| error.to_string()),
            });
        }
        let last = coordinator.stats().await?;
        let report = Report {
            workers: stats.workers,
            triples: stats.triples,
            worker_triples: stats.worker_triples,
            load_seconds: load_time.as_secs_f64(),
            resident_bytes: stats.resident_bytes,
            final_resident_bytes: last.resident_bytes,
            peak_replica_triples: last.peak_replica_triples,
            queries: runs,
        };
        if let Some(mut file) = self.report {
            serde_json::to_writer_pretty(&mut file, &report).map_err(io::Error::from)?;
            writeln!(file)?;
            file.finish()?;
        }
        if let Some(mut file) = self.chart {
            file.write_all(super::chart::draw(&report.queries)?.as_bytes())?;
            file.finish()?;
        }
        summarise(&report.queries, self.entries.len(), out)?;
        Ok(if report.queries.iter().any(|run| run.error.is_some()) {
            ExitCode::FAILURE
        } else {
            ExitCode::SUCCESS
        })
    }

    /// They would pass for the answers of entries that fail in this run, or that it does not have.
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

    async fn update(&self, coordinator: &Coordinator, entry: &Entry) -> Result<Changes> {
        coordinator
            .update(entry.query.parse_update(SparqlParser::new(), self.base.as_deref())?, &self.files)
            .await
    }

    async fn answer(&self, coordinator: &Coordinator, entry: &Entry, number: usize) -> Result<Summary> {
        let mut answer = coordinator.query(entry.query.parse(self.base.as_deref())?).await?;
        match &self.results {
            None => results::write(&mut answer, Format::Tsv, &mut io::sink()).await?,
            Some(folder) => {
                let extension = if answer.form == Form::Graph { "nt" } else { "tsv" };
                let mut file = Output::open(Some(&folder.join(format!("{number}.{extension}"))))?;
                results::write(&mut answer, Format::Tsv, &mut file).await?;
                file.finish()?;
            }
        }
        Ok(answer.summary())
    }
}

fn is_named_as_answer(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let number = name.strip_suffix(".tsv").or(name.strip_suffix(".nt")).unwrap_or_default();
    number.starts_with(|first| first != '0') && number.bytes().all(|byte| byte.is_ascii_digit())
}

/// One line an entry, with its median time and its last run's other figures, and then the totals.
fn summarise(runs: &[Run], entries: usize, out: &mut dyn Write) -> io::Result<()> {
    if entries <= ENTRIES_LISTED {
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
            let Run { name, mode, rounds, .. } = last;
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
    let (updates, runs): (Vec<&Run>, Vec<&Run>) = runs.iter().partition(|run| run.is_update);
    if !updates.is_empty() {
        let sum = |field: fn(&Run) -> u64| HumanCount(updates.iter().map(|run| field(run)).sum());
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
    let mut outcomes: HashMap<Option<bool>, usize> = HashMap::new();
    runs.iter().for_each(|run| {
        *outcomes.entry(run.error.is_none().then_some(run.mode == Mode::Parallel)).or_default() += 1
    });
    let [parallel, distributed, failed] =
        [Some(true), Some(false), None].map(|outcome| outcomes.get(&outcome).unwrap_or(&0));
    let sum = |field: fn(&Run) -> u64| runs.iter().map(|run| field(run)).sum::<u64>();
    let seconds: f64 = runs.iter().map(|run| run.seconds).sum();
    let queries = if runs.len() == 1 { "query" } else { "queries" };
    writeln!(
        out,
        "{} {queries} in {seconds:.3} s: {parallel} parallel, {distributed} distributed, {failed} failed",
        runs.len()
    )?;
    let (join, text) = (HumanBytes(sum(|run| run.join_bytes)), HumanBytes(sum(|run| run.text_bytes)));
    writeln!(out, "{} rows; traffic: {join} for joins, {text} for text", HumanCount(sum(|run| run.rows)))?;
    let adapting: f64 = runs.iter().map(|run| run.adapt_seconds).sum();
    if let Some(last) = runs.last().filter(|_| adapting > 0.0) {
        let (bytes, copies) =
            (HumanBytes(sum(|run| run.adapt_bytes)), HumanCount(last.replica_triples.iter().sum()));
        let filters = Some(last.filter_bytes.iter().sum()).filter(|&bytes| bytes > 0);
        let filters = filters.map_or(String::new(), |bytes| format!(" and {} of filters", HumanBytes(bytes)));
        writeln!(out, "adapting took {adapting:.3} s and {bytes} more, and left {copies} copies{filters}")?;
    }
    Ok(())
}
