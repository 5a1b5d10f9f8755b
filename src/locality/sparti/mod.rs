//! SPARTI (Madkour, Aly and Aref, 2018): for each frequent join, a *semantic filter* marks the rows of a predicate that
//! have a join partner, so that scans can skip the rest.
//!
//! - `join_patterns`: a query's joins, and their candidate filters (sections 2.2.1 and 3.1).
//! - `utility`: a filter's utility and expiry (4.1, 4.2).
//! - `partition_reduction`: choosing filters within the budget at the end of each epoch (4).
//! - `bloom_join`, `bloom_filter`: computing filters on the workers (2.2.2). The bitmaps are in
//!   `store::semantic_filter`.
//! - `catalog`: the filters' statistics, and the best filter for a pattern (2.1).
//!
//! Like copies, filters affect only speed. A query keeps alive those that it was planned on, and a filter is withdrawn
//! from new queries when any of its tables changes.

mod bloom_filter;
pub(crate) mod bloom_join;
mod catalog;
mod join_patterns;
mod partition_reduction;
#[cfg(test)]
mod tests;
mod utility;

pub(crate) use self::catalog::{FilterCatalog, FilterRow, FilterUsage, WeakFilterUsage};
