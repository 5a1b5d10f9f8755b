//! From SPARQL text to the steps that every worker runs.
//!
//! ```text
//! text ─▶ syntax ─▶ query, lower*, rewrite ─▶ algebra ─▶ planner, plan_* ─▶ liveness ─▶ step
//! ```
//!
//! Planning is pure: patterns and their estimates go in, and a plan comes out. The coordinator decides which
//! patterns are joined where (`join_order`), and each worker orders the patterns of a piece for its own data
//! (`local_order`).

mod algebra;
mod counting;
mod demand;
mod equijoin;
mod estimate;
pub(crate) mod explain;
mod funnel;
mod gathering;
mod inference;
mod join_order;
mod lists;
mod liveness;
mod local_order;
mod lower;
mod lower_expression;
mod lower_path;
mod pattern;
mod plan_closure;
mod plan_collective;
mod plan_joins;
mod plan_relation;
mod planner;
mod query;
mod report;
mod rewrite;
mod step;
mod syntax;
mod template;

pub(crate) use counting::add_counts;
pub(crate) use estimate::{Cardinality, Correction, Estimate, Reduction};
pub(crate) use gathering::{Gathering, add_gathering};
pub(crate) use inference::SUBCLASS_OF;
pub(crate) use join_order::Locality;
pub(crate) use lists::add_lists;
pub(crate) use local_order::local_order;
pub(crate) use pattern::{Cover, InGraph, Pattern, Slot, Var};
pub(crate) use planner::{Copies, NeedsEstimates, plan};
pub(crate) use query::{Form, Query};
pub(crate) use report::{Report, Total};
pub(crate) use step::{
    Aggregate, Constants, Counting, Inner, Join, Listing, Lookup, Operator, OperatorProfile, Piece, Pipeline,
    Plan, Route, Search, SetFunction, SortKey, Source, Step, Wanted,
};
pub(crate) use syntax::{ParsedQuery, Prologue, Transfer, Update, is_update, lexer};
pub(crate) use template::Action;
