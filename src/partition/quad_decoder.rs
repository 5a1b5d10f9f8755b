//! Decoding stored quads to text, for dumps and the write-ahead log. The batch size adapts to the length of the terms.

use hashbrown::HashMap;

use super::distributed_dictionary;
use crate::cluster::{Meter, Node, SnapshotId};
use crate::error::Result;
use crate::store::EncodedQuad;
use crate::term::Texts;

const MAX_BATCH_ROWS: usize = 2048;
/// The target size of a decoded batch's text, in bytes.
const BATCH_BYTES: usize = 1 << 20;

/// Fetches the texts of a snapshot's quads, one batch at a time.
pub(crate) struct QuadDecoder<'a> {
    node: &'a Node,
    snapshot: SnapshotId,
    meter: &'a Meter,
    batch_rows: usize,
}

/// A batch of quads, with the texts of their terms.
pub(crate) struct DecodedQuads {
    /// Each quad, with the positions of its four terms in `texts`.
    rows: Vec<(EncodedQuad, [usize; 4])>,
    texts: Texts,
}

impl DecodedQuads {
    pub(crate) fn rows(&self) -> impl Iterator<Item = (EncodedQuad, [&[u8]; 4])> {
        self.rows.iter().map(|(row, positions)| (*row, positions.map(|at| self.texts.get(at))))
    }
}

impl<'a> QuadDecoder<'a> {
    pub(crate) fn new(node: &'a Node, snapshot: SnapshotId, meter: &'a Meter) -> Self {
        Self { node, snapshot, meter, batch_rows: 4 }
    }

    /// Decodes the next batch of `rows`; `None` once they are exhausted.
    pub(crate) async fn next(
        &mut self,
        rows: &mut impl Iterator<Item = EncodedQuad>,
    ) -> Result<Option<DecodedQuads>> {
        let (mut ids, mut numbers) = (Vec::new(), HashMap::new());
        let mut number = |id| {
            *numbers.entry(id).or_insert_with(|| {
                ids.push(id);
                ids.len() - 1
            })
        };
        let mut rows: Vec<_> = rows.take(self.batch_rows).map(|row| (row, row.map(&mut number))).collect();
        if rows.is_empty() {
            return Ok(None);
        }
        let (texts, positions) =
            distributed_dictionary::fetch_stored(self.node, self.snapshot, &ids, self.meter).await?;
        rows.iter_mut()
            .flat_map(|(_, numbers)| numbers)
            .for_each(|number| *number = positions[*number] as usize);
        // Aim for `BATCH_BYTES`, but grow at most fourfold: the next quads may have long literals.
        self.batch_rows = (self.batch_rows * BATCH_BYTES / texts.total_bytes().max(1))
            .clamp(1, MAX_BATCH_ROWS.min(4 * self.batch_rows));
        Ok(Some(DecodedQuads { rows, texts }))
    }
}
