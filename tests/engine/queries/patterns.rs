//! Basic graph patterns give the oracle's answers, however the graph is partitioned.

use std::collections::BTreeMap;
use std::ops::Range;

use fastrand::Rng;

use crate::support::PREFIX;
use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Mpi, Namespaces, Threads};
use crate::support::oracle::Oracle;
use crate::support::random::{Feature, Graph};
use crate::support::replay::Mode;

/// The sizes of the graphs, used in turn. The smallest leaves some of seven workers without triples.
const TRIPLES: [usize; 4] = [8, 40, 150, 600];
const QUERIES_PER_GRAPH: usize = 100;
const MOST_ROWS: usize = 2000;

/// Checks random queries on one random graph for each seed, and asserts that they cover every query feature.
fn check_random(seeds: Range<u64>, launches: &[Launch], options: &[&str]) {
    let folder = Folder::new();
    let (mut queries, mut answered, mut runs, mut distributed) = (0, 0, 0, 0);
    let mut met: BTreeMap<Feature, usize> = BTreeMap::new();
    for (seed, triples) in seeds.zip(TRIPLES.into_iter().cycle()) {
        let rng = &mut Rng::with_seed(seed);
        let graph = Graph::random(rng, triples);
        let (name, data) = (format!("seed-{seed}.nt"), graph.to_ntriples());
        folder.write(&name, &data);
        let (oracle, mut cases) = (Oracle::new(&data), Vec::new());
        while cases.len() < QUERIES_PER_GRAPH {
            let query = graph.query(rng, 6);
            let Some(case) = oracle.expect_at_most(&query.to_string(), MOST_ROWS) else { continue };
            let shown = query.features.iter().filter(|&&it| case.rows > 0 || it == Feature::AbsentConstant);
            shown.for_each(|&feature| *met.entry(feature).or_default() += 1);
            (queries, answered) = (queries + 1, answered + usize::from(case.rows > 0));
            cases.push(case);
        }
        for &launch in launches {
            let report = folder.assert_answers(launch, &[&["-d", &name], options].concat(), &cases);
            if launch.workers() > 1 {
                runs += report.queries.len();
                distributed += report.queries.iter().filter(|run| run.mode == Mode::Distributed).count();
            }
        }
    }
    assert!(3 * answered > 2 * queries, "only {answered} of {queries} queries have rows");
    assert!(4 * distributed > runs, "only {distributed} of {runs} runs were distributed");
    use Feature::*;
    let shapes = [VariablePredicate, VariableTwiceInOnePattern, BlankNode, Literal, Cycle, CrossProduct];
    for feature in shapes.into_iter().chain([AbsentConstant, Ask, Distinct, Slice]) {
        assert!(met.get(&feature) >= Some(&10), "too few queries show {feature:?}: {met:?}");
    }
}

#[test]
fn random_patterns_agree_with_the_oracle_at_1_2_3_and_7_workers() {
    check_random(0..16, &[1, 2, 3, 7].map(Threads), &[]);
}

#[test]
fn random_patterns_agree_with_the_oracle_over_workers_times_threads() {
    check_random(600..608, &[1, 2, 5].map(Threads), &crate::support::replay::TINY_MORSELS);
}

#[test]
fn random_patterns_agree_with_the_oracle_with_shuffle_and_broadcast_joins() {
    check_random(700..708, &[2, 10].map(Threads), &["--force-join", "shuffle"]);
    check_random(708..716, &[2, 10].map(Threads), &["--force-join", "broadcast"]);
}

#[test]
fn random_patterns_agree_with_the_oracle_at_many_workers() {
    check_random(50..58, &[Threads(12)], &["--adapt", "off"]);
}

#[test]
fn random_patterns_agree_with_the_oracle_with_no_pinned_subject() {
    check_random(100..108, &[1, 2, 3, 7].map(Threads), &["--locality", "hash"]);
}

#[test]
fn random_patterns_agree_with_the_oracle_when_every_join_broadcasts() {
    check_random(200..208, &[1, 2, 3, 7].map(Threads), &["--locality", "off"]);
}

#[test]
fn random_patterns_agree_with_the_oracle_when_the_coordinator_joins() {
    check_random(500..508, &[2, 3, 7].map(Threads), &["--gather", "500"]);
    // With a limit this low, many coordinator joins fall back to the distributed plan.
    check_random(508..512, &[2, 3].map(Threads), &["--gather", "4"]);
    Launch::available([Mpi(4)]).for_each(|launch| check_random(512..516, &[launch], &["--gather", "500"]));
}

#[test]
fn random_patterns_agree_with_the_oracle_under_mpirun() {
    for launch in Launch::available([Mpi(4)]) {
        check_random(300..304, &[launch], &[]);
    }
}

#[test]
fn random_patterns_agree_with_the_oracle_over_tcp() {
    for launch in Launch::available([Namespaces(3)]) {
        check_random(400..404, &[launch], &[]);
    }
}

/// Checks each query against the oracle, and the oracle against the number of rows given.
fn check_counts(data: &str, queries: &[(&str, usize)]) {
    let prefixes = format!("{PREFIX} PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>");
    let (folder, data) = (Folder::new(), format!("{prefixes}\n{data}\n"));
    folder.write("data.ttl", &data);
    let oracle = Oracle::new(&data);
    let cases: Vec<_> =
        queries.iter().map(|(query, _)| oracle.expect(&format!("{prefixes} {query}"))).collect();
    for (case, (query, rows)) in cases.iter().zip(queries) {
        assert_eq!(case.rows, *rows, "{query}");
    }
    for workers in [1, 2, 3, 7] {
        folder.assert_answers(Threads(workers), &["-d", "data.ttl"], &cases);
    }
}

#[test]
fn literals_match_as_terms_and_not_as_values() {
    let data = r#":a :p 1 . :b :p "01"^^xsd:integer . :c :p "1" . :d :p 1.0 . :e :p "1"^^xsd:string .
                  :f :p "chat"@en . :g :p "chat"@fr . :h :p "chat" . :i :p "chat"@EN . :j :q 01 ."#;
    let queries = [
        ("SELECT * { ?s :p 1 }", 1),
        ("SELECT * { ?s ?p '01'^^xsd:integer }", 2),
        ("SELECT * { ?s :p 001 }", 0),
        ("SELECT * { ?s :p '1' }", 2),
        ("SELECT * { ?s :p 'chat'@en }", 2),
        ("SELECT * { ?s :p 'chat' }", 1),
        ("SELECT * { ?s :p ?o . ?t :q ?o }", 1),
        ("SELECT DISTINCT ?o { ?s :p ?o }", 7),
    ];
    check_counts(data, &queries);
}

#[test]
fn patterns_with_nothing_to_bind_give_empty_rows() {
    let queries = [
        ("SELECT * {}", 1),
        ("SELECT ?x {}", 1),
        ("ASK {}", 1),
        ("SELECT * { :a :p :b }", 1),
        ("SELECT * { :a :p :b . :b :p :c }", 1),
        ("SELECT * { :a :p :b . :b :p :a }", 0),
        ("SELECT * { [] :p [] }", 3),
        ("SELECT DISTINCT * { [] :p [] }", 1),
        ("SELECT ?x { [] :p [] . [] :p [] } OFFSET 2", 7),
    ];
    check_counts(":a :p :b . :b :p :c . :c :p :a .", &queries);
}

#[test]
fn an_empty_graph_matches_only_the_empty_pattern() {
    check_counts("", &[("SELECT * { ?s ?p ?o }", 0), ("ASK { ?s ?p ?o . ?o ?q ?r }", 0), ("ASK {}", 1)]);
}

#[test]
fn a_cycle_too_long_for_the_full_search_is_still_answered() {
    let ring = |name: &str| -> String {
        (0..20).map(|n| format!("{name}{n} :p {name}{} . ", (n + 1) % 20)).collect()
    };
    check_counts(&(ring(":v") + ":v0 :p :exit ."), &[(&format!("SELECT * {{ {} }}", ring("?v")), 20)]);
}
