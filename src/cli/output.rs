//! Where a command writes. A file gets its name only once it is whole, so a failure never leaves a part of an
//! answer that passes for all of it, and never destroys what was there.

use std::fs::{self, File};
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};

use super::launch::is_launched;
use crate::error::{Error, Result};
use crate::results::Format;

pub(super) struct Output {
    writer: BufWriter<Box<dyn Write>>,
    /// The name that the user gave, unless this is standard output.
    name: Option<PathBuf>,
    /// The file being written, and the one that it is to replace.
    pending: Option<(PathBuf, PathBuf)>,
}

impl Output {
    pub(super) fn open(path: Option<&Path>) -> Result<Self> {
        let buffered = |writer: Box<dyn Write>| BufWriter::with_capacity(1 << 16, writer);
        let Some(path) = path.filter(|path| *path != Path::new("-")) else {
            return Ok(Self { writer: buffered(Box::new(io::stdout())), name: None, pending: None });
        };
        // A link, a device or a pipe is written to, not replaced.
        let existing = fs::symlink_metadata(path).ok();
        let pending =
            path.file_name().filter(|_| existing.as_ref().is_none_or(fs::Metadata::is_file)).map(|name| {
                let temporary = format!(".{}.{}.part", name.to_string_lossy(), std::process::id());
                (path.with_file_name(temporary), path.to_owned())
            });
        let file = File::create(pending.as_ref().map_or(path, |pending| &pending.0))
            .map_err(|error| Error::file(path, error))?;
        if let Some(existing) = existing.filter(|_| pending.is_some()) {
            file.set_permissions(existing.permissions()).map_err(|error| Error::file(path, error))?;
        }
        Ok(Self { writer: buffered(Box::new(file)), name: Some(path.to_owned()), pending })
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
