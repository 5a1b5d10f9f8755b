//! Write transactions: changes that all happen, or none.
//!
//! There is one writer at a time. Each step of a transaction builds a snapshot that only the transaction sees. A commit
//! persists the last one, and then publishes it to new queries. No writer ever waits for a reader.

use std::rc::Rc;

use futures_util::future::join;
use hashbrown::HashSet;
use tokio::sync::OwnedMutexGuard;

use super::snapshot::Snapshot;
use super::{Coordinator, ReadView};
use crate::cluster::Meter;
use crate::error::{Error, Result};
use crate::io::{DataSource, ReadOptions};
use crate::locality::copies::maintenance::NetChange;
use crate::term::Id;
use crate::warning::Warnings;
use crate::write::storage::StoreWriter;
use crate::write::{Change, ChangeBase, LoadObserver};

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
    pub(super) store: OwnedMutexGuard<Option<StoreWriter>>,
    pub(super) snapshot: Rc<Snapshot>,
    /// The write-ahead log record so far; `None` if there is no log, or if the record has outgrown it.
    journal: Option<Vec<u8>>,
    /// The tables that have changed; `None` if all terms have new ids.
    touched: Option<HashSet<Id>>,
    /// The statements that have changed, for copies to follow; `None` if they are too many, or there can be no copies.
    listed: Option<NetChange>,
    changes: Changes,
    is_bulk_load: bool,
    pub(super) warnings: Warnings,
}

impl Coordinator {
    /// Waits for the writer's lock, and starts a transaction.
    pub(crate) async fn begin(&self) -> Result<WriteTransaction> {
        let transaction = self.lock_writer().await;
        if self.is_read_only.get() {
            return Err(Error::usage("the store is open for reading only, so it takes no update"));
        }
        Ok(transaction)
    }

    pub(super) async fn lock_writer(&self) -> WriteTransaction {
        let store = self.writer.clone().lock_owned().await;
        WriteTransaction {
            coordinator: self.this.upgrade().expect("it is in use"),
            journal: store.as_ref().and_then(StoreWriter::log_capacity).map(|_| Vec::new()),
            store,
            snapshot: self.snapshot(),
            touched: Some(HashSet::new()),
            listed: (self.node.workers() > 1 && self.settings.adapt.makes_copies() || self.has_copies())
                .then(NetChange::new),
            changes: Changes::default(),
            is_bulk_load: false,
            warnings: Warnings::default(),
        }
    }

    /// A transaction that has added the statements of `sources` and laid them out. It bypasses the write-ahead log, so
    /// its commit is a checkpoint. On a read-only store it changes only memory.
    pub(crate) async fn bulk_load(
        &self,
        sources: Vec<DataSource>,
        options: &ReadOptions,
        observer: &mut dyn LoadObserver,
    ) -> Result<WriteTransaction> {
        let mut transaction =
            WriteTransaction { journal: None, is_bulk_load: true, ..self.lock_writer().await };
        transaction.load(sources, options, observer).await?;
        transaction.lay_out().await?;
        Ok(transaction)
    }
}

impl WriteTransaction {
    /// The data as the transaction's steps so far have left it.
    pub(crate) fn view(&self) -> ReadView {
        ReadView { coordinator: self.coordinator.clone(), snapshot: self.snapshot.clone() }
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

    /// Rebuilds the layout, if there is one, unless nothing has changed, or it has only copies and they can follow.
    async fn lay_out(&mut self) -> Result<()> {
        let Self { coordinator, snapshot, .. } = self;
        let can_follow = self.listed.is_some() && coordinator.snapshot().layout_copies.is_some();
        let is_due = coordinator.has_placement() || coordinator.has_copies() && !can_follow;
        if !is_due || snapshot.number == coordinator.snapshot().number {
            return Ok(());
        }
        Rc::make_mut(snapshot).count(&coordinator.node).await?;
        if coordinator.has_placement() {
            *snapshot = Rc::new(coordinator.placed(snapshot).await?);
        }
        self.touched = None;
        coordinator.copy(Rc::make_mut(snapshot)).await
    }

    /// The snapshot that the transaction's next step builds on, and the bytes left for that step in the write-ahead
    /// log.
    pub(super) fn start(&self) -> ChangeBase {
        // A transaction step that fails may leave interned terms unused, so it counts as garbage until it is built.
        self.coordinator.garbage.update(|garbage| garbage + 1);
        let room = self.store.as_ref().and_then(StoreWriter::log_capacity).zip(self.journal.as_ref());
        let journal_bytes = room.map_or(0, |(room, journal)| room.saturating_sub(journal.len()));
        ChangeBase { snapshot: self.snapshot.number, journal_bytes }
    }

    /// Ends a step of the transaction: the workers build the snapshot that has `change`'s statements.
    pub(super) async fn build(&mut self, change: Change) -> Result<()> {
        let coordinator = &self.coordinator;
        let (least, most) = FOLLOWED_STATEMENTS.into_inner();
        let limit = (coordinator.triples() / FOLLOWED_SHARE).clamp(least, most) as usize;
        let room = self.listed.as_ref().map_or(0, |listed| limit.saturating_sub(listed.len()));
        let max_listed = room / coordinator.node.workers().div_ceil(MAX_SKEW);
        let mut made = change.build(coordinator.settings.union_default_graph, max_listed).await?;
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
            match (&mut self.listed, built.listed.take()) {
                (Some(listed), Some(more)) if listed.len() + more.len() <= limit => listed.extend(more),
                _ => self.listed = None,
            }
        }
        self.snapshot = Rc::new(self.snapshot.after(&coordinator.node, made).await?);
        Ok(())
    }

    /// Persists and publishes the changes. A commit that has begun runs to its end even if this future is dropped, as
    /// memory and disk must agree.
    pub(crate) async fn commit(self) -> Result<Commit> {
        let (coordinator, is_bulk_load) = (self.coordinator.clone(), self.is_bulk_load);
        let commit = self.commit_snapshot().await?;
        // A load that adds nothing writes nothing, but may have named another layout.
        if is_bulk_load && coordinator.is_layout_unsaved().await {
            coordinator.checkpoint().await?;
        }
        Ok(commit)
    }

    async fn commit_snapshot(mut self) -> Result<Commit> {
        let commit = Commit { changes: self.changes, warnings: std::mem::take(&mut self.warnings) };
        if self.snapshot.number == self.coordinator.snapshot().number {
            return Ok(commit);
        }
        let ((sender, receiver), node) = (async_channel::bounded(1), self.coordinator.node.clone());
        let work = async move {
            let (needs_checkpoint, outcome) = (self.journal.is_none(), self.persist_and_publish().await);
            let has_committed = outcome.is_ok();
            _ = sender.try_send(outcome.map(|()| commit));
            drop(self.snapshot);
            if has_committed {
                self.coordinator.maintain(&mut self.store, needs_checkpoint).await;
            }
        };
        node.spawn(work).detach();
        receiver.recv().await.unwrap_or_else(|_| Err(Error::internal("the engine has shut down")))
    }

    async fn persist_and_publish(&mut self) -> Result<()> {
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
        let _guard = coordinator.adaptivity.controller.commit_lock.lock().await;
        let touched = self.touched.as_ref().map(|tables| (tables, self.listed.as_ref()));
        if let Some((tables, change)) = touched {
            let meter = Meter::default();
            let adaptive =
                coordinator.adaptivity.follow(snapshot.number, &snapshot.statistics, tables, change, &meter);
            let (layout_copies, ()) =
                join(coordinator.follow_layout(snapshot, change, &meter), adaptive).await;
            coordinator.adaptivity.count_traffic(&meter);
            if layout_copies.is_some() {
                Rc::make_mut(snapshot).layout_copies = layout_copies;
            }
        }
        coordinator.publish(snapshot.clone(), touched, is_counted || touched.is_none());
        Ok(())
    }
}
