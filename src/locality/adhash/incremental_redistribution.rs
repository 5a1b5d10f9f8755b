//! Incremental redistribution (IRD) on a worker (AdHash, section 5.3, Algorithm 3), in two passes.
//!
//! [`CountCopies`] walks the tree from the core, and finds which vertices this worker reaches and exactly how many
//! copies each edge would take. No triple moves in it, so the coordinator can first decline the pattern, or evict
//! others. [`Replicate`] then copies each edge into a storage module of its own.

use std::rc::Rc;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::cluster::wire::CompressedIds;
use crate::cluster::{ModuleId, Registry, Request, Responder, SnapshotId, yield_now};
use crate::error::Result;
use crate::locality::copies::gather::{GatherMode, GatherReply, TripleSelection, VertexSet, far_ends};
use crate::partition::{Partition, distributed_dictionary};
use crate::sparql::Slot;
use crate::store::{Copies, LayeredTable, ReplicaBudget, Side, TableBuilder, TablePart};
use crate::term::Id;

/// A worker's state for redistribution: the patterns that have been counted and may be copied next.
pub(crate) struct Redistributor {
    partition: Arc<Partition>,
    counted_patterns: Registry<u64, CountedPattern>,
}

impl Redistributor {
    pub(crate) fn new(partition: Arc<Partition>) -> Rc<Self> {
        Rc::new(Self { partition, counted_patterns: Registry::default() })
    }
}

struct CountedPattern {
    budget: ReplicaBudget,
    cap: u64,
    edges: Vec<CountedEdge>,
}

struct CountedEdge {
    selection: TripleSelection,
    /// The vertices that the edge's triples start from.
    vertices: Rc<VertexSet>,
    /// The number of the edge's triples that other workers own.
    count: u64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct RedistributionEdge {
    pub(crate) parent: Option<usize>,
    pub(crate) predicate: Id,
    pub(crate) source: Side,
    pub(crate) is_detached: bool,
    /// The constant at the edge's parent (only if that is the core), and the one at its child.
    pub(crate) constants: [Option<Slot>; 2],
    /// The id of `rdf:type` and a class, if the roots of the molecule are the instances of that class.
    pub(crate) class: Option<(Id, Slot)>,
    /// Whether the edge is to be copied. If not, this worker has all its triples already: its own, and those in
    /// `module`.
    pub(crate) moves_data: bool,
    pub(crate) module: Option<ModuleId>,
}

/// Counts the copies that a pattern would take. The worker keeps the vertices that it reached while the call lasts.
#[derive(Serialize, Deserialize)]
pub(crate) struct CountCopies {
    pub(crate) number: u64,
    pub(crate) snapshot: SnapshotId,
    pub(crate) budget: ReplicaBudget,
    pub(crate) edges: Vec<RedistributionEdge>,
}

impl Request for CountCopies {
    /// The number of copies for each edge. The list ends early once their sum exceeds the whole budget.
    type Reply = Vec<u64>;
}

pub(crate) async fn serve_count_copies(
    redistributor: Rc<Redistributor>,
    mut request: CountCopies,
    responder: Responder<Vec<u64>>,
) -> Result<Option<Vec<u64>>> {
    let (partition, meter) = (&redistributor.partition, responder.meter());
    let constants = request.edges.iter_mut().flat_map(|RedistributionEdge { constants, class, .. }| {
        constants.iter_mut().flatten().chain(class.as_mut().map(|class| &mut class.1))
    });
    distributed_dictionary::resolve(partition, request.snapshot, constants.collect(), meter).await?;
    let (graph, workers) = (partition.snapshots.get(request.snapshot)?, partition.node.workers());
    let CountCopies { snapshot, budget, .. } = request;
    let mut counted = CountedPattern { budget, cap: budget.cap(graph.triples() as u64), edges: Vec::new() };
    let (mut reached, mut price): (Vec<Rc<VertexSet>>, u64) = (Vec::new(), 0);
    for (at, edge) in request.edges.iter().enumerate() {
        let [core, constant] = edge.constants.each_ref().map(|slot| slot.as_ref().and_then(Slot::id));
        let selection =
            TripleSelection { snapshot, predicate: edge.predicate, source: edge.source, constant };
        let from = match (edge.parent, core) {
            (Some(parent), _) => reached[parent].clone(),
            (None, _) if let Some((rdf_type, Slot::Id(class))) = edge.class => {
                let types = graph.table(rdf_type).into_iter();
                let mut roots: Vec<Id> = types.flat_map(|it| it.neighbours(Side::Object, class)).collect();
                roots.sort_unstable();
                Rc::new(VertexSet::These(CompressedIds(roots)))
            }
            (None, None) => Rc::new(VertexSet::OwnedBy((!edge.is_detached).then_some(partition.worker))),
            (None, Some(core)) => {
                let owned = (edge.is_detached || core.owner(workers) == partition.worker).then_some(core);
                Rc::new(VertexSet::These(CompressedIds(owned.into_iter().collect())))
            }
        };
        let has_children = request.edges.iter().any(|other| other.parent == Some(at));
        let (mut ends, mut count) = (Vec::new(), 0);
        if edge.moves_data {
            let want = if has_children { GatherMode::CountAndFarEnds } else { GatherMode::Count };
            let add = |reply: GatherReply| {
                count += reply.count;
                ends.extend(reply.far.0);
            };
            selection.gather(partition, &from, want, meter, add).await?;
        }
        if has_children {
            let module = edge.module.map(|number| partition.copies.get(number)).transpose()?;
            let copies = module
                .iter()
                .flat_map(|module| module.tables(None))
                .map(|own| TablePart::whole(own.1.clone()));
            for part in graph.table(edge.predicate).into_iter().flat_map(LayeredTable::parts).chain(copies) {
                ends.extend(far_ends(part.table.index(edge.source), &selection.runs(&part, &from, workers)));
                yield_now().await;
            }
            // The vertices that the edge's triples lead to arrived in sorted runs, which the stable sort merges.
            ends.sort();
            ends.dedup();
        }
        reached.push(Rc::new(VertexSet::These(CompressedIds(ends))));
        counted.edges.push(CountedEdge { selection, vertices: from, count });
        price += budget.price(count);
        if price > counted.cap {
            break;
        }
    }
    let counts = counted.edges.iter().map(|edge| edge.count).collect();
    responder.lease(counts, redistributor.counted_patterns.register(request.number, counted)).await
}

/// Copies one edge of a counted pattern into a storage module, which lives as long as the call.
#[derive(Serialize, Deserialize)]
pub(crate) struct Replicate {
    pub(crate) pattern_number: u64,
    pub(crate) edge: usize,
    pub(crate) module: ModuleId,
}

impl Request for Replicate {
    /// What the storage module counts against the replica budget, in triples or bytes.
    type Reply = u64;
}

pub(crate) async fn serve_replicate(
    redistributor: Rc<Redistributor>,
    request: Replicate,
    responder: Responder<u64>,
) -> Result<Option<u64>> {
    let (partition, counted) =
        (&redistributor.partition, redistributor.counted_patterns.get(request.pattern_number)?);
    let CountedEdge { selection, vertices, count } = &counted.edges[request.edge];
    // An evicted storage module counts against the budget until its last query ends, so this may have to wait for room.
    let reservation = partition.ledger.reserve(counted.budget.price(*count), counted.cap).await;
    let mut builder = TableBuilder::default();
    let add = |GatherReply { near, far, .. }| {
        let (subjects, objects) = if selection.source == Side::Subject { (near, far) } else { (far, near) };
        subjects.0.into_iter().zip(objects.0).for_each(|(subject, object)| builder.push(subject, object));
    };
    if *count > 0 {
        selection.gather(partition, vertices, GatherMode::Triples, responder.meter(), add).await?;
    }
    // A table of copies that outgrows its reservation in the replica budget must leave room for the pattern's later
    // edges, or they would wait for ever.
    let promised: u64 =
        counted.edges[request.edge + 1..].iter().map(|edge| counted.budget.price(edge.count)).sum();
    let copies = Copies::new(
        selection.predicate,
        builder.finish()?,
        reservation,
        counted.budget,
        counted.cap.saturating_sub(promised),
    )?;
    drop(counted);
    responder.lease(copies.price(), partition.copies.register(request.module, copies)).await
}
