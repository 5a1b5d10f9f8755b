//! Inline numbers and times: their exact terms, ranges of them in the indexes, and sorting and aggregating them.

use std::collections::BTreeSet;

use adhash::{Engine, Options};
use fastrand::Rng;

use crate::support::answer::Answer;
use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Threads};
use crate::support::oracle::Oracle;
use crate::support::replay::TINY_MORSELS;
use crate::support::{PREFIX, XSD};

fn engine(workers: usize, turtle: &str) -> Engine {
    let (engine, folder) = (Engine::open(Options::new().workers(workers).threads(2)).unwrap(), Folder::new());
    engine.load_files([folder.write("data.ttl", format!("{PREFIX} {XSD} {turtle} ."))]).unwrap();
    engine
}

/// The rows of a query, in order, each as its terms' lexical forms or last path segments.
#[track_caller]
fn rows(engine: &Engine, query: &str) -> Vec<String> {
    let answer = Answer::from_library(engine.query(&format!("{PREFIX} {XSD} {query}")).unwrap());
    let short = |cell: &String| match cell.split('"').nth(1) {
        Some(lexical) => lexical.to_owned(),
        None => cell.trim_end_matches('>').rsplit('/').next().unwrap().to_owned(),
    };
    answer.sequence().into_iter().map(|row| Vec::from_iter(row.iter().map(short)).join(" ")).collect()
}

#[test]
fn spellings_of_one_value_are_different_terms_and_a_computed_term_meets_its_stored_twin() {
    let data = ":a :v 1.5 . :b :v 1.50 . :c :v +1.5 . :d :v 1.5E0 . :e :v 1.5e0 . :f :v '1.5'^^xsd:double .
        :g :v '1.5E0'^^xsd:float . :h :v 2 . :i :v '2020-01-02Z'^^xsd:date . :j :v '2020-01-02+00:00'^^xsd:date";
    for engine in [1, 3].map(|workers| engine(workers, data)) {
        let subjects = |body: &str| rows(&engine, &format!("SELECT ?s {{ {body} }} ORDER BY ?s")).concat();
        assert_eq!(rows(&engine, "SELECT (COUNT(DISTINCT ?v) AS ?n) { ?s :v ?v }"), ["10"]);
        assert_eq!(subjects("?s :v 1.50"), "b");
        assert_eq!(subjects("?s :v ?v FILTER(?v = 1.50)"), "abcdefg");
        assert_eq!(subjects("?s :v ?v FILTER(STR(?v) = '1.5')"), "af");
        assert_eq!(subjects("?s :v ?v FILTER(?v = '2020-01-02Z'^^xsd:date)"), "ij");
        assert_eq!(subjects(":b :v ?x BIND(?x * 1 AS ?v) ?s :v ?v"), "a");
        assert_eq!(subjects(":f :v ?x BIND(?x + 0 AS ?v) ?s :v ?v"), "d");
        assert_eq!(subjects(":c :v ?x BIND(xsd:float(?x) AS ?v) ?s :v ?v"), "g");
        assert_eq!(subjects(":j :v ?x BIND(xsd:date(?x) AS ?v) ?s :v ?v"), "i");
        assert_eq!(subjects(":a :v ?x BIND(STRDT(CONCAT(STR(?x), '0'), xsd:decimal) AS ?v) ?s :v ?v"), "b");
    }
}

#[test]
fn aggregates_see_inline_and_stored_values_together() {
    let data =
        ":a :v 1.5, 2, +7, 99999999999999999999 . :b :v -0.5e0, 0.25, '-03'^^xsd:int . :c :v 1, 'x', :iri .
        :d :v '2020-01-01T10:00:00+05:00'^^xsd:dateTime, '2020-01-01T06:00:00.5Z'^^xsd:dateTime,
            '2019-12-31T24:00:00Z'^^xsd:dateTime";
    for engine in [1, 3].map(|workers| engine(workers, data)) {
        let each = |aggregate: &str| {
            rows(&engine, &format!("SELECT ({aggregate}(?v) AS ?x) {{ ?s :v ?v }} GROUP BY ?s ORDER BY ?s"))
        };
        assert_eq!(each("SUM"), ["100000000000000000009.5", "-3.25E0", "", ""]);
        assert_eq!(each("MIN"), ["1.5", "-03", "iri", "2019-12-31T24:00:00Z"]);
        assert_eq!(each("MAX"), ["99999999999999999999", "0.25", "x", "2020-01-01T06:00:00.5Z"]);
        let with_float = "SELECT (SUM(?v) AS ?x) { VALUES ?v { 0e0 16777217 '1'^^xsd:float } }";
        assert_eq!(rows(&engine, with_float), ["1.6777218E7"]);
        assert_eq!(rows(&engine, "SELECT (MAX(?w) AS ?x) { ?s :v ?v OPTIONAL { ?s :none ?w } }"), [""]);
    }
}

/// A number or a time in one of several forms, of which a few are not inline.
fn value(rng: &mut Rng) -> String {
    let n = rng.i32(-2000..2000);
    let time = format!("2020-03-{:02}T{:02}:00:00", rng.u8(1..29), rng.u8(..24));
    match rng.u8(..20) {
        0..=4 => n.to_string(),
        5..=8 => format!("{n}.25"),
        9 | 10 => format!("'{n}.5'^^xsd:double"),
        11 => format!("{}.5E2", n / 250),
        12 => format!("+{}", n.abs()),
        13 => format!("'{n}'"),
        14 => format!("'{time}.5+09:00'^^xsd:dateTime"),
        _ => format!("'{time}Z'^^xsd:dateTime"),
    }
}

#[test]
fn ranges_are_counted_as_the_oracle_counts_them_also_after_updates() {
    for (seed, launch) in (1..).zip(Launch::available([Threads(1), Threads(3), Launch::Mpi(3)])) {
        let (folder, rng) = (Folder::new(), &mut Rng::with_seed(seed));
        let triple = |rng: &mut Rng| format!(":s{} :v {} .\n", rng.u32(..9000), value(rng));
        let mut data = BTreeSet::from_iter((0..12_000).map(|_| triple(rng)));
        let turtle = |triples: &mut dyn Iterator<Item = &String>| triples.cloned().collect::<String>();
        folder.write("data.ttl", format!("{PREFIX} {XSD} {}", turtle(&mut data.iter())));
        let (mut workload, mut cases) = (String::new(), Vec::new());
        for _ in 0..2 {
            let oracle = Oracle::new(&format!("{PREFIX} {XSD} {}", turtle(&mut data.iter())));
            for _ in 0..25 {
                let filters = (0..rng.usize(1..3)).map(|_| {
                    format!("FILTER(?v {} {})", ["<", "<=", "=", ">=", ">"][rng.usize(..5)], value(rng))
                });
                let query = format!(
                    "{PREFIX} {XSD} SELECT (COUNT(*) AS ?n) {{ ?s :v ?v {} }}",
                    filters.collect::<String>()
                );
                workload += &format!("{query}\n#EOQ#\n");
                cases.push(Some(oracle.expect(&query)));
            }
            let gone = turtle(&mut Vec::from_iter(data.extract_if(.., |_| rng.u8(..150) == 0)).iter());
            let new = Vec::from_iter((0..60).map(|_| triple(rng)));
            workload += &format!(
                "{PREFIX} {XSD} DELETE DATA {{ {gone} }}; INSERT DATA {{ {} }}\n#EOQ#\n",
                new.concat()
            );
            cases.push(None);
            data.extend(new);
        }
        folder.write("cases.txt", workload);
        folder.replay(launch, &["-d", "data.ttl", "--results", "answers", "cases.txt"]);
        for (number, expected) in (1..).zip(cases).filter_map(|(number, case)| Some((number, case?))) {
            expected
                .assert_met_by(&folder.answer("answers", number), &format!("entry {number} of seed {seed}"));
        }
    }
}

/// Items with a price in cents, a time, and a label in one of three languages.
fn items() -> Folder {
    let item = |n: usize| {
        let (price, language) = (n * 7919 % 20_000, ["en", "de", "fr"][n % 3]);
        let time = format!("20{:02}-01-01T00:{:02}:{:02}Z", price / 3600, price / 60 % 60, price % 60);
        let (whole, cents) = (price / 100, price % 100);
        format!(
            ":i{n} :price {whole}.{cents:02} ; :time '{time}'^^xsd:dateTime ; :label 'Item {n}'@{language} .\n"
        )
    };
    let folder = Folder::new();
    folder.write("data.ttl", format!("{PREFIX} {XSD} {}", (0..20_000).map(item).collect::<String>()));
    folder
}

fn items_and_oracle() -> (Folder, Oracle) {
    let folder = items();
    let oracle = Oracle::new(&folder.read("data.ttl"));
    (folder, oracle)
}

#[test]
fn a_range_reads_few_rows_from_the_first_query_on_and_its_count_reads_none() {
    let folder = items();
    let rows_of = |step: &str, query: &str| -> usize {
        let query = format!("{PREFIX} {XSD} {query}");
        let plan =
            folder.run_on(Threads(2), &["explain", "--analyze", "-d", "data.ttl", "-e", &query]).text();
        let line = plan.lines().find(|line| line.contains(step)).unwrap_or_else(|| panic!("{plan}"));
        line.split_once("actual ").unwrap().1.split(' ').next().unwrap().parse().unwrap()
    };
    assert_eq!(rows_of(": scan", "SELECT * { ?s :price ?v FILTER(?v >= 10 && ?v <= 10.99) }"), 100);
    assert_eq!(
        rows_of(": scan", "SELECT * { ?s :time ?v FILTER(?v <= '2000-01-01T00:00:09Z'^^xsd:dateTime) }"),
        10
    );
    assert_eq!(rows_of(": scan", "SELECT * { ?s :time ?v } ORDER BY DESC(?v) LIMIT 5"), 2 * 5);
    assert_eq!(
        rows_of("from the index", "SELECT (COUNT(*) AS ?n) { ?s :price ?v FILTER(?v > 3 && ?v < 1.5e2) }"),
        2
    );
}

#[test]
fn a_column_of_too_many_forms_gets_a_list() {
    let (folder, query) =
        (Folder::new(), format!("{PREFIX} SELECT ?v {{ ?s :v ?v }} ORDER BY DESC(?v) LIMIT 1"));
    let triples = (0..20_000).map(|n| format!(":s{n} :v 1.{n}e{} .\n", n % 200 - 100));
    folder.write("data.ttl", format!("{PREFIX} {}", triples.collect::<String>()));
    let script = format!("{query};\n{query};\n.explain analyze {query};\n");
    let text = folder.run_with_input(Threads(1), &["data.ttl", "--format", "tsv"], &script).text();
    assert_eq!(text.matches("1.9999e99").count(), 2, "{text}");
    let step = text.lines().find(|line| line.contains(": scan")).unwrap();
    assert!(
        step.split_once("actual ").unwrap().1.split(' ').next().unwrap().parse::<usize>().unwrap() < 300,
        "{text}"
    );
}

#[test]
fn languages_and_datatypes_are_found_without_fetching_texts() {
    let (folder, oracle) = items_and_oracle();
    let queries = [
        "SELECT ?l (COUNT(*) AS ?n) { ?s :label ?o } GROUP BY (LANG(?o) AS ?l)",
        "SELECT ?t (COUNT(*) AS ?n) { ?s ?p ?o } GROUP BY (DATATYPE(?o) AS ?t)",
        "SELECT (COUNT(*) AS ?n) { ?s ?p ?o FILTER(langMatches(LANG(?o), 'DE') = isLiteral(?s)) }",
        "SELECT (COUNT(*) AS ?n) { ?s :label ?o FILTER(LANG(?o) IN ('en', 'fr')) }",
    ]
    .map(|query| format!("{PREFIX} {query}"));
    folder.write("cases.txt", queries.join("\n"));
    for launch in [Threads(1), Threads(3)] {
        let report = folder.replay(launch, &["-d", "data.ttl", "--results", "answers", "cases.txt"]);
        for ((number, query), entry) in (1..).zip(&queries).zip(&report.queries) {
            oracle.expect(query).assert_met_by(&folder.answer("answers", number), query);
            // Two thirds of the labels are on another worker, and the text of each has about 15 bytes.
            assert!(entry.text_bytes < 20_000 * 2 / 3 * 8, "{query}: {}", entry.text_bytes);
        }
    }
}

#[test]
fn a_string_that_is_only_tested_or_measured_is_not_bound() {
    let (folder, oracle) = items_and_oracle();
    for (select, tail, binds) in [
        ("?s", "FILTER(CONTAINS(?l, 'M 19') && STRENDS(?l, '99'))", false),
        ("(SUM(STRLEN(?l)) AS ?n)", "", false),
        ("?l", "FILTER(STRENDS(?l, '999'))", true),
        ("(COUNT(*) AS ?n)", "FILTER(BOUND(?l))", true),
    ] {
        let query = format!("{PREFIX} SELECT {select} {{ ?s :label ?o BIND(UCASE(?o) AS ?l) {tail} }}");
        let plan = folder.run(&["explain", "-d", "data.ttl", "-e", &query]).text();
        assert_eq!(plan.contains(" as ?l"), binds, "{plan}");
        oracle
            .expect(&query)
            .assert_met_by(&folder.run(&["query", "-d", "data.ttl", "-e", &query]).answer(), &query);
    }
}

#[test]
fn a_deep_page_is_that_part_of_the_whole_order() {
    let folder = items();
    let pages =
        [(4096, 7), (9000, 5000), (19_990, 100), (20_000, 1), (90_000, 5), (15_000, usize::MAX), (5000, 0)];
    let queries = [
        "SELECT ?s ?v { ?s :time ?v } ORDER BY DESC(?v)",
        "SELECT ?s ?v { ?s :label ?v } ORDER BY LANG(?v)",
        // All rows are on the owner of one subject, and the other workers have none.
        "SELECT ?s ?v { :i1 :price ?p . ?s :price ?v } ORDER BY ?s",
    ];
    for (launch, options) in
        [(Threads(1), &[][..]), (Threads(3), &[]), (Threads(10), &[]), (Threads(2), &TINY_MORSELS)]
    {
        for query in queries {
            let page = |&(offset, limit): &(usize, usize)| match limit {
                usize::MAX => format!("{PREFIX} SELECT * {{ {{ {query} OFFSET {offset} }} }}\n"),
                _ => format!("{PREFIX} {query} OFFSET {offset} LIMIT {limit}\n"),
            };
            folder.write(
                "cases.txt",
                format!("{PREFIX} {query}\n") + &pages.iter().map(page).collect::<String>(),
            );
            let report = folder.replay(
                launch,
                &[&["-d", "data.ttl", "--results", "answers", "cases.txt"], options].concat(),
            );
            let whole = folder.answer("answers", 1);
            for (number, (offset, limit)) in (2..).zip(pages) {
                let expected = Vec::from_iter(whole.sequence().into_iter().skip(offset).take(limit));
                assert!(
                    folder.answer("answers", number).sequence() == expected,
                    "{launch:?}: {query}, {offset}, {limit}"
                );
            }
            assert!(report.queries[1].result_bytes * 50 < report.queries[0].result_bytes);
        }
    }
}
