//! Template lists give the same answers as a scan, and read far fewer rows.

use std::collections::BTreeSet;

use fastrand::Rng;

use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Threads};
use crate::support::oracle::{Expected, Oracle};
use crate::support::{PREFIX, XSD};

/// The predicates of the test data. The values of `:mixed` are not all comparable, so it is only used in filters.
const PREDICATES: [&str; 6] = ["count", "price", "name", "time", "stars", "mixed"];

/// A random literal for `predicate`. Equal values are the same term, except for `:mixed`.
fn value(rng: &mut Rng, predicate: &str) -> String {
    let n = rng.i32(-900..900);
    let time = format!("20{:02}-03-{:02}T{:02}:00:00", n.abs() / 100, rng.u8(1..29), rng.u8(..24));
    match predicate {
        "count" => n.to_string(),
        "price" => {
            [format!("{n}"), format!("{n}.25"), format!("'{n}.5'^^xsd:double")][rng.usize(..3)].clone()
        }
        "name" => format!("'{}{n}'", ["", "é", &"long ".repeat(30)][rng.usize(..3)]),
        "time" => format!("'{time}Z'^^xsd:dateTime"),
        "stars" => (n.abs() / 290).to_string(),
        _ => match rng.u8(..12) {
            0 => "'NaN'^^xsd:double".into(),
            1 => format!("'{time}'^^xsd:dateTime"),
            2 => format!("'{time}+09:00'^^xsd:dateTime"),
            3 => format!("'{}'^^xsd:date", &time[..10]),
            4 => format!("'{n}'@en"),
            5 => format!("'{n}.1'^^xsd:float"),
            6 => format!("{n}.1"),
            7 => format!(":thing{n}"),
            other => value(rng, PREDICATES[usize::from(other) - 8]),
        },
    }
}

fn triples(rng: &mut Rng, things: usize) -> BTreeSet<String> {
    let mut all = BTreeSet::new();
    for thing in 0..things {
        all.insert(format!(":thing{thing} a :C{} .", rng.usize(..2)));
        all.insert(format!(":thing{thing} :next :thing{} .", rng.usize(..things)));
        for predicate in PREDICATES {
            for _ in 0..[0, 1, 1, 2][rng.usize(..4)] {
                all.insert(format!(":thing{thing} :{predicate} {} .", value(rng, predicate)));
            }
        }
    }
    all
}

/// Rewrites a comparison for the oracle, which cannot compare a date with a `dateTime`. A date counts as its first
/// instant, and if only the `dateTime` has a time zone, the comparison must hold for the end of the day too.
fn oracle_comparison(left: &str, operator: &str, right: &str) -> String {
    let is_date = |term: &str| format!("(DATATYPE({term}) = xsd:date)");
    let holds_at = |time| {
        let at = |term: &str| {
            format!("IF({}, xsd:dateTime(CONCAT(STR({term}), 'T{time}')), {term})", is_date(term))
        };
        format!("{} {operator} {}", at(left), at(right))
    };
    let is_simple = format!("{} = {} || TZ({left}) = TZ({right})", is_date(left), is_date(right));
    format!("FILTER({} && ({is_simple} || {}))", holds_at("00:00:00"), holds_at("24:00:00"))
}

/// A random query, and its equivalent for the oracle.
fn query(rng: &mut Rng) -> [String; 2] {
    let mut rewrites = Vec::new();
    let predicate = PREDICATES[rng.usize(..6)];
    let mut body = format!("?s :{predicate} ?v .");
    body += [
        "",
        "",
        "?s a :C0 .",
        "?s :stars 3 .",
        "?s :count ?w . FILTER(?w > 850)",
        "?s :next ?n . ?n a :C1 .",
        "OPTIONAL { ?s :stars ?w }",
        "FILTER NOT EXISTS { ?s :next/:stars 0 }",
    ][rng.usize(..8)];
    let shape = if predicate == "mixed" { 0 } else { rng.u8(..8) };
    for _ in 0..if shape < 2 { rng.usize(1..3) } else { rng.usize(..3) / 2 } {
        let (constant, operator) = (value(rng, predicate), ["<", "<=", "=", ">=", ">"][rng.usize(..5)]);
        // The oracle wrongly finds that NaN <= NaN.
        let constant = constant.replace("NaN", "INF");
        body += &match rng.u8(..5) {
            0 if predicate == "name" => {
                format!(" FILTER STRSTARTS(?v, {}')", &constant[..constant.len() - 2])
            }
            side => {
                let (left, right) = if side < 2 { (&*constant, "?v") } else { ("?v", &*constant) };
                let filter = format!(" FILTER({left} {operator} {right})");
                if predicate == "mixed" && constant.contains("xsd:date") {
                    rewrites.push((filter.clone(), oracle_comparison(left, operator, right)));
                }
                filter
            }
        };
    }
    let order = ["?v", "DESC(?v)"][rng.usize(..2)];
    let page = format!("LIMIT {} OFFSET {}", [0, 1, 7, 40, 900][rng.usize(..5)], [0, 0, 9][rng.usize(..3)]);
    let query = match shape {
        0 | 1 => format!("SELECT * {{ {body} }}"),
        2 => format!("SELECT * {{ {body} }} ORDER BY {order} {page}"),
        3 => format!("SELECT * {{ {body} }} ORDER BY {order} DESC(?s) {page}"),
        4 => format!("SELECT DISTINCT ?v {{ {body} }} ORDER BY {order} {page}"),
        5 => format!("SELECT * {{ ?s a ?c {{ SELECT ?s ?v {{ {body} }} ORDER BY {order} ?s LIMIT 5 }} }}"),
        6 => format!("SELECT (MIN(?v) AS ?low) (MAX(?v) AS ?high) {{ {body} }}"),
        _ => format!("SELECT ({}(?v) AS ?end) {{ {body} }}", ["MIN", "MAX"][rng.usize(..2)]),
    };
    // The oracle rewrites the result of MIN or MAX in canonical form, so those use integers.
    let query = if shape >= 6 { query.replace(":price", ":count") } else { query };
    let query = format!("{PREFIX} {XSD} {query}");
    [query.clone(), rewrites.iter().fold(query, |query, (filter, spelt)| query.replace(filter, spelt))]
}

fn turtle<'a>(triples: impl IntoIterator<Item = &'a String>) -> String {
    triples.into_iter().map(|triple| format!("{triple}\n")).collect()
}

#[test]
fn lists_agree_with_the_oracle_also_after_updates() {
    for (seed, launch) in (1..).zip([Threads(1), Threads(2), Threads(3)]) {
        let (folder, rng) = (Folder::new(), &mut Rng::with_seed(seed));
        let things = 1200 * launch.workers();
        let mut data = triples(rng, things);
        folder.write("data.ttl", format!("{PREFIX} {XSD}\n{}", turtle(&data)));
        // A table's list is built on its second scan.
        let warm =
            PREDICATES.map(|predicate| format!("{PREFIX} SELECT (MIN(?v) AS ?m) {{ ?s :{predicate} ?v }}"));
        let mut entries: Vec<(String, Option<Expected>)> = Vec::new();
        for _ in 0..2 {
            entries.extend(warm.iter().chain(&warm).map(|query| (query.clone(), None)));
            let oracle = Oracle::new(&format!("{PREFIX} {XSD}\n{}", turtle(&data)));
            entries
                .extend((0..40).map(|_| query(rng)).map(|[query, same]| (query, Some(oracle.expect(&same)))));
            // The deletions are few enough to stay a delta, and include the values at both ends of a list.
            let is_end = |triple: &str| triple.contains(":count -89") || triple.contains(":count 899");
            let gone: Vec<String> =
                data.extract_if(.., |triple| is_end(triple) || rng.u8(..150) == 0).collect();
            let new = triples(rng, things / 150);
            let (deleted, inserted) = (turtle(&gone), turtle(&new));
            entries.push((
                format!("{PREFIX} {XSD} DELETE DATA {{ {deleted} }}; INSERT DATA {{ {inserted} }}"),
                None,
            ));
            data.extend(new);
        }
        folder.write(
            "cases.txt",
            entries.iter().map(|entry| format!("{}\n#EOQ#\n", entry.0)).collect::<String>(),
        );
        folder.replay(launch, &["-d", "data.ttl", "--results", "answers", "cases.txt"]);
        for (number, (_, expected)) in (1..).zip(&entries) {
            let context = format!("entry {number} of seed {seed}");
            if let Some(expected) = expected {
                expected.assert_met_by(&folder.answer("answers", number), &context);
            }
        }
    }
}

/// Students with a number, as in DiploCloud's figure of a template list, and with a name, a grade and a tutor.
fn students() -> Folder {
    let student = |n| {
        let (id, grade, tutor) = (n * 7919 % 20_000, n % 10, n % 100);
        format!(":s{n} a :Student ; :id {id} ; :name 'n{id:05}' ; :grade {grade} ; :tutor :t{tutor} .\n")
    };
    let tutors: String = (0..100).map(|n| format!(":t{n} :room {n} .\n")).collect();
    let folder = Folder::new();
    folder.write("data.ttl", format!("{PREFIX}\n{tutors}{}", (0..20_000).map(student).collect::<String>()));
    folder
}

/// For each analysed statement: the rows that its list step gave, if it has one, and the rows that its scan gave.
fn rows_read(launch: Launch, options: &[&str], script: &str) -> Vec<(Option<u64>, u64)> {
    let text = students().run_with_input(launch, &[&["data.ttl"], options].concat(), script).text();
    let rows = |plan: &str, step: &str| -> Option<u64> {
        let line = plan.lines().find(|line| line.contains(step))?;
        line.split_once("actual ")?.1.split(' ').next()?.parse().ok()
    };
    text.split("mode: ")
        .skip(1)
        .map(|plan| (rows(plan, ": list of"), rows(plan, ": scan").unwrap()))
        .collect()
}

fn analyse(query: &str) -> String {
    format!(".explain analyze {PREFIX} {query};\n")
}

#[test]
fn a_list_is_made_at_its_second_use_and_then_few_rows_are_read() {
    let scans =
        ["name", "id", "grade"].map(|name| analyse(&format!("SELECT (MAX(?v) AS ?m) {{ ?s :{name} ?v }}")));
    let queries = [
        "SELECT * { ?s :name ?v FILTER(?v >= 'n10000' && ?v < 'n10020') }",
        "SELECT * { ?s :name ?v FILTER STRSTARTS(?v, 'n0001') }",
        "SELECT * { ?s :name ?v FILTER REGEX(?v, '^n001[0-4]') }",
        "SELECT * { ?s a :Student ; :id ?v FILTER(?v > 19980) }",
        "SELECT (MIN(?v) AS ?low) (MAX(?v) AS ?high) { ?s :grade ?v }",
        "SELECT * { ?s a :Student ; :name ?v ; :grade ?g FILTER(?g != 3) } ORDER BY DESC(?v) LIMIT 10",
        "SELECT * { ?s :id ?v OPTIONAL { ?s :tutor/:room ?r } } ORDER BY ?v LIMIT 10 OFFSET 20",
        "SELECT DISTINCT ?v { ?s :name ?v FILTER(?v > 'n1') } ORDER BY ?v LIMIT 10",
    ];
    // No row passes the filter, so the list is abandoned for a scan.
    let hopeless = "SELECT * { ?s :name ?v FILTER CONTAINS(?v, 'x') } ORDER BY ?v LIMIT 10";
    let script = scans.concat() + &queries.map(analyse).concat() + &analyse(hopeless);
    for launch in Launch::threads_and_mpi() {
        let read = rows_read(launch, &[], &script);
        // Numbers are inline and need no list, so each worker reads one triple even at first.
        let ends = launch.workers() as u64;
        assert_eq!(read[..3], [(Some(0), 20_000), (Some(ends), ends), (Some(ends), ends)]);
        for (query, &(listed, matched)) in queries.iter().zip(&read[3..]) {
            assert!(listed.is_some_and(|rows| rows < 500 && matched <= rows), "{query}: {read:?}");
        }
        assert!(read[11].0.is_some_and(|rows| 0 < rows && rows <= 5000), "{read:?}");
    }
    assert_eq!(rows_read(Threads(2), &["--without-lists"], &scans[0].repeat(2)), [(None, 20_000); 2]);
}

#[test]
fn a_list_that_does_not_fit_is_done_without() {
    let script = analyse("SELECT * { ?s :name ?v } ORDER BY ?v LIMIT 3").repeat(2);
    assert_eq!(rows_read(Threads(1), &["--memory-limit", "400KiB"], &script), [(Some(0), 20_000); 2]);
}

#[test]
fn pages_fit_together_though_a_list_comes_between_them() {
    let (folder, query) = (students(), "SELECT ?s ?v { ?s a :Student ; :grade ?v } ORDER BY ?v");
    let pages =
        (0..4).map(|page| format!("{PREFIX} {query} LIMIT 25 OFFSET {};\n", 25 * page)).collect::<String>();
    let script = format!("{pages}{PREFIX} {query};\n");
    let text = folder.run_with_input(Threads(3), &["data.ttl", "--format", "tsv"], &script).text();
    let rows: Vec<&str> = text.lines().filter(|line| line.starts_with('<')).collect();
    assert_eq!(rows[..100], rows[100..200]);
}
