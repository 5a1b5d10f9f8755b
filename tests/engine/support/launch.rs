//! The ways to start the engine: on threads, under `mpirun`, or on a cluster of network namespaces.

use std::process::{Command, Stdio};
use std::sync::LazyLock;

use super::environment::skip;

pub const ADHASH: &str = env!("CARGO_BIN_EXE_adhash");
const NETNS_CLUSTER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/mpi/netns-cluster");
/// The exit status of `netns-cluster` where it cannot make namespaces.
const CANNOT_RUN: i32 = 77;
/// A timeout far longer than any run needs. It only turns a hang into a failure.
const TIMEOUT: &str = "600s";
/// The exit status of `timeout` when the time is up.
pub(super) const TIMED_OUT: i32 = 124;

static MPIRUN_VERSION: LazyLock<String> = LazyLock::new(|| {
    String::from_utf8_lossy(&timed().args(["mpirun", "--version"]).output().unwrap().stdout).into()
});
/// Whether `mpirun` is Open MPI's. MPICH's launcher refuses the options that Open MPI's needs.
pub static IS_OPEN_MPI: LazyLock<bool> = LazyLock::new(|| MPIRUN_VERSION.contains("Open"));

pub fn is_open_mpi_5() -> bool {
    MPIRUN_VERSION.contains("(Open MPI) 5.")
}

#[derive(Clone, Copy, Debug)]
pub enum Launch {
    /// This number of workers, as threads of one process.
    Threads(usize),
    /// This number of MPI ranks on the local machine, one of which is the coordinator.
    Mpi(usize),
    /// This number of MPI ranks, each in its own network namespace, connected by TCP.
    Namespaces(usize),
}

impl Launch {
    /// Two workers as threads, and two under `mpirun`.
    pub fn threads_and_mpi() -> impl Iterator<Item = Self> {
        Self::available([Self::Threads(2), Self::Mpi(3)])
    }

    /// Keeps the launches that the machine can run, and reports a skip for each of the others.
    pub fn available(launches: impl IntoIterator<Item = Self>) -> impl Iterator<Item = Self> {
        launches.into_iter().filter(|launch| {
            let Some(obstacle) = launch.obstacle() else { return true };
            skip(&format!("{launch:?}, as {obstacle}"));
            false
        })
    }

    pub fn workers(self) -> usize {
        match self {
            Self::Threads(workers) => workers,
            Self::Mpi(ranks) | Self::Namespaces(ranks) => ranks - 1,
        }
    }

    fn obstacle(self) -> Option<&'static str> {
        static HAS_MPIRUN: LazyLock<bool> =
            LazyLock::new(|| timed().args(["mpirun", "--version"]).output().unwrap().status.success());
        // Any other failure of the probe is left for the test itself to report.
        static HAS_NAMESPACES: LazyLock<bool> = LazyLock::new(|| {
            let probe = timed().args([NETNS_CLUSTER, "--hosts", "1", "-np", "1", "true"]).output();
            probe.unwrap().status.code() != Some(CANNOT_RUN)
        });
        match self {
            Self::Threads(_) => None,
            _ if !cfg!(feature = "mpi") => Some("this build has no MPI"),
            _ if !*HAS_MPIRUN => Some("there is no mpirun"),
            Self::Namespaces(_) if !*IS_OPEN_MPI => Some("the namespace cluster needs Open MPI"),
            Self::Namespaces(_) if !*HAS_NAMESPACES => Some("network namespaces cannot be made here"),
            _ => None,
        }
    }

    /// Whether the launcher forwards standard input of any size. MPICH's ends the job when a pipe is full.
    pub(super) fn forwards_input(self) -> bool {
        matches!(self, Self::Threads(_)) || *IS_OPEN_MPI
    }

    /// The command line, up to where the test's own arguments go.
    pub(super) fn command(self) -> Command {
        self.command_of(&[ADHASH])
    }

    /// Like [`Self::command`], but the ranks themselves read standard input from `file`.
    pub(super) fn command_reading(self, file: &str) -> Command {
        self.command_of(&["sh", "-c", &format!(r#"exec "$0" "$@" < {file}"#), ADHASH])
    }

    /// The command line that starts the program `adhash`, which need not be the `adhash` command.
    pub fn command_of(self, adhash: &[&str]) -> Command {
        let mut command = timed();
        match self {
            Self::Threads(workers) => command.args(adhash).args(["--workers", &workers.to_string()]),
            Self::Mpi(ranks) => command
                .args(["mpirun", "--bind-to", "none"])
                .args(mpirun_flags())
                .args(["-np", &ranks.to_string()])
                .args(adhash),
            Self::Namespaces(ranks) => command
                .args([NETNS_CLUSTER, "--hosts", &ranks.to_string(), "-np", &ranks.to_string()])
                .args(adhash),
        };
        command
    }
}

/// The options with which `mpirun` starts any number of ranks, as any user.
pub fn mpirun_flags() -> &'static [&'static str] {
    if *IS_OPEN_MPI { &["--allow-run-as-root", "--oversubscribe"] } else { &[] }
}

/// The command that runs its arguments under a timeout.
pub fn timed() -> Command {
    let mut command = Command::new("timeout");
    // Run in the foreground, so that Ctrl-C reaches the job.
    command.args(["--foreground", "--kill-after=10s", TIMEOUT]).stdin(Stdio::null());
    command
}
