//! SPARTI's semantic filters reduce the rows read and the traffic, stay within their budget, and never change an
//! answer.

use std::ops::Range;

use adhash::{Engine, Options};

use crate::support::PREFIX;
use crate::support::answer::Answer;
use crate::support::command::Folder;
use crate::support::history::{History, quads_of, random_history};
use crate::support::launch::Launch::{self, Mpi, Threads};

use crate::support::replay::{ADAPT_AT_ONCE, Report, Run};

/// Options under which a query's second run uses filters, if filters can help it.
const AT_ONCE: [&str; 6] = ["--adapt", "filters", "--hot-threshold", "1", "--adapt-epoch", "1"];

/// One letter for each query: `F` if it used a filter, else `-`.
fn uses(report: &Report) -> String {
    report.queries.iter().map(|run| if run.used_filters { 'F' } else { '-' }).collect()
}

/// One join on [`sparse_joins`] for each pairing of subject and object columns.
const JOINS: [&str; 4] = [
    "SELECT * { ?x :a ?y . ?x :b ?z }",
    "SELECT * { ?x :a ?y . ?z :c ?x }",
    "SELECT * { ?x :a ?y . ?y :d ?z }",
    "SELECT * { ?x :a ?y . ?z :e ?y }",
];

/// Five predicates with `rows` triples each. One in fifty triples of `:a` has a join partner in each of the others.
fn sparse_joins(rows: usize) -> String {
    let row = |n: usize| {
        let [x, y] = if n.is_multiple_of(50) { ["x", "y"] } else { ["u", "v"] };
        format!(":x{n} :a :y{n} . :{x}{n} :b {n} . :z{n} :c :{x}{n} . :{y}{n} :d {n} . :z{n} :e :{y}{n} .\n")
    };
    (0..rows).map(row).collect()
}

#[test]
fn in_the_papers_bloom_join_every_mention_passes_and_two_tweets_do_not() {
    let folder = Folder::new();
    let data = ":John :mention :Mike, :Alex ; :tweet :T1 . :Mike :tweet :T2 . :Alex :tweet :T3 .";
    folder.write("data.ttl", format!("{PREFIX} {data}"));
    let script = format!(
        "{PREFIX}\nSELECT * {{ ?x :mention ?y . ?x :tweet ?z }};\nSELECT * {{ ?x :mention ?y . ?x :tweet ?z }};\n\
         .explain\n.stats\n"
    );
    let shown = folder.run_with_input(Threads(2), &[&["data.ttl"], &AT_ONCE[..]].concat(), &script).text();
    assert!(shown.contains("filter tweet_S_JN_mention_S passes 1 of 3 rows"), "{shown}");
    assert!(shown.contains("filters     1, in ") && shown.contains("  tweet_S_JN_mention_S\n"), "{shown}");
    assert!(!shown.contains("mention_S_JN_tweet_S"), "{shown}");
}

#[test]
fn every_kind_of_join_reads_and_sends_less_from_the_end_of_the_first_epoch() {
    let mut history = History::of(&sparse_joins(2000));
    (0..2).for_each(|_| history.ask_all(&JOINS, 1));
    for launch in Launch::available([Threads(1), Threads(3), Mpi(3)]) {
        let report = history.assert_answers(launch, &[&AT_ONCE[..5], &["4"]].concat(), "");
        assert_eq!(uses(&report), "----FFFF");
        for (before, after) in report.queries.iter().zip(&report.queries[4..]) {
            assert!(after.rows_read <= (before.rows_read / 10).min(200), "{before:?} {after:?}");
            assert!(after.join_bytes <= before.join_bytes / 3, "{before:?} {after:?}");
        }
        let paid: Vec<_> = report.queries.iter().map(|run| run.adapt_bytes > 0).collect();
        assert_eq!(paid, [false, false, false, launch.workers() > 1, false, false, false, false]);
        assert!(report.queries[3].adapt_seconds > 0.0);
    }
}

#[test]
fn the_default_epoch_is_a_hundred_queries_and_by_default_there_are_no_filters() {
    let mut history = History::of(&sparse_joins(100));
    history.ask_all(&["SELECT * { ?x :a ?y . ?y :absent ?z }"], 1);
    history.ask_all(&JOINS[..1], 100);
    assert_eq!(uses(&history.assert_answers(Threads(2), &AT_ONCE[..4], "")), "-".repeat(100) + "F");
    assert_eq!(uses(&history.assert_answers(Threads(2), &[], "")), "-".repeat(101));
}

#[test]
fn auto_builds_a_filter_only_once_its_queries_have_read_far_more_than_that_takes() {
    let run = |query: &str| {
        let mut history = History::of(&sparse_joins(2000));
        history.ask_all(&[query], 1000);
        uses(&history.assert_answers(Threads(2), &["--adapt", "filters"], ""))
    };
    let scans = run(JOINS[0]);
    assert!(scans[..100] == "-".repeat(100) && scans.ends_with('F'), "{scans}");
    assert_eq!(run("SELECT * { ?x :a :y50 . ?x :b ?z }"), "-".repeat(1000));
}

#[test]
fn the_step_of_a_path_skips_the_vertices_where_the_path_can_neither_end_nor_go_on() {
    let hubs = String::from_iter((0..2000).map(|n| format!(":hub :a :y{n} . :y{n} :f :hub .\n")));
    let mut history = History::of(&(sparse_joins(2000) + &hubs));
    let paths = [":hub (:a/:d)+ ?z", ":hub (^:f/^:e)* ?z", ":hub (:a/:d?)+ ?z", ":hub (:a/(:d|:f))+ ?z"];
    history.ask_all(&paths.map(|path| format!("SELECT * {{ {path} }}")), 2);
    for workers in [1, 3] {
        let report = history.assert_answers(Threads(workers), &AT_ONCE, "");
        assert_eq!(uses(&report), "-F-F----");
        let is_reduced = |runs: &[Run]| 4 * runs[1].rows_read < runs[0].rows_read;
        assert!(report.queries[..4].chunks(2).all(is_reduced), "{report:?}");
    }
}

#[test]
fn filters_serve_named_graphs() {
    let mut history = History::of(&format!(":g {{ {} }} :h {{ {} }}", sparse_joins(1000), sparse_joins(200)));
    history.ask_all(&JOINS.map(|join| join.replace('{', "{ GRAPH ?g {").replace('}', "} }")), 2);
    let report = history.assert_answers(Threads(2), &AT_ONCE, "");
    assert_eq!(uses(&report), "-F".repeat(4));
    assert!(report.queries.chunks(2).all(|runs| 4 * runs[1].rows_read < runs[0].rows_read), "{report:?}");
}

#[test]
fn a_filter_for_three_columns_spares_what_none_for_two_can() {
    // Every two of the predicates share half of their subjects, and all three share ten.
    let row = |n: usize| match n {
        0..10 => format!(":s{n} :a 1 ; :b 2 ; :c 3 .\n"),
        _ => format!(":s{n} :{} 1 ; :{} 2 .\n", ["a", "b", "c"][n % 3], ["b", "c", "a"][n % 3]),
    };
    let mut history = History::of(&(0..900).map(row).collect::<String>());
    history.ask_all(&["SELECT * { ?s :a ?x ; :b ?y ; :c ?z }", "SELECT * { ?s :a ?x ; :b ?y }"], 2);
    let report = history.assert_answers(Threads(2), &AT_ONCE, "");
    assert_eq!((uses(&report).as_str(), report.queries[1].rows_read), ("-FFF", 30));
}

#[test]
fn no_filter_is_used_where_its_join_is_not_required() {
    let mut history = History::of(&(sparse_joins(200) + ":g { :x1 :b 1 }"));
    history.ask_all(&JOINS[..1], 2);
    let apart = [
        "SELECT * { ?x :a ?y OPTIONAL { ?x :b ?z } }",
        "SELECT * { { ?x :a ?y } UNION { ?x :b ?z } }",
        "SELECT * { ?x :a ?y MINUS { ?x :b ?z } }",
        "SELECT * { ?x :a ?y FILTER NOT EXISTS { ?x :b ?z } }",
        "SELECT * { ?x :a ?y GRAPH :g { ?x :b ?z } }",
        "SELECT * { ?x :a ?y { SELECT ?z { ?x :b ?z FILTER(?z < 3) } } }",
    ];
    history.ask_all(&apart, 1);
    history.ask_all(&["SELECT * { ?w :c ?x OPTIONAL { ?x :a ?y ; :b ?z } }"], 1);
    assert_eq!(uses(&history.assert_answers(Threads(2), &AT_ONCE, "")), "-F------F");
}

#[test]
fn filters_keep_to_their_budget_and_expire() {
    let mut history = History::of(&sparse_joins(2000));
    history.ask_all(&JOINS, 2);
    history.ask_all(&["ASK { :x1 :a ?y }"], 40);
    let report =
        history.assert_answers(Threads(2), &[&AT_ONCE[..], &["--filter-budget", "1KiB"]].concat(), "");
    assert!(uses(&report).starts_with("-F-F-F-F-"), "{}", uses(&report));
    let bytes = |at: usize| report.queries[at].filter_bytes.iter().copied().max().unwrap();
    assert!((0..48).all(|at| bytes(at) <= 1024) && bytes(7 + 10) > 0 && bytes(47) == 0);
    assert!(report.log.contains("2 evicted") && report.log.contains("2 expired"), "{}", report.log);
}

#[test]
fn an_insert_gives_a_filtered_row_its_partner_also_in_a_delta_and_after_renumbering() {
    let mut history = History::of(&sparse_joins(1500));
    history.ask_all(&JOINS, 2);
    history.change(&[], &quads_of(":x1 :b 0 . :z0 :c :x2 . :y3 :d 0 . :z0 :e :y4 ."));
    history.ask_all(&JOINS, 2);
    history.change(&quads_of(":x0 :a :y0 . :x50 :b 50 ."), &quads_of(":u7 :a :v7 . :x100 :a :y1 ."));
    history.ask_all(&JOINS, 2);
    history.change(&[], &quads_of(":x1 :unrelated 1 ."));
    history.ask_all(&JOINS, 1);
    // Deleting this many triples makes the engine drop the unused terms and renumber the rest.
    let many = quads_of(&(0..20_000).map(|n| format!(":z{} :filler {n} .", n % 9)).collect::<String>());
    history.change(&[], &many);
    history.change(&many, &[]);
    history.change(&[], &quads_of(":x9 :b 0 ."));
    history.ask_all(&JOINS, 2);
    let report = history.assert_answers(Threads(2), &AT_ONCE, "");
    assert_eq!(uses(&report), "-F".repeat(12) + "FFFF" + &"-F".repeat(4));
}

#[test]
fn a_predicate_that_goes_and_comes_back_hides_no_row() {
    let mut history = History::of(&(sparse_joins(300) + ":x1 :rare 1 ."));
    let query = ["SELECT * { ?x :a ?y ; :rare ?z }"];
    history.change(&quads_of(":x1 :rare 1 ."), &[]);
    history.ask_all(&query, 2);
    history.change(&[], &quads_of(":x1 :new 1 ."));
    history.change(&[], &quads_of(":x2 :rare 2 ."));
    history.ask_all(&query, 2);
    assert_eq!(uses(&history.assert_answers(Threads(2), &AT_ONCE, "")), "-F-F");
}

#[test]
fn a_step_of_an_update_sees_the_partners_that_the_step_before_inserted() {
    let folder = Folder::new();
    folder.write("data.ttl", format!("{PREFIX} {}", sparse_joins(100)));
    let update = "INSERT DATA { :x1 :b 1 } ; INSERT { ?x :found ?y } WHERE { ?x :a ?y ; :b ?z }";
    let entries = [JOINS[0], JOINS[0], update, "SELECT * { ?x :found ?y }"];
    folder.write("steps.txt", entries.map(|entry| format!("{PREFIX} {entry}\n#EOQ#\n")).concat());
    let report = folder.replay(Threads(2), &[&["-d", "data.ttl", "steps.txt"], &AT_ONCE[..]].concat());
    assert_eq!((uses(&report).as_str(), report.queries[3].rows), ("-F--", 3));
}

#[test]
fn filtered_scans_and_runs_go_on_over_many_batches() {
    let row = |n: usize| {
        let partner = if n.is_multiple_of(3) { String::new() } else { format!(":x{n} :b {n} .") };
        format!(":x{n} :a :hub, :y{} . {partner} :u{n} :b 0 .\n", n % 7)
    };
    let mut history = History::of(&(0..7000).map(row).collect::<String>());
    let queries = [
        "SELECT (COUNT(?y) AS ?n) (SUM(?z) AS ?sum) { ?x :a ?y ; :b ?z }",
        "SELECT (SUM(?z) AS ?sum) { ?x :a :hub ; :b ?z }",
        "SELECT (SUM(?z + ?k) AS ?sum) { VALUES ?k { 1 2 3 } OPTIONAL { ?x :a ?y ; :b ?z } }",
    ];
    history.ask_all(&queries, 2);
    assert_eq!(uses(&history.assert_answers(Threads(1), &AT_ONCE, "")), "-FFFFF");
}

fn check_random(seeds: Range<u64>, options: &[&str]) -> Vec<Report> {
    let mut reports = Vec::new();
    for seed in seeds {
        let (history, is_union) = random_history(seed);
        let options = [options, if is_union { &["--union-default-graph"] } else { &[] }].concat();
        for workers in [[1, 3], [2, 7]][seed as usize % 2] {
            reports.push(history.assert_answers(Threads(workers), &options, &format!("seed {seed}")));
        }
    }
    reports
}

#[test]
fn random_algebra_agrees_with_the_oracle_under_filters_and_updates() {
    let all: String = check_random(0..8, &AT_ONCE).iter().map(uses).collect();
    assert!(10 * all.matches('F').count() > all.len(), "too few queries read filters: {all}");
}

#[test]
fn random_algebra_agrees_with_the_oracle_under_filters_copies_and_updates() {
    let reports =
        check_random(100..108, &[&AT_ONCE[..], &["--adapt", "patterns"], &ADAPT_AT_ONCE[2..]].concat());
    let both =
        reports.iter().flat_map(|report| &report.queries).filter(|run| run.used_filters && run.used_copies);
    assert!(both.count() >= 30, "too few queries read both filters and copies");
}

#[test]
fn threads_see_every_committed_insert_while_filters_come_and_go() {
    let folder = Folder::new();
    let options = Options::new().workers(3).adapt_filters(true).adapt_epoch(1).unwrap().filter_budget(1024);
    let engine = Engine::open(options.hot_threshold("1").unwrap()).unwrap();
    engine.load_files([folder.write("data.ttl", format!("{PREFIX} {}", sparse_joins(1000)))]).unwrap();
    let rows = |query: &str| Answer::from_library(engine.query(&format!("{PREFIX} {query}")).unwrap()).len();
    std::thread::scope(|scope| {
        for (query, partner) in JOINS.into_iter().zip([":xN :b 0", ":z0 :c :xN", ":yN :d 0", ":z0 :e :yN"]) {
            let (engine, rows) = (&engine, &rows);
            scope.spawn(move || {
                for added in 1..=12 {
                    let triple = partner.replace('N', &added.to_string());
                    engine.update(&format!("{PREFIX} INSERT DATA {{ {triple} }}")).unwrap();
                    (0..5).for_each(|_| assert_eq!(rows(query), 20 + added, "{query}"));
                }
            });
        }
    });
}

#[test]
fn an_epoch_has_at_least_one_query() {
    Folder::new().run(&["stats", "--adapt-epoch", "0"]).assert_failure(2, "--adapt-epoch");
    assert!(Options::new().adapt_epoch(0).is_err());
}
