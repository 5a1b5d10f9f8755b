//! One step of incremental redistribution: fetching the triples of a predicate that are adjacent to a set of vertices.
//!
//! The step is a semi-join whose keys are a sorted set and whose matches are bare triples, so both compress far better
//! than the rows of a query do.

use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt};
use serde::{Deserialize, Serialize};

use crate::cluster::wire::CompressedIds;
use crate::cluster::{Meter, Request, Responder, SnapshotId, yield_now};
use crate::error::Result;
use crate::partition::Partition;
use crate::store::{Index, LayeredTable, Run, Side, TablePart};
use crate::term::Id;

/// The maximum number of keys in a request, and of ids in a column of a reply.
const IDS_PER_MESSAGE: usize = 65_536;
/// The most calls that one gathering of copies has open at once.
const CALLS_IN_FLIGHT: usize = 4;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum VertexSet {
    /// All vertices that the given worker owns, which are the bindings of its cores. `None` means every worker's.
    OwnedBy(Option<usize>),
    /// An explicit set of vertices, sorted and distinct.
    These(CompressedIds),
}

/// Selects the triples of one predicate by the vertex on their `source` side.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct TripleSelection {
    pub(crate) snapshot: SnapshotId,
    pub(crate) predicate: Id,
    pub(crate) source: Side,
    /// The term that the triples must lead to from the vertices that they are selected by; `None` allows any.
    pub(crate) constant: Option<Id>,
}

impl TripleSelection {
    /// The index runs of the selected triples in `part`, each with its vertex. Deletions may split a vertex's run in
    /// several.
    pub(crate) fn runs(&self, part: &TablePart, vertices: &VertexSet, workers: usize) -> Vec<(Id, Run)> {
        let (index, mut runs) = (part.table.index(self.source), Vec::new());
        let mut add = |key, mut run: Run| {
            if let Some(constant) = self.constant {
                run = index.find(run, constant).map_or(Run::default(), |at| Run { start: at, end: at + 1 });
            }
            if part.masks.is_empty() {
                runs.extend((!run.is_empty()).then_some((key, run)));
            } else {
                part.visit_visible(self.source, key, run, |run| runs.push((key, run)));
            }
        };
        match vertices {
            VertexSet::These(keys) => keys.0.iter().for_each(|&key| add(key, index.run(key))),
            VertexSet::OwnedBy(worker) => index.visit_from(0, |key, run| {
                if worker.is_none_or(|worker| key.owner(workers) == worker) {
                    add(key, run);
                }
                true
            }),
        }
        runs
    }

    /// Asks the other workers for the triples adjacent to `vertices`, and passes each reply to `receive`.
    pub(crate) async fn gather(
        self,
        partition: &Partition,
        vertices: &VertexSet,
        want: GatherMode,
        meter: &Meter,
        mut receive: impl FnMut(GatherReply),
    ) -> Result<()> {
        let (node, workers) = (&partition.node, partition.node.workers());
        let others = (1..workers).map(|step| (partition.worker + step) % workers);
        let (mut by_owner, mut shares) = (vec![Vec::new(); workers], Vec::new());
        match vertices {
            VertexSet::OwnedBy(_) => shares.extend(others.map(|other| (other, None))),
            VertexSet::These(CompressedIds(keys)) => {
                if self.source == Side::Subject {
                    keys.iter().for_each(|&key| by_owner[key.owner(workers)].push(key));
                }
                for other in others {
                    let keys = if self.source == Side::Subject { &by_owner[other] } else { keys };
                    shares.extend(keys.chunks(IDS_PER_MESSAGE).map(|keys| (other, Some(keys))));
                }
            }
        }
        let call = |(other, keys): (usize, Option<&[Id]>)| {
            let vertices =
                keys.map_or_else(|| vertices.clone(), |keys| VertexSet::These(CompressedIds(keys.to_vec())));
            node.call(other, Gather { selection: self, vertices, want }, meter)
        };
        let mut replies = futures_util::stream::iter(shares).map(call).flatten_unordered(CALLS_IN_FLIGHT);
        while let Some(reply) = replies.try_next().await? {
            receive(reply);
            yield_now().await;
        }
        Ok(())
    }
}

pub(crate) fn far_ends(index: &Index, runs: &[(Id, Run)]) -> Vec<Id> {
    index.distinct_values(runs.iter().map(|(_, run)| *run))
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum GatherMode {
    Count,
    CountAndFarEnds,
    Triples,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Gather {
    selection: TripleSelection,
    vertices: VertexSet,
    want: GatherMode,
}

/// One batch of gathered triples, or of only the terms that they lead to. Over all replies, `count` adds up to the
/// number of selected triples.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct GatherReply {
    pub(crate) count: u64,
    pub(crate) near: CompressedIds,
    pub(crate) far: CompressedIds,
}

impl Request for Gather {
    type Reply = GatherReply;
}

pub(crate) async fn serve(
    partition: Arc<Partition>,
    request: Gather,
    responder: Responder<GatherReply>,
) -> Result<Option<GatherReply>> {
    let graph = partition.snapshots.get(request.selection.snapshot)?;
    let (Gather { selection, vertices, want }, mut reply) = (request, GatherReply::default());
    for part in graph.table(selection.predicate).into_iter().flat_map(LayeredTable::parts) {
        let (index, runs) =
            (part.table.index(selection.source), selection.runs(&part, &vertices, partition.node.workers()));
        reply.count += runs.iter().map(|(_, run)| run.len() as u64).sum::<u64>();
        match want {
            GatherMode::Count => {}
            GatherMode::CountAndFarEnds => {
                for ends in far_ends(index, &runs).chunks(IDS_PER_MESSAGE) {
                    responder
                        .send(GatherReply { far: CompressedIds(ends.to_vec()), ..GatherReply::default() })
                        .await;
                }
            }
            GatherMode::Triples => {
                for (key, value) in
                    runs.into_iter().flat_map(|(key, run)| index.values(run).map(move |value| (key, value)))
                {
                    if reply.near.0.len() == IDS_PER_MESSAGE {
                        responder.send(std::mem::take(&mut reply)).await;
                        yield_now().await;
                    }
                    reply.near.0.push(key);
                    reply.far.0.push(value);
                }
            }
        }
    }
    Ok(Some(reply))
}
