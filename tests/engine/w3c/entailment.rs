//! The RDFS and RL cases of SPARQL's entailment tests, and the approved RL cases of the OWL working group.

use std::io::Read;
use std::sync::{Arc, Mutex};

use adhash::{DataFormat, Engine, Entailment, LoadOptions, Options};
use oxrdf::{Graph, Triple};
use oxrdfio::{RdfFormat, RdfParser};
use sparesults::QueryResultsFormat;

use super::manifest::{Node, Suite};
use super::results::{Exception, SuiteResults, filter};
use crate::support::answer::Answer;
use crate::support::environment::test_data;

const NEW_CLASS: &str =
    "the conclusion has a class expression that the premise lacks, and no rule makes a blank node";
const DIFFERENT: &str = "no RL rule concludes owl:differentFrom or owl:AllDifferent";
const DATATYPE: &str = "no RL rule compares the value spaces of two datatypes";

/// The cases that the RL rules cannot decide. They are complete only for assertions about individuals, under the
/// conditions of Theorem PR1 in OWL 2 Profiles.
const OWL_EXCEPTIONS: &[Exception] = &[
    ("DisjointClasses-2D001", NEW_CLASS),
    ("DisjointClasses-2D003", NEW_CLASS),
    ("ObjectQCR-2D002", NEW_CLASS),
    ("WebOnt-2DI5.26-2D010", NEW_CLASS),
    ("WebOnt-2DI5.5-2D005", NEW_CLASS),
    ("DisjointDataProperties-2D002", DIFFERENT),
    ("DisjointObjectProperties-2D001", DIFFERENT),
    ("DisjointObjectProperties-2D002", DIFFERENT),
    ("rules-2Dfp-2DdifferentFrom", DIFFERENT),
    ("rules-2Difp-2DdifferentFrom", DIFFERENT),
    ("WebOnt-2DdifferentFrom-2D001", DIFFERENT),
    ("WebOnt-2DI5.8-2D006", DATATYPE),
    ("WebOnt-2DI5.8-2D008", DATATYPE),
    ("WebOnt-2DI5.8-2D009", DATATYPE),
    ("Chain2trans", "no RL rule concludes that a property is transitive"),
    ("ReflexiveProperty-2D001", "owl:ReflexiveProperty has no RL rule"),
];

fn check(
    title: &str,
    exceptions: &'static [Exception],
    mut cases: Vec<Node>,
    fault: impl Fn(&Node, usize) -> Option<String>,
) {
    cases.retain(|case| filter().is_none_or(|text| case.text().contains(&text)));
    for workers in [1, 3].into_iter().filter(|_| !cases.is_empty() || filter().is_none()) {
        let mut results = SuiteResults::new(exceptions);
        for case in &cases {
            let is_approved =
                case.has("dawgt:approval", "dawgt:Approved") || case.has("test:status", "test:Approved");
            results.record(case.text(), is_approved, fault(case, workers));
        }
        let failures = results.finish(&format!("{title} on {workers} workers"));
        assert!(failures.is_empty(), "{failures}");
    }
}

fn check_regime(entailment: Entailment, needs: &[[&str; 2]]) {
    let Some(suite) = Suite::open() else { return };
    let mut cases = suite.entries("sparql/sparql11/entailment/manifest.ttl");
    cases.retain(|case| {
        needs
            .iter()
            .all(|[name, value]| case.one("mf:action").members(name).iter().any(|node| node.is(value)))
    });
    check(&format!("SPARQL under {entailment:?}"), &[], cases, |case, workers| {
        let (engine, action) =
            (Engine::open(Options::new().workers(workers).infer(entailment)).unwrap(), case.one("mf:action"));
        engine.load_files(action.all("qt:data").iter().map(|data| suite.path(data.text()))).unwrap();
        let answer = Answer::from_library(engine.query(&suite.read(action.one("qt:query").text())).unwrap());
        answer.difference(&Answer::parse(&suite.read(case.one("mf:result").text()), QueryResultsFormat::Xml))
    });
}

#[test]
fn the_rdfs_cases_of_sparql_pass() {
    check_regime(Entailment::Rdfs, &[["sd:entailmentRegime", "ent:RDFS"]]);
}

#[test]
fn the_rl_cases_of_sparql_pass() {
    let needs = [["sd:entailmentRegime", "ent:OWL-RDF-Based"], ["sd:EntailmentProfile", "pr:RL"]];
    check_regime(Entailment::OwlRl, &needs);
}

fn parse(xml: &str) -> impl Iterator<Item = Triple> {
    let parser = RdfParser::from_format(RdfFormat::RdfXml).with_base_iri("http://example.org/").unwrap();
    parser.for_slice(xml).map(|quad| quad.unwrap().into())
}

/// Whether the triples of `ontology` hold, with its blank nodes as variables. What it says of itself is left out.
fn holds(engine: &Engine, ontology: &Node) -> bool {
    let triples = Vec::from_iter(parse(ontology.text()));
    let is_header =
        |triple: &&Triple| triple.object.to_string() == "<http://www.w3.org/2002/07/owl#Ontology>";
    let pattern = String::from_iter(
        triples.iter().filter(|triple| !is_header(triple)).map(|triple| format!("{triple} .\n")),
    );
    engine.query(&format!("ASK {{ {pattern} }}")).unwrap().into_boolean().unwrap()
}

fn owl_fault(case: &Node, workers: usize) -> Option<String> {
    let (warnings, options) =
        (Arc::<Mutex<String>>::default(), Options::new().workers(workers).infer(Entailment::OwlRl));
    let seen = warnings.clone();
    let engine =
        Engine::open(options.on_warning(move |warning| *seen.lock().unwrap() += &warning.to_string()))
            .unwrap();
    let imported = case
        .all("test:importedOntology")
        .into_iter()
        .flat_map(|import| import.all("test:rdfXmlInputOntology"));
    for ontology in [case.one("test:rdfXmlPremiseOntology")].into_iter().chain(imported) {
        let options = LoadOptions::new().format(DataFormat::RdfXml).base_iri("http://example.org/").unwrap();
        if let Err(error) = engine.load_reader(ontology.text().as_bytes(), options) {
            return Some(error.to_string());
        }
    }
    let warnings = warnings.lock().unwrap();
    if warnings.contains("inconsistent") != case.has("rdf:type", "test:InconsistencyTest") {
        return Some(format!("the verdict on consistency is wrong: {warnings}"));
    }
    let missing = case.get("test:rdfXmlConclusionOntology").filter(|conclusion| !holds(&engine, conclusion));
    let surplus =
        case.get("test:rdfXmlNonConclusionOntology").filter(|conclusion| holds(&engine, conclusion));
    missing
        .map(|it| format!("it does not conclude {}", it.text()))
        .or(surplus.map(|it| format!("it concludes {}", it.text())))
}

#[test]
fn the_approved_rl_cases_of_owl_2_pass() {
    let (Some(file), mut xml) = (test_data("w3c/owl2/all.rdf.gz"), String::new()) else { return };
    flate2::read::GzDecoder::new(std::fs::File::open(file).unwrap()).read_to_string(&mut xml).unwrap();
    // The oracle's parser takes only double quotes round an entity's value.
    let (head, rest) = xml.split_once("]>").unwrap();
    let mut cases = Node::instances(
        Graph::from_iter(parse(&format!("{}]>{rest}", head.replace('\'', "\"")))),
        "test:TestCase",
    );
    let needs =
        [["test:status", "test:Approved"], ["test:profile", "test:RL"], ["test:semantics", "test:RDF-BASED"]];
    cases.retain(|case| {
        needs.iter().all(|[name, value]| case.has(name, value))
            && case.get("test:rdfXmlPremiseOntology").is_some()
    });
    check("OWL 2 RL", OWL_EXCEPTIONS, cases, owl_fault);
}
