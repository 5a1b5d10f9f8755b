//! A store on disk: partitions as of the last checkpoint, and a log of the changes since. `docs/storage.md` has the
//! format.
//!
//! Each worker writes and reads its own partition (`saving`, `opening`). The coordinator keeps the `manifest`, whose
//! replacement is what commits a checkpoint, and the `log`, a record in which is what commits an update. No file is
//! ever changed in place, but for the end of the log.

pub(crate) mod checkpoint;
mod disk;
mod fence;
mod folder;
pub(crate) mod hot_patterns;
mod lock;
mod manifest;
pub(crate) mod open;
mod store;
#[cfg(test)]
mod tests;
mod write_ahead_log;

pub(crate) use self::manifest::CheckpointSummary;
pub(crate) use self::store::{OpenedStore, StoreWriter};
