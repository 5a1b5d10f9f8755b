//! Validation from the command line and over HTTP, and the errors in shapes.

use crate::reasoning::PREFIXES;
use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Threads};
use crate::support::server::{AUTHORIZED, Server};

const SHAPES: &str = ":PersonShape sh:targetClass :Person ; sh:property [ sh:path :name ; sh:minCount 1 ] .";

fn folder(shapes: &str) -> Folder {
    let folder = Folder::new();
    folder.write("shapes.ttl", format!("{PREFIXES}{shapes}"));
    folder.write("good.ttl", format!("{PREFIXES}:ada a :Person ; :name 'Ada' ; :knows :bob , :eve ."));
    folder.write("bad.ttl", format!("{PREFIXES}:bob a :Person ."));
    folder
}

#[test]
fn validate_writes_the_report_and_says_by_its_status_whether_the_data_conforms() {
    let folder = folder(SHAPES);
    for launch in Launch::threads_and_mpi() {
        assert!(
            folder
                .run_on(launch, &["validate", "shapes.ttl", "-d", "good.ttl"])
                .text()
                .contains("sh:conforms true")
        );
        let outcome =
            folder.run_on(launch, &["validate", "shapes.ttl", "-d", "bad.ttl", "--format", "table"]);
        let table = &outcome.stdout;
        assert_eq!((outcome.status, table.lines().count()), (Some(3), 3), "{table}");
        assert!(
            table.contains("<http://example.org/bob>")
                && table.contains("the number of values is less than 1")
        );
    }
}

#[test]
fn validation_sees_what_rules_infer() {
    let folder = folder(SHAPES);
    folder.write("range.ttl", format!("{PREFIXES}:knows rdfs:range :Person . :bob owl:sameAs :ada ."));
    let args = [
        "validate",
        "shapes.ttl",
        "-d",
        "good.ttl",
        "-d",
        "range.ttl",
        "--format",
        "csv",
        "--infer",
        "owl-rl",
    ];
    let rows = folder.run_on(Threads(2), &args).stdout;
    assert!(rows.lines().count() == 2 && rows.contains("example.org/eve"), "{rows}");
}

#[test]
fn a_load_that_breaks_the_shapes_leaves_the_store_as_it_was() {
    let folder = folder(SHAPES);
    let load = |file| folder.run(&["load", "--store", "db", "--shapes", "shapes.ttl", file]);
    load("good.ttl").assert_success();
    load("bad.ttl")
        .assert_failure(1, "<http://example.org/bob> <http://example.org/name>: the number of values");
    assert_eq!(folder.run(&["dump", "--store", "db"]).text().lines().count(), 4);
}

#[test]
fn the_endpoint_validates_and_refuses_with_the_report() {
    let folder = folder(SHAPES);
    let server = Server::writable(&folder, Threads(2), &["-d", "good.ttl", "--shapes", "shapes.ttl"]);
    let refusal = server
        .update(&format!("{PREFIXES}DELETE WHERE {{ ?x :name ?name }}"))
        .expect(422, "sh:MinCountConstraintComponent");
    assert_eq!(refusal.header("content-type"), Some("text/turtle; charset=utf-8"));
    let turtle = ("Content-Type", "text/turtle");
    server
        .send("POST", "/store?default", &[AUTHORIZED, turtle], &folder.read("bad.ttl"))
        .expect(422, "sh:focusNode");
    server
        .update(&format!("{PREFIXES}INSERT DATA {{ :bob a :Person }} ; INSERT DATA {{ :bob :name 'Bob' }}"))
        .expect(204, "");
    assert_eq!(
        server.get("/validate").expect(200, "sh:conforms true").header("adhash-conforms"),
        Some("true")
    );

    let stricter = format!("{PREFIXES}[] sh:targetSubjectsOf :knows ; sh:path :knows ; sh:class :Person .");
    let json = ("Accept", "application/sparql-results+json");
    let reply = server.send("POST", "/validate", &[turtle, json], &stricter).expect(200, "example.org/eve");
    assert_eq!(reply.header("adhash-conforms"), Some("false"));
    server
        .send("POST", "/validate", &[turtle], &format!("{PREFIXES}:S sh:targetNode 1 ; sh:class 1 ."))
        .expect(400, "ill-formed");
}

#[test]
fn an_ill_formed_shape_is_an_error_that_names_it() {
    let cases = [
        ("sh:minCount 1", "<http://example.org/S> is ill-formed: it has sh:minCount but no sh:path"),
        (
            "sh:property [ sh:path :p ; sh:maxCount 'two' ]",
            "[ sh:path <http://example.org/p> ] of <http://example.org/S> is",
        ),
        ("sh:property [ sh:minCount 1 ]", "has no sh:path"),
        ("a sh:NodeShape ; sh:path :p", "it is a sh:NodeShape, but has a sh:path"),
        ("a sh:PropertyShape", "it is a sh:PropertyShape, but has no sh:path"),
        ("sh:node [ sh:path :p ]", "its sh:node [ sh:path <http://example.org/p> ] has a sh:path"),
        ("sh:target [ sh:select 'SELECT * { ?x ?p ?o }' ]", "has no ?this"),
        ("sh:name 'S' . :T sh:path :p ; sh:minCount 'x'", "<http://example.org/T> is ill-formed"),
        ("sh:path :p , :q", "it has sh:path more than once"),
        ("sh:path _:loop . _:loop sh:inversePath _:loop", "its sh:path is no valid path"),
        ("sh:in _:loop . _:loop rdf:first 1 ; rdf:rest _:loop", "sh:in takes a list"),
        ("sh:pattern '('", "<http://example.org/S> is ill-formed"),
        ("sh:nodeKind :Other", "is no node kind"),
        ("sh:sparql [ sh:select 'SELECT $this { $this ?p }' ]", "its sh:select is not valid"),
        ("sh:sparql [ sh:select 'SELECT ?x { ?x ?p ?o }' ]", "does not list $this"),
        ("sh:property [ sh:path :knows ; sh:node :S ]", "refers to itself"),
    ];
    for (shape, message) in cases {
        let folder = folder(&format!(":S sh:targetClass :Nothing ; {shape} ."));
        folder
            .run(&["validate", "shapes.ttl", "-d", "good.ttl"])
            .assert_failure(1, message)
            .assert_failure(1, "shapes.ttl");
    }
}

#[test]
fn what_makes_data_conform_unchecked_is_a_warning() {
    let unknown = "sh:sparql [ sh:select 'SELECT $this { $this ?p ?o FILTER(<urn:f>(?o)) }' ]";
    for (shape, option, warning) in [
        (unknown, &[][..], "<urn:f>"),
        ("sh:property [ sh:path :name ; sh:mincount 1 ]", &[], "sh:mincount is ignored"),
        ("sh:class :Other", &["--graph", "urn:g"], "named graphs are not validated"),
    ] {
        let folder = folder(&format!(":S sh:targetClass :Person ; {shape} ."));
        let outcome = folder.run(&[&["validate", "shapes.ttl", "-d", "bad.ttl"], option].concat());
        assert!(outcome.status == Some(0) && outcome.stderr.contains(warning), "{}", outcome.stderr);
    }
}

#[test]
fn the_guard_sees_what_a_query_reads_without_naming_it() {
    let cases = [
        ("{ $this a <C> }", ":B rdfs:subClassOf :C"),
        ("FROM <g> { $this <p> <c> }", "GRAPH :g { :a :p :c }"),
        ("{ ?x <p>* ?x FILTER(STR(?x) = STR(<new>)) }", ":new :other 1"),
    ];
    for (pattern, data) in cases {
        let select = format!("BASE <http://example.org/> SELECT $this {pattern}");
        let folder = folder(&format!(":S sh:targetNode :a ; sh:sparql [ sh:select '{select}' ] ."));
        let server =
            Server::writable(&folder, Threads(2), &["--shapes", "shapes.ttl", "--infer", "subclass"]);
        server.update(&format!("{PREFIXES}INSERT DATA {{ :a a :B }}")).expect(204, "");
        server.update(&format!("{PREFIXES}INSERT DATA {{ {data} }}")).expect(422, "");
        server.get("/validate?infer=false").expect(400, "whole default graph");
    }
}

#[test]
fn a_sparql_constraint_groups_and_limits_for_each_focus_node_and_works_inside_another_shape() {
    let known = "SELECT $this ?value { $this <http://example.org/knows> ?value } ORDER BY ?value LIMIT 1";
    let counted =
        "SELECT $this { { SELECT $this (COUNT(*) AS ?n) { $this ?p ?o } GROUP BY $this } FILTER(?n > 3) }";
    let shapes = format!(
        ":S sh:targetClass :Person ; sh:sparql [ sh:select '{known}' ; sh:message 'knows {{?value}}' ] ;
            sh:not [ sh:sparql [ sh:select '{counted}' ] ] ."
    );
    let args = ["validate", "shapes.ttl", "-d", "good.ttl", "-d", "bad.ttl", "--format", "csv"];
    let rows = folder(&shapes).run_on(Threads(2), &args).stdout.replace("http://example.org/", "");
    let rows = Vec::from_iter(rows.lines().skip(1));
    assert_eq!(rows.len(), 2, "{rows:?}");
    assert!(
        rows[0] == "ada,,bob,Violation,SPARQL,knows <bob>" && rows[1].starts_with("bob,,bob,Violation,Not,"),
        "{rows:?}"
    );
}
