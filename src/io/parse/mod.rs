//! Parsers of the RDF formats, and the splitting of input into chunks that parse in parallel.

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
