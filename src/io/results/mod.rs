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

use crate::error::{Error, Result};
use crate::sys::panics::{self, RequestStage};
use crate::term::text::Decoded;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    Tsv,
    Csv,
    /// CSV in which no cell starts as a spreadsheet's formula does
    CsvSafe,
    Json,
    Xml,
    Table,
    #[value(name = "nt", alias = "ntriples", alias = "n-triples")]
    NTriples,
    #[value(name = "nq", alias = "nquads", alias = "n-quads")]
    NQuads,
    #[value(name = "ttl", alias = "turtle")]
    Turtle,
    #[value(name = "trig")]
    TriG,
    #[value(name = "rdf", alias = "rdfxml", alias = "rdf/xml", alias = "rdf-xml")]
    RdfXml,
    #[value(name = "jsonld", alias = "json-ld")]
    JsonLd,
}

/// The trailer of the output of a failed query. Its quote is never closed, so every format's parser rejects the output.
const INCOMPLETE: &str = "\n\"INCOMPLETE: an error cut this result short";

/// Writes `answer` batch by batch, as it arrives. After an error, partial output is marked as incomplete.
pub(crate) async fn write(answer: &mut impl Batches, format: Format, out: &mut dyn Write) -> Result<()> {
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

async fn write_answer(answer: &mut impl Batches, format: Format, out: &mut dyn Write) -> Result<()> {
    let serializer = QueryResultsSerializer::from_format(match format {
        Format::Csv | Format::CsvSafe => QueryResultsFormat::Csv,
        Format::Json => QueryResultsFormat::Json,
        Format::Xml => QueryResultsFormat::Xml,
        _ => QueryResultsFormat::Tsv,
    });
    match (answer.form(), format) {
        // A graph gets the nearest format for graphs, so that one choice serves a mix of queries.
        (Form::Graph, Format::Tsv | Format::NTriples | Format::NQuads) => {
            graph::write_lines(answer, out).await?
        }
        (Form::Graph, Format::Turtle | Format::TriG) => graph::write(answer, GraphSyntax::TriG, out).await?,
        (Form::Graph, Format::Json | Format::JsonLd) => {
            graph::write(answer, GraphSyntax::JsonLd, out).await?
        }
        (Form::Graph, Format::Xml | Format::RdfXml) => graph::write(answer, GraphSyntax::RdfXml, out).await?,
        (
            _,
            Format::NTriples
            | Format::NQuads
            | Format::Turtle
            | Format::TriG
            | Format::RdfXml
            | Format::JsonLd,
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
        (_, Format::Tsv) => tsv::write(answer, out).await?,
        (_, Format::Table) => table::write(answer, out).await?,
        (_, Format::Csv) => csv::write(answer, false, out).await?,
        (_, Format::CsvSafe) => csv::write(answer, true, out).await?,
        (_, Format::Json) => {
            write_with(serializer, answer, out, |_, _| Ok(())).await?;
            writeln!(out)?;
        }
        (_, Format::Xml) => {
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
