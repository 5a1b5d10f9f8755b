//! The JSON-LD 1.1 tests of conversion to RDF, through the loader and back out through `dump`.

use std::fs;

use serde_json::Value;

use super::rdf::canonical;
use super::results::{Exception, SuiteResults, filter};
use crate::support::command::Folder;
use crate::support::environment::test_data;
use crate::support::launch::Launch::Threads;

/// The base IRI of the published suite.
const HOME: &str = "https://w3c.github.io/json-ld-api/tests/";

const ONLY_1_0: &str = "it is for processors of JSON-LD 1.0 alone, and 1.1 says otherwise";
const MODE_1_0: &str = "it sets the option processingMode to 1.0, and every document is read as 1.1";
const GENERALISED: &str = "it sets produceGeneralizedRdf, and a store holds no blank node as a predicate";
const DIRECTION: &str = "it is not normative, and sets the option rdfDirection";
const EXCEPTIONS: &[Exception] = &[
    ("#te014", ONLY_1_0),
    ("#te026", ONLY_1_0),
    ("#te071", ONLY_1_0),
    ("#te115", ONLY_1_0),
    ("#te116", ONLY_1_0),
    ("#ter02", ONLY_1_0),
    ("#ter03", ONLY_1_0),
    ("#ter24", ONLY_1_0),
    ("#ter32", ONLY_1_0),
    ("#tc029", MODE_1_0),
    ("#tep02", MODE_1_0),
    ("#ter21", MODE_1_0),
    ("#ter42", MODE_1_0),
    ("#tpi01", MODE_1_0),
    ("#ttn01", MODE_1_0),
    ("#t0118", GENERALISED),
    ("#te075", GENERALISED),
    ("#tdi09", DIRECTION),
    ("#tdi10", DIRECTION),
    ("#tdi11", DIRECTION),
    ("#tdi12", DIRECTION),
    ("#te077", "it sets the option expandContext, which a load does not have"),
    (
        "#te123",
        "it is refused, but as a bad statement that a lenient load may skip, and not with the suite's code",
    ),
    ("#ter56", "its input is a file of the expansion suite, which the test data lacks"),
];

/// The `--context` options for each file that `input` names, and for the other files of its test.
fn contexts(root: &str, input: &str) -> Vec<String> {
    let text = fs::read_to_string(format!("{root}/{input}")).unwrap();
    let names = fs::read_dir(format!("{root}/toRdf")).unwrap().map(|entry| entry.unwrap().file_name());
    let names = names.map(|name| name.into_string().unwrap()).filter(|name| name.ends_with(".jsonld"));
    let names = names.chain(["c031/c031-context.jsonld".into()]);
    let is_own = |name: &str| input.starts_with(&format!("toRdf/{}-", name.split('-').next().unwrap()));
    let related = names.filter(|name| text.contains(name) || is_own(name) && !input.ends_with(name));
    related.map(|name| format!("--context={HOME}toRdf/{name}={root}/toRdf/{name}")).collect()
}

fn fault(root: &str, test: &Value) -> Option<String> {
    let input = test["input"].as_str().unwrap();
    if !input.starts_with("toRdf/") {
        return Some("its input is in another suite".into());
    }
    let base = test["option"]["base"].as_str().map_or(format!("{HOME}{input}"), String::from);
    let (folder, file, code) = (Folder::new(), format!("{root}/{input}"), test["expectErrorCode"].as_str());
    let mut command = folder.command(Threads(2), &["dump", "--base", &base, "-d", &file]);
    // The specification drops a statement with a malformed term, whereas a strict load reports an error.
    let output =
        command.args(contexts(root, input)).args(code.is_none().then_some("--lenient")).output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    if let Some(code) = code {
        let code = code.replace("loading remote context failed", "Failed to load remote context");
        let is_refused = output.status.code() == Some(1) && said.contains(&code);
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
    let mut results = SuiteResults::new(EXCEPTIONS);
    for test in &tests {
        results.record(&iri(test), test["option"]["normative"] != false, fault(&root, test));
    }
    let failures = results.finish("json-ld toRdf");
    assert!(failures.is_empty(), "{failures}");
}
