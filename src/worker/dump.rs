//! A worker's triples and quads as text, in blocks that each stand alone, so that they can be joined in any order.

use std::rc::Rc;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::cluster::{Method, Request, Responder, yield_now};
use crate::error::Result;
use crate::exec::{Partition, terms};
use crate::store::{Graph, Side, Table};
use crate::term::Id;

const ROWS_AT_A_TIME: usize = 2048;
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
    let (mut rows, mut block) =
        (rows(&graph).peekable(), Block { syntax: request.syntax, text: Vec::new(), last: None });
    let mut batch_rows = 1;
    while rows.peek().is_some() {
        let batch: Vec<Row> = rows.by_ref().take(batch_rows).collect();
        let (mut ids, mut numbers) = (Vec::new(), HashMap::new());
        let mut number = |id| {
            *numbers.entry(id).or_insert_with(|| {
                ids.push(id);
                ids.len() - 1
            })
        };
        let numbered: Vec<[usize; 4]> = batch.iter().map(|row| row.map(&mut number)).collect();
        let (texts, positions) = terms::fetch_stored(&partition.node, &ids, responder.meter()).await?;
        // Long literals make for short batches.
        batch_rows = (batch_rows * BLOCK_BYTES / texts.total_bytes().max(1))
            .clamp(1, ROWS_AT_A_TIME.min(4 * batch_rows));
        for (row, numbers) in batch.into_iter().zip(numbered) {
            block.push(row, numbers.map(|number| texts.get(positions[number] as usize)));
            if block.text.len() >= BLOCK_BYTES {
                responder.send(&block.take()).await;
            }
        }
        yield_now().await;
    }
    Ok(Some(block.take()))
}

/// A subject, a predicate, an object, and a graph, which is unbound for the default one.
type Row = [Id; 4];

fn rows(graph: &Graph) -> impl Iterator<Item = Row> {
    let triples = graph.default_tables().flat_map(|(predicate, table)| {
        pairs(table).map(move |(subject, object)| [subject, predicate, object, Id::UNBOUND])
    });
    triples.chain(graph.all_quads().flat_map(|(predicate, quads)| {
        let [objects, graphs] = [&quads.objects, &quads.graphs].map(|table| table.index(Side::Subject));
        pairs(&quads.subjects).flat_map(move |(subject, number)| {
            let (object, run) = (objects.value(objects.run(number).start), graphs.run(number));
            (run.start..run.end).map(move |position| [subject, predicate, object, graphs.value(position)])
        })
    }))
}

fn pairs(table: &Table) -> impl Iterator<Item = (Id, Id)> {
    let index = table.index(Side::Subject);
    let runs = (0..index.key_count()).step_by(ROWS_AT_A_TIME).flat_map(|first| {
        let mut runs = Vec::new();
        index.visit_from(first, |subject, run| {
            runs.push((subject, run));
            runs.len() < ROWS_AT_A_TIME
        });
        runs
    });
    runs.flat_map(move |(subject, run)| {
        (run.start..run.end).map(move |position| (subject, index.value(position)))
    })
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
