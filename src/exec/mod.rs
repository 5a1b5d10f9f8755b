//! Running plans on a worker.
//!
//! An operator turns one stream of batches into another. A batch is a few thousand rows, as columns of ids;
//! text appears only at the very end. Nothing runs until its output is asked for, so a reader that stops or
//! slows down does the same to all that is upstream, on every worker.

pub(crate) mod batch;
pub(crate) mod cardinality;
pub(crate) mod context;
pub(crate) mod execute;
mod executor;
pub(crate) mod expression;
pub(crate) mod join;
mod materialize;
pub(crate) mod operators;
mod pipeline;
pub(crate) mod profile;

pub(crate) use self::batch::Batch;
pub(crate) use self::executor::Executor;
pub(crate) use self::join::coordinator_join::CoordinatorJoin;
