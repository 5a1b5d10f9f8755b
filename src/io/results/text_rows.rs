//! A batch of result rows as text: what workers send to the coordinator, and what the result writers read.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::cluster::wire;
use crate::term::Texts;

/// Dictionary-encoded result rows: a term's text is stored once per column, however many cells hold it.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct TextRows {
    /// The rows that belong to the answer; LIMIT and OFFSET narrow this range.
    pub(crate) range: Range<usize>,
    pub(crate) columns: Vec<Cells>,
    /// The terms in N-Triples form. An unbound variable has the empty text.
    pub(crate) texts: Texts,
    /// Whether a worker has written the rows in the answer's [format](super::WorkerFormat). There are then no columns,
    /// and each text is a whole row. For Arrow, the columns and the texts are [its buffers](super::ArrowBatchBuilder).
    pub(crate) is_written: bool,
}

/// One column of [`TextRows`]: for each row, the position of its term's text among the batch's texts.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Cells(#[serde(with = "wire::numbers")] pub(crate) Vec<u32>);

impl TextRows {
    /// About the bytes that the rows in `range` take, in a batch that a worker has written.
    pub(crate) fn written_bytes(&self) -> usize {
        if self.columns.is_empty() {
            self.texts.span(self.range.clone()).len()
        } else {
            self.texts.total_bytes()
        }
    }

    /// The texts of one row, in the order of the columns.
    pub(crate) fn row(&self, row: usize) -> impl Iterator<Item = &str> {
        self.columns.iter().map(move |cells| self.texts.get_str(cells.0[row] as usize))
    }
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
