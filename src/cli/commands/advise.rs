//! `adhash advise`: one workload on the layouts of all five papers, and the flags of the best.
//!
//! The data is parsed once. Each trial derives its own layout and coordinator from that load, and then drops them.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use clap::{Args, value_parser};
use serde::Serialize;

use crate::cli::args::Cli;
use crate::cli::workload::runner::{EntryRun, Workload};
use crate::engine::{AdaptivitySettings, ExecutionMode, Layout, Placement, Replication, Session};
use crate::error::{Error, Result};
use crate::sys::units::HumanBytes;

/// A short workload is repeated up to this many entries, so that adaptivity has time to pay off.
const MIN_ENTRIES: usize = 500;
/// Layouts are tried from simple to complex. A later one wins only if it saves this fraction of the best time so far.
const MIN_GAIN_FRACTION: f64 = 0.05;
/// The seconds that a layout must save over a simpler one to win, so that noise does not pick the winner.
const MIN_GAIN_SECONDS: f64 = 0.02;

/// The configurations to try: the paper, and its values for `--placement`, `--replicate` and `--adapt`.
const TRIALS: [(&str, &str, Option<&str>, &str); 11] = [
    ("none", "hash", None, "off"),
    ("AdHash", "hash", None, "patterns"),
    ("SPARTI", "hash", None, "filters"),
    ("AdHash, SPARTI", "hash", None, "patterns,filters"),
    ("DiploCloud", "hash", None, "molecules"),
    ("DiploCloud", "round-robin", Some("molecules:2"), "off"),
    ("DiploCloud", "coarse", Some("molecules:2"), "off"),
    ("DiploCloud", "semantic", Some("molecules:2"), "off"),
    ("SHAPE", "uri", Some("forward:2"), "off"),
    ("SHAPE", "uri", Some("both:2"), "off"),
    ("Path", "path", None, "off"),
];

#[derive(Args)]
pub(crate) struct Advise {
    /// Your queries, and updates if any, in any form that replay takes
    #[arg(required = true, value_name = "WORKLOAD")]
    pub(crate) workloads: Vec<PathBuf>,
    /// Run the whole workload this many times on each layout [default: enough for 500 entries]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    repeat: Option<u32>,
    /// Write all of it as JSON
    #[arg(long)]
    json: bool,
}

struct Trial {
    paper: &'static str,
    layout: Layout,
    adapt: AdaptivitySettings,
}

impl Trial {
    /// The flags that select this trial. With a store, defaults are spelt out, as an omitted flag means the store's
    /// own.
    fn flags(&self, is_on_store: bool) -> String {
        let placement = Some(self.layout.placement()).filter(|&own| is_on_store || own != Placement::Hash);
        let none = (is_on_store && self.layout.copies().is_none()).then_some(&Replication::None);
        let AdaptivitySettings { patterns, molecules, filters, .. } = self.adapt;
        let kinds = [(patterns, "patterns"), (molecules, "molecules"), (filters, "filters")];
        let kinds: Vec<&str> = kinds.into_iter().filter_map(|(is_on, name)| is_on.then_some(name)).collect();
        let flags = [
            placement.map(|placement| format!("--placement {placement}")),
            self.layout.replication.as_ref().or(none).map(|copies| format!("--replicate {copies}")),
            Some(format!("--adapt {}", if kinds.is_empty() { "off".into() } else { kinds.join(",") })),
        ];
        flags.into_iter().flatten().collect::<Vec<_>>().join(" ")
    }
}

/// The output of `advise --json`. Scripts rely on every field.
#[derive(Serialize)]
struct Advice {
    workers: usize,
    triples: u64,
    entries: usize,
    trials: Vec<TrialOutcome>,
    /// The flags of the fastest trial, not counting load time. `best_with_load` counts it.
    best: Option<String>,
    best_with_load: Option<String>,
}

#[derive(Default, Serialize)]
struct TrialOutcome {
    paper: &'static str,
    flags: String,
    load_seconds: f64,
    /// The triples held as copies at the end of the workload.
    copies: u64,
    balance: f64,
    parallel_queries: usize,
    join_bytes: u64,
    text_bytes: u64,
    adapt_bytes: u64,
    /// The workload's running time, adaptation included.
    seconds: f64,
    rows: u64,
    error: Option<String>,
}

pub(crate) struct Adviser {
    workload: Workload,
    trials: Vec<Trial>,
    is_on_store: bool,
    json: bool,
}

impl Adviser {
    /// The base layout from which `advise` derives each layout that it tries. It overrides a store's own.
    pub(crate) const PLAIN: Layout =
        Layout { placement: Some(Placement::Hash), replication: Some(Replication::None) };

    pub(crate) fn prepare(options: &Advise, cli: &Cli) -> Result<Self> {
        if cli.data().next().is_none() && cli.store.is_none() {
            return Err(Error::usage("advice needs your data").with_help("name it with --data or --store"));
        }
        let mut workload = Workload::read(&options.workloads, 1, cli)?;
        workload.repeat = options.repeat.unwrap_or(MIN_ENTRIES.div_ceil(workload.len().max(1)) as u32);
        let (given, layout) = (cli.settings()?.adapt, cli.layout()?);
        let mut trials = Vec::new();
        for (paper, placement, copies, kinds) in TRIALS {
            let [patterns, molecules, filters] =
                ["patterns", "molecules", "filters"].map(|kind| kinds.contains(kind));
            let replication = copies.map(str::parse).transpose()?;
            let layout = Layout { placement: Some(placement.parse()?), replication };
            trials.push(Trial {
                paper,
                layout,
                adapt: AdaptivitySettings { patterns, molecules, filters, ..given },
            });
        }
        let is_named = cli.has_adapt_option() || layout.placement.is_some() || layout.replication.is_some();
        let own = Trial { paper: "yours", layout, adapt: given };
        if is_named && trials.iter().all(|trial| trial.flags(true) != own.flags(true)) {
            trials.push(own);
        }
        Ok(Self { workload, trials, is_on_store: cli.store.is_some(), json: options.json })
    }

    pub(crate) async fn run(
        self,
        session: &Session,
        load_time: Duration,
        out: &mut dyn Write,
    ) -> Result<ExitCode> {
        let workers = session.workers();
        if workers == 1 {
            log::warn!(
                "one worker holds all of the data whatever the layout; run this on as many as you will use"
            );
        }
        let (mut trials, mut first) = (Vec::new(), None);
        for (number, trial) in (1..).zip(&self.trials) {
            let flags = trial.flags(self.is_on_store);
            log::info!("trying {number} of {}: {flags}", self.trials.len());
            let mut outcome = TrialOutcome { paper: trial.paper, flags, ..TrialOutcome::default() };
            let level = log::max_level();
            // Keep a trial's redistribution messages out of the log.
            log::set_max_level(level.min(log::LevelFilter::Warn));
            let runs = self.measure(session, trial, &mut outcome).await;
            log::set_max_level(level);
            outcome.load_seconds += load_time.as_secs_f64();
            outcome.error = match runs {
                Ok(runs) if first.is_none() => {
                    first = Some(self.check_baseline(runs)?);
                    None
                }
                Ok(runs) => first.as_deref().and_then(|first| first_new_error(first, &runs)),
                Err(error) if first.is_none() => return Err(error),
                Err(error) => Some(error.to_string()),
            };
            trials.push(outcome);
        }
        if trials[0].seconds * MIN_GAIN_FRACTION < MIN_GAIN_SECONDS {
            log::warn!("the workload is too quick for its times to tell much; raise --repeat");
        }
        let best = |time: fn(&TrialOutcome) -> f64| {
            let sound = trials.iter().filter(|trial| trial.error.is_none());
            let best = sound.reduce(|best, next| {
                if time(best) - time(next) > (MIN_GAIN_FRACTION * time(best)).max(MIN_GAIN_SECONDS) {
                    next
                } else {
                    best
                }
            });
            best.map(|trial| trial.flags.clone())
        };
        let (best, best_with_load) =
            (best(|trial| trial.seconds), best(|trial| trial.seconds + trial.load_seconds));
        let first = first.unwrap_or_default();
        let advice = Advice {
            workers,
            triples: session.triples(),
            entries: first.len(),
            trials,
            best,
            best_with_load,
        };
        if self.json {
            serde_json::to_writer_pretty(&mut *out, &advice).map_err(io::Error::from)?;
            writeln!(out)?;
        } else {
            advice.write(out)?;
        }
        Ok(if first.iter().any(|run| run.error.is_some()) { ExitCode::FAILURE } else { ExitCode::SUCCESS })
    }

    /// Reports, once, each workload entry that fails on the baseline layout. It is an error if all of them fail.
    fn check_baseline(&self, runs: Vec<EntryRun>) -> Result<Vec<EntryRun>> {
        let errors = runs.iter().take(self.workload.len()).filter_map(|run| run.error.as_ref());
        errors.for_each(|error| crate::cli::say(format_args!("error: {error}")));
        if runs.iter().all(|run| run.error.is_some()) {
            return Err(Error::syntax("no entry of the workload runs, so there is nothing to compare"));
        }
        Ok(runs)
    }

    async fn measure(
        &self,
        base: &Session,
        trial: &Trial,
        outcome: &mut TrialOutcome,
    ) -> Result<Vec<EntryRun>> {
        let start = Instant::now();
        let session = base.fork(trial.adapt, trial.layout.clone()).await?;
        outcome.load_seconds = start.elapsed().as_secs_f64();
        let runs = self.workload.run(&session, None, false, |_| {}).await;
        let stats = session.estimated_stats().await?;
        (outcome.copies, outcome.balance) = (stats.replica_triples.iter().sum(), stats.balance);
        for run in runs.iter().filter(|run| run.error.is_none()) {
            outcome.parallel_queries += usize::from(!run.is_update && run.mode == ExecutionMode::Parallel);
            outcome.join_bytes += run.join_bytes;
            outcome.text_bytes += run.text_bytes;
            outcome.adapt_bytes += run.adapt_bytes;
            outcome.seconds += run.seconds + run.adapt_seconds;
            outcome.rows += run.rows;
        }
        Ok(runs)
    }
}

/// The first error in `runs` of a workload entry that passed on the baseline layout. A layout with such an error would
/// look faster than it is.
fn first_new_error(first: &[EntryRun], runs: &[EntryRun]) -> Option<String> {
    first.iter().zip(runs).find_map(|(first, run)| run.error.clone().filter(|_| first.error.is_none()))
}

impl Advice {
    fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let width = self.trials.iter().map(|trial| trial.flags.chars().count()).max().unwrap_or(0);
        let mut line = |[paper, flags, load, copies, balance, traffic, time]: [&str; 7]| {
            writeln!(
                out,
                "{paper:14}  {flags:width$} {load:>8} {copies:>7} {balance:>7} {traffic:>12} {time:>8}"
            )
        };
        line(["paper", "flags", "load, s", "copies", "balance", "traffic", "time, s"])?;
        for trial in &self.trials {
            let figures = match trial.error {
                Some(_) => ["", "", "", "", "failed"].map(String::from),
                None => [
                    format!("{:.2}", trial.load_seconds),
                    format!("{:.1}%", trial.copies as f64 * 100.0 / self.triples.max(1) as f64),
                    format!("{:.2}", trial.balance),
                    HumanBytes(trial.join_bytes + trial.adapt_bytes).to_string(),
                    format!("{:.3}", trial.seconds),
                ],
            };
            let [load, copies, balance, traffic, time] = figures.each_ref().map(String::as_str);
            line([trial.paper, &trial.flags, load, copies, balance, traffic, time])?;
        }
        let (entries, workers) = (self.entries, self.workers);
        writeln!(
            out,
            "\n{entries} entries on {workers} workers. Traffic is for joins and adapting; time includes adapting."
        )?;
        for trial in &self.trials {
            trial.error.iter().try_for_each(|error| writeln!(out, "{} failed: {error}", trial.flags))?;
        }
        let verdicts =
            [("best for this workload", &self.best), ("best if each run has to load", &self.best_with_load)];
        verdicts
            .iter()
            .try_for_each(|(what, flags)| flags.iter().try_for_each(|flags| writeln!(out, "{what}: {flags}")))
    }
}
