//! A worker's triples and quads as text, in blocks that each stand alone, so that they can be joined in any order.

use std::rc::Rc;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::cluster::{Method, Request, Responder, yield_now};
use crate::error::Result;
use crate::exec::{Partition, Speller};
use crate::store::Row;
use crate::term::Id;

/// A block ends once it is past this size.
const BLOCK_BYTES: usize = 1 << 20;

/// Without quads, the first is N-Triples and the second Turtle.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum DumpSyntax {
    NQuads,
    TriG,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Dump {
    pub(crate) snapshot: u64,
    pub(crate) syntax: DumpSyntax,
}

impl Request for Dump {
    const METHOD: Method = Method::Dump;
    type Reply = ByteBuf;
}

pub(super) async fn serve(
    partition: Rc<Partition>,
    request: Dump,
    responder: Responder<ByteBuf>,
) -> Result<Option<ByteBuf>> {
    let graph = partition.snapshots.get(request.snapshot)?;
    let (mut rows, mut block) = (
        graph.rows().filter(|row| row[1] != Id::GRAPH_NAMES),
        Block { syntax: request.syntax, text: Vec::new(), last: None },
    );
    let mut speller = Speller::new(&partition.node, request.snapshot, responder.meter());
    while let Some(spelt) = speller.next(&mut rows).await? {
        for (row, texts) in spelt.rows() {
            block.push(row, texts);
            if block.text.len() >= BLOCK_BYTES {
                responder.send(&block.take()).await;
            }
        }
        yield_now().await;
    }
    Ok(Some(block.take()))
}

struct Block {
    syntax: DumpSyntax,
    text: Vec<u8>,
    /// In TriG, the row whose statement and graph are still open.
    last: Option<Row>,
}

impl Block {
    fn push(&mut self, row: Row, [subject, predicate, object, graph]: [&[u8]; 4]) {
        if self.syntax == DumpSyntax::NQuads {
            let space: &[u8] = if graph.is_empty() { b"" } else { b" " };
            return self.write(&[subject, b" ", predicate, b" ", object, space, graph, b" .\n"]);
        }
        match self.last.filter(|last| last[3] == row[3]) {
            Some(last) if last[..2] == row[..2] => self.write(&[b",\n\t", object]),
            Some(_) => self.write(&[b" .\n", subject, b" ", predicate, b" ", object]),
            None => {
                self.close();
                let brace: &[u8] = if graph.is_empty() { b"" } else { b" {\n" };
                self.write(&[graph, brace, subject, b" ", predicate, b" ", object]);
            }
        }
        self.last = Some(row);
    }

    fn write(&mut self, parts: &[&[u8]]) {
        parts.iter().for_each(|part| self.text.extend_from_slice(part));
    }

    fn close(&mut self) {
        if let Some([.., graph]) = self.last.take() {
            self.text.extend_from_slice(if graph.is_bound() { b" .\n}\n" } else { b" .\n" });
        }
    }

    fn take(&mut self) -> ByteBuf {
        self.close();
        std::mem::take(&mut self.text).into()
    }
}
