//! Bulk loading: chunks of input go to the workers, which parse them, encode their terms and stage their statements.
//!
//! `dispatcher` runs on the coordinator, and `chunk_reader` on the workers. `interner` caches a reader's term ids, and
//! `error_recovery` skips bad Turtle in a lenient load.

pub(crate) mod chunk_reader;
pub(crate) mod dispatcher;
mod error_recovery;
pub(crate) mod interner;
#[cfg(test)]
mod tests;
