//! Answers, and the matches of single keys, that are too large for one batch or one message.

use std::fmt::Write;
use std::sync::LazyLock;

use crate::support::PREFIX;
use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Mpi, Threads};
use crate::support::oracle::{Expected, Oracle};

/// The size of the data, which exceeds the 32,768 rows of the largest message.
const MEMBERS: usize = 40_000;

/// A hub with an edge to and from every member, and a ring through the members.
static DATA: LazyLock<String> = LazyLock::new(|| {
    let mut data = format!("{PREFIX}\n:a :likes :hub . :b :likes :hub . :hub :title 'hub' .\n");
    for n in 0..MEMBERS {
        let (next, group) = ((n + 1) % MEMBERS, n % 9000);
        writeln!(data, ":hub :has :m{n} . :m{n} :in :hub ; :next :m{next} ; :group 'group {group}' .")
            .unwrap();
    }
    data
});

static CASES: LazyLock<Vec<Expected>> = LazyLock::new(|| {
    let queries = [
        ("SELECT * { ?m :group ?g ; :next ?n }", MEMBERS),
        ("SELECT * { :a :likes ?h . ?h :has ?m }", MEMBERS),
        ("SELECT * { ?fan :likes ?h . ?m :in ?h }", 2 * MEMBERS),
        ("SELECT * { ?m :next ?n . ?n :next ?o . ?o :group ?g }", MEMBERS),
        ("SELECT * { ?h :has ?m . ?m :next ?n . ?n :in ?h }", MEMBERS),
        ("SELECT ?t { ?h :title ?t . ?m :next ?n }", MEMBERS),
        ("SELECT DISTINCT ?g { ?m :next ?n . ?n :group ?g }", 9000),
        ("SELECT DISTINCT ?g { ?m :group ?g } LIMIT 5000 OFFSET 4500", 4500),
        ("SELECT * { ?m :next ?n . ?n :group ?g } LIMIT 33000 OFFSET 5000", 33_000),
    ];
    let oracle = Oracle::new(&DATA);
    let case = |(query, rows): (&str, usize)| {
        let case = oracle.expect(&format!("{PREFIX} {query}"));
        assert_eq!(case.rows, rows, "{query}");
        case
    };
    queries.map(case).into()
});

fn check(launch: Launch, locality: &str) {
    let folder = Folder::new();
    folder.write("hub.ttl", &*DATA);
    folder.assert_answers(launch, &["-d", "hub.ttl", "--locality", locality], &CASES);
}

#[test]
fn large_answers_are_whole_at_1_2_3_and_7_workers() {
    [1, 2, 3, 7].into_iter().for_each(|workers| check(Threads(workers), "on"));
}

#[test]
fn large_answers_are_whole_with_less_locality() {
    check(Threads(3), "hash");
    check(Threads(3), "off");
}

#[test]
fn large_answers_are_whole_under_mpirun() {
    Launch::available([Mpi(3)]).for_each(|launch| check(launch, "on"));
}

/// The planner would scan a hub rather than look up its matches, so here both sides of the join have a hub.
#[test]
fn a_key_with_more_matches_than_a_join_holds_at_once_loses_none() {
    // A join buffers 131,072 matches at a time.
    const MATCHES: usize = 150_000;
    let mut data = format!("{PREFIX}\n:x :left :b . :y :right :a .\n");
    (0..MATCHES).for_each(|n| writeln!(data, ":m{n} :left :a ; :right :b .").unwrap());
    // The oracle joins subqueries by a hash, whereas for two patterns it may scan a hub once for each row.
    let by_hash = "SELECT ?l ?r { { SELECT * { ?l :left ?k } } { SELECT * { ?r :right ?k } } }";
    let mut cases = [Oracle::new(&data).expect(&format!("{PREFIX} {by_hash}"))];
    cases[0].query = format!("{PREFIX} SELECT ?l ?r {{ ?l :left ?k . ?r :right ?k }}");
    assert_eq!(cases[0].rows, 2 * MATCHES);
    let folder = Folder::new();
    folder.write("hubs.ttl", data);
    for launch in Launch::available([Threads(2), Threads(7), Mpi(3)]) {
        let run = folder.assert_answers(launch, &["-d", "hubs.ttl"], &cases).queries.remove(0);
        assert!(run.join_bytes > MATCHES as u64 / 2, "the matches did not travel on {launch:?}: {run:?}");
    }
}
