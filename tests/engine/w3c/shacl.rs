//! The SHACL suites, `core` and `sparql`, through `adhash validate`.

use oxrdf::{Graph, Triple};
use oxrdfio::{RdfFormat, RdfParser};

use super::manifest::{Node, Suite};
use super::results::{Exception, SuiteResults, filter};
use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Threads};

const EXCEPTIONS: &[Exception] =
    &[("shapesGraph-001", "$shapesGraph is optional, and is refused: the shapes are not in the data set")];

/// A result of a report, with its messages.
type Finding = (String, Vec<String>);

fn results(report: &Node) -> Vec<Finding> {
    let result = |result: Node| {
        let names = [
            "focusNode",
            "value",
            "sourceShape",
            "sourceConstraintComponent",
            "resultSeverity",
            "sourceConstraint",
        ];
        let masked = |node: Node| if node.term.is_blank_node() { "[]".into() } else { node.term.to_string() };
        let terms = names.map(|name| result.get(&format!("sh:{name}")).map(masked));
        let messages =
            result.all("sh:resultMessage").iter().map(|message| message.term.to_string()).collect();
        (format!("{terms:?} {:?}", result.get("sh:resultPath").map(|path| path.describe())), messages)
    };
    let mut all = Vec::from_iter(report.all("sh:result").into_iter().map(result));
    all.sort();
    all
}

fn fault(suite: &Suite, case: &Node, launch: Launch) -> Option<String> {
    let [data, shapes] =
        ["sht:dataGraph", "sht:shapesGraph"].map(|name| suite.path(case.one("mf:action").one(name).text()));
    let (outcome, expected) =
        (Folder::new().run_on(launch, &["validate", &shapes, "-d", &data]), case.one("mf:result"));
    if expected.is("sht:Failure") {
        return (outcome.status != Some(1)).then(|| format!("it is not refused:\n{}", outcome.stderr));
    }
    let conforms = expected.one("sh:conforms").text() == "true";
    if outcome.status != Some(if conforms { 0 } else { 3 }) {
        return Some(format!("the status is {:?}:\n{}", outcome.status, outcome.stderr));
    }
    let graph: Graph = RdfParser::from_format(RdfFormat::Turtle)
        .for_slice(&outcome.stdout)
        .map(|quad| Triple::from(quad.unwrap()))
        .collect();
    let report = Node::instance(graph, "sh:ValidationReport").unwrap();
    assert_eq!(report.one("sh:conforms").term, expected.one("sh:conforms").term);
    let (found, wanted) = (results(&report), results(&expected));
    let is_met = |(ours, theirs): (&Finding, &Finding)| {
        ours.0 == theirs.0 && (theirs.1.is_empty() || ours.1 == theirs.1)
    };
    (found.len() != wanted.len() || !found.iter().zip(&wanted).all(is_met))
        .then(|| format!("{found:#?}\nnot {wanted:#?}"))
}

#[test]
fn the_suites_pass_at_1_2_and_5_workers() {
    let Some(suite) = Suite::open() else { return };
    let mut cases = suite.entries("shacl/manifest.ttl");
    cases.retain(|case| filter().is_none_or(|text| case.text().contains(&text)));
    for launch in [1, 2, 5].map(Threads).into_iter().filter(|_| !cases.is_empty()) {
        let mut results = SuiteResults::new(EXCEPTIONS);
        for case in &cases {
            results.record(case.text(), case.has("mf:status", "sht:approved"), fault(&suite, case, launch));
        }
        let failures = results.finish(&format!("SHACL on {launch:?}"));
        assert!(failures.is_empty(), "{failures}");
    }
}
