//! The upkeep after commits: compacting the dictionary, writing a checkpoint, and making a layout's copies anew.
//!
//! It runs in the background, and a failure undoes no commit. Compaction renumbers all terms, so it holds the writer's
//! lock, though only for its work in memory.

use std::cell::Cell;
use std::rc::Rc;

use tokio::sync::{Notify, oneshot};

use crate::coordinator::Coordinator;
use crate::error::{Error, Result};
use crate::write::garbage::Garbage;
use crate::write::relocation::Destination;

/// Compaction, which drops unused terms, runs once the garbage is one part in this many of the statements or the bytes.
const GARBAGE_RATIO: u64 = 4;
/// The least garbage that starts a compaction by itself, in either unit.
const MIN_GARBAGE: Garbage = Garbage { statements: 20_000, bytes: 8 << 20 };
/// When a checkpoint is due anyway, compaction runs once one in this many statements has been deleted.
const GARBAGE_AT_CHECKPOINT: u64 = 16;
/// About the bytes that a statement takes in the tables.
const STATEMENT_BYTES: u64 = 16;

#[derive(Default)]
pub(in crate::coordinator) struct Maintenance {
    /// Whether a change has failed or been rolled back since the garbage was last measured.
    pub(in crate::coordinator) has_failed_change: Cell<bool>,
    /// Whether the last commit was a checkpoint.
    pub(super) has_checkpointed: Cell<bool>,
    /// The size of the dictionary when the garbage was last measured.
    dictionary_bytes: Cell<u64>,
    /// The garbage that a failed compaction has left, which must double before the next is tried.
    left_over: Cell<Garbage>,
    is_running: Cell<bool>,
    /// Whether something has happened since the running round of upkeep began.
    is_outdated: Cell<bool>,
    ended: Notify,
}

impl Maintenance {
    /// Waits until no upkeep is under way.
    pub(in crate::coordinator) async fn idle(&self) {
        while self.is_running.get() {
            self.ended.notified().await;
        }
    }
}

impl Coordinator {
    /// Empties the write-ahead log, gives back the space of all that was deleted, and places the vertices that updates
    /// have added.
    pub(crate) async fn checkpoint(&self) -> Result<()> {
        let lock = self.lock_settled().await;
        self.check_writable()?;
        // A checkpoint, like a commit, runs in a task of its own, so that dropping this future cannot stop it half way.
        let ((sender, outcome), coordinator) = (oneshot::channel(), self.shared());
        let work = async move {
            let has_garbage = coordinator.measure_garbage().await? != Garbage::default();
            coordinator.renumber(has_garbage, coordinator.has_placement()).await?;
            drop(lock);
            coordinator.write_checkpoint().await
        };
        self.node.spawn(async { _ = sender.send(work.await) }).detach();
        outcome.await.unwrap_or_else(|_| Err(Error::internal("the engine has shut down")))
    }

    /// Starts whatever upkeep is due.
    pub(in crate::coordinator) fn maintain(&self) {
        let state = &self.maintenance;
        state.is_outdated.set(true);
        if state.is_running.get() || !self.needs_writer() && !self.log_state.get().is_checkpoint_due {
            return;
        }
        state.is_running.set(true);
        let coordinator = self.shared();
        let work = async move {
            let state = &coordinator.maintenance;
            while state.is_outdated.take() {
                if let Err(error) = coordinator.maintain_once().await {
                    log::warn!("a checkpoint failed, which loses nothing, and will be tried again: {error}");
                }
            }
            state.is_running.set(false);
            state.ended.notify_waiters();
        };
        self.node.spawn(work).detach();
    }

    /// Whether upkeep may be due that needs the writer's lock.
    fn needs_writer(&self) -> bool {
        self.lacks_copies.get()
            || self.maintenance.has_failed_change.get()
            || self.is_compaction_due(self.snapshot().terms.garbage)
    }

    fn is_compaction_due(&self, Garbage { statements, bytes }: Garbage) -> bool {
        let (state, stored) = (&self.maintenance, self.triples());
        let is_at_checkpoint = state.has_checkpointed.get() || self.log_state.get().is_checkpoint_due;
        let by_statements = statements >= MIN_GARBAGE.statements && statements * GARBAGE_RATIO > stored
            || is_at_checkpoint && statements * GARBAGE_AT_CHECKPOINT > stored;
        let by_bytes = bytes >= MIN_GARBAGE.bytes
            && bytes * GARBAGE_RATIO > state.dictionary_bytes.get() + stored * STATEMENT_BYTES;
        let left_over = state.left_over.get();
        by_statements && statements > 2 * left_over.statements || by_bytes && bytes > 2 * left_over.bytes
    }

    async fn maintain_once(&self) -> Result<()> {
        let mut is_compacted = false;
        if self.needs_writer() {
            let _lock = self.writer.lock().await;
            let outcome = self.compact_if_due().await;
            if self.lacks_copies.get() {
                _ = self.newest().1.await;
                self.restore_copies().await;
            }
            is_compacted = outcome?;
        }
        self.maintenance.has_checkpointed.set(false);
        // Only a write that succeeds may replace the store's rules.
        if (is_compacted || self.log_state.get().is_checkpoint_due) && !self.are_rules_unsaved().await {
            self.write_checkpoint().await
        } else {
            Ok(())
        }
    }

    async fn compact_if_due(&self) -> Result<bool> {
        let garbage = self.measure_garbage().await?;
        if !self.is_compaction_due(garbage) {
            return Ok(false);
        }
        _ = self.newest().1.await;
        self.renumber(true, false).await.inspect_err(|_| self.maintenance.left_over.set(garbage))?;
        Ok(true)
    }

    /// The garbage, with that of failed changes. The caller must hold the writer's lock.
    async fn measure_garbage(&self) -> Result<Garbage> {
        let snapshot = self.newest().0;
        self.maintenance.has_failed_change.set(false);
        let (garbage, dictionary_bytes) = snapshot.terms.measure(&self.node, snapshot.number).await?;
        self.maintenance.dictionary_bytes.set(dictionary_bytes);
        Ok(garbage)
    }

    /// Publishes the same data without its unused terms, if it `compacts` or `places` the vertices anew. The caller
    /// must hold the writer's lock, and no commit may be under way.
    async fn renumber(&self, compacts: bool, places: bool) -> Result<()> {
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
            self.build_indexes(&snapshot).await;
            self.maintenance.left_over.take();
            self.maintenance.dictionary_bytes.take();
            self.publish(Rc::new(snapshot), None, true);
        }
        Ok(())
    }
}
