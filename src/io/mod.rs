//! Readers and writers of RDF and of query results. Everything here works on text, and knows nothing of term ids.
//!
//! `input` turns a path into UTF-8 text of a known format. `parse` splits that text into chunks that workers parse in
//! parallel, and has the parsers themselves. `results` serialises answers and graphs. `remote` asks other
//! servers.

pub(crate) mod input;
pub(crate) mod parse;
pub(crate) mod remote;
pub(crate) mod results;

pub(crate) use self::input::decompress::Compression;
pub use self::input::format::DataFormat;
pub(crate) use self::input::format::extension;
pub(crate) use self::input::read_ahead::InputEvent;
pub(crate) use self::input::source::{DataSource, ParseOptions, ReadOptions, TargetGraph, file_iri};
pub(crate) use self::input::text::read_text;
pub(crate) use self::parse::chunk::{CHUNK_BYTES, Chunk};
pub(crate) use self::parse::json_ld::contexts::JsonLdContexts;
pub(crate) use self::parse::limits::StatementLimit;
pub(crate) use self::parse::syntax_error::Reject;
pub(crate) use self::results::Form;
