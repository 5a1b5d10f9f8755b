//! RDF terms: their ids, their text, and the dictionary between the two.
//!
//! `id` is the 64-bit form of a term, and `text` its canonical N-Triples form. `inline` puts a value of a known
//! `datatype` into the id itself, and `dictionary` maps all other terms on one worker. `texts` holds a batch of texts.
//! `iri` and `names` have the syntax rules that all parsers share, and `rdf_12` triple terms and text direction.

mod datatype;
mod dictionary;
mod id;
pub(crate) mod inline;
pub(crate) mod iri;
pub(crate) mod names;
pub(crate) mod rdf_12;
pub(crate) mod text;
mod texts;

pub(crate) use self::datatype::Datatype;
pub(crate) use self::dictionary::{Dictionary, SegmentGroup};
pub(crate) use self::id::{Id, Kind, MAX_WORKERS, bucket_of};
pub(crate) use self::texts::Texts;
