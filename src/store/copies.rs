//! A worker's copies (replicas) of what other workers own, as queries read them.
//!
//! Copied tables follow the commits, with deltas like any other. A snapshot that is still read when they move on is
//! given the tables that belong to it, so those go when the snapshot does.

use std::sync::Arc;

use hashbrown::HashMap;
use parking_lot::{Mutex, RwLock};
use rpds::RedBlackTreeMapSync;

use super::replica_budget::Reservation;
use super::{CopySize, EncodedQuad, Graph, GraphKind, LayeredTable, StagedStatements, TextCopies};
use crate::error::Result;
use crate::term::Id;

/// The contents of a storage module: statements whose subjects other workers own, or the text of such terms.
pub(crate) struct Copies {
    /// The storage module's id.
    number: u64,
    latest: RwLock<CopiedTables>,
    pub(crate) texts: Option<TextCopies>,
    /// The share of the replica budget that these copies take. `None` for a layout's copies, which the user asks for
    /// explicitly and the budget does not cover.
    pub(crate) reservation: Option<Mutex<Reservation>>,
}

impl Copies {
    pub(crate) fn new(
        number: u64,
        tables: CopiedTables,
        texts: Option<TextCopies>,
        reservation: Option<Reservation>,
    ) -> Self {
        Self { number, latest: RwLock::new(tables), texts, reservation: reservation.map(Mutex::new) }
    }

    pub(crate) fn latest(&self) -> CopiedTables {
        self.latest.read().clone()
    }

    /// The tables as they were when `graph` was the latest snapshot.
    pub(crate) fn as_of(&self, graph: &Graph) -> CopiedTables {
        // The latest are read first, since they are replaced only after the snapshots have been given them.
        let latest = self.latest();
        graph.superseded.0.lock().get(&self.number).cloned().unwrap_or(latest)
    }

    /// Makes `tables` the latest. The `earlier` snapshots keep those that they have had so far.
    pub(crate) fn replace(&self, tables: CopiedTables, earlier: &[Arc<Graph>]) {
        let old = self.latest();
        for graph in earlier {
            graph.superseded.0.lock().entry(self.number).or_insert_with(|| old.clone());
        }
        *self.latest.write() = tables;
    }
}

/// The copied tables that belong to one snapshot, and that later commits have changed, by their storage module's id.
#[derive(Default)]
pub(super) struct SupersededCopies(Mutex<HashMap<u64, CopiedTables>>);

impl Clone for SupersededCopies {
    /// A snapshot is cloned to make its successor, which reads the latest copies.
    fn clone(&self) -> Self {
        Self::default()
    }
}

/// One version of a storage module's tables, by their [ids](GraphKind::table_id).
#[derive(Clone, Default)]
pub(crate) struct CopiedTables {
    tables: RedBlackTreeMapSync<Id, LayeredTable>,
    size: CopySize,
}

impl CopiedTables {
    pub(crate) fn table(&self, table: Id) -> Option<&LayeredTable> {
        self.tables.get(&table)
    }

    /// The tables of one kind of graph, by predicate.
    pub(crate) fn tables_of(&self, kind: GraphKind) -> impl Iterator<Item = (Id, &LayeredTable)> {
        self.tables.iter().filter_map(move |(&id, table)| {
            let (own, predicate) = GraphKind::of_table(id);
            (own == kind).then_some((predicate, table))
        })
    }

    /// Whether the statement is among the copies. It has its table's id in the place of its predicate.
    pub(crate) fn holds(&self, [subject, table, object, graph]: EncodedQuad) -> bool {
        self.table(table).is_some_and(|table| table.holds([subject, Id::UNBOUND, object, graph]))
    }

    /// Deletes `removed` from the table with this `id`, and then inserts `added`.
    pub(crate) fn change(&mut self, id: Id, [removed, added]: [StagedStatements; 2]) -> Result<()> {
        let size =
            |table: &LayeredTable| [table.len() as u64, table.tables().map(|part| part.bytes() as u64).sum()];
        let (mut table, kind) = (self.table(id).cloned().unwrap_or_default(), GraphKind::of_table(id).0);
        let before = size(&table);
        table.remove(removed.finish()?[kind as usize].take())?;
        table.add(added.finish()?[kind as usize].take())?;
        let after = size(&table);
        self.size.triples = self.size.triples + after[0] - before[0];
        // A table can have grown since it was counted, by the Bloom filter that a delta gets when it is first read.
        self.size.bytes = (self.size.bytes + after[1]).saturating_sub(before[1]);
        if table.is_empty() {
            _ = self.tables.remove_mut(&id)
        } else {
            self.tables.insert_mut(id, table)
        }
        Ok(())
    }

    pub(crate) fn size(&self) -> CopySize {
        self.size
    }
}
