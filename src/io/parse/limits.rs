//! The bounds on one statement of a data file. Passing one ends the load, strict or lenient.

use std::fmt;
use std::str::FromStr;

use bytesize::ByteSize;
use serde::{Deserialize, Serialize};

use super::chunk::CHUNK_BYTES;
use crate::error::{Error, Result};

/// It is fixed, as the RDF/XML and JSON-LD readers recurse this deep.
pub(crate) const MAX_NESTING: usize = 4096;

pub(crate) fn too_deep(what: &str) -> Error {
    Error::limit(format_args!("{what} are nested more than {MAX_NESTING} deep"))
        .with_help("write the inner nodes at the top level, and refer to them by blank node labels")
}

/// The most bytes that are held for one statement.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct StatementLimit(usize);

impl StatementLimit {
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
        // A statement that lies within one chunk is never measured.
        let bytes = text.parse().ok().and_then(|ByteSize(bytes)| usize::try_from(bytes).ok());
        let bytes = bytes.filter(|&bytes| bytes >= CHUNK_BYTES);
        bytes
            .map(Self)
            .ok_or_else(|| Error::usage("the limit on a statement must be a size of at least 1MiB"))
    }
}

impl fmt::Display for StatementLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        ByteSize(self.0 as u64).fmt(f)
    }
}
