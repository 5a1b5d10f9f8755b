//! An update that does not parse gets one short message, with the position of the error, however long the update is.

use adhash::{Engine, Options};

use crate::support::command::Folder;

/// Asserts, for each request, the line, the column and how the message starts.
#[track_caller]
fn assert_errors(cases: &[(&str, usize, usize, &str)]) {
    let engine = Engine::open(Options::new().workers(1)).unwrap();
    let wrong = cases.iter().filter_map(|(request, line, column, message)| {
        let error = engine.update(request).map_or_else(|error| error.to_string(), |_| "no error".into());
        let expected = format!("line {line}, column {column}: {message}");
        (!error.starts_with(&expected))
            .then(|| format!("{request:.200}\n  gives {error}\n  not   {expected}\n"))
    });
    let wrong: String = wrong.collect();
    assert!(wrong.is_empty(), "{wrong}");
}

#[test]
fn the_first_token_that_cannot_be_right_is_named() {
    assert_errors(&[
        ("INSERT DATA { <a:s> <a:p> }", 1, 27, "unexpected } in: INSERT DATA { <a:s> <a:p> }"),
        ("CLEAR ALL ;\n DROP <a:g>", 2, 7, "unexpected <a:g> in: DROP <a:g>"),
        ("CLEAR ALL\nDROP ALL", 2, 1, "unexpected DROP"),
        ("CLEAR ALL ;;", 1, 12, "there is no operation before this ;"),
        ("CLEAR ALL ; INSRT DATA {}", 1, 13, "an operation cannot start with INSRT"),
        ("DELETE { ?s ?p ?o } ; CLEAR ALL", 1, 20, "unexpected end of the operation"),
        ("CLEAR ALL ;\nINSERT DATA { <a:s> <a:p> 1", 2, 13, "this { is never closed"),
        ("PREFIX : <a:> CLEAR ALL ; LOAD ub:x", 1, 32, "the prefix ub: is not declared"),
        ("CLEAR ALL ; PREFIX : <rel> CLEAR ALL", 1, 22, "<rel> is a relative IRI"),
        ("PREFIX a <a:> CLEAR ALL", 1, 8, "unexpected a"),
        ("CLEAR ALL ; PREFIX a:", 1, 22, "unexpected end of the operation"),
        ("INSERT { ?s ?p 1 } WHERE { ?s ?p ?o BIND(1 AS ?o) }", 1, 47, "BIND names a variable"),
        (&format!("INSERT {{}} WHERE {}", "{".repeat(3000)), 1, 2517, "brackets are nested more than"),
    ]);
}

#[test]
fn a_term_that_an_operation_cannot_have_is_pointed_at() {
    assert_errors(&[
        ("INSERT DATA { _:b <a:p> ?o }", 1, 25, "a variable cannot be used in INSERT DATA"),
        ("DELETE DATA { GRAPH ?g { <a:s> <a:p> 1 } }", 1, 21, "a variable cannot be used in"),
        ("DELETE DATA { <a:s> <a:p> (), _:b }", 1, 31, "a blank node cannot be used in DELETE"),
        ("DELETE WHERE { ?s <a:p> [] }", 1, 25, "a blank node cannot be used in DELETE"),
        ("DELETE { ?s <a:p> _:b } WHERE { ?s ?p ?o }", 1, 19, "a blank node cannot be used in DELETE"),
        (
            "INSERT DATA { _:b <a:p> 1 };\nINSERT DATA { _:b <a:p> 2 }",
            2,
            15,
            "a blank node label cannot be shared",
        ),
    ]);
}

#[test]
fn a_fault_deep_in_a_long_request_is_found() {
    let lines = "<a:s> <a:p> 'a value' .\n".repeat(30_000);
    let request =
        |middle: &str, end: &str| format!("INSERT DATA {{\nGRAPH <a:g> {{\n{lines}{middle}\n{lines}{end}");
    assert_errors(&[
        (&request("<a:s> <a:p> .", "}}"), 30_003, 13, "unexpected . in: <a:s> <a:p> ."),
        (&request("<a:s> <a:p> ?o .", "}}"), 30_003, 13, "a variable cannot be used"),
        (&request("<a:s> <a:p> [ <a:p> 1 .", "}}"), 30_003, 23, "unexpected ."),
        (&request("GRAPH <a:h> {", "}}"), 30_003, 1, "unexpected GRAPH"),
        (&request("}}", "}}"), 30_004, 1, "unexpected <a:s>"),
        (&request("", ""), 2, 13, "this { is never closed"),
        (&request("", "}"), 1, 13, "this { is never closed"),
    ]);
}

#[test]
fn a_query_and_an_update_are_not_taken_for_each_other() {
    let run = |command, text| Folder::new().run(&[command, "-e", text]);
    run("query", "PREFIX : <a:> INSERT DATA { :s :p :o }")
        .assert_failure(1, "this is a SPARQL Update, and not");
    run("update", "PREFIX : <a:> ASK { :s :p :o }")
        .assert_failure(1, "column 15: this is a query, and not an");
}
