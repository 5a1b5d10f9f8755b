//! Process start-up: the settings that are global to the process, and starting the engine.

use std::process::ExitCode;

use super::args::{Cli, Command};
use super::commands::{PreparedCommand, serve};
use super::{open_mpi, say};
use crate::engine::{Engine, Options, abort_job};
use crate::error::Result;
use crate::sys::{Launcher, panics};

/// Sets the panic hook, MPI's defaults and the allocator's thresholds. Must be called before any thread is spawned.
pub(super) fn prepare_process(launcher: Option<&Launcher>) {
    let rank = launcher.map(|launcher| format!("rank {}", launcher.rank));
    // A panic ends the job, as the other ranks cannot do without this one.
    std::panic::set_hook(Box::new(move |panic| {
        if panics::is_catching() {
            return log::debug!("{panic}");
        }
        let thread = std::thread::current();
        say(format_args!("error: {} {panic}", rank.as_deref().or(thread.name()).unwrap_or("a thread")));
        abort_job();
    }));
    if let Some(launcher) = launcher {
        open_mpi::set_defaults(launcher);
    }
    crate::sys::allocator::keep_freed_memory();
}

/// Starts the engine, and on rank 0 runs the command as its one long job.
pub(super) fn run(launcher: Option<Launcher>, cli: Cli) -> Result<ExitCode> {
    let is_worker = launcher.is_some_and(|launcher| launcher.rank > 0);
    let options = match cli.parallelism().check().and_then(|()| cli.settings()) {
        Err(_) if is_worker => return Ok(ExitCode::SUCCESS),
        settings => Options::with_settings(settings?, cli.parallelism(), cli.store.clone()),
    };
    if is_worker && matches!(cli.command, Some(Command::Serve(_))) {
        serve::ignore_stop_signals()?;
    }
    let Some(engine) = Engine::open_cluster(options)? else { return Ok(ExitCode::SUCCESS) };
    let handle = engine.clone();
    let outcome = engine.run_blocking(async move |session| {
        if launcher.is_some() && cli.workers.is_some_and(|workers| workers as usize != session.workers()) {
            log::warn!("--workers is ignored under a launcher, whose {} ranks decide", session.workers() + 1);
        }
        PreparedCommand::prepare(&cli)?.run(handle, &session, &cli).await
    });
    let closed = engine.close();
    outcome.and_then(|code| closed.map(|()| code))
}
