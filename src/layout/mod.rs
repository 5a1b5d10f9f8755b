//! Which worker owns what.

pub(crate) mod relocate;
