//! The one way from a file's bytes to its text, for data, queries and workloads alike.

use std::io::{self, BufReader, Read};

use super::decompress::Compression;
use super::encoding::{self, DetectedEncoding, Transcoder};
use crate::error::{Error, Result};
use crate::sys::MemoryGuard;

/// Enough for an XML declaration, and for the mark of a tar archive.
pub(crate) const START_BYTES: u64 = 512;

/// The first bytes of `reader`, and a reader that still gives all of them.
pub(crate) fn peek<R: Read>(mut reader: R, bytes: u64) -> io::Result<(Vec<u8>, impl Read + use<R>)> {
    let mut start = Vec::new();
    reader.by_ref().take(bytes).read_to_end(&mut start)?;
    Ok((start.clone(), io::Cursor::new(start).chain(reader)))
}

fn is_zip_or_tar(start: &[u8]) -> bool {
    start.starts_with(b"PK\x03\x04")
        || start.get(257..).is_some_and(|rest| rest.starts_with(b"ustar\0") || rest.starts_with(b"ustar  \0"))
}

/// Whether a file that starts so is its own text, leaving aside a byte-order mark.
pub(crate) fn is_plain(start: &[u8]) -> bool {
    Compression::of(start).is_none()
        && !is_zip_or_tar(start)
        && encoding::detect(start).is_ok_and(|detected| detected.encoding.is_none())
}

/// The text in `raw`: decompressed and turned into UTF-8 if its first bytes call for it, and without a byte-order mark.
pub(crate) fn text_reader(raw: impl Read + Send + 'static) -> Result<Box<dyn Read + Send>> {
    let (start, raw) = peek(raw, 8)?;
    let plain: Box<dyn Read + Send> = match Compression::of(&start) {
        None => Box::new(raw),
        Some(compression) => Box::new(compression.decompress(BufReader::with_capacity(1 << 16, raw))?),
    };
    let (start, mut text) = peek(plain, START_BYTES)?;
    if is_zip_or_tar(&start) {
        return Err(Error::unsupported("a zip or tar archive").with_help("unpack it, and name the folder"));
    }
    let DetectedEncoding { encoding, bom_bytes } = encoding::detect(&start)?;
    text.read_exact(&mut [0; 4][..bom_bytes])?;
    Ok(match encoding {
        None => Box::new(text),
        Some(encoding) => Box::new(Transcoder::new(text, encoding)),
    })
}

/// All of the text in `raw`.
pub(crate) fn read_text(raw: impl Read + Send + 'static) -> Result<String> {
    read_to_string(text_reader(raw)?)
}

pub(crate) fn read_to_string(text: impl Read) -> Result<String> {
    let mut bytes = Vec::new();
    MemoryGuard::on_coordinator().reader(text).read_to_end(&mut bytes)?;
    String::from_utf8(bytes).map_err(|error| encoding::not_utf8(error.as_bytes(), error.utf8_error()))
}
