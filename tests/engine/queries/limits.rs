//! No query brings the engine down: each limit gives an error, and the next query runs as usual.

use std::time::Duration;

use adhash::{Engine, ErrorKind, Options};

use crate::support::PREFIX;
use crate::support::command::Folder;
use crate::support::launch::Launch;

const ITEMS: usize = 3000;
const SMALL: &str = "SELECT ?o { :small :has ?o }";
/// A cross product whose rows are all on the owner of `:hub`, so only that worker has work to do.
const SQUARE: &str = ":hub :has ?a, ?b";
/// The filter reads every variable, so that the rows cannot be counted from the index.
const ENDLESS: &str = "SELECT (COUNT(*) AS ?n) { :hub :has ?a, ?b, ?c, ?d FILTER(?a != ?b || ?c != ?d) }";

fn folder() -> Folder {
    let items: String =
        (0..ITEMS).map(|n| format!(":hub :has :i{n} . :i{n} :next :i{} .\n", (n + 1) % ITEMS)).collect();
    let folder = Folder::new();
    folder.write("data.ttl", format!("{PREFIX}\n{items}:small :has 1, 2 ."));
    folder
}

/// Runs each query under `options` and asserts its error, then asserts that a small query still succeeds.
fn assert_trips(options: &[&str], cases: &[(String, &str)]) {
    let folder = folder();
    let entries = cases.iter().flat_map(|(query, _)| [query.as_str(), SMALL]);
    folder
        .write("workload.txt", entries.map(|query| format!("{PREFIX} {query}\n#EOQ#\n")).collect::<String>());
    for launch in Launch::threads_and_mpi() {
        let args =
            ["replay", "-d", "data.ttl", "workload.txt", "--results", "answers", "--report", "report.json"];
        folder.run_on(launch, &[&args, options].concat()).assert_failure(1, "loaded ");
        let report = folder.report("report.json");
        assert_eq!(report.queries.len(), 2 * cases.len());
        for (at, ((_, message), runs)) in cases.iter().zip(report.queries.chunks(2)).enumerate() {
            assert!(
                runs[0].error.as_ref().is_some_and(|error| error.contains(message)),
                "{message}: {:?}",
                runs[0]
            );
            assert!(!folder.path(&format!("answers/{}.tsv", 2 * at + 1)).exists());
            let mut rows: Vec<String> =
                folder.read(&format!("answers/{}.tsv", 2 * at + 2)).lines().map(String::from).collect();
            rows.sort();
            assert_eq!(rows, ["1", "2", "?o"], "after {message}");
        }
    }
}

#[test]
fn the_memory_limit_names_the_operator_and_spares_the_next_query() {
    let long = "x".repeat(4000);
    let cases = [
        (format!("SELECT (COUNT(*) AS ?n) {{ SELECT DISTINCT ?a ?b {{ {SQUARE} }} }}"), "DISTINCT took"),
        (format!("SELECT ?a ?b (COUNT(*) AS ?n) {{ {SQUARE} }} GROUP BY ?a ?b"), "GROUP BY took"),
        (format!("SELECT (GROUP_CONCAT(STR(?a)) AS ?all) {{ {SQUARE} }}"), "GROUP BY took"),
        (format!("SELECT * {{ {SQUARE} }} ORDER BY ?a ?b"), "ORDER BY took"),
        ("SELECT (COUNT(*) AS ?n) { :hub :has ?a . ?a :next+ ?b }".into(), "a property path took"),
        (
            format!("SELECT ?b {{ :small :has ?o OPTIONAL {{ SELECT ?a ?b {{ {SQUARE} }} OFFSET 1 }} }}"),
            "a subquery took",
        ),
        (format!("SELECT (COUNT(CONCAT(STR(?a), '{long}')) AS ?n) {{ :hub :has ?a }}"), "an expression took"),
        (
            format!("SELECT (COUNT(STRUUID()) AS ?n) {{ {SQUARE} }}"),
            "took the query past its memory limit of 6.0 MiB",
        ),
    ];
    assert_trips(&["--memory-limit", "6MiB"], &cases);
}

#[test]
fn top_k_and_a_streamed_answer_need_no_more_memory_than_that() {
    let folder = folder();
    for (query, rows) in [
        (format!("SELECT * {{ {SQUARE} }} ORDER BY ?a ?b LIMIT 5"), 5),
        (format!("SELECT * {{ {SQUARE} }}"), ITEMS * ITEMS),
    ] {
        folder.write("query.rq", format!("{PREFIX} {query}"));
        let report =
            folder.replay(Launch::Threads(2), &["-d", "data.ttl", "--memory-limit", "6MiB", "query.rq"]);
        assert_eq!(report.queries[0].rows, rows);
    }
}

#[test]
fn the_timeout_stops_a_query_and_spares_the_next() {
    let filtered = "SELECT * { :hub :has ?a, ?b, ?c FILTER(SHA512(CONCAT(STR(?a), STR(?b), STR(?c))) = '') }";
    assert_trips(
        &["--timeout", "2s"],
        &[ENDLESS, filtered].map(|query| (query.to_owned(), "passed its timeout of 2s")),
    );
}

#[test]
fn the_library_tells_a_timeout_from_a_limit() {
    let options = Options::new().workers(2).timeout(Some(Duration::from_secs(2))).memory_limit(1 << 20);
    let (engine, folder) = (Engine::open(options).unwrap(), folder());
    engine.load_files([folder.path("data.ttl")]).unwrap();
    let rows = |query: &str| {
        engine.query(&format!("{PREFIX} {query}"))?.into_rows().unwrap().collect::<adhash::Result<Vec<_>>>()
    };
    assert_eq!(rows(ENDLESS).unwrap_err().kind(), ErrorKind::Timeout);
    assert_eq!(rows(&format!("SELECT * {{ {SQUARE} }} ORDER BY ?a")).unwrap_err().kind(), ErrorKind::Limit);
    assert_eq!(rows(SMALL).unwrap().len(), 2);
}

fn nested(open: &str, middle: &str, close: &str, depth: usize) -> String {
    open.repeat(depth) + middle + &close.repeat(depth)
}

#[test]
fn a_query_too_large_for_the_parser_is_refused() {
    let filter = |expression: String| format!("ASK {{ FILTER({expression}) }}");
    let cases = [
        (format!("ASK {}", nested("{", "", "}", 1_000_000)), "nested more than 2500 deep"),
        (filter(nested("(", "1", ")", 1_000_000)), "nested more than 2500 deep"),
        (format!("ASK {{ ?s ?p {} }}", nested("[ ?p ", "1", "]", 100_000)), "nested more than 2500 deep"),
        (format!("ASK {{ {} }}", nested("{ SELECT * { ", "", "} }", 101)), "subqueries are nested"),
        (filter("!".repeat(1_000_000) + "1"), "follow one another"),
        (filter("1 + ".repeat(1_000_000) + "1"), "follow one another"),
        (format!("ASK {{ {} }}", "OPTIONAL {} ".repeat(1_000_000)), "follow one another"),
        (format!("ASK {{ ?s {}:p ?o }}", ":p|".repeat(1_000_000)), "follow one another"),
        (
            format!(
                "ASK {{ {} }}",
                (0..1001).map(|n| format!("?v{n} :p ?v{} . ", n + 1)).collect::<String>()
            ),
            "more than 1000 patterns",
        ),
        (format!("ASK {{}} #{}", "x".repeat(64 << 20)), "longer than 64 MiB"),
    ];
    assert_trips(&[], &cases);
}

#[test]
fn queries_that_machines_write_work() {
    let each = |count: usize, part: &dyn Fn(usize) -> String, separator: &str| {
        (0..count).map(part).collect::<Vec<_>>().join(separator)
    };
    let filter = |expression: String| format!("SELECT ?a {{ :hub :has ?a FILTER({expression}) }}");
    let cases = [
        (
            format!(
                "SELECT * {{ VALUES ?a {{ {} }} ?a :next ?b }}",
                each(100_000, &|n| format!(":i{n}"), " ")
            ),
            ITEMS,
        ),
        (
            format!(
                "SELECT * {{ :small :has ?o VALUES (?o ?x) {{ {} }} }}",
                each(100_000, &|n| format!("({n} -{n})"), " ")
            ),
            2,
        ),
        (filter(format!("?a IN ({})", each(10_000, &|n| format!(":i{}", 2 * n), ", "))), ITEMS / 2),
        (
            filter(format!(
                "STR(?a) NOT IN ({})",
                each(10_000, &|n| format!("'http://example.org/i{}'", 3 * n), ", ")
            )),
            ITEMS / 3 * 2,
        ),
        (filter(each(10_000, &|n| format!("?a = :i{}", 3 * n), " || ")), ITEMS / 3),
        (filter(format!("{} = 19000", each(19_000, &|_| "1".into(), " + "))), ITEMS),
        (filter(nested("(", "true", " && true)", 2000)), ITEMS),
        (filter(format!("{} = 'y'", nested("REPLACE(", "'x'", ", 'x', 'y')", 100))), ITEMS),
        (
            format!(
                "SELECT * {{ {} }}",
                each(1000, &|n| format!("{{ :i{n} :next ?b . ?b :next ?c }}"), " UNION ")
            ),
            1000,
        ),
        (
            format!("SELECT ?v0 ?v100 {{ {} }}", each(100, &|n| format!("?v{n} :next ?v{}", n + 1), " . ")),
            ITEMS,
        ),
        (
            format!(
                "SELECT * {{ :small :has ?o {} }}",
                each(1000, &|n| format!("OPTIONAL {{ :i{n} :next ?b{n} }}"), " ")
            ),
            2,
        ),
        (format!("SELECT * {{ {} }}", nested(":small :has ?o OPTIONAL { ", "", "}", 500)), 2),
    ];
    let folder = folder();
    folder.write(
        "workload.txt",
        cases.iter().map(|(query, _)| format!("{PREFIX} {query}\n#EOQ#\n")).collect::<String>(),
    );
    for launch in Launch::threads_and_mpi() {
        let report = folder.replay(launch, &["-d", "data.ttl", "workload.txt"]);
        assert_eq!(
            Vec::from_iter(report.queries.iter().map(|run| run.rows)),
            Vec::from_iter(cases.iter().map(|case| case.1))
        );
    }
}

#[test]
fn a_result_that_an_error_cuts_short_says_so() {
    let (folder, distinct) = (folder(), format!("{PREFIX} SELECT DISTINCT ?a ?b {{ {SQUARE} }}"));
    let construct = format!("{PREFIX} CONSTRUCT {{ ?a :p ?b }} {{ {SQUARE} }}");
    for (query, format) in [
        (&distinct, "tsv"),
        (&distinct, "csv"),
        (&distinct, "json"),
        (&distinct, "xml"),
        (&distinct, "table"),
        (&construct, "nt"),
    ] {
        let args = ["query", "-d", "data.ttl", "--memory-limit", "3MiB", "--format", format, "-e", query];
        let outcome = folder.run(&args);
        outcome.assert_failure(1, "DISTINCT took");
        assert!(
            outcome.stdout.len() > 10_000 && outcome.stdout.ends_with("cut this result short\n"),
            "{format}"
        );
        folder.run(&[&args[..], &["-o", "out"]].concat()).assert_failure(1, "DISTINCT took");
        assert!(!folder.path("out").exists());
    }
}

#[test]
fn csv_safe_keeps_formulas_text_and_numbers_numbers() {
    let query = r#"SELECT ?x { VALUES ?x { "=1+1" "@a" "+b" "-2+3" "\tc" " =d" -5 "+1.5" "plain" } }"#;
    let cells =
        |format| Folder::new().run(&["query", "--format", format, "-e", query]).text().replace("\r\n", "|");
    assert_eq!(cells("csv"), "x|=1+1|@a|+b|-2+3|\tc| =d|-5|+1.5|plain|");
    assert_eq!(cells("csv-safe"), "x|'=1+1|'@a|'+b|'-2+3|'\tc|' =d|-5|+1.5|plain|");
}

#[test]
fn a_table_escapes_control_characters() {
    let table = Folder::new()
        .run(&["query", "--format", "table", "-e", r#"SELECT ("\u001B[2J\u009B\r" AS ?x) {}"#])
        .text();
    assert!(table.contains(r#""\u001B[2J\u009B\r""#), "{table}");
}

#[test]
fn a_limit_without_its_unit_is_a_wrong_call() {
    for (option, message) in [("--timeout", "a timeout is"), ("--memory-limit", "a size has")] {
        Folder::new().run(&["query", option, "30", "-e", "ASK {}"]).assert_failure(2, message);
    }
}
