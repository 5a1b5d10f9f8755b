//! The optimiser: from the algebra to a physical plan.

pub(crate) mod cardinality;
pub(crate) mod equijoin;
pub(crate) mod join_order;
mod joins;
pub(crate) mod local_join_order;
pub(crate) mod passes;
pub(crate) mod planner;
mod solution_modifiers;
mod subquery;
mod transitive_path;
