//! Running plans on a worker.
//!
//! An operator turns one stream of batches into another. A batch is a few thousand rows, as columns of ids;
//! text appears only at the very end. Nothing runs until its output is asked for, so a reader that stops or
//! slows down does the same to all that is upstream, on every worker.

mod atom;
mod batch;
mod context;
pub(crate) mod count;
mod distinct;
pub(crate) mod evaluate;
pub(crate) mod exchange;
pub(crate) mod execute;
mod gathered;
mod group;
mod list;
mod matcher;
mod memory;
mod nested;
mod numbering;
mod pairing;
mod partition;
mod piece;
mod pipeline;
pub(crate) mod pull;
pub(crate) mod relation;
mod row_set;
mod row_wise;
mod rows;
mod runs;
mod search;
mod slice;
mod sort;
mod speller;
mod tally;
pub(crate) mod terms;

pub(crate) use batch::{Batch, partition};
pub(crate) use gathered::Gathered;
pub(crate) use partition::Partition;
pub(crate) use speller::Speller;
pub(crate) use terms::TextRows;
