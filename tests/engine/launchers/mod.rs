//! Running under a launcher: knowing which one it is, a rank that hangs or dies, and the scripts that start a job.

mod detection;
mod failures;
mod restarts;
mod run_script;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use crate::support::command::Folder;
use crate::support::launch::Launch;
use crate::support::processes::{has_ended, process_of, signal};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const MPI: Launch = Launch::Mpi(3);

fn has_mpi() -> bool {
    Launch::available([MPI]).next().is_some()
}

/// Writes a shell script that stands in for the program `name`, and returns a `PATH` that finds it first.
fn mock(folder: &Folder, name: &str, script: &str) -> String {
    // A copy is what runs: a file that this process has written may still be open in a child that another test forks.
    let source = folder.write(&format!("bin/{name}.source"), format!("#!/bin/sh\n{script}\n"));
    fs::set_permissions(&source, fs::Permissions::from_mode(0o755)).unwrap();
    assert!(
        Command::new("cp").arg(&source).arg(folder.path(&format!("bin/{name}"))).status().unwrap().success()
    );
    format!("{}:{}", folder.path("bin").display(), std::env::var("PATH").unwrap())
}
