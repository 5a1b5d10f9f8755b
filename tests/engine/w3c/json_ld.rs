//! The JSON-LD 1.1 tests of conversion to RDF, through the loader and back out through `dump`.

use std::fs;

use serde_json::Value;

use super::rdf::canonical;
use super::tally::{Exception, Tally, filter};
use crate::support::command::Folder;
use crate::support::environment::test_data;
use crate::support::launch::Launch::Threads;

/// Where the suite is published.
const HOME: &str = "https://w3c.github.io/json-ld-api/tests/";

const EXCEPTIONS: &[Exception] = &[];

/// `--context` for each file of the suite whose name starts as that of `input` does, since a test may refer to them.
fn contexts(root: &str, input: &str) -> Vec<String> {
    let text = fs::read_to_string(format!("{root}/{input}")).unwrap();
    let names = fs::read_dir(format!("{root}/toRdf")).unwrap().map(|entry| entry.unwrap().file_name());
    let names = names.map(|name| name.into_string().unwrap()).filter(|name| name.ends_with(".jsonld"));
    let is_own = |name: &str| input.starts_with(&format!("toRdf/{}-", name.split('-').next().unwrap()));
    let related = names.filter(|name| text.contains(name) || is_own(name) && !input.ends_with(name));
    related.map(|name| format!("--context={HOME}toRdf/{name}={root}/toRdf/{name}")).collect()
}

fn fault(root: &str, test: &Value) -> Option<String> {
    let input = test["input"].as_str().unwrap();
    let base = test["option"]["base"].as_str().map_or(format!("{HOME}{input}"), String::from);
    let (folder, file, code) = (Folder::new(), format!("{root}/{input}"), test["expectErrorCode"].as_str());
    let mut command = folder.command(Threads(2), &["dump", "--base", &base, "-d", &file]);
    // The specification drops a statement with a malformed term, which a strict load takes for an error.
    let output =
        command.args(contexts(root, input)).args(code.is_none().then_some("--lenient")).output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    if let Some(code) = code {
        let is_refused = output.status.code() == Some(1) && said.contains(code);
        return (!is_refused).then(|| format!("it is not refused for {code}: {said}"));
    }
    if !output.status.success() {
        return Some(said.into());
    }
    let expected = fs::read(format!("{root}/{}", test["expect"].as_str()?)).unwrap();
    if oxttl::NQuadsParser::new().for_slice(&expected).any(|quad| quad.is_err()) {
        return Some("it expects generalised RDF".into());
    }
    let (loaded, expected) = (canonical(&output.stdout), canonical(&expected));
    (loaded != expected).then(|| format!("it gives\n{loaded}and not\n{expected}"))
}

#[test]
fn the_json_ld_suite_passes() {
    let Some(root) = test_data("w3c/json-ld") else { return };
    let manifest: Value =
        serde_json::from_slice(&fs::read(format!("{root}/toRdf-manifest.jsonld")).unwrap()).unwrap();
    let iri = |test: &Value| format!("{HOME}toRdf-manifest{}", test["@id"].as_str().unwrap());
    let mut tests = manifest["sequence"].as_array().unwrap().clone();
    assert!(!tests.is_empty());
    tests.retain(|test| filter().is_none_or(|text| iri(test).contains(&text)));
    if tests.is_empty() {
        return;
    }
    let mut tally = Tally::new(EXCEPTIONS);
    for test in &tests {
        tally.record(&iri(test), test["option"]["normative"] != false, fault(&root, test));
    }
    let failures = tally.finish("json-ld toRdf");
    assert!(failures.is_empty(), "{failures}");
}
