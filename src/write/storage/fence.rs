//! Fencing: stops a second writer on file systems where the lock does not exclude it.
//!
//! A writer commits only while the manifest and the log are as it left them. So of two writers, the first to commit
//! continues, and the other is refused from then on and changes nothing. For commits that overlap, each writer first
//! puts its own fencing token in the lock file, and a commit is acknowledged only if that token is still there at its
//! end.
//!
//! Log records are appended, never written at an offset, so a record that loses a race overwrites nothing. It lands
//! after the offset that its checksum is seeded with, and is dropped like a torn record.

use std::fs::{self, File};
use std::io::ErrorKind::NotFound;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::disk::WritableFile;
use super::lock::StoreLock;
use super::manifest::{self, Manifest};
use super::write_ahead_log::WriteAheadLog;
use crate::error::{Error, ErrorKind, Result};

pub(super) struct Fence {
    lock: StoreLock,
    folder: PathBuf,
    store_id: String,
    token: String,
    expected: Mutex<ExpectedFiles>,
}

/// The state in which this writer expects to find the store's files.
struct ExpectedFiles {
    /// The logs that the manifest may name: one, or more after a checkpoint whose outcome is in doubt.
    logs: Vec<Option<String>>,
    /// The manifest's file metadata when it was last read. The manifest is not read again while that is unchanged.
    stamp: Option<FileStamp>,
}

/// The metadata that changes when a file is rewritten or replaced.
#[derive(PartialEq)]
struct FileStamp {
    inode: u64,
    len: u64,
    mtime: i64,
    mtime_nsec: i64,
}

/// The error for a writer whose store has been changed by another process.
pub(super) fn superseded(folder: &Path) -> Error {
    Error::new(ErrorKind::Io, "another process has changed the store since this one opened it")
        .in_source(folder.display())
        .with_help("open the store again, and from one process only: locks on this file system may not reach other hosts")
}

impl Fence {
    pub(super) fn new(lock: StoreLock, folder: &Path, manifest: &Manifest) -> Self {
        let expected = Mutex::new(ExpectedFiles { logs: vec![manifest.log.clone()], stamp: None });
        Self {
            lock,
            folder: folder.into(),
            store_id: manifest.id.clone(),
            token: manifest::random_name(),
            expected,
        }
    }

    fn expected(&self) -> std::sync::MutexGuard<'_, ExpectedFiles> {
        self.expected.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
    }

    /// Accepts `manifest` as this writer's own, before installing it. With `is_sure`, it is installed, and no other is
    /// accepted.
    pub(super) fn accept_manifest(&self, manifest: &Manifest, is_sure: bool) {
        let logs = &mut self.expected().logs;
        logs.retain(|_| !is_sure);
        logs.push(manifest.log.clone());
    }

    /// Starts a commit, by writing this writer's fencing token to the lock file. `log` is the writer's log; `None` if
    /// its state is in doubt.
    pub(super) fn begin_commit(&self, log: Option<&WriteAheadLog>) -> Result<()> {
        self.check_files(log)?;
        if !self.has_token()? {
            let file = WritableFile::open(self.lock.path().into())?;
            file.write(0, self.token.as_bytes()).and_then(|()| file.sync())?;
            self.check(log)?;
        }
        Ok(())
    }

    /// Fails if another writer has started a commit since this one did.
    pub(super) fn check(&self, log: Option<&WriteAheadLog>) -> Result<()> {
        if self.has_token()? { self.check_files(log) } else { Err(superseded(&self.folder)) }
    }

    fn has_token(&self) -> Result<bool> {
        let bytes = fs::read(self.lock.path()).map_err(|error| self.failure(self.lock.path(), error))?;
        Ok(bytes.starts_with(self.token.as_bytes()))
    }

    /// Fails if another writer has committed.
    pub(super) fn check_files(&self, log: Option<&WriteAheadLog>) -> Result<()> {
        // Open the file, since a network file system may answer a plain `stat` from its cache.
        let status = |path: &Path| {
            File::open(path).and_then(|file| file.metadata()).map_err(|error| self.failure(path, error))
        };
        let (path, mut expected) = (self.folder.join(manifest::NAME), self.expected());
        let file = status(&path)?;
        let stamp = Some(FileStamp {
            inode: file.ino(),
            len: file.len(),
            mtime: file.mtime(),
            mtime_nsec: file.mtime_nsec(),
        });
        if stamp != expected.stamp {
            let found = Manifest::read(&path)?;
            if found.id != self.store_id || !expected.logs.contains(&found.log) {
                return Err(superseded(&self.folder));
            }
            expected.stamp = stamp;
        }
        match log {
            Some(log) if status(log.path())?.len() != log.len => Err(superseded(&self.folder)),
            _ => Ok(()),
        }
    }

    fn failure(&self, path: &Path, error: std::io::Error) -> Error {
        if error.kind() == NotFound { superseded(&self.folder) } else { Error::file(path, error) }
    }
}
