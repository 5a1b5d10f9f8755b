//! Placement: choosing the worker that owns each vertex.
//!
//! `owners` runs the chosen paper's algorithm on all workers, and hands the result to `write::relocation`, which moves
//! the data. The algorithms work on a `vertex_graph`, communicate in bulk-synchronous rounds (`superstep`), and spread
//! their groups of vertices by `load_balancing`.

pub(crate) mod load_balancing;
pub(crate) mod owners;
pub(crate) mod superstep;
pub(crate) mod vertex_graph;
