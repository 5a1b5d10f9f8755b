//! AdHash is a distributed in-memory RDF store and SPARQL engine.
//!
//! [`Engine`] is the whole interface. [`Engine::open`] runs its workers in this process, and [`Engine::open_cluster`]
//! as the ranks of an MPI job. The `adhash` command and its HTTP endpoint are clients of the same type.
//!
//! | To | Use |
//! |---|---|
//! | Load | [`Engine::load_files`], [`Engine::load_reader`], [`LoadOptions`] |
//! | Query | [`Engine::query`], [`Engine::prepare`], [`QueryResults::write`], [`Options::function`] |
//! | Read quads | [`Engine::quads_for_pattern`], [`Engine::contains`], [`Engine::len`], [`Engine::named_graphs`] |
//! | Write | [`Engine::update`], [`Engine::insert`], [`Engine::extend`], [`Engine::remove`], [`Engine::transaction`] |
//! | Infer | [`Options::infer`], [`Options::rules`], [`Engine::why`], [`PreparedQuery::asserted_only`] |
//! | Validate | [`Engine::validate`], [`Options::shapes`] |
//! | Keep | [`Options::store`], [`Engine::dump`], [`Engine::backup`] |
//! | Watch and stop | [`Engine::statistics`], [`PreparedQuery::explain`], [`Engine::with_cancellation`] |
//! | Control | [`Engine::requests`], [`Engine::cancel_request`], [`Engine::with_timeout`] |
//!
//! ```
//! use adhash::{Engine, Options};
//!
//! let engine = Engine::open(Options::new().workers(2))?;
//! engine.load_files(["queries/academic/academic.ttl"])?;
//!
//! let query = "PREFIX : <http://example.org/>
//!              SELECT ?student { ?student :advisor ?professor . ?professor :gradFrom :MIT }";
//! let mut students = Vec::new();
//! for row in engine.query(query)?.into_rows().expect("SELECT gives rows") {
//!     students.extend(row?.get("student").map(ToString::to_string));
//! }
//! assert_eq!(students, ["<http://example.org/Lisa>"]);
//! # Ok::<(), adhash::Error>(())
//! ```
#![warn(missing_docs)]

mod cli;
mod cluster;
mod coordinator;
mod engine;
mod error;
mod exec;
mod expr;
mod http;
mod io;
mod locality;
mod partition;
mod reason;
mod search;
mod shacl;
mod sparql;
mod store;
mod sys;
mod term;
mod warning;
mod worker;
mod write;

// This experiment measures the crate's private tables, so it is compiled with the unit tests.
#[cfg(test)]
#[path = "../bench/experiments/clusters.rs"]
mod clusters_experiment;

/// The crate whose types the terms in answers have.
pub use oxrdf;
/// The crate whose parsers [`Engine::load_parser`] takes.
pub use rio_api;

#[doc(hidden)]
pub use crate::cli::{main as run_command_line, run as run_command_line_with};
pub use crate::engine::{
    CancellationToken, Changes, Derivation, Engine, Entailment, LoadOptions, LoadProgress, Merging, Options,
    Placement, PredicateStats, PreparedQuery, Quads, QueryPlan, QueryResults, ReplicaBudget, Replication,
    RequestInfo, Row, Rows, Stats, Threshold, Transaction, Triples, ValidationReport, ValidationResult,
};
pub use crate::error::{Error, ErrorKind, Result};
pub use crate::io::DataFormat;
pub use crate::io::results::ResultFormat;
pub use crate::warning::Warning;
