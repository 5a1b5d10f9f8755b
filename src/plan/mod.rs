//! From SPARQL text to the steps that every worker runs.
//!
//! Planning is pure: patterns and their estimates go in, and a plan comes out. The coordinator decides which
//! patterns are joined where (`join_order`), and each worker orders the patterns of a piece for its own data
//! (`local_order`).

mod build;
mod estimate;
pub(crate) mod explain;
mod join_order;
pub(crate) mod lexer;
mod local_order;
mod pattern;
mod query;
mod step;
mod syntax_error;

pub(crate) use build::Planner;
pub(crate) use estimate::{Cardinality, Estimate};
pub(crate) use join_order::Locality;
pub(crate) use local_order::local_order;
pub(crate) use pattern::{Cover, Pattern, Slot, Var};
pub(crate) use query::{Form, Query};
pub(crate) use step::{Join, Operator, OperatorProfile, Piece, Plan, Route, Step};
