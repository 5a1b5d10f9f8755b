//! Compressing what is written to a file, if the file's name asks for that.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

/// A writer whose output is whole only once it has been finished.
pub(super) trait Sink: Write {
    fn finish(&mut self) -> io::Result<()> {
        self.flush()
    }
}

impl Sink for io::Stdout {}

impl Sink for File {}

impl Sink for flate2::write::GzEncoder<File> {
    fn finish(&mut self) -> io::Result<()> {
        self.try_finish()
    }
}

impl Sink for bzip2::write::BzEncoder<File> {
    fn finish(&mut self) -> io::Result<()> {
        self.try_finish()
    }
}

impl Sink for liblzma::write::XzEncoder<File> {
    fn finish(&mut self) -> io::Result<()> {
        self.try_finish()
    }
}

impl Sink for zstd::Encoder<'static, File> {
    fn finish(&mut self) -> io::Result<()> {
        self.do_finish()
    }
}

/// Each compressor works at the level that its own command defaults to.
pub(super) fn by_name(path: &Path, file: File) -> io::Result<Box<dyn Sink>> {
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
