//! A command's output: standard output or a file. A file is written under a temporary name and renamed when complete,
//! so a failure neither leaves a truncated answer nor destroys the old file.

use std::fs::{self, File};
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};

use super::compression::{self, FinishableWrite};
use crate::error::{Error, Result};
use crate::io::results::ResultFormat;
use crate::sys::Launcher;

/// A chain of more symbolic links than this is taken for a loop.
const MAX_SYMLINKS: usize = 40;

pub(super) struct CommandOutput {
    writer: BufWriter<Box<dyn FinishableWrite>>,
    /// The output path that the user gave; `None` for standard output.
    name: Option<PathBuf>,
    /// The temporary file being written, and the path that it is renamed to when complete.
    pending: Option<(PathBuf, PathBuf)>,
}

impl CommandOutput {
    pub(super) fn open(path: Option<&Path>) -> Result<Self> {
        let buffered = |writer: Box<dyn FinishableWrite>| BufWriter::with_capacity(1 << 16, writer);
        let Some(path) = path.filter(|path| *path != Path::new("-")) else {
            return Ok(Self { writer: buffered(Box::new(io::stdout())), name: None, pending: None });
        };
        let pending = replaceable(path).and_then(|target| {
            let temporary = format!(".{}.{}.part", target.file_name()?.to_string_lossy(), std::process::id());
            Some((target.with_file_name(temporary), target))
        });
        let file = match &pending {
            Some((temporary, target)) => File::create(temporary).and_then(|file| {
                fs::metadata(target).map_or(Ok(()), |old| file.set_permissions(old.permissions()))?;
                Ok(file)
            }),
            // `/dev/stdout` may stand for a file that the shell has opened with `>>`.
            None => File::options().append(true).open(path),
        };
        let sink = file
            .and_then(|file| compression::by_extension(path, file))
            .map_err(|error| Error::file(path, error))?;
        Ok(Self { writer: buffered(sink), name: Some(path.to_owned()), pending })
    }

    pub(super) fn default_format(&self) -> ResultFormat {
        if self.name.is_none() && !Launcher::relays_output() && io::stdout().is_terminal() {
            ResultFormat::Table
        } else {
            ResultFormat::Tsv
        }
    }

    pub(super) fn finish(mut self) -> Result<()> {
        self.flush()?;
        self.writer.get_mut().finish().map_err(|error| self.named(error))?;
        if let Some((temporary, path)) = &self.pending {
            fs::rename(temporary, path).map_err(|error| Error::file(path, error))?;
            self.pending = None;
        }
        Ok(())
    }

    fn named(&self, error: io::Error) -> io::Error {
        let name = self.name.as_ref().map_or("standard output".into(), |name| name.to_string_lossy());
        io::Error::new(error.kind(), format!("{name}: {error}"))
    }
}

/// Resolves the symbolic links of `path` to a regular or missing file, which a rename may replace. `None` for a device
/// or a pipe, which is written in place.
fn replaceable(path: &Path) -> Option<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..MAX_SYMLINKS {
        let folder = path.parent()?;
        // A name such as `/dev/stdout` leads to an open file, whose owner would not see a replacement.
        if folder.canonicalize().is_ok_and(|real| real.starts_with("/proc") || real.starts_with("/dev/fd")) {
            return None;
        }
        match fs::read_link(&path) {
            Ok(target) => path = folder.join(target),
            Err(_) => return fs::metadata(&path).ok().is_none_or(|found| found.is_file()).then_some(path),
        }
    }
    None
}

impl Write for CommandOutput {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes).map_err(|error| self.named(error))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush().map_err(|error| self.named(error))
    }
}

impl Drop for CommandOutput {
    fn drop(&mut self) {
        if let Some((temporary, _)) = &self.pending {
            _ = fs::remove_file(temporary);
        }
    }
}
