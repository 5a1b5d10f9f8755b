//! The user's rules: filters, BIND and negation, the limits, and what is refused.

use adhash::{Engine, Entailment, ErrorKind, Options};
use fastrand::Rng;

use super::ontologies::fact;
use super::updates::churn;
use super::{PREFIXES, assert_same, closure, open_with, owl, rows, update};

/// Rules as `TEMPLATE <- PATTERN`, in an order in which each may run to its end before the next.
const PROGRAM: &[&str] = &[
    "?x :reaches ?y <- { ?x :p0 ?y } UNION { ?x :p1 ?y } UNION { ?x :reaches ?z . ?z :p0 ?y }",
    "?x a :Cyclic <- ?x :reaches ?x",
    "?x :name ?name . ?x :length ?n <- ?x a :C0 BIND(CONCAT('n', STR(?x)) AS ?name) BIND(STRLEN(?name) AS ?n)",
    "?pair :left ?x <- ?x :p2 ?y FILTER(STR(?x) < STR(?y)) BIND(IRI(CONCAT(STR(?x), '-', SUBSTR(STR(?y), 20))) AS ?pair)",
    "?x a :Sink <- ?y :reaches ?x FILTER NOT EXISTS { ?x :reaches ?z }",
    "?x :near ?y <- ?x :p3 ?y MINUS { ?x a :Cyclic }",
    "?x a :Plain <- ?x a :C1 FILTER NOT EXISTS { ?x :reaches ?y . ?y a :Sink FILTER(?x != ?y) }",
    "?x :best ?y <- ?x a :C2 OPTIONAL { ?x :near ?z } BIND(COALESCE(?z, :nobody) AS ?y)",
    "?x a :Sure <- ?x a :C3 FILTER NOT EXISTS { ?x :p2 ?y FILTER NOT EXISTS { ?y a :Plain } }",
    "?y a :Sure <- VALUES ?p { :p1 :p3 } ?x a :Sure ; ?p ?y FILTER EXISTS { ?y :best ?z }",
    "?x :far ?y <- ?x :p0 ?y MINUS { ?y :p1 ?z FILTER NOT EXISTS { ?z :p2 ?x } }",
    "?x :last ?z <- ?x :p0 ?y OPTIONAL { ?y :p1 ?z OPTIONAL { ?z :p2 ?x } }",
];

fn with_rules(options: Options, rules: &[&str]) -> Options {
    let rules = Vec::from_iter(
        rules.iter().map(|rule| format!("CONSTRUCT {{ {} }}", rule.replace("<-", "} WHERE {"))),
    );
    options.rules("own.rq", &format!("{PREFIXES}{}", rules.join("\n#EOQ#\n")))
}

#[test]
fn kept_up_rules_conclude_what_repeated_inserts_do() {
    for seed in 0..12 {
        let mut rng = Rng::with_seed(seed);
        let asserted = Vec::from_iter((0..20).map(|_| fact(&mut rng, false)));
        let backwards = Vec::from_iter(PROGRAM.iter().rev().copied());
        let engine = open_with(
            with_rules(Options::new().workers(1 + seed as usize % 3), &backwards),
            &asserted.join(" . "),
        );
        let new = |rng: &mut Rng, _| vec![fact(rng, false), fact(rng, false)];
        churn(engine, &mut rng, asserted.into_iter().collect(), 25, new, |engine, data, history| {
            let plain = open_with(Options::new().workers(1), data);
            for rule in PROGRAM {
                let request = format!("{PREFIXES}INSERT {{ {} }}", rule.replace("<-", "} WHERE {"));
                while plain.update(&request).unwrap().inserted > 0 {}
            }
            assert_same(&closure(&engine), &closure(&plain), &format!("seed {seed}: {history}"));
            engine
        });
    }
}

#[test]
fn a_variable_that_minus_does_not_share_is_free_inside_it() {
    let rule = "?x :h ?y <- ?x :p ?y MINUS { ?y :q ?z FILTER NOT EXISTS { ?z :r ?x } }";
    let engine = open_with(with_rules(Options::new(), &[rule]), ":a :p :b . :b :q :c");
    assert!(rows(&engine, "SELECT ?x { ?x :h ?y }").is_empty());
    update(&engine, "INSERT DATA { :c :r :d }");
    assert_eq!(rows(&engine, "SELECT ?x { ?x :h ?y }"), [":a"]);
}

#[test]
fn a_name_in_values_has_the_triples_of_its_other_names() {
    for name in [":a", ":b", ":c"] {
        let rule = format!("?x :h ?y <- VALUES ?x {{ {name} }} ?x :q ?y");
        let engine = open_with(with_rules(owl(2), &[&rule]), ":a owl:sameAs :b , :c . :b :q :d");
        assert_eq!(rows(&engine, "SELECT ?x { ?x :h :d }"), [":a", ":b", ":c"], "{name}");
    }
}

#[test]
fn negation_waits_for_the_ontology_whenever_that_changes() {
    let rules = ["?x a :Stray <- ?x a :Animal FILTER NOT EXISTS { ?x :owner ?y }"];
    for entailment in [Entailment::Rdfs, Entailment::OwlRl] {
        let data = ":Cat rdfs:subClassOf :Animal . :Stray rdfs:subClassOf :Sad . :tom a :Cat ; :master :ann . :kit a :Cat";
        let engine = open_with(with_rules(owl(2).infer(entailment), &rules), data);
        assert_eq!(rows(&engine, "SELECT * { ?x a :Sad }"), [":kit", ":tom"]);
        update(
            &engine,
            "INSERT DATA { :master rdfs:subPropertyOf :keeper . :keeper rdfs:subPropertyOf :owner }",
        );
        assert_eq!(rows(&engine, "SELECT * { ?x a :Sad }"), [":kit"]);
        update(
            &engine,
            "DELETE DATA { :keeper rdfs:subPropertyOf :owner } ; INSERT DATA { :kit :owner :bob }",
        );
        assert_eq!(rows(&engine, "SELECT * { ?x a :Sad }"), [":tom"]);

        let (before, cycle) = (
            closure(&engine),
            "INSERT DATA { :Sad rdfs:subClassOf :Thing . :owner rdfs:domain :Sad . rdf:type rdfs:subPropertyOf :owner }",
        );
        let error = engine.update(&format!("{PREFIXES}{cycle}")).unwrap_err();
        assert!(
            error.to_string().contains("cannot be stratified: what the rule at own.rq, line 2"),
            "{error}"
        );
        assert_same(&closure(&engine), &before, "after the refusal");
    }
}

#[test]
fn a_rule_that_cannot_be_kept_up_is_refused_with_its_line() {
    let cases = [
        ("?x a :A <- ?x :p ?y FILTER NOT EXISTS { ?x a :B }", "what the rule at own.rq, line 4 concludes"),
        ("?x :p [] <- ?x a :A", "own.rq, line 4: a new blank node"),
        ("?x :p ?y <- ?x a :A BIND(RAND() AS ?y)", "own.rq, line 4: a new blank node, or a function"),
        ("?x :p ?y <- ?x a :A BIND(NOW() AS ?y)", "own.rq, line 4: a new blank node, or a function"),
        ("?x :p ?y <- ?x a :A", "own.rq, line 4: the rule's template has ?y"),
        ("?x :p ?y <- ?x :q+ ?y", "own.rq, line 4: a path with"),
        ("?x :p ?y <- GRAPH ?g { ?x :q ?y }", "own.rq, line 4: GRAPH in a rule"),
        ("?x :p ?n <- SELECT ?x (COUNT(*) AS ?n) { ?x :q ?y } GROUP BY ?x", "own.rq, line 4: grouping"),
        ("?x :p ?y <- ?x :q", "own.rq, line 4, column"),
    ];
    for (rule, message) in cases {
        let error = Engine::open(with_rules(Options::new(), &["?x a :B <- ?x a :A", rule])).unwrap_err();
        assert!(error.to_string().contains(message), "{rule}: {error}");
    }
    assert!(
        Engine::open(Options::new().rules("own.rq", "ASK {}"))
            .unwrap_err()
            .to_string()
            .contains("must be a CONSTRUCT")
    );
}

#[test]
fn rules_that_explode_or_never_end_stop_at_their_limit_and_change_nothing() {
    let rules = [
        "?x a :Thing <- ?x a :A",
        "?x :knows ?y <- ?x a :A . ?y a :A",
        "?x :count ?m <- ?x :count ?n BIND(?n + 1 AS ?m)",
    ];
    let engine =
        open_with(with_rules(Options::new().workers(2).max_inferred(1000).max_rounds(50), &rules), ":a a :A");
    let many = |count| String::from_iter((0..count).map(|n| format!(":x{n} a :A . ")));
    let too_many = "more than the limit of 1,000 triples; the busiest is own.rq, line 4";
    let before = closure(&engine);
    for (data, message) in [
        (many(40), too_many),
        (many(3000), too_many),
        (":a :count 0".into(), "after 50 rounds; the busiest is own.rq, line 6"),
    ] {
        let error = engine.update(&format!("{PREFIXES}INSERT DATA {{ {data} }}")).unwrap_err();
        assert!(error.kind() == ErrorKind::Limit && error.to_string().contains(message), "{error}");
        assert_same(&closure(&engine), &before, message);
    }
}
