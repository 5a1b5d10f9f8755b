//! Process start-up: detects an MPI launcher, and runs this process as the coordinator, a worker, or both on threads.

use std::env;
use std::process::ExitCode;

use super::args::Cli;
use super::commands::PreparedCommand;
use super::say;
use crate::coordinator;
use crate::error::Result;
use crate::sys::panics;

/// This process's rank and the number of ranks under an MPI launcher. They are read from the environment, so a run
/// without a launcher never pays for MPI's start-up.
pub(super) struct Launcher {
    pub(super) rank: usize,
    ranks: usize,
}

fn number(name: &str) -> Option<usize> {
    env::var(name).ok()?.parse().ok()
}

impl Launcher {
    /// The launcher, if there is one and it has started several ranks.
    pub(super) fn detect() -> Option<Self> {
        // Slurm's step variables are set by `srun`, and not in the batch script around it.
        let known = [
            ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
            ("PMI_RANK", "PMI_SIZE"),
            ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
        ];
        let launcher = known
            .into_iter()
            .find_map(|(rank, ranks)| Some(Self { rank: number(rank)?, ranks: number(ranks)? }));
        launcher.filter(|launcher| launcher.ranks > 1)
    }
}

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
        if number("OMPI_COMM_WORLD_LOCAL_SIZE") == Some(launcher.ranks) {
            set_default("OMPI_MCA_pml", "ob1");
            set_default("HWLOC_COMPONENTS", "-pci,-linuxio");
            set_default("HWLOC_PLUGINS_PATH", "");
        }
    }
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the calls have no preconditions. By default glibc hands every large batch back to the kernel, and
    // then takes a page fault for each page of the next.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 8 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 32 << 20);
    }
}

fn set_default(name: &str, value: &str) {
    if env::var_os(name).is_none() {
        // SAFETY: there is no other thread yet.
        unsafe { env::set_var(name, value) };
    }
}

pub(super) fn run(launcher: Option<Launcher>, cli: &Cli) -> Result<ExitCode> {
    let settings = match cli.settings() {
        Err(_) if launcher.as_ref().is_some_and(|launcher| launcher.rank > 0) => {
            return Ok(ExitCode::SUCCESS);
        }
        settings => settings?,
    };
    let main =
        async |coordinator: std::rc::Rc<_>| PreparedCommand::prepare(cli)?.run(&coordinator, cli).await;
    let Some(launcher) = launcher else {
        let workers = cli.workers.map_or_else(coordinator::default_workers, |workers| workers as usize);
        return coordinator::on_threads(workers, settings, main);
    };
    #[cfg(feature = "mpi")]
    {
        use crate::cluster::{COORDINATOR, Transport, mpi::Mpi};
        let transport = match Mpi::join(launcher.ranks) {
            Ok(transport) => Box::new(transport),
            Err(error) if launcher.rank == COORDINATOR => return Err(error),
            Err(_) => return Ok(ExitCode::SUCCESS),
        };
        if transport.rank() != COORDINATOR {
            if matches!(cli.command, Some(super::args::Command::Serve(_))) {
                super::commands::serve::ignore_stop_signals()?;
            }
            crate::worker::run(transport);
            return Ok(ExitCode::SUCCESS);
        }
        if cli.workers.is_some_and(|workers| workers as usize != launcher.ranks - 1) {
            log::warn!("--workers is ignored under a launcher, whose {} ranks decide", launcher.ranks);
        }
        coordinator::run(transport, settings, main)
    }
    #[cfg(not(feature = "mpi"))]
    match launcher.rank {
        0 => Err(crate::Error::usage(format_args!(
            "this adhash was built without MPI, but {} ranks were started",
            launcher.ranks
        ))
        .with_help("run it without a launcher, or build it with its default features")),
        _ => Ok(ExitCode::SUCCESS),
    }
}
