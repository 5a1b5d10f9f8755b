//! Named graphs and variable predicates, which tables hold as labels of their pairs: the answers under updates, and the
//! rows that are read.

use std::collections::BTreeSet;

use adhash::{Engine, Options};
use fastrand::Rng;

use super::{rows_given_and_read, select, university};
use crate::support::PREFIX;
use crate::support::answer::Answer;
use crate::support::command::Folder;
use crate::support::launch::Launch::Threads;
use crate::support::oracle::Oracle;

/// The numbers of a subject, a predicate, an object and a graph, which is 0 for the default graph.
type Quad = [u32; 4];

/// `:p0` is in many graphs, with most pairs in several. `:p1` has a graph for each subject, `:p2` is in one graph, and
/// the others are rare.
fn random_quad(rng: &mut Rng) -> Quad {
    let [subject, object] = [rng.u32(..40), rng.u32(..44)];
    match rng.u32(..8) {
        0..=2 => [subject % 20, 0, object % 20, rng.u32(..6)],
        3 | 4 => [subject, 1, object, 1 + subject % 4],
        5 => [subject, 2, object, 2],
        _ => [subject, rng.u32(3..70), object, rng.u32(..4)],
    }
}

fn trig<'a>(quads: impl IntoIterator<Item = &'a Quad>) -> String {
    let statement = |&[subject, predicate, object, graph]: &Quad| {
        let object = if object < 40 { format!(":v{object}") } else { object.to_string() };
        let triple = format!(":v{subject} :p{predicate} {object} .");
        if graph == 0 { triple + "\n" } else { format!("GRAPH :g{graph} {{ {triple} }}\n") }
    };
    quads.into_iter().map(statement).collect()
}

/// A connected pattern of the shapes that each way to read a table needs, and some that close cycles.
fn random_pattern(rng: &mut Rng) -> Vec<String> {
    let shapes: [&[&str]; 11] = [
        &["?a P ?b"],
        &[":v3 P ?b"],
        &["?a P :v5"],
        &[":v3 P :v5"],
        &["?a P ?a"],
        &["?a P :v5", "?a P ?b"],
        &[":v3 P ?a", "?b P ?a"],
        &["?a P :v5", "?a P :v7"],
        &[":v3 P ?a", "?a P ?b", "?b P ?a"],
        &[":v3 P ?a", ":v4 P ?c", "?a P ?b", "?c P ?b"],
        &[":v3 :p2 ?a", ":v4 :p2 ?c", "?a P ?b", "?c P ?b", "?b P ?a"],
    ];
    let shape = shapes[rng.usize(..shapes.len())];
    let mut predicate = |at| match rng.usize(..if shape.len() < 3 { 9 } else { 6 }) {
        6 => format!("?p{at}"),
        7 | 8 => "?p".into(),
        choice => format!(":p{}", choice % 3),
    };
    shape.iter().enumerate().map(|(at, triple)| triple.replace('P', &predicate(at))).collect()
}

fn random_query(rng: &mut Rng, pattern: &str, dataset: &str) -> String {
    let key = ["?a", "?b", "?g", "?p"][rng.usize(..4)];
    let (head, tail) = match rng.u32(..7) {
        0 => ("(COUNT(*) AS ?n)".into(), String::new()),
        1 => (format!("{key} (COUNT(*) AS ?n)"), format!("GROUP BY {key}")),
        2 => (format!("DISTINCT {key}"), String::new()),
        3 => ("?p ?g (COUNT(*) AS ?n)".into(), "GROUP BY ?p ?g".into()),
        4 => (key.into(), String::new()),
        _ => ("*".into(), String::new()),
    };
    let filter = if rng.u32(..8) == 0 { "FILTER(?b > 41)" } else { "" };
    format!("{PREFIX} SELECT {head} {dataset} {{ {pattern} {filter} }} {tail}")
}

#[test]
fn random_patterns_agree_with_the_oracle_while_deltas_come_and_go() {
    for (seed, workers) in [(1, 1), (2, 1), (3, 3)] {
        let (rng, mut answered) = (&mut Rng::with_seed(seed), 0);
        let engine = Engine::open(Options::new().workers(workers)).unwrap();
        let mut quads = BTreeSet::new();
        for round in 0..6 {
            let removed = Vec::from_iter(quads.iter().copied().filter(|_| rng.u32(..400) == 0));
            let added = Vec::from_iter((0..if round == 0 { 5000 } else { 12 }).map(|_| random_quad(rng)));
            engine
                .update(&format!(
                    "{PREFIX} DELETE DATA {{ {} }}; INSERT DATA {{ {} }}",
                    trig(&removed),
                    trig(&added)
                ))
                .unwrap();
            removed.iter().for_each(|quad| _ = quads.remove(quad));
            quads.extend(added);
            let oracle = Oracle::new(&format!("{PREFIX} {}", trig(&quads)));
            // The oracle repeats a triple that two FROM graphs share, so it is given their merge.
            let in_merge =
                quads.iter().filter(|quad| [2, 3].contains(&quad[3])).map(|&[s, p, o, _]| [s, p, o, 0]);
            let merged = Oracle::new(&format!("{PREFIX} {}", trig(&Vec::from_iter(in_merge))));
            for _ in 0..90 {
                let (triples, from) = (random_pattern(rng), "FROM :g2 FROM :g3");
                let each = |rng: &mut Rng, triple| {
                    format!("GRAPH {} {{ {triple} }}", ["?g", "?h", ":g2"][rng.usize(..3)])
                };
                let (pattern, dataset) = match rng.u32(..7) {
                    0 => (triples.join(" . "), ""),
                    1 => (triples.join(" . "), from),
                    2 => (format!("GRAPH :g2 {{ {} }}", triples.join(" . ")), ""),
                    3 => {
                        (format!("VALUES ?g {{ :g1 :g2 :none }} GRAPH ?g {{ {} }}", triples.join(" . ")), "")
                    }
                    4 => (triples.iter().map(|triple| each(rng, triple)).collect(), ""),
                    _ => (format!("GRAPH ?g {{ {} }}", triples.join(" . ")), ""),
                };
                let query = random_query(rng, &pattern, dataset);
                let expected = match dataset {
                    "" => oracle.expect_at_most(&query, 20_000),
                    _ => merged.expect_at_most(&query.replace(from, ""), 20_000),
                };
                let Some(expected) = expected else { continue };
                expected.assert_met_by(
                    &Answer::from_library(engine.query(&query).unwrap()),
                    &format!("{query}, seed {seed}"),
                );
                answered += usize::from(expected.rows > 0);
            }
        }
        assert!(answered > 300, "{answered}");
    }
}

#[test]
fn a_variable_predicate_reads_the_same_rows_among_many_predicates_as_among_few() {
    let patterns =
        [":s7 ?p ?o", "?s ?p :s7", ":s7 ?p ?o . ?o ?q ?z", ":s7 ?p ?o . :s7 ?p ?z", "?s ?p ?o . ?o ?q ?z"];
    let [few, many] = [5, 5000].map(|predicates| {
        let triple = |n| format!(":s{} :p{} :s{} .\n", n / 5, n % predicates, n * 7 % 2000);
        let folder = Folder::new();
        folder.write("data.ttl", PREFIX.to_owned() + &String::from_iter((0..10_000).map(triple)));
        rows_given_and_read(&folder, &[], &patterns)
    });
    assert_eq!((Vec::from_iter(few.iter().map(|run| run.0)), &many), (vec![5, 5, 25, 5, 50_000], &few));
}

#[test]
fn named_graphs_read_the_same_rows_as_the_default_graph() {
    let data = university(2000);
    let (prefixes, triples) = data.split_once("\n:n7").unwrap();
    let patterns = [
        "?s :in :d1 ; :takes :c3 ; :name ?n",
        "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }",
        "SELECT ?o (COUNT(*) AS ?n) { ?s :takes ?o } GROUP BY ?o",
        "SELECT ?a { ?s :age ?a FILTER(?a < 2) }",
        "SELECT ?c { ?t :code ?c } ORDER BY ?c LIMIT 3",
    ];
    let folder = Folder::new();
    folder.write("data.ttl", &data);
    let expected = rows_given_and_read(&folder, &[], &patterns);
    let in_graph = patterns.map(|pattern| match pattern.split_once('{') {
        Some((head, rest)) => format!("{head} {{ GRAPH ?g {{ {}", rest.replacen('}', "} }", 1)),
        None => format!("GRAPH ?g {{ {pattern} }}"),
    });
    for graphs in [1, 50] {
        let statement = |line: &str| {
            let number: String =
                line.chars().skip_while(|c| !c.is_numeric()).take_while(|c| c.is_numeric()).collect();
            format!("GRAPH :g{} {{ {line} }}\n", number.parse::<u32>().unwrap() % graphs)
        };
        folder.write(
            "data.ttl",
            prefixes.to_owned() + &String::from_iter(format!(":n7{triples}").lines().map(statement)),
        );
        let found = rows_given_and_read(
            &folder,
            &["--data-format", "trig"],
            &in_graph.each_ref().map(String::as_str),
        );
        assert_eq!(found, expected, "in {graphs} graphs");
    }
    let one_graph = [
        "GRAPH :g7 { ?s :takes ?k }",
        "SELECT ?g (COUNT(*) AS ?n) { GRAPH ?g { ?s :takes ?k } } GROUP BY ?g",
    ];
    let found = rows_given_and_read(&folder, &["--data-format", "trig"], &one_graph);
    assert!(found.iter().all(|&(rows, read)| rows >= 50 && read == rows as u64), "{found:?}");
}

#[test]
fn statistics_and_templates_cover_named_graphs() {
    let folder = Folder::new();
    folder.write(
        "data.trig",
        format!("{PREFIX} :a :q 1 . GRAPH :g {{ :a a :C ; :p :b, :c }} GRAPH :h {{ :a :p :b }}"),
    );
    folder.run_on(Threads(2), &["load", "--store", "db", "data.trig"]).assert_success();
    for (workers, source) in [(3, ["-d", "data.trig"]), (2, ["--store", "db"]), (1, ["--store", "db"])] {
        let stats =
            |options: &[&str]| folder.run_on(Threads(workers), &[&["stats"], &source[..], options].concat());
        let named = &stats(&["--json"]).json()["named_predicate_statistics"];
        assert_eq!(
            [&named[0]["triples"], &named[0]["subjects"], &named[0]["objects"], &named[1]["triples"]],
            [3, 1, 2, 1]
        );
        assert!(stats(&[]).text().contains("predicates  1 in the default graph, and 2 in named graphs\n"));
        let templates = &stats(&["--templates", "--json"]).json()["templates"];
        assert_eq!(
            (&templates[0]["triples"], templates[0]["subject_type"].as_array().unwrap().len()),
            (&2.into(), 1)
        );
    }
    folder.write("count.rq", select("GRAPH ?g { ?s :p ?o }"));
    assert_eq!(folder.replay(Threads(2), &["--store", "db", "count.rq"]).queries[0].rows, 3);
}
