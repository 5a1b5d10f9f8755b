//! The format of a partition file: a worker's dictionary, and then each predicate's tables, with their deltas merged.
//!
//! The entailed tables come last, each under the id that its predicate has in [`ENTAILED`].

use std::io;

use super::graph::{PredicateTables, table_of};
use super::{Graph, GraphKind, LabelledBuilder, LayeredTable, Side, Table};
use crate::error::Result;
use crate::sys::binary::{Decoder, Encoder};
use crate::term::Id;

/// The kind of graph whose table ids stand for entailed tables in a partition file.
const ENTAILED: GraphKind = GraphKind::Asserted;

impl Graph {
    /// Serialises the graph in chunks.
    pub(crate) fn partition_file_chunks(&self) -> impl Iterator<Item = Result<Vec<u8>>> {
        let terms = self.terms.dictionary.read().file_chunks();
        let entailed = self.predicates.iter().filter_map(|(&predicate, own)| {
            Some((ENTAILED.table_id(predicate), [Some(own.entailed.as_ref()?), None]))
        });
        let tables = self.stored_tables().chain(entailed).map(|(predicate, tables)| {
            let mut out = Encoder::default();
            out.number(predicate.0);
            for layers in tables {
                layers.unwrap_or(&LayeredTable::default()).write(&mut out)?;
            }
            Ok(out.0)
        });
        terms.map(Ok).chain(tables).chain([Ok(Id::UNBOUND.0.to_le_bytes().to_vec())])
    }

    /// Reads the tables that follow the dictionary in a partition file. With `union`, it also builds those of the union
    /// default graph.
    pub(crate) fn read_tables(&mut self, input: &mut Decoder<'_>, format: u32, union: bool) -> Result<()> {
        while let predicate @ Id(1..) = Id(input.number()?) {
            if format == 1 {
                // The next free number of a pair.
                input.number()?;
            }
            let triples = LayeredTable::read(input, format)?;
            let quads = if format == 1 {
                let mut table = || -> io::Result<_> {
                    (input.number()? != 0).then(|| Table::read(input, format)).transpose()
                };
                join_numbered([table()?, table()?, table()?])?.map_or_else(LayeredTable::default, Into::into)
            } else {
                LayeredTable::read(input, format)?
            };
            if let (ENTAILED, predicate) = GraphKind::of_table(predicate) {
                let own = self.predicates.get(&predicate).cloned().unwrap_or_default();
                self.set(predicate, PredicateTables { entailed: Some(triples), ..own });
                continue;
            }
            let mut united = (union && !quads.is_empty()).then(|| triples.clone());
            if let Some(united) = &mut united {
                united.add(table_of(quads.pairs())?)?;
            }
            self.set(predicate, PredicateTables { triples, quads, united, entailed: None });
        }
        GraphKind::ALL.into_iter().try_for_each(|kind| self.index_predicates(kind, |_| Ok(())))
    }
}

/// The quads of format 1, which numbers the pairs, and has tables of (subject, number), (number, object) and (number,
/// graph).
fn join_numbered(tables: [Option<Table>; 3]) -> Result<Option<Table>> {
    let [Some(subjects), Some(objects), Some(graphs)] = tables else { return Ok(None) };
    let ([objects, graphs], mut quads) =
        ([&objects, &graphs].map(|table| table.index(Side::Subject)), LabelledBuilder::default());
    for (subject, number) in subjects.pairs() {
        for object in objects.values(objects.run(number)) {
            graphs.values(graphs.run(number)).for_each(|graph| quads.push_quad(subject, object, graph));
        }
    }
    quads.finish()
}
