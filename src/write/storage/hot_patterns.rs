//! The file in which a store saves its hot query patterns. They only affect speed, so an I/O failure is only logged.

use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{disk, manifest};

pub(super) const NAME: &str = "patterns";
/// The format that the file's heading names: the first in which it had its present form.
const FORMAT: u32 = 1;

pub(crate) fn read<T: DeserializeOwned + Default>(folder: &Path) -> T {
    let path = folder.join(NAME);
    let read =
        path.exists().then(|| manifest::read_verified(&path).map(|(_, patterns)| patterns)).transpose();
    let warn = |_: &_| log::warn!("{}: this file cannot be read, so no pattern is warmed", path.display());
    read.inspect_err(warn).ok().flatten().unwrap_or_default()
}

/// Saves `patterns`. No lock is needed: each process has its own temporary file, and the last rename wins.
pub(crate) async fn write(folder: &Path, patterns: &impl Serialize) {
    let (path, bytes) = (folder.join(NAME), manifest::with_checksum(FORMAT, patterns));
    let temporary = folder.join(format!("{NAME}.{}.new", manifest::random_name()));
    if let Err(error) = disk::run_blocking(move || disk::replace(&path, &temporary, &bytes)).await {
        log::debug!("the hot patterns are not remembered: {error}");
    }
}
