//! Query execution: running a plan on a worker.
//!
//! An operator turns one stream of batches into another. A batch is a few thousand rows, as columns of ids; text
//! appears only at the very end. Execution is pull-based, so a reader that stops or slows down cancels or throttles
//! everything upstream, on every worker.
//!
//! - `execute` serves a query: `pipeline` chains its operators, and `materialize` turns their output into text.
//! - `join/` has the joins, OPTIONAL and EXISTS. `operators/` has the other operators, and a table of all of them.
//! - `search/` builds and reads the text and geometry indexes, and `warnings` collects what a run warns of.
//! - `parallel/` spreads a pipeline over the worker's threads.
//! - `batch/` has the data that flows between operators, and `expression/` evaluates expressions over it.
//! - `executor` holds the state of the running queries, and `context` is what each operator sees of that.
//! - `cardinality` counts matches for the planner, and `profile` measures operators for `explain --analyze`.

pub(crate) mod batch;
pub(crate) mod cardinality;
pub(crate) mod context;
pub(crate) mod execute;
mod executor;
pub(crate) mod expression;
pub(crate) mod join;
mod materialize;
pub(crate) mod operators;
mod parallel;
mod pipeline;
pub(crate) mod profile;
pub(crate) mod search;
pub(crate) mod warnings;

pub(crate) use self::batch::Batch;
pub(crate) use self::executor::Executor;
pub(crate) use self::join::coordinator_join::CoordinatorJoin;
