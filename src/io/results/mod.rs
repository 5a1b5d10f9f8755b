//! Streaming serialisation of answers, in the W3C result formats, as RDF, or as a table.
//!
//! An answer is anything that implements [`Batches`]. `row_format` has the formats whose rows stand alone, `tsv`,
//! `csv`, `json` and `xml`. `table` aligns rows, `arrow` makes typed columns, and `graph` writes the RDF formats.

mod arrow;
mod batches;
mod csv;
mod graph;
mod json;
mod row_format;
mod table;
mod text_rows;
mod tsv;
mod xml;

pub(crate) use self::arrow::ArrowBatchBuilder;
pub(crate) use self::batches::{Batches, BufferedRows, Form};
pub(crate) use self::graph::{GraphSyntax, GraphWriter, triple};
use self::row_format::RowFormat;
pub(crate) use self::text_rows::{Cells, TextRows};

use std::io::Write;

use serde::{Deserialize, Serialize};
use sparesults::{QueryResultsFormat, QueryResultsSerializer};

pub(crate) use self::tsv::term_text;
use crate::error::{Error, Result};
use crate::sys::panics::{self, RequestStage};

/// A format for a query's answer. The first six are for SELECT and ASK, the next six for CONSTRUCT and DESCRIBE, and
/// Arrow is for all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ResultFormat {
    /// The W3C's tab-separated values. A graph is written as N-Triples.
    Tsv,
    /// The W3C's comma-separated values, which have no datatypes or language tags.
    Csv,
    /// CSV in which no cell starts as a spreadsheet's formula does.
    CsvSafe,
    /// The W3C's JSON results. A graph is written as JSON-LD.
    Json,
    /// The W3C's XML results. A graph is written as RDF/XML.
    Xml,
    /// An aligned table, for people.
    Table,
    /// N-Triples.
    NTriples,
    /// N-Quads.
    NQuads,
    /// Turtle.
    Turtle,
    /// TriG.
    TriG,
    /// RDF/XML.
    RdfXml,
    /// JSON-LD.
    JsonLd,
    /// An Arrow IPC stream in which numbers, booleans and dates are typed columns. Any other column is text, as `STR`
    /// gives it. Nothing is written until the query has ended, since its last value may change a column's type.
    Arrow,
    /// An Arrow IPC stream in which each cell is its term in N-Triples syntax.
    ArrowTerms,
}

impl ResultFormat {
    pub(crate) fn is_arrow(self) -> bool {
        matches!(self, Self::Arrow | Self::ArrowTerms)
    }
}

/// What the workers make of their rows, so that the coordinator need not read each term.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum WorkerFormat {
    Rows(RowFormat),
    Arrow { is_exact: bool },
}

impl WorkerFormat {
    /// How workers prepare the rows of an answer for `format`; `None` if they cannot.
    pub(crate) fn of(form: Form, format: ResultFormat, variables: &[String]) -> Option<Self> {
        match format {
            ResultFormat::Arrow | ResultFormat::ArrowTerms => (form != Form::Ask && !variables.is_empty())
                .then_some(Self::Arrow { is_exact: format == ResultFormat::ArrowTerms }),
            _ => RowFormat::of(form, format, variables).map(Self::Rows),
        }
    }
}

/// The trailer of the output of a failed query. Its quote is never closed, so every format's parser rejects the output.
pub(crate) const INCOMPLETE: &str = "\n\"INCOMPLETE: an error cut this result short";

/// Writes `answer` batch by batch, as it arrives. After an error, partial output is marked as incomplete.
pub(crate) async fn write(
    answer: &mut impl Batches,
    format: ResultFormat,
    out: &mut dyn Write,
) -> Result<()> {
    let mut out = TrackedWriter { out, has_written: false };
    let outcome = panics::catch_async(RequestStage::Writing, write_answer(answer, format, &mut out)).await;
    if outcome.is_err() && out.has_written {
        _ = writeln!(out, "{INCOMPLETE}");
    }
    outcome
}

/// A writer that records whether anything has been written to it.
struct TrackedWriter<'a> {
    out: &'a mut dyn Write,
    has_written: bool,
}

impl Write for TrackedWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.has_written = true;
        self.out.write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.out.flush()
    }
}

async fn write_answer(answer: &mut impl Batches, format: ResultFormat, out: &mut dyn Write) -> Result<()> {
    let serializer = QueryResultsSerializer::from_format(match format {
        ResultFormat::Csv | ResultFormat::CsvSafe => QueryResultsFormat::Csv,
        ResultFormat::Json => QueryResultsFormat::Json,
        ResultFormat::Xml => QueryResultsFormat::Xml,
        _ => QueryResultsFormat::Tsv,
    });
    if format.is_arrow() {
        arrow::write(answer, format == ResultFormat::ArrowTerms, out).await?;
        return Ok(out.flush()?);
    }
    if let Some(rows) = RowFormat::of(answer.form(), format, answer.variables()) {
        row_format::write(answer, &rows, out).await?;
        return Ok(out.flush()?);
    }
    match (answer.form(), format) {
        // A graph asked for in a format for rows gets the nearest RDF format, so that one choice serves a mix of
        // queries.
        (Form::Graph, ResultFormat::Turtle | ResultFormat::TriG) => {
            graph::write(answer, GraphSyntax::TriG, out).await?
        }
        (Form::Graph, ResultFormat::Json | ResultFormat::JsonLd) => {
            graph::write(answer, GraphSyntax::JsonLd, out).await?
        }
        (Form::Graph, ResultFormat::Xml | ResultFormat::RdfXml) => {
            graph::write(answer, GraphSyntax::RdfXml, out).await?
        }
        (
            _,
            ResultFormat::NTriples
            | ResultFormat::NQuads
            | ResultFormat::Turtle
            | ResultFormat::TriG
            | ResultFormat::RdfXml
            | ResultFormat::JsonLd,
        ) => {
            return Err(Error::usage("this format is for graphs, which only CONSTRUCT and DESCRIBE give")
                .with_help("use tsv, csv, json, xml or table"));
        }
        (Form::Ask, _) => {
            let mut has_row = false;
            while answer.next().await?.is_some() {
                has_row = true;
            }
            writeln!(serializer.serialize_boolean_to_writer(&mut *out, has_row)?)?;
        }
        _ => table::write(answer, out).await?,
    }
    Ok(out.flush()?)
}
