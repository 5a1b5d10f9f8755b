//! Threads inside a worker: their defaults, which queries use them, and that they change no answer.

use std::collections::HashSet;
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::thread::{self, ThreadId};
use std::time::Duration;

use adhash::oxrdf::{Literal, NamedNode};
use adhash::{Engine, ErrorKind, Options};

use crate::support::command::{Folder, Outcome};
use crate::support::launch::Launch::{self, Mpi, Threads};
use crate::support::replay::TINY_MORSELS;
use crate::support::{ACADEMIC, ADVISEES, PREFIX};

const ITEMS: usize = 60_000;

/// A hub with many items. Each has a number, one of a few colours, and a parent, which make a binary tree.
fn items() -> String {
    let item =
        |n| format!(":hub :item :i{n} . :i{n} :number {n} ; :colour 'c{}' ; :parent :i{} .\n", n % 7, n / 2);
    format!("{PREFIX}\n{}", (0..ITEMS).map(item).collect::<String>())
}

/// The workers and threads of a replay that is given no `--workers`.
fn defaults(folder: &Folder, options: &[&str]) -> (usize, usize) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_adhash"));
    command.args(["replay", ADVISEES, "--report", "report.json"]).args(options).current_dir(folder.path(""));
    _ = Outcome::new(format!("{options:?}"), command.output().unwrap()).assert_success();
    let report = folder.report("report.json");
    assert!(report.queries[0].cpu_seconds > 0.0);
    (report.workers, report.threads)
}

#[test]
fn the_default_is_one_worker_with_every_core_unless_the_call_is_about_several() {
    let (folder, cores) = (Folder::new(), thread::available_parallelism().unwrap().get());
    let on_file = |options: &[&str]| defaults(&folder, &[&["-d", ACADEMIC], options].concat());
    assert_eq!(on_file(&[]), (1, cores));
    assert_eq!(on_file(&["--adapt", "off"]), (1, cores));
    assert_eq!(on_file(&["--threads", "5"]), (1, 5));
    for options in [["--adapt", "patterns"], ["--hot-threshold", "auto"], ["--replicate", "forward:2"]] {
        assert_eq!(on_file(&options), (cores, 1), "{options:?}");
    }
    for workers in [1, 2, cores + 1] {
        let store = format!("store-{workers}");
        _ = folder.run_on(Threads(workers), &["load", "--store", &store, ACADEMIC]).assert_success();
        let kept = workers.min(cores);
        assert_eq!(defaults(&folder, &["--store", &store]), (kept, cores / kept));
    }
    for launch in Launch::available([Mpi(2), Mpi(cores + 1)]) {
        let report = folder.replay(launch, &["-d", ACADEMIC, ADVISEES]);
        assert_eq!(report.threads, cores / launch.workers());
        assert!(report.queries[0].cpu_seconds > 0.0);
    }
    assert_eq!(Engine::open(Options::new().threads(0)).unwrap_err().kind(), ErrorKind::Usage);
}

#[test]
fn a_large_query_uses_several_threads_even_from_one_constant_and_a_small_one_only_one() {
    let seen: Arc<Mutex<HashSet<ThreadId>>> = Arc::default();
    let own = seen.clone();
    let note_thread = move |_: &[_]| {
        own.lock().unwrap().insert(thread::current().id());
        Some(Literal::from(true).into())
    };
    let options =
        Options::new().workers(1).threads(4).function(NamedNode::new("urn:note").unwrap(), note_thread);
    let (engine, folder) = (Engine::open(options).unwrap(), Folder::new());
    engine.load_files([folder.write("items.ttl", items())]).unwrap();
    let threads_of = |pattern: &str, rows: usize| {
        seen.lock().unwrap().clear();
        let answer = engine.query(&format!("{PREFIX} SELECT ?n {{ {pattern} }}")).unwrap();
        assert_eq!(answer.into_rows().unwrap().map(Result::unwrap).count(), rows, "{pattern}");
        seen.lock().unwrap().len()
    };
    assert_eq!(threads_of("?i :parent :i9 ; :number ?n FILTER(<urn:note>(?n))", 2), 1);
    for pattern in [
        "?i :number ?n FILTER(<urn:note>(?n))",
        ":hub :item ?i . ?i :number ?n FILTER(<urn:note>(?n))",
        "BIND(:hub AS ?h) OPTIONAL { ?h :item ?i . ?i :number ?n FILTER(<urn:note>(?n)) }",
        "?n :parent* :i0 FILTER(<urn:note>(?n))",
        "{ ?i :number ?n FILTER(<urn:note>(?n)) } UNION { ?i :nothing ?n }",
        "SELECT ?n { { SELECT ?h { ?h :item :i1 } ORDER BY ?h LIMIT 1 } ?h :item ?n FILTER(<urn:note>(?n)) } GROUP BY ?n",
    ] {
        assert!(threads_of(pattern, ITEMS) > 1, "{pattern}");
    }
}

#[test]
fn a_query_is_answered_while_another_has_every_thread() {
    let (engine, folder) = (Engine::open(Options::new().workers(1).threads(3)).unwrap(), Folder::new());
    engine.load_files([folder.write("items.ttl", items())]).unwrap();
    let token = adhash::CancellationToken::new();
    let endless = format!(
        "{PREFIX} SELECT (SUM(?a * ?b + ?c) AS ?n) {{ ?i :number ?a . ?j :number ?b . ?k :number ?c }}"
    );
    thread::scope(|scope| {
        let hog = scope
            .spawn(|| engine.with_cancellation(&token).query(&endless)?.into_rows().unwrap().next().unwrap());
        thread::sleep(Duration::from_millis(200));
        let rows = engine.query(&format!("{PREFIX} SELECT ?i {{ ?i :parent ?p . ?p :colour ?c }}")).unwrap();
        let count = rows.into_rows().unwrap().map(Result::unwrap).count();
        token.cancel();
        assert_eq!((count, hog.join().unwrap().unwrap_err().kind()), (ITEMS, ErrorKind::Cancelled));
    });
}

#[test]
fn threads_change_no_answer_on_data_that_is_large_enough_to_split() {
    let folder = Folder::new();
    folder.write("items.ttl", items());
    let queries = [
        "SELECT * { ?i :parent ?p . ?p :colour ?c }",
        "SELECT ?p (COUNT(*) AS ?k) (SUM(?n) AS ?s) (MAX(?c) AS ?m) { ?i :parent ?p ; :number ?n ; :colour ?c } GROUP BY ?p",
        "SELECT ?c (COUNT(DISTINCT ?p) AS ?k) (AVG(?n) AS ?s) { ?i :parent ?p ; :number ?n ; :colour ?c } GROUP BY ?c",
        "SELECT DISTINCT ?g ?c { ?i :parent/:parent ?g ; :colour ?c }",
        "SELECT ?n ?c { ?i :number ?n ; :colour ?c } ORDER BY DESC(?c) ?n",
        "SELECT ?i { ?i :parent+ :i3 }",
        "SELECT ?p (COUNT(*) AS ?k) { ?s ?p ?o FILTER(?s != ?o) } GROUP BY ?p",
        "SELECT (MIN(?n) AS ?m) (COUNT(*) AS ?k) { ?i :number ?n ; :colour ?c FILTER(?c = 'none') }",
    ];
    folder.write("queries.txt", queries.map(|query| format!("{PREFIX} {query}\n")).concat());
    let answers = |workers, threads: &str| {
        _ = folder.replay(
            Threads(workers),
            &["-d", "items.ttl", "queries.txt", "--results", "out", "--threads", threads],
        );
        let lines = |(at, query): (usize, &str)| {
            let mut lines =
                Vec::from_iter(folder.read(&format!("out/{}.tsv", at + 1)).lines().map(String::from));
            if !query.contains("ORDER BY") {
                lines.sort();
            }
            lines
        };
        Vec::from_iter(queries.into_iter().enumerate().map(lines))
    };
    let expected = answers(1, "1");
    assert_eq!((expected[0].len(), expected[1].len()), (ITEMS + 1, ITEMS / 2 + 1));
    for (workers, threads) in [(1, "5"), (3, "3"), (12, "1")] {
        for ((query, ours), expected) in queries.iter().zip(answers(workers, threads)).zip(&expected) {
            assert!(ours == *expected, "{workers} workers of {threads} threads: {query}");
        }
    }
}

#[test]
fn pages_fit_together_even_where_sort_keys_tie() {
    let folder = Folder::new();
    let data: String = (0..600).map(|n| format!(":i{n} :colour 'c{}' .\n", n % 3)).collect();
    folder.write("data.ttl", format!("{PREFIX}\n{data}"));
    for select in [
        "SELECT ?i { ?i :colour ?c } ORDER BY ?c",
        "SELECT ?text { ?i :colour ?c BIND(STR(?i) AS ?text) } ORDER BY ?c",
        "SELECT ?i { ?i :colour ?c FILTER(?c != 'none') }",
        "SELECT ?i (UUID() AS ?u) { ?i :colour ?c } ORDER BY ?c",
        "SELECT ?i (SAMPLE(?j) AS ?x) (COUNT(*) AS ?n) { ?i :colour ?c . ?j :colour ?c } GROUP BY ?i ORDER BY ?n",
    ] {
        let page = |page: usize| format!("{PREFIX} {select} LIMIT 100 OFFSET {}\n", 100 * page);
        folder.write("pages.txt", (0..6).map(page).collect::<String>());
        for workers in [1, 2] {
            let args = [&["-d", "data.ttl", "pages.txt", "--results", "out"], &TINY_MORSELS[..]].concat();
            _ = folder.replay(Threads(workers), &args);
            let pages: String = (1..=6).map(|page| folder.read(&format!("out/{page}.tsv"))).collect();
            let firsts =
                pages.lines().filter(|line| !line.starts_with('?')).map(|line| line.split('\t').next());
            assert_eq!(HashSet::<Option<&str>>::from_iter(firsts).len(), 600, "{select}");
        }
    }
}

#[test]
fn explain_analyze_counts_the_rows_of_all_threads_and_shows_processor_time_and_skew() {
    let folder = Folder::new();
    folder.write("items.ttl", items());
    let query = format!("{PREFIX} SELECT * {{ {{ ?i :number ?n }} UNION {{ ?i :colour ?c }} }}");
    let args =
        ["explain", "--analyze", "-d", "items.ttl", "--threads", "4", "--morsel-rows", "64", "-e", &query];
    let plan = folder.run_on(Threads(1), &args).text();
    assert_eq!(plan.matches(&format!("actual {ITEMS} rows")).count(), 2, "{plan}");
    assert_eq!(plan.matches(&format!("actual {} rows", 2 * ITEMS)).count(), 1, "{plan}");
    let skews = Vec::from_iter(
        plan.split("of processor time, skew ").skip(1).map(|rest| rest[..3].parse::<f64>().unwrap()),
    );
    assert!(skews.len() == 3 && skews.iter().all(|skew| (1.0..=4.0).contains(skew)), "{plan}");
}
