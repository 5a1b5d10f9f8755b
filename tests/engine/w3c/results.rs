//! Selects the tests of a suite to run, and sums up their outcomes.

use std::io::{self, Write};

/// The text that a test's IRI must contain for the test to run; `None` runs all tests.
pub fn filter() -> Option<String> {
    std::env::var("ADHASH_W3C_FILTER").ok().filter(|text| !text.is_empty())
}

/// A test that is known to fail: the end of its IRI, and the reason.
pub type Exception = (&'static str, &'static str);

/// The outcomes of one run of a suite.
#[derive(Default)]
pub struct SuiteResults {
    exceptions: &'static [Exception],
    approved: usize,
    others: usize,
    excepted: usize,
    failures: Vec<String>,
}

impl SuiteResults {
    pub fn new(exceptions: &'static [Exception]) -> Self {
        Self { exceptions, ..Self::default() }
    }

    pub fn record(&mut self, iri: &str, is_approved: bool, fault: Option<String>) {
        match (fault, self.exceptions.iter().find(|(name, _)| iri.ends_with(name))) {
            (None, None) if is_approved => self.approved += 1,
            (None, None) => self.others += 1,
            (Some(_), Some(_)) => self.excepted += 1,
            (Some(fault), None) => self.failures.push(format!("FAILED {iri}\n{fault}")),
            (None, Some((_, reason))) => {
                self.failures
                    .push(format!("FAILED {iri}\nIt passes, but is listed as an exception: {reason}"));
            }
        }
    }

    /// Prints the counts, and returns a description of the failures, which is empty if there are none.
    #[must_use]
    pub fn finish(self, title: &str) -> String {
        let Self { exceptions, approved, others, excepted, mut failures } = self;
        let failed = failures.len();
        assert!(approved + others + excepted + failed > 0, "{title}: no test ran");
        let counts = format!(
            "{title}: {approved} approved and {others} others pass, {excepted} exceptions, {failed} fail\n"
        );
        // Not `eprintln!`, whose output the harness hides when a test passes.
        io::stderr().write_all(counts.as_bytes()).unwrap();
        if failed == 0 && excepted != exceptions.len() && filter().is_none() {
            failures.push("Not every exception names exactly one test".into());
        }
        failures.sort();
        if failures.is_empty() { String::new() } else { format!("\n{}\n\n{counts}", failures.join("\n\n")) }
    }
}

#[test]
fn a_failure_fails_the_run_and_so_does_an_exception_that_passes() {
    let account = |outcomes: [Option<&str>; 2]| {
        let mut results = SuiteResults::new(&[("#known", "a reason")]);
        for (iri, fault) in ["a:#plain", "a:#known"].into_iter().zip(outcomes) {
            results.record(iri, true, fault.map(String::from));
        }
        results.finish("a made-up suite")
    };
    assert_eq!(account([None, Some("wrong")]), "");
    assert!(account([Some("wrong"), Some("wrong")]).contains("FAILED a:#plain"));
    assert!(account([None, None]).contains("FAILED a:#known"));
}
