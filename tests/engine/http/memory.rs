//! The limits on memory hold: each test measures the peak of the server's resident memory.

use std::io::Read;
use std::process::Command;

use super::{rest, start};
use crate::support::command::{Folder, Outcome};
use crate::support::environment::skip;
use crate::support::launch::Launch::Threads;
use crate::support::launch::timed;
use crate::support::server::Server;

const MIB: u64 = 1 << 20;
const ITEMS: usize = 3000;
/// Nine million rows.
const SQUARE: &str = "?a <urn:p> ?x . ?b <urn:p> ?y";

fn folder() -> Folder {
    let folder = Folder::new();
    folder.write(
        "data.nt",
        String::from_iter((0..ITEMS).map(|n| format!("<urn:s{n}> <urn:p> <urn:o{n}> .\n"))),
    );
    folder
}

/// Runs `requests` on one worker, and asserts that its peak grows by less than `most` bytes.
#[track_caller]
fn assert_peak(options: &[&str], most: u64, requests: impl FnOnce(&Server)) {
    let folder = folder();
    let threads: &[&str] = if options.contains(&"--threads") { &[] } else { &["--threads", "2"] };
    let server = Server::writable(&folder, Threads(1), &[&["-d", "data.nt"], threads, options].concat());
    let count =
        || server.ask("SELECT (COUNT(*) AS ?n) { ?s ?p ?o }", &[]).expect(200, &format!("\"{ITEMS}\""));
    count();
    let before = server.peak_bytes();
    requests(&server);
    let growth = server.peak_bytes() - before;
    assert!(growth < most, "the peak has grown by {} MiB", growth / MIB);
    count();
}

#[test]
fn what_an_update_makes_counts_against_its_limit() {
    let updates = [
        format!("INSERT {{ ?a <urn:q> ?b }} WHERE {{ {SQUARE} }}"),
        format!("INSERT {{ GRAPH <urn:g> {{ ?a <urn:q> ?b }} }} WHERE {{ {SQUARE} }}"),
        format!("DELETE {{ ?a <urn:p> ?b }} WHERE {{ {SQUARE} }}"),
        format!(
            "INSERT {{ ?a <urn:q> ?t }} WHERE {{ {SQUARE} BIND(CONCAT(STR(?x), STR(?y), '{:99}') AS ?t) }}",
            ""
        ),
    ];
    for update in updates {
        assert_peak(&["--memory-limit", "50MiB"], 100 * MIB, |server| {
            server.update(&update).expect(503, "past its memory limit of 50.0 MiB");
        });
    }
}

#[test]
fn the_batches_in_flight_count_against_the_limit() {
    // Each union holds a batch with all of the columns before it.
    let unions = (0..300).map(|n| format!("{{ BIND(1 AS ?v{n}) }} UNION {{ BIND(2 AS ?v{n}) }}"));
    let joins = String::from_iter((0..400).map(|n| format!("?s <urn:p> ?v{n} . ")));
    let optionals = String::from_iter(unions.map(|union| format!("OPTIONAL {{ ?s <urn:p> ?o {union} }} ")));
    for pattern in [joins, format!("?s <urn:p> ?o {optionals}")] {
        // With a second thread, the sizes of the batches depend on timing, and a small one may fit and be sent.
        assert_peak(&["--memory-limit", "50MiB", "--threads", "1"], 100 * MIB, |server| {
            server.ask(&format!("SELECT * {{ {pattern} }}"), &[]).expect(503, "the rows in flight took");
        });
    }
}

#[test]
fn the_plan_counts_against_the_limit() {
    let optionals = String::from_iter((0..2000).map(|n| format!("OPTIONAL {{ ?s <urn:p> ?v{n} }} ")));
    assert_peak(&["--memory-limit", "4MiB"], 64 * MIB, |server| {
        server.ask(&format!("SELECT * {{ ?s <urn:p> ?o {optionals} }}"), &[]).expect(503, "the plan took");
    });
}

#[test]
fn all_requests_together_stay_within_the_total_and_small_ones_pass() {
    assert_peak(&["--total-memory-limit", "64MiB", "--max-running", "16"], 160 * MIB, |server| {
        std::thread::scope(|scope| {
            for _ in 0..8 {
                let query = format!("SELECT * {{ {SQUARE} }} ORDER BY ?x ?y");
                scope.spawn(move || server.ask(&query, &[]).expect(503, "total memory limit of 64.0 MiB"));
            }
            (0..20).for_each(|_| _ = server.ask("ASK { <urn:s1> ?p ?o }", &[]).expect(200, "true"));
        });
    });
}

#[test]
fn near_the_total_a_new_request_waits_until_memory_is_freed() {
    // A subquery's rows are held for as long as the answer is unread. They take about 40 MiB.
    let holder =
        format!("SELECT * {{ ?s <urn:p> ?o OPTIONAL {{ SELECT ?a ?b {{ {SQUARE} }} LIMIT 2000000 }} }}");
    let folder = folder();
    let server = Server::start(&folder, Threads(1), &["-d", "data.nt", "--total-memory-limit", "48MiB"]);
    let mut held = start(&server, &holder);
    held.read_exact(&mut [0; 100_000]).unwrap();
    let mut waiting = start(&server, "ASK { <urn:s1> ?p ?o }");
    waiting.set_read_timeout(Some(std::time::Duration::from_secs(1))).unwrap();
    assert!(waiting.read(&mut [0]).is_err(), "it has not waited");
    waiting.set_read_timeout(None).unwrap();
    drop(held);
    assert!(rest(waiting).contains("true"));
}

/// Starts a server in a shell that has run `set_up`, itself started by `wrapper`.
fn serve_after(folder: &Folder, wrapper: &[&str], set_up: &str) -> Server {
    let mut command = timed();
    command.args(wrapper).args(["sh", "-c", &format!(r#"{set_up} && exec "$@""#), "sh"]);
    let args =
        [env!("CARGO_BIN_EXE_adhash"), "serve", "--listen", "127.0.0.1:0", "--threads", "2", "-d", "data.nt"];
    Server::spawn(&mut folder.prepared(command, &args), Threads(1))
}

/// Asserts that a sort of 27 billion rows is refused, that the server's peak stays under `most`, and that it lives on.
#[track_caller]
fn assert_refused_within(server: &Server, most: u64) {
    let query = format!("SELECT * {{ {SQUARE} . ?c <urn:p> ?z }} ORDER BY ?x ?y ?z");
    server.ask(&query, &[]).expect(503, "memory");
    let peak = server.peak_bytes();
    assert!((most / 8..most).contains(&peak), "the peak is {} MiB", peak / MIB);
    server.ask("ASK { <urn:s1> ?p ?o }", &[]).expect(200, "true");
}

#[test]
fn the_peak_stays_under_a_limit_on_the_address_space() {
    assert_refused_within(&serve_after(&folder(), &[], "ulimit -v 1048576"), 1024 * MIB);
}

/// The control group is a folder that the server's own mount namespace shows in the kernel's place. So the kernel
/// throttles nothing, and only the server holds itself to the limit.
#[test]
fn the_peak_stays_under_a_control_groups_memory_high() {
    let has_groups = std::fs::read_to_string("/proc/self/cgroup").is_ok_and(|text| text.contains("0::"));
    if !has_groups || !timed().args(["unshare", "-rm", "true"]).status().unwrap().success() {
        return skip("memory.high, which needs control groups of version 2 and a mount namespace");
    }
    let (folder, high) = (folder(), 512 * MIB);
    std::fs::create_dir(folder.path("group")).unwrap();
    folder.write("group/memory.high", high.to_string());
    folder.write("group/memory.stat", "");
    let report_use = |bytes: u64| {
        folder.write("group/next", bytes.to_string());
        std::fs::rename(folder.path("group/next"), folder.path("group/memory.current")).unwrap();
    };
    report_use(0);
    let server = serve_after(&folder, &["unshare", "-rm"], "mount --bind group /sys/fs/cgroup");
    std::thread::scope(|scope| {
        let client = scope.spawn(|| assert_refused_within(&server, high));
        while !client.is_finished() {
            report_use(server.resident_bytes());
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
    });
}

#[test]
fn under_a_limit_on_the_address_space_it_starts_and_refuses_what_does_not_fit() {
    let folder = folder();
    let run = |query: &str| {
        folder.write("query.rq", query);
        let mut command = Command::new("sh");
        command.args([
            "-c",
            r#"ulimit -v 1000000; exec timeout 300 "$@""#,
            "sh",
            env!("CARGO_BIN_EXE_adhash"),
        ]);
        command.args(["query", "--workers", "2", "-d", "data.nt", "query.rq"]).current_dir(folder.path(""));
        Outcome::new(format!("{query:.80}"), command.output().unwrap())
    };
    assert!(run("SELECT (COUNT(*) AS ?n) { ?s ?p ?o }").text().contains("3000"));
    run(&format!("SELECT * {{ {SQUARE} . ?c <urn:p> ?z }} ORDER BY ?x ?y ?z")).assert_failure(1, "memory");
    run(&format!("ASK {{ FILTER({}1{}) }}", "(".repeat(2400), ")".repeat(2400)))
        .assert_failure(1, "nested more than");
}
