//! Managing the store on disk: opening and recovery, checkpoints, compaction of the dictionary, and closing.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::Coordinator;
use super::snapshot::Snapshot;
use crate::error::{Error, Result};
use crate::locality::adhash::Adaptivity;
use crate::locality::{Layout, Placement};
use crate::write::relocation::{Destination, forwarding};
use crate::write::storage::{CheckpointSummary, OpenedStore, StoreWriter, hot_patterns};
use crate::write::{Change, ChangeBase, Sign, journal};

/// Compaction, which drops unused terms, runs once one in this many statements has been deleted.
const GARBAGE_RATIO: u64 = 4;
/// The fewest deleted statements that start a compaction by themselves.
const MIN_GARBAGE: u64 = 20_000;
/// When a checkpoint is due anyway, compaction runs once one in this many statements has been deleted.
const GARBAGE_AT_CHECKPOINT: u64 = 16;

/// What a process may do to a store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum StoreAccess {
    /// Nothing on disk changes. Updates are refused, and loads stay in memory.
    Read,
    /// The data on disk does not change, but hot patterns are saved if the folder is writable.
    Watch,
    /// The process takes the store's lock, and makes the store if the folder is missing or empty.
    Write,
}

impl Coordinator {
    /// Replaces the data with the store's: it reads the checkpoint and replays the log. After an error, it may be
    /// called again.
    pub(crate) async fn open_store(&self, folder: &Path, access: StoreAccess) -> Result<()> {
        let (node, union, mut writer) =
            (&self.node, self.settings.union_default_graph, self.writer.lock().await);
        let OpenedStore { partitions: made, is_repartitioned, summary, journal, store } =
            StoreWriter::open(node, folder, access == StoreAccess::Write, union).await?;
        node.skip_numbers(summary.last_number);
        let mut snapshot = Snapshot::empty(node.workers());
        let (replicate, molecules) = (summary.replicate.as_deref(), summary.molecules.as_deref());
        let stored = Layout::from_stored(&summary.placement, replicate, molecules)
            .map_err(|error| error.in_source(folder.display()))?;
        let found = if is_repartitioned { Placement::Hash } else { stored.placement() };
        if let Some(made) = made {
            if found != Placement::Hash {
                forwarding::announce(node, made.number).await?;
            }
            snapshot = snapshot.after(node, made).await?;
            snapshot.adopt(&summary.statistics, &summary.literals, summary.drift);
        }
        let [removed, added] = journal::net(&journal);
        self.garbage.set(summary.garbage + removed.len() as u64);
        if !journal.is_empty() {
            let change =
                Change::begin(node, ChangeBase { snapshot: snapshot.number, journal_bytes: 0 }).await?;
            change.stage_lines(Sign::Remove, removed.into_iter()).await?;
            change.stage_lines(Sign::Add, added.into_iter()).await?;
            snapshot = snapshot.after(node, change.build(union, 0).await?).await?;
        }
        if snapshot.has_drifted() || summary.union_default_graph != union {
            snapshot.count(node).await?;
        }
        let is_chosen = self.layout.replace_with(|chosen| chosen.or(stored)).placement.is_some();
        if self.layout.borrow().placement() != found && node.workers() > 1 && snapshot.statements > 0 {
            snapshot = match is_chosen {
                true => self.placed(&snapshot).await?,
                false => self.placed_if_possible(&snapshot).await?.unwrap_or(snapshot),
            };
        }
        self.copy(&mut snapshot).await?;
        self.publish(Rc::new(snapshot), None, true);
        self.adaptivity.warm(hot_patterns::read(folder));
        if access != StoreAccess::Read {
            self.pattern_writer
                .set(Some(node.spawn(remember_patterns(self.adaptivity.clone(), folder.into()))));
        }
        self.is_read_only.set(store.is_none());
        self.has_store.set(true);
        *writer = store;
        Ok(())
    }

    pub(crate) fn has_store(&self) -> bool {
        self.has_store.get()
    }

    pub(super) async fn is_layout_unsaved(&self) -> bool {
        self.writer.lock().await.as_ref().map(StoreWriter::summary).is_some_and(|saved| {
            let CheckpointSummary { placement, replicate, molecules, .. } = saved.clone();
            self.layout.borrow().stored() != (placement, replicate, molecules)
        })
    }

    /// Empties the write-ahead log, gives back the space of all that was deleted, and places the vertices that updates
    /// have added.
    pub(crate) async fn checkpoint(&self) -> Result<()> {
        let mut transaction = self.begin().await?;
        // A checkpoint, like a commit, runs in a task of its own, so that dropping this future cannot stop it half way.
        let (sender, receiver) = async_channel::bounded(1);
        let work = async move {
            let coordinator = transaction.coordinator.clone();
            let (compacts, places) = (coordinator.garbage.get() > 0, coordinator.has_placement());
            _ = sender
                .try_send(coordinator.compact_and_checkpoint(&mut transaction.store, compacts, places).await);
        };
        self.node.spawn(work).detach();
        receiver.recv().await.unwrap_or_else(|_| Err(Error::internal("the engine has shut down")))
    }

    /// Compacts the dictionary, checkpoints the store and makes the layout's copies anew, as far as each is due, after
    /// a commit and under the writer's lock. A failure does not undo the commit.
    pub(super) async fn maintain(&self, store: &mut Option<StoreWriter>, was_checkpoint: bool) {
        let (garbage, statements) = (self.garbage.get(), self.triples());
        let is_due = store.as_ref().is_some_and(|store| was_checkpoint || store.is_checkpoint_due());
        let compacts = garbage >= MIN_GARBAGE && garbage * GARBAGE_RATIO > statements
            || is_due && garbage * GARBAGE_AT_CHECKPOINT > statements;
        if (compacts || is_due && !was_checkpoint)
            && let Err(error) = self.compact_and_checkpoint(store, compacts, false).await
        {
            self.garbage.update(|garbage| garbage.min(1));
            log::warn!("a checkpoint failed, which loses nothing, and will be tried again: {error}");
        }
        self.restore_copies().await;
    }

    async fn compact_and_checkpoint(
        &self,
        store: &mut Option<StoreWriter>,
        compacts: bool,
        places: bool,
    ) -> Result<()> {
        let (old, mut new) = (self.snapshot(), None);
        if places && old.statements > 0 {
            new = self.placed_if_possible(&old).await?;
        }
        if compacts && new.is_none() {
            let destination = if self.has_placement() { Destination::Same } else { Destination::Home };
            new = Some(self.relocated(&old, destination).await?);
        }
        drop(old);
        if let Some(mut snapshot) = new {
            self.copy_if_possible(&mut snapshot).await;
            self.garbage.set(0);
            self.publish(Rc::new(snapshot), None, true);
        }
        let Some(store) = store else { return Ok(()) };
        self.write(store, &self.snapshot(), self.garbage.get()).await
    }

    pub(super) async fn write(
        &self,
        store: &mut StoreWriter,
        snapshot: &Snapshot,
        garbage: u64,
    ) -> Result<()> {
        let (placement, replicate, molecules) = self.layout.borrow().stored();
        let summary = CheckpointSummary {
            placement,
            replicate,
            molecules,
            statements: snapshot.statements,
            last_number: self.node.next_number(),
            garbage,
            union_default_graph: self.settings.union_default_graph,
            drift: snapshot.statistics.drift,
            statistics: snapshot.statistics_by_text(),
            literals: snapshot.literals_by_text(),
        };
        store.checkpoint(&self.node, snapshot.number, summary).await
    }

    /// Removes the store if this process made it and has committed nothing. The engine is then read-only.
    pub(crate) async fn remove_unused_store(&self) {
        if let Some(store) = self.writer.lock().await.take_if(|store| store.is_unused()) {
            self.pattern_writer.take();
            self.is_read_only.set(true);
            store.remove().await;
        }
    }

    /// Waits for writes under way, and releases the store's lock.
    pub(super) async fn close(&self) {
        self.adaptivity.close();

        if let Some(pattern_writer) = self.pattern_writer.take() {
            pattern_writer.await;
        }
        if self.has_store() {
            let mut writer = self.writer.lock().await;
            self.is_read_only.set(true);
            if let Some(store) = writer.take() {
                store.close().await;
            }
        }
    }
}

async fn remember_patterns(adapter: Rc<Adaptivity>, folder: PathBuf) {
    while let Some(hot) = adapter.next_patterns().await {
        hot_patterns::write(&folder, &hot).await;
    }
}
