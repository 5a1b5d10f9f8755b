//! Loading the command's data, with a progress bar on a terminal and a line now and then elsewhere.

use std::cell::Cell;
use std::time::{Duration, Instant};

use indicatif::{HumanBytes, HumanCount, ProgressBar, ProgressStyle};

use super::args::Cli;
use crate::coordinator::Coordinator;
use crate::error::Result;
use crate::load::{Progress, Source};

const BETWEEN_LINES: Duration = Duration::from_secs(5);

/// Returns the time that loading took.
pub(super) async fn load(coordinator: &Coordinator, cli: &Cli) -> Result<Duration> {
    let start = Instant::now();
    let sources: Vec<_> = cli.data().cloned().map(Source::Path).collect();
    if sources.is_empty() {
        log::info!("no data is loaded; name a file with --data");
        return Ok(Duration::ZERO);
    }
    let bar = if cli.quiet { ProgressBar::hidden() } else { ProgressBar::no_length() };
    let template = "loading [{bar:30}] {bytes}/{total_bytes}, {msg}";
    bar.set_style(
        ProgressStyle::with_template(template).expect("the template is valid").progress_chars("=> "),
    );
    let last_line = Cell::new(start);
    let show = |Progress { bytes, total_bytes, triples, indexing }| {
        let message =
            || format!("{} triples{}", HumanCount(triples), if indexing { ", indexing" } else { "" });
        if !bar.is_hidden() {
            total_bytes.inspect(|&total| bar.set_length(total));
            bar.set_position(bytes);
            bar.set_message(message());
        } else if last_line.get().elapsed() >= BETWEEN_LINES {
            last_line.set(Instant::now());
            let share = total_bytes
                .map_or(HumanBytes(bytes).to_string(), |total| format!("{}%", 100 * bytes / total.max(1)));
            log::info!("loading: {share}, {}", message());
        }
    };
    let outcome = coordinator.load(sources, &cli.load_options(), &show).await;
    bar.finish_and_clear();
    outcome?;
    let (triples, workers, elapsed) = (coordinator.triples(), coordinator.node().workers(), start.elapsed());
    let plural = if workers == 1 { "" } else { "s" };
    log::info!(
        "loaded {} triples on {workers} worker{plural} in {:.2} s",
        HumanCount(triples),
        elapsed.as_secs_f64()
    );
    Ok(elapsed)
}
