//! Bulk loading: chunks of input go to the workers, which parse them, encode their terms and stage their statements.

pub(crate) mod chunk_reader;
pub(crate) mod dispatcher;
mod error_recovery;
pub(crate) mod interner;
#[cfg(test)]
mod tests;
