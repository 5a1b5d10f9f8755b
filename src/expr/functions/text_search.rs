//! Text search as functions of a string: whether it matches, and its score.

use crate::expr::Value;
use crate::expr::value::number::Number;
use crate::search::text::{CorpusStatistics, Dialect, Document, TextQuery};

/// The IRIs of Virtuoso's predicate and function.
pub(crate) const BIF_CONTAINS: [&str; 2] = ["bif:contains", "http://www.openlinksw.com/schemas/bif#contains"];

/// A search, and with the statistics of its corpus, the ranking by it.
pub(in crate::expr) struct TextCall {
    query: TextQuery,
    statistics: Option<CorpusStatistics>,
}

impl TextCall {
    pub(in crate::expr) fn matching(query: &Value<'_>, dialect: Dialect) -> Option<Self> {
        Some(Self { query: TextQuery::parse(query.string()?, dialect).ok()?, statistics: None })
    }

    /// `statistics` is a string of JSON.
    pub(in crate::expr) fn scoring(query: &Value<'_>, statistics: &Value<'_>) -> Option<Self> {
        let statistics = Some(serde_json::from_str(statistics.string()?).ok()?);
        Some(Self { statistics, ..Self::matching(query, Dialect::Lucene)? })
    }

    /// Whether `value` is a string that matches, or else its score.
    pub(in crate::expr) fn evaluate(&self, value: &Value<'_>) -> Option<Value<'static>> {
        let Value::String(string, tag) = value else {
            return self.statistics.is_none().then(|| false.into());
        };
        let document = Document::new(string, tag.as_deref());
        Some(match &self.statistics {
            None => self.query.root.matches(&document).into(),
            Some(statistics) => Number::Float(statistics.score(&self.query, &document) as f32).into(),
        })
    }
}
