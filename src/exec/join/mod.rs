//! Joins: within a worker by its indexes, between workers by semi-join, and with computed relations by hashing.

pub(crate) mod atom;
pub(crate) mod coordinator_join;
pub(crate) mod exists;
pub(crate) mod hash_join;
pub(crate) mod index_join;
mod kernels;
pub(crate) mod left_join;
pub(crate) mod local_join;
pub(crate) mod relation;
pub(crate) mod semi_join;
