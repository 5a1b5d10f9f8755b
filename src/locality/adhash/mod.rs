//! Adapting to the workload (section 5): copy just what a hot pattern needs to run with no traffic.
//!
//! ```text
//! query ─▶ tree ─▶ heat map ─▶ hot part ─▶ survey ─▶ room? ─▶ copy ─▶ pattern index ─▶ planner
//!          tree    heat_map    admission   ird      admission  ird     index
//! ```
//!
//! All but `ird` and `gather` runs on the coordinator, where `adaptivity` watches and `controller` acts. Copies only
//! ever buy speed: a query holds on to those that it was planned on, and any may be withdrawn from the next.

mod adaptivity;
pub(crate) mod admission;
pub(crate) mod controller;
pub(crate) mod display;
mod heat_map;
pub(crate) mod incremental_redistribution;
mod overview;
pub(crate) mod pattern_index;
pub(crate) mod predicate_scores;
pub(crate) mod redistribution_tree;
mod saved_patterns;
#[cfg(test)]
mod tests;

pub(crate) use self::adaptivity::{Adaptivity, Observations, WeakObservations};
pub(crate) use self::redistribution_tree::Heuristic;

use std::fmt;
use std::str::FromStr;

use crate::error::Error;
use crate::store::ReplicaBudget;

#[derive(Clone, Copy, Debug)]
pub(crate) struct AdaptivitySettings {
    /// Whether hot patterns are redistributed at all.
    pub(crate) patterns: bool,
    pub(crate) threshold: Threshold,
    pub(crate) budget: ReplicaBudget,
    pub(crate) heuristic: Heuristic,
    /// Whether molecules are extended where they cause joins.
    pub(crate) molecules: bool,
    /// Whether frequent joins get semantic filters.
    pub(crate) filters: bool,
    /// The cap on each worker's filters, in bytes, unless it follows the worker's triples.
    pub(crate) filter_budget: Option<u64>,
    /// The queries in an epoch, at whose end molecules and filters are chosen anew.
    pub(crate) epoch: u32,
}

impl Default for AdaptivitySettings {
    fn default() -> Self {
        let (threshold, budget) = (Threshold::Auto, ReplicaBudget::Share(0.2));
        Self {
            patterns: true,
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
        self.patterns || self.molecules
    }
}

/// When a pattern is hot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Threshold {
    /// After this many queries that needed traffic for it.
    Queries(u32),
    /// Once the traffic spent on it passes the cost of copying it.
    Auto,
}

impl Threshold {
    /// The fewest queries that make a pattern hot.
    fn queries(self) -> u32 {
        match self {
            Self::Queries(queries) => queries,
            // Fewer cannot tell a constant that stays from one that varies.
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
