//! Getting triples and quads in, and out again.
//!
//! Every change is staged on the owners of its subjects, which then build a new snapshot (`session`). Queries see that
//! only if every step succeeded on every worker (`driver`). Statements come from three places:
//!
//! - Files. The coordinator reads each as chunks (`stream`) and deals them out (`dealer`). A worker parses its chunks,
//!   and has each term's home give it an id (`reader`).
//! - Lines of text, from an update's data or from the log (`journal`).
//! - The solutions of an update's WHERE (`modify`).

mod chunk;
mod dealer;
mod document;
mod driver;
mod encoding;
mod folder;
mod format;
pub(crate) mod interner;
pub(crate) mod journal;
mod json_ld;
mod limits;
mod line_ends;
mod lines;
mod mend;
pub(crate) mod modify;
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
mod tally;
#[cfg(test)]
mod tests;
mod text;
mod turtle;
mod unpack;

pub(crate) use chunk::{CHUNK_BYTES, Chunk};
pub(crate) use dealer::{Observer, Progress};
pub(crate) use driver::{Change, Made, Start};
pub(crate) use format::{DataFormat, extension};
pub(crate) use json_ld::Contexts;
pub(crate) use limits::StatementLimit;
pub(crate) use source::{LoadOptions, Rules, Source, TargetGraph, file_iri};
pub(crate) use statements::{Sign, Statements};
pub(crate) use stream::Piece;
pub(crate) use syntax_error::Reject;
pub(crate) use text::read_text;
