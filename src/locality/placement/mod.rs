//! Placement: choosing the owner of each vertex, and moving the data there.

pub(crate) mod load_balancing;
pub(crate) mod owners;
pub(crate) mod superstep;
pub(crate) mod vertex_graph;
