//! Telling a rank of a job from a run of its own, and leaving the user's settings of MPI alone.

use std::process::Command;

use super::{MPI, has_mpi};
use crate::support::ACADEMIC;
use crate::support::command::{Folder, Outcome};
use crate::support::launch::{ADHASH, IS_OPEN_MPI, Launch, is_open_mpi_5, mpirun_flags, timed};

const STATS: [&str; 4] = ["stats", "--json", "-d", ACADEMIC];

fn run(command: &mut Command) -> Outcome {
    Outcome::new(format!("{command:?}"), command.output().unwrap())
}

/// The number of workers in the one report that `outcome` must have.
#[track_caller]
fn workers(outcome: &Outcome) -> u64 {
    outcome.json()["workers"].as_u64().unwrap()
}

#[test]
fn a_launcher_that_tells_only_the_rank_runs_one_cluster() {
    if !has_mpi() {
        return;
    }
    let folder = Folder::new();
    for (ranks, expected) in [(4, 3), (1, 1)] {
        let (mut command, count) = (timed(), ranks.to_string());
        if !*IS_OPEN_MPI {
            command.args(["mpiexec", "-pmi-port", "-n", &count, ADHASH]);
        } else if is_open_mpi_5() {
            command.args([
                "prterun",
                "--allow-run-as-root",
                "--map-by",
                ":oversubscribe",
                "-n",
                &count,
                ADHASH,
            ]);
        } else {
            // Open MPI 4 has no prterun, but starts its ranks through PMIx in the same way.
            let hidden = ["env", "-u", "OMPI_COMM_WORLD_RANK", "-u", "OMPI_COMM_WORLD_SIZE", ADHASH];
            command = Launch::Mpi(ranks).command_of(&hidden);
        }
        assert_eq!(workers(&run(&mut folder.prepared(command, &STATS))), expected);
    }
}

#[test]
fn a_rank_that_mpi_does_not_know_of_is_an_error() {
    let folder = Folder::new();
    // No MPI takes this variable alone for a job.
    run(folder.prepared(timed(), &[ADHASH, "stats"]).env("PMI_ID", "1")).assert_failure(2, "several ranks");
}

#[test]
fn a_command_in_the_shell_of_srun_runs_alone() {
    let folder = Folder::new();
    let step = [("SLURM_PROCID", "0"), ("SLURM_STEP_NUM_TASKS", "8"), ("SLURM_TASK_PID", "1")];
    let shell = [("SLURM_PTY_PORT", "40000"), ("PMI_RANK", "0"), ("PMI_SIZE", "8")];
    let mut plain = folder.prepared(timed(), &[&[ADHASH], &STATS[..]].concat());
    assert_eq!(workers(&run(plain.envs(step).envs(shell))), 1);
    assert_eq!(workers(&run(folder.command(Launch::Threads(3), &STATS).envs(step).envs(shell))), 3);
    assert_eq!(workers(&run(folder.command(Launch::Threads(3), &STATS).envs(step))), 3);
}

#[test]
fn the_transport_that_a_parameter_file_names_is_not_overridden() {
    if !has_mpi() || !*IS_OPEN_MPI {
        return;
    }
    let folder = Folder::new();
    // With `mpi_show_mca_params`, each rank lists the parameters that its environment sets.
    let forces_ob1 = |flags: &[&str], variables: &[(&str, String)]| {
        let mut command = timed();
        command.arg("mpirun").args(mpirun_flags()).args(flags).args(["-np", "2", ADHASH]);
        let mut command = folder.prepared(command, &STATS);
        command.env("HOME", folder.path("")).env("OMPI_MCA_mpi_show_mca_params", "enviro");
        let outcome = run(command.envs(variables.iter().cloned()));
        outcome.assert_success().stderr.contains("pml=ob1 (environment)")
    };
    assert!(forces_ob1(&[], &[]));

    folder.write("tuned.conf", "--mca pml ob1,cm\n");
    assert!(!forces_ob1(&["--tune", "tuned.conf"], &[]));

    folder.write("etc/openmpi-mca-params.conf", "pml = ob1,cm\nbtl = self,vader\n");
    assert!(!forces_ob1(&[], &[("OPAL_SYSCONFDIR", folder.path("etc").display().to_string())]));

    folder.write(".openmpi/mca-params.conf", "pml = ob1,cm\n");
    assert!(!forces_ob1(&[], &[]));
}

#[test]
fn the_settings_for_ethernet_run_a_job() {
    if has_mpi() && *IS_OPEN_MPI {
        let file = format!("{}/mpi/ethernet.conf", super::ROOT);
        let folder = Folder::new();
        let mut command = folder.prepared(MPI.command_of(&["--tune", &file, ADHASH]), &STATS);
        assert_eq!(workers(&run(&mut command)), 2);
    }
}
