//! The optimiser's rules: each leaves the answers as they are, and makes a query read about as few rows as its best
//! rewriting by hand does.

use super::{RULES, assert_answers, expect_all, rows_given_and_read, select, university};
use crate::support::PREFIX;
use crate::support::command::Folder;
use crate::support::launch::Launch::Threads;

/// The rule that a query needs, if it can be switched off; its pattern; and a rewriting of that by hand.
const CLIFFS: [(Option<&str>, &str, &str); 22] = [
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
        Some("exists-another"),
        "SELECT (COUNT(*) AS ?n) { ?s :in ?d FILTER EXISTS { ?t :in ?d FILTER(?t != ?s) } }",
        "SELECT (COUNT(*) AS ?n) { { SELECT ?d { ?t :in ?d } GROUP BY ?d HAVING (COUNT(*) > 1) } ?s :in ?d }",
    ),
    (
        Some("exists-computed-once"),
        "?s :in ?d MINUS { ?p :author ?s, ?t . ?t :award ?w }",
        "?s :in ?d MINUS { SELECT DISTINCT ?s { ?p :author ?s, ?t . ?t :award ?w } }",
    ),
    (
        Some("optional-as-anti-join"),
        "?s :age ?a OPTIONAL { ?s :takes ?k . ?t :takes ?k FILTER(?a > 0) } FILTER(!BOUND(?t))",
        "?s :age ?a FILTER NOT EXISTS { ?s :takes ?k . ?t :takes ?k FILTER(?a > 0) }",
    ),
    (None, "{ ?a :takes ?k BIND(?a AS ?s) } ?s :award ?w", "?s :takes ?k ; :award ?w BIND(?s AS ?a)"),
    (
        None,
        "?a :takes ?k ; :in ?d ; :advisor ?v . ?b :advisor ?v ; :in ?d ; :takes ?k",
        "?a :takes ?k ; :in ?d ; :advisor ?v . ?b :advisor ?v ; :in ?e ; :takes ?l FILTER(STR(?d) = STR(?e) && STR(?k) = STR(?l))",
    ),
    (
        None,
        "SELECT (COUNT(*) AS ?n) { ?p :author ?a . ?a :in ?d . ?b :in ?d . ?q :author ?b }",
        "SELECT (SUM(?c * ?c) AS ?n) { SELECT (COUNT(*) AS ?c) { ?p :author ?a . ?a :in ?d } GROUP BY ?d }",
    ),
    (
        Some("exists-trial"),
        "?s :in ?d FILTER EXISTS { ?t :in ?d FILTER(STR(?t) != STR(?s)) }",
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
        "?s :age 7 OPTIONAL { ?s :award ?w } FILTER(!BOUND(?w))",
        "{ ?s :age 7 OPTIONAL { ?s :award ?w } FILTER(!BOUND(?w)) } ?s :in ?w",
        "?s :in ?w { ?s :age 7 OPTIONAL { ?s :award ?w } FILTER(!BOUND(?w)) }",
        "?s :age 7 OPTIONAL { ?s :award ?w BIND(true AS ?f) } FILTER(!BOUND(?f))",
        "?s :age 7 OPTIONAL { ?s :in ?d OPTIONAL { ?s :award ?w } } FILTER(!BOUND(?w))",
        "?s :age ?a OPTIONAL { ?s :award ?w } OPTIONAL { ?t :award ?w ; :age ?a } FILTER(!BOUND(?t))",
        "?s :takes ?k FILTER EXISTS { ?t :award ?w FILTER(?t = ?s) }",
        "?s :age ?a FILTER EXISTS { ?t :award ?w ; :age ?b FILTER(?b = ?a) }",
        "{ ?a :advisor ?b BIND(?a AS ?s) } ?s :award ?w . ?a :in ?d",
        "{ ?a :advisor ?b BIND(?a AS ?s) BIND(?b AS ?t) BIND(?s AS ?u) } ?u :award ?w { ?x :age 0 OPTIONAL { ?x :advisor ?t } }",
        "?s :award ?w FILTER NOT EXISTS { ?t :award ?w FILTER(?t != ?s) }",
        "?s :award ?w ; :age ?a FILTER EXISTS { ?t :award ?w FILTER(!sameTerm(?s, ?t)) }",
        "?s :award :medal FILTER NOT EXISTS { ?t :award :medal FILTER(?t != ?s) }",
        "?s :award :medal FILTER EXISTS { ?t :award :medal FILTER(?t != ?s) }",
        "?s :advisor ?w FILTER EXISTS { ?t :award ?v FILTER(?t != ?s) }",
        "?s :award ?w FILTER EXISTS { ?s :award ?v FILTER(?v != ?w) }",
        "?s :takes ?k FILTER NOT EXISTS { ?t :takes ?k ; :advisor ?a . ?a :award :medal FILTER(?t != :n90) }",
        "?s :takes ?k OPTIONAL { ?s :award ?w } MINUS { ?t :takes ?k ; :advisor ?a . ?a :award ?w }",
    ];
    let patterns = CLIFFS.iter().map(|cliff| cliff.1).chain(edges);
    let (data, folder) = (university(160), Folder::new());
    let cases = expect_all(&data, &Vec::from_iter(patterns.map(select)));
    assert_answers(&data, &cases);
    folder.write("data.ttl", data);
    for rule in RULES {
        let others = Vec::from_iter(RULES.into_iter().filter(|&other| other != rule)).join(",");
        for (workers, off) in [(1, rule), (3, &*others)] {
            folder.assert_answers(Threads(workers), &["-d", "data.ttl", "--without-rules", off], &cases);
        }
    }
}

#[test]
fn the_rest_of_a_piece_is_planned_again_when_its_rows_pass_the_estimate() {
    // On average a subject has one link, and nearly all linked things are `:checked`. But none of the hub's are.
    let mut data = format!("{PREFIX} :start :to :hub . :x0 :checked 1 .");
    for n in 0..30_000 {
        data += &format!(
            ":hub :link :x{n} . :x{n} :seen 1 ; :known 1 . :s{n} :link :y{n} . :y{n} :checked 1, 2 .\n"
        );
    }
    let (folder, pattern) =
        (Folder::new(), [":start :to ?h . ?h :link ?x . ?x :seen ?a ; :known ?b ; :checked ?c"]);
    folder.write("data.ttl", data);
    let [with, without] = [&[][..], &["--without-rules", "replanning"]]
        .map(|options| rows_given_and_read(&folder, options, &pattern)[0]);
    assert!(with.0 == 1 && without.0 == 1 && 2 * with.1 < without.1, "{with:?} and {without:?}");
}

#[test]
fn a_remote_join_that_is_only_counted_returns_a_row_for_each_key() {
    let folder = Folder::new();
    folder.write("data.ttl", university(4000));
    folder.write("count.rq", select("SELECT (COUNT(*) AS ?n) { ?p :in ?d . ?q :in ?d }"));
    let args = ["-d", "data.ttl", "--adapt", "off", "--results", "answers", "count.rq"];
    assert!(folder.replay(Threads(3), &args).queries[0].rows_read < 100);
    assert!(folder.read("answers/1.tsv").contains(&(1334 * 1334 + 2 * 1333 * 1333).to_string()));
}

#[test]
fn every_operator_has_an_estimate() {
    let folder = Folder::new();
    folder.write("data.ttl", university(400));
    let query = select(
        "SELECT ?d (COUNT(DISTINCT ?k) AS ?n) { VALUES ?d { :d0 :d1 } ?s :in ?d ; :advisor+ ?a { ?a :takes ?k } UNION { ?s :age ?k }
         OPTIONAL { ?s :award ?w } MINUS { ?s :age 3 } FILTER(?k != :c1) } GROUP BY ?d ORDER BY ?n LIMIT 1",
    );
    let plan = folder.run_on(Threads(3), &["explain", "-d", "data.ttl", "-e", &query]).text();
    let steps =
        Vec::from_iter(plan.lines().filter(|line| line.contains(" worker: ") || line.contains(" workers: ")));
    assert!(steps.len() > 15 && steps.iter().all(|line| line.contains("[estimated ")), "{plan}");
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

#[test]
fn a_long_chain_of_optionals_reads_one_row_for_each_match() {
    let folder = Folder::new();
    folder.write("data.ttl", university(400));
    let chain =
        String::from_iter((0..2000).map(|n| format!("OPTIONAL {{ ?s :{} ?v{n} }} ", ["age", "none"][n % 2])));
    folder.write("wide.rq", select(&format!("?s a :Person {chain}")));
    let report = folder.replay(Threads(1), &["-d", "data.ttl", "--results", "answers", "wide.rq"]);
    assert_eq!((report.queries[0].rows, report.queries[0].rows_read), (400, 400 * 1001));
    assert!(folder.read("answers/1.tsv").lines().any(|line| line.matches("\t49").count() == 1000));
}
