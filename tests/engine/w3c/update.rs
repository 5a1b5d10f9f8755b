//! The SPARQL 1.1 and 1.2 tests of update evaluation and update syntax.

use adhash::{Engine, ErrorKind, Options};
use oxrdf::{GraphName, NamedNode, Quad};

use super::manifest::{Node, Suite, placed};
use super::results::{SuiteResults, filter};
use crate::support::answer::Answer;
use crate::support::command::Folder;

/// The manifest of SPARQL 1.2, which has both queries and updates.
pub const SPARQL_12: &str = "sparql/sparql12/manifest.ttl";

pub fn is_update(entry: &Node) -> bool {
    entry.one("rdf:type").text().contains("Update")
}

#[test]
fn the_suite_passes_at_1_2_and_5_workers() {
    let Some(suite) = Suite::open() else { return };
    let mut entries = suite.entries("sparql/sparql11/manifest-sparql11-update.ttl");
    if cfg!(feature = "rdf-12") {
        entries.extend(suite.entries(SPARQL_12).into_iter().filter(is_update));
    }
    entries.retain(|entry| entry.text().contains(&filter().unwrap_or_default()));
    let mut failures = String::new();
    for workers in [1, 2, 5] {
        let mut results = SuiteResults::default();
        for entry in &entries {
            let is_approved = entry.has("dawgt:approval", "dawgt:Approved");
            results.record(entry.text(), is_approved, fault(&suite, entry, workers));
        }
        failures += &results.finish(&format!("SPARQL Update on {workers} workers"));
    }
    assert!(failures.is_empty(), "{failures}");
}

fn fault(suite: &Suite, entry: &Node, workers: usize) -> Option<String> {
    let (action, options) = (entry.one("mf:action"), Options::new().workers(workers).threads(3));
    let file = action.get("ut:request").unwrap_or_else(|| action.clone());
    let request = format!("BASE <{}>\n{}", file.text(), suite.read(file.text()));
    // A well-formed request may still fail, for example on a missing graph.
    let syntax_error = || {
        let outcome = Engine::open(options.clone()).unwrap().update(&request);
        outcome.err().filter(|error| !matches!(error.kind(), ErrorKind::Conflict | ErrorKind::Unsupported))
    };
    let fault = match entry.one("rdf:type").text().rsplit_once('#').unwrap().1 {
        "PositiveUpdateSyntaxTest" | "PositiveUpdateSyntaxTest11" => {
            syntax_error().map(|error| error.to_string())
        }
        "NegativeUpdateSyntaxTest" | "NegativeUpdateSyntaxTest11" | "NegativeSyntaxTest11" => {
            match syntax_error() {
                Some(error) if error.kind() == ErrorKind::Syntax => None,
                other => Some(format!("no syntax error: {other:?}")),
            }
        }
        "UpdateEvaluationTest" => {
            evaluate(options, &quads(suite, &action), &request, &quads(suite, &entry.one("mf:result")))
        }
        other => panic!("{} is a {other}, which this runner does not know", entry.term),
    };
    fault.map(|fault| format!("{}\n=> {fault}", request.trim()))
}

/// Checks the data right after the update, and again after the store's log is replayed.
fn evaluate(options: Options, before: &[Quad], request: &str, after: &[Quad]) -> Option<String> {
    let row = |quad: &Quad| {
        let graph =
            if quad.graph_name.is_default_graph() { String::new() } else { quad.graph_name.to_string() };
        vec![quad.subject.to_string(), quad.predicate.to_string(), quad.object.to_string(), graph]
    };
    let expected =
        Answer::new(["s", "p", "o", "g"].map(String::from).into(), after.iter().map(row).collect());
    let folder = Folder::new();
    let open = || Engine::open(options.clone().store(folder.path("db"))).unwrap();
    let (engine, nquads) = (open(), before.iter().map(|quad| format!("{quad} .\n")).collect::<String>());
    engine.load_files([folder.write("data.nq", nquads)]).unwrap();
    if let Err(error) = engine.update(request) {
        return Some(error.to_string());
    }
    let at_once = Answer::of_all_quads(&engine).difference(&expected);
    drop(engine);
    at_once.or_else(|| Some(format!("reopened: {}", Answer::of_all_quads(&open()).difference(&expected)?)))
}

/// The quads of a test's initial state or of its expected result.
fn quads(suite: &Suite, state: &Node) -> Vec<Quad> {
    let default = state.all("ut:data").into_iter().map(|file| (file, GraphName::DefaultGraph));
    let named = state.all("ut:graphData").into_iter().map(|graph| {
        (graph.one("ut:graph"), NamedNode::new_unchecked(graph.one("rdfs:label").text()).into())
    });
    let quads = default
        .chain(named)
        .flat_map(|(file, graph)| suite.quads(file.text()).into_iter().map(move |quad| placed(quad, &graph)));
    quads.collect()
}
