//! Copies of other workers' triples: making them, and telling which patterns they make local.

pub(crate) mod coverage;
pub(crate) mod expand;
pub(crate) mod gather;
pub(crate) mod invalidation;
pub(crate) mod reach;
