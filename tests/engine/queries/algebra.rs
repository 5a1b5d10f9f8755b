//! Random queries over the whole algebra give the oracle's answers, however the dataset is partitioned.

use std::collections::BTreeMap;
use std::ops::Range;

use fastrand::Rng;

use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Mpi, Threads};
use crate::support::oracle::{Expected, Oracle};
use crate::support::random_algebra::{Data, features};
use crate::support::replay::{ADAPT_AT_ONCE, Run, TINY_MORSELS};

/// The sizes of the default graphs, used in turn. The smallest leaves some of seven workers without triples.
const TRIPLES: [usize; 3] = [18, 40, 70];
const QUERIES_PER_DATASET: usize = 100;
const MOST_ROWS: usize = 1000;

/// A random dataset, with queries on it and their expected answers.
struct Trial {
    seed: u64,
    trig: String,
    is_union: bool,
    cases: Vec<Expected>,
}

/// Makes one trial for each seed, and asserts that together the trials cover every query feature.
fn trials(seeds: Range<u64>) -> Vec<Trial> {
    let mut met: BTreeMap<String, usize> = features().into_iter().map(|feature| (feature, 0)).collect();
    let trial = |(seed, triples)| {
        let rng = &mut Rng::with_seed(seed);
        let (data, is_union) = (Data::random(rng, triples, seed % 2 == 1), seed % 5 == 4);
        let (oracle, mut cases) = (Oracle::new(&data.trig).unoptimised(), Vec::new());
        let oracle = if is_union { oracle.with_union_default_graph() } else { oracle };
        while cases.len() < QUERIES_PER_DATASET {
            let query = data.query(rng);
            let Some(case) = oracle.expect_at_most(&query.text, MOST_ROWS) else { continue };
            // An empty answer hides most bugs, so only a third of the queries with one are kept.
            if case.rows == 0 && rng.u32(..3) > 0 {
                continue;
            }
            for feature in &query.features {
                *met.get_mut(feature).expect(feature) += usize::from(case.rows > 0);
            }
            cases.push(case);
        }
        Trial { seed, trig: data.trig, is_union, cases }
    };
    let trials: Vec<Trial> = seeds.zip(TRIPLES.into_iter().cycle()).map(trial).collect();
    let answered = trials.iter().flat_map(|trial| &trial.cases).filter(|case| case.rows > 0).count();
    let queries = trials.len() * QUERIES_PER_DATASET;
    assert!(5 * answered > 3 * queries, "only {answered} of {queries} queries have rows");
    met.retain(|_, count| *count < trials.len() / 2);
    assert!(met.is_empty(), "too few queries with rows show these: {met:?}");
    trials
}

impl Trial {
    /// Runs each query `times` times in a row, and asserts every answer.
    fn check(&self, launch: Launch, options: &[&str], times: usize) -> Vec<Run> {
        let folder = Folder::new();
        folder.write("data.trig", &self.trig);
        let mut args = [&["-d", "data.trig"], options].concat();
        args.extend(self.is_union.then_some("--union-default-graph"));
        let cases: Vec<_> = self.cases.iter().flat_map(|case| vec![case.clone(); times]).collect();
        let _shown_on_failure = FailureReporter(self, &folder);
        folder.assert_answers(launch, &args, &cases).queries
    }
}

/// A guard that prints how to reproduce a failure, if it is dropped during a panic.
struct FailureReporter<'a>(&'a Trial, &'a Folder);

impl Drop for FailureReporter<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let Self(Trial { seed, trig, .. }, folder) = self;
            eprintln!("The seed is {seed}, and data.trig is:\n{trig}");
            // A replay that crashes has created an answer file for each query up to the one that it crashed in.
            let begun = folder.path("answers").read_dir().map_or(0, Iterator::count);
            let queries = std::fs::read_to_string(folder.path("cases.txt")).unwrap_or_default();
            for query in queries.split_terminator("#EOQ#\n").skip(begun.saturating_sub(1)).take(2) {
                eprintln!("If the engine died, it may have been in:\n{query}");
            }
        }
    }
}

#[test]
fn random_algebra_agrees_with_the_oracle_at_1_2_3_and_7_workers() {
    for trial in trials(0..20) {
        for workers in [1, 2, 3, 7] {
            trial.check(Threads(workers), &["--adapt", "off"], 1);
        }
    }
}

#[test]
fn random_algebra_agrees_with_the_oracle_before_and_after_adapting() {
    let (mut queries, mut using_copies) = (0, 0);
    for trial in trials(100..110) {
        for workers in [1, 2, 3, 7] {
            let runs = trial.check(Threads(workers), &ADAPT_AT_ONCE, 2);
            if workers > 1 {
                queries += trial.cases.len();
                using_copies += runs.chunks(2).filter(|pair| pair[1].used_copies).count();
            }
        }
    }
    assert!(20 * using_copies > queries, "only {using_copies} of {queries} second runs read copies");
}

#[test]
fn random_algebra_agrees_with_the_oracle_under_mpirun() {
    for launch in Launch::available([Mpi(4)]) {
        for trial in trials(200..206) {
            trial.check(launch, &[], 1);
        }
    }
}

#[test]
fn random_algebra_agrees_with_the_oracle_over_workers_times_threads() {
    for trial in trials(300..312) {
        for (workers, threads, rows) in
            [(1, "2", "1"), (1, "7", "3"), (2, "3", "1"), (3, "2", "2"), (11, "2", "1")]
        {
            trial.check(
                Threads(workers),
                &["--adapt", "off", "--threads", threads, "--morsel-rows", rows],
                1,
            );
        }
        trial.check(Threads(2), &[TINY_MORSELS, ADAPT_AT_ONCE].concat(), 2);
    }
    for launch in Launch::available([Mpi(3)]) {
        trials(312..315).into_iter().for_each(|trial| _ = trial.check(launch, &TINY_MORSELS, 1));
    }
}

#[test]
fn random_algebra_agrees_with_the_oracle_with_shuffle_and_broadcast_joins() {
    for trial in trials(400..408) {
        for join in ["shuffle", "broadcast"] {
            trial.check(Threads(3), &["--adapt", "off", "--force-join", join], 1);
            trial.check(Threads(10), &[&TINY_MORSELS[..], &["--force-join", join]].concat(), 1);
        }
    }
}
