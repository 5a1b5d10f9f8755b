//! The engine, tested from outside: through the `adhash` command and through the library.
//!
//! The tests form one binary, so that the engine is linked once. Each module covers one subject, and `support` has
//! their shared code.
//!
//! Some tests need `mpirun`, network namespaces, or the data sets in the folder that `ADHASH_TEST_DATA` names.
//! Without them they say what they skip, and pass. With `CI=true` a skip is a failure.

mod adaptivity;
mod architecture;
mod cli;
mod data_sets;
mod edge_cases;
mod federation;
mod files;
mod golden;
mod http;
mod launchers;
mod layouts;
mod library;
mod models;
mod optimiser;
mod queries;
mod rdf_12;
mod reasoning;
mod schema;
mod search;
mod shacl;
mod support;
mod updates;
mod w3c;
