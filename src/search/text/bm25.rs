//! Okapi BM25, with Lucene's constants. A document is a triple whose object is a string, and a phrase counts as a term.
//!
//! The statistics are exact counts over all workers, so a score depends on the data alone.

use serde::{Deserialize, Serialize};

use super::{Document, TextQuery};

const K1: f64 = 1.2;
const B: f64 = 0.75;

/// What the scores of one search need to know of all documents. Those of a delta's removals are negative.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct CorpusStatistics {
    pub(crate) documents: i64,
    pub(crate) words: i64,
    /// For each [scored phrase](TextQuery::scored), the documents that have it.
    pub(crate) frequencies: Vec<i64>,
}

impl CorpusStatistics {
    /// Adds `other`, times `sign`.
    pub(crate) fn add(&mut self, other: &Self, sign: i64) {
        self.documents += sign * other.documents;
        self.words += sign * other.words;
        self.frequencies.resize(self.frequencies.len().max(other.frequencies.len()), 0);
        self.frequencies.iter_mut().zip(&other.frequencies).for_each(|(sum, more)| *sum += sign * more);
    }

    pub(crate) fn score(&self, query: &TextQuery, document: &Document) -> f64 {
        let mean_length = self.words.max(1) as f64 / self.documents.max(1) as f64;
        let damping = K1 * (1.0 - B + B * document.words.len() as f64 / mean_length);
        let of_phrase = |(phrase, &frequency): (&super::Phrase, &i64)| {
            let rarity =
                libm::log(1.0 + ((self.documents - frequency) as f64 + 0.5) / (frequency as f64 + 0.5));
            let occurrences = phrase.occurrences(document);
            rarity * occurrences * (K1 + 1.0) / (occurrences + damping)
        };
        query.scored.iter().zip(&self.frequencies).map(of_phrase).fold(0.0, |sum, score| sum + score)
    }
}
