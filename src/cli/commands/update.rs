//! Applies a SPARQL Update for `adhash update` or the REPL, and logs its counts.

use std::time::Instant;

use crate::cli::args::Cli;
use crate::engine::{Changes, Commit, Session, Update};
use crate::error::Result;
use crate::io::{ParseOptions, ReadOptions};
use crate::sys::units::HumanCount;

/// The options for SPARQL's LOAD. The request names the graph itself, and is never lenient, as it has nowhere to report
/// skipped statements.
pub(crate) fn load_options(cli: &Cli) -> Result<ReadOptions> {
    let ReadOptions { parsing, contexts, .. } = cli.load_options()?;
    Ok(ReadOptions {
        parsing: ParseOptions { is_lenient: false, ..parsing },
        contexts,
        ..ReadOptions::default()
    })
}

pub(crate) async fn apply(
    session: &Session,
    request: Update,
    files: &ReadOptions,
    start: Instant,
) -> Result<()> {
    let Commit { changes, warnings } = session.update(request, files).await?;
    warnings.log();
    log_changes(changes, start, if session.has_store() { "" } else { ", in memory only" });
    Ok(())
}

pub(crate) fn log_changes(Changes { inserted, deleted }: Changes, start: Instant, remark: &str) {
    log::info!(
        "inserted {} triple{} and deleted {} in {:.2} ms{remark}",
        HumanCount(inserted),
        if inserted == 1 { "" } else { "s" },
        HumanCount(deleted),
        start.elapsed().as_secs_f64() * 1e3,
    );
}
