//! Streaming serialisation of answers, in the W3C result formats, as RDF, or as a table.
//!
//! An answer is anything that implements [`Batches`]. `tsv`, `csv` and `table` write rows. JSON and XML come from
//! `sparesults`, with the character checks in `xml`. `graph` writes the RDF formats.

mod batches;
mod csv;
mod graph;
mod table;
mod text_rows;
mod tsv;
mod xml;

pub(crate) use self::batches::{Batches, Form};
pub(crate) use self::graph::{GraphSyntax, GraphWriter, triple};
pub(crate) use self::text_rows::{Cells, TextRows};

use std::io::Write;

use oxrdf::Variable;
use sparesults::{QueryResultsFormat, QueryResultsSerializer};

pub(crate) use self::tsv::term_text;
use crate::error::{Error, Result};
use crate::sys::panics::{self, RequestStage};
use crate::term::text::Decoded;

/// A format for a query's answer. The first six are for SELECT and ASK, and the rest for CONSTRUCT and DESCRIBE.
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
}

/// The trailer of the output of a failed query. Its quote is never closed, so every format's parser rejects the output.
const INCOMPLETE: &str = "\n\"INCOMPLETE: an error cut this result short";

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
    match (answer.form(), format) {
        // A graph asked for in a format for rows gets the nearest RDF format, so that one choice serves a mix of
        // queries.
        (Form::Graph, ResultFormat::Tsv | ResultFormat::NTriples | ResultFormat::NQuads) => {
            graph::write_lines(answer, out).await?
        }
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
        (_, ResultFormat::Tsv) => tsv::write(answer, out).await?,
        (_, ResultFormat::Table) => table::write(answer, out).await?,
        (_, ResultFormat::Csv) => csv::write(answer, false, out).await?,
        (_, ResultFormat::CsvSafe) => csv::write(answer, true, out).await?,
        (_, ResultFormat::Json) => {
            write_with(serializer, answer, out, |_, _| Ok(())).await?;
            writeln!(out)?;
        }
        (_, ResultFormat::Xml) => {
            write_with(serializer, answer, &mut xml::EscapeReturns(out), |name, term| match term {
                Decoded::Literal { value, .. } => xml::check_characters(name, value, "json or tsv"),
                _ => Ok(()),
            })
            .await?;
            writeln!(out)?;
        }
    }
    Ok(out.flush()?)
}

async fn write_with(
    serializer: QueryResultsSerializer,
    answer: &mut impl Batches,
    out: &mut dyn Write,
    check: impl Fn(&Variable, &Decoded<'_>) -> Result<()>,
) -> Result<()> {
    let variables: Vec<Variable> = answer.variables().iter().map(Variable::new_unchecked).collect();
    let mut writer = serializer.serialize_solutions_to_writer(out, variables.clone())?;
    while let Some(rows) = answer.next().await? {
        let mut terms: Vec<Option<Decoded<'_>>> = (0..rows.texts.len()).map(|_| None).collect();
        for row in rows.range.clone() {
            let cells =
                variables.iter().zip(&rows.columns).map(|(name, cells)| (name, cells.0[row] as usize));
            for (name, at) in cells.clone().filter(|&(_, at)| !rows.texts.get(at).is_empty()) {
                if terms[at].is_none() {
                    check(name, terms[at].insert(Decoded::new(rows.texts.get_str(at))))?;
                }
            }
            writer.serialize(cells.filter_map(|(name, at)| Some((name, terms[at].as_ref()?.as_term()))))?;
        }
    }
    writer.finish()?;
    Ok(())
}
