//! The interface through which the result writers pull an answer's rows.

use super::TextRows;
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

/// An answer whose rows are all in memory.
pub(crate) struct BufferedRows {
    form: Form,
    variables: Vec<String>,
    prefixes: Vec<(String, String)>,
    rows: Option<TextRows>,
}

impl BufferedRows {
    pub(crate) fn new(
        form: Form,
        variables: Vec<String>,
        prefixes: Vec<(String, String)>,
        rows: TextRows,
    ) -> Self {
        Self { form, variables, prefixes, rows: Some(rows).filter(|rows| !rows.range.is_empty()) }
    }
}

impl Batches for BufferedRows {
    fn form(&self) -> Form {
        self.form
    }

    fn variables(&self) -> &[String] {
        &self.variables
    }

    fn prefixes(&self) -> &[(String, String)] {
        &self.prefixes
    }

    async fn next(&mut self) -> Result<Option<TextRows>> {
        Ok(self.rows.take())
    }
}
