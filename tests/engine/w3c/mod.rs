//! The W3C's test suites, read from their manifests in `$ADHASH_TEST_DATA/w3c`.
//!
//! `ADHASH_W3C_FILTER=TEXT` runs only the tests whose IRI holds that text.

mod entailment;
mod json_ld;
mod manifest;
mod protocol;
mod rdf;
mod results;
mod service;
mod shacl;
mod sparql;
mod update;
