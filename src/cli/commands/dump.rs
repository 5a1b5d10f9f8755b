//! `adhash dump`: writes the data as RDF, and refuses a format that would lose named graphs.

use std::io::Write;

use clap::ValueEnum;
use hashbrown::HashSet;
use xxhash_rust::xxh3::xxh3_128;

use crate::cli::args::Cli;
use crate::coordinator::Coordinator;
use crate::error::{Error, ErrorKind, Result};
use crate::io::extension;
use crate::io::results::{Format, GraphSyntax, GraphWriter};
use crate::term::Id;
use crate::worker::dump::LineFormat;

pub(crate) struct Dumper {
    /// The syntax that rank 0 writes. `None` for N-Quads and N-Triples, which the workers format themselves.
    syntax: Option<GraphSyntax>,
    holds_graphs: bool,
    /// The IRI of `--graph`, in angle brackets.
    graph: Option<String>,
    /// Whether `--graph` may instead give the default graph a name, as it does when other commands load files.
    may_name_default: bool,
}

impl Dumper {
    pub(crate) fn prepare(cli: &Cli) -> Result<Self> {
        // Loading picks the format by extension, so the output's extension must pick it here too.
        let named = cli.output.as_deref().and_then(extension).and_then(|extension| match &*extension {
            "owl" => Some(Format::RdfXml),
            other => Format::from_str(other, true).ok(),
        });
        let (syntax, holds_graphs) = match cli.format.or(named) {
            None | Some(Format::NQuads) => (None, true),
            Some(Format::NTriples) => (None, false),
            Some(Format::TriG) => (Some(GraphSyntax::TriG), true),
            Some(Format::Turtle) => (Some(GraphSyntax::TriG), false),
            Some(Format::JsonLd | Format::Json) => (Some(GraphSyntax::JsonLd), true),
            Some(Format::RdfXml | Format::Xml) => (Some(GraphSyntax::RdfXml), false),
            Some(Format::Tsv | Format::Csv | Format::CsvSafe | Format::Table) => {
                return Err(Error::usage("dump cannot write this format")
                    .with_help("use nq, trig, jsonld, nt, ttl or rdf"));
            }
        };
        let graph = cli.graph.as_ref().map(|iri| format!("<{iri}>"));
        Ok(Self { syntax, holds_graphs, graph, may_name_default: cli.dumps_graph_of_files() })
    }

    pub(crate) async fn run(self, coordinator: &Coordinator, out: &mut dyn Write) -> Result<()> {
        let only = self.chosen_graph(coordinator).await?;
        let Some(syntax) = self.syntax else {
            return coordinator
                .dump(LineFormat::NQuads, only, |block| Ok(out.write_all(block.as_bytes())?))
                .await;
        };
        // The hashes of the names of graphs that have been written.
        let (mut writer, mut written) = (GraphWriter::new(syntax, &[]), HashSet::new());
        let take_statements = |block: &str| {
            block.lines().try_for_each(|line| {
                let mut fields = line.split('\t');
                let quad: [&str; 4] = std::array::from_fn(|_| fields.next().unwrap_or_default());
                written.insert(xxh3_128(quad[3].as_bytes()));
                writer.push(quad, out)
            })
        };
        coordinator.dump(LineFormat::Fields, only.clone(), take_statements).await?;
        if self.holds_graphs {
            let take_names = |block: &str| {
                let mut empty = block.lines().filter(|name| !written.contains(&xxh3_128(name.as_bytes())));
                empty.try_for_each(|name| writer.push_empty_graph(name, out))
            };
            coordinator.dump(LineFormat::GraphNames, only, take_names).await?;
        }
        writer.finish(out)
    }

    /// The id of the graph to write and its name in the output, or `None` to write all graphs.
    async fn chosen_graph(&self, coordinator: &Coordinator) -> Result<Option<(Id, String)>> {
        let quads = coordinator.stats().await?.quads;
        let Some(name) = &self.graph else {
            if !self.holds_graphs && quads > 0 {
                let message = "the data has named graphs, which this format would lose";
                return Err(Error::new(ErrorKind::Unsupported, message)
                    .with_help("use --format nq, trig or jsonld, or choose one graph with --graph"));
            }
            return Ok(None);
        };
        let id = match coordinator.graph_id(name).await? {
            Some(id) => id,
            None if self.may_name_default && coordinator.triples() > quads as u64 => {
                if quads > 0 {
                    log::warn!(
                        "the files have no graph {name}, so their default graph is written under that name"
                    );
                }
                Id::UNBOUND
            }
            None => {
                return Err(Error::new(ErrorKind::Unsupported, format_args!("there is no graph {name}"))
                    .with_help("this query lists the graphs: SELECT ?g { GRAPH ?g {} }"));
            }
        };
        Ok(Some((id, if self.holds_graphs { name.clone() } else { String::new() })))
    }
}
