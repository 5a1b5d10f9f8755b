//! Answers worked out from the specification, for what the oracle gets wrong or random queries must avoid.

use oxrdfio::RdfFormat;

use crate::support::answer::Answer;
use crate::support::command::Folder;
use crate::support::launch::Launch::Threads;
use crate::support::oracle::{Expected, Oracle};
use crate::support::{PREFIX, XSD};

/// Checks queries on `data`, which is TriG. An answer is the text of a VALUES clause, or of a graph in Turtle.
fn check(data: &str, examples: &[(&str, &str)]) {
    let (folder, prefixes) = (Folder::new(), format!("{PREFIX} {XSD}"));
    folder.write("data.trig", format!("{prefixes}\n{data}\n"));
    let case = |(query, answer): &(&str, &str)| {
        let query = format!("{prefixes} {query}");
        if answer.starts_with(['?', '(']) {
            Oracle::new("")
                .unoptimised()
                .expect(&format!("{prefixes} SELECT * {{ VALUES {answer} }}"))
                .of(query)
        } else {
            Expected::given(query, Answer::parse_graph(&format!("{prefixes} {answer}"), RdfFormat::Turtle))
        }
    };
    let cases: Vec<_> = examples.iter().map(case).collect();
    for workers in [1, 2, 3, 7] {
        folder.assert_answers(Threads(workers), &["-d", "data.trig"], &cases);
    }
}

const GRAPHS: &str = ":a :p :z . :g { :a :p :b , :c . :x :q :y } :h { :a :p :b . :h :p :d }";

#[test]
fn the_pattern_of_graph_is_evaluated_in_each_graph_without_its_variable() {
    let examples = [
        ("SELECT * { GRAPH ?g {} }", "?g { :g :h }"),
        ("SELECT * { GRAPH :absent { BIND(1 AS ?x) } }", "?x {}"),
        ("SELECT * { GRAPH ?g { VALUES ?x { 1 } } }", "(?g ?x) { (:g 1) (:h 1) }"),
        ("SELECT ?g { GRAPH ?g { ?s :p ?o FILTER(BOUND(?g)) } }", "?g {}"),
        ("SELECT * { GRAPH ?g { ?g :p ?o } }", "(?g ?o) { (:h :d) }"),
        ("SELECT * { GRAPH ?g { OPTIONAL { ?s :q :y } } }", "(?g ?s) { (:g :x) (:h UNDEF) }"),
        ("SELECT ?g ?o { GRAPH ?g { :a :p ?o MINUS { ?x :q ?y } } }", "(?g ?o) { (:g :b) (:g :c) (:h :b) }"),
        ("SELECT * { GRAPH ?g { SELECT (COUNT(*) AS ?n) { ?s :q ?o } } }", "(?g ?n) { (:g 1) (:h 0) }"),
        (
            "SELECT * { GRAPH ?g { SELECT ?o { ?s :p ?o } ORDER BY DESC(?o) LIMIT 1 } }",
            "(?g ?o) { (:g :c) (:h :d) }",
        ),
        ("SELECT * { GRAPH ?g { SELECT DISTINCT ?s { ?s :p :b } } }", "(?g ?s) { (:g :a) (:h :a) }"),
        ("SELECT * { GRAPH ?g { GRAPH :h { :h :p ?o } } }", "(?g ?o) { (:g :d) (:h :d) }"),
    ];
    check(GRAPHS, &examples);
}

#[test]
fn from_merges_graphs_and_hides_the_rest() {
    let examples = [
        ("SELECT ?o FROM :g FROM :h { :a :p ?o }", "?o { :b :c }"),
        ("SELECT (COUNT(*) AS ?n) FROM :g FROM :h FROM :g { ?s :p ?o }", "?n { 3 }"),
        ("SELECT ?g FROM :g { GRAPH ?g { ?s ?p ?o } }", "?g {}"),
        ("SELECT ?o FROM NAMED :g { :a :p ?o }", "?o {}"),
        ("SELECT ?g FROM NAMED :h FROM NAMED :h { GRAPH ?g { :a :p :b } }", "?g { :h }"),
        ("SELECT ?o FROM :absent { :a :p ?o }", "?o {}"),
    ];
    check(GRAPHS, &examples);
}

#[test]
fn an_empty_path_leads_from_any_constant_but_binds_variables_only_to_nodes_of_the_graph() {
    let examples = [
        ("SELECT * { :absent :p* ?x }", "?x { :absent }"),
        ("SELECT * { ?x :p? 'absent' }", "?x { 'absent' }"),
        ("SELECT (COUNT(*) AS ?n) { :absent :p* :absent }", "?n { 1 }"),
        ("SELECT * { :absent :p+ ?x }", "?x {}"),
        ("SELECT * { ?x :none* ?x }", "?x { :a :b 1 }"),
        ("SELECT ?y { VALUES ?x { :absent :b } ?x :p* ?y }", "?y { :b }"),
        ("SELECT * { GRAPH ?g { :a :p* ?x } }", "(?g ?x) { (:g :a) }"),
    ];
    check(":a :p :b . :b :q 1 . :g { :c :p :d }", &examples);
}

#[test]
fn alternatives_and_sequences_keep_duplicates_and_closures_do_not() {
    let examples = [
        ("SELECT * { :a :p|:q ?x }", "?x { :b :b :c }"),
        ("SELECT * { :a :p|:p ?x }", "?x { :b :b :c :c }"),
        ("SELECT * { :a (:p|:q)/:r ?x }", "?x { :d :d :d }"),
        ("SELECT (COUNT(*) AS ?n) { :a :p/:r :d }", "?n { 2 }"),
        ("SELECT (COUNT(DISTINCT *) AS ?n) { ?x :p/:r ?y }", "?n { 1 }"),
        ("SELECT * { :a ((:p|:q)/:r)+ ?x }", "?x { :d }"),
        ("SELECT * { :a (:p|:q)? ?x }", "?x { :a :b :c }"),
    ];
    check(":a :p :b , :c ; :q :b . :b :r :d . :c :r :d .", &examples);
}

#[test]
fn group_concat_gives_a_plain_string_and_sample_gives_a_member() {
    let examples = [
        ("SELECT (GROUP_CONCAT(?o) AS ?x) { ?s :same ?o }", "?x { 'a a' }"),
        ("SELECT (GROUP_CONCAT(DISTINCT ?o) AS ?x) { ?s :same ?o }", "?x { 'a' }"),
        ("SELECT (GROUP_CONCAT(?o; SEPARATOR='|') IN ('x|y', 'y|x') AS ?x) { ?s :text ?o }", "?x { true }"),
        ("SELECT (GROUP_CONCAT(?o) AS ?x) (SAMPLE(?o) AS ?y) { ?s :none ?o }", "(?x ?y) { ('' UNDEF) }"),
        ("SELECT (SAMPLE(?o) IN ('x', 'y') AS ?x) { ?s :text ?o }", "?x { true }"),
        (
            "SELECT ?s (SAMPLE(DISTINCT ?o) AS ?x) { ?s :text ?o } GROUP BY ?s",
            "(?s ?x) { (:a 'x') (:b 'y') }",
        ),
    ];
    check(":a :same 'a'@en ; :text 'x' . :b :same 'a'@en ; :text 'y' .", &examples);
}

#[test]
fn numbers_compare_by_value_and_keep_their_spelling() {
    let examples = [
        ("SELECT ?s { ?s :p ?o FILTER(?o = 1) }", "?s { :a :b :c :d }"),
        ("SELECT ?s { ?s :p ?o FILTER(?o IN (1, 3)) }", "?s { :a :b :c :d }"),
        ("SELECT ?s { ?s :p ?o FILTER(sameTerm(?o, 1)) }", "?s { :a }"),
        ("SELECT (STR(?o) AS ?x) { ?s :p ?o }", "?x { '1' '01' '1.0' '+1' '2' }"),
        ("SELECT (DATATYPE(?o) AS ?x) { :d :p ?o }", "?x { xsd:byte }"),
        ("SELECT (COALESCE(?o) AS ?x) (IF(true, ?o, 0) AS ?y) { :b :p ?o }", "(?x ?y) { (01 01) }"),
        ("SELECT (COUNT(DISTINCT ?o) AS ?n) { ?s :p ?o }", "?n { 5 }"),
        ("SELECT (SUM(DISTINCT ?o) = 6 AS ?x) (AVG(?o) = 1.2 AS ?y) { ?s :p ?o }", "(?x ?y) { (true true) }"),
        ("SELECT ?t { :b :p ?o BIND(?o + 0 AS ?x) ?t :p ?x }", "?t { :a }"),
    ];
    check(":a :p 1 . :b :p 01 . :c :p 1.0 . :d :p '+1'^^xsd:byte . :e :p 2 .", &examples);
}

#[test]
fn operators_of_equal_precedence_associate_to_the_left() {
    let examples = [
        ("SELECT (10 - 3 - 2 AS ?x) {}", "?x { 5 }"),
        ("SELECT (10 - 3 + 2 AS ?x) {}", "?x { 9 }"),
        ("SELECT (12 / 3 / 2 = 2 AS ?x) (12 / 3 * 2 = 8 AS ?y) {}", "(?x ?y) { (true true) }"),
    ];
    check("", &examples);
}

#[test]
fn describe_gives_outgoing_triples_and_follows_blank_nodes() {
    let about_a = ":a :p :b , _:x . _:x :q _:y . _:y :q _:x , :c .";
    let examples = [
        ("DESCRIBE :a", about_a),
        ("DESCRIBE ?s { ?s :p ?o }", about_a),
        ("DESCRIBE :b ?o { :b :r ?o }", ":b :r :c . :c :r :a ."),
        ("DESCRIBE :absent", ""),
    ];
    check(&format!("{about_a} :b :r :c . :c :r :a ."), &examples);
}

#[test]
fn an_error_in_an_expression_drops_or_unbinds_and_never_fails_the_query() {
    let errors = [
        "?o / 0",
        "?o + 'a'",
        "?o + ?unbound",
        "'x'^^xsd:integer + ?o",
        "xsd:integer('x')",
        "xsd:integer('INF'^^xsd:double)",
        "YEAR('2001-13-45T00:00:00'^^xsd:dateTime)",
        "REGEX(STR(?o), '(')",
        "REGEX(STR(?o), 'a', 'no such flags')",
        "REPLACE(STR(?o), '[', '')",
        "STRLEN(?s)",
        "STRLANG('a'@en, 'fr')",
        "?s < ?o",
        "IF(?s, 1, 2)",
        ":unknown(?o)",
    ];
    let mut examples = vec![
        ("SELECT (SUM(?o) AS ?x) (COUNT(?o / 0) AS ?n) { ?s ?p ?o }".to_owned(), "(?x ?n) { (UNDEF 0) }"),
        // An engine may have integers of any size, so these sums may or may not overflow. They must not wrap around.
        ("SELECT ?s { ?s :p ?o FILTER(9223372036854775807 + ?o < 0) }".into(), "?s {}"),
        (
            "SELECT ?s { ?s :p ?o FILTER(9223372036854775807 * 9223372036854775807 * 4 * ?o < 9) }".into(),
            "?s {}",
        ),
    ];
    for error in errors {
        examples.extend([
            (format!("SELECT ?s ?x {{ ?s :p ?o BIND({error} AS ?x) }}"), "(?s ?x) { (:a UNDEF) (:b UNDEF) }"),
            (format!("SELECT ?s {{ ?s :p ?o FILTER(!isIRI({error})) }}"), "?s {}"),
            (format!("SELECT ?s {{ ?s :p ?o FILTER(isIRI({error}) || ?o = 1) }}"), "?s { :a }"),
            (format!("SELECT ?s {{ ?s :p ?o }} ORDER BY ({error}) ?o LIMIT 1"), "?s { :a }"),
            (format!("SELECT (COUNT(*) AS ?n) {{ ?s :p ?o }} GROUP BY ({error})"), "?n { 2 }"),
        ]);
    }
    let examples: Vec<_> = examples.iter().map(|(query, answer)| (query.as_str(), *answer)).collect();
    check(":a :p 1 . :b :p 2 ; :q 'text' .", &examples);
}

#[test]
fn a_silent_service_gives_one_empty_solution() {
    let examples = [
        ("SELECT ?x { SERVICE SILENT <a:service> { ?x ?y ?z } }", "?x { UNDEF }"),
        ("SELECT ?s ?x { ?s :p ?o SERVICE SILENT ?o { ?s :q ?x } }", "(?s ?x) { (:a UNDEF) (:b UNDEF) }"),
    ];
    check(":a :p <a:one> ; :q 1 . :b :p <a:two> .", &examples);
}
