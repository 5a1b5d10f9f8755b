//! The write-ahead log: one record for each group of commits since the last checkpoint.
//!
//! A record is a header of four little-endian words, and then journal text. The words are the text's length, the
//! highest number allocated so far, the text's checksum, and a checksum of those three. The header's checksum is seeded
//! with the file's name and the record's offset, so no other bytes pass for a record. A crash can tear only the last
//! record, and never one that the manifest counts. Any other bad record means that the store is damaged.

use std::path::Path;

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::disk::WritableFile;
use super::fence::superseded;
use super::manifest::damaged;
use crate::error::{Error, Result};

const HEADER_BYTES: usize = 32;

/// The content of a log's complete records.
#[derive(Default)]
pub(super) struct LogContents {
    pub(super) text: Vec<u8>,
    pub(super) last_number: u64,
    len: u64,
    /// The length in bytes of the log file, including any torn record.
    file_len: u64,
}

fn seed(name: &str) -> u64 {
    xxh3_64(name.as_bytes())
}

fn encode(seed: u64, offset: u64, last_number: u64, text: &[u8]) -> Vec<u8> {
    let mut record = [text.len() as u64, last_number, xxh3_64(text)].map(u64::to_le_bytes).concat();
    record.extend(xxh3_64_with_seed(&record, seed ^ offset).to_le_bytes());
    record.extend_from_slice(text);
    record
}

/// The first three words of the record header at `offset`; `None` if there is no valid header.
fn header(bytes: &[u8], seed: u64, offset: usize) -> Option<[u64; 3]> {
    let header = bytes.get(offset..offset + HEADER_BYTES)?;
    let word = |at: usize| u64::from_le_bytes(header.as_chunks().0[at]);
    (xxh3_64_with_seed(&header[..24], seed ^ offset as u64) == word(3)).then(|| [0, 1, 2].map(word))
}

/// Reads a log, and drops a torn last record. The first `committed_bytes` must be complete records.
pub(super) fn read(folder: &Path, name: &str, committed_bytes: u64) -> Result<LogContents> {
    let (path, seed) = (folder.join(name), seed(name));
    let bytes = std::fs::read(&path).map_err(|error| match error.kind() {
        std::io::ErrorKind::NotFound => damaged(&path, "this log is missing"),
        _ => Error::file(&path, error),
    })?;
    let (mut contents, mut offset) = (LogContents::default(), 0);
    while let Some([len, last_number, checksum]) = header(&bytes, seed, offset)
        && let Some(text) =
            bytes[offset + HEADER_BYTES..].get(..len as usize).filter(|text| xxh3_64(text) == checksum)
    {
        contents.text.extend_from_slice(text);
        contents.last_number = contents.last_number.max(last_number);
        offset += HEADER_BYTES + text.len();
    }
    let is_followed = match header(&bytes, seed, offset) {
        Some([len, ..]) => len < (bytes.len() - offset - HEADER_BYTES) as u64,
        None => (offset + 1..bytes.len()).any(|later| header(&bytes, seed, later).is_some()),
    };
    // A log's first record cannot be torn: it was synced before the manifest named the file.
    if is_followed || (offset as u64) < committed_bytes.max(1) {
        let how = if offset == bytes.len() { "is missing" } else { "does not match its checksum" };
        return Err(damaged(&path, format_args!("the record at byte {offset} {how}")));
    }
    if offset < bytes.len() {
        let (path, torn) = (path.display(), bytes.len() - offset);
        log::warn!("{path}: the last record is unfinished, and its {torn} bytes are left out");
    }
    Ok(LogContents { len: offset as u64, file_len: bytes.len() as u64, ..contents })
}

#[derive(Clone)]
pub(super) struct WriteAheadLog {
    file: WritableFile,
    seed: u64,
    pub(super) len: u64,
}

impl WriteAheadLog {
    /// Creates a log, with an empty first record.
    pub(super) fn create(folder: &Path, name: &str) -> Result<Self> {
        WritableFile::create(folder.join(name))?;
        let mut log =
            Self { file: WritableFile::open_to_append(folder.join(name))?, seed: seed(name), len: 0 };
        log.append(0, b"").map(|()| log)
    }

    /// Opens the log to append after `contents`, and truncates any torn record.
    pub(super) fn resume(folder: &Path, name: &str, contents: &LogContents) -> Result<Self> {
        let log = Self {
            file: WritableFile::open_to_append(folder.join(name))?,
            seed: seed(name),
            len: contents.len,
        };
        // Where the lock fails to exclude it, another writer may have appended records since, which must not be
        // truncated.
        if log.path().metadata().map_err(|error| Error::file(log.path(), error))?.len() != contents.file_len {
            return Err(superseded(folder));
        }
        if contents.file_len > contents.len { log.truncate_tail() } else { log.file.sync() }.map(|()| log)
    }

    pub(super) fn path(&self) -> &Path {
        self.file.path()
    }

    /// Appends a record, and syncs it. After an error, the log's tail must be truncated before the next append.
    pub(super) fn append(&mut self, last_number: u64, text: &[u8]) -> Result<()> {
        let record = encode(self.seed, self.len, last_number, text);
        self.file.append(&record)?;
        self.file.sync()?;
        self.len += record.len() as u64;
        Ok(())
    }

    /// Truncates the file after its last complete record.
    pub(super) fn truncate_tail(&self) -> Result<()> {
        self.file.truncate(self.len)?;
        self.file.sync()
    }
}
