//! The file lock that makes a process the only writer of a store.
//!
//! Both `flock` and `fcntl` locks are taken. On GPFS, BeeGFS and Lustre with `localflock`, `flock` excludes only the
//! processes of one host, while an `fcntl` lock may reach all hosts. Where neither does, the [fence](super::fence)
//! stops a second writer.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};

use super::disk;
use crate::error::{Error, ErrorKind, Result};

/// An exclusive lock on a store. The operating system releases it however the process ends.
pub(super) struct StoreLock {
    file: File,
    path: PathBuf,
}

impl StoreLock {
    pub(super) fn take(path: PathBuf) -> Result<Self> {
        let file = File::options().append(true).create(true).open(&path);
        let lock = Self { file: file.map_err(|error| disk::open_error(&path, error))?, path };
        let refusal = |message: String, help| {
            Err(Error::new(ErrorKind::Io, message).in_source(lock.path.display()).with_help(help).refused())
        };
        match (lock.file.try_lock(), set_record_lock(&lock.file, true)) {
            (Err(TryLockError::WouldBlock), _) | (_, Err(TryLockError::WouldBlock)) => refusal(
                "the store is locked, as another process has it open for writing".into(),
                "end that process first, or only read the store",
            ),
            (Err(error), Err(_)) => refusal(
                format!("cannot lock it: {}", std::io::Error::from(error)),
                "rank 0 needs a file system with flock or fcntl locks; on Lustre, that is a mount option",
            ),
            _ => Ok(lock),
        }
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }
}

impl Drop for StoreLock {
    /// Unlocks explicitly. Closing the file is not enough, as a child that another thread has forked shares it until
    /// `exec`.
    fn drop(&mut self) {
        _ = set_record_lock(&self.file, false);
        _ = self.file.unlock();
    }
}

/// Takes or releases an `fcntl` lock on the whole file. The lock belongs to the open file description and not to the
/// process, so closing another descriptor of the file does not release it.
#[cfg(target_os = "linux")]
fn set_record_lock(file: &File, is_held: bool) -> Result<(), TryLockError> {
    use std::os::fd::AsRawFd;
    // SAFETY: `flock` is a struct of integers, for which zeros are valid. They mean the whole file.
    let mut range: libc::flock = unsafe { std::mem::zeroed() };
    range.l_type = if is_held { libc::F_WRLCK } else { libc::F_UNLCK } as _;
    // SAFETY: the descriptor is open, and the call only reads `range`.
    if unsafe { libc::fcntl(file.as_raw_fd(), libc::F_OFD_SETLK, &range) } == 0 {
        return Ok(());
    }
    let error = std::io::Error::last_os_error();
    match error.raw_os_error() {
        Some(libc::EAGAIN | libc::EACCES) => Err(TryLockError::WouldBlock),
        _ => Err(TryLockError::Error(error)),
    }
}

/// On macOS and the BSDs, `flock` and `fcntl` are one lock.
#[cfg(not(target_os = "linux"))]
fn set_record_lock(_: &File, _: bool) -> Result<(), TryLockError> {
    Err(TryLockError::Error(std::io::ErrorKind::Unsupported.into()))
}

#[cfg(test)]
mod tests {
    use super::StoreLock;

    #[test]
    fn the_lock_ends_though_a_child_has_inherited_its_file() {
        let folder = tempfile::tempdir().unwrap();
        let lock = || StoreLock::take(folder.path().join("lock"));
        let first = lock().unwrap();
        let _inherited = first.file.try_clone().unwrap();
        assert!(lock().is_err());
        drop(first);
        assert!(lock().is_ok());
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn the_lock_holds_where_flock_does_not() {
        let folder = tempfile::tempdir().unwrap();
        let lock = || StoreLock::take(folder.path().join("lock"));
        let first = lock().unwrap();
        first.file.unlock().unwrap();
        // Reading the lock file, as the check of a fencing token does, must not end the lock, and neither must a
        // refused attempt.
        std::fs::read(first.path()).unwrap();
        assert!(lock().is_err() && lock().is_err());
    }
}
