//! A storage module, as a worker holds it and as the coordinator knows it.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use hashbrown::HashMap;

use super::expansion::{self, Expansion, Holdings};
use super::gather::{CopySite, GatherMode, GatherReply};
use super::making::CountedRules;
use crate::cluster::{ModuleId, Registry, SnapshotId, yield_now};
use crate::error::Result;
use crate::partition::Partition;
use crate::store::{CopiedTables, Copies, CopySize, StagedStatements, TextCopies};
use crate::term::Id;

/// The bytes of memory for one copied statement, in its table and while the table is sorted.
pub(super) const STATEMENT_BYTES: usize = 32;

/// A worker's state for making and keeping up copies.
pub(crate) struct CopyWorker {
    pub(super) partition: Arc<Partition>,
    pub(super) counted: Registry<u64, CountedRules>,
    pub(super) modules: Registry<ModuleId, WorkerModule>,
}

impl CopyWorker {
    pub(crate) fn new(partition: Arc<Partition>) -> Rc<Self> {
        Rc::new(Self { partition, counted: Registry::default(), modules: Registry::default() })
    }
}

/// One worker's part of a storage module: its copies, and the walk that they are complete for.
pub(super) struct WorkerModule {
    pub(super) expansion: Rc<Expansion>,
    pub(super) copies: Arc<Copies>,
    /// The first snapshot that has the latest copies.
    pub(super) since: Cell<SnapshotId>,
}

impl WorkerModule {
    /// All vertices that the module's edge leads to.
    pub(super) async fn far_ends(&self, site: &CopySite<'_>) -> Vec<Id> {
        expansion::far_ends(site, &self.expansion.all_holdings(), &self.copies.as_of(&site.graph)).await
    }
}

/// The size of a storage module that has these parts.
pub(super) fn size(expansion: &Expansion, tables: &CopiedTables, texts: Option<&TextCopies>) -> CopySize {
    let size = texts.map_or_else(|| tables.size(), TextCopies::size);
    CopySize { bytes: size.bytes + expansion.bytes(), ..size }
}

/// Statements to delete from a storage module, and to insert into it, by the ids of their tables.
#[derive(Default)]
pub(super) struct StagedCopies(pub(super) HashMap<Id, [StagedStatements; 2]>);

impl StagedCopies {
    /// Fetches the statements of `holdings` for insertion. `claim` is told how much memory they will take.
    pub(super) async fn fetch(
        &mut self,
        site: &CopySite<'_>,
        holdings: &Holdings,
        claim: impl Fn(usize) -> Result<()>,
    ) -> Result<()> {
        for (selection, vertices) in holdings {
            let stage = |reply: GatherReply| {
                claim(STATEMENT_BYTES * reply.far.0.len())?;
                for (table, statements) in reply.by_table(selection.side) {
                    let [_, added] = self.0.entry(table).or_default();
                    statements.for_each(|[subject, object, graph]| added.push(subject, object, graph));
                }
                Ok(())
            };
            site.gather(selection, vertices, GatherMode::Statements, stage).await?;
        }
        Ok(())
    }

    pub(super) async fn apply(self, mut tables: CopiedTables) -> Result<CopiedTables> {
        for (id, staged) in self.0 {
            tables.change(id, staged)?;
            yield_now().await;
        }
        Ok(tables)
    }
}

/// The coordinator's handle on a storage module. Dropping it frees the module on the workers.
pub(crate) struct ModuleHandle {
    /// The module's size on each worker.
    pub(super) sizes: RefCell<Vec<CopySize>>,
    _lease: Box<dyn Any>,
}

impl ModuleHandle {
    pub(crate) fn new(sizes: Vec<CopySize>, lease: impl Any) -> Self {
        Self { sizes: RefCell::new(sizes), _lease: Box::new(lease) }
    }

    pub(crate) fn size_on(&self, worker: usize) -> CopySize {
        self.sizes.borrow()[worker]
    }

    /// One `figure` of the module's size, summed over the workers.
    pub(crate) fn total(&self, figure: impl Fn(CopySize) -> u64) -> u64 {
        self.sizes.borrow().iter().copied().map(figure).sum()
    }
}
