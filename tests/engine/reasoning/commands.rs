//! Rules from the command line and over HTTP: what is shown, stored, explained and reported.

use super::PREFIXES;
use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Threads};
use crate::support::server::{Server, encoded};

const CLASSES: &str =
    "SELECT ?class { <urn:tom> a ?class FILTER(STRSTARTS(STR(?class), 'urn:')) } ORDER BY ?class";

fn folder() -> Folder {
    let folder = Folder::new();
    let ontology = "<urn:Cat> rdfs:subClassOf <urn:Pet> . <urn:Pet> rdfs:subClassOf <urn:Animal> ; owl:disjointWith <urn:Wild>";
    folder.write(
        "data.trig",
        format!("{PREFIXES}<urn:ontology> {{ {ontology} }} <urn:facts> {{ <urn:tom> a <urn:Cat> }}"),
    );
    folder.write("own.rq", "CONSTRUCT { ?x a <urn:Fed> } WHERE { ?x a <urn:Cat> }");
    folder
}

fn classes(folder: &Folder, args: &[&str]) -> String {
    folder
        .run(&[&["query", "-e", CLASSES], args].concat())
        .text()
        .replace(['\n', '<', '>'], "")
        .replace("urn:", " ")
        .replace("?class", "")
}

#[test]
fn inferred_triples_are_in_the_default_graph_and_apart_from_the_asserted() {
    let (folder, args) = (folder(), ["-d", "data.trig", "--infer", "owl-rl"]);
    assert_eq!(classes(&folder, &args), " Animal Cat Pet");
    assert_eq!(classes(&folder, &[&args[..], &["--asserted"]].concat()), " Cat");
    let run = |more: &[&str]| folder.run(&[more, &args].concat());
    assert_eq!(run(&["query", "-e", "SELECT * { GRAPH ?g { ?s ?p ?o } }"]).answer().len(), 4);
    assert_eq!(run(&["dump"]).text().lines().count(), 4);
    let (all, stats) = (run(&["dump", "--inferred"]).text(), run(&["stats", "--json"]).json());
    assert!(all.contains("<urn:tom> <http://www.w3.org/1999/02/22-rdf-syntax-ns#type> <urn:Animal> .\n"));
    assert_eq!(
        (stats["triples"].as_u64(), stats["inferred"].as_u64()),
        (Some(4), Some(all.lines().count() as u64 - 4))
    );
}

#[test]
fn a_store_remembers_its_rules_until_others_are_named() {
    let (folder, store) = (folder(), ["--store", "db"]);
    let run = |args: &[&str]| _ = folder.run(&[args, &store].concat()).assert_success();
    run(&["load", "data.trig", "--infer", "rdfs", "--rules", "own.rq"]);
    std::fs::remove_file(folder.path("own.rq")).unwrap();
    run(&[
        "update",
        "-e",
        "INSERT DATA { <urn:Fed> <http://www.w3.org/2000/01/rdf-schema#subClassOf> <urn:Glad> }",
    ]);
    assert_eq!(classes(&folder, &store), " Animal Cat Fed Glad Pet");
    assert_eq!(classes(&folder, &["--store", "db", "--infer", "owl-rl"]), " Animal Cat Pet");
    assert_eq!(classes(&folder, &store), " Animal Cat Fed Glad Pet", "a query has changed the store");
    run(&["checkpoint", "--infer", "owl-rl"]);
    assert_eq!(classes(&folder, &store), " Animal Cat Pet");
    run(&["checkpoint", "--infer", "none"]);
    assert_eq!(classes(&folder, &store), "");
    assert_eq!(classes(&folder, &["--store", "db", "--union-default-graph"]), " Cat");
}

#[test]
fn a_write_that_fails_leaves_the_store_its_rules_and_one_that_succeeds_replaces_them() {
    let (folder, store) = (folder(), ["--store", "db"]);
    let run = |args: &[&str]| folder.run(&[args, &store].concat());
    run(&["load", "data.trig", "--infer", "rdfs"]).assert_success();
    folder.write("count.rq", "CONSTRUCT { ?x <urn:n> ?n } { ?x <urn:n> ?m BIND(?m + 1 AS ?n) }");
    folder.write("bad.nt", "no triple");
    let insert = "INSERT DATA { <urn:a> <urn:n> 0 }";
    run(&["update", "-e", insert, "--rules", "count.rq", "--max-rounds", "20"])
        .assert_failure(1, "nothing has been changed");
    run(&["load", "bad.nt", "--infer", "none"]).assert_failure(1, "bad.nt");
    assert_eq!(classes(&folder, &store), " Animal Cat Pet");
    run(&["update", "-e", insert, "--rules", "own.rq"]).assert_success();
    assert_eq!(classes(&folder, &store), " Cat Fed");
    run(&["load", "data.trig", "--infer", "rdfs"]).assert_success();
    assert_eq!(classes(&folder, &store), " Animal Cat Pet");
    run(&["update", "-e", "DELETE WHERE { ?a <urn:n> ?n }", "--max-inferred", "5"]).assert_success();
}

#[test]
fn an_empty_path_over_the_asserted_triples_has_only_their_terms() {
    let count = |options: &[&str]| {
        let query = ["query", "-d", "data.trig", "-e", "SELECT (COUNT(*) AS ?n) { ?s <urn:p>* ?o }"];
        folder().run(&[&query, options].concat()).text()
    };
    assert_eq!(count(&["--infer", "owl-rl", "--asserted"]), count(&["--union-default-graph"]));
}

#[test]
fn inconsistencies_that_are_left_out_are_said_to_be() {
    let folder = folder();
    folder.write(
        "wild.ttl",
        String::from_iter((0..4).map(|n| format!("<urn:cat{n}> a <urn:Cat>, <urn:Wild> ."))),
    );
    let log = folder
        .run(&["query", "-d", "data.trig", "-d", "wild.ttl", "--infer", "owl-rl", "-e", "ASK {}"])
        .stderr;
    assert!(log.contains("more inconsistencies by the rule cax-dw are left out"), "{log}");
}

#[test]
fn why_shows_one_derivation() {
    for launch in Launch::threads_and_mpi() {
        let why = |triple| folder().run_on(launch, &["why", "-d", "data.trig", "--infer", "owl-rl", triple]);
        let expected = "\
<urn:tom> rdf:type <urn:Animal>  [by cax-sco]
  <urn:Cat> rdfs:subClassOf <urn:Animal>  [by scm-sco]
    <urn:Cat> rdfs:subClassOf <urn:Pet>  [asserted]
    <urn:Pet> rdfs:subClassOf <urn:Animal>  [asserted]
  <urn:tom> rdf:type <urn:Cat>  [asserted]
";
        assert_eq!(why("PREFIX u: <urn:> u:tom a u:Animal .").text(), expected);
        assert_eq!(why("<urn:tom> a <urn:Wild>").status, Some(3));
        why("<urn:tom> a ?class").assert_failure(1, "not one triple");
    }
}

#[test]
fn the_asserted_triples_of_every_derivation_entail_its_conclusion() {
    use super::{ontologies::ontology, open_with, owl};
    for seed in 0..16 {
        let engine = open_with(owl(2), &ontology(seed).join(" . "));
        let all = engine
            .query("CONSTRUCT { ?s ?p ?o } { ?s ?p ?o FILTER(STRSTARTS(STR(?s), 'http://example.org/i')) }")
            .unwrap();
        for triple in all.into_triples().unwrap().map(Result::unwrap).step_by(7) {
            let derivation = engine.why(&triple).unwrap().unwrap();
            // An equality that neither is asserted nor comes from a shared value is shown without its reasons.
            let lines = Vec::from_iter(derivation.to_string().lines().chain([""]).map(String::from));
            let depth = |line: &str| line.len() - line.trim_start().len();
            if lines
                .windows(2)
                .any(|pair| pair[0].ends_with("[by eq-trans]") && depth(&pair[1]) <= depth(&pair[0]))
            {
                continue;
            }
            let premises = String::from_iter(derivation.asserted().map(|premise| format!("{premise} . ")));
            let has_list = premises.contains("Of> <http://example.org/R")
                || premises.contains("Axiom>")
                || premises.contains("hasKey>");
            let lists = ontology(seed)
                .into_iter()
                .filter(|text| has_list && text.contains(" rdf:"))
                .map(|text| text + " . ");
            let alone = open_with(owl(1), &(premises + &String::from_iter(lists)));
            assert_eq!(
                alone.query(&format!("ASK {{ {triple} }}")).unwrap().into_boolean(),
                Some(true),
                "seed {seed}\n{derivation}"
            );
        }
    }
}

#[test]
fn the_endpoint_hides_explains_and_warns() {
    let folder = folder();
    let server = Server::writable(&folder, Threads(2), &["-d", "data.trig", "--infer", "owl-rl"]);
    let get = |path: &str| server.get(path).expect(200, "").text;
    let query = format!("/sparql?format=tsv&query={}", encoded(CLASSES));
    for _ in 0..3 {
        assert_eq!(
            [get(&query), get(&format!("{query}&infer=false"))].map(|text| text.lines().count()),
            [4, 2]
        );
    }
    for path in ["/store?format=nq", "/store?default&format=nt"] {
        assert_eq!(get(path).lines().count(), 4);
        assert!(get(&format!("{path}&infer=true")).lines().count() > 4);
    }
    assert!(get(&format!("/why?triple={}", encoded("<urn:tom> a <urn:Pet>"))).contains("[by cax-sco]"));
    server
        .get(&format!("/why?triple={}", encoded("<urn:tom> a <urn:Wild>")))
        .expect(404, "neither asserted nor inferred");

    let reply = server.update("INSERT DATA { <urn:tom> a <urn:Wild> }").expect(204, "");
    let triples = "<urn:Pet> owl:disjointWith <urn:Wild> . <urn:tom> rdf:type <urn:Pet> . <urn:tom> rdf:type <urn:Wild>";
    assert!(
        reply
            .header("adhash-warning")
            .unwrap()
            .contains(&format!("inconsistent, by the rule cax-dw: {triples}"))
    );
    assert_eq!(
        server.update("INSERT DATA { <urn:kit> a <urn:Cat> }").expect(204, "").header("adhash-warning"),
        None
    );
    server.update("INSERT DATA { <urn:a> <urn:adhash:alias> <urn:b> }").expect(400, "is reserved");
}
