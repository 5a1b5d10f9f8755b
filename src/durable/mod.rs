//! A store on disk: partitions as of the last checkpoint, and a log of the changes since. `docs/storage.md` has the
//! format.
//!
//! Each worker writes and reads its own partition (`saving`, `opening`). The coordinator keeps the `manifest`, whose
//! replacement is what commits a checkpoint, and the `log`, a record in which is what commits an update. No file is
//! ever changed in place, but for the end of the log.

mod disk;
mod fence;
mod folder;
mod lock;
mod log;
mod manifest;
pub(crate) mod opening;
pub(crate) mod patterns;
pub(crate) mod saving;
mod store;
#[cfg(test)]
mod tests;

pub(crate) use manifest::Summary;
pub(crate) use store::{Opened, Store};
