//! The query compiler: from SPARQL text to the physical plan that every worker runs.
//!
//! ```text
//! text ─▶ syntax/ ─▶ algebra/ ─▶ optimize/ ─▶ plan.rs ─▶ explain/
//! ```
//!
//! Planning is pure: patterns and their estimates go in, and a plan comes out. The coordinator decides which patterns
//! are joined where (`optimize/join_order/`), and each worker orders the patterns of a piece for its own data
//! (`optimize/local_join_order.rs`).

mod algebra;
pub(crate) mod explain;
pub(crate) mod optimize;
mod plan;
pub(crate) mod syntax;

pub(crate) use self::algebra::internal;
pub(crate) use self::algebra::path_automaton::PathAutomaton;
pub(crate) use self::algebra::pre_binding::Bindings;
pub(crate) use self::algebra::query::{Query, Sight};
pub(crate) use self::algebra::rule::InferenceRule;
pub(crate) use self::algebra::search::SearchTest;
pub(crate) use self::algebra::service::ServiceCall;
pub(crate) use self::algebra::subclass_inference::SUBCLASS_OF;
pub(crate) use self::algebra::triple_pattern::{Cover, InGraph, Pattern, Slot};
pub(crate) use self::algebra::update_template::UpdateAction;
pub(crate) use self::explain::report::{Report, Total};
pub(crate) use self::optimize::cardinality::{Cardinality, Correction, Estimate, Reduction};
pub(crate) use self::optimize::join_order::{ClusterModel, HashJoinKind, Locality};
pub(crate) use self::optimize::local_join_order::local_order;
pub(crate) use self::optimize::passes::coordinator_join::{CoordinatorJoinPlan, add_coordinator_join};
pub(crate) use self::optimize::passes::index_count::add_index_counts;
pub(crate) use self::optimize::passes::multiplicities::add_multiplicities;
pub(crate) use self::optimize::passes::value_list_scan::add_value_list_scans;
pub(crate) use self::optimize::planner::{CopyCatalog, PlanError, plan};
pub(crate) use self::optimize::rules::{Rule, RuleSet};
pub(crate) use self::plan::{
    Aggregate, IndexCount, InlineData, Join, Lookup, LookupSource, Operator, OperatorProfile, Piece,
    Pipeline, Plan, Route, RowDemand, Search, SearchSource, SetFunction, Sort, SortKey, Step, Subplan,
    TransitivePath, ValueListScan,
};
pub(crate) use self::syntax::{
    GraphTransfer, ParsedQuery, Prologue, Update, UpdateOperation, form_of, is_update, lexer,
};
pub(crate) use crate::expr::Var;
pub(crate) use crate::io::Form;
