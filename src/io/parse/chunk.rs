//! The chunk: a piece of input that one worker can parse without the rest.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::limits::StatementLimit;
use super::line_ends;
use crate::error::Result;
use crate::sys::MemoryGuard;

/// The target size of a chunk, in bytes: small enough to stay in the processor's cache, and to keep other workers from
/// waiting long for a reply.
pub(crate) const CHUNK_BYTES: usize = 1 << 20;

const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

#[derive(Serialize, Deserialize)]
pub(crate) struct Chunk {
    pub(crate) input: ChunkInput,
    pub(crate) syntax: ChunkSyntax,
    /// The index of the chunk's file, within the batch of files that are read together.
    pub(crate) file: usize,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum ChunkInput {
    /// A byte range of a file that the worker reads itself. The chunk is the lines that start within the range.
    Range(PathBuf, Range<u64>),
    Bytes(#[serde(with = "serde_bytes")] Vec<u8>),
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum ChunkSyntax {
    NTriples,
    NQuads,
    /// Pre-parsed statements, one a line: three or four valid terms in canonical form, separated by tabs.
    Terms,
    Turtle(Directives),
    /// TriG. A chunk that starts inside a graph block reopens it with a prefix of `synthetic_bytes`, which is not from
    /// the file.
    TriG {
        directives: Directives,
        synthetic_bytes: usize,
    },
}

/// The base IRI and the prefixes that are in force at the start of a chunk.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Directives {
    pub(crate) base: Option<String>,
    pub(crate) prefixes: Vec<(String, String)>,
}

impl Chunk {
    pub(crate) fn new(input: ChunkInput, syntax: ChunkSyntax) -> Self {
        Self { input, syntax, file: 0 }
    }

    /// A chunk of N-Triples.
    pub(crate) fn of_lines(bytes: Vec<u8>) -> Self {
        Self::new(ChunkInput::Bytes(bytes), ChunkSyntax::NTriples)
    }
}

/// Reads the lines that start within `range` of a file into `buffer`, and returns their range in the buffer.
pub(crate) fn read_lines(
    path: &Path,
    range: Range<u64>,
    buffer: &mut Vec<u8>,
    limit: StatementLimit,
    memory_guard: &MemoryGuard,
) -> Result<Range<usize>> {
    // The byte before the chunk's range tells whether a line starts right at its beginning.
    let from = range.start.saturating_sub(1);
    let mut file = File::open(path)?;
    file.seek(SeekFrom::Start(from))?;
    buffer.resize((range.end - from) as usize, 0);
    file.read_exact(buffer).map_err(|error| match error.kind() {
        io::ErrorKind::UnexpectedEof => io::Error::other("the file shrank while it was being read"),
        _ => error,
    })?;
    let start = match range.start {
        0 if buffer.starts_with(BYTE_ORDER_MARK) => BYTE_ORDER_MARK.len(),
        0 => 0,
        _ => line_ends::second_line(buffer),
    };
    if start < buffer.len() {
        line_ends::finish_line(&mut BufReader::new(memory_guard.reader(file)), buffer, start, limit)?;
    }
    Ok(start..buffer.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_of_any_size_cover_every_line_once() {
        let text = b"first\n\nthe third line\r\nx\r\ry\r\r\n\nz\rlast, with no newline";
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        for size in 1..=text.len() {
            let (mut whole, mut buffer) = (Vec::new(), Vec::new());
            for start in (0..text.len()).step_by(size) {
                let range = start as u64..text.len().min(start + size) as u64;
                let lines = read_lines(
                    file.path(),
                    range,
                    &mut buffer,
                    StatementLimit::default(),
                    &MemoryGuard::on_coordinator(),
                )
                .unwrap();
                let after_lone_return = whole.ends_with(b"\r") && !buffer[lines.clone()].starts_with(b"\n");
                assert!(lines.is_empty() || whole.is_empty() || whole.ends_with(b"\n") || after_lone_return);
                whole.extend_from_slice(&buffer[lines]);
            }
            assert_eq!(whole, text);
        }
    }
}
