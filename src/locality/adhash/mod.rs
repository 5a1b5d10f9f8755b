//! AdHash (Harbi et al., 2015), section 5: adapting to the workload by copying just the triples that a hot pattern
//! needs to run with no traffic.
//!
//! ```text
//! query ─▶ redistribution tree ─▶ heat map ─▶ hot pattern ─▶ count ─▶ evict ─▶ copy ─▶ pattern index ─▶ planner
//! ```
//!
//! - `core_vertex_scores`, `redistribution_tree`: a query's core vertex and its tree (5.1, 5.2).
//! - `heat_map`, `hot_pattern_detection`, `eviction`: which edges are hot, and what is evicted for them (5.4, 5.5).
//! - `incremental_redistribution`: having the workers count and copy a hot pattern, as rules of `copies` (5.3).
//! - `pattern_index`: the copied edges, and the patterns that they make local (5.5).
//! - `adaptivity` observes the queries, `controller` decides what is copied, and `cost_model` weighs traffic and
//!   copies.
//! - `text_edges` treats the text that a query reads as one more edge, from a vertex to its text.
//! - `updates` has the copies follow commits, and `saved_patterns` carries patterns over a restart.
//! - `display` and `overview` show the state as text and as JSON, with each pattern's `outcome`.
//!
//! The rest of the paper is the engine itself: `store`, `sparql::optimize` and `exec::join`. Copies affect only speed:
//! a query keeps alive those that it was planned on, and any may be withdrawn from later queries.

mod adaptivity;
pub(crate) mod controller;
pub(crate) mod core_vertex_scores;
pub(crate) mod cost_model;
pub(crate) mod display;
mod eviction;
mod heat_map;
pub(crate) mod hot_pattern_detection;
mod incremental_redistribution;
mod literals;
mod outcome;
mod overview;
pub(crate) mod pattern_index;
pub(crate) mod redistribution_tree;
mod saved_patterns;
#[cfg(test)]
mod tests;
mod text_edges;
mod updates;

pub(crate) use self::adaptivity::{Adaptivity, Observations, WeakObservations};
pub(crate) use self::overview::Overview;
pub(crate) use self::redistribution_tree::Heuristic;
pub(crate) use self::updates::PinnedSnapshot;

use std::fmt;
use std::str::FromStr;

use crate::error::Error;
use crate::store::ReplicaBudget;

#[derive(Clone, Copy, Debug)]
pub(crate) struct AdaptivitySettings {
    /// Whether hot patterns are redistributed at all.
    pub(crate) patterns: bool,
    /// Whether the text of literals is copied to their triples at once.
    pub(crate) literals: bool,
    pub(crate) threshold: Threshold,
    pub(crate) budget: ReplicaBudget,
    pub(crate) heuristic: Heuristic,
    /// Whether molecules are extended along the paths that cause distributed joins.
    pub(crate) molecules: bool,
    /// Whether frequent joins get semantic filters.
    pub(crate) filters: bool,
    /// The cap on each worker's filters, in bytes. `None` gives a worker one byte for each of its triples.
    pub(crate) filter_budget: Option<u64>,
    /// The number of queries in an epoch. Molecules and filters are reconsidered at the end of each.
    pub(crate) epoch: u32,
}

impl Default for AdaptivitySettings {
    fn default() -> Self {
        let (threshold, budget) = (Threshold::Auto, ReplicaBudget::Share(0.2));
        Self {
            patterns: true,
            literals: false,
            threshold,
            budget,
            heuristic: Heuristic::default(),
            molecules: false,
            filters: false,
            filter_budget: None,
            epoch: 100,
        }
    }
}

impl AdaptivitySettings {
    pub(crate) fn makes_copies(&self) -> bool {
        self.copies_text() || self.molecules
    }

    fn copies_text(&self) -> bool {
        self.patterns || self.literals
    }
}

/// When a query pattern is hot, so that the data that it needs is copied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Threshold {
    /// A pattern is hot after this many queries (at least 1) have needed traffic for it.
    Queries(u32),
    /// A pattern is hot once the traffic spent on it passes the cost of copying its data.
    Auto,
}

impl Threshold {
    /// The fewest queries that make a pattern hot.
    fn queries(self) -> u32 {
        match self {
            Self::Queries(queries) => queries,
            // With fewer queries, a constant that recurs cannot be told from one that varies.
            Self::Auto => 3,
        }
    }
}

impl FromStr for Threshold {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match text.parse() {
            Ok(queries @ 1..) => Ok(Self::Queries(queries)),
            _ if text.eq_ignore_ascii_case("auto") => Ok(Self::Auto),
            _ => Err(Error::usage("a threshold is a number of queries, from 1, or auto")),
        }
    }
}

impl fmt::Display for Threshold {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Queries(queries) => queries.fmt(f),
            Self::Auto => f.write_str("auto"),
        }
    }
}
