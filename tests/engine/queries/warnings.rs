//! A request that returns nothing for a non-obvious reason gets a warning, in every kind of client.

use std::sync::{Arc, Mutex};

use adhash::{Engine, Options};

use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Threads};
use crate::support::server::Server;

const QUADS: &str = "<a:s> <a:p> <a:o> <a:g> .\n";
const CASES: [(&str, &str); 5] = [
    ("SELECT ?x { BIND(<a:nearby>(1) AS ?x) }", "there is no function <a:nearby>"),
    ("SELECT ?x { BIND(REGEX('a', '(a') AS ?x) }", "\"(a\""),
    ("SELECT (COUNT(*) AS ?n) { GRAPH ?g { ?s ?p ?o } } HAVING(?n > 0)", "?n is not bound in HAVING"),
    ("ASK { SERVICE SILENT <a:far> { ?s ?p ?o } }", "SERVICE SILENT <a:far> is skipped"),
    ("SELECT * { ?s ?p ?o }", "the default graph is empty"),
];
const SOUND: &str = "SELECT * { GRAPH ?g { ?s ?p ?o } FILTER(REGEX(STR(?s), '(a)')) }";
const UPDATE: &str = "INSERT { GRAPH <a:g> { <a:s> <a:p> ?x } } WHERE { BIND(<a:nearby>(1) AS ?x) }";

fn folder() -> Folder {
    let folder = Folder::new();
    folder.write("data.nq", QUADS);
    folder
}

#[track_caller]
fn assert_warns_once(said: &str, warning: &str) {
    let warnings: Vec<&str> = said.lines().filter(|line| line.starts_with("warning: ")).collect();
    assert!(matches!(warnings[..], [only] if only.contains(warning)), "{warning}:\n{said}");
}

#[test]
fn the_command_and_the_repl_warn_on_standard_error() {
    let folder = folder();
    for (query, warning) in CASES {
        assert_warns_once(
            &folder.run(&["query", "-d", "data.nq", "-e", query]).assert_success().stderr,
            warning,
        );
    }
    for (text, warning) in CASES.into_iter().chain([(UPDATE, CASES[0].1)]) {
        let outcome = folder.run_with_input(Threads(2), &["-d", "data.nq"], &format!("{text};\n{SOUND};"));
        assert_warns_once(&outcome.assert_success().stderr, warning);
    }
}

#[test]
fn the_endpoint_warns_in_a_header_which_connect_shows() {
    let folder = folder();
    for launch in Launch::threads_and_mpi() {
        let server = Server::writable(&folder, launch, &["-d", "data.nq"]);
        for (query, warning) in CASES {
            let reply = server.ask(query, &[]);
            assert_eq!(reply.status, 200);
            assert!(
                reply.header("AdHash-Warning").is_some_and(|said| said.contains(warning)),
                "{:?}",
                reply.headers
            );
        }
        assert_eq!(server.ask(SOUND, &[]).header("AdHash-Warning"), None);
        assert!(server.update(UPDATE).header("AdHash-Warning").unwrap().contains(CASES[0].1));
        for (text, warning) in CASES.into_iter().chain([(UPDATE, CASES[0].1)]) {
            let outcome =
                folder.run_with_input(Threads(2), &["connect", &server.url, "--token-file", "token"], text);
            assert_warns_once(&outcome.assert_success().stderr, warning);
        }
    }
}

#[test]
fn the_library_hands_warnings_to_the_program() {
    let (folder, heard) = (folder(), Arc::new(Mutex::new(Vec::new())));
    let notes = heard.clone();
    let options =
        Options::new().workers(2).on_warning(move |warning| notes.lock().unwrap().push(warning.to_string()));
    let engine = Engine::open(options).unwrap();
    let assert_heard = |warning: &str| {
        let heard = std::mem::take(&mut *heard.lock().unwrap());
        assert!(matches!(&heard[..], [only] if only.contains(warning)), "{warning}: {heard:?}");
    };
    engine.load_files([folder.path("data.nq")]).unwrap();
    engine.query(SOUND).unwrap();
    for (query, warning) in CASES {
        engine.query(query).unwrap();
        assert_heard(warning);
    }
    engine.update(UPDATE).unwrap();
    assert_heard(CASES[0].1);
    let ill_typed = folder.write("odd.ttl", "<a:s> <a:p> 'x'^^<http://www.w3.org/2001/XMLSchema#int> .");
    engine.load_files([ill_typed]).unwrap();
    assert_heard("not valid for its datatype");
}
