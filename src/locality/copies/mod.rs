//! Copies of other workers' triples and text: one mechanism, which each paper drives with its own `rule`s.
//!
//! ```text
//! rule ─▶ count ─▶ copy ─▶ storage module ─▶ coverage ─▶ planner
//!                              ▲ follow
//!                            commit
//! ```
//!
//! A rule says what a worker holds around which vertices: a layout's by an `automaton`, and a hot pattern's by one edge
//! below another. `expansion` runs a rule on the data, and `gather`s the statements that a `selection` picks, or the
//! `text` of the vertices. `making` does that for all vertices, and `maintenance` for those that a commit adds.
//! `coverage` runs the rules on a query, to find the patterns that they make local; `query_decomposition` is its policy
//! for layouts.

pub(crate) mod automaton;
pub(crate) mod coverage;
mod expansion;
pub(crate) mod gather;
pub(crate) mod maintenance;
pub(crate) mod making;
pub(crate) mod module;
pub(crate) mod query_decomposition;
pub(crate) mod rule;
mod selection;
mod text;
