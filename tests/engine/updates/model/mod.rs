//! Model-based tests: random updates, queries, redistributions, loads, checkpoints and restarts, checked against a
//! reference store.
//!
//! `scenario` generates the steps, and `reference` computes what each must give. The library never waits for a
//! redistribution, so updates race with it. The command does wait, so its queries read copies wherever possible.
//! `ADHASH_MODEL_SEEDS=N` runs N scenarios in place of one.

mod reference;
mod scenario;

use adhash::{Engine, Options};

use self::scenario::{Session, Step, scenario};
use crate::support::answer::Answer;
use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Mpi, Threads};
use crate::support::replay::ADAPT_AT_ONCE;

fn seeds(first: u64) -> std::ops::Range<u64> {
    first..first + std::env::var("ADHASH_MODEL_SEEDS").map_or(1, |count| count.parse().unwrap())
}

/// Runs a scenario through the library. `adjust` may change the options of each session, given its number.
pub fn check_library(seed: u64, sessions: usize, adjust: impl Fn(usize, Options) -> Options) {
    let folder = Folder::new();
    for (number, Session { workers, is_union, steps }) in scenario(seed, sessions).into_iter().enumerate() {
        let options = Options::new().workers(workers).store(folder.path("db")).union_default_graph(is_union);
        let options = options.hot_threshold("1").unwrap().replica_budget("100%").unwrap();
        let engine = Engine::open(adjust(number, options)).unwrap();
        for (at, step) in steps.into_iter().enumerate() {
            let context = format!("seed {seed}, session {number} on {workers} workers, step {at}");
            match step {
                Step::Update(text, expected) => {
                    let outcome = engine.update(&text).map(|changes| (changes.inserted, changes.deleted));
                    let kind = outcome.clone().map_err(|error| error.kind());
                    assert_eq!(kind, expected, "{context}: {outcome:?}\n{text}");
                }
                Step::Query(text, expected) => {
                    let answer = Answer::from_library(engine.query(&text).unwrap());
                    assert_eq!(answer.difference(&expected), None, "{context}\n{text}");
                }
                Step::Load(trig) => engine.load_files([folder.write("more.trig", trig)]).unwrap(),
                Step::Checkpoint => engine.checkpoint().unwrap(),
            }
        }
    }
}

/// Runs a scenario through the command, with extra `options` for each session number. Every other session runs under
/// `mpirun`. Returns how many queries read copies.
pub fn check_command<'a>(seed: u64, sessions: usize, options: impl Fn(usize) -> Vec<&'a str>) -> usize {
    let (folder, mut using_copies) = (Folder::new(), 0);
    for (number, Session { workers, is_union, steps }) in scenario(seed, sessions).into_iter().enumerate() {
        let launch = Launch::available((number % 2 == 1).then_some(Mpi(workers + 1))).next();
        let launch = launch.unwrap_or(Threads(workers));
        let mut options = [&["--store", "db"], &ADAPT_AT_ONCE[..], &options(number)].concat();
        options.extend(is_union.then_some("--union-default-graph"));
        let run = |args: &[&str]| folder.run_on(launch, &[args, &options].concat());
        let context = format!("seed {seed}, session {number}, {options:?} on {launch:?}");
        let text = |step: &Step| match step {
            Step::Update(text, _) | Step::Query(text, _) => Some(format!("{text}\n#EOQ#\n")),
            Step::Load(_) | Step::Checkpoint => None,
        };
        // There is no store to query before the first load.
        let steps = steps.iter().skip_while(|step| number == 0 && text(step).is_some()).collect::<Vec<_>>();
        for steps in steps.chunk_by(|a, b| text(a).and(text(b)).is_some()) {
            match steps[0] {
                Step::Load(trig) => {
                    folder.write("more.trig", trig);
                    run(&["load", "more.trig"]).assert_success();
                }
                Step::Checkpoint => _ = run(&["checkpoint"]).assert_success(),
                _ => {
                    folder.write("steps.txt", steps.iter().copied().filter_map(text).collect::<String>());
                    _ = std::fs::remove_file(folder.path("report.json"));
                    let log =
                        run(&["replay", "steps.txt", "--report", "report.json", "--results", "out"]).stderr;
                    assert!(folder.path("report.json").exists(), "{context}\n{log}");
                    using_copies += check_replay(&folder, steps, &context);
                }
            }
        }
    }
    using_copies
}

fn check_replay(folder: &Folder, steps: &[&Step], context: &str) -> usize {
    let runs = folder.report("report.json").queries;
    assert_eq!(runs.len(), steps.len(), "{context}");
    for (number, (step, run)) in (1..).zip(steps.iter().zip(&runs)) {
        match step {
            Step::Update(text, expected) => {
                let changes = run.error.is_none().then_some((run.inserted, run.deleted));
                assert_eq!(changes, expected.ok(), "{context}: {:?}\n{text}", run.error);
            }
            Step::Query(text, expected) => {
                assert_eq!(run.error, None, "{context}\n{text}");
                assert_eq!(folder.answer("out", number).difference(expected), None, "{context}\n{text}");
            }
            Step::Load(_) | Step::Checkpoint => unreachable!("a replay has neither"),
        }
    }
    runs.iter().filter(|run| run.used_copies).count()
}

#[test]
fn the_library_agrees_with_a_plain_set_of_quads() {
    seeds(100).for_each(|seed| check_library(seed, 10, |_, options| options));
}

#[test]
fn the_command_agrees_with_a_plain_set_of_quads_and_reads_copies() {
    let using_copies: usize = seeds(1000).map(|seed| check_command(seed, 5, |_| Vec::new())).sum();
    assert!(using_copies >= 3, "only {using_copies} queries read copies");
}
