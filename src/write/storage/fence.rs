//! Stopping a second writer where the lock does not reach it.
//!
//! A writer commits only while the manifest and the log are as it left them. So of two writers, the first to commit goes
//! on, and the other is refused from then on and changes nothing. For commits that overlap, each writer first puts a
//! token of its own in the lock file, and a commit is acknowledged only if that token is still there at its end.
//!
//! Records are appended, never written at an offset. So one that loses a race overwrites nothing. It lands after the place
//! that its checksum is seeded with, and is dropped like a torn one.

use std::fs::{self, File};
use std::io::ErrorKind::NotFound;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::disk::Writable;
use super::lock::Lock;
use super::manifest::{self, Manifest};
use super::write_ahead_log::Log;
use crate::error::{Error, ErrorKind, Result};

pub(super) struct Fence {
    lock: Lock,
    folder: PathBuf,
    store_id: String,
    token: String,
    known: Mutex<Known>,
}

struct Known {
    /// The logs that the manifest may name: one, or more after a checkpoint whose outcome is in doubt.
    logs: Vec<Option<String>>,
    /// The inode, size and time of the manifest when it was last read. It is not read again while they stay.
    stamp: Option<(u64, u64, i64, i64)>,
}

/// The error of a writer whose store is no longer the one that it knows.
pub(super) fn superseded(folder: &Path) -> Error {
    Error::new(ErrorKind::Io, "another process has changed the store since this one opened it")
        .in_source(folder.display())
        .with_help("open the store again, and from one process only: locks on this file system may not reach other hosts")
}

impl Fence {
    pub(super) fn new(lock: Lock, folder: &Path, manifest: &Manifest) -> Self {
        let known = Mutex::new(Known { logs: vec![manifest.log.clone()], stamp: None });
        Self {
            lock,
            folder: folder.into(),
            store_id: manifest.id.clone(),
            token: manifest::random_name(),
            known,
        }
    }

    fn known(&self) -> std::sync::MutexGuard<'_, Known> {
        self.known.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
    }

    /// Notes that this writer is about to put `manifest` in place, or with `is_sure`, that it is in place.
    pub(super) fn expect(&self, manifest: &Manifest, is_sure: bool) {
        let logs = &mut self.known().logs;
        logs.retain(|_| !is_sure);
        logs.push(manifest.log.clone());
    }

    /// Starts a commit. `log` is the writer's log, unless that is in doubt.
    pub(super) fn enter(&self, log: Option<&Log>) -> Result<()> {
        self.check_files(log)?;
        if !self.has_token()? {
            let file = Writable::open(self.lock.path().into())?;
            file.write(0, self.token.as_bytes()).and_then(|()| file.sync())?;
            self.check(log)?;
        }
        Ok(())
    }

    /// Fails if another writer has started a commit since this one did.
    pub(super) fn check(&self, log: Option<&Log>) -> Result<()> {
        if self.has_token()? { self.check_files(log) } else { Err(superseded(&self.folder)) }
    }

    fn has_token(&self) -> Result<bool> {
        let bytes = fs::read(self.lock.path()).map_err(|error| self.failure(self.lock.path(), error))?;
        Ok(bytes.starts_with(self.token.as_bytes()))
    }

    /// Fails if another writer has committed.
    pub(super) fn check_files(&self, log: Option<&Log>) -> Result<()> {
        // A network file system may answer from its cache unless the file is opened.
        let status = |path: &Path| {
            File::open(path).and_then(|file| file.metadata()).map_err(|error| self.failure(path, error))
        };
        let (path, mut known) = (self.folder.join(manifest::NAME), self.known());
        let stamp =
            status(&path).map(|file| Some((file.ino(), file.len(), file.mtime(), file.mtime_nsec())))?;
        if stamp != known.stamp {
            let found: Manifest = manifest::unseal(&path)?;
            if found.id != self.store_id || !known.logs.contains(&found.log) {
                return Err(superseded(&self.folder));
            }
            known.stamp = stamp;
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
