//! Path partitioning (Wu and others).

pub(crate) mod approximate;
pub(crate) mod bottom_up_merging;
