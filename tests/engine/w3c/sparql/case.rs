//! Turns the manifests' entries into test cases, in batches that can share one launch of the engine.

use std::collections::{BTreeMap, BTreeSet};

use oxrdf::{GraphName, NamedNode};

use super::expectation::Expectation;
use super::query_info::QueryInfo;
use crate::w3c::manifest::{Node, Suite, placed};
use crate::w3c::results::filter;
use crate::w3c::update::{SPARQL_12, is_update};

/// The manifests to run. They cover everything but entailment, federation, update and the protocols.
const MANIFESTS: [&str; 4] = [
    "sparql/sparql10/manifest.ttl",
    "sparql/sparql11/manifest-sparql11-query.ttl",
    "sparql/sparql11/csv-tsv-res/manifest.ttl",
    "sparql/sparql11/json-res/manifest.ttl",
];

pub struct Case {
    pub iri: String,
    pub is_approved: bool,
    pub query: String,
    pub claim: Claim,
}

pub enum Claim {
    WellFormed,
    Malformed,
    Gives(Expectation),
}

/// Cases that have the same base and the same data.
pub struct Batch {
    pub base: String,
    pub nquads: String,
    pub cases: Vec<Case>,
}

/// The IRIs of the files that a case needs.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
struct Sources {
    /// The IRI of the query's folder, against which its relative IRIs resolve.
    base: String,
    default: BTreeSet<String>,
    named: BTreeSet<String>,
}

pub fn read(suite: &Suite) -> Vec<Batch> {
    let (wanted, mut batches) = (filter().unwrap_or_default(), BTreeMap::<Sources, Vec<Case>>::new());
    let entries = MANIFESTS.iter().flat_map(|manifest| suite.entries(manifest));
    let new = cfg!(feature = "rdf-12").then(|| suite.entries(SPARQL_12)).into_iter().flatten();
    for entry in
        entries.chain(new.filter(|entry| !is_update(entry))).filter(|entry| entry.text().contains(&wanted))
    {
        let (sources, case) = case(suite, &entry);
        batches.entry(sources).or_default().push(case);
    }
    let batch = |(sources, cases)| Batch { nquads: nquads(suite, &sources), base: sources.base, cases };
    batches.into_iter().map(batch).collect()
}

fn case(suite: &Suite, entry: &Node) -> (Sources, Case) {
    let action = entry.one("mf:action");
    let file = action.get("qt:query").unwrap_or_else(|| action.clone());
    let (query, (folder, _)) = (suite.read(file.text()), file.text().rsplit_once('/').unwrap());
    let mut sources = Sources { base: format!("{folder}/"), ..Sources::default() };
    let claim = match entry.one("rdf:type").text().rsplit_once('#').unwrap().1 {
        "PositiveSyntaxTest" | "PositiveSyntaxTest11" => Claim::WellFormed,
        "NegativeSyntaxTest" | "NegativeSyntaxTest11" => Claim::Malformed,
        "QueryEvaluationTest" | "CSVResultFormatTest" => {
            let info = QueryInfo::of(&query, file.text());
            let files = |property| action.all(property).into_iter().map(|file| file.text().to_owned());
            sources.default = files("qt:data").collect();
            sources.named = files("qt:graphData").chain(info.graphs.iter().cloned()).collect();
            Claim::Gives(Expectation::read(suite, entry, info))
        }
        other => panic!("{} is a {other}, which this runner does not know", entry.term),
    };
    let is_approved = entry.has("dawgt:approval", "dawgt:Approved");
    (sources, Case { iri: entry.text().into(), is_approved, query, claim })
}

fn nquads(suite: &Suite, sources: &Sources) -> String {
    let default = sources.default.iter().map(|file| (file, GraphName::DefaultGraph));
    let named = sources.named.iter().map(|file| (file, NamedNode::new_unchecked(file).into()));
    let quads = default
        .chain(named)
        .flat_map(|(file, graph)| suite.quads(file).into_iter().map(move |quad| placed(quad, &graph)));
    quads.map(|quad| format!("{quad} .\n")).collect()
}
