//! The semantics of update requests, through the library, the command, the REPL and a workload.

use adhash::{Engine, ErrorKind, Options};

use super::{ask, open, update};
use crate::support::answer::Answer;
use crate::support::command::Folder;
use crate::support::launch::Launch;
use crate::support::{ACADEMIC, EVERY_TRIPLE, PREFIX};

const UNTAGGED: &str = "'x'^^<http://www.w3.org/1999/02/22-rdf-syntax-ns#langString>";

fn in_memory() -> Engine {
    Engine::open(Options::new().workers(3)).unwrap()
}

#[test]
fn a_request_whose_last_operation_fails_has_done_nothing() {
    let folder = Folder::new();
    let (store, bad) = (folder.path("db"), folder.write("bad.nt", "<a:s> <a:p> <a:o> .\n<a:s> <a:p> .\n"));
    let engine = open(&store, 3);
    engine.load_files([ACADEMIC]).unwrap();
    update(&engine, "INSERT DATA { GRAPH :g { :s :p 1 } }");
    let before = Answer::of_all_quads(&engine);
    for (last, kind) in [
        ("CREATE GRAPH :g", ErrorKind::Conflict),
        ("DROP GRAPH :missing", ErrorKind::Conflict),
        ("CLEAR GRAPH :missing", ErrorKind::Conflict),
        ("COPY :missing TO :g", ErrorKind::Conflict),
        ("MOVE :missing TO DEFAULT", ErrorKind::Conflict),
        ("DROP GRAPH :g; ADD :g TO :h", ErrorKind::Conflict),
        (&format!("INSERT DATA {{ :s :p {UNTAGGED} }}"), ErrorKind::Syntax),
        (&format!("INSERT {{ :s :p {UNTAGGED} }} WHERE {{}}"), ErrorKind::Syntax),
        (&format!("INSERT {{ :s :p ?o }} WHERE {{ VALUES ?o {{ {UNTAGGED} }} }}"), ErrorKind::Syntax),
        ("LOAD <urn:not:a:file>", ErrorKind::Unsupported),
        (&format!("LOAD <file://{}>", folder.path("missing.nt").display()), ErrorKind::Io),
        (&format!("LOAD <file://{}>", bad.display()), ErrorKind::Syntax),
    ] {
        let request = format!("{PREFIX} CLEAR DEFAULT; INSERT DATA {{ :new :p 'new' }}; {last}");
        assert_eq!(engine.update(&request).unwrap_err().kind(), kind, "{last}");
        assert_eq!(Answer::of_all_quads(&engine), before, "{last}");
    }
    drop(engine);
    assert_eq!(Answer::of_all_quads(&open(&store, 3)), before);
}

#[test]
fn silent_makes_a_missing_source_change_nothing() {
    let engine = in_memory();
    update(&engine, "INSERT DATA { :s :p 1 GRAPH :g { :s :p 2 } }");
    for verb in ["COPY", "MOVE", "ADD"] {
        let request = ["DEFAULT", ":g", ":new"].map(|to| format!("{verb} SILENT :missing TO {to};")).concat();
        assert_eq!(update(&engine, &format!("{request} INSERT DATA {{ :s :p '{verb}' }}")), (1, 0));
    }
    assert_eq!(ask(&engine, "SELECT ?g { GRAPH ?g {} }").len(), 1);
}

#[test]
fn each_operation_has_its_own_base() {
    let engine = in_memory();
    let insert = "INSERT { :s :p ?o } WHERE { BIND(IRI('r') AS ?o) }";
    update(&engine, &format!("BASE <http://a/> {insert}; BASE <http://b/> {insert}"));
    assert_eq!(ask(&engine, "SELECT ?o { :s :p ?o }"), Answer::from_tsv("?o\n<http://a/r>\n<http://b/r>\n"));
}

#[test]
fn the_union_of_all_graphs_is_not_moved_into_one_of_them() {
    let engine = Engine::open(Options::new().workers(2).union_default_graph(true)).unwrap();
    update(&engine, "INSERT DATA { :s :p 1 GRAPH :g { :s :p 2 } }");
    for verb in ["COPY", "MOVE", "ADD"] {
        let error = engine.update(&format!("{PREFIX} {verb} DEFAULT TO :g")).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Unsupported);
    }
    assert_eq!(update(&engine, "MOVE :g TO DEFAULT"), (1, 2));
}

#[test]
fn an_empty_graph_exists_until_it_is_dropped() {
    let folder = Folder::new();
    for (request, graphs) in [
        ("CREATE GRAPH :a", 1),
        ("INSERT DATA { GRAPH :b { :s :p :o } }; CLEAR GRAPH :b", 2),
        ("COPY :a TO :c", 3),
        ("MOVE :a TO :b", 2),
        ("CLEAR ALL", 2),
        ("DROP NAMED", 0),
        (&format!("LOAD <file://{}> INTO GRAPH :d", folder.write("empty.nt", "").display()), 1),
    ] {
        update(&open(&folder.path("db"), 2), request);
        assert_eq!(ask(&open(&folder.path("db"), 3), "SELECT ?g { GRAPH ?g {} }").len(), graphs, "{request}");
    }
}

#[test]
fn a_new_blank_node_is_none_of_an_earlier_run() {
    let folder = Folder::new();
    let file = folder.write("node.ttl", "_:b <a:p> 1 . [] <a:p> 1 .");
    for run in 1..=4 {
        let engine = open(&folder.path("db"), 1 + run / 3);
        engine.load_files([&file]).unwrap();
        update(&engine, "INSERT DATA { _:b <a:p> 1 . [] <a:p> 1 }");
        update(&engine, "INSERT { _:b <a:p> 1 . ?x <a:p> 1 } WHERE { BIND(BNODE('b') AS ?x) }");
        update(&engine, &format!("LOAD <file://{}>", file.display()));
        assert_eq!(ask(&engine, EVERY_TRIPLE).len(), 8 * run);
    }
}

#[test]
fn a_computed_term_is_stored_and_can_be_deleted() {
    let folder = Folder::new();
    let engine = open(&folder.path("db"), 3);
    update(&engine, "INSERT DATA { :a :name 'Ada' . :b :name 'Bob' }");
    let shout = "{ ?s :shouts ?loud } WHERE { ?s :name ?name BIND(UCASE(?name) AS ?loud) }";
    assert_eq!(update(&engine, &format!("DELETE {shout}; INSERT {shout}")), (2, 0));
    drop(engine);
    let engine = open(&folder.path("db"), 3);
    assert_eq!(ask(&engine, "ASK { :a :shouts 'ADA' }"), Answer::Boolean(true));
    assert_eq!(update(&engine, &format!("DELETE {shout}")), (0, 2));
}

#[test]
fn the_command_the_repl_and_a_workload_all_update() {
    for launch in Launch::threads_and_mpi() {
        let folder = Folder::new();
        folder.write("in/data.ttl", "<a:s> <a:p> 1 .");
        folder.write("in/load.ru", "LOAD <data.ttl>");
        folder.write("whole.ru", "INSERT DATA { <a:s> <a:p> 0 } ;\nDROP GRAPH <a:missing>\n");
        folder.write("work.txt", "INSERT DATA { <a:s> <a:p> 3 }\nASK { <a:s> <a:p> 3 }\n");
        let outcome = folder.run_on(launch, &["update", "--store", "db", "in/load.ru"]);
        assert!(outcome.assert_success().stderr.contains("inserted 1 triple and deleted 0"));
        let script = ".run whole.ru\nINSERT DATA { <a:s> <a:p> 2 };\n";
        folder
            .run_with_input(launch, &["--store", "db"], script)
            .assert_failure(1, "<a:missing> does not exist");
        assert_eq!(folder.replay(launch, &["--store", "db", "work.txt"]).queries[1].rows, 1);
        let all = folder.run(&["query", "--store", "db", "-e", "SELECT ?o { ?s ?p ?o }"]);
        assert_eq!(all.answer(), Answer::from_tsv("?o\n1\n2\n3\n"));
    }
}

#[test]
fn without_a_store_the_command_says_that_only_memory_changed() {
    let folder = Folder::new();
    let file = folder.write("data.ttl", "<a:s> <a:p> 1 .");
    let outcome = folder.run(&["update", "-d", "data.ttl", "-e", "CLEAR ALL"]);
    assert!(outcome.assert_success().stderr.contains("deleted 1"), "{}", outcome.stderr);
    assert!(outcome.stderr.contains("changed only memory"), "{}", outcome.stderr);
    assert_eq!(Vec::from_iter(super::files(&folder.path("")).into_keys()), [file]);
}

#[test]
fn statistics_follow_the_data() {
    let folder = Folder::new();
    let lines = crate::support::numbered_lines(5000);
    folder.write("data.nt", lines.concat());
    folder.run(&["load", "--store", "db", "data.nt"]).assert_success();
    let request = format!("DELETE DATA {{ {} }}; INSERT DATA {{ <a:s> <a:new> 1, 2 }}", lines[..9].concat());
    folder.run(&["update", "--store", "db", "-e", &request]).assert_success();
    folder.write("same.nt", folder.run(&["dump", "--store", "db"]).text());
    let [updated, loaded] =
        [["--store", "db"], ["-d", "same.nt"]].map(|[a, b]| folder.run(&["stats", "--json", a, b]).json());
    for field in ["triples", "predicates", "worker_triples", "predicate_statistics"] {
        assert_eq!(updated[field], loaded[field], "{field}");
    }
    assert_eq!((&updated["delta_triples"], &loaded["delta_triples"]), (&9.into(), &0.into()));
}
