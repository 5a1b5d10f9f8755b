//! Process start-up: the settings that are global to the process, and starting the engine.

use std::env;
use std::process::ExitCode;

use super::args::{Cli, Command};
use super::commands::{PreparedCommand, serve};
use super::say;
use crate::engine::{Engine, Launcher, Options};
use crate::error::Result;
use crate::sys::panics;

/// Whether a launcher stands between this process and the user. Its stdout then always looks like a terminal.
pub(super) fn is_launched() -> bool {
    ["OMPI_COMM_WORLD_RANK", "PMI_RANK"].iter().any(|name| env::var_os(name).is_some())
}

/// Sets the panic hook, MPI's defaults and the allocator's thresholds. Must be called before any thread is spawned.
pub(super) fn prepare_process(launcher: Option<&Launcher>) {
    let rank = launcher.map(|launcher| format!("rank {}", launcher.rank));
    // Exit on a panic: the other ranks would wait for this one for ever, and the launcher ends them once it exits.
    std::panic::set_hook(Box::new(move |panic| {
        if panics::is_catching() {
            return log::debug!("{panic}");
        }
        let thread = std::thread::current();
        say(format_args!("error: {} {panic}", rank.as_deref().or(thread.name()).unwrap_or("a thread")));
        std::process::exit(1);
    }));
    if let Some(launcher) = launcher {
        // By default Open MPI may yield the core each time a busy worker polls for a message.
        set_default("OMPI_MCA_mpi_yield_when_idle", "0");
        // On one host, skip probing for networks and their devices, which is most of MPI's start-up time.
        if env::var("OMPI_COMM_WORLD_LOCAL_SIZE").is_ok_and(|local| local.parse() == Ok(launcher.ranks)) {
            set_default("OMPI_MCA_pml", "ob1");
            set_default("HWLOC_COMPONENTS", "-pci,-linuxio");
            set_default("HWLOC_PLUGINS_PATH", "");
        }
    }
    crate::sys::allocator::keep_freed_memory();
}

fn set_default(name: &str, value: &str) {
    if env::var_os(name).is_none() {
        // SAFETY: there is no other thread yet.
        unsafe { env::set_var(name, value) };
    }
}

/// Starts the engine, and on rank 0 runs the command as its one long job.
pub(super) fn run(launcher: Option<Launcher>, cli: Cli) -> Result<ExitCode> {
    let is_worker = launcher.is_some_and(|launcher| launcher.rank > 0);
    let options = match cli.settings() {
        Err(_) if is_worker => return Ok(ExitCode::SUCCESS),
        settings => Options::with_settings(settings?, cli.parallelism(), cli.store.clone()),
    };
    if is_worker && matches!(cli.command, Some(Command::Serve(_))) {
        serve::ignore_stop_signals()?;
    }
    let Some(engine) = Engine::open_cluster(options)? else { return Ok(ExitCode::SUCCESS) };
    if let Some(Launcher { ranks, .. }) = launcher
        && cli.workers.is_some_and(|workers| workers as usize != ranks - 1)
    {
        log::warn!("--workers is ignored under a launcher, whose {ranks} ranks decide");
    }
    let handle = engine.clone();
    let outcome = engine
        .run_blocking(async move |session| PreparedCommand::prepare(&cli)?.run(handle, &session, &cli).await);
    let closed = engine.close();
    outcome.and_then(|code| closed.map(|()| code))
}
