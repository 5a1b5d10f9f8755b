//! The plan cache, and the time that planning takes.

use std::time::Duration;

use adhash::{Engine, ErrorKind, Options};

use super::{expect_all, select, university};
use crate::support::PREFIX;
use crate::support::command::Folder;
use crate::support::launch::Launch::Threads;

/// Replays `entries` on three workers. Returns the rows of each query, and whether its plan was cached.
fn replay(options: &[&str], entries: &[&str]) -> Vec<(usize, bool)> {
    let folder = Folder::new();
    folder.write("data.ttl", university(1000));
    folder.write(
        "entries.txt",
        String::from_iter(entries.iter().map(|entry| format!("{PREFIX} {entry}\n#EOQ#\n"))),
    );
    let runs = folder
        .replay(Threads(3), &[&["-d", "data.ttl", "--adapt", "off", "entries.txt"], options].concat())
        .queries;
    let queries = runs.iter().zip(entries).filter(|(_, entry)| entry.starts_with("SELECT"));
    queries.map(|(run, _)| (run.rows, run.used_cached_plan)).collect()
}

#[test]
fn a_commit_voids_only_the_plans_that_read_what_it_changed() {
    // With a LIMIT, a plan is found only by its text.
    let query = "SELECT * { { ?s :advisor ?a . ?a :award ?w } UNION { ?s :advisor :new } UNION { GRAPH ?s {} } } LIMIT 99";
    let [other, read, named, graph] = [
        "INSERT DATA { :n1 :age 99 ; :unheardOf :new }",
        "INSERT DATA { :n1 :advisor :new }",
        "INSERT DATA { GRAPH :g { :n1 :advisor :n7 } }",
        "INSERT DATA { GRAPH :g { :n2 :advisor :n7 } }",
    ];
    let found = replay(
        &[],
        &[
            "INSERT DATA {}",
            query,
            query,
            query,
            other,
            query,
            read,
            query,
            query,
            named,
            query,
            graph,
            query,
        ],
    );
    assert_eq!(
        found,
        [(30, false), (30, false), (30, true), (30, true), (31, false), (31, true), (32, false), (32, true)]
    );

    let any = "SELECT * { ?s ?p :new . ?a :advisor ?s } LIMIT 99";
    let found = replay(&[], &[other, any, any, any, "INSERT DATA { :n2 :another :new }", any]);
    assert_eq!(found, [(10, false), (10, false), (10, true), (20, false)]);

    let (typed, below) = (
        "SELECT * { ?s a :Agent }",
        "INSERT DATA { :Person <http://www.w3.org/2000/01/rdf-schema#subClassOf> :Agent }",
    );
    let found =
        replay(&["--infer", "subclass"], &["INSERT DATA {}", typed, typed, other, typed, below, typed]);
    assert_eq!(found, [(0, false), (0, false), (0, true), (1000, false)]);
}

#[test]
fn a_query_takes_the_plan_of_its_shape_if_its_counts_are_alike() {
    let queries = [":n3", ":n9", ":n12", ":n399"]
        .map(|of| format!("SELECT * {{ ?p :author {of}, ?s . ?s :advisor ?a . ?a :in ?d }}"));
    let found = replay(&[], &[1, 2, 3, 0, 1].map(|at| queries[at].as_str()));
    // The first five people have two hundred papers each, and the others one.
    assert_eq!(found, [(2, false), (2, true), (2, true), (399, false), (2, false)]);

    let (folder, data) = (Folder::new(), university(400));
    folder.write("data.ttl", &data);
    let pair = |n| [format!(":n{n}"), format!(":n{}", n % 4 * 10), format!(":c{}", n % 11)];
    let patterns = (0..40).map(pair).flat_map(|[one, other, course]| {
        [
            format!("{one} :advisor ?a . {other} :advisor ?b . ?a :in ?d . ?b :takes ?k"),
            format!("?s :takes {course} ; :advisor ?a . ?a :advisor* {one} . {other} :in ?d"),
            format!("?p :author {one}, ?s . ?s :advisor ?a . ?a :in ?d FILTER(?s != {other})"),
            format!("?s :advisor {one} ; :takes {course} OPTIONAL {{ ?p :author ?s . ?p :author {other} }}"),
        ]
    });
    let cases = expect_all(&data, &Vec::from_iter(patterns.map(|pattern| select(&pattern))));
    for options in [&["--adapt", "off"][..], &["--hot-threshold", "2"], &["--replicate", "forward:2"]] {
        let report = folder.assert_answers(Threads(3), &[&["-d", "data.ttl"], options].concat(), &cases);
        assert!(report.queries.iter().filter(|run| run.used_cached_plan).count() > 20, "{options:?}");
    }
}

#[test]
fn slow_planning_keeps_the_timeout_and_holds_up_no_other_query() {
    let engine = Engine::open(Options::new().workers(3).timeout(Some(Duration::from_secs(4)))).unwrap();
    engine.update(&format!("{PREFIX} INSERT DATA {{ :a :p :a, :b . :b :p :a }}")).unwrap();
    let star = String::from_iter((0..14).map(|n| format!("?x{n} :p ?center . ")));
    let slow = select(&vec![format!("{{ {star} }}"); 900].join(" UNION "));
    std::thread::scope(|scope| {
        let planning = scope.spawn(|| engine.query(&slow).map(drop));
        let mut answered = 0;
        while !planning.is_finished() {
            assert_eq!(engine.query(&select(":a :p ?o")).unwrap().into_rows().unwrap().count(), 2);
            answered += 1;
            std::thread::sleep(Duration::from_millis(10));
        }
        assert_eq!(planning.join().unwrap().unwrap_err().kind(), ErrorKind::Timeout);
        assert!(answered > 20, "{answered}");
    });
}
