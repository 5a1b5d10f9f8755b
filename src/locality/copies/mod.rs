//! Copies of other workers' triples: making them, and telling which patterns they make local.
//!
//! A layout describes its copies by an `automaton`. `hop_expansion` runs that on the data, and `query_decomposition` on
//! a query. Adaptive copies are fetched one edge at a time by `gather`, and withdrawn after updates by `invalidation`.

pub(crate) mod automaton;
pub(crate) mod gather;
pub(crate) mod hop_expansion;
pub(crate) mod invalidation;
pub(crate) mod query_decomposition;
