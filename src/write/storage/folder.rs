//! A store's folder: recognising it, creating it, and locking it for a single writer.

use std::path::Path;

use super::lock::StoreLock;
use super::manifest::{self, Manifest};
use super::{disk, hot_patterns};
use crate::error::{Error, ErrorKind, Result};

const LOCK: &str = "lock";

/// Reads the manifest; `None` if the folder is missing or empty.
fn find(folder: &Path) -> Result<Option<Manifest>> {
    let path = folder.join(manifest::NAME);
    let entries = match folder.read_dir() {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(None),
        entries => entries.map_err(|error| Error::file(folder, error))?,
    };
    // A process that dies while creating a store may leave the lock file and the temporary manifest behind.
    let is_nothing = |name: &std::ffi::OsStr| {
        [LOCK, manifest::TEMPORARY_NAME, "lost+found"].iter().any(|known| name == *known)
    };
    if entries.flatten().all(|entry| is_nothing(&entry.file_name())) {
        return Ok(None);
    }
    if path.try_exists().map_err(|error| Error::file(&path, error))? {
        return Manifest::read(&path).map(Some);
    }
    Err(no_store(folder, format_args!("{} is missing, and there are other files", path.display()))
        .with_help("for a new store, name a folder that is empty or does not exist"))
}

fn no_store(folder: &Path, why: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Io, format_args!("this is no store: {why}")).in_source(folder.display())
}

pub(super) fn manifest(folder: &Path) -> Result<Manifest> {
    find(folder)?.ok_or_else(|| {
        no_store(
            folder,
            if folder.exists() { "the folder has no manifest" } else { "there is no such folder" },
        )
        .with_help("make one with: adhash load --store DIR DATA")
    })
}

/// Takes the writer's lock, and creates an empty store if there is none.
pub(super) fn lock(folder: &Path) -> Result<(StoreLock, Option<CreatedStore>)> {
    // Check the folder before locking, so that no lock file is put in a folder that is not a store.
    find(folder)?;
    let folders = disk::create_folder(folder)?;
    let (lock, mut created) = (StoreLock::take(folder.join(LOCK))?, None);
    if find(folder)?.is_none() {
        replace_manifest(folder, &Manifest::empty())?;
        log::info!("made a new store in {}", folder.display());
        created = Some(CreatedStore { folders });
    }
    // The previous writer may have died before syncing the directory entries that this writer builds on.
    disk::sync_folder(folder)?;
    Ok((lock, created))
}

/// What creating a new store added to the file system, so that the creation can be undone.
pub(super) struct CreatedStore {
    /// The number of folders that were created, from the store's own upwards.
    folders: usize,
}

impl CreatedStore {
    /// Removes a store that has had no commit.
    pub(super) fn remove(self, folder: &Path) -> Result<()> {
        _ = disk::remove(&folder.join(hot_patterns::NAME));
        [manifest::NAME, LOCK].iter().try_for_each(|name| disk::remove(&folder.join(name)))?;
        // A folder that has gained other files is kept.
        _ = folder.ancestors().take(self.folders).try_for_each(std::fs::remove_dir);
        Ok(())
    }
}

pub(super) fn replace_manifest(folder: &Path, new: &Manifest) -> Result<()> {
    disk::replace(
        &folder.join(manifest::NAME),
        &folder.join(manifest::TEMPORARY_NAME),
        &manifest::with_checksum(new.format, new),
    )
}
