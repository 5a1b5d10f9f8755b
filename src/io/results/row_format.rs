//! The formats in which each row is written on its own, so that the worker that has a row can write it.
//!
//! A batch arrives either written, or as terms that [`write`] then writes in the same way.

use std::io::Write;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Batches, Cells, Form, ResultFormat, TextRows, csv, json, tsv, xml};
use crate::error::Result;
use crate::term::Texts;

/// The output is passed on in pieces of about this many bytes.
const BUFFER_BYTES: usize = 1 << 16;
/// A batch of fewer rows is not written ahead, as that would save less than it costs.
const MIN_ROWS_AHEAD: usize = 16;
/// A batch is not written ahead if it grows past this many bytes, as one with a long term in many rows can.
const MAX_BYTES_AHEAD: usize = 16 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum RowSyntax {
    Tsv,
    Csv { is_safe: bool },
    Json,
    Xml,
    NTriples,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct RowFormat {
    syntax: RowSyntax,
    /// The names of the columns, without their `?`.
    variables: Vec<String>,
}

impl RowFormat {
    /// How the rows of an answer are written in `format`; `None` if a row's text depends on other rows.
    pub(crate) fn of(form: Form, format: ResultFormat, variables: &[String]) -> Option<Self> {
        let syntax = match (form, format) {
            (Form::Graph, ResultFormat::Tsv | ResultFormat::NTriples | ResultFormat::NQuads) => {
                RowSyntax::NTriples
            }
            (Form::Select | Form::Graph, ResultFormat::Csv) => RowSyntax::Csv { is_safe: false },
            (Form::Select | Form::Graph, ResultFormat::CsvSafe) => RowSyntax::Csv { is_safe: true },
            (Form::Select, ResultFormat::Tsv) => RowSyntax::Tsv,
            (Form::Select, ResultFormat::Json) => RowSyntax::Json,
            (Form::Select, ResultFormat::Xml) => RowSyntax::Xml,
            _ => return None,
        };
        Some(Self { syntax, variables: variables.to_vec() })
    }

    /// The first `rows` rows of `columns`, written. `None` if that is better left to the answer's reader: there are too
    /// few, they are too large, or one has an error, which counts only if LIMIT and OFFSET keep the row.
    pub(crate) fn write_ahead(&self, terms: &[&[u8]], columns: &[Cells], rows: usize) -> Option<TextRows> {
        let terms = self.prepare(terms.iter().copied());
        let bytes = self.bytes(&terms, columns, 0..rows);
        if rows < MIN_ROWS_AHEAD || bytes > MAX_BYTES_AHEAD {
            return None;
        }
        let mut lines = Texts::with_capacity(rows, bytes);
        self.write_rows(&terms, columns, 0..rows, bytes, &mut lines).ok()?;
        Some(TextRows { range: 0..rows, columns: Vec::new(), texts: lines, is_written: true })
    }

    /// About how many bytes `rows` take when written. For TSV it is an upper bound.
    fn bytes(&self, terms: &[&[u8]], columns: &[Cells], rows: Range<usize>) -> usize {
        let (for_cell, for_row) = match self.syntax {
            RowSyntax::Tsv => (1, 1),
            RowSyntax::Json | RowSyntax::Xml => (48, 16),
            _ => (1, 16),
        };
        let of_column = |cells: &Cells| {
            cells.0[rows.clone()].iter().map(|&cell| terms[cell as usize].len()).sum::<usize>()
        };
        columns.iter().map(of_column).sum::<usize>() + rows.len() * (columns.len() * for_cell + for_row)
    }

    /// Adds a line for each of `rows` to `lines`, given their [bytes](Self::bytes).
    fn write_rows(
        &self,
        terms: &[&[u8]],
        columns: &[Cells],
        rows: Range<usize>,
        bytes: usize,
        lines: &mut Texts,
    ) -> Result<()> {
        if self.syntax == RowSyntax::Tsv {
            tsv::write_rows(terms, columns, rows, bytes, lines);
            return Ok(());
        }
        for row in rows {
            let mut outcome = Ok(());
            lines.push_with(|out| outcome = self.write_row(terms, columns, row, out));
            outcome?;
        }
        Ok(())
    }

    fn prepare<'a>(&self, terms: impl Iterator<Item = &'a [u8]>) -> Vec<&'a [u8]> {
        if self.syntax == RowSyntax::Tsv { terms.map(tsv::abbreviate).collect() } else { terms.collect() }
    }

    #[inline]
    fn write_row(&self, terms: &[&[u8]], columns: &[Cells], row: usize, out: &mut Vec<u8>) -> Result<()> {
        let cells = columns.iter().map(|cells| terms[cells.0[row] as usize]);
        let texts = cells.clone().map(|text| str::from_utf8(text).expect("a valid term is UTF-8"));
        let bindings = self.variables.iter().zip(texts.clone()).filter(|(_, text)| !text.is_empty());
        match self.syntax {
            RowSyntax::Tsv => unreachable!("TSV is written a batch at a time"),
            RowSyntax::Csv { is_safe } => csv::write_row(texts, is_safe, out),
            RowSyntax::Json => json::write_row(bindings, out),
            RowSyntax::Xml => return xml::write_row(bindings, out),
            RowSyntax::NTriples => {
                cells.for_each(|text| [text, b" "].into_iter().for_each(|part| out.extend_from_slice(part)));
                out.extend_from_slice(b".\n");
            }
        }
        Ok(())
    }

    /// What comes before the rows, and what after them.
    fn frame(&self) -> (String, &'static str) {
        match self.syntax {
            RowSyntax::Tsv => (tsv::head(&self.variables), ""),
            RowSyntax::Csv { .. } => (self.variables.join(",") + "\r\n", ""),
            RowSyntax::Json => (json::head(&self.variables), json::TAIL),
            RowSyntax::Xml => (xml::head(&self.variables), xml::TAIL),
            RowSyntax::NTriples => (String::new(), ""),
        }
    }
}

pub(super) async fn write(answer: &mut impl Batches, format: &RowFormat, out: &mut dyn Write) -> Result<()> {
    let (head, tail) = format.frame();
    let (mut buffer, mut lines) = (head.into_bytes(), Texts::default());
    // Each JSON row starts with a comma, which the answer's first must lose.
    let mut to_skip = usize::from(format.syntax == RowSyntax::Json);
    while let Some(TextRows { range, columns, texts, is_written }) = answer.next().await? {
        if is_written {
            out.write_all(&std::mem::take(&mut buffer))?;
            out.write_all(&texts.span(range)[std::mem::take(&mut to_skip)..])?;
            continue;
        }
        let terms = format.prepare(texts.iter());
        let longest = terms.iter().map(|term| term.len()).max().unwrap_or(0);
        let step = (BUFFER_BYTES / (1 + columns.len() * (longest + 1))).max(1);
        for rows in range.clone().step_by(step).map(|first| first..range.end.min(first + step)) {
            lines.clear();
            format.write_rows(
                &terms,
                &columns,
                rows.clone(),
                format.bytes(&terms, &columns, rows),
                &mut lines,
            )?;
            let bytes = &lines.buffer()[std::mem::take(&mut to_skip)..];
            if buffer.len() + bytes.len() < BUFFER_BYTES / 2 {
                buffer.extend_from_slice(bytes);
            } else {
                out.write_all(&buffer)?;
                out.write_all(bytes)?;
                buffer.clear();
            }
        }
    }
    buffer.extend_from_slice(tail.as_bytes());
    Ok(out.write_all(&buffer)?)
}
