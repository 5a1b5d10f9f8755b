//! Making a layout's copies by k-hop expansion (SHAPE, Algorithm 1), in two passes. Paths and molecules are copied the
//! same way, with other automata.
//!
//! The first pass runs the [`ExpansionAutomaton`] from every worker's vertices at once, and records at each vertex's
//! owner which workers need its triples. That gives the size before any triple has moved. The second pass sends them.

use std::rc::Rc;

use bytesize::ByteSize;
use hashbrown::{HashMap, HashSet};
use serde::{Deserialize, Serialize};

use super::automaton::ExpansionAutomaton;
use crate::cluster::{Meter, ModuleId, Request, Responder, SnapshotId, yield_now};
use crate::error::{Error, Result};
use crate::locality::LayoutWorker;
use crate::locality::placement::owners::vertex_counts;
use crate::locality::placement::superstep::Supersteps;
use crate::locality::placement::vertex_graph::{BYTES_PER_TRIPLE, VertexGraph};
use crate::partition::distributed_dictionary;
use crate::sparql::Slot;
use crate::store::{Copies, Graph, LayeredTable, Side, TableBuilder};
use crate::sys::MemoryGuard;
use crate::sys::units::HumanCount;
use crate::term::Id;
use crate::term::text::RDF_TYPE;

const TRIPLES_PER_ROUND: usize = 1 << 18;
/// The bytes of memory for one copied triple, in its table and while the table is sorted.
const COPY_BYTES: u64 = 16;
/// The bytes of memory that hop expansion takes for each edge that it follows while it finds the triples to copy.
const STEP_BYTES: usize = 48;

/// Makes a worker's copies for a layout, as one storage module that lives as long as the call.
#[derive(Serialize, Deserialize)]
pub(crate) struct Expand {
    pub(crate) module: ModuleId,
    pub(crate) snapshot: SnapshotId,
    pub(crate) name: String,
    pub(crate) automaton: ExpansionAutomaton,
    /// The predicates that the expansion does not follow.
    pub(crate) stop_predicates: Vec<Id>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ExpansionSummary {
    pub(crate) triples: u64,
    pub(crate) bytes: u64,
    /// The predicates that have a literal among their objects on this worker.
    pub(crate) with_literals: Vec<Id>,
    /// The classes and predicates that the automaton names and the data lacks.
    pub(crate) unknown: Vec<String>,
}

impl Request for Expand {
    type Reply = ExpansionSummary;
}

/// A worker's vertices that also lie on another worker's paths, so that path partitioning has not merged them; and
/// their classes.
#[derive(Default)]
pub(crate) struct UnmergedVertices {
    vertices: HashSet<Id>,
    classes: HashSet<Id>,
}

/// For each side, the sorted pairs of a vertex and a worker that needs the triples with the vertex on that side.
type Needs = [Vec<(u32, u16)>; 2];

pub(crate) async fn serve(
    layout_worker: Rc<LayoutWorker>,
    Expand { module, snapshot, name, mut automaton, stop_predicates }: Expand,
    responder: Responder<ExpansionSummary>,
) -> Result<Option<ExpansionSummary>> {
    let (partition, supersteps) = (&layout_worker.partition, Supersteps::join(&layout_worker, module.into()));
    let (graph, memory_guard) =
        (partition.snapshots.get(snapshot)?, MemoryGuard::new(supersteps.worker + 1, supersteps.workers));
    let named: Vec<Slot> = automaton.slots_mut().map(|slot| slot.clone()).collect();
    let mut rdf_type = Slot::Text(RDF_TYPE.into());
    let slots = automaton.slots_mut().chain([&mut rdf_type]).collect();
    distributed_dictionary::resolve(partition, snapshot, slots, &Meter::default()).await?;
    let unknown = named.iter().zip(automaton.slots_mut()).filter(|(_, slot)| slot.id() == Some(Id::UNBOUND));
    let unknown = unknown.filter_map(|(slot, _)| slot.text().map(String::from)).collect();
    let types = rdf_type.id().and_then(|id| graph.table(id)).cloned().unwrap_or_default();

    let refuse = |size: String, error: Error| {
        Error::limit(format_args!(
            "the copies of {name} would not fit in memory: {size}; {}",
            error.message()
        ))
        .with_help("ask for fewer hops, or for a placement that keeps more together, or use more machines")
    };
    let claim_memory = |bytes: usize| {
        let size = || format!("finding them takes about {} on each worker", ByteSize(bytes as u64));
        memory_guard.claim_on_each(bytes).map_err(|error| refuse(size(), error))
    };
    claim_memory(BYTES_PER_TRIPLE * graph.triples())?;
    let mut with_literals = Vec::new();
    let all = triples(&graph).inspect(|&[_, predicate, object]| {
        if object.is_literal() && with_literals.last() != Some(&predicate) {
            with_literals.push(predicate);
        }
    });
    let vertex_graph = VertexGraph::new(
        supersteps,
        vertex_counts(&graph),
        all,
        &stop_predicates,
        automaton.needs_in_edges(),
    )
    .await?;
    let needs = find_needs(&vertex_graph, &automaton, &types, claim_memory).await?;

    let mut counts = vec![0; vertex_graph.supersteps.workers];
    needs[0]
        .iter()
        .for_each(|&(vertex, worker)| counts[worker as usize] += vertex_graph.triples[vertex as usize]);
    inward(&vertex_graph, &needs).for_each(|(worker, _)| counts[worker] += 1);
    let count: u64 = vertex_graph.supersteps.all_to_all(counts).await?.iter().sum();
    let size =
        || format!("about {} triples and {} on one worker", HumanCount(count), ByteSize(count * COPY_BYTES));
    memory_guard.claim_on_each((count * COPY_BYTES) as usize).map_err(|error| refuse(size(), error))?;

    let copies = copy(&vertex_graph, &graph, &needs).await?;
    let mut unmerged = UnmergedVertices::default();
    if automaton.is_closure() {
        unmerged.vertices = needs[0].iter().map(|need| vertex_graph.id(need.0 as usize)).collect();
        unmerged.classes =
            unmerged.vertices.iter().flat_map(|&id| types.neighbours(Side::Subject, id)).collect();
    }
    drop((vertex_graph, needs, graph, types));
    partition.node.pool().return_free_memory(true).await;
    let (triples, bytes) = copies.size();
    let held = (partition.copies.register(module, copies), layout_worker.unmerged.register(module, unmerged));
    responder.lease(ExpansionSummary { triples, bytes, with_literals, unknown }, held).await
}

/// The triples of the default graph as queries see it.
fn triples(graph: &Graph) -> impl Iterator<Item = [Id; 3]> {
    graph.tables().flat_map(|(predicate, table)| {
        table.pairs().map(move |(subject, object)| [subject, predicate, object])
    })
}

async fn find_needs(
    vertex_graph: &VertexGraph,
    automaton: &ExpansionAutomaton,
    types: &LayeredTable,
    claim: impl Fn(usize) -> Result<()>,
) -> Result<Needs> {
    // A visit packs the worker that started the walk and the automaton's state into one word.
    let visit = |worker: usize, state: usize| (worker as u64) << 32 | state as u64;
    let enters = |vertex: usize, state: usize| {
        automaton.states[state]
            .class
            .iter()
            .filter_map(Slot::id)
            .all(|class| types.contains(vertex_graph.id(vertex), class))
    };
    let roots = automaton.roots.iter().flat_map(|&root| {
        vertex_graph
            .vertices_where(|vertex| enters(vertex, root))
            .into_iter()
            .map(move |vertex| (vertex, visit(vertex_graph.supersteps.worker, root)))
    });
    let (mut arrivals, mut seen) = (roots.collect::<Vec<_>>(), HashSet::new());
    let (mut needs, is_uniform) = (Needs::default(), automaton.is_uniform());
    loop {
        let visits = || {
            arrivals.iter().map(|&(vertex, visit)| {
                (vertex, (visit >> 32) as usize, &automaton.states[visit as u32 as usize])
            })
        };
        let mut steps = 0;
        for (vertex, worker, state) in visits() {
            for &side in state
                .holds
                .iter()
                .filter(|&&side| side == Side::Object || worker != vertex_graph.supersteps.worker)
            {
                needs[side as usize].push((vertex as u32, worker as u16));
            }
            steps += state
                .transitions
                .iter()
                .map(|step| vertex_graph.edges(step.side, vertex).len())
                .sum::<usize>();
        }
        claim(STEP_BYTES * steps)?;
        let onward = visits().flat_map(|(vertex, worker, state)| {
            state.transitions.iter().flat_map(move |step| {
                let should_follow = move |&&[predicate, end]: &&[Id; 2]| match &step.predicate {
                    Some(named) => named.id() == Some(predicate),
                    None => !is_uniform || vertex_graph.owner(end) != worker,
                };
                vertex_graph
                    .edges(step.side, vertex)
                    .iter()
                    .filter(should_follow)
                    .map(move |edge| (edge[1], visit(worker, step.next)))
            })
        });
        let Some(next) = vertex_graph.send(onward).await? else { break };
        arrivals = next;
        arrivals
            .retain(|&(vertex, visit)| seen.insert((vertex, visit)) && enters(vertex, visit as u32 as usize));
    }
    for needs in &mut needs {
        needs.sort_unstable();
        needs.dedup();
    }
    Ok(needs)
}

/// The incoming edges that workers need and do not own, each with the worker to send it to.
fn inward(vertex_graph: &VertexGraph, needs: &Needs) -> impl Iterator<Item = (usize, [Id; 3])> {
    needs[1].iter().flat_map(move |&(vertex, worker)| {
        let (vertex, worker) = (vertex as usize, worker as usize);
        let edges = vertex_graph
            .edges(Side::Object, vertex)
            .iter()
            .filter(move |edge| vertex_graph.owner(edge[1]) != worker);
        edges.map(move |&[predicate, subject]| (worker, [subject, predicate, vertex_graph.id(vertex)]))
    })
}

async fn copy(vertex_graph: &VertexGraph, graph: &Graph, needs: &Needs) -> Result<Copies> {
    let mut starts = vec![0; vertex_graph.len() + 1];
    needs[0].iter().for_each(|need| starts[need.0 as usize + 1] += 1);
    (1..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
    let outward = triples(graph).flat_map(|triple| {
        let vertex = vertex_graph.vertex(triple[0]);
        needs[0][starts[vertex]..starts[vertex + 1]].iter().map(move |need| (need.1 as usize, triple))
    });
    let (mut all, mut builders) =
        (outward.chain(inward(vertex_graph, needs)), HashMap::<Id, TableBuilder>::new());
    while let Some(triples) = vertex_graph.shuffle(all.by_ref().take(TRIPLES_PER_ROUND)).await? {
        for [subject, predicate, object] in triples {
            builders.entry(predicate).or_default().push(subject, object);
        }
    }
    let mut tables = Vec::new();
    for (predicate, builder) in builders {
        tables.extend(builder.finish()?.map(|table| (predicate, table)));
        yield_now().await;
    }
    Ok(Copies::of_layout(tables))
}

/// Asks a worker which of `terms` it knows that path partitioning has not merged, as vertices or as classes. All paths
/// through a merged vertex are on one worker.
#[derive(Serialize, Deserialize)]
pub(crate) struct FindUnmerged {
    pub(crate) module: ModuleId,
    pub(crate) snapshot: SnapshotId,
    pub(crate) terms: Vec<Slot>,
}

impl Request for FindUnmerged {
    /// Two flags a term: whether it is a vertex of this worker that path partitioning has not merged, and whether it is
    /// the class of one.
    type Reply = Vec<[bool; 2]>;
}

pub(crate) async fn serve_find(
    layout_worker: Rc<LayoutWorker>,
    FindUnmerged { module, snapshot, mut terms }: FindUnmerged,
    responder: Responder<Vec<[bool; 2]>>,
) -> Result<Option<Vec<[bool; 2]>>> {
    distributed_dictionary::resolve(
        &layout_worker.partition,
        snapshot,
        terms.iter_mut().collect(),
        responder.meter(),
    )
    .await?;
    let unmerged = layout_worker.unmerged.get(module)?;
    let ids = terms.iter().filter_map(Slot::id);
    Ok(Some(ids.map(|id| [unmerged.vertices.contains(&id), unmerged.classes.contains(&id)]).collect()))
}
