//! Passes over a finished physical plan.

pub(crate) mod column_pruning;
pub(crate) mod coordinator_join;
pub(crate) mod early_termination;
pub(crate) mod gather_before_broadcast;
pub(crate) mod index_count;
pub(crate) mod value_list_scan;
