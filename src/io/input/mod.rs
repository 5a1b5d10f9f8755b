//! From a path to UTF-8 text of a known format.
//!
//! `source` describes the inputs of a load, and `folder` expands a folder to its files. `text` opens a file through
//! `decompress` and `encoding`, and `format` detects its syntax. `read_ahead` runs these steps on a background thread,
//! and streams the result as chunks.

pub(crate) mod block_reader;
pub(crate) mod decompress;
pub(crate) mod encoding;
pub(crate) mod folder;
pub(crate) mod format;
pub(crate) mod read_ahead;
pub(crate) mod source;
pub(crate) mod text;
