//! Representatives: one term that stands for all of its kind, datatype and language.
//!
//! An expression that reads only those, as LANG and DATATYPE do, is evaluated once for each representative. A literal's
//! owner finds it by the number of the literal's affix, without reading any text.

use std::sync::Arc;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::Partition;
use super::distributed_dictionary::IdScope;
use crate::cluster::wire::Ids;
use crate::cluster::{Call, Meter, Purpose, Request, Responder};
use crate::error::Result;
use crate::sys::scatter;
use crate::term::{Id, Kind};

/// The representatives of `ids`, and for each id the position of its own. Each literal must be inline, or owned by this
/// worker.
pub(crate) fn number_locally(
    partition: &Partition,
    scope: IdScope,
    ids: &[Id],
) -> Result<(Vec<Id>, Vec<u32>)> {
    let (graph, query) = (partition.snapshots.get(scope.snapshot)?, partition.queries.get(scope.query)?);
    let (stored, computed) = (graph.terms.dictionary.read(), query.computed.read());
    let class = |&id: &Id| match id.kind() {
        Kind::Literal => {
            let affix = (if id.is_computed() { &computed } else { &stored }).affix_number(id);
            u64::from(id.high()) << 32 | u64::from(affix)
        }
        Kind::Triple => Id::stored(Kind::Triple, 0, 0).0,
        _ => id.same_form().start.0,
    };
    // The classes are found in a loop of their own, in which cache misses overlap.
    let (classes, mut firsts, mut known) =
        (Vec::from_iter(ids.iter().map(class)), Vec::new(), HashMap::new());
    let number = |(class, &id)| {
        *known.entry(class).or_insert_with(|| {
            firsts.push(id);
            firsts.len() as u32 - 1
        })
    };
    let numbers = classes.into_iter().zip(ids).map(number).collect();
    Ok((firsts, numbers))
}

fn find_locally(partition: &Partition, scope: IdScope, ids: &[Id]) -> Result<Ids> {
    let (firsts, numbers) = number_locally(partition, scope, ids)?;
    Ok(Ids(numbers.into_iter().map(|number| firsts[number as usize]).collect()))
}

/// The representative of each of `ids`.
pub(crate) async fn find(
    partition: &Partition,
    scope: IdScope,
    ids: &[Id],
    meter: &Meter,
) -> Result<Vec<Id>> {
    let (node, me) = (&partition.node, partition.worker);
    let owner = |at: usize| if ids[at].kind() == Kind::Literal { ids[at].owner(node.workers()) } else { me };
    let shares = scatter(ids.len(), node.workers(), owner);
    let share = |owner: usize| Vec::from_iter(shares[owner].iter().map(|&at| ids[at as usize]));
    let others = (0..node.workers()).filter(|&owner| owner != me && !shares[owner].is_empty());
    let ask = |owner| node.call(owner, FindRepresentatives { scope, ids: Ids(share(owner)) }, meter);
    let mut calls = Vec::from_iter(others.clone().map(ask));
    let (own, mut found) = (find_locally(partition, scope, &share(me))?, vec![Id::UNBOUND; ids.len()]);
    for (owner, Ids(reply)) in others.zip(Call::replies(&mut calls).await?).chain([(me, own)]) {
        shares[owner].iter().zip(reply).for_each(|(&at, id)| found[at as usize] = id);
    }
    Ok(found)
}

/// Asks an owner for the representative of each of its literals.
#[derive(Serialize, Deserialize)]
pub(crate) struct FindRepresentatives {
    scope: IdScope,
    ids: Ids,
}

impl Request for FindRepresentatives {
    type Reply = Ids;

    fn purpose(&self) -> Purpose {
        Purpose::Text
    }
}

pub(crate) async fn serve(
    partition: Arc<Partition>,
    FindRepresentatives { scope, ids }: FindRepresentatives,
    _: Responder<Ids>,
) -> Result<Option<Ids>> {
    // The request may arrive before the query has started on this worker.
    let _query = partition.queries.wait_for(scope.query).await;
    find_locally(&partition, scope, &ids.0).map(Some)
}
