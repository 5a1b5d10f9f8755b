//! SPARTI's semantic filters: for a frequent join, which rows of a predicate have a partner at all.
//!
//! ```text
//! query ─▶ joins ─▶ each epoch: utility ─▶ budget ─▶ Bloom join ─▶ worth it? ─▶ bits ─▶ catalog ─▶ planner
//!          names                utility    epoch     sift, bloom   catalog      sift    catalog
//! ```
//!
//! Section numbers are those of the SPARTI paper. Like copies, filters only ever buy speed: a query holds on to those
//! that it was planned on, and one is withdrawn from new queries when any of its predicates changes.

mod bloom;
mod catalog;
mod epoch;
mod names;
pub(crate) mod sift;
#[cfg(test)]
mod tests;
mod utility;

pub(crate) use catalog::FilterRow;
pub(super) use catalog::{Catalog, Seen, Unheld};
