//! Loads the command's data, with a progress bar on a terminal and a periodic log line elsewhere.

use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use super::args::Cli;
use super::rejects::Rejects;
use crate::engine::{LoadObserver, LoadProgress, Session};
use crate::error::{Error, Result};
use crate::io::{DataSource, Reject};
use crate::sys::units::{HumanBytes, HumanCount};

const LOG_INTERVAL: Duration = Duration::from_secs(5);

/// Loads the data that the command line names, and returns the time that it took.
pub(super) async fn load(session: &Session, cli: &Cli) -> Result<Duration> {
    let (start, before) = (Instant::now(), session.triples());
    let sources: Vec<_> = cli.data().cloned().map(DataSource::Path).collect();
    if sources.is_empty() {
        if cli.store.is_none() {
            log::info!("no data is loaded; name a file with --data, or a store with --store");
        }
        return Ok(Duration::ZERO);
    }
    let bar = if cli.quiet { ProgressBar::hidden() } else { ProgressBar::no_length() };
    let template = "loading [{bar:30}] {bytes}/{total_bytes}, {msg}";
    bar.set_style(
        ProgressStyle::with_template(template).expect("the template is valid").progress_chars("=> "),
    );
    let mut reporter = ProgressReporter { bar, last_line: start, rejects: Rejects::open(cli)? };
    let options = cli.load_options()?;
    let outcome = async { session.bulk_load(sources, &options, &mut reporter).await?.commit().await }.await;
    reporter.bar.finish_and_clear();
    let commit = outcome.map_err(suggest_lenient)?;
    reporter.rejects.finish()?;
    commit.warnings.log();
    let (now, elapsed) = (session.triples(), start.elapsed());
    let total = if before > 0 { format!(", which makes {}", HumanCount(now)) } else { String::new() };
    let inferred = if session.inferred() > 0 {
        format!("; {} more are inferred", HumanCount(session.inferred()))
    } else {
        String::new()
    };
    log::info!("loaded {}{total}{inferred}", size_and_time(session, now - before, elapsed));
    Ok(elapsed)
}

fn suggest_lenient(error: Error) -> Error {
    if !error.is_skippable() {
        return error;
    }
    let first = error.help().map_or(String::new(), |help| format!("{help}; or "));
    error.with_help(format_args!("{first}pass --lenient to mend or skip such statements and count them"))
}

/// A phrase for log lines, such as "12 triples on 2 workers in 0.01 s".
pub(super) fn size_and_time(session: &Session, triples: u64, time: Duration) -> String {
    let workers = session.workers();
    let plural = if workers == 1 { "" } else { "s" };
    format!("{} triples on {workers} worker{plural} in {:.2} s", HumanCount(triples), time.as_secs_f64())
}

struct ProgressReporter<'a> {
    bar: ProgressBar,
    last_line: Instant,
    rejects: Rejects<'a>,
}

impl LoadObserver for ProgressReporter<'_> {
    fn progress(&mut self, LoadProgress { bytes, total_bytes, triples, indexing }: LoadProgress) {
        let message =
            || format!("{} triples{}", HumanCount(triples), if indexing { ", indexing" } else { "" });
        if !self.bar.is_hidden() {
            if let Some(total) = total_bytes {
                self.bar.set_length(total);
            }
            self.bar.set_position(bytes);
            self.bar.set_message(message());
        } else if self.last_line.elapsed() >= LOG_INTERVAL {
            self.last_line = Instant::now();
            let share = total_bytes
                .map_or(HumanBytes(bytes).to_string(), |total| format!("{}%", 100 * bytes / total.max(1)));
            log::info!("loading: {share}, {}", message());
        }
    }

    fn reject(&mut self, reject: Reject) -> Result<()> {
        self.rejects.add(reject)
    }
}
