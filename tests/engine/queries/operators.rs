//! How the operators distribute their work on data of many batches: rows read, traffic and ordering.

use std::fmt::Write;
use std::sync::LazyLock;

use oxrdfio::RdfFormat;

use crate::support::answer::Answer;
use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Mpi, Threads};
use crate::support::oracle::{Expected, Oracle};
use crate::support::replay::Run;
use crate::support::{PREFIX, XSD};

const ITEMS: usize = 100_000;
const GROUPS: usize = 10;

/// Items, each with a unique rank and one of a few groups. Two in three items have a label, and `:list` picks five.
static DATA: LazyLock<String> = LazyLock::new(|| {
    let mut data = format!("{PREFIX}\n:list :picks :m3 , :m4 , :m5 , :m6 , :m70000 .\n");
    for n in 0..ITEMS {
        let (rank, group) = (n * 7919 % ITEMS, n % GROUPS);
        let label = if n % 3 == 0 { String::new() } else { format!("; :label 'item {rank}'") };
        writeln!(data, ":m{n} :rank {rank} ; :group :g{group} {label} .").unwrap();
    }
    data
});

fn folder() -> Folder {
    let folder = Folder::new();
    folder.write("items.ttl", &*DATA);
    folder
}

/// The oracle's answer to each query, checked against the given number of rows.
fn cases(queries: &[(&str, usize)]) -> Vec<Expected> {
    static ORACLE: LazyLock<Oracle> = LazyLock::new(|| Oracle::new(&DATA));
    let case = |(query, rows): &(&str, usize)| {
        let case = ORACLE.expect(&format!("{PREFIX} {query}"));
        assert_eq!(case.rows, *rows, "{query}");
        case
    };
    queries.iter().map(case).collect()
}

fn check(folder: &Folder, launch: Launch, cases: &[Expected]) -> Vec<Run> {
    folder.assert_answers(launch, &["-d", "items.ttl", "--adapt", "off"], cases).queries
}

const SELECTIVE: [(&str, usize); 8] = [
    ("SELECT * { :list :picks ?m OPTIONAL { ?m :label ?l } }", 5),
    ("SELECT * { :list :picks ?m OPTIONAL { ?m :rank ?r OPTIONAL { ?m :label ?l } FILTER(?r > 30000) } }", 5),
    ("SELECT * { :list :picks ?m MINUS { ?m :label ?l } }", 2),
    ("SELECT * { :list :picks ?m FILTER EXISTS { ?m :label ?l } }", 3),
    ("SELECT * { :list :picks ?m FILTER NOT EXISTS { ?m :label ?l } }", 2),
    ("SELECT * { VALUES ?m { :m1 :m2 :absent } ?m :rank ?r }", 2),
    ("SELECT * { ?m :rank ?r ; :group ?g } VALUES ?r { 1 2 3 }", 3),
    ("SELECT * { :list :picks ?m { ?m :rank ?x } UNION { ?m :label ?x } }", 8),
];

#[test]
fn a_selective_left_side_sends_few_join_bytes() {
    let (folder, cases) = (folder(), cases(&SELECTIVE));
    for launch in Launch::available([Threads(4), Mpi(3)]) {
        for (case, run) in cases.iter().zip(check(&folder, launch, &cases)) {
            let bytes = run.join_bytes + run.exchange_bytes;
            assert!(bytes < 10_000, "{} on {launch:?}: {run:?}", case.query);
        }
    }
}

#[test]
fn a_selective_left_side_reads_few_rows_on_the_right() {
    let folder = folder();
    for (query, _) in SELECTIVE {
        let args = ["explain", "--analyze", "-d", "items.ttl", "-e", &format!("{PREFIX} {query}")];
        let plan = folder.run_on(Threads(4), &args).text();
        let figures = plan.split("actual ").skip(1).map(|rest| rest.split_once(" rows").unwrap().0);
        let most = figures.map(|rows| rows.parse::<usize>().unwrap()).max();
        assert!(matches!(most, Some(1..100)), "{query}\n{plan}");
    }
}

#[test]
fn the_coordinator_gets_only_the_groups_or_the_top_rows() {
    let queries = [
        ("SELECT ?m ?g { ?m :group ?g }", ITEMS),
        (
            "SELECT ?g (COUNT(*) AS ?n) (SUM(?r) AS ?sum) (MAX(?r) AS ?max) { ?m :group ?g ; :rank ?r } GROUP BY ?g",
            GROUPS,
        ),
        (
            "SELECT ?g (COUNT(DISTINCT ?l) AS ?n) (MIN(?l) AS ?min) { ?m :group ?g ; :label ?l } GROUP BY ?g",
            GROUPS,
        ),
        ("SELECT (COUNT(DISTINCT ?r) AS ?n) { ?m :rank ?r }", 1),
        ("SELECT ?r { ?m :rank ?r } GROUP BY ?r HAVING(COUNT(*) > 1 || ?r < 3)", 3),
        ("SELECT DISTINCT ?g { ?m :group ?g }", GROUPS),
        ("SELECT * { ?m :rank ?r } ORDER BY DESC(?r) LIMIT 10", 10),
    ];
    let (folder, cases) = (folder(), cases(&queries));
    for launch in Launch::available([Threads(4), Mpi(3)]) {
        let runs = check(&folder, launch, &cases);
        assert!(runs[0].result_bytes > ITEMS as u64, "the figure misses rows on {launch:?}: {:?}", runs[0]);
        for (case, run) in cases.iter().zip(runs).skip(1) {
            assert!(run.result_bytes < 10_000, "{} on {launch:?}: {run:?}", case.query);
        }
    }
}

#[test]
fn order_by_and_top_k_are_right_across_many_batches() {
    let queries = [
        ("SELECT * { ?m :rank ?r } ORDER BY ?r", ITEMS),
        ("SELECT ?m { ?m :group ?g OPTIONAL { ?m :label ?l } } ORDER BY DESC(?g) ?l", ITEMS),
        ("SELECT ?m { ?m :rank ?r } ORDER BY (0 - ?r) LIMIT 40000 OFFSET 35000", 40_000),
        ("SELECT * { ?m :label ?l } ORDER BY DESC(?l) LIMIT 7 OFFSET 3", 7),
        ("SELECT * { ?m :group ?g } ORDER BY ?g LIMIT 15000", 15_000),
        ("SELECT DISTINCT ?g { ?m :group ?g ; :rank ?r } ORDER BY DESC(?r) LIMIT 4", 4),
        ("SELECT * { { SELECT ?m { ?m :rank ?r } ORDER BY ?r LIMIT 9000 } ?m :group ?g }", 9000),
    ];
    let (folder, cases) = (folder(), cases(&queries));
    for launch in Launch::available([Threads(1), Threads(7), Mpi(3)]) {
        check(&folder, launch, &cases);
    }
}

/// The expectation that `query` gives one row, with these integer columns.
fn counts(query: &str, columns: &[(&str, usize)]) -> Expected {
    let cell = |(_, count): &(&str, usize)| oxrdf::Literal::from(*count as i64).to_string();
    let names = columns.iter().map(|(name, _)| name.to_string()).collect();
    Expected::given(
        format!("{PREFIX} {XSD} {query}"),
        Answer::new(names, vec![columns.iter().map(cell).collect()]),
    )
}

#[test]
fn a_computed_term_joins_and_groups_with_the_equal_stored_one() {
    let count =
        |pattern: &str, rows| counts(&format!("SELECT (COUNT(*) AS ?n) {{ {pattern} }}"), &[("n", rows)]);
    let labels = ITEMS - ITEMS.div_ceil(3);
    // A label is computed for every item, but only some items have it stored too.
    let texts = "{ ?m :label ?l } UNION { ?m :rank ?r BIND(CONCAT('item ', STR(?r)) AS ?l) }";
    let cases = [
        count("?m :rank ?r BIND(?r + 1 AS ?next) ?other :rank ?next", ITEMS - 1),
        count("?m :rank ?r BIND(CONCAT('item ', STR(?r)) AS ?l) ?other :label ?l", labels),
        count("?m :rank ?r BIND(IRI(CONCAT(STR(:m), STR(?r))) AS ?other) ?other :group :g0", ITEMS / GROUPS),
        count(&format!("SELECT DISTINCT ?l {{ {texts} }}"), ITEMS),
        count(&format!("SELECT ?l {{ {texts} }} GROUP BY ?l HAVING(COUNT(*) = 2)"), labels),
        // Every worker computes each of these terms, and none stores any.
        count("SELECT DISTINCT (CONCAT(STR(?g), '!') AS ?x) { ?m :group ?g }", GROUPS),
        count(
            "{ SELECT (CONCAT('new ', STR(?r)) AS ?x) { ?m :rank ?r } }
             { SELECT (CONCAT('new ', STR(?r * 2)) AS ?x) { ?m :rank ?r } }",
            ITEMS / 2,
        ),
    ];
    check(&folder(), Threads(7), &cases);
}

#[test]
fn errors_in_many_rows_spare_the_others() {
    // The regular expression is invalid, so only the ranks pass the filter.
    let query = "SELECT (COUNT(*) AS ?n) (COUNT(?x) AS ?bound) {
        ?m ?p ?o BIND(1 / (?o - 5) AS ?x) FILTER(?o >= 0 || REGEX(STR(?o), '(')) }";
    check(&folder(), Threads(3), &[counts(query, &[("n", ITEMS), ("bound", ITEMS - 1)])]);
}

#[test]
fn a_path_follows_a_chain_of_20_000_links() {
    const LINKS: usize = 20_000;
    let folder = Folder::new();
    let chain: String = (0..LINKS).map(|n| format!(":v{n} :next :v{} .\n", n + 1)).collect();
    folder.write("chain.ttl", format!("{PREFIX}\n{chain}"));
    let nodes = |query: &str, numbers: Vec<usize>| {
        let rows = numbers.iter().map(|n| vec![format!("<http://example.org/v{n}>")]).collect();
        Expected::given(format!("{PREFIX} {query}"), Answer::new(vec!["x".into()], rows))
    };
    let cases = [
        nodes("SELECT * { :v0 :next+ ?x }", (1..=LINKS).collect()),
        nodes("SELECT * { ?x :next* :v20000 }", (0..=LINKS).collect()),
        nodes("SELECT * { :v0 (:next/:next)* ?x }", (0..=LINKS).step_by(2).collect()),
        Expected::given(format!("{PREFIX} ASK {{ :v0 :next+ :v20000 }}"), Answer::Boolean(true)),
        Expected::given(format!("{PREFIX} ASK {{ :v1 :next+ :v0 }}"), Answer::Boolean(false)),
    ];
    for launch in Launch::available([Threads(1), Threads(3), Mpi(3)]) {
        folder.assert_answers(launch, &["-d", "chain.ttl"], &cases);
    }
}

#[test]
fn a_service_that_is_not_allowed_fails_wherever_it_stands() {
    let patterns =
        ["SERVICE <a:service> {}", "OPTIONAL { SERVICE ?s {} }", "FILTER EXISTS { SERVICE <a:service> {} }"];
    let folder = Folder::new();
    folder.write("data.nt", "<a:s> <a:p> <a:o> .\n");
    for launch in Launch::threads_and_mpi() {
        for pattern in patterns {
            let query = format!("SELECT * {{ ?s ?p ?o {pattern} }}");
            folder
                .run_on(launch, &["query", "-d", "data.nt", "-e", &query])
                .assert_failure(1, "is not allowed");
        }
    }
}

#[test]
fn each_graph_format_parses_back_to_the_graph() {
    let mut data = format!(
        r#"{PREFIX} :a a :Class ; :p [ :q _:x ] , _:x , <http://example.org/?a=1&b=2> , 01 , 1.50 , 1e0 , true , "" ,
           "chat"@fr , "x"^^:type , " <a> & \"b\" \\ ]]>\n\tnaïve 🐈 " ."#
    );
    (0..10_000).for_each(|n| writeln!(data, ":s{} :p{} 'value {n}' .", n % 700, n % 3).unwrap());
    let (folder, query) = (Folder::new(), "CONSTRUCT WHERE { ?s ?p ?o }");
    folder.write("data.ttl", &data);
    let expected = Expected::given(query.into(), Answer::parse_graph(&data, RdfFormat::Turtle));
    let formats: [(&[&str], _); 4] = [
        (&[], RdfFormat::NTriples),
        (&["--format", "nt"], RdfFormat::NTriples),
        (&["--format", "ttl"], RdfFormat::Turtle),
        (&["--format", "rdf"], RdfFormat::RdfXml),
    ];
    for (option, format) in formats {
        let text = folder.run(&[&["query", "-d", "data.ttl", "-e", query], option].concat()).text();
        expected.assert_met_by(&Answer::parse_graph(&text, format), format.name());
    }
}

#[test]
fn select_star_lists_its_columns_in_order_of_first_appearance() {
    let query = "SELECT * { ?z ?y ?b OPTIONAL { ?b ?y ?a } BIND(1 AS ?m) }";
    assert_eq!(Folder::new().run(&["query", "-e", query]).text(), "?z\t?y\t?b\t?a\t?m\n");
}

#[test]
fn a_search_for_a_constant_tells_false_from_an_error_whatever_the_term() {
    let data = format!(
        r#"{PREFIX} :s :p 'an en', 'a\tb', 'a\\tb', 'tab'@en, 'x"y', 'en'^^:en, 'no'^^:type, :en, :no, _:en, 12, '' ."#
    );
    let (folder, oracle, mut cases) = (Folder::new(), Oracle::new(&data), Vec::new());
    folder.write("data.ttl", &data);
    for function in ["CONTAINS", "STRSTARTS", "STRENDS"] {
        for needle in ["'en'", "'ab'", r"'\t'", r"'\\t'", "'\"'", "''", "'1'", "'ab'@en"] {
            for (not, term) in [("", "?o"), ("!", "?o"), ("", "STR(?o)"), ("!", "STR(?o)")] {
                let test = format!("{not}{function}({term}, {needle})");
                cases.push(oracle.expect(&format!("{PREFIX} SELECT ?o {{ ?s :p ?o FILTER({test}) }}")));
            }
        }
    }
    folder.assert_answers(Threads(2), &["-d", "data.ttl"], &cases);
}

#[test]
fn one_match_is_enough_for_exists_and_distinct_but_not_for_what_tells_equal_rows_apart() {
    let folder = Folder::new();
    // Each fan also likes something of its own, so that the plans start from the names.
    let fans: String = (0..5000).map(|n| format!(":fan{n} :likes :a, :b, :own{n} .\n")).collect();
    folder.write("data.ttl", format!("{PREFIX} :a :name 1 . :b :name 2 . :c :name 3 . {fans}"));
    let queries = [
        "SELECT * { ?x :name ?n FILTER EXISTS { ?fan :likes ?x } }",
        "SELECT DISTINCT ?n { ?x :name ?n . ?fan :likes ?x }",
        "SELECT ?n { ?x :name ?n . ?fan :likes ?x }",
        "SELECT DISTINCT ?n ?u { ?x :name ?n . ?fan :likes ?x BIND(STRUUID() AS ?u) }",
        "SELECT DISTINCT ?n ?u { ?x :name ?n . ?fan :likes ?x OPTIONAL { BIND(STRUUID() AS ?u) } }",
        "SELECT DISTINCT ?c { SELECT (COUNT(*) AS ?c) { ?x :name ?n . ?fan :likes ?x } GROUP BY ?fan }",
    ];
    folder.write("work.txt", queries.map(|query| format!("{PREFIX} {query}\n")).concat());
    let runs = folder.replay(Threads(2), &["-d", "data.ttl", "work.txt", "--adapt", "off"]).queries;
    assert_eq!(runs.iter().map(|run| run.rows).collect::<Vec<_>>(), [2, 2, 10_000, 10_000, 10_000, 1]);
    assert!(runs[..2].iter().all(|run| run.rows_read < 20), "{runs:?}");
}

#[test]
fn the_first_rows_by_an_integer_keep_their_ties_in_order() {
    let data: String = (0..3000).map(|n| format!(":x{n} :score {} .\n", n * 7 % 41 - 20)).collect();
    let (folder, data) = (Folder::new(), format!("{PREFIX} {data}"));
    folder.write("data.ttl", &data);
    let oracle = Oracle::new(&data);
    let cases = ["?n ?x LIMIT 5", "DESC(?n) ?x LIMIT 100", "?n DESC(?x) OFFSET 70 LIMIT 9", "?n LIMIT 0"]
        .map(|order| oracle.expect(&format!("{PREFIX} SELECT * {{ ?x :score ?n }} ORDER BY {order}")));
    folder.assert_answers(Threads(2), &["-d", "data.ttl"], &cases);
}

#[test]
fn a_worker_with_no_rows_takes_part_in_a_join_under_a_limit() {
    let folder = Folder::new();
    folder.write("two.nt", "<a:a> <a:p> <a:b> .\n<a:b> <a:q> <a:c> .\n");
    for workers in [2, 4, 5] {
        let query = "SELECT * { ?a <a:p> ?b . ?b <a:q> ?c } LIMIT 5";
        assert_eq!(
            folder.run_on(Threads(workers), &["query", "-d", "two.nt", "-e", query]).answer().len(),
            1
        );
    }
}

#[test]
fn the_first_rows_by_a_string_fetch_little_text_and_are_right_among_other_terms() {
    let value = |n: usize| match n % 500 {
        0 => format!("'a\\t{n}'"),
        1 => format!("'z\\\"{n}'"),
        2 => format!(":thing{n}"),
        3 => n.to_string(),
        _ => format!("'{}{:0>40}'", ["a ", "z#", "é"][n % 3], n * 7919 % 30_011),
    };
    let data: String = (0..60_000).map(|n| format!(":x{n} :name {} .\n", value(n))).collect();
    let (folder, data) = (Folder::new(), format!("{PREFIX} {data}"));
    folder.write("data.ttl", &data);
    let query = |rest: &str| format!("{PREFIX} SELECT * {{ ?x :name ?n {rest}");
    let cases = [
        "} ORDER BY ?n ?x LIMIT 400",
        "} ORDER BY DESC(?n) ?x LIMIT 50",
        "FILTER(?n >= 'z\\\"' && ?n < 'z#0') }",
        "FILTER(?n <= 'a ') }",
    ];
    let (oracle, options) = (Oracle::new(&data), ["-d", "data.ttl", "--without-lists"]);
    folder.assert_answers(Threads(2), &options, &cases.map(|rest| oracle.expect(&query(rest))));
    folder.write("top.rq", query(cases[1]));
    // Half of the texts, of 45 bytes each, are on the other worker.
    let run = &folder.replay(Threads(2), &[&options[..], &["top.rq"]].concat()).queries[0];
    assert!(run.text_bytes < 30_000 * 45 / 3, "{run:?}");
}
