//! Counting the terms that no statement may use any more, so that a compaction runs when it is worth its time.
//!
//! Terms have no reference counts, so the figures are upper bounds. Terms fall out of use in two ways: their
//! statements are deleted, or the change that added them fails or is rolled back.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Statements;
use crate::cluster::wire::Ids;
use crate::cluster::{Call, Meter, Node, Request, Responder, SnapshotId};
use crate::error::Result;
use crate::partition::Partition;
use crate::term::Dictionary;

/// While no text is longer than this, the number of deleted statements bounds their bytes well enough.
const SHORT_TEXT_BYTES: u64 = 256;

/// What may have fallen out of use since the last compaction.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Garbage {
    pub(crate) statements: u64,
    pub(crate) bytes: u64,
}

/// What a change has done to one worker's dictionary.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct TextReport {
    /// The dictionary's [interned bytes](Dictionary::interned_bytes) before the change, and after it.
    pub(super) interned: [u64; 2],
    /// The bytes of the subjects and objects that the change has removed statements of, if they were measured.
    pub(super) removed: u64,
    longest: u64,
}

impl TextReport {
    /// The report of a change that leaves `dictionary` as it is.
    pub(super) fn of(dictionary: &Dictionary) -> Self {
        Self { interned: [dictionary.interned_bytes(); 2], removed: 0, longest: dictionary.longest() as u64 }
    }
}

/// What the coordinator knows of the dictionary, as of one snapshot.
#[derive(Clone, Copy, Default)]
pub(crate) struct TermLedger {
    pub(crate) garbage: Garbage,
    /// The interned bytes of all workers. Any more than that at the start of the next change are from failed ones.
    interned: u64,
    pub(crate) has_long_texts: bool,
}

impl TermLedger {
    /// The ledger after a change that has `deleted` this many statements.
    pub(crate) fn after(self, deleted: u64, reports: impl Iterator<Item = TextReport> + Clone) -> Self {
        let sum = |figure: fn(TextReport) -> u64| reports.clone().map(figure).sum::<u64>();
        let mut garbage = self.garbage_at(sum(|report| report.interned[0]));
        garbage.statements += deleted;
        garbage.bytes += if deleted > 0 { sum(|report| report.removed) } else { 0 };
        let has_long_texts = reports.clone().any(|report| report.longest > SHORT_TEXT_BYTES);
        Self { garbage, interned: sum(|report| report.interned[1]), has_long_texts }
    }

    fn garbage_at(self, interned: u64) -> Garbage {
        Garbage { bytes: self.garbage.bytes + interned.saturating_sub(self.interned), ..self.garbage }
    }

    /// The garbage with that of the changes that have failed since `snapshot`, and the dictionary's size in bytes. No
    /// change may be open.
    pub(crate) async fn measure(self, node: &Node, snapshot: SnapshotId) -> Result<(Garbage, u64)> {
        let sizes = node.ask_all(&MeasureDictionary(snapshot), &Meter::default()).await?;
        let [interned, bytes] = [0, 1].map(|at| sizes.iter().map(|size| size[at]).sum());
        Ok((self.garbage_at(interned), bytes))
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct MeasureDictionary(SnapshotId);

impl Request for MeasureDictionary {
    /// The dictionary's interned bytes, and its size.
    type Reply = [u64; 2];
}

pub(crate) async fn serve_dictionary(
    partition: Arc<Partition>,
    MeasureDictionary(snapshot): MeasureDictionary,
    _: Responder<[u64; 2]>,
) -> Result<Option<[u64; 2]>> {
    let graph = partition.snapshots.get(snapshot)?;
    let dictionary = graph.terms.dictionary.read();
    Ok(Some([dictionary.interned_bytes(), dictionary.bytes() as u64]))
}

/// The bytes that the distinct subjects and objects of `statements` take in their owners' dictionaries.
pub(super) async fn term_bytes(node: &Node, snapshot: SnapshotId, statements: &Statements) -> Result<u64> {
    let mut shares = vec![Vec::new(); node.workers()];
    let terms = statements.rows().flat_map(|[subject, _, object, _]| [subject, object]);
    terms.filter(|id| id.has_entry()).for_each(|id| shares[id.owner(node.workers())].push(id));
    let mut calls = Vec::new();
    for (owner, mut ids) in shares.into_iter().enumerate().filter(|(_, ids)| !ids.is_empty()) {
        ids.sort_unstable();
        ids.dedup();
        calls.push(node.call(owner, MeasureTerms { snapshot, ids: Ids(ids) }, &Meter::default()));
    }
    Ok(Call::replies(&mut calls).await?.into_iter().sum())
}

#[derive(Serialize, Deserialize)]
pub(crate) struct MeasureTerms {
    snapshot: SnapshotId,
    ids: Ids,
}

impl Request for MeasureTerms {
    type Reply = u64;
}

pub(crate) async fn serve_terms(
    partition: Arc<Partition>,
    MeasureTerms { snapshot, ids: Ids(ids) }: MeasureTerms,
    _: Responder<u64>,
) -> Result<Option<u64>> {
    let graph = partition.snapshots.get(snapshot)?;
    let dictionary = graph.terms.dictionary.read();
    Ok(Some(ids.into_iter().map(|id| dictionary.entry_bytes(id) as u64).sum()))
}
