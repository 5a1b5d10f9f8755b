//! The optimiser: from the algebra to a physical plan.
//!
//! `planner.rs` walks the algebra and builds one pipeline, with `joins.rs`, `subquery.rs`, `transitive_path.rs`,
//! `solution_modifiers.rs`, `service.rs`, `lateral.rs` and `triple_term.rs` for those kinds of node. `join_order/`
//! orders the pieces of a basic graph pattern and `local_join_order.rs` the patterns of a piece, both by the estimates
//! of `cardinality.rs`. `equijoin.rs` turns equality filters into joins during lowering, `rules/` rewrites nodes as the
//! planner meets them, and `passes/` improves the finished plan. `search/` uses the text and geometry indexes, and
//! `aliases.rs` expands the representatives of `owl:sameAs`.

mod aliases;
pub(crate) mod cardinality;
pub(crate) mod equijoin;
pub(crate) mod join_order;
pub(super) mod joins;
mod lateral;
pub(crate) mod local_join_order;
pub(crate) mod passes;
pub(crate) mod planner;
pub(crate) mod rules;
mod search;
mod service;
mod solution_modifiers;
mod subquery;
mod transitive_path;
mod triple_term;
