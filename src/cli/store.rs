//! Opening the store of `--store`, with no more access than the command needs.

use std::time::{Duration, Instant};

use super::args::Cli;
use super::commands::PreparedCommand;
use super::progress::size_and_time;
use crate::engine::{Session, StoreAccess};
use crate::error::{Error, ErrorKind, Result};

/// Refuses options that do not go with the command.
pub(super) fn check(command: &PreparedCommand, cli: &Cli) -> Result<()> {
    let refuse = |message, help| Err(Error::usage(message).with_help(help));
    let Some(folder) = &cli.store else {
        return match command {
            PreparedCommand::Load | PreparedCommand::Checkpoint => {
                refuse("this command needs a store", "name its folder with --store")
            }
            _ if cli.read_only => refuse("--read-only is about a store", "name its folder with --store"),
            _ => Ok(()),
        };
    };
    match command {
        _ if command.can_run_read_only() => Ok(()),
        _ if cli.read_only => refuse("this command changes the store", "leave out --read-only"),
        PreparedCommand::Load if cli.data().next().is_none() => {
            refuse("there is nothing to load", "name a file or a folder")
        }
        _ if has_data_for_memory(command, cli) => refuse(
            "--data is held in memory only, so it cannot go with a command that changes the store",
            "add the data to the store first, with adhash load",
        ),
        // Refuse an empty folder, as opening it for writing would create a store.
        PreparedCommand::Checkpoint
            if folder.read_dir().map_err(|error| Error::file(folder, error))?.next().is_none() =>
        {
            Err(Error::new(ErrorKind::Io, "there is no store here").in_source(folder.display()))
        }
        _ => Ok(()),
    }
}

fn has_data_for_memory(command: &PreparedCommand, cli: &Cli) -> bool {
    !matches!(command, PreparedCommand::Load) && cli.data().next().is_some()
}

/// Opens the store of `--store`, if any, and returns the time that it took.
pub(super) async fn open(command: &PreparedCommand, session: &Session, cli: &Cli) -> Result<Duration> {
    let Some(folder) = &cli.store else { return Ok(Duration::ZERO) };
    let start = Instant::now();
    let access =
        if cli.read_only || has_data_for_memory(command, cli) { StoreAccess::Read } else { command.access() };
    match session.open_store(folder, access).await {
        Err(error) if error.is_refused() && command.can_run_read_only() => {
            if session.open_store(folder, StoreAccess::Watch).await.is_err() {
                return Err(error);
            }
            log::warn!("{error}; so the store is open for queries only");
        }
        outcome => outcome?,
    }
    let elapsed = start.elapsed();
    if session.triples() > 0 {
        log::info!("opened {}", size_and_time(session, session.triples(), elapsed));
    }
    Ok(elapsed)
}

pub(super) async fn checkpoint(session: &Session) -> Result<()> {
    if !session.has_store() {
        return Err(Error::usage("there is no store to write").with_help("start with --store DIR"));
    }
    let start = Instant::now();
    session.checkpoint().await?;
    log::info!("wrote a checkpoint of {}", size_and_time(session, session.triples(), start.elapsed()));
    Ok(())
}
