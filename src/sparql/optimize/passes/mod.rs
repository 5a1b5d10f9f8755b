//! Passes over a finished physical plan.
//!
//! The planner itself runs `column_pruning.rs` (with `string_inlining.rs`), `early_termination.rs` and
//! `gather_few_rows.rs`. The coordinator then applies `coordinator_join.rs`, `value_list_scan.rs`, `index_count.rs` and
//! `multiplicities.rs`, in that order, as far as its settings allow.

pub(crate) mod column_pruning;
pub(crate) mod coordinator_join;
pub(crate) mod early_termination;
pub(crate) mod gather_few_rows;
pub(crate) mod index_count;
pub(crate) mod multiplicities;
mod string_inlining;
pub(crate) mod value_list_scan;
