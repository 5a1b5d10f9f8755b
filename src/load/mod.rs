//! Getting triples and quads in.
//!
//! The coordinator reads each input as chunks (`stream`) and deals them out (`dealer`). A worker parses its chunks,
//! has each term's home give it an id, and sends each triple to the owner of its subject (`reader`). When all is
//! staged, every worker builds its tables and the statistics (`session`). That makes a new snapshot, which queries
//! see only if every step succeeded on every worker (`driver`).

mod chunk;
mod dealer;
mod document;
mod driver;
mod encoding;
mod folder;
mod format;
pub(crate) mod interner;
mod json_ld;
mod limits;
mod line_ends;
mod lines;
mod rdf_xml;
pub(crate) mod reader;
mod salvage;
mod scanner;
pub(crate) mod session;
mod source;
mod statements;
pub(crate) mod statistics;
mod stream;
mod syntax_error;
#[cfg(test)]
mod tests;
mod text;
mod turtle;
mod xml_entities;
mod xml_guard;
mod xml_literal;

pub(crate) use chunk::{CHUNK_BYTES, Chunk};
pub(crate) use dealer::{Observer, Progress};
pub(crate) use driver::{Loaded, load};
pub(crate) use format::{DataFormat, extension};
pub(crate) use limits::StatementLimit;
pub(crate) use source::{LoadOptions, Rules, Source, file_iri};
pub(crate) use stream::Piece;
pub(crate) use syntax_error::Reject;
pub(crate) use text::read_text;
