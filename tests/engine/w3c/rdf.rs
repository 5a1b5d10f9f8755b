//! The RDF 1.1 and 1.2 tests of syntax and evaluation, through the loader and back out through `dump`.

use std::collections::BTreeSet;

use oxrdf::Dataset;
use oxrdf::dataset::CanonicalizationAlgorithm::Unstable;
use oxttl::NQuadsParser;

use super::manifest::{Node, Suite};
use super::results::{Exception, SuiteResults, filter};
use crate::support::command::Folder;
use crate::support::launch::Launch::Threads;

const VOCABULARY: &str = "http://www.w3.org/ns/rdftest#";

pub fn canonical(nquads: &[u8]) -> Dataset {
    let mut dataset: Dataset = NQuadsParser::new().for_slice(nquads).map(Result::unwrap).collect();
    dataset.canonicalize(Unstable);
    dataset
}

fn fault(suite: &Suite, entry: &Node, workers: usize) -> Option<String> {
    let (action, class) = (entry.one("mf:action"), entry.one("rdf:type"));
    let (iri, class) = (action.text(), class.text().strip_prefix(VOCABULARY).unwrap());
    let (folder, file) = (Folder::new(), suite.path(iri));
    let run = |more: &[&str]| {
        let args = [&["dump", "-q", "--base", iri, "-d", &file], more].concat();
        folder.command(Threads(workers), &args).output().unwrap()
    };
    let output = run(&[]);
    let said = String::from_utf8_lossy(&output.stderr);
    if class.ends_with("NegativeSyntax") {
        let lenient = run(&["--lenient"]);
        assert!(!String::from_utf8_lossy(&lenient.stderr).contains("panicked"), "{iri}: {lenient:?}");
        let is_refused =
            output.status.code() == Some(1) && said.starts_with(&format!("error: {file}, line "));
        return (!is_refused).then(|| format!("it is not refused with a line: {said}"));
    }
    if !output.status.success() {
        return Some(said.into());
    }
    let loaded = canonical(&output.stdout);
    if class.ends_with("C14N") {
        // The loader gives blank nodes labels of its own, and a dump has no set order.
        let lines = |text: &str| {
            let word = |word| if str::starts_with(word, "_:") { "_:" } else { word };
            BTreeSet::from_iter(text.lines().map(|line| Vec::from_iter(line.split(' ').map(word)).join(" ")))
        };
        let (ours, expected) =
            (String::from_utf8_lossy(&output.stdout), suite.read(entry.one("mf:result").text()));
        return (lines(&ours) != lines(&expected)).then(|| format!("it gives\n{ours}and not\n{expected}"));
    }
    if !class.ends_with("Eval") {
        return None;
    }
    let expected = canonical(suite.read(entry.one("mf:result").text()).as_bytes());
    (loaded != expected).then(|| format!("it gives\n{loaded}and not\n{expected}"))
}

fn check(folder: &str, exceptions: &'static [Exception]) {
    check_on(2, &format!("rdf11/{folder}"), exceptions);
}

fn check_on(workers: usize, folder: &str, exceptions: &'static [Exception]) {
    let Some(suite) = Suite::open() else { return };
    let mut entries = suite.entries(&format!("rdf/{folder}/manifest.ttl"));
    // A manifest of RDF 1.2 includes that of RDF 1.1.
    entries.retain(|entry| !folder.starts_with("rdf12") || entry.one("mf:action").text().contains("/rdf12/"));
    assert!(!entries.is_empty());
    entries.retain(|entry| filter().is_none_or(|text| entry.text().contains(&text)));
    if entries.is_empty() {
        return;
    }
    let mut results = SuiteResults::new(exceptions);
    for entry in entries {
        results.record(
            entry.text(),
            entry.has("rdft:approval", "rdft:Approved"),
            fault(&suite, &entry, workers),
        );
    }
    let failures = results.finish(&format!("{folder} on {workers} workers"));
    assert!(failures.is_empty(), "{failures}");
}

#[test]
fn the_ntriples_suite_passes() {
    check("rdf-n-triples", &[]);
}

#[test]
fn the_nquads_suite_passes() {
    check("rdf-n-quads", &[]);
}

#[test]
fn the_turtle_suite_passes() {
    check("rdf-turtle", &[]);
}

#[test]
fn the_trig_suite_passes() {
    check("rdf-trig", &[]);
}

#[test]
fn the_rdf_xml_suite_passes() {
    check("rdf-xml", &[]);
}

#[cfg(feature = "rdf-12")]
#[test]
fn the_rdf_12_suites_pass_at_1_2_and_5_workers() {
    const WHY: &str =
        "U+FFFE and U+FFFF are written as they are: stores hold each term under a hash of that text";
    const NONCHARACTERS: &[Exception] =
        &[("#literal_needing_uchar_escaping-01", WHY), ("#literal_needing_uchar_escaping-02", WHY)];
    for workers in [1, 2, 5] {
        for (folder, exceptions) in [
            ("rdf-n-triples", NONCHARACTERS),
            ("rdf-n-quads", NONCHARACTERS),
            ("rdf-turtle", &[]),
            ("rdf-trig", &[]),
            ("rdf-xml", &[]),
        ] {
            check_on(workers, &format!("rdf12/{folder}"), exceptions);
        }
    }
}
