//! Third-party SPARQL clients, each against the server under `mpirun`. Their scripts are in `tests/clients`.

use std::path::Path;
use std::process::Command;

use crate::support::ACADEMIC;
use crate::support::command::{Folder, Outcome};
use crate::support::environment::{installed, skip};
use crate::support::launch::Launch;
use crate::support::server::{Server, TOKEN};

/// Runs a client script with the server's URL and token. The script checks the answers, and inserts one triple.
fn run(needs: &Path, interpreter: &Path, script: &str) {
    if !needs.exists() {
        return skip(&format!("{script}, as there is no {}; ./run.sh test installs it", needs.display()));
    }
    let launch = Launch::available([Launch::Mpi(3)]).next().unwrap_or(super::THREADS);
    let folder = Folder::new();
    let server = Server::writable(&folder, launch, &["-d", ACADEMIC]);
    let mut command = Command::new("timeout");
    command
        .arg("300s")
        .arg(interpreter)
        .arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/clients").join(script));
    command.args([&server.url, TOKEN]).current_dir(folder.path(""));
    command.env("NODE_PATH", installed("node_modules")).env("no_proxy", "127.0.0.1");
    Outcome::new(script.into(), command.output().unwrap()).assert_success();
    server
        .ask("ASK { <http://example.org/Zoe> <http://example.org/name> 'Zoë \"Z\" 1+1&2'@fr }", &[])
        .expect(200, "true");
    assert_eq!(server.metric("adhash_triples"), 15.0);
}

fn run_python(script: &str) {
    let python = installed("python/bin/python");
    run(&python, &python, script);
}

#[test]
fn sparqlwrapper_reads_and_writes() {
    run_python("with_sparqlwrapper.py");
}

#[test]
fn both_stores_of_rdflib_work() {
    run_python("with_rdflib.py");
}

#[test]
fn comunica_reads_and_writes() {
    run(&installed("node_modules/@comunica"), Path::new("node"), "with_comunica.js");
}

#[test]
fn curl_reads_and_writes() {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let curl = std::env::split_paths(&path).map(|folder| folder.join("curl")).find(|curl| curl.exists());
    run(&curl.unwrap_or("/usr/bin/curl".into()), Path::new("bash"), "with_curl.sh");
}
