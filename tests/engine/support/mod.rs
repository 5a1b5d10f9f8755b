//! Shared test support. `launch`, `command`, `replay` and `server` run the engine; `answer` and `order` compare
//! answers; `oracle` and `digests` supply the right ones; `random`, `random_algebra` and `history` generate data and
//! workloads; `environment` finds test data and reports skips; `processes` finds a job's ranks.

pub mod answer;
pub mod command;
pub mod digests;
pub mod environment;
pub mod history;
pub mod launch;
pub mod oracle;
pub mod order;
pub mod processes;
pub mod random;
pub mod random_algebra;
pub mod replay;
pub mod server;

/// Declares `:` as the namespace of all test data. The declaration is valid in both Turtle and SPARQL.
pub const PREFIX: &str = "PREFIX : <http://example.org/>";

/// Declares `xsd:`, in both Turtle and SPARQL.
pub const XSD: &str = "PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>";

/// The running example of the AdHash paper: 14 triples.
pub const ACADEMIC: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/queries/academic/academic.ttl");
/// The paper's query on [`ACADEMIC`]: professors and their advisees, in four rows.
pub const ADVISEES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/queries/academic/advisees.rq");
/// The folder of L1 to L7, the LUBM queries of the AdHash paper.
pub const LUBM_QUERIES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/queries/lubm");
/// The folder of Q1 to Q14, LUBM's standard queries.
pub const LUBM_STANDARD_QUERIES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/queries/lubm-standard");

pub const EVERY_TRIPLE: &str = "SELECT ?s ?p ?o { ?s ?p ?o }";
pub const EVERY_QUAD: &str = "SELECT ?s ?p ?o ?g { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } }";

/// Makes `count` distinct triples in N-Triples, one a line. About 14,000 lines fill a mebibyte.
pub fn numbered_lines(count: usize) -> Vec<String> {
    let line = |n| format!("<http://example.org/s{n}> <http://example.org/p{}> \"the value {n}\" .\n", n % 5);
    (0..count).map(line).collect()
}
