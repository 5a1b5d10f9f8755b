//! The systemd unit and the Slurm job in `mpi/`: after a failure, they serve the store again with its hot patterns.

use std::fs;

use super::{MPI, ROOT, has_mpi, mock, process_of, signal};
use crate::support::command::{Folder, Outcome};
use crate::support::launch::{ADHASH, mpirun_flags, timed};
use crate::support::server::{Server, TOKEN, eventually};
use crate::support::{ACADEMIC, ADVISEES, EVERY_TRIPLE};

const FLAGS: &str = "--listen 127.0.0.1:0 --update-token-file token --rank-timeout 3s --replica-budget 1MiB \
                     --hot-threshold 3";

fn folder_with_store() -> Folder {
    let folder = Folder::new();
    folder.write("token", TOKEN);
    folder.run(&["load", "--store", "store", ACADEMIC]).assert_success();
    folder
}

/// Asks the paper's query, and returns whether copies spared it all traffic.
fn runs_in_parallel(server: &Server) -> bool {
    let reply = server.ask(&fs::read_to_string(ADVISEES).unwrap(), &[]).expect(200, "Lisa");
    reply.header("adhash-mode") == Some("parallel")
}

/// Makes a write, and makes the paper's query hot.
fn use_server(server: &Server, folder: &Folder) {
    server.update("INSERT DATA { <a:s> <a:p> 1 }").expect(204, "");
    assert!(!runs_in_parallel(server));
    eventually("the pattern is copied", || runs_in_parallel(server).then_some(()));
    eventually("the pattern is saved", || folder.path("store/patterns").exists().then_some(()));
}

/// Asserts that the write is there, and that the copies are made before any query has asked for them.
fn assert_restored(server: &Server) {
    eventually("the pattern is warm", || server.get("/replicas").text.contains("advisor").then_some(()));
    assert!(runs_in_parallel(server));
    assert_eq!(server.select(EVERY_TRIPLE).len(), 15);
}

/// The test does what systemd would: it runs the unit's command, runs it again if it fails, and sends its stop signal.
#[test]
fn the_systemd_unit_serves_again_after_a_rank_falls_silent() {
    if !has_mpi() {
        return;
    }
    let (folder, unit) =
        (folder_with_store(), fs::read_to_string(format!("{ROOT}/mpi/adhash.service")).unwrap());
    let setting =
        |name: &str| unit.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix('=')).unwrap();
    let start = || {
        let mut command = folder.prepared(timed(), &["sh", "-c", &format!("exec {}", setting("ExecStart"))]);
        let ranks = format!("-np 3 {}", mpirun_flags().join(" "));
        Server::spawn(
            command.envs([("ADHASH", ADHASH), ("MPIRUN_FLAGS", &ranks), ("SERVE_FLAGS", FLAGS)]),
            MPI,
        )
    };
    let mut server = start();
    use_server(&server, &folder);
    signal("STOP", process_of(1, server.process()));
    let status = server.wait().unwrap().to_string();
    assert_eq!(setting("Restart"), "on-failure");
    assert!(!["0", "124", setting("RestartPreventExitStatus")].contains(&&*status), "{status}");

    let mut server = start();
    assert_restored(&server);
    server.signal(setting("KillSignal").strip_prefix("SIG").unwrap());
    assert_eq!(server.wait(), Some(0), "{}", server.log());
}

/// The Slurm job on two nodes, with `mpirun` standing in for `srun`.
fn slurm_job(folder: &Folder, flags: &str) -> std::process::Command {
    let script = format!(
        "for word; do case $word in --ntasks=*) ranks=${{word#*=}} ;; --*) ;; *) break ;; esac; shift; done\n\
         exec mpirun --bind-to none {} -np $ranks \"$@\"",
        mpirun_flags().join(" ")
    );
    let mut command = folder.prepared(timed(), &["bash", &format!("{ROOT}/mpi/serve.sbatch"), "store"]);
    command.args(flags.split(' ')).env("PATH", mock(folder, "srun", &script));
    command.envs([("ADHASH", ADHASH), ("SLURM_JOB_NUM_NODES", "2")]);
    command
}

#[test]
fn the_slurm_job_serves_again_after_a_rank_falls_silent_or_dies() {
    if !has_mpi() {
        return;
    }
    let folder = folder_with_store();
    let mut server = Server::spawn(&mut slurm_job(&folder, FLAGS), MPI);
    use_server(&server, &folder);
    for (restarts, fault) in (1..).zip(["STOP", "KILL"]) {
        signal(fault, process_of(2, server.process()));
        server.url = eventually("the server listens again", || {
            Some(server.log().split("listening on ").nth(restarts + 1)?.split_whitespace().next()?.into())
        });
        assert_restored(&server);
    }
    server.signal("USR1");
    assert_eq!(server.wait(), Some(0), "{}", server.log());
}

#[test]
fn the_slurm_job_does_not_restart_a_server_with_a_bad_option() {
    if has_mpi() {
        let folder = Folder::new();
        let output = slurm_job(&folder, "--nonsense").output().unwrap();
        Outcome::new("serve.sbatch".into(), output).assert_failure(2, "unexpected argument");
    }
}
