//! Writing answers, in the W3C formats or as a table.

mod graph;
mod table;
mod tsv;
mod xml;

use std::io::Write;

use oxrdf::{TermRef, Variable};
use oxrdfio::{JsonLdProfileSet, RdfFormat};
use sparesults::{QueryResultsFormat, QueryResultsSerializer};

pub(crate) use self::graph::triple;
use crate::coordinator::Answer;
use crate::error::{Error, Result};
use crate::plan::Form;
use crate::term::text::Decoded;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    Tsv,
    Csv,
    Json,
    Xml,
    Table,
    #[value(name = "nt", alias = "ntriples", alias = "n-triples")]
    NTriples,
    #[value(name = "nq", alias = "nquads", alias = "n-quads")]
    NQuads,
    #[value(name = "ttl", alias = "turtle")]
    Turtle,
    #[value(name = "rdf", alias = "rdfxml", alias = "rdf/xml", alias = "rdf-xml")]
    RdfXml,
}

/// Writes all of `answer`, as it arrives. After an error the output lacks its end, so it does not pass for whole.
pub(crate) async fn write(answer: &mut Answer, format: Format, out: &mut dyn Write) -> Result<()> {
    let serializer = QueryResultsSerializer::from_format(match format {
        Format::Csv => QueryResultsFormat::Csv,
        Format::Json => QueryResultsFormat::Json,
        Format::Xml => QueryResultsFormat::Xml,
        _ => QueryResultsFormat::Tsv,
    });
    match (answer.form, format) {
        // A graph gets the nearest format for graphs, so that one choice serves a mix of queries.
        (Form::Graph, Format::Tsv | Format::NTriples | Format::NQuads) => {
            graph::write_lines(answer, out).await?
        }
        (Form::Graph, Format::Turtle) => graph::write(answer, RdfFormat::Turtle, out).await?,
        (Form::Graph, Format::Json) => {
            graph::write(answer, RdfFormat::JsonLd { profile: JsonLdProfileSet::empty() }, out).await?;
            writeln!(out)?;
        }
        (Form::Graph, Format::Xml | Format::RdfXml) => {
            graph::write(answer, RdfFormat::RdfXml, &mut xml::EscapeReturns(out)).await?;
            writeln!(out)?;
        }
        (_, Format::NTriples | Format::NQuads | Format::Turtle | Format::RdfXml) => {
            return Err(Error::usage("this format is for graphs, which only CONSTRUCT and DESCRIBE give")
                .with_help("use tsv, csv, json, xml or table"));
        }
        (Form::Ask, _) => {
            while answer.next().await?.is_some() {}
            writeln!(serializer.serialize_boolean_to_writer(&mut *out, answer.summary().rows > 0)?)?;
        }
        (_, Format::Tsv) => tsv::write(answer, out).await?,
        (_, Format::Table) => table::write(answer, out).await?,
        (_, Format::Csv) => write_with(serializer, answer, out, |_, _| Ok(())).await?,
        (_, Format::Json) => {
            write_with(serializer, answer, out, |_, _| Ok(())).await?;
            writeln!(out)?;
        }
        (_, Format::Xml) => {
            write_with(serializer, answer, &mut xml::EscapeReturns(out), xml::check).await?;
            writeln!(out)?;
        }
    }
    Ok(out.flush()?)
}

async fn write_with(
    serializer: QueryResultsSerializer,
    answer: &mut Answer,
    out: &mut dyn Write,
    check: impl Fn(&Variable, TermRef<'_>) -> Result<()>,
) -> Result<()> {
    let variables: Vec<Variable> = answer.variables.iter().map(Variable::new_unchecked).collect();
    let mut writer = serializer.serialize_solutions_to_writer(out, variables.clone())?;
    while let Some(rows) = answer.next().await? {
        let texts = (0..rows.texts.len()).map(|position| rows.texts.get_str(position));
        let terms: Vec<Option<Decoded<'_>>> =
            texts.map(|text| (!text.is_empty()).then(|| Decoded::new(text))).collect();
        for row in rows.range.clone() {
            let cells = variables
                .iter()
                .zip(&rows.columns)
                .filter_map(|(name, cells)| Some((name, terms[cells.0[row] as usize].as_ref()?.as_term())));
            cells.clone().try_for_each(|(name, term)| check(name, term))?;
            writer.serialize(cells)?;
        }
    }
    writer.finish()?;
    Ok(())
}
