//! Getting triples and quads in.
//!
//! The coordinator cuts the input into chunks and deals them out (`driver`). A worker parses its chunks, has each
//! term's home give it an id, and sends each triple to the owner of its subject (`reader`). When all is staged,
//! every worker builds its tables and the statistics (`session`). That makes a new snapshot, which queries see
//! only if every step succeeded on every worker.

mod chunk;
mod driver;
pub(crate) mod interner;
mod lines;
pub(crate) mod reader;
mod scanner;
pub(crate) mod session;
mod source;
mod statements;
pub(crate) mod statistics;
mod syntax_error;
mod turtle;

pub(crate) use chunk::{CHUNK_BYTES, Chunk};
pub(crate) use driver::{Loaded, Progress, load};
pub(crate) use source::{DataFormat, LoadOptions, Source, file_iri, text_reader};
