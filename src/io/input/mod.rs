//! From a path to text: folders, compression, character encodings and format detection.

mod decompress;
pub(crate) mod encoding;
pub(crate) mod folder;
pub(crate) mod format;
pub(crate) mod read_ahead;
pub(crate) mod source;
pub(crate) mod text;
