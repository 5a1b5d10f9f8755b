//! Every output format is read back by parsers that share no code with the engine. The cases are in
//! `tests/clients/read_back.py`.

use std::process::Command;

use crate::support::command::{Folder, Outcome};
use crate::support::environment::{installed, skip};

#[test]
fn python_reads_awkward_terms_back_from_every_format() {
    let (python, folder) = (installed("python/bin/python"), Folder::new());
    if !python.exists() {
        return skip("read_back.py, as there is no rdflib; ./run.sh test installs it");
    }
    let mut command = Command::new("timeout");
    command.arg("300s").arg(python).arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/clients/read_back.py"));
    let output = command.arg(env!("CARGO_BIN_EXE_adhash")).current_dir(folder.path("")).output().unwrap();
    Outcome::new("read_back.py".into(), output).assert_success();
}
