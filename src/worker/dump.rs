//! A worker's triples and quads as text, in blocks of whole lines.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::cluster::{Request, Responder, SnapshotId, yield_now};
use crate::error::Result;
use crate::partition::{Partition, QuadDecoder};
use crate::store::EncodedQuad;
use crate::term::Id;

/// A block of dump text is sent once it exceeds this many bytes.
const BLOCK_BYTES: usize = 1 << 20;

/// What each line of a dump holds.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum LineFormat {
    /// N-Quads, in any order.
    NQuads,
    /// Each line is the four terms of a quad, separated by tabs. Sorted by subject, with the default graph first.
    Fields,
    /// Each line is the name of a named graph.
    GraphNames,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Dump {
    pub(crate) snapshot: SnapshotId,
    pub(crate) lines: LineFormat,
    /// The id of the only graph to dump (unbound for the default graph), and the text to write as its name. `None`
    /// dumps all graphs.
    pub(crate) only: Option<(Id, String)>,
}

impl Request for Dump {
    type Reply = ByteBuf;
}

pub(super) async fn serve(
    partition: Arc<Partition>,
    Dump { snapshot, lines, only }: Dump,
    responder: Responder<ByteBuf>,
) -> Result<Option<ByteBuf>> {
    let graph = partition.snapshots.get(snapshot)?;
    let rows: Box<dyn Iterator<Item = EncodedQuad>> = match lines {
        LineFormat::NQuads => Box::new(graph.rows().filter(|row| row[1] != Id::GRAPH_NAMES)),
        LineFormat::Fields => Box::new(merge_by_subject(graph.rows_by_table().skip(1).collect())),
        LineFormat::GraphNames => {
            let names = graph.table(Id::GRAPH_NAMES).into_iter().flat_map(|names| names.pairs());
            Box::new(names.map(|(name, _)| [Id::UNBOUND, Id::UNBOUND, Id::UNBOUND, name]))
        }
    };
    let mut rows = rows.filter(|row| only.as_ref().is_none_or(|(id, _)| row[3] == *id));
    let (mut decoder, mut block) =
        (QuadDecoder::new(&partition.node, snapshot, responder.meter()), Vec::new());
    while let Some(decoded) = decoder.next(&mut rows).await? {
        for (_, [subject, predicate, object, graph]) in decoded.rows() {
            let graph = only.as_ref().map_or(graph, |(_, name)| name.as_bytes());
            let space: &[u8] = if graph.is_empty() { b"" } else { b" " };
            let parts: &[&[u8]] = match lines {
                LineFormat::NQuads => &[subject, b" ", predicate, b" ", object, space, graph, b" .\n"],
                LineFormat::Fields => &[subject, b"\t", predicate, b"\t", object, b"\t", graph, b"\n"],
                LineFormat::GraphNames => &[graph, b"\n"],
            };
            parts.iter().for_each(|part| block.extend_from_slice(part));
            if block.len() >= BLOCK_BYTES {
                responder.send(std::mem::take(&mut block).into()).await;
            }
        }
        yield_now().await;
    }
    Ok(Some(block.into()))
}

/// A k-way merge of tables that are each sorted by subject. The default graph comes first.
fn merge_by_subject(mut tables: Vec<impl Iterator<Item = EncodedQuad>>) -> impl Iterator<Item = EncodedQuad> {
    let entry = |row: EncodedQuad, table: usize| Reverse((row[3].is_bound(), row, table));
    let mut heads: BinaryHeap<_> =
        tables.iter_mut().enumerate().filter_map(|(table, rows)| Some(entry(rows.next()?, table))).collect();
    std::iter::from_fn(move || {
        let mut head = heads.peek_mut()?;
        let Reverse((_, row, table)) = *head;
        match tables[table].next() {
            Some(next) => *head = entry(next, table),
            None => _ = PeekMut::pop(head),
        }
        Some(row)
    })
}
