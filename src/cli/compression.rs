//! Compression of output files, chosen by the file's extension.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

/// A writer whose output is complete only after `finish`, which writes a compressor's trailer.
pub(super) trait FinishableWrite: Write {
    fn finish(&mut self) -> io::Result<()> {
        self.flush()
    }
}

impl FinishableWrite for io::Stdout {}

impl FinishableWrite for File {}

impl FinishableWrite for flate2::write::GzEncoder<File> {
    fn finish(&mut self) -> io::Result<()> {
        self.try_finish()
    }
}

impl FinishableWrite for bzip2::write::BzEncoder<File> {
    fn finish(&mut self) -> io::Result<()> {
        self.try_finish()
    }
}

impl FinishableWrite for liblzma::write::XzEncoder<File> {
    fn finish(&mut self) -> io::Result<()> {
        self.try_finish()
    }
}

impl FinishableWrite for zstd::Encoder<'static, File> {
    fn finish(&mut self) -> io::Result<()> {
        self.do_finish()
    }
}

/// Wraps `file` in the compressor that its extension names, at the default level of that format's own tool.
pub(super) fn by_extension(path: &Path, file: File) -> io::Result<Box<dyn FinishableWrite>> {
    Ok(match &*path.extension().unwrap_or_default().to_string_lossy().to_lowercase() {
        "gz" | "gzip" => Box::new(flate2::write::GzEncoder::new(file, flate2::Compression::default())),
        "bz2" | "bzip2" => Box::new(bzip2::write::BzEncoder::new(file, bzip2::Compression::best())),
        "xz" => Box::new(liblzma::write::XzEncoder::new(file, 6)),
        "zst" | "zstd" => {
            let mut encoder = zstd::Encoder::new(file, zstd::DEFAULT_COMPRESSION_LEVEL)?;
            encoder.include_checksum(true)?;
            Box::new(encoder)
        }
        _ => Box::new(file),
    })
}
