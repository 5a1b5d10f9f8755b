//! The optimiser: however a query is phrased, it has the same answers, and reads about as few rows.

mod labels;
mod planning;
mod random;
mod rewritings;
mod rules;

use std::fmt::Write;

use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Threads};
use crate::support::oracle::{Expected, Oracle};
use crate::support::replay::TINY_MORSELS;
use crate::support::{PREFIX, XSD};

const RULES: [&str; 12] = [
    "exists-as-semi-join",
    "exists-computed-once",
    "exists-another",
    "exists-trial",
    "equality-as-key",
    "join-of-components",
    "independent-optional",
    "optional-as-anti-join",
    "bindings-into-subquery",
    "cheaper-path-end",
    "multiplicities",
    "replanning",
];

/// People in a few departments, with their papers, a tree of topics, and a hub.
fn university(people: usize) -> String {
    let mut data = format!("{PREFIX} {XSD}\n:n7 :award :prize . :n9 :award :prize, :medal .\n");
    for n in 0..people {
        let (department, advisor, topic) = (n % 3, n / 10, n / 4);
        _ = writeln!(
            data,
            ":n{n} a :Person ; :in :d{department} ; :advisor :n{advisor} ; :name 'Name{n}'@en ."
        );
        _ = writeln!(data, ":n{n} :takes :c{}, :c{} ; :age {} .", n % 7, n % 11, n % 50);
        _ = writeln!(data, ":paper{n} :author :n{n}, :n{} ; :about 'NAME{}'@en, 'nom{n}'@fr .", n % 5, 2 * n);
        _ = writeln!(data, ":t{} :broader :t{topic} ; :code {} .", n + 1, n + 1);
        _ = writeln!(
            data,
            ":hub :out :o{n} . :o{n} :back :hub . :unit{n} :partOf :d{n} . :d{n} :within :u{n} ."
        );
    }
    data
}

fn select(pattern: &str) -> String {
    format!("{PREFIX} {XSD} SELECT * {{ {pattern} }}")
}

/// The rows that each of `patterns` gives, and those that it reads.
fn rows_given_and_read(folder: &Folder, options: &[&str], patterns: &[&str]) -> Vec<(usize, u64)> {
    folder.write(
        "queries.txt",
        patterns.iter().map(|pattern| select(pattern) + "\n#EOQ#\n").collect::<String>(),
    );
    let report =
        folder.replay(Threads(1), &[&["-d", "data.ttl", "--adapt", "off", "queries.txt"], options].concat());
    report.queries.iter().map(|run| (run.rows, run.rows_read)).collect()
}

/// The oracle's answers to `queries`, most of which must have rows.
fn expect_all(data: &str, queries: &[String]) -> Vec<Expected> {
    let oracle = Oracle::new(data).unoptimised();
    let cases = Vec::from_iter(queries.iter().filter_map(|query| oracle.expect_at_most(query, 20_000)));
    let answered = cases.iter().filter(|case| case.rows > 0).count();
    assert!(3 * answered > 2 * queries.len(), "only {answered} of {} queries have rows", queries.len());
    cases
}

/// Asserts the oracle's answers, with all rules and with none, on several workers and threads.
fn assert_answers(data: &str, cases: &[Expected]) {
    let (folder, all) = (Folder::new(), RULES.join(","));
    folder.write("data.trig", data);
    let runs: [(Launch, &[&str]); 5] = [
        (Threads(1), &[]),
        (Threads(1), &TINY_MORSELS),
        (Threads(3), &[]),
        (Threads(5), &TINY_MORSELS),
        (Threads(2), &["--without-rules", &all]),
    ];
    for (launch, options) in runs {
        folder.assert_answers(launch, &[&["-d", "data.trig"], options].concat(), cases);
    }
}
