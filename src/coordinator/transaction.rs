//! Changes that all happen, or none.
//!
//! Writers take turns. Each step of a transaction makes a snapshot that only its next step sees. Committing puts the
//! last on disk, and then shows it to new queries. No reader is ever waited for.

use std::rc::Rc;

use hashbrown::HashSet;
use tokio::sync::OwnedMutexGuard;

use super::Coordinator;
use super::snapshot::Snapshot;
use crate::error::{Error, Result};
use crate::io::{DataSource, ReadOptions};
use crate::term::Id;
use crate::warning::Warnings;
use crate::write::storage::StoreWriter;
use crate::write::{Change, ChangeBase, LoadObserver};

/// How many triples and quads were really added and removed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Changes {
    pub(crate) inserted: u64,
    pub(crate) deleted: u64,
}

/// The outcome of a transaction.
#[derive(Debug, Default)]
pub(crate) struct Commit {
    pub(crate) changes: Changes,
    pub(crate) warnings: Warnings,
}

/// Dropping it undoes it.
pub(crate) struct Transaction {
    pub(super) coordinator: Rc<Coordinator>,
    pub(super) store: OwnedMutexGuard<Option<StoreWriter>>,
    pub(super) snapshot: Rc<Snapshot>,
    /// The record for the log so far, unless there is no log, or no room in it.
    journal: Option<Vec<u8>>,
    /// The predicates that have changed in the default graph, unless all ids have.
    touched: Option<HashSet<Id>>,
    changes: Changes,
    pub(super) warnings: Warnings,
}

impl Coordinator {
    /// Waits for the writer's turn.
    pub(crate) async fn begin(&self) -> Result<Transaction> {
        let transaction = self.turn().await;
        if self.is_read_only.get() {
            return Err(Error::usage("the store is open for reading only, so it takes no update"));
        }
        Ok(transaction)
    }

    pub(super) async fn turn(&self) -> Transaction {
        let store = self.writer.clone().lock_owned().await;
        Transaction {
            coordinator: self.this.upgrade().expect("it is in use"),
            journal: store.as_ref().and_then(StoreWriter::log_capacity).map(|_| Vec::new()),
            store,
            snapshot: self.snapshot(),
            touched: Some(HashSet::new()),
            changes: Changes::default(),
            warnings: Warnings::default(),
        }
    }

    /// Adds the statements of `sources`: all of them, or on an error none. In a store, they go into the partitions.
    pub(crate) async fn load(
        &self,
        sources: Vec<DataSource>,
        options: &ReadOptions,
        observer: &mut dyn LoadObserver,
    ) -> Result<Commit> {
        let mut transaction = Transaction { journal: None, ..self.turn().await };
        transaction.load(sources, options, observer).await?;
        transaction.lay_out().await?;
        let commit = transaction.commit().await?;
        // A load that adds nothing writes nothing, but may have named another layout.
        if self.is_layout_unsaved().await {
            self.checkpoint().await?;
        }
        Ok(commit)
    }
}

impl Transaction {
    pub(crate) async fn load(
        &mut self,
        sources: Vec<DataSource>,
        options: &ReadOptions,
        observer: &mut dyn LoadObserver,
    ) -> Result<()> {
        let (change, warnings) =
            Change::load(&self.coordinator.node, self.start(), sources, options, observer).await?;
        self.warnings.append(warnings);
        self.build(change).await
    }

    /// Makes the layout anew, if there is one, and if anything has changed.
    async fn lay_out(&mut self) -> Result<()> {
        let Self { coordinator, snapshot, .. } = self;
        let has_layout = coordinator.has_placement() || coordinator.has_copies();
        if !has_layout || snapshot.number == coordinator.snapshot().number {
            return Ok(());
        }
        Rc::make_mut(snapshot).count(&coordinator.node).await?;
        if coordinator.has_placement() {
            *snapshot = Rc::new(coordinator.placed(snapshot).await?);
        }
        self.touched = None;
        coordinator.copy(Rc::make_mut(snapshot)).await
    }

    /// What the next step starts from.
    pub(super) fn start(&self) -> ChangeBase {
        // Until a step is known to have used all of its terms, some may be there for nothing.
        self.coordinator.garbage.update(|garbage| garbage + 1);
        let room = self.store.as_ref().and_then(StoreWriter::log_capacity).zip(self.journal.as_ref());
        let journal_bytes = room.map_or(0, |(room, journal)| room.saturating_sub(journal.len()));
        ChangeBase { snapshot: self.snapshot.number, journal_bytes }
    }

    /// Ends a step.
    pub(super) async fn build(&mut self, change: Change) -> Result<()> {
        let coordinator = &self.coordinator;
        let mut made = change.build(coordinator.settings.union_default_graph).await?;
        coordinator.garbage.update(|garbage| garbage.saturating_sub(1));
        if made.built.iter().all(|built| built.deleted + built.inserted == 0 && !built.has_other_graphs) {
            return Ok(());
        }
        for built in &mut made.built {
            self.touched.iter_mut().for_each(|all| all.extend(built.touched.iter().map(|own| own.0)));
            self.changes.deleted += built.deleted;
            self.changes.inserted += built.inserted;
            match (&mut self.journal, built.journal.take()) {
                (Some(journal), Some(lines)) => journal.extend_from_slice(&lines),
                _ => self.journal = None,
            }
        }
        self.snapshot = Rc::new(self.snapshot.after(&coordinator.node, made).await?);
        Ok(())
    }

    /// Once begun, it goes on to its end even if nobody waits for it, as memory and disk must agree.
    pub(crate) async fn commit(mut self) -> Result<Commit> {
        let commit = Commit { changes: self.changes, warnings: std::mem::take(&mut self.warnings) };
        if self.snapshot.number == self.coordinator.snapshot().number {
            return Ok(commit);
        }
        let ((sender, receiver), node) = (async_channel::bounded(1), self.coordinator.node.clone());
        let land = async move {
            let (needs_checkpoint, outcome) = (self.journal.is_none(), self.land().await);
            let has_landed = outcome.is_ok();
            _ = sender.try_send(outcome.map(|()| commit));
            drop(self.snapshot);
            if has_landed {
                self.coordinator.maintain(&mut self.store, needs_checkpoint).await;
            }
        };
        node.spawn(land).detach();
        receiver.recv().await.unwrap_or_else(|_| Err(Error::internal("the engine has shut down")))
    }

    async fn land(&mut self) -> Result<()> {
        let Self { coordinator, snapshot, .. } = self;
        let is_counted = snapshot.has_drifted();
        if is_counted {
            Rc::make_mut(snapshot).count(&coordinator.node).await?;
        }
        let garbage = coordinator.garbage.get() + self.changes.deleted;
        match (&mut *self.store, self.journal.take()) {
            (Some(store), Some(journal)) => store.append(coordinator.node.next_number(), journal).await?,
            (Some(store), None) => coordinator.write(store, snapshot, garbage).await?,
            (None, _) => {}
        }
        coordinator.garbage.set(garbage);
        coordinator.repairs.note_update();
        coordinator.publish(snapshot.clone(), self.touched.as_ref(), is_counted || self.touched.is_none());
        Ok(())
    }
}
