//! Making a layout's copies (SHAPE, Algorithm 1), in two passes.
//!
//! The first walks the `Reach` from every worker's vertices at once, and leaves at each vertex's owner the workers that
//! need its triples. That gives the size before a triple has moved. The second sends them.

use std::rc::Rc;

use bytesize::ByteSize;
use hashbrown::{HashMap, HashSet};
use serde::{Deserialize, Serialize};

use super::reach::Reach;
use crate::cluster::{Meter, ModuleId, Request, Responder, SnapshotId, yield_now};
use crate::error::{Error, Result};
use crate::locality::Arranger;
use crate::locality::placement::owners::vertex_counts;
use crate::locality::placement::superstep::Team;
use crate::locality::placement::vertex_graph::{BYTES_PER_TRIPLE, Web};
use crate::partition::distributed_dictionary;
use crate::sparql::Slot;
use crate::store::{Copies, Graph, LayeredTable, Side, TableBuilder};
use crate::sys::MemoryGuard;
use crate::sys::units::HumanCount;
use crate::term::Id;
use crate::term::text::RDF_TYPE;
use crate::write::staging::return_free_memory;

const TRIPLES_PER_ROUND: usize = 1 << 18;
/// What a copy takes in its table, and while that is sorted.
const COPY_BYTES: u64 = 16;
/// What the first pass takes for each step along an edge.
const STEP_BYTES: usize = 48;

/// Makes the module, which lasts as long as the call.
#[derive(Serialize, Deserialize)]
pub(crate) struct Expand {
    pub(crate) module: ModuleId,
    pub(crate) snapshot: SnapshotId,
    pub(crate) name: String,
    pub(crate) reach: Reach,
    /// The predicates that no path leads along.
    pub(crate) barriers: Vec<Id>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Expanded {
    pub(crate) triples: u64,
    pub(crate) bytes: u64,
    /// The predicates that have a literal among their objects here.
    pub(crate) with_literals: Vec<Id>,
    /// The classes and predicates that the reach names and the data lacks.
    pub(crate) unknown: Vec<String>,
}

impl Request for Expand {
    type Reply = Expanded;
}

/// A worker's vertices that lie on another's paths too, and so are not merged; and their classes.
#[derive(Default)]
pub(crate) struct Shared {
    vertices: HashSet<Id>,
    classes: HashSet<Id>,
}

/// By side: each vertex with each worker that needs the triples which have it there. It is sorted.
type Needs = [Vec<(u32, u16)>; 2];

pub(crate) async fn serve(
    arranger: Rc<Arranger>,
    Expand { module, snapshot, name, mut reach, barriers }: Expand,
    responder: Responder<Expanded>,
) -> Result<Option<Expanded>> {
    let (partition, team) = (&arranger.partition, Team::join(&arranger, module.into()));
    let (graph, memory_guard) =
        (partition.snapshots.get(snapshot)?, MemoryGuard::new(team.me + 1, team.size));
    let named: Vec<Slot> = reach.slots_mut().map(|slot| slot.clone()).collect();
    let mut rdf_type = Slot::Text(RDF_TYPE.into());
    let slots = reach.slots_mut().chain([&mut rdf_type]).collect();
    distributed_dictionary::resolve(partition, snapshot, slots, &Meter::default()).await?;
    let unknown = named.iter().zip(reach.slots_mut()).filter(|(_, slot)| slot.id() == Some(Id::UNBOUND));
    let unknown = unknown.filter_map(|(slot, _)| slot.text().map(String::from)).collect();
    let types = rdf_type.id().and_then(|id| graph.table(id)).cloned().unwrap_or_default();

    let refuse = |size: String, error: Error| {
        Error::limit(format_args!(
            "the copies of {name} would not fit in memory: {size}; {}",
            error.message()
        ))
        .with_help("ask for fewer hops, or for a placement that keeps more together, or use more machines")
    };
    let surveying = |bytes: usize| {
        let size = || format!("finding them takes about {} on each worker", ByteSize(bytes as u64));
        memory_guard.claim_on_each(bytes).map_err(|error| refuse(size(), error))
    };
    surveying(BYTES_PER_TRIPLE * graph.triples())?;
    let mut with_literals = Vec::new();
    let all = triples(&graph).inspect(|&[_, predicate, object]| {
        if object.is_literal() && with_literals.last() != Some(&predicate) {
            with_literals.push(predicate);
        }
    });
    let web = Web::new(team, vertex_counts(&graph), all, (&barriers, reach.goes_back())).await?;
    let needs = survey(&web, &reach, &types, surveying).await?;

    let mut counts = vec![0; web.team.size];
    needs[0].iter().for_each(|&(vertex, worker)| counts[worker as usize] += web.triples[vertex as usize]);
    inward(&web, &needs).for_each(|(worker, _)| counts[worker] += 1);
    let count: u64 = web.team.exchange(counts).await?.iter().sum();
    let size =
        || format!("about {} triples and {} on one worker", HumanCount(count), ByteSize(count * COPY_BYTES));
    memory_guard.claim_on_each((count * COPY_BYTES) as usize).map_err(|error| refuse(size(), error))?;

    let copies = copy(&web, &graph, &needs).await?;
    let mut shared = Shared::default();
    if reach.is_closure() {
        shared.vertices = needs[0].iter().map(|need| web.id(need.0 as usize)).collect();
        shared.classes = shared.vertices.iter().flat_map(|&id| types.neighbours(Side::Subject, id)).collect();
    }
    drop((web, needs, graph, types));
    return_free_memory(true);
    let (triples, bytes) = copies.size();
    let held = (partition.copies.register(module, copies), arranger.shared.register(module, shared));
    responder.lease(&Expanded { triples, bytes, with_literals, unknown }, held).await
}

/// The default graph as queries see it.
fn triples(graph: &Graph) -> impl Iterator<Item = [Id; 3]> {
    graph.tables().flat_map(|(predicate, table)| {
        table.pairs().map(move |(subject, object)| [subject, predicate, object])
    })
}

async fn survey(
    web: &Web,
    reach: &Reach,
    types: &LayeredTable,
    claim: impl Fn(usize) -> Result<()>,
) -> Result<Needs> {
    // A visit is the worker that it is for, and the state that it is in.
    let visit = |worker: usize, state: usize| (worker as u64) << 32 | state as u64;
    let enters = |vertex: usize, state: usize| {
        reach.states[state]
            .class
            .iter()
            .filter_map(Slot::id)
            .all(|class| types.contains(web.id(vertex), class))
    };
    let roots = reach.roots.iter().flat_map(|&root| {
        web.those(|vertex| enters(vertex, root))
            .into_iter()
            .map(move |vertex| (vertex, visit(web.team.me, root)))
    });
    let (mut arrivals, mut seen) = (roots.collect::<Vec<_>>(), HashSet::new());
    let (mut needs, is_uniform) = (Needs::default(), reach.is_uniform());
    loop {
        let visits = || {
            arrivals.iter().map(|&(vertex, visit)| {
                (vertex, (visit >> 32) as usize, &reach.states[visit as u32 as usize])
            })
        };
        let mut steps = 0;
        for (vertex, worker, state) in visits() {
            for &side in state.holds.iter().filter(|&&side| side == Side::Object || worker != web.team.me) {
                needs[side as usize].push((vertex as u32, worker as u16));
            }
            steps += state.moves.iter().map(|step| web.edges(step.side, vertex).len()).sum::<usize>();
        }
        claim(STEP_BYTES * steps)?;
        let onward = visits().flat_map(|(vertex, worker, state)| {
            state.moves.iter().flat_map(move |step| {
                let is_news = move |&&[predicate, end]: &&[Id; 2]| match &step.predicate {
                    Some(named) => named.id() == Some(predicate),
                    None => !is_uniform || web.owner(end) != worker,
                };
                web.edges(step.side, vertex)
                    .iter()
                    .filter(is_news)
                    .map(move |edge| (edge[1], visit(worker, step.next)))
            })
        });
        let Some(next) = web.send(onward).await? else { break };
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

/// The edges that workers need for their objects, and do not own.
fn inward(web: &Web, needs: &Needs) -> impl Iterator<Item = (usize, [Id; 3])> {
    needs[1].iter().flat_map(move |&(vertex, worker)| {
        let (vertex, worker) = (vertex as usize, worker as usize);
        let edges = web.edges(Side::Object, vertex).iter().filter(move |edge| web.owner(edge[1]) != worker);
        edges.map(move |&[predicate, subject]| (worker, [subject, predicate, web.id(vertex)]))
    })
}

async fn copy(web: &Web, graph: &Graph, needs: &Needs) -> Result<Copies> {
    let mut starts = vec![0; web.len() + 1];
    needs[0].iter().for_each(|need| starts[need.0 as usize + 1] += 1);
    (1..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
    let outward = triples(graph).flat_map(|triple| {
        let vertex = web.vertex(triple[0]);
        needs[0][starts[vertex]..starts[vertex + 1]].iter().map(move |need| (need.1 as usize, triple))
    });
    let (mut all, mut builders) = (outward.chain(inward(web, needs)), HashMap::<Id, TableBuilder>::new());
    while let Some(triples) = web.post(all.by_ref().take(TRIPLES_PER_ROUND)).await? {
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

/// Asks whether terms are merged, as vertices and as classes.
#[derive(Serialize, Deserialize)]
pub(crate) struct FindShared {
    pub(crate) module: ModuleId,
    pub(crate) snapshot: SnapshotId,
    pub(crate) terms: Vec<Slot>,
}

impl Request for FindShared {
    /// For each, whether it is a shared vertex here, and whether it is the class of one.
    type Reply = Vec<[bool; 2]>;
}

pub(crate) async fn serve_find(
    arranger: Rc<Arranger>,
    FindShared { module, snapshot, mut terms }: FindShared,
    responder: Responder<Vec<[bool; 2]>>,
) -> Result<Option<Vec<[bool; 2]>>> {
    distributed_dictionary::resolve(
        &arranger.partition,
        snapshot,
        terms.iter_mut().collect(),
        responder.meter(),
    )
    .await?;
    let shared = arranger.shared.get(module)?;
    let ids = terms.iter().filter_map(Slot::id);
    Ok(Some(ids.map(|id| [shared.vertices.contains(&id), shared.classes.contains(&id)]).collect()))
}
