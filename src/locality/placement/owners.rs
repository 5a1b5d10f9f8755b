//! Running a placement's algorithm, which chooses each vertex's owner.
//!
//! Each worker keeps the choices for its own vertices, so the coordinator holds nothing that grows with the data.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::superstep::Supersteps;
use super::vertex_graph::{BYTES_PER_TRIPLE, VertexGraph, mix};
use crate::cluster::{Call, Meter, Node, Request, Responder, SnapshotId};
use crate::error::Result;
use crate::locality::LayoutWorker;
use crate::locality::diplocloud::molecule_allocation;
use crate::locality::layout::{Merging, Placement};
use crate::locality::paths::{approximate, bottom_up_merging};
use crate::locality::shape::uri_hierarchy;
use crate::partition::distributed_dictionary;
use crate::sparql::Slot;
use crate::store::Graph;
use crate::sys::MemoryGuard;
use crate::term::text::RDF_TYPE;
use crate::term::{Id, Kind};
use crate::write::relocation::{Destination, Owners};

/// A message for the user about how the owners were chosen.
#[derive(Serialize, Deserialize)]
pub(crate) enum PlacementNote {
    Plain(String),
    Warning(String),
}

/// The owners that a placement has chosen. The workers keep them for a relocation until this is dropped.
pub(crate) struct OwnerAssignment {
    number: u64,
    _lease: Vec<Call<Option<PlacementNote>>>,
}

impl OwnerAssignment {
    /// Runs `placement` on the workers, over `snapshot`. Triples with one of the `stop_predicates` are not edges.
    pub(crate) async fn choose(
        node: &Node,
        snapshot: SnapshotId,
        placement: Placement,
        stop_predicates: Vec<Id>,
    ) -> Result<Self> {
        let request = ChooseOwners { number: node.next_number(), snapshot, placement, stop_predicates };
        let mut lease = node.call_all(&request, &Meter::default());
        match &Call::replies(&mut lease).await?[0] {
            Some(PlacementNote::Plain(note)) => log::info!("{note}"),
            Some(PlacementNote::Warning(note)) => log::warn!("{note}"),
            None => {}
        }
        Ok(Self { number: request.number, _lease: lease })
    }

    pub(crate) fn destination(&self) -> Destination {
        Destination::Assigned(self.number)
    }
}

/// Asks a worker to choose the owners of its vertices, and to keep them under `number` while the call lasts.
#[derive(Serialize, Deserialize)]
pub(crate) struct ChooseOwners {
    number: u64,
    snapshot: SnapshotId,
    placement: Placement,
    stop_predicates: Vec<Id>,
}

impl Request for ChooseOwners {
    type Reply = Option<PlacementNote>;
}

pub(crate) async fn serve(
    layout_worker: Rc<LayoutWorker>,
    request: ChooseOwners,
    responder: Responder<Option<PlacementNote>>,
) -> Result<Option<Option<PlacementNote>>> {
    let number = request.number;
    let (owners, note) = run_placement(&layout_worker, request).await?;
    responder.lease(note, layout_worker.relocator.assign(number, owners)).await
}

async fn run_placement(
    layout_worker: &LayoutWorker,
    ChooseOwners { number, snapshot, placement, mut stop_predicates }: ChooseOwners,
) -> Result<(Owners, Option<PlacementNote>)> {
    let (partition, supersteps) = (&layout_worker.partition, Supersteps::join(layout_worker, number));
    let (graph, mut rdf_type) = (partition.snapshots.get(snapshot)?, Slot::Text(RDF_TYPE.into()));
    distributed_dictionary::resolve(partition, snapshot, vec![&mut rdf_type], &Meter::default()).await?;
    stop_predicates.extend(rdf_type.id());
    if placement == Placement::Uri {
        let (owners, note) =
            uri_hierarchy::owners(&supersteps, partition, snapshot, &stop_predicates).await?;
        return Ok((owners, Some(note)));
    }
    MemoryGuard::new(supersteps.worker + 1, supersteps.workers)
        .claim_on_each(BYTES_PER_TRIPLE * graph.statements())?;
    let needs_in_edges = matches!(placement, Placement::Path(_) | Placement::Semantic);
    let vertex_graph = VertexGraph::new(
        supersteps,
        vertex_counts(&graph),
        statements(&graph),
        &stop_predicates,
        needs_in_edges,
    )
    .await?;
    let owners = match placement {
        Placement::Hash | Placement::Uri => vec![None; vertex_graph.len()],
        Placement::RoundRobin => molecule_allocation::round_robin(&vertex_graph),
        Placement::Coarse => molecule_allocation::coarse(&vertex_graph),
        Placement::Semantic => molecule_allocation::semantic(&vertex_graph).await?,
        Placement::Path(Merging::Approximate) => approximate::owners(&vertex_graph).await?,
        Placement::Path(merging) => {
            let mut classes = vec![0_u64; vertex_graph.len()];
            for [subject, _, class] in statements(&graph).filter(|triple| Some(triple[1]) == rdf_type.id()) {
                let combined = &mut classes[vertex_graph.vertex(subject)];
                *combined = combined.wrapping_add(mix(class.0));
            }
            bottom_up_merging::owners(&vertex_graph, merging, &classes).await?
        }
    };
    Ok((owners, None))
}

pub(crate) fn vertex_counts(graph: &Graph) -> [usize; 2] {
    [Kind::Iri, Kind::Blank].map(|kind| graph.terms.dictionary.read().count(kind))
}

/// The triples of the default graph and of all named graphs.
pub(crate) fn statements(graph: &Graph) -> impl Iterator<Item = [Id; 3]> {
    let rows = graph.rows().filter(|row| row[1] != Id::GRAPH_NAMES);
    rows.map(|[subject, predicate, object, _]| [subject, predicate, object])
}
