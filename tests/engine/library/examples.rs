//! The programs in `examples/`, which `cargo test` builds.

use std::fs::File;
use std::path::Path;
use std::process::Command;

use crate::support::ACADEMIC;
use crate::support::command::{Folder, Outcome};
use crate::support::environment::skip;
use crate::support::launch::Launch;

/// Runs an example with the command that `start` makes of its path, unless it has not been built.
fn run(name: &str, start: impl FnOnce(&str) -> Command) -> Option<String> {
    let path = Path::new(env!("CARGO_BIN_EXE_adhash")).with_file_name("examples").join(name);
    if !path.exists() {
        skip(&format!("the example {name}, which has not been built"));
        return None;
    }
    Some(Outcome::new(name.into(), start(path.to_str().unwrap()).output().unwrap()).text())
}

#[test]
fn the_examples_print_what_they_describe() {
    if let Some(text) = run("query", |path| Command::new(path)) {
        assert!(text.starts_with("name\r\nFred\r\nJohn\r\nLisa\r\n\n"), "{text}");
    }
    if let Some(text) = run("quads", |path| Command::new(path)) {
        let (default, named) = text.split_once("<urn:archive> {").unwrap();
        assert!(
            default.contains("<urn:bob> <urn:knows>") && named.contains("<urn:ada> <urn:knows>"),
            "{text}"
        );
    }
    let folder = Folder::new();
    let store = |path: &str| {
        let mut command = Command::new(path);
        command.args([folder.path("db"), folder.path("backup")]).stdin(File::open(ACADEMIC).unwrap());
        command
    };
    if let Some(text) = run("store", store) {
        assert!(text.starts_with("added 14 triples\n"), "{text}");
        assert_eq!(folder.run(&["stats", "--json", "--store", "backup"]).json()["triples"], 14);
    }
}

#[test]
fn a_program_runs_the_engine_and_its_own_function_under_mpirun() {
    for launch in Launch::available([Launch::Mpi(4)]) {
        if let Some(text) = run("cluster", |path| launch.command_of(&[path])) {
            assert_eq!(text, "500 even items on 3 workers\nthe request was cancelled\n");
        }
    }
}
