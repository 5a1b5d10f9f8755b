//! Parsers of the RDF formats, and the splitting of input into chunks that parse in parallel.
//!
//! - N-Triples and N-Quads split into a `chunk` at any line end (`line_ends`). `ntriples` is their fast path.
//! - Turtle and TriG split at statement ends, which `turtle_scanner` finds for `turtle_splitter`.
//! - RDF/XML and JSON-LD cannot be split, so `rdf_xml` and `json_ld` parse them whole, into a `quad_sink`.
//!
//! `limits` bounds a statement. `syntax_error`, `repair` and `notices` report, repair and count the bad ones.

pub(crate) mod chunk;
pub(crate) mod json_ld;
pub(crate) mod limits;
pub(crate) mod line_ends;
pub(crate) mod notices;
pub(crate) mod ntriples;
pub(crate) mod quad_sink;
pub(crate) mod rdf_xml;
mod repair;
pub(crate) mod syntax_error;
pub(crate) mod turtle_scanner;
pub(crate) mod turtle_splitter;
