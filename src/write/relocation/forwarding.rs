//! Forwarding entries: a look-up by text goes to the term's home, which must know the id even if another worker owns
//! it.
//!
//! The entries can be rebuilt from the dictionaries, so a store does not save them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::cluster::wire::Ids;
use crate::cluster::{Call, Meter, Node, Request, Responder, SnapshotId};
use crate::error::Result;
use crate::partition::Partition;
use crate::sys::MemoryGuard;
use crate::term::{Id, Kind, Texts, text};

/// Gives each home the forwarding entries for its terms in `snapshot`. This must precede any look-up by text there.
pub(crate) async fn announce(node: &Node, snapshot: SnapshotId) -> Result<()> {
    node.ask_all(&Announce { snapshot }, &Meter::default()).await.map(drop)
}

/// Asks a worker to send the homes a forwarding entry for each term that it owns in their place.
#[derive(Serialize, Deserialize)]
pub(crate) struct Announce {
    snapshot: SnapshotId,
}

impl Request for Announce {
    type Reply = ();
}

pub(crate) async fn serve_announce(
    partition: Arc<Partition>,
    Announce { snapshot }: Announce,
    _: Responder<()>,
) -> Result<Option<()>> {
    let (node, terms) = (&partition.node, partition.snapshots.get(snapshot)?.terms.clone());
    MemoryGuard::new(partition.worker + 1, node.workers()).claim_on_each(terms.dictionary.read().bytes())?;
    let at_a_time = terms.dictionary.read().texts_per_message();
    for kind in [Kind::Iri, Kind::Blank] {
        let count = terms.dictionary.read().count(kind);
        for first in (0..count).step_by(at_a_time) {
            let indexes = first..count.min(first + at_a_time);
            let ids: Vec<Id> =
                indexes.map(|index| Id::stored(kind, partition.worker, index as u32)).collect();
            let mut texts = Texts::default();
            terms.dictionary.read().write_all(&ids, &mut texts);
            let mut shares = vec![Forward { snapshot, ..Forward::default() }; node.workers()];
            for (text, id) in texts.iter().zip(ids) {
                let share = &mut shares[text::home(text, node.workers())];
                share.texts.push(text);
                share.ids.0.push(id);
            }
            let away = shares
                .into_iter()
                .enumerate()
                .filter(|(home, share)| *home != partition.worker && !share.texts.is_empty());
            let mut calls: Vec<_> =
                away.map(|(home, share)| node.call(home, share, &Meter::default())).collect();
            Call::replies(&mut calls).await?;
        }
    }
    Ok(Some(()))
}

/// A batch of forwarding entries for one home.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Forward {
    snapshot: SnapshotId,
    ids: Ids,
    texts: Texts,
}

impl Request for Forward {
    type Reply = ();
}

pub(crate) async fn serve(
    partition: Arc<Partition>,
    request: Forward,
    _: Responder<()>,
) -> Result<Option<()>> {
    let graph = partition.snapshots.get(request.snapshot)?;
    let mut dictionary = graph.terms.dictionary.write();
    request.texts.iter().zip(request.ids.0).try_for_each(|(text, id)| dictionary.forward(text, id)).map(Some)
}
