//! Write transactions: changes that all happen, or none.
//!
//! There is one writer at a time. Each step of a transaction builds a snapshot that only the transaction sees. A commit
//! queues the last one, to be [persisted and published](super::commit). No writer ever waits for a reader.

use std::cell::Cell;
use std::rc::Rc;

use hashbrown::HashSet;
use tokio::sync::OwnedMutexGuard;

use super::commit::{CommitTicket, SnapshotDelta};
use super::snapshot::Snapshot;
use super::{Coordinator, ReadView};
use crate::cluster::SnapshotId;
use crate::error::{Error, Result};
use crate::io::{DataSource, ReadOptions};
use crate::locality::copies::maintenance::NetChange;
use crate::store::ReasoningStep;
use crate::warning::Warnings;
use crate::write::relocation::Destination;
use crate::write::{Change, ChangeBase, LoadObserver, merged_updates};

/// Copies follow a commit of up to one in this many statements. For a larger one, copying anew is cheaper.
const FOLLOWED_SHARE: u64 = 16;
/// The bounds of that limit, in statements. The coordinator holds them all, and sends them to every worker.
const FOLLOWED_STATEMENTS: std::ops::RangeInclusive<u64> = 1024..=1 << 18;
/// A worker may list this many times its even share of that limit.
const MAX_SKEW: usize = 4;

/// What a write did. A triple that was there already does not count as inserted, nor a missing one as deleted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Changes {
    /// The number of triples and quads that were added.
    pub inserted: u64,
    /// The number of triples and quads that were removed.
    pub deleted: u64,
}

impl Changes {
    /// What has been added to these running totals since they were `earlier`.
    pub(crate) fn since(self, earlier: Self) -> Self {
        Self { inserted: self.inserted - earlier.inserted, deleted: self.deleted - earlier.deleted }
    }
}

/// The outcome of a transaction.
#[derive(Debug, Default)]
pub(crate) struct Commit {
    pub(crate) changes: Changes,
    pub(crate) warnings: Warnings,
}

/// An open transaction, which holds the writer's lock. Dropping it rolls it back.
pub(crate) struct WriteTransaction {
    pub(super) coordinator: Rc<Coordinator>,
    _lock: OwnedMutexGuard<()>,
    /// The snapshot that the transaction began on, and the ticket of its commit, which may still be under way.
    base: (SnapshotId, CommitTicket),
    pub(super) snapshot: Rc<Snapshot>,
    pub(super) delta: SnapshotDelta,
    /// Whether the data that the transaction began on was known to conform to the shapes that guard it.
    pub(super) has_conforming_base: bool,
    /// Whether the conclusions of a step are not up to date, so that the transaction cannot go on if that has failed.
    pub(super) is_half_reasoned: bool,
    changes: Changes,
    /// Whether a step has begun and is not committed. It may have interned terms, which a rollback leaves unused.
    has_begun: Cell<bool>,
    is_bulk_load: bool,
    pub(super) warnings: Warnings,
}

impl Drop for WriteTransaction {
    fn drop(&mut self) {
        if self.has_begun.get() {
            self.coordinator.maintenance.has_failed_change.set(true);
            self.coordinator.maintain();
        }
    }
}

impl Coordinator {
    /// Waits for the writer's lock, and starts a transaction. It may see commits that are not yet durable, so it must
    /// [settle](WriteTransaction::settle) before it shows anything that it has read.
    pub(crate) async fn begin(&self) -> Result<WriteTransaction> {
        let lock = self.writer.clone().lock_owned().await;
        self.check_writable()?;
        Ok(self.transaction(lock))
    }

    pub(super) fn check_writable(&self) -> Result<()> {
        if self.is_read_only.get() {
            return Err(Error::usage("the store is open for reading only, so it takes no update"));
        }
        Ok(())
    }

    /// Like [`Self::begin`], but the transaction sees only what is durable.
    pub(crate) async fn begin_settled(&self) -> Result<WriteTransaction> {
        let lock = self.lock_settled().await;
        self.check_writable()?;
        Ok(self.transaction(lock))
    }

    fn transaction(&self, lock: OwnedMutexGuard<()>) -> WriteTransaction {
        let (snapshot, ticket) = self.newest();
        let may_have_copies =
            self.node.workers() > 1 && self.settings.adapt.makes_copies() || self.has_copies();
        WriteTransaction {
            coordinator: self.shared(),
            _lock: lock,
            base: (snapshot.number, ticket),
            has_conforming_base: snapshot.conforms,
            is_half_reasoned: false,
            snapshot,
            delta: SnapshotDelta {
                journal: self.log_state.get().capacity.map(|_| Vec::new()),
                touched: Some(HashSet::new()),
                listed: (may_have_copies || self.guard.borrow().is_some()).then(NetChange::new),
                is_counted: false,
            },
            changes: Changes::default(),
            has_begun: Cell::new(false),
            is_bulk_load: false,
            warnings: Warnings::default(),
        }
    }

    /// Replaces the inferred triples of a store that was opened with other rules. The store keeps its own until
    /// the next commit, which is a checkpoint, so that a write that fails changes nothing.
    pub(super) async fn change_rules(&self) -> Result<()> {
        log::info!("the store has other rules, so its inferred triples are made anew");
        let mut transaction = self.transaction(self.lock_settled().await);
        transaction.delta = SnapshotDelta::default();
        // The union of all graphs must go first, or its triples would be left behind as inferred ones.
        if !self.unites_graphs() {
            let destination = if self.has_placement() { Destination::Same } else { Destination::Home };
            transaction.snapshot = Rc::new(self.relocated(&transaction.snapshot, destination).await?);
        }
        transaction.reason_anew().await?;
        let snapshot = Rc::make_mut(&mut transaction.snapshot);
        snapshot.count(&self.node).await?;
        self.copy(snapshot).await?;
        transaction.has_begun.set(false);
        transaction.warnings.log();
        self.publish(transaction.snapshot.clone(), None, true);
        Ok(())
    }

    /// A transaction that has added the statements of `sources` and laid them out. On a read-only store it changes only
    /// memory.
    pub(crate) async fn bulk_load(
        &self,
        sources: Vec<DataSource>,
        options: &ReadOptions,
        observer: &mut dyn LoadObserver,
    ) -> Result<WriteTransaction> {
        let mut transaction = self.transaction(self.lock_settled().await);
        transaction.is_bulk_load = true;
        // Only a checkpoint holds a layout, where that has placed the vertices, and a new number of workers.
        let partitions = self.store.lock().await.as_ref().map(|store| store.partition_count());
        if partitions != Some(self.node.workers()) || self.has_placement() || self.is_layout_unsaved().await {
            transaction.delta.journal = None;
        }
        transaction.load(sources, options, observer).await?;
        transaction.lay_out().await?;
        Ok(transaction)
    }
}

impl WriteTransaction {
    /// Waits until the commits that the transaction builds on are durable, and fails if they have failed.
    pub(super) async fn settle(&self) -> Result<()> {
        self.base.1.clone().await
    }

    /// The data as the transaction's steps so far have left it.
    pub(crate) fn view(&self) -> ReadView {
        ReadView { coordinator: self.coordinator.clone(), snapshot: self.snapshot.clone() }
    }

    pub(super) fn has_changed(&self) -> bool {
        self.snapshot.number != self.base.0
    }

    /// The sum of the changes of the transaction's steps so far.
    pub(crate) fn changes(&self) -> Changes {
        self.changes
    }

    /// Adds the statements of `sources`, as one step of the transaction.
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

    /// Applies `updates`, which are journal lines, in their order and as one step. Returns the changes of each.
    pub(super) async fn apply_merged(&mut self, updates: &[&[u8]]) -> Result<Vec<Changes>> {
        // Unless rules add to them, the lines are at hand, so the workers need not make them.
        let journal = self.delta.journal.take_if(|_| self.coordinator.rules().is_none());
        let node = self.coordinator.node.clone();
        let change = Change::begin(&node, self.start()).await?;
        let merged = merged_updates::stage_all(&node, &change, updates).await?;
        self.build(change).await?;
        if let Some(earlier) = journal {
            self.delta.journal = Some([earlier, merged.journal].concat());
        }
        Ok(merged.counts.into_iter().map(|[deleted, inserted]| Changes { inserted, deleted }).collect())
    }

    /// Rebuilds the layout, if there is one, unless nothing has changed, or it has only copies and they can follow.
    async fn lay_out(&mut self) -> Result<()> {
        let Self { coordinator, snapshot, .. } = self;
        let can_follow = self.delta.listed.is_some() && coordinator.snapshot().layout_copies.is_some();
        let is_due = coordinator.has_placement() || coordinator.has_copies() && !can_follow;
        if !is_due || snapshot.number == coordinator.snapshot().number {
            return Ok(());
        }
        Rc::make_mut(snapshot).count(&coordinator.node).await?;
        if coordinator.has_placement() {
            *snapshot = Rc::new(coordinator.placed(snapshot).await?);
        }
        self.delta.touched = None;
        coordinator.copy(Rc::make_mut(snapshot)).await
    }

    /// The snapshot that the transaction's next step builds on, and the bytes left for that step in the write-ahead
    /// log.
    pub(super) fn start(&self) -> ChangeBase {
        self.has_begun.set(true);
        let room = self.coordinator.log_state.get().capacity.zip(self.delta.journal.as_ref());
        ChangeBase {
            journal_bytes: room.map_or(0, |(room, journal)| room.saturating_sub(journal.len())),
            measures_garbage: self.snapshot.terms.has_long_texts,
            ..ChangeBase::of(self.snapshot.number)
        }
    }

    /// Ends a step of the transaction: the workers build the snapshot that has `change`'s statements, and what
    /// the rules conclude from them.
    pub(super) async fn build(&mut self, change: Change) -> Result<()> {
        self.check_whole()?;
        if self.coordinator.rules().is_none() {
            return self.advance(change, None).await;
        }
        let before = self.snapshot.clone();
        self.is_half_reasoned = true;
        self.advance(change, Some(ReasoningStep::Begin)).await?;
        Box::pin(self.reason(before)).await?;
        self.is_half_reasoned = false;
        Ok(())
    }

    fn check_whole(&self) -> Result<()> {
        if self.is_half_reasoned {
            return Err(Error::usage(
                "the rules have failed on an earlier step, so the transaction cannot go on",
            ));
        }
        Ok(())
    }

    /// Moves on to the snapshot that has `change`'s statements.
    pub(super) async fn advance(&mut self, change: Change, reasoning: Option<ReasoningStep>) -> Result<()> {
        let coordinator = &self.coordinator;
        let (least, most) = FOLLOWED_STATEMENTS.into_inner();
        let limit = (coordinator.triples() / FOLLOWED_SHARE).clamp(least, most) as usize;
        let room = self.delta.listed.as_ref().map_or(0, |listed| limit.saturating_sub(listed.len()));
        let max_listed = room / coordinator.node.workers().div_ceil(MAX_SKEW);
        let mut made = change.build(coordinator.unites_graphs(), max_listed, reasoning).await?;

        if reasoning.is_none()
            && made.built.iter().all(|built| built.deleted + built.inserted == 0 && !built.has_other_graphs)
        {
            return Ok(());
        }
        for built in &mut made.built {
            self.delta.touched.iter_mut().for_each(|all| all.extend(built.touched.iter().map(|own| own.0)));
            self.changes.deleted += built.deleted;
            self.changes.inserted += built.inserted;
            match (&mut self.delta.journal, built.journal.take()) {
                (Some(journal), Some(lines)) => journal.extend_from_slice(&lines),
                _ => self.delta.journal = None,
            }
            match (&mut self.delta.listed, built.listed.take()) {
                (Some(listed), Some(more)) if listed.len() + more.len() <= limit => listed.extend(more),
                _ => self.delta.listed = None,
            }
        }
        self.snapshot = Rc::new(self.snapshot.after(&coordinator.node, made).await?);
        Ok(())
    }

    /// Persists and publishes the changes. Once they are queued, that runs to its end even if this future is dropped,
    /// as memory and disk must agree.
    pub(crate) async fn commit(mut self) -> Result<Commit> {
        let (coordinator, is_bulk_load) = (self.coordinator.clone(), self.is_bulk_load);
        let commit = Commit { changes: self.changes, warnings: std::mem::take(&mut self.warnings) };
        self.queue().await?.await?;
        // A load that adds nothing writes nothing, but may have named another layout, or other rules.
        if is_bulk_load && (coordinator.is_layout_unsaved().await || coordinator.are_rules_unsaved().await) {
            coordinator.checkpoint().await?;
        }
        Ok(commit)
    }

    /// Queues the commit, and frees the writer's lock.
    pub(super) async fn queue(mut self) -> Result<CommitTicket> {
        self.check_whole()?;
        self.check_shapes().await?;
        let (base, ticket) = self.base.clone();
        if self.snapshot.number == base {
            self.has_begun.set(false);
            return Ok(ticket);
        }
        if self.snapshot.has_drifted() {
            Rc::make_mut(&mut self.snapshot).count(&self.coordinator.node).await?;
            self.delta.is_counted = true;
        }
        self.coordinator.build_indexes(&self.snapshot).await;
        if self.coordinator.newest().0.number != base {
            return Err(ticket
                .await
                .err()
                .unwrap_or_else(|| Error::internal("a transaction has lost its base")));
        }
        self.has_begun.set(false);
        let is_renumbered = self.delta.touched.is_none();
        let ticket = self.coordinator.queue_commit(self.snapshot.clone(), std::mem::take(&mut self.delta));
        // Copies cannot follow a commit into a snapshot whose own copies are not yet published, so none may join it.
        if is_renumbered {
            let (node, published) = (self.coordinator.node.clone(), ticket.clone());
            let hold_lock = async move {
                _ = published.await;
                drop(self);
            };
            node.spawn(hold_lock).detach();
        }
        Ok(ticket)
    }
}
