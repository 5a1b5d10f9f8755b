//! One worker's triples and quads, as immutable sorted columns, and the statistics of the whole graph.

#[cfg(test)]
mod clusters;
mod codec;
mod copies;
mod filter;
mod graph;
mod headroom;
mod image;
mod keys;
mod layers;
mod list;
mod packed;
mod quads;
mod sieve;
mod statistics;
mod table;

pub(crate) use copies::{Budget, Copies, Ledger};
pub(crate) use filter::{Bits, Filter, Marks};
pub(crate) use graph::{Graph, Row, Staged};
pub(crate) use headroom::Watch;
pub(crate) use layers::{Layers, Part};
pub(crate) use list::{List, ListBuilder};
pub(crate) use quads::{Quads, QuadsBuilder};
pub(crate) use statistics::{PredicateStatistics, Statistics};
pub(crate) use table::{Index, Run, Side, Table, TableBuilder};
