//! RDF terms: their ids, their text, and the dictionary between the two.

mod dictionary;
mod id;
pub(crate) mod iri;
pub(crate) mod names;
pub(crate) mod text;
mod texts;

pub(crate) use self::dictionary::Dictionary;
pub(crate) use self::id::{Id, Kind, MAX_WORKERS, bucket_of};
pub(crate) use self::texts::Texts;
