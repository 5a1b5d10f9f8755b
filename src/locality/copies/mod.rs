//! Copies of other workers' triples: making them, and telling which patterns they make local.

pub(crate) mod automaton;
pub(crate) mod coverage;
pub(crate) mod gather;
pub(crate) mod hop_expansion;
pub(crate) mod invalidation;
