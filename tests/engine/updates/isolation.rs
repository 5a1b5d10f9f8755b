//! Snapshot isolation: a query sees all of an update or none of it, and never blocks a writer.

use std::sync::atomic::{AtomicBool, Ordering};

use adhash::{Engine, Options};

use super::{ask, open, update};
use crate::support::answer::{Answer, row};
use crate::support::command::Folder;
use crate::support::{EVERY_TRIPLE, PREFIX, numbered_lines};

#[test]
fn a_slow_reader_keeps_its_data_while_all_of_that_is_replaced() {
    let folder = Folder::new();
    let engine = open(&folder.path("db"), 2);
    // The result overflows the buffers between the workers and the reader, so the query stays open.
    engine.load_files([folder.write("data.nt", numbered_lines(60_000).concat())]).unwrap();
    let before = ask(&engine, EVERY_TRIPLE);
    let mut rows = engine.query(EVERY_TRIPLE).unwrap().into_rows().unwrap();
    let (variables, first) = (rows.variables().to_vec(), rows.next());

    update(&engine, "INSERT DATA { :new :p0 1 }");
    update(&engine, "CLEAR DEFAULT; INSERT DATA { :last :p4 'word' }");
    // The checkpoint renumbers every term.
    engine.checkpoint().unwrap();
    assert_eq!(ask(&engine, EVERY_TRIPLE).len(), 1);

    let rows = first.into_iter().chain(rows).map(|it| row(it.unwrap().values()));
    assert_eq!(Answer::new(variables, rows.collect()).difference(&before), None);
}

#[test]
fn readers_never_see_a_part_of_a_request_and_writers_lose_nothing() {
    let folder = Folder::new();
    let (engine, is_done) = (open(&folder.path("db"), 3), AtomicBool::new(false));
    let accounts: String = (0..12).map(|n| format!(":a{n} :has 0 ; :next :a{} .", (n + 1) % 12)).collect();
    update(&engine, &format!("INSERT DATA {{ {accounts} }}"));
    let raise = "INSERT { ?a :gets ?m } WHERE { ?a :has ?n BIND(?n + 1 AS ?m) }; DELETE WHERE { ?a :has ?n };
                 DELETE { ?a :gets ?m } INSERT { ?a :has ?m } WHERE { ?a :gets ?m }";
    let equal_neighbours = "SELECT ?n { ?a :has ?n ; :next ?b . ?b :has ?n }";
    let read = || {
        // The read-only engine stands in for a reader in another process.
        while !is_done.load(Ordering::Relaxed) {
            assert_eq!(ask(&engine, equal_neighbours).len(), 12);
            assert_eq!(ask(&super::read_only(&folder.path("db"), 2).unwrap(), equal_neighbours).len(), 12);
        }
    };
    let write = || {
        for round in 0..20 {
            update(&engine, raise);
            if round % 7 == 0 {
                engine.checkpoint().unwrap();
            }
        }
    };
    std::thread::scope(|scope| {
        (0..2).for_each(|_| _ = scope.spawn(read));
        let outcomes = [scope.spawn(write), scope.spawn(write)].map(|writer| writer.join());
        is_done.store(true, Ordering::Relaxed);
        assert!(outcomes.iter().all(Result::is_ok));
    });
    assert_eq!(ask(&engine, "SELECT ?a { ?a :has 40 }").len(), 12);
}

#[test]
fn readers_on_many_threads_see_a_constant_sum_beside_writers() {
    const ACCOUNTS: usize = 20_000;
    let (engine, is_done) =
        (Engine::open(Options::new().workers(1).threads(4)).unwrap(), AtomicBool::new(false));
    let accounts: String =
        (0..ACCOUNTS).map(|n| format!(":a{n} :has 10 ; :bank :b{} ; :name 'n{n}' .", n % 50)).collect();
    let folder = Folder::new();
    engine.load_files([folder.write("data.ttl", format!("{PREFIX} {accounts}"))]).unwrap();
    let invariant = format!(
        "SELECT ?all {{ {{ SELECT (SUM(?own) AS ?all) (SUM(?rows) AS ?count) {{
           SELECT (SUM(?n) AS ?own) (COUNT(DISTINCT ?name) AS ?rows) {{ ?a :has ?n ; :bank ?b ; :name ?name
             FILTER(STRSTARTS(?name, 'n')) }} GROUP BY ?b }} }} FILTER(?all = {} && ?count = {ACCOUNTS}) }}",
        10 * ACCOUNTS
    );
    let read = || loop {
        assert_eq!(ask(&engine, &invariant).len(), 1);
        if is_done.load(Ordering::Relaxed) {
            break;
        }
    };
    // Each transfer also adds a term, so the dictionary grows under the readers.
    let write = |first: usize| {
        for n in first..first + 40 {
            let transfer = format!(
                "DELETE {{ :a{n} :has ?x ; :name ?old . :a{m} :has ?y }}
                 INSERT {{ :a{n} :has ?less ; :name 'new {n}' . :a{m} :has ?more }}
                 WHERE {{ :a{n} :has ?x ; :name ?old . :a{m} :has ?y BIND(?x - 3 AS ?less) BIND(?y + 3 AS ?more) }}",
                m = ACCOUNTS - 1 - n % 7
            );
            update(&engine, &transfer);
        }
    };
    std::thread::scope(|scope| {
        (0..2).for_each(|_| _ = scope.spawn(read));
        let outcomes = [0, 5000].map(|first| scope.spawn(move || write(first))).map(|writer| writer.join());
        is_done.store(true, Ordering::Relaxed);
        assert!(outcomes.iter().all(Result::is_ok));
    });
    assert_eq!(ask(&engine, "SELECT ?a { ?a :has 7 }").len(), 80);
}
