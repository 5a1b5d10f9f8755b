//! How a layout is maintained across updates and restarts.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::{Campus, TWO_HOPS, WORKERS};
use crate::support::PREFIX;
use crate::support::command::Folder;
use crate::support::history::{History, quads_of};
use crate::support::launch::Launch::Threads;
use crate::support::replay::{Mode, Report};
use crate::support::server::{Server, eventually};

const COURSES: &str = "?s :takes ?c . ?c a :Course";

fn select(pattern: &str) -> String {
    format!("{PREFIX} SELECT * {{ {pattern} }}\n")
}

fn modes(report: &Report) -> String {
    report.queries.iter().map(|run| if run.mode == Mode::Parallel { 'p' } else { 'D' }).collect()
}

#[test]
fn the_copies_follow_a_small_update_and_are_made_anew_after_a_large_one() {
    let campus = Campus::new();
    let insert = |count| {
        let triples: String = (0..count).map(|n| format!(":new{n} :advisor :p{} . ", n % 30)).collect();
        format!("{PREFIX} INSERT DATA {{ {triples} }}\n{}", select(TWO_HOPS))
    };
    campus.folder.write("work.txt", select(TWO_HOPS) + &insert(3) + &insert(2000));
    for layout in [["--replicate", "forward:2"], ["--placement", "path"]] {
        let args = [&["-d", "campus.ttl", "work.txt", "--adapt", "off"], &layout[..]].concat();
        let report = campus.folder.replay(Threads(WORKERS), &args);
        assert_eq!(
            (modes(&report).as_str(), report.log.matches(" made ").count()),
            ("ppppp", 2),
            "{}",
            report.log
        );
        assert_eq!([0, 2, 4].map(|at| report.queries[at].rows), [90, 93, 2090]);
    }
}

#[test]
fn a_first_literal_ends_the_joins_on_its_predicates_objects_also_in_a_cached_plan() {
    let mut history = History::of(":a :p :x . :b :q :x .");
    let query = ["SELECT * { ?a :p ?o . ?b :q ?o }"];
    history.ask_all(&query, 3);
    history.change(
        &[],
        &quads_of(&(0..9).map(|n| format!(":a{n} :p 'v{n}' . :b{n} :q 'v{n}' .")).collect::<String>()),
    );
    history.ask_all(&query, 1);
    assert_eq!(modes(&history.assert_answers(Threads(WORKERS), &["--replicate", "both:1"], "")), "pppD");
}

#[test]
fn a_layout_that_starts_empty_gets_its_copies_with_the_first_update() {
    let mut history = History::of("");
    history.change(&[], &quads_of(":s :advisor :p . :p :worksFor :d ."));
    history.ask_all(&[format!("SELECT * {{ {TWO_HOPS} }}")], 1);
    assert_eq!(modes(&history.assert_answers(Threads(WORKERS), &["--replicate", "forward:2"], "")), "p");
}

#[test]
fn a_store_keeps_its_layout_whatever_the_number_of_workers() {
    let campus = Campus::new();
    campus.folder.write("shapes", format!("{PREFIX}\n* :advisor"));
    campus.folder.write("work.txt", select(TWO_HOPS) + &select(COURSES));
    let load =
        ["load", "--store", "db", "campus.ttl", "--placement", "semantic", "--replicate", "molecules:shapes"];
    campus.folder.run(&load).assert_success();
    std::fs::remove_file(campus.folder.path("shapes")).unwrap();
    let replay = |workers, more: &[&str]| {
        campus
            .folder
            .replay(Threads(workers), &[&["--store", "db", "work.txt", "--adapt", "off"], more].concat())
    };
    assert_eq!([2, 5].map(|workers| modes(&replay(workers, &[]))), ["pD", "pD"]);
    assert_eq!(modes(&replay(2, &["--replicate", "none"])), "DD");
    assert_eq!(campus.folder.run(&["stats", "--json", "--store", "db"]).json()["placement"], "semantic");

    campus.folder.run(&["checkpoint", "--store", "db", "--replicate", "forward:2"]).assert_success();
    assert_eq!(modes(&replay(2, &[])), "pp");
    // A load can change the store's layout too, even if it adds no triples.
    campus.folder.run(&["load", "--store", "db", "campus.ttl", "--replicate", "none"]).assert_success();
    assert_eq!(modes(&replay(2, &[])), "DD");
}

#[test]
fn dropping_unused_terms_keeps_the_copies() {
    let folder = Campus::new().folder;
    let script = format!(
        "INSERT DATA {{ <a:s> <a:p> 1 }};\nDELETE DATA {{ <a:s> <a:p> 1 }};\n.checkpoint\n.explain {};\n",
        select(TWO_HOPS).trim_end()
    );
    folder.run(&["load", "--store", "db", "campus.ttl", "--replicate", "forward:2"]).assert_success();
    let outcome = folder.run_with_input(Threads(WORKERS), &["--store", "db"], &script);
    assert!(outcome.assert_success().text().contains("local by forward:2"), "{}", outcome.text());
}

#[test]
fn naming_a_path_placement_brings_its_copies_whatever_the_store_had() {
    let folder = Campus::new().folder;
    folder.run(&["load", "--store", "db", "campus.ttl", "--replicate", "none"]).assert_success();
    folder.run(&["checkpoint", "--store", "db", "--placement", "path"]).assert_success();
    assert_eq!(folder.run(&["stats", "--json", "--store", "db"]).json()["layout"], "path:bmc");
}

#[test]
fn a_checkpoint_places_what_updates_have_added() {
    let folder = Folder::new();
    let host = |n: usize| format!("<http://host{}.org/{n}>", n % 16);
    let triples: String = (0..800).map(|n| format!("{} <a:p> {} .\n", host(n), host(n + 16))).collect();
    folder.write("add.ru", format!("INSERT DATA {{ {triples} }}"));
    folder.write("work.txt", "SELECT * { ?a <a:p> ?b . ?b <a:p> ?c }\n");
    let join_bytes = || folder.replay(Threads(2), &["--store", "db", "work.txt"]).queries[0].join_bytes;
    folder.run(&["update", "--store", "db", "--placement", "uri", "add.ru"]).assert_success();
    assert!(join_bytes() > 0);
    folder.run(&["checkpoint", "--store", "db"]).assert_success();
    assert_eq!(join_bytes(), 0);
}

#[test]
fn a_store_that_has_outgrown_its_placement_still_opens() {
    let folder = Folder::new();
    folder.write("one.nt", "<x:0> <x:p> <x:1> .\n");
    let chain: String = (0..600).map(|n| format!("<x:{n}> <x:p> <x:{}> .\n", n + 1)).collect();
    folder.run(&["load", "--store", "db", "--placement", "path:ax", "one.nt"]).assert_success();
    folder.run(&["update", "--store", "db", "-e", &format!("INSERT DATA {{ {chain} }}")]).assert_success();
    folder.run(&["checkpoint", "--store", "db"]).assert_success();
    let outcome =
        folder.run_on(Threads(3), &["query", "--store", "db", "-e", "SELECT * { ?a <x:p>/<x:p> ?b }"]);
    assert_eq!(outcome.answer().len(), 599);
    assert!(outcome.stderr.contains("not placed anew"), "{}", outcome.stderr);
}

#[test]
fn withdrawn_copies_are_made_anew_beside_other_writers() {
    let folder = Folder::new();
    folder.write(
        "data.nt",
        String::from_iter((0..3000).map(|n| format!("<urn:s{n}> <urn:p> <urn:s{}> .\n", n + 1))),
    );
    let server = Server::writable(&folder, Threads(3), &["-d", "data.nt", "--replicate", "forward:2"]);
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        for writer in 0..4 {
            let (server, is_done) = (&server, &is_done);
            scope.spawn(move || {
                for n in (0..).take_while(|_| !is_done.load(Relaxed)) {
                    server.update(&format!("INSERT DATA {{ <urn:w{writer}> <urn:n> {n} }}")).expect(204, "");
                }
            });
        }
        let reply = server.update("INSERT { ?o <urn:q> ?s } WHERE { ?s <urn:p> ?o }");
        is_done.store(true, Relaxed);
        reply.expect(204, "");
    });
    eventually("the copies are back", || {
        let stats: serde_json::Value = serde_json::from_str(&server.get("/stats").text).unwrap();
        (stats["layout_triples"].as_u64().unwrap() > 3000).then_some(())
    });
}
