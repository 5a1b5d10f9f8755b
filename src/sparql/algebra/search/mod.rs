//! Text search and geometry in the algebra. Both are filters, which the planner may answer from an index.
//!
//! `text_query` lowers Jena's property function to a pattern and such a filter. `condition` recognises the filters, and
//! `requests` lists what the coordinator must find out before they are planned. `warnings` tells of a search that
//! is not made.

mod condition;
mod requests;
mod text_query;
mod warnings;

pub(super) use self::condition::push_spatial_filter;
pub(crate) use self::condition::{
    Condition, SearchTest, as_executed, operands, selectivity, with_nearest_hint,
};
