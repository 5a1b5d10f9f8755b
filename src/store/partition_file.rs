//! The format of a partition file: a worker's dictionary, and then each predicate's tables, with their deltas merged.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use super::graph::PredicateTables;
use super::{Graph, LayeredTable, QuadTables, Table, TableBuilder};
use crate::error::Result;
use crate::sys::binary::{Decoder, Encoder};
use crate::term::Id;

impl Graph {
    /// Serialises the graph in chunks.
    pub(crate) fn partition_file_chunks(&self) -> impl Iterator<Item = Result<Vec<u8>>> {
        let terms = self.terms.dictionary.read().file_chunks();
        let stored: BTreeMap<Id, &LayeredTable> = self.stored_tables().collect();
        let predicates: BTreeSet<Id> =
            stored.keys().copied().chain(self.all_quads().map(|(id, _)| id)).collect();
        let tables = predicates.into_iter().map(move |predicate| {
            let (mut out, none) = (Encoder::default(), QuadTables::default());
            let quads = self.quads(predicate).unwrap_or(&none);
            out.number(predicate.0);
            out.number(quads.next);
            for layers in
                [stored.get(&predicate).copied().unwrap_or(&none.graphs)].into_iter().chain(quads.columns())
            {
                let table = layers.folded()?;
                out.number(table.is_some().into());
                if let Some(table) = table {
                    table.write(&mut out);
                }
            }
            Ok(out.0)
        });
        terms.map(Ok).chain(tables).chain([Ok(Id::UNBOUND.0.to_le_bytes().to_vec())])
    }

    /// Reads the tables that follow the dictionary in a partition file. With `union`, it also builds those of the union
    /// default graph.
    pub(crate) fn read_tables(&mut self, input: &mut Decoder<'_>, format: u32, union: bool) -> Result<()> {
        while let predicate @ Id(1..) = Id(input.number()?) {
            let next = input.number()?;
            let mut table = || -> io::Result<LayeredTable> {
                Ok(if input.number()? == 0 {
                    LayeredTable::default()
                } else {
                    Table::read(input, format)?.into()
                })
            };
            let (triples, quads) =
                (table()?, QuadTables { subjects: table()?, objects: table()?, graphs: table()?, next });
            let mut united = union.then(|| triples.clone());
            if let Some(united) = &mut united {
                let mut pairs = TableBuilder::default();
                quads.rows().for_each(|[subject, object, _]| pairs.push(subject, object));
                united.add(pairs.finish()?)?;
            }
            self.set(predicate, PredicateTables { triples, quads, united });
        }
        Ok(())
    }
}
