//! AdHash is a distributed in-memory RDF store and SPARQL engine.
//!
//! As a library it runs its workers as threads. The `adhash` command runs the same engine on a cluster, under
//! `mpirun`.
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
pub use crate::cli::main as run_command_line;
pub use crate::engine::{Changes, Engine, Options, QueryResults, Row, Rows, Triples};
pub use crate::error::{Error, ErrorKind, Result};
pub use crate::warning::Warning;
