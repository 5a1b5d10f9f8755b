//! Telling a store's folder from any other, and becoming its one writer.

use std::fs::{File, TryLockError};
use std::path::Path;

use super::disk;
use super::manifest::{self, Manifest};
use crate::error::{Error, ErrorKind, Result};

const LOCK: &str = "lock";

/// The manifest, or none if the folder is missing or empty.
fn find(folder: &Path) -> Result<Option<Manifest>> {
    let path = folder.join(manifest::NAME);
    let entries = match folder.read_dir() {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(None),
        entries => entries.map_err(|error| Error::file(folder, error))?,
    };
    // The first two are left by a process that died while it made the store.
    let is_nothing =
        |name: &std::ffi::OsStr| [LOCK, manifest::DRAFT, "lost+found"].iter().any(|known| name == *known);
    if entries.flatten().all(|entry| is_nothing(&entry.file_name())) {
        return Ok(None);
    }
    if path.try_exists().map_err(|error| Error::file(&path, error))? {
        return manifest::unseal(&path).map(Some);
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

/// The right to write a store. The system takes it back however the process ends.
pub(super) struct Lock(File);

impl Drop for Lock {
    /// Closing is not enough: a child that another thread is starting has the file open too, until it runs its program.
    fn drop(&mut self) {
        _ = self.0.unlock();
    }
}

/// Takes the lock, and makes an empty store if there is none.
pub(super) fn lock(folder: &Path) -> Result<Lock> {
    // Nothing is put in a folder that is something else.
    find(folder)?;
    disk::create_folder(folder)?;
    let path = folder.join(LOCK);
    let file =
        File::options().append(true).create(true).open(&path).map_err(|error| disk::refusal(&path, error))?;
    file.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => {
            Error::new(ErrorKind::Io, "the store is locked, as another process has it open for writing")
                .in_source(path.display())
                .with_help("end that process first, or only read the store")
                .refused()
        }
        TryLockError::Error(error) => Error::new(ErrorKind::Io, format_args!("cannot lock it: {error}"))
            .in_source(path.display())
            .with_help("rank 0 needs a file system with flock; on Lustre, that is a mount option")
            .refused(),
    })?;
    let lock = Lock(file);
    if find(folder)?.is_none() {
        replace_manifest(folder, &Manifest::empty())?;
        log::info!("made a new store in {}", folder.display());
    }
    // The last writer may have died before it had synced what this one builds on.
    disk::sync_folder(folder)?;
    Ok(lock)
}

pub(super) fn replace_manifest(folder: &Path, new: &Manifest) -> Result<()> {
    disk::replace(&folder.join(manifest::NAME), &folder.join(manifest::DRAFT), &manifest::seal(new))
}

#[cfg(test)]
mod tests {
    use super::lock;

    #[test]
    fn the_lock_ends_though_a_child_has_inherited_its_file() {
        let folder = tempfile::tempdir().unwrap();
        let first = lock(folder.path()).unwrap();
        let _inherited = first.0.try_clone().unwrap();
        assert!(lock(folder.path()).is_err());
        drop(first);
        assert!(lock(folder.path()).is_ok());
    }
}
