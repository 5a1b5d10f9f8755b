//! Getting the data out: as an RDF document, or as a backup that opens as a store.

use std::io::Write;
use std::path::Path;

use futures_util::{StreamExt, TryStreamExt, stream};
use hashbrown::HashSet;
use oxrdf::GraphNameRef;
use xxhash_rust::xxh3::xxh3_128;

use super::{Engine, RequestKind, Session, terms, wait};
use crate::coordinator::ReadView;
use crate::error::{Error, ErrorKind, Result};
use crate::io::DataFormat;
use crate::io::results::{GraphSyntax, GraphWriter};
use crate::term::Id;
use crate::term::text;
use crate::worker::dump::LineFormat;

/// Which graphs a dump writes. A graph's name is given as the canonical text of its term.
pub(crate) enum DumpScope {
    All,
    /// All graphs, with the inferred triples in the default graph.
    WithInferred,
    DefaultGraph,
    Named(String),
    /// Dumps the graph of this name if it exists, and else the default graph under that name.
    NamedOrDefault(String),
}

impl Engine {
    /// Writes all asserted triples and quads, from one snapshot, in bounded memory. If there are quads, the format must
    /// be one that holds named graphs.
    pub fn dump(&self, format: DataFormat, writer: impl Write) -> Result<()> {
        self.dump_scope(DumpScope::All, format, writer)
    }

    /// Like [`Self::dump`], with the triples that rules have inferred too, which go in the default graph.
    pub fn dump_with_inferred(&self, format: DataFormat, writer: impl Write) -> Result<()> {
        self.dump_scope(DumpScope::WithInferred, format, writer)
    }

    /// Like [`Self::dump`], for one graph, in any format.
    pub fn dump_graph<'a>(
        &self,
        graph: impl Into<GraphNameRef<'a>>,
        format: DataFormat,
        writer: impl Write,
    ) -> Result<()> {
        let name = terms::graph_term(graph.into()).map(text::of_untrusted).transpose()?;
        self.dump_scope(name.map_or(DumpScope::DefaultGraph, DumpScope::Named), format, writer)
    }

    /// Writes one snapshot of the data as a new store in `folder`, which must be missing or empty. Queries and writes
    /// go on meanwhile. It needs no store of its own, and [`Options::store`](crate::Options::store) opens the result.
    pub fn backup(&self, folder: impl AsRef<Path>) -> Result<()> {
        self.cancellation.check()?;
        let folder = folder.as_ref().to_owned();
        wait(&self.spawn(async move |session, outcome| {
            _ = outcome.send(session.view().backup(&folder).await).await
        }))
    }

    fn dump_scope(&self, scope: DumpScope, format: DataFormat, mut writer: impl Write) -> Result<()> {
        let (_listed, Self { cancellation: token, .. }) = self.listed(RequestKind::Dump, "dump");
        let blocks = self.spawn(async move |session, sender| {
            let send = async |block: &[u8]| {
                _ = sender.send(Ok(Some(block.to_vec()))).await;
                Ok(())
            };
            let outcome = token.guard(session.dump(scope, format, send)).await;
            _ = sender.send(outcome.map(|()| None)).await;
        });
        while let Some(block) = wait(&blocks)? {
            writer.write_all(&block)?;
        }
        Ok(writer.flush()?)
    }
}

impl Session {
    /// Serialises the graphs of `scope` as one RDF document, and hands it to `write` in blocks.
    pub(crate) async fn dump(
        &self,
        scope: DumpScope,
        format: DataFormat,
        mut write: impl AsyncFnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let (syntax, holds_graphs) = match format {
            DataFormat::NQuads => (None, true),
            DataFormat::NTriples => (None, false),
            DataFormat::TriG => (Some(GraphSyntax::TriG), true),
            DataFormat::Turtle => (Some(GraphSyntax::TriG), false),
            DataFormat::JsonLd => (Some(GraphSyntax::JsonLd), true),
            DataFormat::RdfXml => (Some(GraphSyntax::RdfXml), false),
        };
        let (view, has_inferred) = (self.view(), matches!(scope, DumpScope::WithInferred));
        let statements = |lines, only| {
            view.dump(lines, only)
                .chain(stream::iter(has_inferred.then(|| view.dump_inferred(lines))).flatten())
        };
        let only = chosen_graph(&view, scope, holds_graphs).await?;
        let Some(syntax) = syntax else {
            // The workers write N-Quads and N-Triples themselves.
            let mut blocks = statements(LineFormat::NQuads, only);
            while let Some(block) = blocks.try_next().await? {
                write(block.as_bytes()).await?;
            }
            return Ok(());
        };
        let (mut writer, mut out, mut written_graphs) =
            (GraphWriter::new(syntax, &[]), Vec::new(), HashSet::new());
        let mut blocks = statements(LineFormat::Fields, only.clone());
        while let Some(block) = blocks.try_next().await? {
            for line in block.lines() {
                let mut fields = line.split('\t');
                let quad: [&str; 4] = std::array::from_fn(|_| fields.next().unwrap_or_default());
                written_graphs.insert(xxh3_128(quad[3].as_bytes()));
                writer.push(quad, &mut out)?;
            }
            write(&std::mem::take(&mut out)).await?;
        }
        if holds_graphs {
            let mut blocks = view.dump(LineFormat::GraphNames, only);
            while let Some(block) = blocks.try_next().await? {
                for name in block.lines().filter(|name| !written_graphs.contains(&xxh3_128(name.as_bytes())))
                {
                    writer.push_empty_graph(name, &mut out)?;
                }
                write(&std::mem::take(&mut out)).await?;
            }
        }
        writer.finish(&mut out)?;
        write(&out).await
    }
}

/// The id of the one graph to write and its name in the output; `None` for all graphs.
async fn chosen_graph(view: &ReadView, scope: DumpScope, holds_graphs: bool) -> Result<Option<(Id, String)>> {
    let quads = view.stats().await?.quads;
    let (name, may_name_default) = match scope {
        DumpScope::All | DumpScope::WithInferred if !holds_graphs && quads > 0 => {
            return Err(Error::new(
                ErrorKind::Unsupported,
                "the data has named graphs, which this format would lose",
            )
            .with_help("use --format nq, trig or jsonld, or choose one graph with --graph"));
        }
        DumpScope::All | DumpScope::WithInferred => return Ok(None),
        DumpScope::DefaultGraph => return Ok(Some((Id::UNBOUND, String::new()))),
        DumpScope::Named(name) => (name, false),
        DumpScope::NamedOrDefault(name) => (name, true),
    };
    let id = match view.graph_id(&name).await? {
        Some(id) => id,
        None if may_name_default && view.statements() > quads => {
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
    Ok(Some((id, if holds_graphs { name } else { String::new() })))
}
