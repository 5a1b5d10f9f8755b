//! A query that does not parse gets one short message, with the position of the error.

use adhash::{Engine, Options};

use crate::support::command::Folder;
use crate::support::launch::Launch::Threads;

/// Asserts, for each query, the line, the column and how the message starts.
#[track_caller]
fn assert_errors(cases: &[(&str, u32, u32, &str)]) {
    let engine = Engine::open(Options::new().workers(1)).unwrap();
    let wrong = cases.iter().filter_map(|(query, line, column, message)| {
        let error = engine.query(query).unwrap_err().to_string();
        let expected = format!("line {line}, column {column}: {message}");
        (!error.starts_with(&expected)).then(|| format!("{query}\n  gives {error}\n  not   {expected}\n"))
    });
    let wrong: String = wrong.collect();
    assert!(wrong.is_empty(), "{wrong}");
}

#[test]
fn the_first_token_that_cannot_be_right_is_named() {
    assert_errors(&[
        ("SELECT * {?s ?p }", 1, 17, "unexpected } in: SELECT * {?s ?p }"),
        ("SELECT * {?s ?p ?o};", 1, 20, "unexpected ; in: "),
        ("SELECT * {\n  ?s ?p ?o\n  ?a ?b ?c .\n  ?d ?e ?f }", 3, 3, "unexpected ?a in: ?a ?b ?c ."),
        ("ASK { ?s ?p '猫' é } # x", 1, 17, "unexpected é"),
        ("ASK { FILTER(?a && || ?b) }", 1, 20, "unexpected ||"),
        ("SELECT ?s (COUNT(*) AS ?n) { ?s ?p ?o } GRUOP BY ?s", 1, 41, "unexpected GRUOP"),
        ("SELECT * { ?s ?p ?o } LIMIT\n", 1, 28, "unexpected end of query in: SELECT"),
        ("SELCT * { ?s ?p ?o }", 1, 1, "a query cannot start with SELCT"),
        ("PREFIX : <a:>\nSELCT * {}", 2, 1, "a query cannot start with SELCT"),
        ("", 1, 1, "the query is empty"),
        ("PREFIX : <a:> # only\n", 1, 14, "the query is empty"),
    ]);
}

#[test]
fn a_stray_token_is_found_wherever_it_stands() {
    let query = r#"PREFIX : <http://e/> SELECT DISTINCT ?s ( COUNT ( * ) AS ?n ) FROM :g WHERE { ?s a :C ;
        :p/^:q* "a"@en-GB , '1'^^:t , -1.5e-3 , .5 , 1E+2 , [ :r ( 1 _:b ) ] . OPTIONAL { ?s !:p ?o }
        FILTER ( ?o<=1 && ?o!=2 || ?o < 3 && ENCODE_FOR_URI ( ?o ) NOT IN ( """x""" ) ) VALUES ?v { UNDEF } }
        GROUP BY ?s ORDER BY DESC ( ?n ) LIMIT 1"#;
    let words: Vec<&str> = query.split_whitespace().collect();
    for cut in 1..=words.len() {
        for stray in ["&", "`"] {
            let broken = format!("{}\n{stray} {}", words[..cut].join(" "), words[cut..].join(" "));
            let message = if cut == 3 { "a query cannot start with" } else { "unexpected" };
            assert_errors(&[(&broken, 2, 1, &format!("{message} {stray}"))]);
        }
    }
}

#[test]
fn a_bad_term_is_explained() {
    assert_errors(&[
        ("SELECT * { ?s ub:name ?o . ?s ?p ?o }", 1, 15, "the prefix ub: is not declared"),
        ("ASK { ?s ?p '1'^^xsd:int }", 1, 18, "the prefix xsd: is not declared"),
        ("ASK { { _:b ?p ?o } ?s ub:p ?o }", 1, 24, "the prefix ub: is not declared"),
        ("ASK { :a ?p ?o }", 1, 7, "the prefix : is not declared"),
        ("ASK { <rel> ?p ?o }", 1, 7, "<rel> is a relative IRI, and there is no base"),
        ("ASK { <a:%zz> ?p ?o }", 1, 7, "<a:%zz> is not a valid IRI"),
        ("ASK { <a:b c> ?p ?o }", 1, 7, "this IRI is never closed, or holds"),
        ("ASK { ?s ?p <a:b }", 1, 13, "this IRI is never closed, or holds"),
        (r"ASK { ?s ?p 'a\qb' }", 1, 13, r"this string has a \ that starts no valid escape"),
        ("ASK { ?s 'p' ?o }", 1, 10, "unexpected 'p'"),
    ]);
}

#[test]
fn what_is_left_open_or_never_opened_is_pointed_at() {
    assert_errors(&[
        ("SELECT * {\n ?s ?p ?o", 1, 10, "this { is never closed"),
        ("ASK { FILTER(?a > 1 }", 1, 13, "this ( is never closed"),
        ("ASK { ?s ?p ?o } }", 1, 18, "this } has no { to match"),
        ("ASK { ?s ?p ?o ] }", 1, 16, "this ] has no [ to match"),
        ("ASK { ?s ?p 'a\\' }\n", 1, 13, "this string is never closed"),
        ("ASK { ?s ?p '''a\n}", 1, 13, "this string is never closed"),
        ("ASK { ?s ?p \"", 1, 13, "this string is never closed"),
    ]);
}

#[test]
fn a_broken_rule_of_scope_is_stated() {
    assert_errors(&[
        ("SELECT ?o { ?s ?p ?o } GROUP BY ?s", 1, 8, "SELECT has a variable that is neither grouped"),
        ("SELECT * { ?s ?p ?o } GROUP BY ?s", 1, 8, "SELECT * cannot be used with GROUP BY"),
        ("SELECT (1 AS ?s) { ?s ?p ?o }", 1, 14, "AS in SELECT names a variable that is already in scope"),
        ("ASK { VALUES (?a ?a) {} }", 1, 18, "VALUES names a variable twice"),
        ("ASK { ?s ?p ?o BIND(1 AS ?o) } LIMIT 100", 1, 26, "BIND names a variable that is already in scope"),
        ("ASK { VALUES (?a ?b) { (1) } ?s ?p ?o }", 1, 24, "each row of VALUES needs one value"),
        ("ASK { { _:b ?p ?o } { _:b ?p ?o } }", 1, 23, "a blank node label cannot be shared"),
    ]);
}

#[test]
fn a_long_line_is_shown_only_around_the_fault() {
    let patterns = "?s ?p '猫' . ".repeat(500);
    let outcome = Folder::new().run(&["query", "-e", &format!("ASK {{ {patterns} ?s . {patterns} }}")]);
    outcome.assert_failure(1, "column 6011: unexpected . in: …");
    assert!(outcome.stderr.len() < 250, "{}", outcome.stderr);
}

#[test]
fn a_prefix_that_the_repl_remembers_counts_as_declared() {
    let outcome = Folder::new().run_with_input(Threads(1), &[], "PREFIX a: <a:>;\nASK { a:s ub:p ?o };\n");
    outcome
        .assert_failure(1, "input, line 2, column 11: the prefix ub: is not declared\nhelp: add PREFIX ub: ");
}
