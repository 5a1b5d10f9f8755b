//! `adhash dump`: writes the data as RDF, and refuses a format that would lose named graphs.

use std::io::Write;

use crate::cli::args::Cli;

use crate::engine::{DumpScope, Session};
use crate::error::{Error, Result};
use crate::io::DataFormat;
use crate::io::results::ResultFormat;

pub(crate) struct Dumper {
    format: DataFormat,
    scope: DumpScope,
}

impl Dumper {
    pub(crate) fn prepare(cli: &Cli, with_inferred: bool) -> Result<Self> {
        // Loading picks the format by extension, so the output's extension must pick it here too.

        let format = match cli.format.or(cli.format_of_extension()) {
            None | Some(ResultFormat::NQuads) => DataFormat::NQuads,
            Some(ResultFormat::NTriples) => DataFormat::NTriples,
            Some(ResultFormat::TriG) => DataFormat::TriG,
            Some(ResultFormat::Turtle) => DataFormat::Turtle,
            Some(ResultFormat::JsonLd | ResultFormat::Json) => DataFormat::JsonLd,
            Some(ResultFormat::RdfXml | ResultFormat::Xml) => DataFormat::RdfXml,
            Some(
                ResultFormat::Tsv
                | ResultFormat::Csv
                | ResultFormat::CsvSafe
                | ResultFormat::Table
                | ResultFormat::Arrow
                | ResultFormat::ArrowTerms,
            ) => {
                return Err(Error::usage("dump cannot write this format")
                    .with_help("use nq, trig, jsonld, nt, ttl or rdf"));
            }
        };
        let scope = match cli.graph.as_ref().map(|iri| format!("<{iri}>")) {
            None if with_inferred => DumpScope::WithInferred,
            None => DumpScope::All,
            Some(_) if with_inferred => {
                return Err(Error::usage("inferred triples are in no named graph")
                    .with_help("leave out --graph or --inferred"));
            }
            // As in other commands, `--graph` may name the graph for the triples of the loaded files.
            Some(name) if cli.dumps_graph_of_files() => DumpScope::NamedOrDefault(name),
            Some(name) => DumpScope::Named(name),
        };
        Ok(Self { format, scope })
    }

    pub(crate) async fn run(self, session: &Session, out: &mut dyn Write) -> Result<()> {
        session.dump(self.scope, self.format, async |block: &[u8]| Ok(out.write_all(block)?)).await
    }
}
