//! The engine's own protocols between threads and workers, checked over every interleaving by the SPIN model checker.
//!
//! The models are in `tests/models`. Each also has a variant with a known fault, which the checker must find.

use std::path::Path;
use std::process::Command;

use crate::support::command::{Folder, Outcome};
use crate::support::environment::skip;

/// Checks the assertions of `model`, and that it cannot deadlock.
fn check(model: &str) {
    if Command::new("spin").arg("-V").output().is_err() {
        return skip(&format!("{model}, as there is no spin; ./run.sh test installs it"));
    }
    let folder = Folder::new();
    std::fs::copy(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/models").join(model), folder.path(model))
        .unwrap();
    let search = |variant: &str| {
        let script = format!("spin {variant} -a {model} && cc -O1 -w -DSAFETY -o pan pan.c && ./pan -n");
        let output = Command::new("sh").args(["-c", &script]).current_dir(folder.path("")).output().unwrap();
        Outcome::new(script, output).text()
    };
    let (sound, faulty) = (search(""), search("-DFAULT"));
    let is_exhaustive = !sound.contains("not completed") && !sound.contains("depth too small");
    assert!(sound.contains("errors: 0") && is_exhaustive, "{sound}");
    assert!(faulty.contains("assertion violated"), "{faulty}");
}

#[test]
fn a_flow_ends_only_after_all_its_lanes_and_none_waits_for_ever() {
    check("lanes.pml");
}

#[test]
fn an_exchange_ends_only_after_all_its_rows_and_no_worker_waits_for_ever() {
    check("exchange.pml");
}
