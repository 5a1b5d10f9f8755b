//! The operations of SPARQL Update, each as a step of a transaction.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use oxrdf::{NamedNode, TermRef};
use spargebra::GraphUpdateOperation as Step;
use spargebra::algebra::GraphTarget;
use spargebra::term::{GraphName, GroundQuad, Quad};

use super::WriteTransaction;
use crate::cluster::Node;
use crate::error::{Error, ErrorKind, Result};
use crate::io::{DataSource, ParseOptions, ReadOptions, TargetGraph};
use crate::sparql::{GraphTransfer, Query, Update, UpdateOperation};
use crate::term::rdf_12;
use crate::term::text;
use crate::write::{Change, ChangeBase, Sign, journal};

/// How many quads of INSERT DATA or DELETE DATA are turned into text at a time.
const QUADS_PER_BATCH: usize = 4096;

/// An update of plain data is small, and so applied together with others, if its lines have at most this many bytes.
const SMALL_UPDATE_BYTES: usize = 64 << 10;

/// The journal lines of `update`, if it is small and has only INSERT DATA and DELETE DATA, with terms that can be
/// stored.
pub(super) fn small_data_lines(update: &Update, node: &Node) -> Option<Vec<u8>> {
    let mut lines = Vec::new();
    for step in update.operations.iter().flat_map(|operation| &operation.steps) {
        let scope = node.next_number();
        let mut write = |sign, quad: &Quad| {
            (write_quad(sign, quad, scope, &mut lines).is_ok() && lines.len() <= SMALL_UPDATE_BYTES)
                .then_some(())
        };
        match step {
            Step::InsertData { data } => data.iter().try_for_each(|quad| write(Sign::Add, quad))?,
            Step::DeleteData { data } => {
                data.iter().try_for_each(|quad| write(Sign::Remove, &to_quad(quad.clone())))?
            }
            _ => return None,
        }
    }
    Some(lines)
}

/// Writes the journal line of a quad of INSERT DATA or DELETE DATA. Its blank nodes are fresh, so their labels get the
/// unused number `scope`.
fn write_quad(sign: Sign, quad: &Quad, scope: u64, lines: &mut Vec<u8>) -> Result<()> {
    let text_of = |term: TermRef<'_>| {
        let text = text::of(term);
        match rdf_12::map_blank_nodes(&text, |label| format!("_:f{scope}_{label}")) {
            Cow::Owned(scoped) => scoped,
            Cow::Borrowed(_) => text,
        }
    };
    let Quad { subject, predicate, object, graph_name } = quad;
    let graph = if let GraphName::NamedNode(iri) = graph_name { text_of(iri.into()) } else { String::new() };
    let texts = [
        text_of(subject.as_ref().into()),
        text_of(predicate.as_ref().into()),
        text_of(object.as_ref()),
        graph,
    ];
    if sign == Sign::Add {
        text::check_storable(&texts[2])?;
    }
    journal::write_line(sign, texts.each_ref().map(String::as_bytes), lines);
    Ok(())
}

impl WriteTransaction {
    /// Applies the operations of `update`, one step each. `files` says how LOAD reads; `None` refuses LOAD.
    pub(crate) async fn apply(&mut self, update: Update, files: Option<&ReadOptions>) -> Result<()> {
        self.warnings.append(update.warnings);
        for mut operation in update.operations {
            if let Some(transfer) = &operation.transfer
                && !self.has_source(transfer).await?
            {
                continue;
            }
            for step in std::mem::take(&mut operation.steps) {
                self.step(step, &operation, files).await?;
            }
        }
        Ok(())
    }

    async fn step(
        &mut self,
        step: Step,
        operation: &UpdateOperation,
        files: Option<&ReadOptions>,
    ) -> Result<()> {
        match step {
            Step::InsertData { data } => self.data(Sign::Add, data.into_iter()).await,
            Step::DeleteData { data } => self.data(Sign::Remove, data.into_iter().map(to_quad)).await,
            Step::DeleteInsert { delete, insert, .. } if delete.is_empty() && insert.is_empty() => Ok(()),
            Step::DeleteInsert { delete, insert, using, pattern } => {
                let mut query = Query::modify(delete, insert, using.as_ref(), &pattern, operation)?;
                query.admit_services(&self.coordinator.settings.services)?;
                self.warnings.append(self.snapshot.warnings_of(&query));
                self.modify(vec![query], true).await
            }
            Step::Load { silent, source, destination } => {
                let refusal = || Error::new(ErrorKind::Unsupported, "LOAD is not allowed here");
                let options = files.ok_or_else(|| refusal().with_help("send the data itself"))?;
                match self.load_iri(&source, destination, options).await {
                    Err(error) if silent && error.kind() != ErrorKind::Internal && !self.is_half_reasoned => {
                        self.warnings
                            .add(Error::usage(format_args!("LOAD SILENT has loaded nothing: {error}")));
                        Ok(())
                    }
                    outcome => outcome,
                }
            }
            Step::Create { silent, graph } => self.create(&graph, silent).await,
            Step::Clear { silent, graph } => self.clear(&graph, silent, false).await,
            Step::Drop { silent, graph } => self.clear(&graph, silent, true).await,
        }
    }

    /// Whether the source graph of COPY, MOVE or ADD can be read. If not, that is an error unless it is SILENT.
    async fn has_source(&self, GraphTransfer { source, silent }: &GraphTransfer) -> Result<bool> {
        let error = match source {
            Some(name) if !self.has_graph(name).await? => conflict(name, "does not exist"),
            // COPY or MOVE from a union default graph would read all graphs, after first clearing one of them.
            None if self.coordinator.unites_graphs() => {
                Error::unsupported("COPY, MOVE or ADD from a default graph that is the union of all graphs")
                    .with_help(if self.coordinator.rules().is_some() {
                        "rules make it the union; write the triples with INSERT … WHERE"
                    } else {
                        "leave out --union-default-graph for this update"
                    })
            }
            _ => return Ok(true),
        };
        if *silent { Ok(false) } else { Err(error) }
    }

    pub(crate) async fn has_graph(&self, name: &NamedNode) -> Result<bool> {
        self.settle().await?;
        let mut answer =
            self.coordinator.query_on(Query::has_graph(name)?, self.snapshot.clone(), None).await?;
        Ok(answer.next().await?.is_some())
    }

    async fn data(&mut self, sign: Sign, quads: impl Iterator<Item = Quad>) -> Result<()> {
        let (change, mut quads) =
            (Change::begin(&self.coordinator.node, self.start()).await?, quads.peekable());
        let scope = self.coordinator.node.next_number();
        while quads.peek().is_some() {
            let mut lines = Vec::new();
            quads
                .by_ref()
                .take(QUADS_PER_BATCH)
                .try_for_each(|quad| write_quad(sign, &quad, scope, &mut lines))?;
            change.stage_lines(sign, journal::lines(&lines)).await?;
        }
        self.build(change).await
    }

    /// Deletes and inserts the rows of `queries` as one transaction step, so that they all read the same snapshot. If
    /// the step `is_limited`, the rows count against the memory limit.
    async fn modify(&mut self, queries: Vec<Query>, is_limited: bool) -> Result<()> {
        let change = Change::begin(&self.coordinator.node, ChangeBase { is_limited, ..self.start() }).await?;
        for query in queries {
            let (_, warnings) =
                self.coordinator.stage_rows(query, self.snapshot.clone(), change.number).await?;
            self.warnings.append(warnings);
        }
        self.build(change).await
    }

    async fn create(&mut self, name: &NamedNode, silent: bool) -> Result<()> {
        if !silent && self.has_graph(name).await? {
            return Err(conflict(name, "exists already"));
        }
        self.create_graph(&text::of(name.into())).await
    }

    /// Makes the named graph whose name has the text `name`, unless it exists.
    pub(crate) async fn create_graph(&mut self, name: &str) -> Result<()> {
        let (change, mut line) = (Change::begin(&self.coordinator.node, self.start()).await?, Vec::new());
        journal::write_name_line(name.as_bytes(), &mut line);
        change.stage_lines(Sign::Add, journal::lines(&line)).await?;
        self.build(change).await
    }

    /// Removes the quads of the graph whose name has the text `name`, or with `None` of the default graph. With `drop`,
    /// a named graph also ceases to exist.
    pub(crate) async fn clear_graph(&mut self, name: Option<&str>, drop: bool) -> Result<()> {
        let queries = match name {
            Some(name) => Query::clear_graph(name, drop),
            None => Query::clear(&GraphTarget::DefaultGraph, drop),
        };
        self.modify(queries?, false).await
    }

    /// Adds or removes, as one transaction step, the statements in the blocks of [log lines](journal) that `next_block`
    /// gives.
    pub(crate) async fn change_lines(
        &mut self,
        sign: Sign,
        mut next_block: impl AsyncFnMut() -> Result<Option<Vec<u8>>>,
    ) -> Result<()> {
        let change = Change::begin(&self.coordinator.node, self.start()).await?;
        while let Some(block) = next_block().await? {
            self.coordinator.node.skip_numbers(highest_blank_node_scope(&block));
            change.stage_lines(sign, journal::lines(&block)).await?;
        }
        self.build(change).await
    }

    async fn clear(&mut self, target: &GraphTarget, silent: bool, drop: bool) -> Result<()> {
        match target {
            GraphTarget::NamedNode(name) if !self.has_graph(name).await? => {
                if silent {
                    Ok(())
                } else {
                    Err(conflict(name, "does not exist"))
                }
            }
            _ => self.modify(Query::clear(target, drop)?, false).await,
        }
    }

    async fn load_iri(
        &mut self,
        source: &NamedNode,
        destination: GraphName,
        options: &ReadOptions,
    ) -> Result<()> {
        let graph = if let GraphName::NamedNode(iri) = destination { Some(iri) } else { None };
        // An update is all or nothing, so it skips no bad statement.
        let options = ReadOptions {
            graph: graph.clone().map(|iri| TargetGraph::Named(iri.into_string())),
            parsing: ParseOptions { is_lenient: false, ..options.parsing },
            contexts: options.contexts.clone(),
            ..ReadOptions::default()
        };
        self.load(vec![DataSource::Path(local_path(source)?)], &options, &mut ()).await?;
        // LOAD INTO makes its graph even if the file has no triple.
        if let Some(name) = graph { self.create(&name, true).await } else { Ok(()) }
    }
}

/// The highest `N` among the labels `_:fN_…` in some log lines. Fresh blank nodes get such labels, with a number from
/// the coordinator's counter, so the counter must pass those that a caller brings from another store.
fn highest_blank_node_scope(lines: &[u8]) -> u64 {
    /// The counter for blank node labels never gets this far, so a label with a higher number cannot collide.
    const UNREACHABLE: u64 = 1 << 62;
    let scope = |start: usize| {
        let digits = lines[start + "\t_:f".len()..].split(|byte| !byte.is_ascii_digit()).next()?;
        str::from_utf8(digits).ok()?.parse().ok().filter(|&scope| scope < UNREACHABLE)
    };
    memchr::memmem::find_iter(lines, "\t_:f").filter_map(scope).max().unwrap_or(0)
}

fn conflict(name: &NamedNode, how: &str) -> Error {
    Error::new(ErrorKind::Conflict, format_args!("the graph {name} {how}"))
        .with_help("with SILENT, that is no error")
}

fn to_quad(GroundQuad { subject, predicate, object, graph_name }: GroundQuad) -> Quad {
    Quad { subject: subject.into(), predicate, object: object.into(), graph_name }
}

fn local_path(iri: &NamedNode) -> Result<PathBuf> {
    let parts = oxiri::Iri::parse(iri.as_str()).map_err(Error::syntax)?;
    let is_here = matches!(parts.authority(), None | Some("" | "localhost"));
    if !(parts.scheme().eq_ignore_ascii_case("file") && is_here && parts.path().starts_with('/')) {
        return Err(Error::new(
            ErrorKind::Unsupported,
            format_args!("LOAD reads only local files, and {iri} is none"),
        )
        .with_help("fetch it first, and name it as <file:///path/to/it>"));
    }
    let bytes: Vec<u8> = percent_encoding::percent_decode_str(parts.path()).collect();
    Ok(OsStr::from_bytes(&bytes).into())
}
