//! Staging many updates of plain data as one change, with the outcome that each would have had in its turn.
//!
//! Only the last line about a statement is staged. The owners say which of the statements were stored before, and from
//! that the coordinator replays the lines to count what each update has inserted and deleted.

use std::sync::Arc;

use futures_util::future::{try_join, try_join3};
use hashbrown::{HashMap, HashSet};
use serde::{Deserialize, Serialize};

use super::staging::stage;
use super::{Change, Sign, journal};
use crate::cluster::{Call, Meter, Node, Request, Responder, SnapshotId};
use crate::error::Result;
use crate::partition::Partition;
use crate::store::EncodedQuad;
use crate::sys::scatter;

/// What some updates have done together.
pub(crate) struct MergedUpdates {
    /// For each update, the numbers of statements that it has removed and added, indexed by [`Sign`].
    pub(crate) counts: Vec<[u64; 2]>,
    /// Their net effect, as journal lines.
    pub(crate) journal: Vec<u8>,
}

/// Stages `updates` in `change`, as if in their order. Each is [journal](journal) lines of triples and quads.
pub(crate) async fn stage_all(node: &Node, change: &Change, updates: &[&[u8]]) -> Result<MergedUpdates> {
    let (all, mut names) = (updates.concat(), Vec::new());
    // A graph goes on existing when a later update removes the quad that has made it.
    let graphs =
        journal::lines(&all).filter(|line| line[0] == b'+').filter_map(|line| journal::fields(line).last());
    for name in HashSet::<_>::from_iter(graphs.filter(|name| !name.is_empty())) {
        journal::write_name_line(name, &mut names);
    }
    let ([removed, mut added], change) = (journal::net(&all), change.number);
    added.extend(journal::lines(&names));
    let (gone, new) = try_join(
        journal::encode(node, change, Sign::Remove, &removed),
        journal::encode(node, change, Sign::Add, &added),
    )
    .await?;
    let rows = [&gone[..], &new[..]].concat();
    let (stored, ..) = try_join3(
        are_stored(node, change, &rows),
        stage(node, change, Sign::Remove, gone.into_iter().flatten().collect()),
        stage(node, change, Sign::Add, new.into_iter().flatten().collect()),
    )
    .await?;

    let (mut state, mut journal) = (HashMap::with_capacity(rows.len()), Vec::new());
    for (line, is_stored) in removed.into_iter().chain(added).zip(stored) {
        state.insert(&line[1..], is_stored);
        if is_stored != (line[0] == b'+') {
            journal.extend_from_slice(line);
        }
    }
    let replay = |update: &&[u8]| {
        let mut counts = [0; 2];
        for line in journal::lines(update) {
            let (is_added, is_stored) =
                (line[0] == b'+', state.get_mut(&line[1..]).expect("it is in the net effect"));
            counts[usize::from(is_added)] += u64::from(std::mem::replace(is_stored, is_added) != is_added);
        }
        counts
    };
    Ok(MergedUpdates { counts: updates.iter().map(replay).collect(), journal })
}

/// Whether each of `rows` is a triple or a quad of `snapshot`.
async fn are_stored(node: &Node, snapshot: SnapshotId, rows: &[Option<EncodedQuad>]) -> Result<Vec<bool>> {
    let workers = node.workers();
    let shares = scatter(rows.len(), workers + 1, |at| rows[at].map_or(workers, |row| row[0].owner(workers)));
    let asked = || shares[..workers].iter().enumerate().filter(|(_, share)| !share.is_empty());
    let ask = |(owner, share): (usize, &Vec<u32>)| {
        let rows = share.iter().filter_map(|&at| rows[at as usize]).collect();
        node.call(owner, FindStatements { snapshot, rows }, &Meter::default())
    };
    let (mut calls, mut stored) = (Vec::from_iter(asked().map(ask)), vec![false; rows.len()]);
    for ((_, share), found) in asked().zip(Call::replies(&mut calls).await?) {
        share.iter().zip(found).for_each(|(&at, is_stored)| stored[at as usize] = is_stored);
    }
    Ok(stored)
}

/// Asks the owner of their subjects which of some statements it stores.
#[derive(Serialize, Deserialize)]
pub(crate) struct FindStatements {
    snapshot: SnapshotId,
    rows: Vec<EncodedQuad>,
}

impl Request for FindStatements {
    type Reply = Vec<bool>;
}

pub(crate) async fn serve(
    partition: Arc<Partition>,
    FindStatements { snapshot, rows }: FindStatements,
    _: Responder<Vec<bool>>,
) -> Result<Option<Vec<bool>>> {
    let graph = partition.snapshots.get(snapshot)?;
    Ok(Some(rows.into_iter().map(|row| graph.stores(row)).collect()))
}
