//! RDF terms: their ids, their text, and the dictionary between the two.
//!
//! `id` is the 64-bit form of a term, `text` its canonical N-Triples form, and `dictionary` maps between them on one
//! worker. `texts` holds a batch of texts. `iri` and `names` have the syntax rules that all parsers share.

mod dictionary;
mod id;
pub(crate) mod iri;
pub(crate) mod names;
pub(crate) mod text;
mod texts;

pub(crate) use self::dictionary::Dictionary;
pub(crate) use self::id::{Id, Kind, MAX_WORKERS, bucket_of};
pub(crate) use self::texts::Texts;
