//! Text search: `analysis` turns a string into words, `query` reads and tests a search, and `bm25` ranks its matches.

mod analysis;
mod bm25;
mod query;

pub(crate) use self::analysis::{Document, Stemmer};
pub(crate) use self::bm25::CorpusStatistics;
pub(crate) use self::query::{Clause, Dialect, Phrase, TextQuery};
