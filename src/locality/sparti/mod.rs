//! SPARTI's semantic filters: for a frequent join, which rows of a predicate have a partner at all.
//!
//! ```text
//! query ─▶ joins ─▶ each epoch: utility ─▶ budget ─▶ Bloom join ─▶ worth it? ─▶ bits ─▶ catalog ─▶ planner
//!          names                utility    epoch     sift, bloom   catalog      sift    catalog
//! ```
//!
//! Section numbers are those of the SPARTI paper. Like copies, filters only ever buy speed: a query holds on to those
//! that it was planned on, and one is withdrawn from new queries when any of its predicates changes.

mod bloom_filter;
pub(crate) mod bloom_join;
mod catalog;
mod join_patterns;
mod partition_reduction;
#[cfg(test)]
mod tests;
mod utility;

pub(crate) use self::catalog::{FilterCatalog, FilterRow, FilterUsage, WeakFilterUsage};
