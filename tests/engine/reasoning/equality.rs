//! `owl:sameAs`: queries see every name of an individual, and memory holds each triple for only a few of them.

use adhash::{DataFormat, Engine, LoadOptions, Options};

use super::ontologies::ontology;
use super::{PREFIXES, open_with, owl, rows, update};

const QUERIES: &[&str] = &[
    "SELECT * { :i1 ?p ?o }",
    "SELECT * { ?s ?p :i2 }",
    "SELECT * { ?x owl:sameAs ?y }",
    "SELECT * { ?x :p0 ?y . ?y :p1 ?z FILTER(?x != ?z) }",
    "SELECT * { ?x :p0 ?x }",
    "SELECT * { ?x a :C1 OPTIONAL { ?x :p1 ?y } OPTIONAL { ?y :p2 ?z } }",
    "SELECT * { ?x :p2 ?y FILTER NOT EXISTS { ?y :p3 ?x } }",
    "SELECT * { ?x :p2 ?y FILTER EXISTS { ?z :p2 ?y FILTER(?z != ?x) } }",
    "SELECT * { ?x :p1 ?y MINUS { ?y a :C0 } }",
    "SELECT * { VALUES ?x { :i0 :i3 :i7 :none } ?x :p0|^:p1 ?y }",
    "SELECT * { :i0 (:p0/:p1?)* ?y }",
    "SELECT * { ?x :p2+ ?y }",
    "SELECT * { ?x !:p0 :i4 }",
    "SELECT ?class (COUNT(*) AS ?n) { ?x a ?class } GROUP BY ?class",
    "SELECT (COUNT(*) AS ?n) (COUNT(DISTINCT ?p) AS ?predicates) { ?s ?p ?o }",
    "SELECT * { ?p rdfs:subPropertyOf|owl:sameAs ?q . ?x ?p ?y }",
    "SELECT DISTINCT ?x { ?x :p0 [] } ORDER BY ?x LIMIT 3",
];

#[test]
fn queries_answer_as_on_the_whole_closure() {
    for seed in (1..40).step_by(2) {
        let data = ontology(seed).join(" . ") + " . :i1 owl:sameAs :i2 . :i3 owl:sameAs :i4";
        let (engine, mut dump) = (open_with(owl([1, 2, 5][seed as usize % 3]), &data), Vec::new());
        engine.dump_with_inferred(DataFormat::NQuads, &mut dump).unwrap();
        let plain = Engine::open(Options::new()).unwrap();
        plain.load_reader(&dump[..], LoadOptions::new().format(DataFormat::NQuads)).unwrap();
        // The later runs come from the plan cache.
        for query in QUERIES.iter().flat_map(|query| [query; 3]) {
            assert_eq!(rows(&engine, query), rows(&plain, query), "seed {seed}: {query}\n{data}");
        }
    }
}

#[test]
fn many_names_of_one_individual_take_linear_room() {
    const NAMES: usize = 1500;
    let links: [fn(usize) -> String; 2] =
        [|n| format!(":n{n} owl:sameAs :n{} .", (n + 1) % NAMES), |n| format!(":n{n} :mailbox 'm' .")];
    for link in links {
        let data = String::from_iter((0..NAMES).map(|n| format!("{} :n{n} :label 'name {n}' . ", link(n))));
        let engine = open_with(owl(2), &(data + ":mailbox a owl:InverseFunctionalProperty"));
        assert!(engine.statistics().unwrap().inferred < 12 * NAMES as u64);
        assert_eq!(rows(&engine, "SELECT * { :n7 :label ?label }").len(), NAMES);
        assert_eq!(rows(&engine, "SELECT * { ?x owl:sameAs :n9 }").len(), NAMES);
        update(&engine, &format!("DELETE DATA {{ {} {} }}", link(6), link(7)));
        assert_eq!(rows(&engine, "SELECT * { :n7 :label ?label }"), ["\"name 7\""]);
        assert!(rows(&engine, "SELECT * { :n9 :label ?label }").len() >= NAMES - 2);
    }
}

#[test]
fn a_cached_plan_sees_a_new_equality_and_its_loss() {
    let engine = open_with(owl(2), ":a :age 3 . :b :name 'B'");
    for (request, count) in [
        ("INSERT DATA {}", 1),
        ("INSERT DATA { :b owl:sameAs :a }", 3),
        ("DELETE DATA { :b owl:sameAs :a }", 1),
    ] {
        update(&engine, request);
        for _ in 0..3 {
            assert_eq!(rows(&engine, "SELECT * { :b :name|:age ?o }").len(), count.min(2), "{request}");
            assert_eq!(rows(&engine, "SELECT DISTINCT ?p { :b ?p ?o }").len(), count, "{request}");
        }
    }
}

#[test]
fn the_users_rules_see_all_triples_of_a_name_that_they_have() {
    let rule = format!("{PREFIXES}CONSTRUCT {{ ?x a :Fan }} WHERE {{ ?x :likes :z . :y :plays ?what }}");
    let data = ":a owl:sameAs :z . :b owl:sameAs :y . :ann :likes :a . :b :plays :chess";
    assert_eq!(rows(&open_with(owl(2).rules("fans.rq", &rule), data), "SELECT * { ?x a :Fan }"), [":ann"]);
}

#[test]
fn a_property_without_a_name_takes_part_and_is_not_shown() {
    let engine = open_with(owl(2), ":parent rdfs:subPropertyOf [ owl:inverseOf :child ] . :a :parent :b");
    assert_eq!(rows(&engine, "SELECT * { :b ?p ?o }"), [":child :a"]);
    assert_eq!(rows(&engine, "SELECT * { :a ?p ?o }"), [":parent :b"]);
}
