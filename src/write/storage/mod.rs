//! A store on disk: the partitions as of the last checkpoint, and a write-ahead log of the changes since.
//! `docs/storage.md` has the format.
//!
//! Each worker writes and reads its own partition (`checkpoint`, `open`). The coordinator (`store`) commits a
//! checkpoint by replacing the `manifest`, and an update by appending to the `write_ahead_log`. No file is changed in
//! place, except at the end of the log.
//!
//! `folder`, `lock` and `fence` keep a store to one writer, and `disk` has all operations that change files.
//! `hot_patterns` saves the workload's patterns between runs.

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

/// The number of workers that wrote the store in `folder`; `None` if there is no readable store with data.
pub(crate) fn partition_count(folder: &std::path::Path) -> Option<usize> {
    let manifest = manifest::Manifest::read(&folder.join(manifest::NAME)).ok()?;
    Some(manifest.partitions.len()).filter(|&count| count > 0)
}
