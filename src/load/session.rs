//! A load's state on one worker, from its first triple to the snapshot that it makes.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use hashbrown::{HashMap, HashSet};
use serde::{Deserialize, Serialize};

use super::reader::Workspace;
use super::source::Rules;
use super::statements::Statements;
use super::statistics::{self, Degrees};
use crate::cluster::wire::Ids;
use crate::cluster::{Call, Meter, Method, Node, Registry, Request, Responder, yield_now};
use crate::error::Result;
use crate::exec::Partition;
use crate::store::Watch;
use crate::store::{Graph, PredicateStatistics, Quads, QuadsBuilder, Side, TableBuilder};
use crate::term::Id;

// The bytes that each step takes for a while, for each of its rows.
const STAGING_BYTES: usize = 32;
const SORTING_BYTES: usize = 16;
const SORTING_QUADS_BYTES: usize = 40;
const REPORTING_BYTES: usize = 32;
/// What the dictionary's hash table takes for each term when it doubles.
const REHASHING_BYTES: usize = 6;

/// The loads under way on a worker.
pub(crate) struct Loader {
    pub(super) partition: Rc<Partition>,
    pub(super) sessions: Registry<Session>,
}

impl Loader {
    pub(crate) fn new(partition: Rc<Partition>) -> Rc<Self> {
        Rc::new(Self { partition, sessions: Registry::default() })
    }
}

pub(super) struct Session {
    pub(super) rules: Rules,
    pub(super) watch: Watch,
    /// This worker's share of the files' sizes, and the text that it has read, which may be more.
    pub(super) expected_bytes: u64,
    pub(super) bytes_read: Cell<u64>,
    pub(super) workspaces: RefCell<Vec<Workspace>>,
    staged: RefCell<HashMap<Id, TableBuilder>>,
    staged_quads: RefCell<HashMap<Id, QuadsBuilder>>,
    built: RefCell<Graph>,
    pub(super) degrees: RefCell<Degrees>,
}

/// Opens a load. It lasts as long as the call, so a load that fails leaves no triple behind.
#[derive(Serialize, Deserialize)]
pub(crate) struct BeginLoad {
    pub(super) load: u64,
    pub(super) rules: Rules,
    pub(super) expected_bytes: u64,
}

impl Request for BeginLoad {
    const METHOD: Method = Method::BeginLoad;
    type Reply = ();
}

pub(crate) async fn serve_begin(
    loader: Rc<Loader>,
    BeginLoad { load, rules, expected_bytes }: BeginLoad,
    responder: Responder<()>,
) -> Result<Option<()>> {
    let watch = Watch::new(loader.partition.worker + 1, loader.partition.node.workers());
    let (bytes_read, workspaces, staged, staged_quads, built, degrees) = Default::default();
    let session = Session {
        rules,
        watch,
        expected_bytes,
        bytes_read,
        workspaces,
        staged,
        staged_quads,
        built,
        degrees,
    };
    responder.lease(&(), loader.sessions.register(load, session)).await
}

/// Hands each triple and quad to the owner of its subject, and each graph's name to its own.
pub(super) async fn stage(node: &Node, load: u64, mut statements: Statements) -> Result<()> {
    statements.add_graph_names();
    let send = |(owner, statements)| node.call(owner, &Stage { load, statements }, &Meter::default());
    let shares = statements.by_owner(node.workers()).enumerate();
    let mut calls: Vec<_> = shares.filter(|(_, share)| share.len() > 0).map(send).collect();
    Call::replies(&mut calls).await.map(drop)
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Stage {
    load: u64,
    statements: Statements,
}

impl Request for Stage {
    const METHOD: Method = Method::Stage;
    type Reply = ();
}

pub(crate) async fn serve_stage(loader: Rc<Loader>, request: Stage, _: Responder<()>) -> Result<Option<()>> {
    let session = loader.sessions.get(request.load)?;
    session.watch.keep_free(REHASHING_BYTES * loader.partition.dictionary.borrow().len());
    session.watch.claim(STAGING_BYTES * request.statements.len())?;
    let mut staged = session.staged.borrow_mut();
    let [Ids(subjects), Ids(predicates), Ids(objects)] = request.statements.triples;
    for ((subject, predicate), object) in subjects.into_iter().zip(predicates).zip(objects) {
        staged.entry(predicate).or_default().push(subject, object);
    }
    let mut staged = session.staged_quads.borrow_mut();
    let [Ids(subjects), Ids(predicates), Ids(objects), Ids(graphs)] = request.statements.quads;
    for (((subject, predicate), object), graph) in
        subjects.into_iter().zip(predicates).zip(objects).zip(graphs)
    {
        staged.entry(predicate).or_default().push(subject, object, graph);
    }
    Ok(Some(()))
}

/// Builds tables of what is staged and what the `base` snapshot holds, and reports their objects to their owners.
#[derive(Serialize, Deserialize)]
pub(crate) struct Build {
    pub(super) load: u64,
    pub(super) base: u64,
    pub(super) union_default_graph: bool,
}

impl Request for Build {
    const METHOD: Method = Method::Build;
    type Reply = ();
}

pub(crate) async fn serve_build(loader: Rc<Loader>, request: Build, _: Responder<()>) -> Result<Option<()>> {
    let session = loader.sessions.get(request.load)?;
    drop(session.workspaces.take());
    return_free_memory();
    let watch = &session.watch;
    watch.keep_free(0);
    let mut graph = Graph::clone(&*loader.partition.snapshots.get(request.base)?);
    let (triples, quads) = (session.staged.take(), session.staged_quads.take());
    let changed: HashSet<Id> = triples.keys().chain(quads.keys()).copied().collect();
    let triples_of = |graph: &Graph, predicate| graph.table(predicate).map_or(0, |table| table.len());
    let quads_of = |graph: &Graph, predicate| graph.quads(predicate).map_or(0, Quads::len);
    for (predicate, builder) in triples {
        watch.claim_on_each(SORTING_BYTES * (builder.len() + triples_of(&graph, predicate)))?;
        graph.add_triples(predicate, builder)?;
        yield_now().await;
    }
    for (predicate, builder) in quads {
        watch.claim_on_each(SORTING_QUADS_BYTES * (builder.len() + quads_of(&graph, predicate)))?;
        graph.add_quads(predicate, builder)?;
        yield_now().await;
    }
    if request.union_default_graph {
        for predicate in changed {
            watch.claim_on_each(
                SORTING_BYTES * (quads_of(&graph, predicate) + triples_of(&graph, predicate)),
            )?;
            graph.unite(predicate)?;
            yield_now().await;
        }
    }
    let objects: usize = graph.tables().map(|(_, table)| table.index(Side::Object).key_count()).sum();
    watch.claim_on_each(REPORTING_BYTES * objects)?;
    statistics::report_objects(&loader.partition.node, request.load, &graph).await?;
    session.built.replace(graph);
    Ok(Some(()))
}

/// Makes what was built the snapshot with the load's number, for as long as the call lasts.
#[derive(Serialize, Deserialize)]
pub(crate) struct FinishLoad(pub(super) u64);

#[derive(Serialize, Deserialize)]
pub(crate) struct Finished {
    /// This worker's share of the statistics.
    pub(super) shares: Vec<(Id, PredicateStatistics)>,
    /// Its distinct triples and quads.
    pub(super) statements: u64,
}

impl Request for FinishLoad {
    const METHOD: Method = Method::FinishLoad;
    type Reply = Finished;
}

pub(crate) async fn serve_finish(
    loader: Rc<Loader>,
    FinishLoad(load): FinishLoad,
    responder: Responder<Finished>,
) -> Result<Option<Finished>> {
    let (graph, degrees) =
        loader.sessions.get(load).map(|session| (session.built.take(), session.degrees.take()))?;
    let finished = Finished { shares: degrees.finish(&graph), statements: graph.statements() as u64 };
    return_free_memory();
    responder.lease(&finished, loader.partition.snapshots.register(load, graph)).await
}

/// glibc keeps freed memory that lies between live blocks, and loading frees a great deal of it.
fn return_free_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the call has no preconditions.
    unsafe {
        libc::malloc_trim(0);
    }
}
