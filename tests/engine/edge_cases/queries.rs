//! Edge cases in SPARQL syntax and evaluation.

use super::{PROLOGUE, assert_answer, run};
use crate::support::command::Folder;
use crate::support::launch::Launch::Threads;
use crate::support::server::Server;

const DATA: (&str, &str) = (
    "data.ttl",
    "PREFIX : <http://e/> :a :p 1, 2 . :b :p 3 . :c :q -1.50, +1 . :d :q 1 ; :type.object.name 4 ; :r :1.2.3, :1.2 .",
);
const DAY_TIME: &str = "^^<http://www.w3.org/2001/XMLSchema#dayTimeDuration>";

#[track_caller]
fn check(query: &str, expected: &[&str]) {
    assert_answer(DATA, query, &[], expected, None);
}

#[test]
fn a_sign_is_part_of_its_number() {
    check("SELECT ?s { BIND(-1.50 AS ?x) ?s :q ?x }", &["<http://e/c>"]);
    check("SELECT ?s { ?s :q +1 }", &["<http://e/c>"]);
    check(
        "SELECT (STR(-0e0) AS ?a) (STR(+01) AS ?b) (3 -1 -1 AS ?c) (8/2/2 AS ?d) {}",
        &["\"-0e0\"\t\"+01\"\t1\t2.0"],
    );
}

#[test]
fn a_name_may_have_several_dots() {
    check("SELECT * { VALUES ?o { :1.2.3 } }", &["<http://e/1.2.3>"]);
    check("SELECT ?o { ?s :type.object.name ?o }", &["4"]);
    let folder = Folder::new();
    folder.write(DATA.0, DATA.1);
    let script = format!(
        "{PROLOGUE}\nDELETE {{ :d :r ?o }} WHERE {{ VALUES ?o {{ :1.2.3 }} }};\nSELECT ?o {{ :d :r ?o }};"
    );
    assert_eq!(
        folder.run_with_input(Threads(2), &["-d", DATA.0, "--format", "tsv"], &script).text(),
        "?o\n<http://e/1.2>\n"
    );
}

#[test]
fn spaces_and_comments_stand_between_any_two_tokens() {
    check("SELECT ?o { [ # anyone\n] :p ?o }", &["1", "2", "3"]);
    check("SELECT (CONCAT (\"a\", \"b\") AS ?x) (COALESCE (?u, 1) AS ?y) {}", &["\"ab\"\t1"]);
    check("SELECT (CONCAT( # none\n) AS ?x) {}", &["\"\""]);
}

#[test]
fn a_backslash_is_read_once() {
    check(r"ASK {} # \u\éxxu1234", &["true"]);
    check(r#"SELECT * { BIND("C:\\ui\\Übung" AS ?x) }"#, &[r#""C:\\ui\\Übung""#]);
    check(r#"SELECT (STRLEN("\\u0074") AS ?n) {}"#, &["6"]);
}

#[test]
fn a_prefix_may_start_as_a_keyword_does() {
    check("PREFIX distinct: <http://e/> SELECT (COUNT(distinct:a) AS ?n) { ?s :p ?o }", &["3"]);
    check("PREFIX true: <http://e/> SELECT ?o { true:b :p ?o }", &["3"]);
}

#[test]
fn a_variable_may_be_selected_twice_and_a_negated_set_be_empty() {
    check("SELECT ?s ?s { ?s :p 3 }", &["<http://e/b>"]);
    check("SELECT ?o { :b !() ?o }", &["3"]);
}

#[test]
fn every_query_form_takes_groups() {
    let many = "{ ?s :p ?o } GROUP BY ?s HAVING(COUNT(*) > 1)";
    check(
        &format!("CONSTRUCT {{ ?s :is :Many }} WHERE {many}"),
        &["<http://e/a> <http://e/is> <http://e/Many> ."],
    );
    check(&format!("ASK {many}"), &["true"]);
    check("ASK { ?s :p ?o } GROUP BY ?s HAVING(COUNT(*) > 2)", &["false"]);
    let described = "<http://e/b> <http://e/p> \"3\"^^<http://www.w3.org/2001/XMLSchema#integer> .";
    check("DESCRIBE ?s { ?s :p ?o } GROUP BY ?s HAVING(COUNT(*) = 1)", &[described]);
}

#[test]
fn an_error_of_scope_or_grouping_names_its_variable_and_line() {
    for (query, line, variable) in [
        ("SELECT * {\n ?s ?p ?o\n BIND(1 AS ?o)\n}", "line 3", "in scope: ?o"),
        ("SELECT ?s\n(1 AS ?o)\n{ ?s ?p ?o }", "line 2", "in scope: ?o"),
        ("SELECT ?s\n\n?p\n{ ?s ?p ?o } GROUP BY ?s", "line 3", "nor aggregated: ?p"),
        ("SELECT (COUNT(*)\n+ ?o AS ?n)\n{ ?s ?p ?o }", "line 2", "nor aggregated: ?o"),
        ("DESCRIBE\n?o { ?s ?p ?o } GROUP BY ?s", "line 2", "not grouped: ?o"),
    ] {
        for outcome in run(DATA, query, &[]) {
            outcome.assert_failure(1, line).assert_failure(1, variable);
        }
    }
}

#[test]
fn dates_have_arithmetic_and_an_order() {
    let date_times = r#""2020-03-01T00:00:00Z"^^xsd:dateTime - "2020-02-01T00:00:00Z"^^xsd:dateTime"#;
    for difference in [date_times, r#""2020-03-01"^^xsd:date - "2020-02-01"^^xsd:date"#] {
        check(&format!("SELECT ({difference} AS ?x) {{}}"), &[&format!("\"P29D\"{DAY_TIME}")]);
    }
    check(
        r#"SELECT ("2020-01-31T00:00:00Z"^^xsd:dateTime + "P1D"^^xsd:dayTimeDuration AS ?x) {}"#,
        &["\"2020-02-01T00:00:00Z\"^^<http://www.w3.org/2001/XMLSchema#dateTime>"],
    );
    check(r#"SELECT ("2005-01-01"^^xsd:date < "2015-01-01T00:00:00"^^xsd:dateTime AS ?x) {}"#, &["true"]);
    check(
        r#"SELECT (xsd:gMonthDay("--02-29") AS ?d) {}"#,
        &["\"--02-29\"^^<http://www.w3.org/2001/XMLSchema#gMonthDay>"],
    );
}

#[test]
fn a_filter_on_stored_dates_takes_in_date_times() {
    let stamp = |n: usize| match n % 2 {
        0 => format!(":s{n} :at '{}-06-01'^^xsd:date .\n", 1000 + n),
        _ => format!(":s{n} :at '{}-06-01T12:00:00Z'^^xsd:dateTime .\n", 1000 + n),
    };
    let data = PROLOGUE.to_owned() + &(0..3000).map(stamp).collect::<String>();
    let folder = Folder::new();
    folder.write("data.ttl", data);
    // A repeated range filter is answered from a sorted list of values.
    let bounds = ["'1100-01-01'^^xsd:date", "'1100-01-01T00:00:00Z'^^xsd:dateTime"];
    let queries =
        bounds.map(|bound| format!("SELECT (COUNT(*) AS ?n) {{ ?s :at ?t FILTER(?t < {bound}) }};\n"));
    let script = format!("{PROLOGUE}\n{}", queries.concat().repeat(20));
    assert_eq!(
        folder.run_with_input(Threads(2), &["-d", "data.ttl", "--format", "tsv"], &script).text(),
        "?n\n100\n".repeat(40)
    );
}

#[test]
fn a_regular_expression_may_count_a_large_class() {
    check(r#"SELECT * { VALUES ?l { "a-b" "a b" } FILTER(REGEX(?l, "^[\\w.-]{1,255}$")) }"#, &["\"a-b\""]);
}

#[test]
fn many_large_regular_expressions_are_refused_before_they_are_compiled() {
    let calls: Vec<String> = (1000..1100).map(|count| format!(r"REGEX(?o, '^\\w{{1,{count}}}$')")).collect();
    let [outcome, _] = run(DATA, &format!("ASK {{ ?s ?p ?o FILTER({}) }}", calls.join("||")), &[]);
    outcome.assert_failure(1, "too large together");
}

#[test]
fn a_long_run_of_negations_keeps_its_parity() {
    for (count, expected) in [(19_000, "true"), (19_001, "false")] {
        check(&format!("SELECT ({}7 AS ?x) {{}}", "!".repeat(count)), &[expected]);
    }
}

#[test]
fn what_silently_gives_nothing_is_warned_of() {
    let having = "SELECT ?s (COUNT(*) AS ?n) { ?s :p ?o } GROUP BY ?s HAVING(?n > 1)";
    assert_answer(DATA, having, &[], &[], Some("?n is not bound in HAVING"));
    assert_answer(
        DATA,
        "CONSTRUCT WHERE { ?s :p ?o } GROUP BY ?s",
        &[],
        &[],
        Some("?o is not bound in the template"),
    );
    let look_ahead = r#"SELECT * { VALUES ?l { "Roma" } FILTER(REGEX(?l, "Rom(?!e)")) }"#;
    assert_answer(DATA, look_ahead, &[], &[], Some("Rom(?!e)"));
}

#[test]
fn csv_quotes_an_iri_with_a_comma() {
    let file = ("data.nt", "<http://e/Acre,_Town> <http://e/p> \"x\" .\n");
    for outcome in run(file, "SELECT ?s ?o { ?s ?p ?o }", &["--format", "csv"]) {
        assert_eq!(outcome.text(), "s,o\r\n\"http://e/Acre,_Town\",x\r\n");
    }
}

#[test]
fn rdf_xml_holds_a_class_that_ends_in_no_name() {
    let [outcome, _] = run(DATA, "CONSTRUCT { <urn:a> a <http://e/id/22298006> } {}", &["--format", "rdf"]);
    let description =
        "<rdf:Description rdf:about=\"urn:a\">\n\t\t<rdf:type rdf:resource=\"http://e/id/22298006\"/>";
    assert!(outcome.text().contains(description), "{}", outcome.stdout);
}

#[test]
fn a_class_hierarchy_counts_in_any_graph_of_from() {
    let data = "<urn:data> { <urn:t> a <urn:Thermometer> }
        <urn:onto> { <urn:Thermometer> <http://www.w3.org/2000/01/rdf-schema#subClassOf> <urn:Sensor> }";
    let query = "SELECT ?s FROM <urn:data> FROM <urn:onto> { ?s a <urn:Sensor> }";
    assert_answer(("data.trig", data), query, &["--infer", "subclass"], &["<urn:t>"], None);
}

#[test]
fn no_nesting_however_it_is_spelt_ends_a_server() {
    let folder = Folder::new();
    let server = Server::start(&folder, Threads(2), &[]);
    let post =
        |query: &str| server.send("POST", "/sparql", &[("Content-Type", "application/sparql-query")], query);
    for query in [
        format!("ASK{{FILTER({}", r"\u0028".repeat(400_000)),
        format!("ASK{{FILTER({}1)}}", "!".repeat(3_000_000)),
        format!("ASK{{{}", "<<".repeat(1_500_000)),
        format!("ASK{{FILTER(1<{}>1)}}", "(".repeat(1_000_000)),
        format!("ASK{{FILTER(1{})}}", "-1".repeat(1_000_000)),
        format!("ASK{{?s {}<a:p> ?o}}", "<a:p>/".repeat(500_000)),
        format!("ASK{{?s ?p {}", "[?p(".repeat(500_000)),
    ] {
        let reply = post(&query);
        assert!((400..500).contains(&reply.status), "{}: {} {}", &query[..30], reply.status, reply.text);
    }
    post("ASK {}").expect(200, "true");
}

#[test]
#[cfg(debug_assertions)]
fn a_panic_fails_its_request_and_no_other() {
    use crate::support::launch::Launch;
    for (stage, launch) in ["parsing", "planning", "writing", "serving"]
        .into_iter()
        .zip(Launch::threads_and_mpi().collect::<Vec<_>>().into_iter().cycle())
    {
        let folder = Folder::new();
        let mut server = Server::with_environment(&folder, launch, &[], &[("ADHASH_PANIC_IN", stage)]);
        server.ask("ASK {}", &[]).expect(500, "only this request has failed");
        server.ask("ASK {}", &[]).expect(200, "true");
        server.signal("TERM");
        server.wait();
        assert!(server.take_log().contains(&format!("{stage} panicked")));
    }
}
