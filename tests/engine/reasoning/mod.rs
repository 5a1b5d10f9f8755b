//! Rules: RDFS, OWL 2 RL and the user's own.

mod commands;
mod data_sets;
mod equality;
mod ontologies;
mod own_rules;
mod updates;

use std::collections::BTreeSet;

use adhash::{Engine, Entailment, Options};

use crate::support::EVERY_TRIPLE;

/// The declarations that data, updates and queries start with.
pub const PREFIXES: &str = "PREFIX : <http://example.org/> PREFIX rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> \
    PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> PREFIX owl: <http://www.w3.org/2002/07/owl#> \
    PREFIX xsd: <http://www.w3.org/2001/XMLSchema#> PREFIX sh: <http://www.w3.org/ns/shacl#>\n";

fn owl(workers: usize) -> Options {
    Options::new().workers(workers).threads(2).infer(Entailment::OwlRl).on_warning(|_| {})
}

#[track_caller]
pub fn update(engine: &Engine, request: &str) {
    engine.update(&format!("{PREFIXES}{request}")).unwrap_or_else(|error| panic!("{error}\n{request}"));
}

#[track_caller]
pub fn open_with(options: Options, data: &str) -> Engine {
    let engine = Engine::open(options).unwrap();
    update(&engine, &format!("INSERT DATA {{ {data} }}"));
    engine
}

/// The sorted rows of a query, with `:` for the example's namespace.
#[track_caller]
fn rows(engine: &Engine, query: &str) -> Vec<String> {
    let answer =
        engine.query(&format!("{PREFIXES}{query}")).unwrap_or_else(|error| panic!("{error}\n{query}"));
    let cell = |term: &Option<oxrdf::Term>| term.as_ref().map_or("-".into(), |term| short(&term.to_string()));
    let mut rows = Vec::from_iter(
        answer
            .into_rows()
            .unwrap()
            .map(|row| Vec::from_iter(row.unwrap().values().iter().map(cell)).join(" ")),
    );
    rows.sort();
    rows
}

fn short(term: &str) -> String {
    term.strip_prefix("<http://example.org/")
        .map_or(term.into(), |name| format!(":{}", name.trim_end_matches('>')))
}

/// All that queries see in the default graph, which must have no triple twice.
#[track_caller]
fn closure(engine: &Engine) -> BTreeSet<String> {
    let all = rows(engine, EVERY_TRIPLE);
    assert!(all.windows(2).all(|pair| pair[0] != pair[1]), "a triple comes twice");
    all.into_iter().collect()
}

#[track_caller]
fn assert_same(found: &BTreeSet<String>, expected: &BTreeSet<String>, context: &str) {
    let [extra, missing] = [(found, expected), (expected, found)]
        .map(|(one, other)| Vec::from_iter(one.difference(other).take(8)));
    assert!(found == expected, "{context}\nextra: {extra:#?}\nmissing: {missing:#?}");
}
