//! DiploCloud's three ways to hand molecules to workers (5.2). Every subject is the root of one.

use crate::error::Result;
use crate::locality::placement::owners::Owners;
use crate::locality::placement::vertex_graph::Web;
use crate::store::Side;
use crate::term::Id;

/// The molecules of a semantic group.
const GROUP: usize = 10;

/// Each to the next worker.
pub(crate) fn round_robin(web: &Web) -> Owners {
    let mut turns = (0..web.team.size).cycle().skip(web.team.me);
    let owner = |&triples: &u64| if triples > 0 { turns.next().map(|to| to as u16) } else { None };
    web.triples.iter().map(owner).collect()
}

/// The data in as many consecutive parts as there are workers. Vertices are numbered in the order in which they came.
pub(crate) fn coarse(web: &Web) -> Owners {
    let (total, mut before) = (web.triples.iter().sum::<u64>(), 0);
    let owner = |&triples: &u64| {
        before += triples;
        (triples > 0).then(|| ((before - triples) * web.team.size as u64 / total) as u16)
    };
    web.triples.iter().map(owner).collect()
}

/// Small groups of molecules that point to the same vertex, with that vertex's own; each group to the next worker.
pub(crate) async fn semantic(web: &Web) -> Result<Owners> {
    // The fewer others point to a neighbour, the closer the tie.
    let all: Vec<Id> = (0..web.len()).flat_map(|vertex| web.neighbours(Side::Subject, vertex)).collect();
    let mut crowds = web.ask(&all, |vertex| web.edges(Side::Object, vertex).len() as u64).await?.into_iter();
    let closest = |vertex| {
        web.neighbours(Side::Subject, vertex).zip(&mut crowds).min_by_key(|&(id, crowd)| (crowd, id))
    };
    let leaders: Vec<Option<Id>> = (0..web.len()).map(closest).map(|closest| Some(closest?.0)).collect();

    let mut leads = vec![false; web.len()];
    let chosen = web.send(leaders.iter().flatten().map(|&leader| (leader, 0))).await?;
    chosen.into_iter().flatten().for_each(|(vertex, _)| leads[vertex] = true);
    let members = web.those(|vertex| web.triples[vertex] > 0).into_iter().map(|vertex| {
        let id = web.id(vertex);
        (leaders[vertex].filter(|_| !leads[vertex]).unwrap_or(id), id.0)
    });
    let mut members = web.send(members).await?.unwrap_or_default();
    members.sort_unstable_by_key(|&(leader, member)| (leader, member != web.id(leader).0, member));

    let groups = members.chunk_by(|a, b| a.0 == b.0).flat_map(|followers| followers.chunks(GROUP));
    let turns = (0..web.team.size as u64).cycle().skip(web.team.me);
    let dealt = groups.zip(turns).flat_map(|(group, to)| group.iter().map(move |member| (Id(member.1), to)));
    let mut owners = vec![None; web.len()];
    web.send(dealt).await?.into_iter().flatten().for_each(|(vertex, to)| owners[vertex] = Some(to as u16));
    Ok(owners)
}
