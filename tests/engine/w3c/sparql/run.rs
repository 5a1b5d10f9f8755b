//! Runs batches of cases through the command, and checks their results.

use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use adhash::{Engine, ErrorKind, Options};

use super::case::{Batch, Case, Claim};
use super::expectation::parse;
use crate::support::command::Folder;
use crate::support::launch::Launch;
use crate::support::replay::{ADAPT_AT_ONCE, Run};

/// How many batches run concurrently. A launch under `mpirun` spends most of its time waiting.
const LAUNCHES_AT_ONCE: usize = 4;

#[derive(Clone, Copy, Debug)]
pub enum Adapt {
    Never,
    /// Each query runs twice, and is hot after the first time.
    AtOnce,
}

pub struct Verdict<'a> {
    pub case: &'a Case,
    pub fault: Option<String>,
    /// Whether the case's last run read copies.
    pub used_copies: bool,
}

/// How the cases run.
#[derive(Clone, Copy, Debug)]
pub struct Setup {
    pub launch: Launch,
    pub adapt: Adapt,
    pub options: &'static [&'static str],
}

pub fn all(batches: &[Batch], setup: Setup) -> Vec<Verdict<'_>> {
    let next = AtomicUsize::new(0);
    let work = || -> Vec<_> {
        let mine = std::iter::from_fn(|| batches.get(next.fetch_add(1, Ordering::Relaxed)));
        mine.flat_map(|batch| isolate(batch, &batch.cases, setup)).collect()
    };
    thread::scope(|scope| {
        let threads = [(); LAUNCHES_AT_ONCE].map(|()| scope.spawn(work));
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    })
}

/// Runs `cases` together. If the engine crashes or writes invalid output, runs each case alone to find the cause.
fn isolate<'a>(batch: &Batch, cases: &'a [Case], setup: Setup) -> Vec<Verdict<'a>> {
    match (panic::catch_unwind(AssertUnwindSafe(|| replay(batch, cases, setup))), cases) {
        (Ok(verdicts), _) => verdicts,
        (Err(payload), [case]) => {
            let fault = payload.downcast::<String>().map_or("a panic".into(), |message| *message);
            vec![Verdict { case, fault: Some(fault), used_copies: false }]
        }
        (Err(_), _) => cases.chunks(1).flat_map(|case| isolate(batch, case, setup)).collect(),
    }
}

fn replay<'a>(batch: &Batch, cases: &'a [Case], setup: Setup) -> Vec<Verdict<'a>> {
    let (folder, Setup { launch, adapt, options }) = (Folder::new(), setup);
    folder.write("data.nq", &batch.nquads);
    let (times, adapting): (usize, &[&str]) = match adapt {
        Adapt::Never => (1, &["--adapt", "off"]),
        Adapt::AtOnce => (2, &ADAPT_AT_ONCE),
    };
    let options = [&["-d", "data.nq", "--base", &batch.base], adapting, options].concat();
    let files: Vec<String> = (0..cases.len()).map(|number| format!("{number}.rq")).collect();
    let mut args = [&["replay", "--report", "report.json", "--results", "answers"], &options[..]].concat();
    for (file, case) in files.iter().zip(cases) {
        // The separator keeps a malformed query from being read as one query a line.
        folder.write(file, format!("{}\n#EOQ#\n", case.query));
        args.extend(std::iter::repeat_n(file.as_str(), times));
    }
    let outcome = folder.run_on(launch, &args);
    assert!(folder.path("report.json").exists(), "the replay left no report:\n{}", outcome.stderr);
    let runs = folder.report("report.json").queries;
    assert_eq!(runs.len(), times * cases.len(), "the replay did not run each file as one query");

    let verdict = |((case, runs), position): ((&'a Case, &[Run]), usize)| {
        let replayed = runs.iter().zip(1..).find_map(|(run, time)| {
            let fault = match (&case.claim, &run.error) {
                (Claim::Malformed, None) => Some("it was accepted".into()),
                (Claim::Malformed, Some(_)) => other_than_syntax_error(case, &batch.base),
                (Claim::WellFormed, error) => {
                    error.clone().filter(|it| !(it.contains("SERVICE ") && it.contains("is not allowed")))
                }
                (Claim::Gives(_), Some(error)) => Some(error.clone()),
                (Claim::Gives(expected), None) => {
                    expected.fault(&folder.answer("answers", position * times + time))
                }
            };
            fault.map(|fault| format!("run {time}: {fault}"))
        });
        // A replay writes only TSV, so a test of a format needs a launch of its own.
        let formatted = || {
            let Claim::Gives(expected) = &case.claim else { return None };
            let format = expected.format?;
            let args = [&["query", &files[position], "--format", format], &options[..]].concat();
            let fault = expected.fault(&parse(&folder.run_on(launch, &args).text(), format))?;
            Some(format!("as {format}: {fault}"))
        };
        Verdict { case, fault: replayed.or_else(formatted), used_copies: runs[times - 1].used_copies }
    };
    cases.iter().zip(runs.chunks(times)).zip(0..).map(verdict).collect()
}

/// Checks the kind of a query's error through the library, since a replay's report has only the message.
fn other_than_syntax_error(case: &Case, base: &str) -> Option<String> {
    let engine = Engine::open(Options::new().workers(1)).unwrap();
    match engine.query(&format!("BASE <{base}>\n{}", case.query)) {
        Err(error) if error.kind() == ErrorKind::Syntax => None,
        Err(error) => Some(format!("an error that is not one of syntax: {error}")),
        Ok(_) => Some("the library accepted it".into()),
    }
}
