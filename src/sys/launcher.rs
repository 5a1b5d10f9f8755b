//! What an MPI launcher has told this process through its environment.
//!
//! Reading that spares a run without a launcher the start-up time of MPI. Launchers nest, as `mpirun` does in a Slurm
//! step, and a process inherits the variables of them all. So Slurm, which is always the outermost, is asked last.

use std::env;

/// This process's place in a job that may have several ranks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Launcher {
    pub(crate) rank: usize,
    /// The number of ranks; `None` if the launcher tells that only to MPI.
    pub(crate) ranks: Option<usize>,
}

impl Launcher {
    /// The launcher, unless there is none or it has started one rank. `has_workers` is whether the user has set the
    /// number of workers, which settles the one doubtful case: see [`Environment::launcher`].
    pub(crate) fn detect(has_workers: bool) -> Option<Self> {
        Environment::of_process().launcher(has_workers).filter(|launcher| launcher.ranks != Some(1))
    }

    /// Whether a launcher stands between this process and the user. Its stdout may then always look like a terminal.
    pub(crate) fn relays_output() -> bool {
        let environment = Environment::of_process();
        environment.mpi_launcher().is_some() || environment.has_pmi() && !environment.is_in_srun_shell()
    }
}

struct Environment<'a> {
    variable: &'a dyn Fn(&str) -> Option<String>,
    process: usize,
    process_group: usize,
}

impl Environment<'_> {
    fn of_process() -> Self {
        // SAFETY: `getpgrp` has no preconditions, and cannot fail.
        let process_group = unsafe { libc::getpgrp() } as usize;
        Self { variable: &|name| env::var(name).ok(), process: std::process::id() as usize, process_group }
    }

    fn has(&self, name: &str) -> bool {
        (self.variable)(name).is_some()
    }

    fn number(&self, name: &str) -> Option<usize> {
        (self.variable)(name)?.parse().ok()
    }

    fn sized(&self, rank: &str, ranks: &str) -> Option<Launcher> {
        Some(Launcher { rank: self.number(rank)?, ranks: Some(self.number(ranks)?) })
    }

    fn launcher(&self, has_workers: bool) -> Option<Launcher> {
        // A process that a task of `srun` has started, with no sign of MPI, may be a rank or a run of its own.
        let is_doubtful = !self.has_pmi() && self.number("SLURM_TASK_PID") != Some(self.process);
        let is_alone = self.is_in_srun_shell() || is_doubtful && has_workers;
        self.mpi_launcher().or(self.slurm_step().filter(|_| !is_alone))
    }

    /// Open MPI's `mpirun`, the Hydra of MPICH and Intel MPI, or any launcher but `srun` that speaks PMI or PMIx.
    fn mpi_launcher(&self) -> Option<Launcher> {
        let without_size = |rank| Some(Launcher { rank: self.number(rank)?, ranks: None });
        let pmi = self.sized("PMI_RANK", "PMI_SIZE");
        let is_slurms_pmi = pmi == self.slurm_step() && !self.has("MPI_LOCALNRANKS");
        let is_slurms_pmix = self.slurm_step().is_some()
            && (self.variable)("PMIX_NAMESPACE").is_some_and(|name| name.starts_with("slurm."));
        self.sized("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE")
            .or(pmi.filter(|_| !is_slurms_pmi && !self.has("PMI_ID")))
            .or(without_size("PMI_ID"))
            .or(without_size("PMIX_RANK").filter(|_| !is_slurms_pmix))
    }

    /// These variables are set by `srun`, and not in the batch script around it.
    fn slurm_step(&self) -> Option<Launcher> {
        self.sized("SLURM_PROCID", "SLURM_STEP_NUM_TASKS")
    }

    fn has_pmi(&self) -> bool {
        self.has("PMI_RANK") || self.has("PMIX_RANK")
    }

    /// Whether this is a command typed into `srun --pty bash`, whose other tasks have long ended. An interactive shell
    /// gives each command a process group of its own, whereas a script that wraps a rank leaves it in the task's.
    fn is_in_srun_shell(&self) -> bool {
        self.has("SLURM_PTY_PORT")
            && self.number("SLURM_PROCID") == Some(0)
            && self.number("SLURM_TASK_PID") != Some(self.process_group)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Task 0 of 8, which is process 100.
    const TASK: &str = "SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=8 SLURM_TASK_PID=100";
    const PMI2: &str = "PMI_RANK=0 PMI_SIZE=8";
    const PMIX: &str = "PMIX_RANK=0 PMIX_NAMESPACE=slurm.pmix.7.0";

    /// The rank and the size that `variables` give. The last setting of a variable holds.
    fn place(
        variables: &str,
        (process, process_group): (usize, usize),
        has_workers: bool,
    ) -> Option<(usize, Option<usize>)> {
        let variable = |name: &str| {
            variables.rsplit(' ').find_map(|pair| Some(pair.strip_prefix(name)?.strip_prefix('=')?.into()))
        };
        let launcher = Environment { variable: &variable, process, process_group }.launcher(has_workers);
        launcher.map(|launcher| (launcher.rank, launcher.ranks))
    }

    #[test]
    fn each_launcher_is_known_alone_and_in_any_shell_of_srun() {
        for (variables, expected) in [
            ("OMPI_COMM_WORLD_RANK=2 OMPI_COMM_WORLD_SIZE=3 PMIX_RANK=2", (2, Some(3))),
            ("PMI_RANK=0 PMI_SIZE=8 MPI_LOCALNRANKS=8", (0, Some(8))),
            ("PMI_ID=2 MPI_LOCALNRANKS=3", (2, None)),
            ("PMIX_RANK=2 PMIX_NAMESPACE=prterun-host-1@1", (2, None)),
        ] {
            assert_eq!(place(variables, (200, 200), true), Some(expected), "{variables}");
            for mpi in ["", PMI2, PMIX] {
                let shell = format!("{TASK} SLURM_PTY_PORT=1 {mpi}");
                assert_eq!(place(&shell, (200, 200), false), None, "{shell}");
                assert_eq!(
                    place(&format!("{shell} {variables}"), (200, 200), true),
                    Some(expected),
                    "{shell}"
                );
            }
        }
    }

    #[test]
    fn a_task_of_srun_is_a_rank_even_behind_a_wrapper_or_a_terminal() {
        for more in ["", PMI2, PMIX, "SLURM_PTY_PORT=1"] {
            for process in [100, 200] {
                assert_eq!(
                    place(&format!("{TASK} {more}"), (process, 100), false),
                    Some((0, Some(8))),
                    "{more}"
                );
            }
        }
    }

    #[test]
    fn a_number_of_workers_means_threads_only_where_a_task_may_be_a_run_of_its_own() {
        assert_eq!(place(TASK, (200, 100), true), None);
        assert_eq!(place(TASK, (100, 100), true), Some((0, Some(8))));
        assert_eq!(place(&format!("{TASK} {PMIX}"), (200, 100), true), Some((0, Some(8))));
    }
}
