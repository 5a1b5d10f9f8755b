//! Quads, named graphs and transactions.

use std::collections::BTreeSet;

use adhash::oxrdf::{BlankNode, GraphName, Literal, NamedNode, NamedOrBlankNode, Quad, Term};
use adhash::{Engine, ErrorKind, Options, Quads};
use fastrand::Rng;

use super::{empty, iri, quad};
use crate::support::command::Folder;

fn texts(quads: adhash::Result<Quads>) -> Vec<String> {
    let mut texts: Vec<_> = quads.unwrap().map(|quad| quad.unwrap().to_string()).collect();
    texts.sort();
    texts
}

fn random_node(rng: &mut Rng) -> NamedOrBlankNode {
    match rng.usize(..5) {
        n @ ..3 => iri(&format!("n{n}")).into(),
        n => BlankNode::new(format!("node{n}")).unwrap().into(),
    }
}

fn random_quad(rng: &mut Rng) -> Quad {
    let object: Term = match rng.usize(..6) {
        0 => Literal::from(rng.i64(0..2)).into(),
        1 => Literal::new_typed_literal("01", adhash::oxrdf::vocab::xsd::INTEGER).into(),
        2 => Literal::new_language_tagged_literal("a\t\"b\"\n", "en").unwrap().into(),
        _ => random_node(rng).into(),
    };
    let graph = if rng.bool() { GraphName::DefaultGraph } else { random_node(rng).into() };
    Quad::new(random_node(rng), iri(["p", "q"][rng.usize(..2)]), object, graph)
}

#[test]
fn random_writes_and_patterns_agree_with_a_set_of_quads_also_after_reopening() {
    for workers in [1, 3] {
        let (folder, mut rng) = (Folder::new(), Rng::with_seed(workers as u64));
        let open = || Engine::open(Options::new().workers(workers).store(folder.path("db"))).unwrap();
        let (mut engine, mut model, mut graphs) = (open(), Vec::<Quad>::new(), BTreeSet::new());
        for step in 0..400 {
            let (quad, name) = (random_quad(&mut rng), random_node(&mut rng));
            let is_there = model.contains(&quad);
            assert_eq!(engine.contains(&quad).unwrap(), is_there);
            match rng.usize(..20) {
                0 => assert_eq!(engine.insert_named_graph(&name).unwrap(), graphs.insert(name.to_string())),
                1 => {
                    assert_eq!(engine.remove_named_graph(&name).unwrap(), graphs.remove(&name.to_string()));
                    model.retain(|known| known.graph_name != name.clone().into());
                }
                2 => {
                    let (before, changes) = (model.len(), engine.clear_graph(&quad.graph_name).unwrap());
                    model.retain(|known| known.graph_name != quad.graph_name);
                    assert_eq!(changes.deleted as usize, before - model.len());
                }
                3..7 => {
                    let gone = rng.choice(&model).filter(|_| rng.bool()).unwrap_or(&quad).clone();
                    assert_eq!(engine.remove(&gone).unwrap(), model.contains(&gone));
                    model.retain(|known| *known != gone);
                }
                _ => {
                    assert_eq!(engine.insert(&quad).unwrap(), !is_there);
                    model.extend((!is_there).then(|| quad.clone()));
                    graphs.extend((!quad.graph_name.is_default_graph()).then(|| quad.graph_name.to_string()));
                }
            }
            if step % 100 == 99 {
                engine.close().unwrap();
                engine = open();
            }
            let [s, p, o, g] = [(); 4].map(|()| rng.bool());
            let is_match = |known: &&Quad| {
                (!s || known.subject == quad.subject)
                    && (!p || known.predicate == quad.predicate)
                    && (!o || known.object == quad.object)
                    && (!g || known.graph_name == quad.graph_name)
            };
            let mut expected: Vec<_> = model.iter().filter(is_match).map(Quad::to_string).collect();
            expected.sort();
            let of = quad.as_ref();
            let found = engine.quads_for_pattern(
                s.then_some(of.subject),
                p.then_some(of.predicate),
                o.then_some(of.object),
                g.then_some(of.graph_name),
            );
            assert_eq!(texts(found), expected, "step {step}: {quad} given {:?}", [s, p, o, g]);
            assert_eq!(engine.len().unwrap() as usize, model.len());
            let names = engine.named_graphs().unwrap().iter().map(ToString::to_string).collect();
            assert_eq!(graphs, names, "step {step}");
            assert_eq!(engine.contains_named_graph(&name).unwrap(), graphs.contains(&name.to_string()));
        }
        assert_eq!(engine.clear().unwrap().deleted as usize, model.len());
        assert!(engine.is_empty().unwrap() && engine.named_graphs().unwrap().is_empty());
    }
}

#[test]
fn a_blank_node_from_an_answer_names_the_stored_node() {
    let engine = empty();
    engine.update("INSERT DATA { [] <urn:p> <urn:o> }").unwrap();
    let stored = engine.quads().unwrap().next().unwrap().unwrap();
    assert!(engine.insert(&Quad { predicate: iri("q"), ..stored.clone() }).unwrap());
    assert_eq!(engine.query("ASK { ?s <urn:p> ?o ; <urn:q> ?o }").unwrap().into_boolean(), Some(true));
    assert!(engine.remove(&stored).unwrap());
}

#[test]
fn a_fresh_blank_node_never_gets_a_label_that_was_copied_from_another_engine() {
    let (source, copy) = (empty(), empty());
    (0..20).for_each(|n| _ = source.update(&format!("INSERT DATA {{ _:a <urn:old> {n} }}")).unwrap());
    copy.extend(source.quads().unwrap().map(Result::unwrap)).unwrap();
    for _ in 0..20 {
        copy.update("INSERT DATA { _:a <urn:new> 1 }").unwrap();
        copy.load_reader(&b"_:a <urn:new> <urn:o> ."[..], adhash::LoadOptions::new()).unwrap();
    }
    assert_eq!(copy.query("ASK { ?b <urn:old> ?x ; <urn:new> ?y }").unwrap().into_boolean(), Some(false));
}

#[test]
fn extend_adds_all_of_many_quads_or_none_if_one_is_invalid() {
    let (engine, many) = (empty(), || (0..40_000).map(|n| quad(&format!("subject-number-{n}"), "o")));
    let invalid: [Term; 5] = [
        NamedNode::new_unchecked("urn:a>\t<urn:b").into(),
        BlankNode::new_unchecked("a b").into(),
        BlankNode::new("a:b").unwrap().into(),
        Literal::new_language_tagged_literal_unchecked("a", "e n").into(),
        Literal::new_typed_literal("a", adhash::oxrdf::vocab::rdf::LANG_STRING).into(),
    ];
    for object in invalid {
        let error = engine.extend(many().chain([Quad { object, ..quad("s", "o") }])).unwrap_err();
        assert_eq!((error.kind(), engine.len().unwrap()), (ErrorKind::Syntax, 0), "{error}");
    }
    assert_eq!(engine.extend(many().chain(many())).unwrap().inserted, 40_000);
}

#[test]
fn a_transaction_sees_its_own_writes_and_others_see_them_only_after_its_commit() {
    let engine = empty();
    engine.insert(&quad("old", "o")).unwrap();
    let mut transaction = engine.transaction().unwrap();
    let before = transaction.quads_for_pattern(None, None, None, None);
    assert!(transaction.insert(&quad("new", "o")).unwrap() && transaction.remove(&quad("old", "o")).unwrap());
    assert_eq!(
        transaction.update("INSERT { ?s <urn:p> <urn:copy> } WHERE { ?s ?p ?o }").unwrap().inserted,
        1
    );
    assert!(
        transaction.contains(&quad("new", "copy")).unwrap() && !engine.contains(&quad("new", "o")).unwrap()
    );
    assert_eq!((transaction.len().unwrap(), engine.len().unwrap()), (2, 1));
    let changes = transaction.commit().unwrap();
    assert_eq!((changes.inserted, changes.deleted), (2, 1));
    assert_eq!(texts(engine.quads()), [quad("new", "copy"), quad("new", "o")].map(|quad| quad.to_string()));
    assert_eq!(texts(before), [quad("old", "o").to_string()]);
}

#[test]
fn a_transaction_that_is_dropped_or_has_a_failed_write_changes_nothing() {
    let engine = empty();
    let mut transaction = engine.transaction().unwrap();
    transaction.insert(&quad("a", "o")).unwrap();
    // A reader that outlives the transaction must not keep the writer's lock.
    let unread = transaction.query("SELECT * { ?s ?p ?o }").unwrap();
    transaction.rollback();

    let mut transaction = engine.transaction().unwrap();
    transaction.insert(&quad("b", "o")).unwrap();
    assert_eq!(transaction.query("SELECT").unwrap_err().kind(), ErrorKind::Syntax);
    assert_eq!(transaction.len().unwrap(), 1);
    let failing = "INSERT DATA { <urn:c> <urn:p> <urn:o> } ; DROP GRAPH <urn:none>";
    assert_eq!(transaction.update(failing).unwrap_err().kind(), ErrorKind::Conflict);
    assert!(transaction.insert(&quad("d", "o")).unwrap_err().message().contains("rolled back"));
    assert!(!engine.remove(&quad("b", "o")).unwrap());
    assert!(transaction.commit().unwrap_err().message().contains("rolled back"));
    assert!(engine.is_empty().unwrap());
    assert_eq!(unread.into_rows().unwrap().map(Result::unwrap).count(), 1);
}

#[test]
fn a_second_write_on_the_thread_of_a_transaction_is_an_error_and_not_a_deadlock() {
    let engine = empty();
    let transaction = engine.transaction().unwrap();
    let errors = [
        engine.insert(&quad("a", "o")).err(),
        engine.load_files(["none.nt"]).err(),
        engine.checkpoint().err(),
    ];
    assert_eq!(errors.map(|error| error.unwrap().kind()), [ErrorKind::Usage; 3]);
    drop(transaction);
    assert!(engine.insert(&quad("a", "o")).unwrap());
}

#[test]
fn transactions_on_many_threads_lose_no_increment() {
    let engine = empty();
    let counter = |value: i64| Quad { object: Literal::from(value).into(), ..quad("counter", "o") };
    engine.insert(&counter(0)).unwrap();
    let increment = || {
        let mut transaction = engine.transaction().unwrap();
        let old = transaction.quads().unwrap().next().unwrap().unwrap();
        let Term::Literal(value) = &old.object else { panic!("{old} has no number") };
        transaction.insert(&counter(value.value().parse::<i64>().unwrap() + 1)).unwrap();
        transaction.remove(&old).unwrap();
        transaction.commit().unwrap();
    };
    std::thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(|| (0..25).for_each(|_| increment()))));
    assert_eq!(texts(engine.quads()), [counter(100).to_string()]);
}

#[test]
fn closing_the_engine_fails_its_other_handles_and_open_transactions() {
    let engine = empty();
    let other = engine.clone();
    let mut transaction = other.transaction().unwrap();
    engine.close().unwrap();
    let errors = [other.len().unwrap_err(), transaction.insert(&quad("a", "o")).unwrap_err()];
    assert_eq!(errors.map(|error| error.to_string()), ["the engine has stopped"; 2]);
}
