//! The paper's P index: a worker's tables, by predicate.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::Table;
use crate::term::Id;

/// Tables never change, so a new version of the graph shares those that it leaves alone.
#[derive(Clone, Default)]
pub(crate) struct Graph {
    tables: BTreeMap<Id, Rc<Table>>,
}

impl Graph {
    pub(crate) fn table(&self, predicate: Id) -> Option<&Rc<Table>> {
        self.tables.get(&predicate)
    }

    pub(crate) fn tables(&self) -> impl Iterator<Item = (Id, &Rc<Table>)> {
        self.tables.iter().map(|(predicate, table)| (*predicate, table))
    }

    pub(crate) fn replace(&mut self, predicate: Id, table: Table) {
        self.tables.insert(predicate, Rc::new(table));
    }

    pub(crate) fn triples(&self) -> usize {
        self.tables.values().map(|table| table.len()).sum()
    }

    pub(crate) fn bytes(&self) -> usize {
        self.tables.values().map(|table| table.bytes()).sum()
    }
}
