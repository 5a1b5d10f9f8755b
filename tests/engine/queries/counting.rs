//! COUNT and DISTINCT over one triple pattern, which are answered from the indexes without a scan.

use std::collections::BTreeSet;

use crate::support::PREFIX;
use crate::support::command::Folder;
use crate::support::launch::Launch::Threads;
use crate::support::oracle::Oracle;

const FROM_THE_INDEX: [&str; 13] = [
    "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }",
    "SELECT (COUNT(*) AS ?n) { ?s :absent ?o }",
    "SELECT ?p (COUNT(*) AS ?n) (COUNT(?o) AS ?m) { ?s ?p ?o } GROUP BY ?p",
    "SELECT ?o (COUNT(*) AS ?n) { ?s :p0 ?o } GROUP BY ?o",
    "SELECT ?o (COUNT(*) AS ?n) { ?s :absent ?o } GROUP BY ?o",
    "SELECT ?s (COUNT(?p) AS ?n) { ?s ?p ?o } GROUP BY ?s",
    "SELECT ?o ?p (COUNT(*) AS ?n) { ?s ?p ?o } GROUP BY ?o ?p",
    "SELECT ?o { ?s ?p ?o } GROUP BY ?o",
    "SELECT DISTINCT ?p { ?s ?p ?o }",
    "SELECT DISTINCT ?o { ?s :p1 ?o }",
    "SELECT (COUNT(DISTINCT ?s) AS ?n) { ?s :p1 ?o }",
    "SELECT ?p (COUNT(DISTINCT ?o) AS ?n) { ?s ?p ?o } GROUP BY ?p",
    "SELECT * { :s7 :p0 ?o { SELECT ?o (COUNT(*) AS ?n) { ?s :p1 ?o } GROUP BY ?o } }",
];
const FROM_A_SCAN: [&str; 10] = [
    // A look-up finds the few predicates of a constant, where a count would go through all.
    "SELECT ?p (COUNT(*) AS ?n) { ?s ?p :o3 } GROUP BY ?p",
    "SELECT ?p (COUNT(*) AS ?n) { :s7 ?p ?o } GROUP BY ?p",
    "SELECT DISTINCT ?p { :s7 ?p :o3 }",
    "SELECT DISTINCT ?s ?o { ?s ?p ?o }",
    "SELECT ?s (COUNT(*) AS ?n) { ?s ?p :o3 } GROUP BY ?s",
    "SELECT ?p (COUNT(*) AS ?n) { ?s ?p ?s } GROUP BY ?p",
    "SELECT ?p (COUNT(?none) AS ?n) { ?s ?p ?o } GROUP BY ?p",
    "SELECT ?none (COUNT(*) AS ?n) { ?s ?p ?o } GROUP BY ?none",
    "SELECT ?p (COUNT(*) AS ?n) (MAX(?o) AS ?m) { ?s ?p ?o } GROUP BY ?p",
    "SELECT ?o (COUNT(*) AS ?n) { ?s ?p ?o FILTER(?s != :s7) } GROUP BY ?o",
];

type Triple = (u32, u32, u32);

fn serialize<'a>(triples: impl IntoIterator<Item = &'a Triple>) -> String {
    triples.into_iter().map(|(s, p, o)| format!(":s{s} :p{p} :o{o} .\n")).collect()
}

/// Test triples with more subjects than a batch has rows, some rare objects, and a rare predicate.
fn triples() -> BTreeSet<Triple> {
    let rng = &mut fastrand::Rng::with_seed(8);
    let mut random =
        |_| (rng.u32(..6000), rng.u32(..2), if rng.u32(..50) == 0 { rng.u32(..900) } else { rng.u32(..9) });
    (0..30_000).map(&mut random).chain([(7, 0, 3), (7, 2, 3)]).collect()
}

fn queries() -> impl Iterator<Item = String> {
    FROM_THE_INDEX.iter().chain(&FROM_A_SCAN).map(|query| format!("{PREFIX} {query}"))
}

#[test]
fn only_what_the_indexes_know_is_read_from_them() {
    let folder = Folder::new();
    folder.write("data.ttl", format!("{PREFIX} :s7 :p0 :o3 ; :p1 :o3, :s7 ."));
    for (at, query) in queries().enumerate() {
        let plan = folder.run(&["explain", "-d", "data.ttl", "-e", &query]).text();
        assert_eq!(plan.contains("from the index"), at < FROM_THE_INDEX.len(), "{query}\n{plan}");
    }
}

#[test]
fn counts_agree_with_the_oracle_with_and_without_deltas() {
    let (folder, mut triples) = (Folder::new(), triples());
    folder.write("data.ttl", format!("{PREFIX}\n{}", serialize(&triples)));
    let picked = |is_it: fn(&Triple) -> bool| Vec::from_iter(triples.iter().copied().filter(is_it));
    let (gone, added) =
        (picked(|&(s, p, o)| s % 300 == 1 || p == 2 || o > 850), (0..150).map(|n| (5900 + n, 1, n)));
    let added = Vec::from_iter(added);
    // Each change is under 1/32 of a large table, so it stays a delta. The last two undo parts of the first two.
    let changes = [(false, &gone[..]), (true, &added), (true, &gone[..3]), (false, &added[145..])];
    let (mut workload, mut cases) = (String::new(), Vec::new());
    for changes in [&[][..], &changes] {
        for &(is_insert, some) in changes {
            some.iter().for_each(|triple| {
                _ = if is_insert { triples.insert(*triple) } else { triples.remove(triple) }
            });
            let verb = if is_insert { "INSERT" } else { "DELETE" };
            workload += &format!("{PREFIX} {verb} DATA {{ {} }}\n#EOQ#\n", serialize(some));
            cases.push(None);
        }
        let oracle = Oracle::new(&format!("{PREFIX}\n{}", serialize(&triples)));
        workload.extend(queries().map(|query| format!("{query}\n#EOQ#\n")));
        cases.extend(queries().map(|query| Some(oracle.expect(&query))));
    }
    folder.write("workload.txt", workload);
    for (workers, layout) in [(1, "none"), (3, "none"), (3, "reverse:2")] {
        let answers = format!("answers-{workers}-{layout}");
        let args = ["-d", "data.ttl", "workload.txt", "--results", &answers, "--replicate", layout];
        let report = folder.replay(Threads(workers), &args);
        assert!(report.queries[2].rows_read <= 3 * workers as u64);
        for (number, case) in (1..).zip(&cases) {
            if let Some(case) = case {
                case.assert_met_by(&folder.answer(&answers, number), &answers);
            }
        }
    }
}

#[test]
fn sums_multiply_the_values_that_repeat() {
    let values = ["3", "-7", "1.25", "0.5e0", "\"0.25\"^^xsd:float", "007", "999999999999999", "\"text\""];
    let mut data = format!("{PREFIX} PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>\n");
    for subject in 0..8000 {
        let (kind, number) = (subject % values.len(), subject % 5);
        data += &format!(":s{subject} :v{kind} {} ; :n {number} ; :tag :a, :b, :c .\n", values[kind]);
    }
    let mut queries = vec![
        "SELECT (SUM(ABS(?o - 2)) AS ?sum) (AVG(?o + 0.5) AS ?mean) (MAX(?o) AS ?most) { ?s :n ?o }"
            .to_owned(),
    ];
    queries.extend((0..values.len()).map(|kind| format!("SELECT TOTAL {{ ?s :v{kind} ?o }}")));
    queries.extend(
        [
            "SELECT ?n TOTAL (SUM(DISTINCT ?o) AS ?once) { ?s :v2 ?o ; :n ?n ; :tag ?t } GROUP BY ?n",
            "SELECT ?n TOTAL { ?s :n ?n ; :tag ?t OPTIONAL { ?s :v0 ?o } } GROUP BY ?n",
            "SELECT TOTAL { { ?s :v0 ?o } UNION { ?s :v2 ?o } UNION { :s1 :v1 ?o } }",
        ]
        .map(str::to_owned),
    );
    // The oracle writes decimals and doubles in another form, so a total is compared as its type and its quarters.
    let total =
        "(DATATYPE(SUM(?o)) AS ?type) (<http://www.w3.org/2001/XMLSchema#integer>(4 * SUM(?o)) AS ?quarters)";
    let queries =
        Vec::from_iter(queries.iter().map(|query| format!("{PREFIX} {}", query.replace("TOTAL", total))));
    let (folder, oracle) = (Folder::new(), Oracle::new(&data));
    folder.write("data.ttl", data.clone());
    folder.write("workload.txt", queries.join("\n#EOQ#\n"));
    for workers in [1, 3] {
        let answers = format!("answers-{workers}");
        let report =
            folder.replay(Threads(workers), &["-d", "data.ttl", "workload.txt", "--results", &answers]);
        assert!(report.queries[0].rows_read <= 10 * workers as u64, "{}", report.queries[0].rows_read);
        for (number, query) in (1..).zip(&queries) {
            oracle.expect(query).assert_met_by(&folder.answer(&answers, number), &answers);
        }
    }
    let large = format!("{PREFIX} SELECT (SUM(100 * ?o) AS ?sum) {{ ?s :v6 ?o }}");
    let answer = folder.run(&["query", "-d", "data.ttl", "-e", &large]).text();
    assert!(answer.contains("99999999999999900000"), "{answer}");
}
