//! After random updates, the conclusions that were kept up are those that are made from nothing.

use std::collections::BTreeSet;

use adhash::{Engine, Entailment, Options};
use fastrand::Rng;

use super::ontologies::{axiom, fact, ontology};
use super::{assert_same, closure, open_with, owl, rows, update};
use crate::support::command::Folder;

/// Applies random updates to `engine`, which has `asserted`, and passes it to `check` after each, with its triples.
pub(super) fn churn(
    mut engine: Engine,
    rng: &mut Rng,
    mut asserted: BTreeSet<String>,
    steps: usize,
    new: impl Fn(&mut Rng, usize) -> Vec<String>,
    mut check: impl FnMut(Engine, &str, &str) -> Engine,
) {
    let mut history = format!("{asserted:#?}");
    for step in 0..steps {
        let gone = Vec::from_iter((0..rng.usize(..3)).filter_map(|_| rng.choice(&asserted).cloned()));
        let come = if gone.is_empty() || rng.bool() { new(rng, step) } else { Vec::new() };
        let (gone_text, come_text) = (gone.join(" . "), come.join(" . "));
        let request = match rng.bool() {
            true => format!("DELETE DATA {{ {gone_text} }} ; INSERT DATA {{ {come_text} }}"),
            false => format!("DELETE {{ {gone_text} }} INSERT {{ {come_text} }} WHERE {{}}"),
        };
        update(&engine, &request);
        asserted.retain(|triple| !gone.contains(triple));
        asserted.extend(come);
        history += &format!("\n{request}");
        engine = check(engine, &Vec::from_iter(asserted.iter().map(String::as_str)).join(" . "), &history);
    }
}

/// New facts or a new axiom. A third of the facts are in a named graph.
fn news(has_equality: bool) -> impl Fn(&mut Rng, usize) -> Vec<String> {
    move |rng, step| match rng.u8(..6) {
        0 => axiom(rng, 100 + step, has_equality),
        1 => vec![format!("GRAPH :g{} {{ {} }}", rng.u8(..2), fact(rng, has_equality))],
        count => (0..count / 2).map(|_| fact(rng, has_equality)).collect(),
    }
}

fn check_kept_up(seeds: std::ops::Range<u64>, options: impl Fn(usize) -> Options) {
    for seed in seeds {
        let (asserted, workers) = (ontology(seed), [1, 2, 3][seed as usize % 3]);
        let engine = open_with(options(workers), &asserted.join(" . "));
        churn(
            engine,
            &mut Rng::with_seed(seed),
            asserted.into_iter().collect(),
            20,
            news(seed % 2 == 1),
            |engine, data, history| {
                assert_same(
                    &closure(&engine),
                    &closure(&open_with(options(1), data)),
                    &format!("seed {seed}: {history}"),
                );
                engine
            },
        );
    }
}

#[test]
fn owl_conclusions_follow_updates_of_facts_and_of_axioms() {
    check_kept_up(0..30, owl);
}

#[test]
fn rdfs_conclusions_follow_updates() {
    check_kept_up(30..38, |workers| owl(workers).infer(Entailment::Rdfs));
}

#[test]
fn a_store_has_the_conclusions_after_its_log_a_checkpoint_and_other_workers() {
    for seed in 40..48 {
        let (folder, asserted, mut step) = (Folder::new(), ontology(seed), 0);
        let engine = open_with(owl(2).store(folder.path("db")), &asserted.join(" . "));
        churn(
            engine,
            &mut Rng::with_seed(seed),
            asserted.into_iter().collect(),
            18,
            news(seed % 2 == 1),
            |engine, data, history| {
                step += 1;
                if step % 3 > 0 {
                    return engine;
                } else if step % 9 == 0 {
                    engine.checkpoint().unwrap();
                }
                engine.close().unwrap();
                // With no round allowed, the store cannot have been opened by deriving anything.
                let reopen =
                    |workers| Options::new().workers(workers).store(folder.path("db")).on_warning(|_| {});
                let reader = Engine::open(reopen(2 + step % 2).read_only(true).max_rounds(0)).unwrap();
                assert_same(
                    &closure(&reader),
                    &closure(&open_with(owl(1), data)),
                    &format!("seed {seed}: {history}"),
                );
                Engine::open(reopen(2)).unwrap()
            },
        );
    }
}

#[test]
fn copies_and_layouts_have_the_inferred_triples_too() {
    const JOIN: &str = "SELECT * { ?x :p0 ?y . ?y :p1 ?z . ?z a ?class }";
    let adapting = owl(3).hot_threshold("1").unwrap().replica_budget("1000%").unwrap();
    let with_copies = [adapting, owl(3).replicate("forward:2").unwrap(), owl(3).placement("path").unwrap()];
    for (seed, options) in (50..59).zip(with_copies.into_iter().cycle()) {
        let (asserted, engine) = (ontology(seed), Engine::open(options).unwrap());
        let turtle = format!("{}{} .", super::PREFIXES, asserted.join(" . "));
        engine
            .load_reader(turtle.as_bytes(), adhash::LoadOptions::new().format(adhash::DataFormat::Turtle))
            .unwrap();
        churn(
            engine,
            &mut Rng::with_seed(seed),
            asserted.into_iter().collect(),
            12,
            news(seed % 2 == 1),
            |engine, data, history| {
                let expected = rows(&open_with(owl(1), data), JOIN);
                (0..3).for_each(|_| assert_eq!(rows(&engine, JOIN), expected, "seed {seed}: {history}"));
                let asserted = engine
                    .prepare(&format!("{}{JOIN}", super::PREFIXES))
                    .unwrap()
                    .asserted_only()
                    .execute()
                    .unwrap();
                let plain = open_with(Options::new().union_default_graph(true), data);
                assert_eq!(
                    asserted.into_rows().unwrap().count(),
                    rows(&plain, JOIN).len(),
                    "seed {seed}: {history}"
                );
                engine
            },
        );
    }
}

#[test]
fn a_transaction_sees_the_conclusions_of_its_steps_and_a_rollback_leaves_none() {
    let engine = open_with(owl(2), ":A rdfs:subClassOf :B");
    let (before, mut transaction) = (closure(&engine), engine.transaction().unwrap());
    let request = "INSERT DATA { :x a :A . :B rdfs:subClassOf :C } ; INSERT { ?x :is :c } WHERE { ?x a :C }";
    transaction.update(&format!("{}{request}", super::PREFIXES)).unwrap();
    assert_eq!(
        transaction.query("ASK { ?x <http://example.org/is> ?c }").unwrap().into_boolean(),
        Some(true)
    );
    transaction.rollback();
    assert_same(&closure(&engine), &before, "after the rollback");
    update(&engine, "INSERT DATA { :y a :A }");
    assert_eq!(rows(&engine, "SELECT ?class { :y a ?class }"), [":A", ":B"]);
}
