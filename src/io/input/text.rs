//! Turns a file's bytes into UTF-8 text. Data, queries and workloads are all read through here.

use std::io::{self, BufReader, Read};

use super::decompress::Compression;
use super::encoding::{self, DetectedEncoding, Transcoder};
use crate::error::{Error, Result};
use crate::sys::MemoryGuard;

/// The bytes that are sniffed at the start of a file: enough for an XML declaration, or a tar archive's magic bytes.
pub(crate) const START_BYTES: u64 = 512;

/// The first bytes of `reader`, and a reader that yields the whole input, those bytes included.
pub(crate) fn peek<R: Read>(mut reader: R, bytes: u64) -> io::Result<(Vec<u8>, impl Read + use<R>)> {
    let mut start = Vec::new();
    reader.by_ref().take(bytes).read_to_end(&mut start)?;
    Ok((start.clone(), io::Cursor::new(start).chain(reader)))
}

fn is_zip_or_tar(start: &[u8]) -> bool {
    start.starts_with(b"PK\x03\x04")
        || start.get(257..).is_some_and(|rest| rest.starts_with(b"ustar\0") || rest.starts_with(b"ustar  \0"))
}

/// Whether a file that begins with `start` is uncompressed UTF-8, with or without a byte-order mark.
pub(crate) fn is_plain(start: &[u8]) -> bool {
    Compression::of(start).is_none()
        && !is_zip_or_tar(start)
        && encoding::detect(start).is_ok_and(|detected| detected.encoding.is_none())
}

/// A reader of the UTF-8 text in `raw`. It decompresses and transcodes as needed, and drops a byte-order mark.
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

/// Reads all of `raw` into a string, by way of [`text_reader`].
pub(crate) fn read_text(raw: impl Read + Send + 'static) -> Result<String> {
    read_to_string(text_reader(raw)?)
}

pub(crate) fn read_to_string(text: impl Read) -> Result<String> {
    let mut bytes = Vec::new();
    MemoryGuard::on_coordinator().reader(text).read_to_end(&mut bytes)?;
    String::from_utf8(bytes).map_err(|error| encoding::not_utf8(error.as_bytes(), error.utf8_error()))
}
