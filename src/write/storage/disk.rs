//! All operations that change a store's files. Each error names its file, and tests can inject a fault into any
//! operation.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Once};

use crate::error::{Error, ErrorKind, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DiskOperation {
    Create,
    Write,
    Truncate,
    Sync,
    SyncFolder,
    /// A file rename. The path that is reported with it is the new name.
    Rename,
    Remove,
}

fn attempt<T>(operation: DiskOperation, path: &Path, act: impl FnOnce() -> io::Result<T>) -> Result<T> {
    perform(operation, path, act).map_err(|error| failure(operation, path, error))
}

#[cfg_attr(not(test), expect(unused_variables))]
fn perform<T>(operation: DiskOperation, path: &Path, act: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    #[cfg(test)]
    faults::consult(operation, path)?;
    act()
}

fn failure(operation: DiskOperation, path: &Path, error: io::Error) -> Error {
    let verb = match operation {
        DiskOperation::Create => "create",
        DiskOperation::Write | DiskOperation::Truncate => "write",
        DiskOperation::Sync | DiskOperation::SyncFolder => "sync",
        DiskOperation::Rename => "replace",
        DiskOperation::Remove => "remove",
    };
    Error::new(ErrorKind::Io, format_args!("cannot {verb} it: {error}")).in_source(path.display())
}

/// A file that is open for writing. Clones share one descriptor.
#[derive(Clone)]
pub(super) struct WritableFile {
    file: Arc<File>,
    path: PathBuf,
}

impl WritableFile {
    /// Creates an empty file, replacing any file of that name.
    pub(super) fn create(path: PathBuf) -> Result<Self> {
        Ok(Self { file: Arc::new(attempt(DiskOperation::Create, &path, || File::create(&path))?), path })
    }

    pub(super) fn open(path: PathBuf) -> Result<Self> {
        let file = File::options().write(true).open(&path).map_err(|error| open_error(&path, error))?;
        Ok(Self { file: Arc::new(file), path })
    }

    /// Opens an existing file for [`append`](Self::append).
    pub(super) fn open_to_append(path: PathBuf) -> Result<Self> {
        let file = File::options().append(true).open(&path).map_err(|error| open_error(&path, error))?;
        Ok(Self { file: Arc::new(file), path })
    }

    /// Appends at the file's current end, and so never overwrites what another process has added.
    pub(super) fn append(&self, bytes: &[u8]) -> Result<()> {
        attempt(DiskOperation::Write, &self.path, || (&*self.file).write_all(bytes))
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        attempt(DiskOperation::Write, &self.path, || self.file.write_all_at(bytes, offset))
    }

    pub(super) fn truncate(&self, len: u64) -> Result<()> {
        attempt(DiskOperation::Truncate, &self.path, || self.file.set_len(len))
    }

    pub(super) fn sync(&self) -> Result<()> {
        attempt(DiskOperation::Sync, &self.path, || self.file.sync_data())
    }
}

/// The error for a file that could not be opened for writing.
pub(super) fn open_error(path: &Path, error: io::Error) -> Error {
    let is_refusal =
        matches!(error.kind(), io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem);
    let error = Error::file(path, error);
    if is_refusal { error.refused() } else { error }
}

/// Makes the directory entries of `folder` durable, if the file system supports that.
pub(super) fn sync_folder(folder: &Path) -> Result<()> {
    static WARNING: Once = Once::new();
    match perform(DiskOperation::SyncFolder, folder, || File::open(folder)?.sync_all()) {
        Err(error) if matches!(error.raw_os_error(), Some(libc::EINVAL | libc::ENOTSUP)) => {
            let folder = folder.display();
            WARNING.call_once(|| {
                log::warn!(
                    "{folder}: this file system cannot sync a folder, so a power cut may undo a checkpoint"
                )
            });
            Ok(())
        }
        outcome => outcome.map_err(|error| failure(DiskOperation::SyncFolder, folder, error)),
    }
}

/// Durably creates `folder` and its missing ancestors. Returns the number of folders created.
pub(super) fn create_folder(folder: &Path) -> Result<usize> {
    let whole = std::path::absolute(folder).map_err(|error| Error::file(folder, error))?;
    let missing = whole.ancestors().take_while(|folder| !folder.exists()).count();
    if missing > 0 {
        attempt(DiskOperation::Create, folder, || fs::create_dir_all(folder))?;
    }
    whole.ancestors().skip(1).take(missing).try_for_each(sync_folder).map(|()| missing)
}

/// Atomically replaces the content of `path`, by renaming `temporary`. The change is durable once the folder is synced.
pub(super) fn replace(path: &Path, temporary: &Path, bytes: &[u8]) -> Result<()> {
    let file = WritableFile::create(temporary.into())?;
    let written = file.write(0, bytes).and_then(|()| file.sync());
    written
        .and_then(|()| attempt(DiskOperation::Rename, path, || fs::rename(temporary, path)))
        .inspect_err(|_| _ = remove(temporary))
}

pub(super) fn remove(path: &Path) -> Result<()> {
    attempt(DiskOperation::Remove, path, || fs::remove_file(path))
}

/// Runs blocking `work` on a thread of its own, so that the rank keeps serving queries during disk I/O.
pub(super) async fn run_blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let (sender, receiver) = async_channel::bounded(1);
    std::thread::Builder::new().name("disk".into()).spawn(move || _ = sender.send_blocking(work()))?;
    receiver.recv().await.unwrap_or_else(|_| Err(Error::internal("the thread that writes has failed")))
}

#[cfg(test)]
pub(super) mod faults {
    use std::sync::{Arc, Mutex};

    use super::{DiskOperation, Path, PathBuf, io};

    type Hook = Arc<dyn Fn(DiskOperation, &Path) -> io::Result<()> + Send + Sync>;

    static HOOKS: Mutex<Vec<(PathBuf, Hook)>> = Mutex::new(Vec::new());

    /// Installs `hook` to run before each operation under `folder`, replacing any earlier hook. Its error fails the
    /// operation.
    pub(in crate::write::storage) fn set(
        folder: &Path,
        hook: impl Fn(DiskOperation, &Path) -> io::Result<()> + Send + Sync + 'static,
    ) {
        let mut hooks = HOOKS.lock().unwrap();
        hooks.retain(|(other, _)| other != folder);
        hooks.push((folder.into(), Arc::new(hook)));
    }

    pub(super) fn consult(operation: DiskOperation, path: &Path) -> io::Result<()> {
        let found = HOOKS.lock().unwrap().iter().find(|(folder, _)| path.starts_with(folder)).cloned();
        found.map_or(Ok(()), |(_, hook)| hook(operation, path))
    }
}
