//! Random workloads give the oracle's answers, and keep to their budgets.

use std::collections::BTreeMap;
use std::ops::Range;

use fastrand::Rng;

use super::modes;
use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Mpi, Threads};
use crate::support::oracle::{Expected, Oracle};
use crate::support::random::Graph;
use crate::support::replay::{Mode, Report};

const TEMPLATES: usize = 12;
const VARIANTS: usize = 4;
const PHASES: usize = 10;
const MOST_ROWS: usize = 1000;

/// A random graph in N-Triples, and a workload on it in phases. Each phase repeats a few query templates, with fixed or
/// varying constants.
pub(super) fn workload(seed: u64) -> (String, Vec<Expected>) {
    let rng = &mut Rng::with_seed(seed);
    let graph = Graph::random(rng, [150, 600][seed as usize % 2]);
    let data = graph.to_ntriples();
    let (oracle, mut templates) = (Oracle::new(&data), Vec::new());
    while templates.len() < TEMPLATES {
        let query = graph.query(rng, 5);
        if query.patterns.iter().all(|pattern| pattern[0] == query.patterns[0][0]) {
            continue;
        }
        let variants =
            (0..VARIANTS).map(|at| if at == 0 { query.clone() } else { graph.variant(rng, &query) });
        let cases = variants.map(|variant| oracle.expect_at_most(&variant.to_string(), MOST_ROWS));
        templates.extend(cases.collect::<Option<Vec<_>>>());
    }
    let mut cases = Vec::new();
    for _ in 0..PHASES {
        rng.shuffle(&mut templates);
        let (live, variants) = (rng.usize(1..=3), if rng.bool() { 1 } else { VARIANTS });
        cases.extend((0..12).map(|_| templates[rng.usize(..live)][rng.usize(..variants)].clone()));
    }
    (data, cases)
}

#[track_caller]
fn assert_within(budget: &str, report: &Report, context: &str) {
    for (worker, (&own, &peak)) in report.worker_triples.iter().zip(&report.peak_replica_triples).enumerate()
    {
        let cap = match (budget.strip_suffix('%'), budget.strip_suffix("KiB")) {
            (Some(percent), _) => own * percent.parse::<u64>().unwrap() / 100,
            // The report counts triples, so this finds only a gross excess. The budget's unit test counts bytes.
            (_, kibibytes) => kibibytes.unwrap().parse::<u64>().unwrap() * 1024 / 4,
        };
        // Each worker measures its own peak, which must match the coordinator's accounting.
        let listed = report.queries.iter().map(|run| run.replica_triples[worker]).max().unwrap();
        assert!(
            listed == peak && peak <= cap,
            "worker {worker}: {listed} listed, {peak} held, cap {cap}; {context}"
        );
    }
}

fn check_random(seeds: Range<u64>, threshold: &str, launches: &[Launch]) {
    let (folder, mut met) = (Folder::new(), BTreeMap::<_, usize>::new());
    for seed in seeds {
        let (name, (data, cases)) = (format!("seed-{seed}.nt"), workload(seed));
        folder.write(&name, data);
        for &launch in launches {
            let plain = folder.assert_answers(launch, &["-d", &name, "--adapt", "off"], &cases);
            assert!(plain.peak_replica_triples.iter().all(|&peak| peak == 0));
            for budget in ["60%", "4KiB", ["1000%", "1024KiB"][seed as usize / 2 % 2]] {
                let options = ["-d", &name, "--hot-threshold", threshold, "--replica-budget", budget];
                let report = folder.assert_answers(launch, &options, &cases);
                assert_within(budget, &report, &format!("{options:?} on {launch:?}"));
                let runs = || report.queries.iter().zip(&plain.queries).filter(|(run, _)| run.rows > 0);
                let shorter = |mode| {
                    runs().filter(|(run, plain)| run.mode == mode && run.rounds < plain.rounds).count()
                };
                let counts = [
                    ("redistributions", report.logged("redistributed ")),
                    ("evictions", report.logged("evicted ")),
                    ("declines", report.logged("declined ")),
                    ("covered queries", shorter(Mode::Parallel)),
                    ("partly covered queries", shorter(Mode::Distributed)),
                ];
                counts.into_iter().for_each(|(event, count)| *met.entry(event).or_default() += count);
                assert!(
                    report.queries.iter().all(|run| run.mode == Mode::Distributed || run.join_bytes == 0)
                );
            }
        }
    }
    assert!(met.values().all(|&count| count >= 10), "the workloads show too little: {met:?}");
}

#[test]
fn random_workloads_agree_with_the_oracle_at_threshold_1() {
    check_random(0..6, "1", &[2, 3, 7].map(Threads));
}

#[test]
fn random_workloads_agree_with_the_oracle_at_threshold_2() {
    check_random(100..106, "2", &[2, 3, 7].map(Threads));
}

#[test]
fn random_workloads_agree_with_the_oracle_at_threshold_auto() {
    check_random(200..206, "auto", &[2, 3, 7].map(Threads));
}

#[test]
fn random_workloads_agree_with_the_oracle_under_mpirun() {
    for launch in Launch::available([Mpi(4)]) {
        check_random(300..304, "1", &[launch]);
    }
}

#[test]
fn two_replays_adapt_alike() {
    let (folder, mut evictions) = (Folder::new(), 0);
    for seed in 400..408 {
        let (data, cases) = workload(seed);
        folder.write("graph.nt", data);
        let [first, second] = [0; 2].map(|_| {
            let options = ["-d", "graph.nt", "--hot-threshold", "2", "--replica-budget", "60%"];
            let report = folder.assert_answers(Threads(3), &options, &cases);
            evictions += report.logged("evicted ");
            let copies: Vec<_> = report.queries.iter().map(|run| run.replica_triples.clone()).collect();
            // The figures after the colon include a time, so they are not compared.
            let events = report.log.lines().filter_map(|line| Some(line.rsplit_once(": ")?.0.to_owned()));
            (modes(&report), copies, events.collect::<Vec<_>>())
        });
        assert_eq!(first, second, "seed {seed}");
    }
    assert!(evictions >= 10, "only {evictions} evictions");
}
