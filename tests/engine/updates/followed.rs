//! Copies that are kept up under random updates give the oracle's answers, for every policy and in named graphs.

use fastrand::Rng;

use crate::layouts::random::{LAYOUTS, molecule_file, options};
use crate::support::PREFIX;
use crate::support::history::{History, Quad, quads, trig};
use crate::support::launch::Launch::{self, Mpi, Threads};
use crate::support::oracle::Oracle;
use crate::support::random::Graph;
use crate::support::replay::Report;

const UPDATES: usize = 10;
const PATHS: [&str; 3] = [
    "SELECT * { ?a a :K0 ; :p1+ ?b }",
    "SELECT * { ?a a :K1 ; (:p1|:p2)+ ?b }",
    "SELECT * { ?a a :K2 ; ^:p1+ ?b }",
];

/// The statements of `graph`. If it `is_named`, each is in one or both of two named graphs.
fn statements(rng: &mut Rng, graph: &Graph, is_named: bool) -> Vec<Quad> {
    let mut all = Vec::new();
    for [subject, predicate, object, _] in quads(&graph.to_ntriples()) {
        let graphs: [&[&str]; 4] = [&["<a:g>"], &["<a:g>"], &["<a:h>"], &["<a:g>", "<a:h>"]];
        for graph in if is_named { graphs[rng.usize(..4)] } else { &[""] } {
            all.push([subject.clone(), predicate.clone(), object.clone(), (*graph).to_owned()]);
        }
    }
    all
}

/// A workload that asks its queries for `warm_up` rounds, and then once after each update. Also returns how many it
/// asks after the updates.
fn history(seed: u64, triples: usize, is_named: bool, warm_up: usize) -> (History, usize) {
    let rng = &mut Rng::with_seed(seed);
    let graph = Graph::random(rng, triples).with_classes(rng);
    let (mut history, mut queries) =
        (History::new(statements(rng, &graph, is_named).into_iter().collect()), Vec::new());
    while queries.len() < 16 {
        let query = graph.query(rng, 4);
        queries.extend([graph.variant(rng, &query).to_string(), query.to_string()]);
    }
    queries.extend(PATHS.map(|path| format!("{PREFIX} {path}")));
    if is_named {
        queries.iter_mut().for_each(|query| *query = query.replace('{', "{ GRAPH ?g {").replace('}', "} }"));
    }
    let (has_no_blank, mut asked) = (|quad: &Quad| quad.iter().all(|term| !term.starts_with('_')), 0);
    for round in 0..=UPDATES {
        let oracle = Oracle::new(&trig(&history.now));
        let cases = Vec::from_iter(queries.iter().filter_map(|query| oracle.expect_at_most(query, 2000)));
        (0..if round == 0 { warm_up } else { 1 })
            .for_each(|_| cases.iter().for_each(|case| history.ask(case)));
        asked += if round == 0 { 0 } else { cases.len() };
        let size = [1, 4, triples / 8][round % 3];
        let deleted =
            rng.choose_multiple(history.now.iter().filter(|quad| has_no_blank(quad)).cloned(), size);
        let other = Graph::random(rng, triples).with_classes(rng);
        let others = statements(rng, &other, is_named).into_iter().filter(has_no_blank);
        history.change(&deleted, &rng.choose_multiple(others, size + 1));
    }
    (history, asked)
}

/// How many of the last `asked` queries read copies and had rows.
fn on_copies(report: &Report, asked: usize) -> usize {
    report.queries.iter().rev().take(asked).filter(|run| run.used_copies && run.rows > 0).count()
}

#[test]
fn every_layout_follows_random_updates_without_copying_anew() {
    let ((_folder, file), mut served) = (molecule_file(), [[0; LAYOUTS.len()]; 2]);
    for (seed, is_named) in (0..6).zip([false, true].into_iter().cycle()) {
        let (large, tiny) = (history(seed, 120, is_named, 1), history(seed, 16, is_named, 1));
        for (at, layout) in LAYOUTS.into_iter().enumerate() {
            let (history, asked) = if layout.ends_with(":ax") { &tiny } else { &large };
            let options = [&options(layout, &file)[..], &["--adapt", "off"]].concat();
            let workers = [2, 3, 5][(at + seed as usize) % 3];
            let report = history.assert_answers(Threads(workers), &options, &format!("seed {seed}"));
            assert_eq!(report.log.matches("% of the data").count(), 1, "{}", report.log);
            served[usize::from(is_named)][at] += on_copies(&report, *asked);
        }
    }
    assert!(served.as_flattened().iter().all(|&count| count >= 5), "too few queries read copies: {served:?}");
}

#[test]
fn hot_patterns_their_text_and_molecules_follow_random_updates() {
    let launches = Vec::from_iter(Launch::available([Threads(2), Threads(3), Mpi(4), Threads(5)]));
    let mut texts = 0;
    for (seed, is_named) in (10..28).zip([false, true].into_iter().cycle()) {
        let ((history, asked), launch) =
            (history(seed, 120, is_named, 20), launches[seed as usize / 2 % launches.len()]);
        let kinds = if seed < 18 { "patterns" } else { "patterns,molecules,filters" };
        let options =
            ["--adapt", kinds, "--adapt-epoch", "19", "--hot-threshold", "2", "--replica-budget", "1GiB"];
        let report = history.assert_answers(launch, &options, &format!("seed {seed}"));
        assert!(
            report.logged("withdrew ") == 0 && on_copies(&report, asked) >= 2 * UPDATES,
            "{}",
            report.log
        );
        assert!(report.logged("declined ") <= report.log.matches("not yet paid").count(), "{}", report.log);
        texts += report.logged("copied ");
    }
    assert!(texts >= 40, "text was copied only {texts} times");
}

#[test]
fn the_budget_holds_at_every_moment_while_triples_and_text_follow_updates() {
    let mut met = [0; 3];
    for (seed, kibibytes) in (20..44).zip([6, 12, 24, 40, 6, 8].into_iter().cycle()) {
        let budget = format!("{kibibytes}KiB");
        let options = ["--hot-threshold", "2", "--replica-budget", &budget];
        let report = history(seed, 120, seed % 3 == 0, 20).0.assert_answers(
            Threads(3),
            &options,
            &format!("seed {seed}"),
        );
        assert_eq!(report.replica_caps, [kibibytes << 10; 3]);
        assert!(
            report.peak_replica_use.iter().all(|&peak| 0 < peak && peak <= kibibytes << 10),
            "{report:?}"
        );
        (met.iter_mut().zip(["copied ", "declined ", "withdrew "]))
            .for_each(|(met, event)| *met += report.logged(event));
    }
    assert!(met.iter().all(|&count| count >= 3), "the workloads show too little: {met:?}");
}
