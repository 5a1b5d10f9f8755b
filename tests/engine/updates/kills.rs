//! Crash recovery: a few rounds of the benchmark's script that kills ranks during updates.

use std::process::Command;

use crate::support::command::{Folder, Outcome};
use crate::support::launch::Launch::{self, Mpi};

#[test]
fn killing_ranks_loses_no_acknowledged_update_and_leaves_no_lock() {
    let (Some(_), folder) = (Launch::available([Mpi(3)]).next(), Folder::new()) else { return };
    let mut command = Command::new("timeout");
    command.args(["600s", "python3", "-B", concat!(env!("CARGO_MANIFEST_DIR"), "/bench/parts/kills.py")]);
    command.arg(env!("CARGO_BIN_EXE_adhash")).arg(folder.path("")).arg("6");
    let report = Outcome::new("bench/parts/kills.py".into(), command.output().unwrap()).json();
    assert_eq!((&report["kills"], &report["wrong"]), (&6.into(), &serde_json::json!([])));
    assert!(report["acknowledged"].as_u64() > Some(0), "{report}");
}
