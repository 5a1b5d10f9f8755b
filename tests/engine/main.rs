//! The engine, tested from outside: through the `adhash` command and through the library.
//!
//! It is all one binary, so that the engine is linked once. Each module holds the claims about one subject, and
//! `support` has what they share.
//!
//! Some tests need `mpirun`, network namespaces, or the data sets in the folder that `ADHASH_TEST_DATA` names.
//! Without them they say what they skip, and pass. With `CI=true` a skip is a failure.

mod adaptivity;
mod algebra;
mod bad_input;
mod commands;
mod console;
mod counting;
mod data_sets;
mod edge_cases;
mod equijoins;
mod files;
mod gathering;
mod generator;
mod http;
mod inference;
mod interrupts;
mod large_answers;
mod layouts;
mod library;
mod limits;
mod loading;
mod named_graphs;
mod operators;
mod patterns;
mod plans;
mod read_back;
mod repl;
mod replay;
mod schema;
mod specification;
mod support;
mod syntax_errors;
mod updates;
mod w3c;
mod warnings;
