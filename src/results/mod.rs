//! Writing answers, in the W3C formats or as a table.

mod batches;
mod graph;
pub(crate) mod schema;
pub(crate) mod stats;
mod table;
mod tsv;
mod xml;

use std::io::Write;

use oxrdf::Variable;
use oxrdfio::{JsonLdProfileSet, RdfFormat};
use sparesults::{QueryResultsFormat, QueryResultsSerializer};

pub(crate) use self::batches::Batches;
pub(crate) use self::graph::triple;
use crate::error::{Error, Result};
use crate::plan::Form;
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
}

/// What ends the output of a query that has failed. The quote is never closed, so no parser of any format takes it.
const INCOMPLETE: &str = "\n\"INCOMPLETE: an error cut this result short";

/// Writes all of `answer`, as it arrives. After an error, what was written does not pass for whole.
pub(crate) async fn write(answer: &mut impl Batches, format: Format, out: &mut dyn Write) -> Result<()> {
    let mut out = Watched { out, is_used: false };
    let outcome = write_whole(answer, format, &mut out).await;
    if outcome.is_err() && out.is_used {
        _ = writeln!(out, "{INCOMPLETE}");
    }
    outcome
}

struct Watched<'a> {
    out: &'a mut dyn Write,
    is_used: bool,
}

impl Write for Watched<'_> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.is_used = true;
        self.out.write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.out.flush()
    }
}

async fn write_whole(answer: &mut impl Batches, format: Format, out: &mut dyn Write) -> Result<()> {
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
        (Form::Graph, Format::Turtle | Format::TriG) => graph::write(answer, RdfFormat::Turtle, out).await?,
        (Form::Graph, Format::Json) => {
            graph::write(answer, RdfFormat::JsonLd { profile: JsonLdProfileSet::empty() }, out).await?;
            writeln!(out)?;
        }
        (Form::Graph, Format::Xml | Format::RdfXml) => {
            graph::write(answer, RdfFormat::RdfXml, &mut xml::EscapeReturns(out)).await?;
            writeln!(out)?;
        }
        (_, Format::NTriples | Format::NQuads | Format::Turtle | Format::TriG | Format::RdfXml) => {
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
        (_, Format::Csv) => write_with(serializer, answer, out, |_, _| Ok(())).await?,
        (_, Format::CsvSafe) => write_with(serializer, answer, out, disarm).await?,
        (_, Format::Json) => {
            write_with(serializer, answer, out, |_, _| Ok(())).await?;
            writeln!(out)?;
        }
        (_, Format::Xml) => {
            write_with(serializer, answer, &mut xml::EscapeReturns(out), |name, term| {
                xml::check(name, term.as_term())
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
    prepare: impl Fn(&Variable, &mut Decoded<'_>) -> Result<()>,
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
                    prepare(name, terms[at].insert(Decoded::new(rows.texts.get_str(at))))?;
                }
            }
            writer.serialize(cells.filter_map(|(name, at)| Some((name, terms[at].as_ref()?.as_term()))))?;
        }
    }
    writer.finish()?;
    Ok(())
}

/// Puts an apostrophe before a literal that a spreadsheet would run as a formula. A signed number stays a number.
fn disarm(_: &Variable, term: &mut Decoded<'_>) -> Result<()> {
    if let Decoded::Literal { value, .. } = term {
        let is_number = value.parse::<f64>().is_ok_and(f64::is_finite);
        let starts = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];
        if !is_number && (value.starts_with(['\t', '\r', '\n']) || value.trim_start().starts_with(starts)) {
            value.to_mut().insert(0, '\'');
        }
    }
    Ok(())
}
