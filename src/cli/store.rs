//! Opening the store of `--store`, with no more access than the command needs.

use std::time::{Duration, Instant};

use super::args::Cli;
use super::commands::Job;
use super::progress::figures;
use crate::coordinator::{Access, Coordinator};
use crate::error::{Error, ErrorKind, Result};

/// Refuses options that do not go with the command.
pub(super) fn check(job: &Job, cli: &Cli) -> Result<()> {
    let refuse = |message, help| Err(Error::usage(message).with_help(help));
    let Some(folder) = &cli.store else {
        return match job {
            Job::Load | Job::Checkpoint => {
                refuse("this command needs a store", "name its folder with --store")
            }
            _ if cli.read_only => refuse("--read-only is about a store", "name its folder with --store"),
            _ => Ok(()),
        };
    };
    match job {
        _ if job.can_do_without_writing() => Ok(()),
        _ if cli.read_only => refuse("this command changes the store", "leave out --read-only"),
        Job::Load if cli.data().next().is_none() => {
            refuse("there is nothing to load", "name a file or a folder")
        }
        _ if has_data_for_memory(job, cli) => refuse(
            "--data is held in memory only, so it cannot go with a command that changes the store",
            "add the data to the store first, with adhash load",
        ),
        // Opening to write would make one.
        Job::Checkpoint
            if folder.read_dir().map_err(|error| Error::file(folder, error))?.next().is_none() =>
        {
            Err(Error::new(ErrorKind::Io, "there is no store here").in_source(folder.display()))
        }
        _ => Ok(()),
    }
}

fn has_data_for_memory(job: &Job, cli: &Cli) -> bool {
    !matches!(job, Job::Load) && cli.data().next().is_some()
}

/// Returns the time that opening took.
pub(super) async fn open(job: &Job, coordinator: &Coordinator, cli: &Cli) -> Result<Duration> {
    let Some(folder) = &cli.store else { return Ok(Duration::ZERO) };
    let start = Instant::now();
    let access = if cli.read_only || has_data_for_memory(job, cli) { Access::Read } else { job.access() };
    match coordinator.open_store(folder, access).await {
        Err(error) if error.is_refused() && job.can_do_without_writing() => {
            if coordinator.open_store(folder, Access::Watch).await.is_err() {
                return Err(error);
            }
            log::warn!("{error}; so the store is open for queries only");
        }
        outcome => outcome?,
    }
    let elapsed = start.elapsed();
    if coordinator.triples() > 0 {
        log::info!("opened {}", figures(coordinator, coordinator.triples(), elapsed));
    }
    Ok(elapsed)
}

pub(super) async fn checkpoint(coordinator: &Coordinator) -> Result<()> {
    if !coordinator.has_store() {
        return Err(Error::usage("there is no store to write").with_help("start with --store DIR"));
    }
    let start = Instant::now();
    coordinator.checkpoint().await?;
    log::info!("wrote a checkpoint of {}", figures(coordinator, coordinator.triples(), start.elapsed()));
    Ok(())
}
