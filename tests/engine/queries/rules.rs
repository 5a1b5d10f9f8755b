//! The optimiser's rules: each leaves the answers as they are, and makes a query read about as few rows as its best
//! rewriting by hand does.

use std::fmt::Write;

use fastrand::Rng;

use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Threads};
use crate::support::oracle::Oracle;
use crate::support::replay::TINY_MORSELS;
use crate::support::{PREFIX, XSD};

const ALL_RULES: &str = "exists-as-semi-join,exists-trial,equality-as-key,join-of-components,independent-optional,\
                         bindings-into-subquery,cheaper-path-end,multiplicities";

/// People in a few departments, with their papers, a tree of topics, and a hub.
fn university(people: usize) -> String {
    let mut data = format!("{PREFIX} {XSD}\n:n7 :award :prize . :n9 :award :prize, :medal .\n");
    for n in 0..people {
        let (department, advisor, topic) = (n % 3, n / 10, n / 4);
        _ = writeln!(
            data,
            ":n{n} a :Person ; :in :d{department} ; :advisor :n{advisor} ; :name 'Name{n}'@en ."
        );
        _ = writeln!(data, ":n{n} :takes :c{}, :c{} ; :age {} .", n % 7, n % 11, n % 50);
        _ = writeln!(data, ":paper{n} :author :n{n}, :n{} ; :about 'NAME{}'@en, 'nom{n}'@fr .", n % 5, 2 * n);
        _ = writeln!(data, ":t{} :broader :t{topic} ; :code {} .", n + 1, n + 1);
        _ = writeln!(
            data,
            ":hub :out :o{n} . :o{n} :back :hub . :unit{n} :partOf :d{n} . :d{n} :within :u{n} ."
        );
    }
    data
}

/// The rule that a query needs, if it can be switched off; its pattern; and a rewriting of that by hand.
const CLIFFS: [(Option<&str>, &str, &str); 16] = [
    (
        None,
        "?s :advisor ?a { ?s :takes ?k . ?a :name ?n } UNION { ?s :in ?d }",
        "{ ?s :advisor ?a ; :takes ?k . ?a :name ?n } UNION { ?s :advisor ?a ; :in ?d }",
    ),
    (
        None,
        "?s :name 'Name12'@en ; :advisor ?a { ?s ?p ?o } UNION { ?a ?p ?o }",
        "{ ?s :name 'Name12'@en ; :advisor ?a ; ?p ?o } UNION { ?s :name 'Name12'@en ; :advisor ?a . ?a ?p ?o }",
    ),
    (
        Some("exists-as-semi-join"),
        "?s :takes ?k FILTER EXISTS { ?s :award ?o }",
        "{ SELECT DISTINCT ?s { ?s :award ?o } } ?s :takes ?k",
    ),
    (
        Some("exists-trial"),
        "?s :in ?d FILTER EXISTS { ?t :in ?d FILTER(?t != ?s) }",
        "?s :in ?d ; :takes ?k FILTER EXISTS { ?t :in ?d } FILTER(?k = ?k) { SELECT ?s (MIN(?c) AS ?k) { ?s :takes ?c } GROUP BY ?s }",
    ),
    (
        Some("equality-as-key"),
        "?s a :Person OPTIONAL { ?p :author ?t FILTER(?t = ?s) }",
        "?s a :Person OPTIONAL { ?p :author ?s BIND(?s AS ?t) }",
    ),
    (
        Some("equality-as-key"),
        "?s :in ?d FILTER NOT EXISTS { ?t :advisor ?a FILTER(?a = ?s) }",
        "?s :in ?d FILTER NOT EXISTS { ?t :advisor ?s }",
    ),
    (
        Some("join-of-components"),
        "?s :name ?l . ?p :about ?k FILTER(LANG(?l) = 'en' && LANG(?k) = 'en' && LCASE(STR(?l)) = LCASE(STR(?k)))",
        "{ SELECT ?s ?l (LCASE(STR(?l)) AS ?key) { ?s :name ?l FILTER(LANG(?l) = 'en') } }
         { SELECT ?p ?k (LCASE(STR(?k)) AS ?key) { ?p :about ?k FILTER(LANG(?k) = 'en') } }",
    ),
    (
        Some("join-of-components"),
        "?s :age ?a . ?t :code ?c FILTER(?a * 1 = 7 && ?c * 1 < 3)",
        "{ SELECT DISTINCT * { ?s :age ?a FILTER(?a * 1 = 7) } } { SELECT DISTINCT * { ?t :code ?c FILTER(?c * 1 < 3) } }",
    ),
    (
        Some("independent-optional"),
        "?s :in ?d OPTIONAL { ?s :advisor ?h OPTIONAL { ?d :within ?n } }",
        "?s :in ?d OPTIONAL { ?s :advisor ?h . ?d :within ?n }",
    ),
    (
        Some("cheaper-path-end"),
        "?t :code 150 ; :broader* :t0",
        "?t :code 150 ; :broader* ?top FILTER(STR(?top) = STR(:t0))",
    ),
    (None, ":o1 (:back/:out)+ ?a", ":o1 (:back|:out)+ ?a FILTER(?a != :hub)"),
    (
        None,
        ":t150 (((((:broader/:code?)*/:code?)*/:code?)*/:code?)*/:code?)* ?a",
        ":t150 (:broader|:code)* ?a",
    ),
    (
        Some("bindings-into-subquery"),
        ":n12 :advisor ?x { SELECT ?x (COUNT(*) AS ?n) { ?y :advisor ?x ; :takes ?k } GROUP BY ?x }",
        "SELECT ?x (COUNT(*) AS ?n) { :n12 :advisor ?x . ?y :advisor ?x ; :takes ?k } GROUP BY ?x",
    ),
    (
        Some("bindings-into-subquery"),
        "?x :award ?w OPTIONAL { SELECT ?x (COUNT(*) AS ?n) { ?y :advisor ?x ; :takes ?k } GROUP BY ?x }",
        "SELECT ?x ?w (COUNT(*) AS ?n) { ?x :award ?w . ?y :advisor ?x ; :takes ?k } GROUP BY ?x ?w",
    ),
    (
        Some("multiplicities"),
        "SELECT (COUNT(*) AS ?n) { ?p :author ?a . ?q :author ?a }",
        "SELECT (SUM(?c * ?c) AS ?n) { SELECT (COUNT(*) AS ?c) { ?p :author ?a } GROUP BY ?a }",
    ),
    (
        None,
        "SELECT (COUNT(DISTINCT ?c) AS ?n) { :n0 :takes/^:takes/:takes/^:takes ?c }",
        "SELECT (COUNT(DISTINCT ?c) AS ?n) { { SELECT DISTINCT ?k { :n0 :takes/^:takes/:takes ?k } } ?c :takes ?k }",
    ),
];

fn select(pattern: &str) -> String {
    format!("{PREFIX} {XSD} SELECT * {{ {pattern} }}")
}

/// The rows that each of `patterns` gives, and those that it reads.
fn rows_given_and_read(folder: &Folder, options: &[&str], patterns: &[&str]) -> Vec<(usize, u64)> {
    folder.write(
        "queries.txt",
        patterns.iter().map(|pattern| select(pattern) + "\n#EOQ#\n").collect::<String>(),
    );
    let report =
        folder.replay(Threads(1), &[&["-d", "data.ttl", "--adapt", "off", "queries.txt"], options].concat());
    report.queries.iter().map(|run| (run.rows, run.rows_read)).collect()
}

#[test]
fn a_query_reads_about_as_few_rows_as_its_rewriting_by_hand() {
    for people in [400, 4000] {
        let folder = Folder::new();
        folder.write("data.ttl", university(people));
        let written = rows_given_and_read(&folder, &[], &CLIFFS.map(|cliff| cliff.1));
        let by_hand = rows_given_and_read(&folder, &[], &CLIFFS.map(|cliff| cliff.2));
        for ((cliff, (rows, read)), (expected, least)) in CLIFFS.iter().zip(written).zip(by_hand) {
            assert!(rows > 0 && rows == expected, "{rows} rows, not {expected}: {}", cliff.1);
            assert!(
                read <= 3 * least,
                "{read} rows read, and {least} by hand, of {people} people: {}",
                cliff.1
            );
        }
    }
}

#[test]
fn without_its_rule_a_query_reads_far_more_rows() {
    let folder = Folder::new();
    folder.write("data.ttl", university(400));
    let with_rules = rows_given_and_read(&folder, &[], &CLIFFS.map(|cliff| cliff.1));
    for ((rule, pattern, _), (rows, read)) in CLIFFS.into_iter().zip(with_rules) {
        let Some(rule) = rule else { continue };
        let without = rows_given_and_read(&folder, &["--without-rules", rule], &[pattern])[0];
        assert!(without.0 == rows && without.1 > 5 * read, "{without:?} and {read} rows read: {pattern}");
    }
}

/// Asserts the oracle's answers to `queries`, with all rules and with none, on several workers and threads.
fn assert_answers(data: &str, queries: &[String]) {
    let (folder, oracle) = (Folder::new(), Oracle::new(data).unoptimised());
    folder.write("data.trig", data);
    let cases = Vec::from_iter(queries.iter().filter_map(|query| oracle.expect_at_most(query, 20_000)));
    let answered = cases.iter().filter(|case| case.rows > 0).count();
    assert!(3 * answered > 2 * queries.len(), "only {answered} of {} queries have rows", queries.len());
    let runs: [(Launch, &[&str]); 5] = [
        (Threads(1), &[]),
        (Threads(1), &TINY_MORSELS),
        (Threads(3), &[]),
        (Threads(5), &TINY_MORSELS),
        (Threads(2), &["--without-rules", ALL_RULES]),
    ];
    for (launch, options) in runs {
        folder.assert_answers(launch, &[&["-d", "data.trig"], options].concat(), &cases);
    }
}

#[test]
fn the_rules_keep_the_oracles_answers() {
    // Where a rule must not apply, or must take care.
    let edges = [
        "?s :takes ?k FILTER EXISTS { ?s :award ?o } OPTIONAL { ?s :none ?o }",
        "{ ?s :takes ?k FILTER EXISTS { ?s :award ?o } } ?s :in ?o",
        "?s :takes ?k FILTER EXISTS { ?s :award ?o FILTER(?k != :c0) }",
        "?s :takes ?k OPTIONAL { ?s :award ?o } FILTER EXISTS { ?t :award ?o }",
        "{ ?s :takes ?k FILTER EXISTS { { ?s :award ?o } UNION { ?s :age 3 } } } UNION { ?s :award ?k }",
        "?s :in ?d ; :age ?a FILTER NOT EXISTS { ?t :in ?d ; :age ?b FILTER(?b > ?a) }",
        "?s :award ?w BIND(7.0 AS ?v) OPTIONAL { ?t :age ?a FILTER(?a = ?v) }",
        "?s :award ?w ; :age ?v OPTIONAL { ?t :code ?c FILTER(?c = ?v / 2 + 0.5) }",
        "?s :award ?w OPTIONAL { ?s :none ?v } OPTIONAL { ?t :code ?c FILTER(?c = ?v) }",
        "?s :award ?w OPTIONAL { ?t :advisor ?a OPTIONAL { ?t :award ?b } FILTER(?b = ?w) }",
        "?s :award ?w OPTIONAL { ?t :name ?n FILTER(?t = IRI(CONCAT(STR(?s), '0'))) }",
        "?s :age ?a . ?t :code ?c FILTER(?a + 0.0 = ?c && ?a < 4)",
        "?s :age ?a . ?t :name ?n FILTER(STRLEN(?n) = STRLEN(STR(?a)) + 4 && ?a = 3 && ?t != ?s)",
        "?s :age ?a . ?p :about ?k FILTER(LCASE(?a) = LCASE(?k) || ?a = 3 && ?p = :paper1)",
        "?s :award ?w . ?t :code ?c . ?u :name ?n FILTER(STR(?c) = SUBSTR(STR(?n), 5) && ?c < 5)",
        "?s :award ?w { SELECT ?t (COUNT(*) AS ?n) { ?x :advisor ?t } GROUP BY ?t } FILTER(?t = ?s)",
        "?s :in ?d OPTIONAL { ?s :advisor ?h OPTIONAL { ?d :none ?n } }",
        "?s :in ?d OPTIONAL { ?s :advisor ?h OPTIONAL { ?d :award ?n } }",
        "?x :award ?w { SELECT ?x (COUNT(?k) AS ?n) { ?y :takes ?k OPTIONAL { ?y :advisor ?x } } GROUP BY ?x }",
        "VALUES ?x { :n1 :n1 :n2 :none } { SELECT ?x (SUM(?a) AS ?n) { ?y :advisor ?x ; :age ?a } GROUP BY ?x }",
        ":n12 :advisor ?x { SELECT DISTINCT ?x ?k { ?y :advisor ?x ; :takes ?k } }",
        ":t150 :broader+ :t2",
        "?s :takes ?k BIND(EXISTS { ?s :award ?o } AS ?e) FILTER(?e)",
        "?s :award ?w ; :age ?m FILTER EXISTS { { ?a :age ?v ; :name ?n FILTER(?v > ?m) } ?b :about ?l FILTER(LCASE(?n) = LCASE(?l)) }",
        ":n7 :age ?a . ?t :code ?c FILTER(?a > 3)",
        ":n7 :age ?a . ?t :code ?c FILTER(?a > 30)",
        "?s a :Person OPTIONAL { ?t :award :medal OPTIONAL { ?s :award ?o } }",
        "SELECT DISTINCT ?o { ?s ?p ?o }",
        "SELECT (COUNT(DISTINCT ?s) AS ?n) { ?s ?p ?o }",
    ];
    let patterns = CLIFFS.iter().map(|cliff| cliff.1).chain(edges);
    assert_answers(&university(160), &Vec::from_iter(patterns.map(select)));
}

/// A small dense graph, with a copy of a part of it in each of two named graphs.
fn random_graph(rng: &mut Rng) -> String {
    let mut triples = |count| -> String {
        (0..count)
            .map(|_| format!(":v{} :{} :v{} .\n", rng.u32(..9), rng.char('p'..='r'), rng.u32(..12)))
            .collect()
    };
    format!("{PREFIX}\n{} GRAPH :g {{ {} }} GRAPH :h {{ {} }}", triples(36), triples(20), triples(20))
}

fn random_path(rng: &mut Rng, depth: u32) -> String {
    match if depth == 0 { rng.u32(..8).min(1) } else { rng.u32(1..9) } {
        0 => "!(:p|:q)".into(),
        1 => format!(":{}", rng.char('p'..='s')),
        2 => format!("^({})", random_path(rng, depth - 1)),
        3..=5 => format!("({}/{})", random_path(rng, depth - 1), random_path(rng, depth - 1)),
        6 => format!("({}|{})", random_path(rng, depth - 1), random_path(rng, depth - 1)),
        _ => format!("({}){}", random_path(rng, depth - 1), ["*", "+", "?"][rng.usize(..3)]),
    }
}

#[test]
fn random_nested_paths_agree_with_the_oracle() {
    for seed in 0..4 {
        let rng = &mut Rng::with_seed(seed);
        let query = |_| {
            let path = format!("({}){}", random_path(rng, 3), ["*", "+", "+", "?"][rng.usize(..4)]);
            select(&match rng.u32(..6) {
                0 => format!("?a {path} ?b"),
                1 => format!(":v1 {path} ?b"),
                2 => format!("?a {path} :v2"),
                3 => format!("?a :p ?b . ?a {path} ?b"),
                4 => format!("?a :q ?b ; {path} :v3"),
                _ => format!("GRAPH ?g {{ ?a {path} ?b }}"),
            })
        };
        let queries = Vec::from_iter((0..60).map(query));
        assert_answers(&random_graph(rng), &queries);
    }
}

/// A group of patterns on the variables `?a` to `?c`, and on others that occur once.
fn random_group(rng: &mut Rng, depth: u32) -> String {
    let shared = |rng: &mut Rng| format!("?{}", rng.char('a'..='c'));
    let triple = |rng: &mut Rng| {
        let mut ends =
            [shared(rng), if rng.u32(..3) > 0 { format!("?x{}", rng.u32(..)) } else { shared(rng) }];
        rng.shuffle(&mut ends);
        format!("{} {} {} .", ends[0], [":p", ":q", ":r", ":p", "?p", ":q+"][rng.usize(..6)], ends[1])
    };
    let mut group: String = (0..rng.u32(1..3)).map(|_| triple(rng)).collect();
    if depth > 0 {
        let inner = random_group(rng, depth - 1);
        group += &match rng.u32(..7) {
            0 | 1 => format!("OPTIONAL {{ {inner} }}"),
            2 => format!("{{ {inner} }} UNION {{ {} }}", triple(rng)),
            3 => format!("MINUS {{ {inner} }}"),
            4 => format!("FILTER EXISTS {{ {inner} }}"),
            5 => format!("GRAPH ?g {{ {inner} }}"),
            _ => format!("{inner} FILTER(?a != :v1)"),
        };
    }
    group
}

#[test]
fn random_counts_agree_with_the_oracle() {
    for seed in 0..4 {
        let rng = &mut Rng::with_seed(seed);
        let query = |_| {
            let depth = rng.u32(..2);
            let group = random_group(rng, depth);
            select(&match rng.u32(..4) {
                0 => format!("SELECT (COUNT(*) AS ?n) {{ {group} }}"),
                1 => format!("SELECT ?a (COUNT(*) AS ?n) (COUNT(?b) AS ?m) {{ {group} }} GROUP BY ?a"),
                2 => format!("SELECT (COUNT(?c) AS ?n) (COUNT(DISTINCT ?a) AS ?m) {{ {group} }}"),
                _ => format!("SELECT DISTINCT ?b {{ {group} }}"),
            })
        };
        let queries = Vec::from_iter((0..80).map(query));
        assert_answers(&random_graph(rng), &queries);
    }
}

#[test]
fn a_count_beyond_64_bits_is_exact() {
    let folder = Folder::new();
    folder.write(
        "data.ttl",
        (0..1000).fold(PREFIX.to_owned(), |data, n| data + &format!("\n:s{} :p {n} .", n % 2)),
    );
    let objects = Vec::from_iter((0..8).map(|n| format!("?o{n}"))).join(", ");
    let query = format!("{PREFIX} SELECT (COUNT(*) AS ?n) {{ ?s :p {objects} }}");
    for workers in [1, 3] {
        let text = folder
            .run_on(Threads(workers), &["query", "-d", "data.ttl", "--format", "csv", "-e", &query])
            .text();
        assert_eq!(text.lines().last(), Some(&*(2 * 500_u128.pow(8)).to_string()));
    }
}

#[test]
fn the_rules_keep_a_subquerys_order_and_evaluate_a_random_value_once() {
    let folder = Folder::new();
    folder.write("data.ttl", university(4000));
    let last_line = |pattern| {
        let text = folder.run(&["query", "-d", "data.ttl", "--format", "csv", "-e", &select(pattern)]).text();
        text.lines().last().unwrap().to_owned()
    };
    let ordered = "SELECT (GROUP_CONCAT(STR(?a)) AS ?all) {
        { SELECT * { ?s :age ?a } ORDER BY DESC(?a) } FILTER EXISTS { ?s :award ?o } }";
    assert_eq!(last_line(ordered), "9 7");
    let random = "SELECT (COUNT(DISTINCT ?u) AS ?n) {
        ?s :award ?w OPTIONAL { BIND(STRUUID() AS ?u) OPTIONAL { ?s :age ?a } } }";
    assert_eq!(last_line(random), "1");
}
