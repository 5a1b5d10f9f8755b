//! DiploCloud (Wylot and Cudré-Mauroux, 2016): keeps each *molecule*, a root vertex with the triples around it, on one
//! worker, and describes the data's schema by *templates*.
//!
//! - `templates`: vertex types, triple templates and their statistics (sections 3.2 and 3.4).
//! - `manual_molecules`, `adaptive_molecules`: molecules from a file, and from the workload (5.1).
//! - `molecule_allocation`: the worker of each molecule (5.2).
//!
//! Molecules of scope k and those of a file are copied by `copies::expansion`, and `copies::query_decomposition`
//! splits a query by them (6.3). Template lists are in `store::value_list`, and joins on the coordinator in
//! `exec::join::coordinator_join`.

pub(crate) mod adaptive_molecules;
pub(crate) mod manual_molecules;
pub(crate) mod molecule_allocation;
pub(crate) mod templates;
