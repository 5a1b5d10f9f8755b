//! A dump holds everything that was loaded, and loading the dump gives the same quads.

use super::assert_dumped;
use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Mpi, Threads};
use crate::support::numbered_lines;

const ODD_TERMS: &str = r#"<a:s> <a:p> 1, 01, true, 1e0, "\u0000\t\r\n\"\\é😀"@en-GB, "", <h://e/a/../b>, _:x, [ <a:p> _:x ] .
"#;

#[test]
fn loading_a_dump_gives_the_same_quads() {
    let (folder, lines) = (Folder::new(), numbered_lines(30_000));
    let hub: String =
        (0..5000).map(|n| format!("<a:hub> <a:p> {n} . <a:g{}> {{ <a:s> <a:p> 1 }}\n", n % 3000)).collect();
    let triples = ODD_TERMS.to_owned() + &lines.concat();
    let quads = format!(
        "{triples}{hub} <a:g> {{ {} }} _:x {{ {ODD_TERMS} <a:only> <a:in> _:x }}",
        lines[..9000].concat()
    );
    for (data, formats) in [(&triples, ["nt", "ttl"]), (&quads, ["nq", "trig"])] {
        folder.write("data.trig", data);
        for (format, launch) in formats.into_iter().zip(Launch::available([Threads(3), Mpi(3)])) {
            let name = format!("dump.{format}");
            let args = ["dump", "--union-default-graph", "-d", "data.trig", "--format", format, "-o", &name];
            assert_eq!(folder.run_on(launch, &args).text(), "");
            assert_dumped(&folder.run(&["dump", "-d", &name]), data);
        }
    }
    assert_eq!(folder.run(&["dump"]).text(), "");
}

#[test]
fn a_format_that_would_lose_something_is_refused_and_writes_nothing() {
    let folder = Folder::new();
    folder.write("data.nq", "<a:s> <a:p> <a:o> <a:g> .\n");
    folder.write("out", "precious");
    for (format, status, message) in
        [("nt", 1, "named graphs"), ("ttl", 1, "named graphs"), ("csv", 2, "use nq")]
    {
        folder
            .run(&["dump", "-d", "data.nq", "--format", format, "-o", "out"])
            .assert_failure(status, message);
        assert_eq!(folder.read("out"), "precious");
    }
}

const DATASET: &str = "<a:s> <a:p> 0 . <a:g> { <a:s> <a:p> 1 } <a:h> { <a:s> <a:p> 2 }";

#[test]
fn one_graph_is_dumped_alone_in_any_format() {
    let folder = Folder::new();
    folder.write("data.trig", DATASET);
    folder.run(&["load", "--store", "db", "data.trig"]).assert_success();
    for source in [["--store", "db"], ["-d", "data.trig"]] {
        for (formats, expected) in
            [(["nq", "trig", "jsonld"], "<a:g> { <a:s> <a:p> 1 }"), (["nt", "ttl", "rdf"], "<a:s> <a:p> 1 .")]
        {
            for name in formats.map(|format| format!("dump.{format}.zst")) {
                folder
                    .run(&[&["dump", "--graph", "a:g", "-o", &name], &source[..]].concat())
                    .assert_success();
                assert!(std::fs::read(folder.path(&name)).unwrap().starts_with(b"\x28\xB5\x2F\xFD"));
                assert_dumped(&folder.run(&["dump", "-d", &name]), expected);
            }
        }
    }
    for name in ["a:s", "a:unknown"] {
        folder
            .run(&["dump", "--store", "db", "--graph", name])
            .assert_failure(1, &format!("no graph <{name}>"));
    }
}

#[test]
fn a_graph_that_the_files_lack_names_their_triples() {
    let folder = Folder::new();
    folder.write("data.ttl", "<a:s> <a:p> 0 .");
    assert_dumped(&folder.run(&["dump", "-d", "data.ttl", "--graph", "a:g"]), "<a:g> { <a:s> <a:p> 0 }");
}

#[test]
fn trig_and_json_ld_show_an_empty_graph() {
    let folder = Folder::new();
    folder
        .run(&[
            "update",
            "--store",
            "db",
            "-e",
            "CREATE GRAPH <a:e>; INSERT DATA { GRAPH <a:g> { <a:s> <a:p> 1 } }",
        ])
        .assert_success();
    let dump = |format| folder.run(&["dump", "--store", "db", "--format", format]);
    assert_eq!(dump("trig").text(), "<a:g> {\n    <a:s> <a:p> 1 .\n}\n\n<a:e> {}\n");
    assert_eq!(dump("jsonld").json()[1], serde_json::json!({"@id": "a:e", "@graph": []}));
}

#[test]
fn turtle_has_the_prefixes_that_it_uses_and_groups_subjects() {
    let query = "PREFIX : <a:> PREFIX unused: <b:> PREFIX xs: <http://www.w3.org/2001/XMLSchema#>
        CONSTRUCT { :s <http://www.w3.org/2000/01/rdf-schema#label> 'x'^^xs:token . :s a :T . :s :p [] } {}";
    let text = Folder::new().run_on(Threads(1), &["query", "--format", "ttl", "-e", query]).text();
    let prefixes = "@prefix : <a:> .\n@prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .\n\
        @prefix xs: <http://www.w3.org/2001/XMLSchema#> .\n\n";
    assert_eq!(text, format!("{prefixes}:s a :T ;\n    rdfs:label \"x\"^^xs:token ;\n    :p _:b0 .\n"));
}

#[test]
fn a_dump_of_many_windows_loads_again_and_names_each_subject_about_once() {
    let folder = Folder::new();
    let line = |n| format!("<a:s{}> <a:p{}> \"{n:0200}\" .\n", n % 4000, n / 4000);
    let data =
        (0..48_000).map(line).collect::<String>() + "<a:s3999> <http://xmlns.com/foaf/0.1/knows> _:x .\n";
    folder.write("data.nt", &data);
    for name in ["dump.ttl", "dump.jsonld", "dump.rdf"] {
        folder.run(&["dump", "-d", "data.nt", "-o", name]).assert_success();
        assert_dumped(&folder.run(&["dump", "-d", name]), &data);
        // The writer groups by subject within a window of triples, so a subject may be split between two windows.
        assert!((4000..4005).contains(&folder.read(name).matches("a:s").count()), "{name}");
    }
}

#[test]
fn rdf_xml_refuses_a_predicate_that_it_cannot_hold() {
    let rdf = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
    for predicate in ["http://e/123".to_owned(), format!("{rdf}li"), format!("{rdf}about")] {
        let query = format!("CONSTRUCT {{ <a:s> <{predicate}> 1 }} {{}}");
        Folder::new()
            .run(&["query", "--format", "rdf", "-e", &query])
            .assert_failure(1, "RDF/XML cannot hold it");
    }
}
