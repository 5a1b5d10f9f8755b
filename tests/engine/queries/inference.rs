//! `--infer subclass`: type patterns answer as if every inherited type were stored, and nothing else does.

use std::collections::BTreeSet;

use adhash::{Engine, Options};
use fastrand::Rng;
use oxrdf::vocab::{rdf, rdfs};

use crate::support::PREFIX;
use crate::support::answer::Answer;
use crate::support::command::Folder;
use crate::support::history::{History, Quad, trig};
use crate::support::launch::Launch::Threads;
use crate::support::oracle::Oracle;
use crate::support::replay::{ADAPT_AT_ONCE, Mode};

/// Query patterns, in which `A` and `B` stand for classes.
const PATTERNS: [&str; 19] = [
    "{ ?x a A }",
    "{ ?x a A, B }",
    "{ ?x a ?c }",
    "{ :v1 a ?c }",
    "{ :v2 a A }",
    "{ ?x a ?x }",
    "{ ?x a A ; :p ?y . ?y a B }",
    "{ ?x a A ; a ?c }",
    "{ ?x :p ?y . ?y a ?c . ?x a ?c }",
    "{ ?x :p ?y OPTIONAL { ?y a A } OPTIONAL { ?x a ?c } }",
    "{ ?x :p ?y FILTER NOT EXISTS { ?y a A } }",
    "{ ?x a A MINUS { ?x a B } }",
    "{ ?x :p/a A }",
    "{ ?x (:p|a)+ A }",
    "{ SELECT ?c (COUNT(*) AS ?n) { ?x a ?c } GROUP BY ?c }",
    "{ GRAPH ?g { ?x a A } }",
    "{ ?x :p ?y GRAPH ?g { ?x a ?c . ?y a B } }",
    "FROM :g0 FROM :g1 { ?x a A . ?y a ?c ; :p ?x }",
    "FROM :g0 { ?x a A ; :p ?y }",
];

fn random_quad(rng: &mut Rng) -> Quad {
    let name = |kind: &str, count, rng: &mut Rng| format!("<http://example.org/{kind}{}>", rng.u32(..count));
    let graph = if rng.bool() { String::new() } else { name("g", 2, rng) };
    match rng.u32(..8) {
        0..2 => [name("K", 7, rng), rdfs::SUB_CLASS_OF.to_string(), name("K", 7, rng), graph],
        2..5 => [name("v", 9, rng), rdf::TYPE.to_string(), name("K", 7, rng), graph],
        _ => [name("v", 9, rng), "<http://example.org/p>".into(), name("v", 9, rng), graph],
    }
}

/// Adds every type that the class hierarchy implies. The hierarchy comes from the default graph, and from the graphs
/// that `pattern` names in FROM.
fn closed(mut quads: BTreeSet<Quad>, pattern: &str) -> BTreeSet<Quad> {
    let counts = |graph: &str| {
        graph.is_empty()
            || pattern.contains(&graph.replace("<http://example.org/", "FROM :").replace('>', " "))
    };
    let links: Vec<Quad> = quads
        .iter()
        .filter(|quad| quad[1] == rdfs::SUB_CLASS_OF.to_string() && counts(&quad[3]))
        .cloned()
        .collect();
    let mut pending: Vec<Quad> =
        quads.iter().filter(|quad| quad[1] == rdf::TYPE.to_string()).cloned().collect();
    while let Some(typed) = pending.pop() {
        for link in links.iter().filter(|link| link[0] == typed[2]) {
            let inherited = [&typed[0], &typed[1], &link[2], &typed[3]].map(String::clone);
            pending.extend(quads.insert(inherited.clone()).then_some(inherited));
        }
    }
    quads
}

#[test]
fn random_hierarchies_with_cycles_answer_as_their_closure_does_also_after_updates() {
    let layouts = [
        "--adapt off",
        "--placement path",
        "--replicate both:2",
        "--adapt molecules,patterns,filters --adapt-epoch 4",
    ];
    for seed in 0..8 {
        let rng = &mut Rng::with_seed(seed);
        let mut history = History::new((0..70).map(|_| random_quad(rng)).collect());
        for _ in 0..3 {
            for pattern in PATTERNS {
                let oracle = Oracle::new(&trig(&closed(history.now.clone(), pattern))).unoptimised();
                let [a, b] = [0; 2].map(|_| format!(" :K{}", rng.u32(..7)));
                let pattern = pattern
                    .replace(" A ", &format!("{a} "))
                    .replace(" A,", &format!("{a},"))
                    .replace(" B ", &format!("{b} "));
                history.ask(&oracle.expect(&format!("{PREFIX} SELECT * {pattern}")));
            }
            let deleted = rng.choose_multiple(history.now.iter().cloned(), 8);
            history.change(&deleted, &[0; 8].map(|_| random_quad(rng)));
        }
        let layout: Vec<&str> = layouts[seed as usize % 4].split(' ').collect();
        let options = [&["--infer", "subclass"], &ADAPT_AT_ONCE[..], &layout].concat();
        for workers in [1, 3] {
            history.assert_answers(Threads(workers), &options, &format!("seed {seed}"));
        }
    }
}

const PETS: &str = ":Cat <http://www.w3.org/2000/01/rdf-schema#subClassOf> :Pet, _:mammal .
    _:mammal <http://www.w3.org/2000/01/rdf-schema#subClassOf> :Pet .
    :tom a :Cat, :Pet ; :age 3 . :rex a _:mammal ; :age 4 . :ann :age 40 .";

#[test]
fn nothing_is_stored_and_a_star_stays_local() {
    let folder = Folder::new();
    folder.write("pets.ttl", format!("{PREFIX} {PETS}"));
    let queries = ["?x a :Pet", "?x a :Pet ; :age ?age", "?s ?p ?o"];
    folder.write("work.txt", queries.map(|it| format!("{PREFIX} SELECT * {{ {it} }}\n")).concat());
    let runs = folder.replay(Threads(3), &["-d", "pets.ttl", "work.txt", "--infer", "subclass"]).queries;
    assert_eq!(runs.iter().map(|run| run.rows).collect::<Vec<_>>(), [2, 2, 9]);
    assert!(runs.iter().all(|run| run.mode == Mode::Parallel));
    assert_eq!(folder.replay(Threads(3), &["-d", "pets.ttl", "work.txt"]).queries[0].rows, 1);
    folder.run(&["stats", "--infer", "owl"]).assert_failure(2, "subclass");
}

#[test]
fn the_pattern_of_an_update_sees_what_a_query_does() {
    let engine = Engine::open(Options::new().workers(2).infer_subclasses(true)).unwrap();
    let request = format!(
        "{PREFIX} INSERT DATA {{ {PETS} }} ; DELETE {{ ?x :age ?age }} WHERE {{ ?x a :Pet ; :age ?age }}"
    );
    assert_eq!(engine.update(&request).unwrap().deleted, 2);
    assert_eq!(
        Answer::from_library(engine.query(&format!("{PREFIX} SELECT * {{ ?x :age ?age }}")).unwrap()).len(),
        1
    );
}
