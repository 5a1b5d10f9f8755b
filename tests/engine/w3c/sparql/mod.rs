//! The SPARQL 1.0, 1.1 and 1.2 tests of query evaluation, query syntax and result formats.

mod case;
mod exceptions;
mod expectation;
mod query_info;
mod run;

use std::sync::LazyLock;

use self::case::Batch;
use self::exceptions::EXCEPTIONS;
use self::run::{Adapt, Setup};
use super::manifest::Suite;
use super::results::{SuiteResults, filter};
use crate::support::launch::Launch::{self, Mpi, Threads};
use crate::support::replay::TINY_MORSELS;

/// The fewest tests that must read copies when adapting. It is low, as most queries have no join that copies could
/// serve.
const FEWEST_USING_COPIES: usize = 20;

/// Runs the suites on each launch, and returns for each how many tests read copies.
fn check(launches: &[Launch], adapt: Adapt, options: &'static [&'static str]) -> Vec<usize> {
    static BATCHES: LazyLock<Vec<Batch>> = LazyLock::new(|| case::read(&Suite::open().unwrap()));
    if Suite::open().is_none() {
        return Vec::new();
    }
    let (mut failures, mut using_copies) = (String::new(), Vec::new());
    for launch in Launch::available(launches.iter().copied()) {
        let verdicts = run::all(&BATCHES, Setup { launch, adapt, options });
        let copies = verdicts.iter().filter(|verdict| verdict.used_copies).count();
        using_copies.push(copies);
        let mut results = SuiteResults::new(EXCEPTIONS);
        for run::Verdict { case, fault, .. } in verdicts {
            let fault = fault.map(|fault| format!("{}\n=> {fault}", case.query.trim()));
            results.record(&case.iri, case.is_approved, fault);
        }
        let account = results
            .finish(&format!("SPARQL on {launch:?} {options:?}, adapting {adapt:?} ({copies} read copies)"));
        failures += &account;
    }
    assert!(failures.is_empty(), "{failures}");
    using_copies
}

#[test]
fn the_suites_pass_at_1_2_and_5_workers() {
    check(&[1, 2, 5].map(Threads), Adapt::Never, &[]);
}

#[test]
fn the_suites_pass_before_and_after_adapting() {
    let using_copies = check(&[1, 2, 5].map(Threads), Adapt::AtOnce, &[]);
    // A lone worker has nothing to copy.
    for &count in using_copies.iter().skip(1).filter(|_| filter().is_none()) {
        assert!(count >= FEWEST_USING_COPIES, "too few second runs read copies: {using_copies:?}");
    }
}

#[test]
fn the_suites_pass_under_mpirun() {
    check(&[Mpi(3)], Adapt::Never, &[]);
}

#[test]
fn the_suites_pass_over_workers_times_threads() {
    check(&[1, 3].map(Threads), Adapt::Never, &TINY_MORSELS);
}
