//! A load's state on one worker, from its first triple to the snapshot that it makes.

use std::cell::RefCell;
use std::rc::Rc;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::reader::Workspace;
use super::statistics::{self, Degrees};
use crate::cluster::wire::Ids;
use crate::cluster::{Call, Meter, Method, Node, Registry, Request, Responder, yield_now};
use crate::error::Result;
use crate::exec::{Partition, partition};
use crate::store::{Graph, PredicateStatistics, TableBuilder};
use crate::term::Id;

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

#[derive(Default)]
pub(super) struct Session {
    pub(super) workspaces: RefCell<Vec<Workspace>>,
    staged: RefCell<HashMap<Id, TableBuilder>>,
    built: RefCell<Graph>,
    pub(super) degrees: RefCell<Degrees>,
}

/// Opens a load. It lasts as long as the call, so a load that fails leaves no triple behind.
#[derive(Serialize, Deserialize)]
pub(crate) struct BeginLoad(pub(super) u64);

impl Request for BeginLoad {
    const METHOD: Method = Method::BeginLoad;
    type Reply = ();
}

pub(crate) async fn serve_begin(
    loader: Rc<Loader>,
    BeginLoad(load): BeginLoad,
    responder: Responder<()>,
) -> Result<Option<()>> {
    responder.lease(&(), loader.sessions.register(load, Session::default())).await
}

/// Columns of subjects, predicates and objects.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Triples([Ids; 3]);

impl Triples {
    pub(super) fn len(&self) -> usize {
        self.0[0].0.len()
    }

    #[inline]
    pub(super) fn push(&mut self, triple: [Id; 3]) {
        self.0.iter_mut().zip(triple).for_each(|(column, id)| column.0.push(id));
    }
}

/// Hands each triple to the owner of its subject.
pub(super) async fn stage(node: &Node, load: u64, triples: &Triples) -> Result<()> {
    let shares = partition(triples.len(), node.workers(), |row| triples.0[0].0[row].owner(node.workers()));
    let send = |(owner, rows): (usize, &Vec<u32>)| {
        let share =
            triples.0.each_ref().map(|column| Ids(rows.iter().map(|&row| column.0[row as usize]).collect()));
        node.call(owner, &Stage { load, triples: Triples(share) }, &Meter::default())
    };
    let mut calls: Vec<_> =
        shares.iter().enumerate().filter(|(_, rows)| !rows.is_empty()).map(send).collect();
    Call::replies(&mut calls).await.map(drop)
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Stage {
    load: u64,
    triples: Triples,
}

impl Request for Stage {
    const METHOD: Method = Method::Stage;
    type Reply = ();
}

pub(crate) async fn serve_stage(loader: Rc<Loader>, request: Stage, _: Responder<()>) -> Result<Option<()>> {
    let session = loader.sessions.get(request.load)?;
    let mut staged = session.staged.borrow_mut();
    let [Ids(subjects), Ids(predicates), Ids(objects)] = request.triples.0;
    for ((subject, predicate), object) in subjects.into_iter().zip(predicates).zip(objects) {
        staged.entry(predicate).or_default().push(subject, object);
    }
    Ok(Some(()))
}

/// Builds tables of what is staged and what the `base` snapshot holds, and reports their objects to their owners.
#[derive(Serialize, Deserialize)]
pub(crate) struct Build {
    pub(super) load: u64,
    pub(super) base: u64,
}

impl Request for Build {
    const METHOD: Method = Method::Build;
    type Reply = ();
}

pub(crate) async fn serve_build(loader: Rc<Loader>, request: Build, _: Responder<()>) -> Result<Option<()>> {
    let session = loader.sessions.get(request.load)?;
    drop(session.workspaces.take());
    return_free_memory();
    let mut graph = Graph::clone(&*loader.partition.snapshots.get(request.base)?);
    for (predicate, mut builder) in session.staged.take() {
        graph.table(predicate).inspect(|table| builder.extend_from(table));
        if let Some(table) = builder.finish()? {
            graph.replace(predicate, table);
        }
        yield_now().await;
    }
    statistics::report_objects(&loader.partition.node, request.load, &graph).await?;
    session.built.replace(graph);
    Ok(Some(()))
}

/// Makes what was built the snapshot with the load's number, for as long as the call lasts.
#[derive(Serialize, Deserialize)]
pub(crate) struct FinishLoad(pub(super) u64);

impl Request for FinishLoad {
    const METHOD: Method = Method::FinishLoad;
    /// This worker's share of the statistics.
    type Reply = Vec<(Id, PredicateStatistics)>;
}

pub(crate) async fn serve_finish(
    loader: Rc<Loader>,
    FinishLoad(load): FinishLoad,
    responder: Responder<Vec<(Id, PredicateStatistics)>>,
) -> Result<Option<Vec<(Id, PredicateStatistics)>>> {
    let (graph, degrees) =
        loader.sessions.get(load).map(|session| (session.built.take(), session.degrees.take()))?;
    let statistics = degrees.finish(&graph);
    return_free_memory();
    responder.lease(&statistics, loader.partition.snapshots.register(load, graph)).await
}

/// glibc keeps freed memory that lies between live blocks, and loading frees a great deal of it.
fn return_free_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the call has no preconditions.
    unsafe {
        libc::malloc_trim(0);
    }
}
