//! The web console, in headless Chromium. The assertions are in `console/test`. A test here starts the server for its
//! script, unless the script's own tests each need another.

use std::collections::BTreeSet;
use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::command::Folder;
use crate::support::environment::skip;
use crate::support::launch::{ADHASH, Launch};
use crate::support::processes::process_of;
use crate::support::server::{AUTHORIZED, Server, TOKEN};

const READ_TOKEN: &str = "a-token-for-reading";

const ODDITIES: &str = r#"
    @prefix : <http://example.org/odd/> .
    :script :says "<script>document.title = 'broken'</script><img src=x>" .
    :escapes :says "tab\t\"quote\" \\n é😀"@en-gb .
    :script :seeAlso <javascript:alert(1)>, <urn:example:thing>, <https://example.org/page> .
"#;

fn console() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("console")
}

fn find(program: &str) -> Option<PathBuf> {
    env::split_paths(&env::var_os("PATH")?).map(|folder| folder.join(program)).find(|path| path.is_file())
}

/// Runs a file of `console/test` against the server that `start` gives.
fn drive(script: &str, start: impl FnOnce(&Folder) -> Server) {
    run_script(script, |folder, node| {
        let server = start(folder);
        node.env("ADHASH_URL", &server.url);
        server
    });
}

/// Runs a file of `console/test` whose tests start their own servers.
fn drive_alone(script: &str) {
    run_script(script, |_, _| ());
}

/// Runs a file of `console/test` in a folder that has `odd.ttl`. What `prepare` returns lives until the script ends.
fn run_script<T>(script: &str, prepare: impl FnOnce(&Folder, &mut Command) -> T) {
    let Some(browser) = find(&env::var("ADHASH_CHROMIUM").unwrap_or("chromium".into())) else {
        return skip("there is no chromium on the PATH, or where ADHASH_CHROMIUM says");
    };
    if find("node").is_none() || !console().join("node_modules/playwright-core").exists() {
        return skip("Node.js or playwright-core is missing, which ./run.sh test installs");
    }
    let folder = Folder::new();
    let numbers: String = (0..1000).map(|number| format!(":n{number} :value {number} .\n")).collect();
    folder.write("odd.ttl", format!("{ODDITIES}{numbers}"));
    let mut node = Command::new("timeout");
    node.args(["600", "node"]).arg(console().join("test").join(script));
    node.env("ADHASH_BINARY", ADHASH).env("ADHASH_CHROMIUM", browser).current_dir(folder.path(""));
    let _prepared = prepare(&folder, &mut node);
    let output = node.env("READ_TOKEN", READ_TOKEN).env("UPDATE_TOKEN", TOKEN).output().unwrap();
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success(), "{stdout}\n{stderr}");
}

fn with_lubm(folder: &Folder) -> Server {
    folder.run(&["generate", "lubm", "--universities", "1", "-o", "lubm.nt"]).assert_success();
    Server::start(folder, Launch::Threads(3), &["-d", "lubm.nt", "-d", "odd.ttl"])
}

fn locked(folder: &Folder, args: &[&str]) -> Server {
    folder.write("read-token", READ_TOKEN);
    Server::writable(folder, Launch::Threads(2), &[&["--read-token-file", "read-token"], args].concat())
}

#[test]
fn a_browser_runs_queries_and_shows_their_answers_as_text() {
    drive("queries.js", with_lubm);
}

#[test]
fn a_browser_shows_the_plan_and_a_pattern_turning_hot() {
    drive("adaptivity.js", with_lubm);
}

#[test]
fn a_browser_asks_for_tokens_and_reports_a_broken_answer() {
    drive("access.js", |folder| locked(folder, &["-d", "odd.ttl", "--timeout", "5s"]));
}

#[test]
fn a_browser_finds_data_that_is_all_in_named_graphs() {
    drive("graphs.js", |folder| {
        let graphs = ":house { :felix a :Cat ; :age 3 } :yard { :tom a :Cat }";
        folder.write("zoo.trig", format!("@prefix : <http://example.org/zoo/> . {graphs}"));
        Server::start(folder, Launch::Threads(2), &["-d", "zoo.trig"])
    });
}

#[test]
fn a_browser_completes_words_and_keeps_tabs_and_a_history() {
    drive_alone("editing.js");
}

#[test]
fn a_browser_shows_labels_warnings_reports_and_drawings() {
    drive_alone("views.js");
}

#[test]
#[cfg(feature = "rdf-12")]
fn a_browser_shows_triple_terms_and_directions() {
    drive_alone("triple-terms.js");
}

#[test]
fn a_browser_applies_each_write_once_and_loads_files() {
    drive_alone("writes.js");
}

#[test]
fn a_browser_notices_a_server_that_stalls_or_restarts() {
    drive_alone("outages.js");
}

#[test]
fn a_browser_shows_what_became_of_patterns_and_filters() {
    drive_alone("cluster.js");
}

#[test]
fn a_browser_reports_a_lost_reply_and_a_lost_rank_under_mpirun() {
    for launch in Launch::available([Launch::Mpi(3)]) {
        run_script("ranks.js", |folder, node| {
            let server = Server::writable(folder, launch, &["-d", "odd.ttl", "--rank-timeout", "none"]);
            node.env("ADHASH_URL", &server.url).env("RANK_2", process_of(2, server.process()).to_string());
            server
        });
    }
}

#[test]
fn a_write_with_a_known_id_is_answered_and_not_applied_again() {
    let folder = Folder::new();
    let server = Server::writable(&folder, Launch::Threads(1), &[]);
    let send = |id, authorization, update| {
        let headers = [("Content-Type", "application/sparql-update"), ("AdHash-Write-Id", id), authorization];
        server.send("POST", "/sparql", &headers, update)
    };
    let insert = "INSERT DATA { [] <urn:p> 1 }";
    send("a", AUTHORIZED, "INSERT nonsense").expect(400, "");
    for id in ["a", "a", "b"] {
        assert_eq!(send(id, AUTHORIZED, insert).expect(204, "").header("adhash-inserted"), Some("1"));
    }
    send("a", ("Authorization", "Bearer wrong"), insert).expect(401, "token");
    assert_eq!(server.metric("adhash_triples"), 2.0);
}

/// Adds the path under `prefix` of each file in `folder` and below.
fn list_files(folder: &Path, prefix: &str, paths: &mut BTreeSet<String>) {
    for entry in folder.read_dir().unwrap().map(Result::unwrap) {
        let path = format!("{prefix}/{}", entry.file_name().display());
        if entry.path().is_dir() {
            list_files(&entry.path(), &path, paths);
        } else {
            paths.insert(path);
        }
    }
}

#[test]
fn the_files_are_open_to_all_and_the_data_is_not() {
    let folder = Folder::new();
    let server = locked(&folder, &[]);
    let mut paths = BTreeSet::new();
    for folder in ["assets", "styles"] {
        list_files(&console().join(folder), "/console/assets", &mut paths);
    }
    paths.insert("/".into());
    for path in paths {
        let reply = server.get(&path).expect(200, "");
        let policy = reply.header("content-security-policy").unwrap();
        assert!(policy.starts_with("default-src 'none'") && !policy.contains("unsafe"), "{path}: {policy}");
    }
    for path in ["/console/cluster", "/console/vocabulary"] {
        server.get(path).expect(401, "token");
        let authorized = [("Authorization", &*format!("Bearer {READ_TOKEN}"))];
        server.send("GET", path, &authorized, "").expect(200, r#""triples":0"#);
    }
    server.send("POST", "/console/lookup", &[], "SELECT * {}").expect(401, "token");
    server.send("POST", "/console/lookup", &[AUTHORIZED], "SELECT (7 AS ?n) {}").expect(200, r#""7""#);
    server.send("POST", "/console/lookup", &[AUTHORIZED], "ASK {}").expect(400, "SELECT");
    server.send("POST", "/console/lookup?blank=a%20b", &[AUTHORIZED], "SELECT * {}").expect(400, "blank");
}
