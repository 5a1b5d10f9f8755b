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
pub(crate) mod explain;
pub(crate) mod optimize;
mod plan;
pub(crate) mod syntax;

pub(crate) use self::algebra::query::{Form, Query};
pub(crate) use self::algebra::subclass_inference::SUBCLASS_OF;
pub(crate) use self::algebra::triple_pattern::{Cover, InGraph, Pattern, Slot, Var};
pub(crate) use self::algebra::update_template::Action;
pub(crate) use self::explain::report::{Report, Total};
pub(crate) use self::optimize::cardinality::{Cardinality, Correction, Estimate, Reduction};
pub(crate) use self::optimize::join_order::Locality;
pub(crate) use self::optimize::local_join_order::local_order;
pub(crate) use self::optimize::passes::coordinator_join::{Gathering, add_gathering};
pub(crate) use self::optimize::passes::index_count::add_counts;
pub(crate) use self::optimize::passes::value_list_scan::add_lists;
pub(crate) use self::optimize::planner::{Copies, NeedsEstimates, plan};
pub(crate) use self::plan::{
    Aggregate, Constants, Counting, Inner, Join, Listing, Lookup, Operator, OperatorProfile, Piece, Pipeline,
    Plan, Route, Search, SetFunction, SortKey, Source, Step, Wanted,
};
pub(crate) use self::syntax::{ParsedQuery, Prologue, Transfer, Update, is_update, lexer};
