//! Every layout gives the oracle's answers on random graphs, which have cycles and hubs, also after updates.

use fastrand::Rng;

use crate::support::history::{History, Quad, quads, random_history, trig};
use crate::support::launch::Launch::{self, Mpi, Threads};
use crate::support::oracle::Oracle;
use crate::support::random::Graph;
use crate::support::replay::{ADAPT_AT_ONCE, Mode};
use crate::updates::model;

pub const LAYOUTS: [&str; 14] = [
    "--replicate forward:2",
    "--replicate reverse:2",
    "--replicate both:1",
    "--placement uri --replicate both:2",
    "--placement uri --replicate forward:3",
    "--placement path:hash",
    "--placement path:bm",
    "--placement path",
    "--placement path --replicate reverse:1",
    "--placement round-robin --replicate molecules:2",
    "--placement coarse --replicate molecules:3",
    "--placement semantic --replicate molecules:2",
    "--placement semantic --replicate molecules:FILE",
    "--placement path:ax",
];

const MOLECULES: &str = "PREFIX : <http://example.org/>
    * :p0 / :p1 [:K0]
    * :p1 / :p0 / :p0
    :K0 :p2 [:K1] / :p0
    :K1 :p1 / :p1";

/// A workload of graph patterns on a random graph with classes, run before and after updates.
pub fn history(seed: u64, triples: usize) -> History {
    let rng = &mut Rng::with_seed(seed);
    let graph = Graph::random(rng, triples).with_classes(rng);
    let mut history = History::new(quads(&graph.to_ntriples()));
    let queries = std::iter::repeat_with(|| graph.query(rng, 5));
    let joins =
        queries.filter(|query| query.patterns.iter().any(|pattern| pattern[0] != query.patterns[0][0]));
    let queries: Vec<String> = joins.take(30).map(|query| query.to_string()).collect();
    let is_named = |quad: &Quad| quad.iter().all(|term| !term.starts_with('_'));
    for _ in 0..3 {
        let oracle = Oracle::new(&trig(&history.now));
        queries
            .iter()
            .filter_map(|query| oracle.expect_at_most(query, 500))
            .for_each(|case| history.ask(&case));
        let deleted = rng.choose_multiple(history.now.iter().filter(|quad| is_named(quad)).cloned(), 1);
        let others = quads(&Graph::random(rng, triples).with_classes(rng).to_ntriples());
        history.change(&deleted, &rng.choose_multiple(others.into_iter().filter(is_named), 2));
    }
    history
}

pub fn options<'a>(layout: &'a str, file: &'a str) -> Vec<&'a str> {
    layout.split(' ').map(|word| if word == "molecules:FILE" { file } else { word }).collect()
}

pub fn molecule_file() -> (crate::support::command::Folder, String) {
    let folder = crate::support::command::Folder::new();
    let option = format!("molecules:{}", folder.write("molecules", MOLECULES).display());
    (folder, option)
}

fn check_patterns(seeds: std::ops::Range<u64>, launches: &[Launch], more: &[&str]) {
    let ((_folder, file), mut local) = (molecule_file(), [0; LAYOUTS.len()]);
    for seed in seeds {
        let (large, tiny) = (history(seed, [60, 300][seed as usize % 2]), history(seed, 16));
        for (at, layout) in LAYOUTS.into_iter().enumerate() {
            let history = if layout.ends_with(":ax") { &tiny } else { &large };
            let (launch, options) = (launches[(at + seed as usize) % launches.len()], options(layout, &file));
            let runs =
                history.assert_answers(launch, &[&options, more].concat(), &format!("seed {seed}")).queries;
            assert!(runs.iter().all(|run| run.mode == Mode::Distributed || run.join_bytes == 0));
            local[at] += runs.iter().filter(|run| run.used_copies && run.rows > 0).count();
        }
    }
    assert!(local.iter().all(|&count| count >= 5), "too few queries read copies: {local:?}");
}

#[test]
fn every_layout_agrees_with_the_oracle_on_patterns() {
    check_patterns(0..6, &[2, 3, 7].map(Threads), &["--adapt", "off"]);
}

#[test]
fn every_layout_agrees_with_the_oracle_under_every_adaptive_kind() {
    let adapt = ["--adapt", "patterns,molecules,filters", "--adapt-epoch", "5"];
    check_patterns(10..13, &[2, 3, 5].map(Threads), &[&adapt, &ADAPT_AT_ONCE[..]].concat());
}

#[test]
fn every_layout_agrees_with_the_oracle_when_the_coordinator_joins() {
    let options = [
        "--gather",
        "500",
        "--adapt",
        "patterns,molecules,filters",
        "--adapt-epoch",
        "5",
        "--hot-threshold",
        "3",
    ];
    check_patterns(14..16, &[2, 3, 5].map(Threads), &options);
}

#[test]
fn every_layout_agrees_with_the_oracle_under_mpirun() {
    Launch::available([Mpi(4)]).for_each(|launch| check_patterns(21..22, &[launch], &[]));
}

#[test]
fn every_layout_agrees_with_the_oracle_on_all_of_the_algebra_and_named_graphs() {
    let (_folder, file) = molecule_file();
    for seed in 200..204 {
        let (history, is_union) = random_history(seed);
        for (at, layout) in
            LAYOUTS.into_iter().enumerate().filter(|(at, _)| (at + seed as usize).is_multiple_of(2))
        {
            let mut options = options(layout, &file);
            options.extend(is_union.then_some("--union-default-graph"));
            if !layout.ends_with(":ax") {
                history.assert_answers(Threads([2, 3, 5][at % 3]), &options, &format!("seed {seed}"));
            }
        }
    }
}

#[test]
fn a_store_agrees_with_a_plain_set_of_quads_as_its_layout_changes() {
    // A session that names no layout keeps the store's.
    let layouts =
        [("path", "both:1"), ("uri", "forward:2"), ("semantic", "molecules:2"), ("hash", "reverse:2")];
    model::check_library(300, 12, |session, options| match layouts[session / 3] {
        (placement, copies) if session % 3 == 0 => {
            options.placement(placement).unwrap().replicate(copies).unwrap()
        }
        _ => options.adapt_molecules(true).adapt_filters(true).adapt_epoch(3).unwrap(),
    });
    let layouts = ["--placement path", "--adapt off", "--placement coarse --replicate both:2", "--adapt off"];
    assert!(model::check_command(301, 4, |session| layouts[session].split(' ').collect()) > 0);
}
