//! Stored statements as text, a modest amount at a time.

use hashbrown::HashMap;

use super::distributed_dictionary;
use crate::cluster::{Meter, Node, SnapshotId};
use crate::error::Result;
use crate::store::EncodedQuad;
use crate::term::Texts;

const MOST_ROWS: usize = 2048;
/// The text that a batch aims for.
const BATCH_BYTES: usize = 1 << 20;

pub(crate) struct QuadDecoder<'a> {
    node: &'a Node,
    snapshot: SnapshotId,
    meter: &'a Meter,
    batch_rows: usize,
}

pub(crate) struct DecodedQuads {
    /// Each with the positions of its texts.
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

    /// Takes some of `rows`, unless there are no more.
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
        // Long literals make for short batches.
        self.batch_rows = (self.batch_rows * BATCH_BYTES / texts.total_bytes().max(1))
            .clamp(1, MOST_ROWS.min(4 * self.batch_rows));
        Ok(Some(DecodedQuads { rows, texts }))
    }
}
