//! Data that is extreme in one dimension: a literal's length, a list's, or the number of predicates, graphs or edges.

use super::description;
use crate::support::command::Folder;
use crate::support::launch::Launch;

#[test]
fn a_literal_of_20_megabytes_loads_in_every_format() {
    let (folder, value) = (Folder::new(), "twenty bytes of té. ".repeat(1_000_000));
    let line = format!("<a:s> <a:p> \"{value}\" .\n");
    let files = [
        ("a.nt", line.clone()),
        ("a.nq", line.replacen("tw", "\\u0074w", 1)),
        ("a.ttl", format!("<a:s> <a:p> '''{value}''' .")),
        ("a.trig", format!("{{ {line} }}")),
        ("a.rdf", description(&format!("<p>{value}</p>"))),
        ("a.jsonld", format!(r#"{{"@id": "a:s", "a:p": "{value}"}}"#)),
    ];
    for (name, text) in files {
        folder.write(name, text);
        for launch in Launch::threads_and_mpi() {
            assert_eq!(folder.run_on(launch, &["dump", "-d", name, "-o", "out"]).text(), "");
            assert!(folder.read("out") == line, "{name} on {launch:?}");
        }
    }
}

#[test]
fn many_predicates_and_many_graphs_come_back() {
    let folder = Folder::new();
    let line = |n| format!("<a:s{}> <a:p{}> <a:o> <a:g{n}> .", n % 7, n / 2);
    let triples = (0..50_000).map(|n| format!("<a:s> <a:p{n}> <a:o{n}> ."));
    let mut lines: Vec<_> = (0..100_000).map(line).chain(triples).collect();
    folder.write("data.nq", lines.join("\n"));
    let stats = folder.run(&["stats", "--json", "-d", "data.nq"]).json();
    assert_eq!([&stats["predicates"], &stats["named_graphs"]], [50_000, 100_000]);
    let dump = folder.run(&["dump", "-d", "data.nq"]).text();
    let mut dumped: Vec<_> = dump.lines().collect();
    dumped.sort_unstable();
    lines.sort_unstable();
    assert!(dumped == lines);
}

#[test]
fn one_subject_or_object_may_have_millions_of_triples() {
    const COUNT: usize = 2_000_000;
    let folder = Folder::new();
    let objects: String = (1..COUNT).map(|n| format!(",\n{n}")).collect();
    folder.write("out.ttl", format!("<a:hub> <a:out> 0{objects} ."));
    folder.write("in.nt", (0..COUNT).map(|n| format!("<a:{n}> <a:in> <a:hub> .\n")).collect::<String>());
    let stats = folder.run(&["stats", "--json", "-d", "out.ttl", "-d", "in.nt"]).json();
    let counts = |row: usize| {
        ["triples", "subjects", "objects"].map(|field| &stats["predicate_statistics"][row][field])
    };
    assert_eq!([counts(0), counts(1)], [[COUNT, COUNT, 1], [COUNT, 1, COUNT]]);
}

#[test]
fn a_turtle_list_may_have_100_000_items() {
    let folder = Folder::new();
    let items: String = (0..100_000).map(|n| format!("<http://example.org/{n}>\n")).collect();
    folder.write("list.ttl", format!("<a:s> <a:p> ({items}) ."));
    let query = "PREFIX : <http://www.w3.org/1999/02/22-rdf-syntax-ns#> SELECT * { ?a :first ?x ; :rest [ :first ?y ] }";
    assert_eq!(folder.run(&["query", "-d", "list.ttl", "-e", query]).answer().len(), 99_999);
}
