//! Each index gives the answers of a scan, on random data and after random updates; and a store keeps it.

use adhash::{Engine, Options};
use fastrand::Rng;

use super::{PREFIXES, engine_with, rows, wkt};
use crate::support::answer::Answer;
use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Mpi, Threads};
use crate::support::replay::{ADAPT_AT_ONCE, TINY_MORSELS};

const WORDS: [&str; 12] =
    ["red", "Réd", "fox", "foxes", "run", "running", "hen", "Häuser", "haus", "東京", "京都", "x1"];
const RELATIONS: [&str; 8] =
    ["Equals", "Disjoint", "Intersects", "Touches", "Crosses", "Within", "Contains", "Overlaps"];
const SUBJECTS: usize = 700;

fn pick<'a>(rng: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[rng.usize(..choices.len())]
}

fn words(rng: &mut Rng, most: usize) -> String {
    Vec::from_iter((0..rng.usize(1..=most)).map(|_| pick(rng, &WORDS))).join(" ")
}

fn search(rng: &mut Rng, depth: usize) -> String {
    match rng.usize(..if depth == 0 { 4 } else { 9 }) {
        0 | 1 => words(rng, 1),
        2 => format!("\"{}\"", words(rng, 3)),
        3 => format!(
            "\"{} {}*\"",
            if rng.bool() { words(rng, 2) } else { String::new() },
            pick(rng, &["r", "fo", "ha", "京"])
        ),
        4 => format!("NOT {}", search(rng, depth - 1)),
        _ => format!(
            "({} {} {})",
            search(rng, depth - 1),
            pick(rng, &["AND", "AND", "OR", "NOT", ""]),
            search(rng, depth - 1)
        ),
    }
}

/// A geometry on a coarse grid, so that many touch. The grids are at the origin, on the date line and at a pole.
fn geometry(rng: &mut Rng) -> String {
    let (x, y) = [(0, 0), (172, -4), (-180, -4), (20, 82)][rng.usize(..4)];
    let (x, y, width, height) = (x + rng.i32(0..=5), y + rng.i32(0..=5), rng.i32(1..=3), rng.i32(1..=3));
    let (right, top) = (x + width, y + height);
    match rng.usize(..24) {
        0 => {
            pick(rng, &["'POINT(1 1)'", "7", ":nowhere", "'POINT(1)'^^geo:wktLiteral", "''^^geo:wktLiteral"])
                .into()
        }
        1 | 2 => wkt(&format!("LINESTRING({x} {y}, {right} {top})")),
        3 => wkt(&format!("MULTIPOINT(({x} {y}), ({right} {top}))")),
        4 => wkt(&format!(
            "MULTIPOLYGON((({x} {y}, {right} {y}, {x} {top}, {x} {y})), ((9 9, 8 9, 9 8, 9 9)))"
        )),
        5..9 => wkt(&format!("POLYGON(({x} {y}, {right} {y}, {right} {top}, {x} {top}, {x} {y}))")),
        9 => wkt(&format!("<http://www.opengis.net/def/crs/EPSG/0/4326> POINT({top} {right})")),
        10..16 => wkt(&format!("POINT({right} {top})")),
        _ => wkt(&format!(
            "POINT({:.4} {:.4})",
            f64::from(x) + 3.0 * rng.f64(),
            f64::from(y) + 3.0 * rng.f64()
        )),
    }
}

/// The statements about one subject.
fn statements(rng: &mut Rng, n: usize) -> String {
    let label = |rng: &mut Rng| format!("'{}'{}", words(rng, 4), pick(rng, &["", "@en", "@de", "@ja"]));
    let (graph, lat, long) = (rng.usize(..3), rng.i32(-4..8), rng.i32(0..8));
    let named = if n.is_multiple_of(9) {
        format!("GRAPH :g{graph} {{ :s{} :label {} ; :at {} }}", n % 50, label(rng), geometry(rng))
    } else {
        String::new()
    };
    format!(
        ":s{n} :{} {} ; :kind :k{} ; :shape :w{n} ; :lat {lat} ; :long {long} . :w{n} :at {} . {named} ",
        pick(rng, &["label", "label", "note"]),
        label(rng),
        n % 100,
        geometry(rng)
    )
}

fn query(rng: &mut Rng) -> String {
    let (text, here, kind) = (search(rng, 2), geometry(rng), rng.usize(..100));
    let (relation, unit) = (pick(rng, &RELATIONS), pick(rng, &["uom:metre", "uom:metre", "uom:degree"]));
    let limit = if unit == "uom:degree" { rng.usize(..3) } else { rng.usize(..5) * 90_000 };
    let test = |rng: &mut Rng, a: &str, b: &str| {
        let (a, b) = if rng.bool() { (a, b) } else { (b, a) };
        let (distance, other) = (format!("geof:distance({a}, {b}, {unit})"), pick(rng, &RELATIONS[2..]));
        match rng.usize(..10) {
            0 => format!("FILTER({distance} <= {limit})"),
            2 => format!("FILTER(FLOOR({distance} / 7) * 7 {} {limit})", pick(rng, &["<", "<=", "="])),
            3 => format!(
                "VALUES ?r {{ {limit} {} }} FILTER(?r >= 0.5 * {distance})",
                pick(rng, &["0.5e0", "'far'", "UNDEF"])
            ),
            4 => format!(
                "FILTER(geof:sf{other}({a}, {b}) || {distance} < {limit} && ?w != {here} || ?s = :s1)"
            ),
            5 => format!(
                "FILTER(geof:relate({a}, {b}, '{}'))",
                pick(rng, &["T*F**F***", "F***0****", "**2******"])
            ),
            6 => format!("FILTER(!geof:sfDisjoint({a}, {b}))"),
            1 => format!("BIND(geof:distance({a}, {b}, {unit}) AS ?d) FILTER({limit} > ?d)"),
            _ => format!("FILTER(geof:sf{relation}({a}, {b}))"),
        }
    };
    let (constant, join) = (test(rng, "?w", &here), test(rng, "?w", "?v"));
    let few = format!("?t :kind :k{kind} ; :shape/:at ?v");
    let pattern = match rng.usize(..26) {
        0 => format!("(?s ?score ?text) text:query '{text}'"),
        1 => format!("?s text:query (:label '{text}') ; :shape/:at ?w"),
        2 => format!("(?s ?score) text:query (:label '{text}' 5) ; :kind ?k"),
        3 => format!("GRAPH ?g {{ ?s :label ?o . ?o bif:contains '{text}' }}"),
        4 => format!("VALUES ?x {{ 1 2 }} {{ ?s :note ?o . ?o bif:contains '{text}' }} UNION {{ GRAPH :g1 {{ ?s text:query '{text}' }} }}"),
        5 => format!("?t :kind :k{kind} OPTIONAL {{ ?s text:query (:note '{text}') ; :kind :k1 }}"),
        6 => format!("?s :at ?w {constant}"),
        7 => format!("?s :shape/:at ?w ; text:query '{text}' {constant}"),
        8 => format!("GRAPH ?g {{ ?s ?p ?w {constant} }}"),
        9 => format!("{few} . ?s :shape/:at ?w {join}"),
        10 => format!("{few} . ?s :kind :k7 ; :shape/:at ?w {join}"),
        11 => format!("{few} OPTIONAL {{ ?s :at ?w {join} }}"),
        12 => format!("{few} FILTER NOT EXISTS {{ ?s :kind :k8 ; :shape/:at ?w {join} }}"),
        13 => format!("{few} . ?s :lat ?y ; :long ?x BIND(spatialF:convertLatLon(?y, ?x) AS ?w) {join}"),
        14 => format!("GRAPH ?g {{ ?t :at ?v . ?s :at ?w {join} }}"),
        15 => format!("VALUES ?v {{ {here} {} }} ?s :at ?w {join}", geometry(rng)),
        16 => format!("{{ SELECT ?t (COUNT(*) AS ?n) {{ {few} . ?s :shape/:at ?w {join} }} GROUP BY ?t }}"),
        17 => format!("{{ SELECT ?s {{ ?s :shape/:at ?w }} ORDER BY (geof:distance(?w, {here}, {unit})) ?s ?w LIMIT 40 OFFSET 3 }}"),
        18 => format!(
            "{{ SELECT ?s ?d ?o {{ ?s :shape/:at ?w OPTIONAL {{ ?s :note ?o }} BIND(geof:distance({here}, ?w) AS ?d)
                FILTER(BOUND(?d)) }} ORDER BY ?d ?s ?o LIMIT 9 }}"
        ),
        19 => format!("{few} ; :lat ?y . ?s :lat ?y ; :shape/:at ?w {join}"),
        20 => format!("{few} ; :lat ?y OPTIONAL {{ ?s :lat ?y ; :shape/:at ?w {join} }}"),
        21 => format!("{few} OPTIONAL {{ ?t :note ?o }} FILTER EXISTS {{ ?s :note ?o ; :shape/:at ?w {join} }}"),
        22 => format!(
            "{few} ; :lat ?z . ?s :lat ?y ; :shape/:at ?w FILTER(geof:distance(?v, ?w) < {} * 5e4)",
            pick(rng, &["?y", "?z", "(?y + ?z)"])
        ),
        23 | 24 => format!(
            "{few} ; :lat ?y LATERAL {{ SELECT ?t ?v ?y ?s ?d {{ ?s :shape/:at ?w ; :lat {} FILTER(?s != ?t)
                BIND(geof:distance(?v, ?w, {unit}) AS ?d) {} }} ORDER BY ?d ?s LIMIT 3 }}",
            pick(rng, &["?y", "?z"]),
            pick(rng, &["", "FILTER(BOUND(?d))"])
        ),
        _ => format!(
            "{{ SELECT ?s ?d {{ :w{kind} :at ?v . ?s :at ?w BIND(geof:distance(?v, ?w) AS ?d) }} ORDER BY ?d ?s LIMIT 30 }}"
        ),
    };
    format!("SELECT * {{ {pattern} }}")
}

fn update(rng: &mut Rng) -> String {
    let (kind, n) = (rng.usize(..100), rng.usize(..SUBJECTS));
    match rng.usize(..4) {
        0 => format!(
            "DELETE {{ ?s ?p ?o . ?x :at ?w }} WHERE {{ ?s :kind :k{kind} ; :shape ?x ; ?p ?o . ?x :at ?w FILTER(?p = :label) }}"
        ),
        1 => {
            format!("DELETE WHERE {{ :w{n} :at ?w }} ; DELETE WHERE {{ GRAPH :g1 {{ :s{} ?p ?o }} }}", n % 50)
        }
        _ => format!(
            "INSERT DATA {{ {} }}",
            String::from_iter((n..n + rng.usize(1..9)).map(|n| statements(rng, n)))
        ),
    }
}

#[test]
fn an_index_gives_the_answers_of_a_scan_after_random_updates() {
    let (folder, rng) = (Folder::new(), &mut Rng::with_seed(23));
    folder.write(
        "data.trig",
        PREFIXES.to_owned() + &String::from_iter((0..SUBJECTS).map(|n| statements(rng, n))),
    );
    let entries = Vec::from_iter((0..220).map(|at| if at % 5 == 4 { update(rng) } else { query(rng) }));
    folder.write(
        "workload.txt",
        String::from_iter(entries.iter().map(|entry| format!("{PREFIXES}{entry}\n#EOQ#\n"))),
    );
    let queries = || (0..entries.len()).filter(|at| at % 5 != 4);
    let answers = |launch: Launch, options: &[&str]| {
        let report = folder.replay(
            launch,
            &[&["-q", "-d", "data.trig", "workload.txt", "--results", "answers"], options].concat(),
        );
        assert!(report.queries.iter().all(|run| run.error.is_none()));
        Vec::from_iter(queries().map(|at| folder.answer("answers", at + 1)))
    };
    let scanned: Vec<Answer> = answers(Threads(1), &["--without-rules", "search-index"]);
    assert!(scanned.iter().filter(|answer| answer.len() > 0).count() > scanned.len() / 2);
    let always = ["--without-rules", "search-as-filter"];
    let mut setups = vec![
        (Threads(1), [&always[..], &TINY_MORSELS].concat()),
        (Threads(2), vec!["--index", "text,geo", "--placement", "path", "--replicate", "forward:2"]),
        (Threads(5), [&always[..], &ADAPT_AT_ONCE].concat()),
    ];
    setups.extend(Launch::available([Mpi(3)]).map(|launch| (launch, Vec::new())));
    for (launch, options) in setups {
        for ((answer, expected), at) in answers(launch, &options).iter().zip(&scanned).zip(queries()) {
            assert_eq!(answer.difference(expected), None, "{} on {launch:?} {options:?}", entries[at]);
        }
    }
}

#[test]
fn a_store_keeps_the_indexes_and_they_follow_its_log() {
    let (folder, rng) = (Folder::new(), &mut Rng::with_seed(5));
    let options = |workers| Options::new().workers(workers).store(folder.path("db"));
    let sizes = |engine: &Engine| {
        engine.statistics().map(|stats| [stats.text_index_bytes, stats.geo_index_bytes]).unwrap()
    };
    let found = |engine: &Engine| {
        let near = format!("?s :at ?w FILTER(geof:distance(?w, {}) < 2e5)", wkt("POINT(3 3)"));
        ["?s text:query 'foxes AND NOT hen'", &near]
            .map(|pattern| rows(engine, &format!("SELECT ?s {{ {pattern} }} ORDER BY ?s")))
    };
    let insert = |engine: &Engine, name: &str| {
        engine
            .update(&format!(
                "{PREFIXES} INSERT DATA {{ :{name} :label 'fox'@en ; :at {} }}",
                wkt("POINT(3 4)")
            ))
            .unwrap();
    };
    let engine = engine_with(options(2), &String::from_iter((0..2000).map(|n| statements(rng, n))));
    assert_eq!(sizes(&engine), [0, 0]);
    let (before, built) = (found(&engine), sizes(&engine));
    insert(&engine, "saved");
    engine.checkpoint().unwrap();
    insert(&engine, "logged");
    let after = found(&engine);
    assert!(
        before
            .iter()
            .zip(&after)
            .all(|(before, after)| !before.is_empty() && after.len() == before.len() + 2)
    );
    drop(engine);

    let engine = Engine::open(options(2)).unwrap();
    assert!(
        sizes(&engine).iter().zip(built).all(|(&kept, built)| built > 0 && kept >= built * 9 / 10),
        "{built:?}"
    );
    assert_eq!(found(&engine), after);
    drop(engine);
    let engine = Engine::open(options(3).text_index(true).geo_index(true)).unwrap();
    assert!(sizes(&engine).iter().all(|&bytes| bytes > 0));
    assert_eq!(found(&engine), after);
}

#[test]
fn the_option_builds_them_at_load_and_stats_shows_them() {
    let folder = Folder::new();
    folder.write(
        "data.trig",
        PREFIXES.to_owned() + &statements(&mut Rng::with_seed(1), 1) + ":a :at " + &wkt("POINT(1 1)") + " .",
    );
    assert!(!folder.run(&["stats", "-d", "data.trig"]).text().contains("indexes"));
    folder.run(&["load", "data.trig", "--store", "db", "--index", "text,geo"]).assert_success();
    let stats = folder.run(&["stats", "--store", "db"]).text();
    assert!(
        stats.lines().any(|line| line.starts_with("indexes     text ") && line.contains(", geo ")),
        "{stats}"
    );
}
