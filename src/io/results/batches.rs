//! The interface through which the result writers pull an answer's rows.

use super::{Cells, TextRows};
use crate::error::Result;

/// The form of a query, which decides the formats that its answer can be written in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    Select,
    Ask,
    /// CONSTRUCT or DESCRIBE, whose three columns are distinct triples.
    Graph,
}

/// A query's answer as a stream of row batches. It may come from the coordinator, another thread or a remote server.
pub(crate) trait Batches {
    fn form(&self) -> Form;

    /// The names of the columns, without their `?`.
    fn variables(&self) -> &[String];

    /// The prefixes that the query declares, each with its namespace.
    fn prefixes(&self) -> &[(String, String)] {
        &[]
    }

    async fn next(&mut self) -> Result<Option<TextRows>>;
}

impl TextRows {
    pub(crate) fn with_columns(columns: usize) -> Self {
        Self { columns: (0..columns).map(|_| Cells(Vec::new())).collect(), ..Self::default() }
    }

    /// Adds a row, with a text for each column.
    pub(crate) fn push(&mut self, row: impl IntoIterator<Item = impl AsRef<str>>) {
        for (cells, text) in self.columns.iter_mut().zip(row) {
            cells.0.push(self.texts.len() as u32);
            self.texts.push(text.as_ref().as_bytes());
        }
        self.range.end += 1;
    }
}
