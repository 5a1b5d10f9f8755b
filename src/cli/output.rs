//! Where a command writes. A file gets its name only once it is whole, so a failure never leaves a part of an
//! answer that passes for all of it, and never destroys what was there.

use std::fs::{self, File};
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};

use super::compression::{self, Sink};
use super::launch::is_launched;
use crate::error::{Error, Result};
use crate::io::results::Format;

/// Links that go on for longer than this are a loop.
const MOST_LINKS: usize = 40;

pub(super) struct Output {
    writer: BufWriter<Box<dyn Sink>>,
    /// The name that the user gave, unless this is standard output.
    name: Option<PathBuf>,
    /// The file being written, and the one that it is to replace.
    pending: Option<(PathBuf, PathBuf)>,
}

impl Output {
    pub(super) fn open(path: Option<&Path>) -> Result<Self> {
        let buffered = |writer: Box<dyn Sink>| BufWriter::with_capacity(1 << 16, writer);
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
            .and_then(|file| compression::by_name(path, file))
            .map_err(|error| Error::file(path, error))?;
        Ok(Self { writer: buffered(sink), name: Some(path.to_owned()), pending })
    }

    pub(super) fn default_format(&self) -> Format {
        if self.name.is_none() && !is_launched() && io::stdout().is_terminal() {
            Format::Table
        } else {
            Format::Tsv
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

/// Where the links from `path` end, if that is a regular file or nothing yet. A device or a pipe is written to,
/// not replaced.
fn replaceable(path: &Path) -> Option<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..MOST_LINKS {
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

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes).map_err(|error| self.named(error))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush().map_err(|error| self.named(error))
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        self.pending.as_ref().inspect(|(temporary, _)| _ = fs::remove_file(temporary));
    }
}
