//! Limits on the size and the nesting depth of one statement. Exceeding either fails a load, even a lenient one.

use std::fmt;
use std::str::FromStr;

use bytesize::ByteSize;
use serde::{Deserialize, Serialize};

use super::chunk::CHUNK_BYTES;
use crate::error::{Error, Result};
use crate::sys::address_space::scaled_depth;

/// The maximum nesting depth. It is not configurable, as the RDF/XML and JSON-LD parsers recurse on a fixed stack.
pub(crate) fn max_nesting() -> usize {
    scaled_depth(4096)
}

pub(crate) fn too_deep(what: &str) -> Error {
    Error::limit(format_args!("{what} are nested more than {} deep", max_nesting()))
        .with_help("write the inner nodes at the top level, and refer to them by blank node labels")
}

/// The maximum size of one statement, in bytes.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct StatementLimit(usize);

impl StatementLimit {
    /// The limit on a statement's size must be at least one chunk, since a statement within a chunk is never measured.
    pub(crate) fn new(bytes: u64) -> Result<Self> {
        let bytes = usize::try_from(bytes).ok().filter(|&bytes| bytes >= CHUNK_BYTES);
        bytes
            .map(Self)
            .ok_or_else(|| Error::usage("the limit on a statement must be a size of at least 1MiB"))
    }

    pub(crate) fn bytes(self) -> usize {
        self.0
    }

    pub(crate) fn exceeded(self) -> Error {
        Error::limit(format_args!("a statement is longer than {self}")).with_help(
            "look for a quote that is never closed or for missing line ends, or raise --max-statement-size",
        )
    }
}

impl Default for StatementLimit {
    fn default() -> Self {
        Self(512 << 20)
    }
}

impl FromStr for StatementLimit {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::new(text.parse().map_or(0, |ByteSize(bytes)| bytes))
    }
}

impl fmt::Display for StatementLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        ByteSize(self.0 as u64).fmt(f)
    }
}
