//! One step of making copies: asking the other workers for the statements that are adjacent to a set of vertices.
//!
//! The step is a semi-join whose keys are a sorted set and whose matches are bare statements, so both compress far
//! better than the rows of a query do.

use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt};
use serde::{Deserialize, Serialize};

use super::selection::{Selection, VertexSet};
use crate::cluster::wire::CompressedIds;
use crate::cluster::{Meter, Request, Responder, SnapshotId, yield_now};
use crate::error::Result;
use crate::partition::Partition;
use crate::store::{Graph, Side};
use crate::term::Id;

/// The maximum number of keys in a request, and about the most statements or vertices in a reply.
const IDS_PER_MESSAGE: usize = 65_536;
/// The most calls that one gathering of copies has open at once.
const CALLS_IN_FLIGHT: usize = 8;

/// A worker that makes copies, and the snapshot that it makes them from.
pub(super) struct CopySite<'a> {
    pub(super) partition: &'a Partition,
    pub(super) snapshot: SnapshotId,
    pub(super) graph: Arc<Graph>,
    pub(super) meter: &'a Meter,
}

impl<'a> CopySite<'a> {
    pub(super) fn new(partition: &'a Partition, snapshot: SnapshotId, meter: &'a Meter) -> Result<Self> {
        Ok(Self { partition, snapshot, graph: partition.snapshots.get(snapshot)?, meter })
    }

    pub(super) fn owns(&self, vertex: Id) -> bool {
        vertex.owner(self.partition.node.workers()) == self.partition.worker
    }

    /// Asks the other workers for what `selection` picks around `vertices`, and passes each reply to `receive`.
    pub(super) async fn gather(
        &self,
        selection: &Selection,
        vertices: &VertexSet,
        want: GatherMode,
        mut receive: impl FnMut(GatherReply) -> Result<()>,
    ) -> Result<()> {
        let (node, workers) = (&self.partition.node, self.partition.node.workers());
        let others = (1..workers).map(|step| (self.partition.worker + step) % workers);
        let (mut by_owner, mut shares) = (vec![Vec::new(); workers], Vec::new());
        let is_by_subject = selection.side == Side::Subject;
        match vertices {
            VertexSet::OwnedBy { .. } if is_by_subject => {}
            VertexSet::OwnedBy { .. } | VertexSet::All => shares.extend(others.map(|other| (other, None))),
            VertexSet::These(CompressedIds(keys)) => {
                if is_by_subject {
                    keys.iter().for_each(|&key| by_owner[key.owner(workers)].push(key));
                }
                for other in others {
                    let keys = if is_by_subject { &by_owner[other] } else { keys };
                    shares.extend(keys.chunks(IDS_PER_MESSAGE).map(|keys| (other, Some(keys))));
                }
            }
        }
        let call = |(other, keys): (usize, Option<&[Id]>)| {
            let vertices =
                keys.map_or_else(|| vertices.clone(), |keys| VertexSet::These(CompressedIds(keys.to_vec())));
            let request = Gather { snapshot: self.snapshot, selection: selection.clone(), vertices, want };
            node.call(other, request, self.meter)
        };
        let mut replies = futures_util::stream::iter(shares).map(call).flatten_unordered(CALLS_IN_FLIGHT);
        while let Some(reply) = replies.try_next().await? {
            receive(reply)?;
            yield_now().await;
        }
        Ok(())
    }

    /// The vertices that the worker's own statements lead to from `vertices`, in sorted runs.
    pub(super) async fn own_far_ends(&self, selection: &Selection, vertices: &VertexSet) -> Vec<Id> {
        let mut ends = Vec::new();
        for (_, part) in selection.parts(&self.graph, vertices) {
            ends.extend(selection.far_ends(&part, &selection.runs(&self.graph, &part, vertices)));
            yield_now().await;
        }
        ends
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) enum GatherMode {
    Count,
    CountAndFarEnds,
    Statements,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Gather {
    snapshot: SnapshotId,
    selection: Selection,
    vertices: VertexSet,
    want: GatherMode,
}

/// One batch of gathered statements, or of only the vertices that they lead to.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct GatherReply {
    /// Over all replies, this adds up to the number of selected statements, with those that deltas have removed.
    pub(super) count: u64,
    /// The ids of the statements' tables in order, each with its number of them.
    tables: Vec<(Id, usize)>,
    near: CompressedIds,
    pub(super) far: CompressedIds,
    /// The graphs of those statements that are in named graphs.
    graphs: CompressedIds,
}

impl GatherReply {
    fn push(&mut self, table: Id, [near, far, graph]: [Id; 3]) {
        match self.tables.last_mut() {
            Some((last, count)) if *last == table => *count += 1,
            _ => self.tables.push((table, 1)),
        }
        self.near.0.push(near);
        self.far.0.push(far);
        self.graphs.0.extend(graph.is_bound().then_some(graph));
    }

    /// Each table's id, with the subject, the object and the graph of its statements. `side` is the selection's.
    pub(super) fn by_table(&self, side: Side) -> impl Iterator<Item = (Id, impl Iterator<Item = [Id; 3]>)> {
        let [subjects, objects] =
            if side == Side::Subject { [&self.near, &self.far] } else { [&self.far, &self.near] };
        let (mut rows, mut quads) = (0, 0);
        self.tables.iter().map(move |&(table, count)| {
            let (first, first_quad) = (rows, table.tag_and_predicate().map(|_| quads));
            (rows, quads) = (rows + count, quads + first_quad.map_or(0, |_| count));
            let graph = move |at| first_quad.map_or(Id::UNBOUND, |first: usize| self.graphs.0[first + at]);
            (table, (0..count).map(move |at| [subjects.0[first + at], objects.0[first + at], graph(at)]))
        })
    }
}

impl Request for Gather {
    type Reply = GatherReply;
}

pub(crate) async fn serve(
    partition: Arc<Partition>,
    Gather { snapshot, selection, vertices, want }: Gather,
    responder: Responder<GatherReply>,
) -> Result<Option<GatherReply>> {
    let (graph, mut reply) = (partition.snapshots.get(snapshot)?, GatherReply::default());
    for (table, part) in selection.parts(&graph, &vertices) {
        let runs = selection.runs(&graph, &part, &vertices);
        let count = |&(_, run): &(Id, _)| part.table.statements(selection.side, run).len() as u64;
        reply.count += runs.iter().map(count).sum::<u64>();
        match want {
            GatherMode::Count => {}
            GatherMode::CountAndFarEnds => {
                for ends in selection.far_ends(&part, &runs).chunks(IDS_PER_MESSAGE) {
                    if reply.far.0.len() >= IDS_PER_MESSAGE {
                        responder.send(std::mem::take(&mut reply)).await;
                    }
                    reply.far.0.extend(ends);
                }
            }
            GatherMode::Statements => {
                for statement in selection.statements(&part, runs) {
                    if reply.far.0.len() == IDS_PER_MESSAGE {
                        responder.send(std::mem::take(&mut reply)).await;
                        yield_now().await;
                    }
                    reply.push(table, statement);
                }
            }
        }
        yield_now().await;
    }
    Ok(Some(reply))
}
