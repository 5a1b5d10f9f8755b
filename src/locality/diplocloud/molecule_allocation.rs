//! The three ways to allocate molecules to workers (DiploCloud, section 5.2). Every subject is the root of a molecule.

use crate::error::Result;
use crate::locality::placement::vertex_graph::VertexGraph;
use crate::store::Side;
use crate::term::Id;
use crate::write::relocation::Owners;

/// The maximum number of molecules in a group of the semantic allocation.
const GROUP_SIZE: usize = 10;

/// Round-robin allocation: each molecule goes to the next worker.
pub(crate) fn round_robin(graph: &VertexGraph) -> Owners {
    let mut turns = (0..graph.supersteps.workers).cycle().skip(graph.supersteps.worker);
    let owner = |&triples: &u64| if triples > 0 { turns.next().map(|to| to as u16) } else { None };
    graph.triples.iter().map(owner).collect()
}

/// Coarse allocation: cuts the data into one consecutive part for each worker. Vertices are numbered in load order.
pub(crate) fn coarse(graph: &VertexGraph) -> Owners {
    let (total, mut before) = (graph.triples.iter().sum::<u64>(), 0);
    let owner = |&triples: &u64| {
        before += triples;
        (triples > 0).then(|| ((before - triples) * graph.supersteps.workers as u64 / total) as u16)
    };
    graph.triples.iter().map(owner).collect()
}

/// Semantic allocation: molecules that point to the same vertex form small groups, together with that vertex's own
/// molecule. The groups go to the workers round-robin.
pub(crate) async fn semantic(graph: &VertexGraph) -> Result<Owners> {
    // A molecule joins the group of its neighbour with the lowest in-degree, which is its closest tie.
    let all: Vec<Id> = (0..graph.len()).flat_map(|vertex| graph.neighbours(Side::Subject, vertex)).collect();
    let mut in_degrees =
        graph.ask(&all, |vertex| graph.edges(Side::Object, vertex).len() as u64).await?.into_iter();
    let closest = |vertex| {
        graph
            .neighbours(Side::Subject, vertex)
            .zip(&mut in_degrees)
            .min_by_key(|&(id, in_degree)| (in_degree, id))
    };
    let leaders: Vec<Option<Id>> = (0..graph.len()).map(closest).map(|closest| Some(closest?.0)).collect();

    let mut leads = vec![false; graph.len()];
    let chosen = graph.send(leaders.iter().flatten().map(|&leader| (leader, 0))).await?;
    chosen.into_iter().flatten().for_each(|(vertex, _)| leads[vertex] = true);
    let members = graph.vertices_where(|vertex| graph.triples[vertex] > 0).into_iter().map(|vertex| {
        let id = graph.id(vertex);
        (leaders[vertex].filter(|_| !leads[vertex]).unwrap_or(id), id.0)
    });
    let mut members = graph.send(members).await?.unwrap_or_default();
    members.sort_unstable_by_key(|&(leader, member)| (leader, member != graph.id(leader).0, member));

    let groups = members.chunk_by(|a, b| a.0 == b.0).flat_map(|followers| followers.chunks(GROUP_SIZE));
    let turns = (0..graph.supersteps.workers as u64).cycle().skip(graph.supersteps.worker);
    let assigned =
        groups.zip(turns).flat_map(|(group, to)| group.iter().map(move |member| (Id(member.1), to)));
    let mut owners = vec![None; graph.len()];
    graph
        .send(assigned)
        .await?
        .into_iter()
        .flatten()
        .for_each(|(vertex, to)| owners[vertex] = Some(to as u16));
    Ok(owners)
}
