//! The web console, in headless Chromium. Each test here starts a server, and the assertions are in `console/test`.

use std::collections::BTreeSet;
use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::command::Folder;
use crate::support::environment::skip;
use crate::support::launch::Launch;
use crate::support::server::{Server, TOKEN};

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
    let Some(browser) = find(&env::var("ADHASH_CHROMIUM").unwrap_or("chromium".into())) else {
        return skip("there is no chromium on the PATH, or where ADHASH_CHROMIUM says");
    };
    if find("node").is_none() || !console().join("node_modules/playwright-core").exists() {
        return skip("Node.js or playwright-core is missing, which ./run.sh test installs");
    }
    let folder = Folder::new();
    let numbers: String = (0..1000).map(|number| format!(":n{number} :value {number} .\n")).collect();
    folder.write("odd.ttl", format!("{ODDITIES}{numbers}"));
    let server = start(&folder);
    let mut node = Command::new("timeout");
    node.args(["600", "node"]).arg(console().join("test").join(script));
    node.env("ADHASH_URL", &server.url).env("ADHASH_CHROMIUM", browser);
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
fn the_files_are_open_to_all_and_the_data_is_not() {
    let folder = Folder::new();
    let server = locked(&folder, &[]);
    let files =
        ["assets", "styles"].into_iter().flat_map(|folder| console().join(folder).read_dir().unwrap());
    let names = files.map(|entry| entry.unwrap().file_name());
    let mut paths: BTreeSet<_> = names.map(|name| format!("/console/assets/{}", name.display())).collect();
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
}
