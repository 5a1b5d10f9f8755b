//! The RDF 1.1 tests of syntax and evaluation, through the loader and back out through `dump`.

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

fn fault(suite: &Suite, entry: &Node) -> Option<String> {
    let (action, class) = (entry.one("mf:action"), entry.one("rdf:type"));
    let (iri, class) = (action.text(), class.text().strip_prefix(VOCABULARY).unwrap());
    let (folder, file) = (Folder::new(), suite.path(iri));
    let run = |more: &[&str]| {
        let args = [&["dump", "-q", "--base", iri, "-d", &file], more].concat();
        folder.command(Threads(2), &args).output().unwrap()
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
    if !class.ends_with("Eval") {
        return None;
    }
    let expected = canonical(suite.read(entry.one("mf:result").text()).as_bytes());
    (loaded != expected).then(|| format!("it gives\n{loaded}and not\n{expected}"))
}

fn check(folder: &str, exceptions: &'static [Exception]) {
    let Some(suite) = Suite::open() else { return };
    let mut entries = suite.entries(&format!("rdf/rdf11/{folder}/manifest.ttl"));
    assert!(!entries.is_empty());
    entries.retain(|entry| filter().is_none_or(|text| entry.text().contains(&text)));
    if entries.is_empty() {
        return;
    }
    let mut results = SuiteResults::new(exceptions);
    for entry in entries {
        results.record(entry.text(), entry.has("rdft:approval", "rdft:Approved"), fault(&suite, &entry));
    }
    let failures = results.finish(folder);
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
