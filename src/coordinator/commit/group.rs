//! Group commit. A transaction gives up the writer's lock once its snapshot is queued here, and the next builds on that
//! snapshot at once. One task persists all that is queued with one sync, and only then publishes and acknowledges it.
//!
//! So no query sees a write before it is durable. If the disk fails a group, the transactions that have built on it
//! fail too.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use futures_util::FutureExt;
use futures_util::future::{LocalBoxFuture, Shared, join};
use hashbrown::HashSet;
use tokio::sync::{OwnedMutexGuard, oneshot};

use crate::cluster::{Meter, catch_panic};
use crate::coordinator::Coordinator;
use crate::coordinator::snapshot::Snapshot;
use crate::coordinator::storage::LogState;
use crate::error::{Error, Result};
use crate::locality::copies::maintenance::NetChange;
use crate::term::Id;

/// The outcome of a commit, once it is durable and published. The commit goes on whether or not this is awaited.
pub(in crate::coordinator) type CommitTicket = Shared<LocalBoxFuture<'static, Result<()>>>;

/// How a snapshot differs from an earlier one.
#[derive(Default)]
pub(in crate::coordinator) struct SnapshotDelta {
    /// The lines for the write-ahead log; `None` if there is no log, or if they have outgrown it.
    pub(in crate::coordinator) journal: Option<Vec<u8>>,
    /// The tables that have changed; `None` if all terms have new ids.
    pub(in crate::coordinator) touched: Option<HashSet<Id>>,
    /// The statements that have changed, for copies to follow; `None` if they are too many, or there can be no copies.
    pub(in crate::coordinator) listed: Option<NetChange>,
    /// Whether the statistics have been recomputed.
    pub(in crate::coordinator) is_counted: bool,
}

impl SnapshotDelta {
    fn append(&mut self, later: Self) {
        fn joined<T: Extend<T::Item> + IntoIterator>(first: Option<T>, second: Option<T>) -> Option<T> {
            let (mut first, second) = first.zip(second)?;
            first.extend(second);
            Some(first)
        }
        self.journal = joined(self.journal.take(), later.journal);
        self.touched = joined(self.touched.take(), later.touched);
        self.listed = joined(self.listed.take(), later.listed);
        self.is_counted |= later.is_counted;
    }
}

/// The transactions that are to share a sync.
struct CommitGroup {
    snapshot: Rc<Snapshot>,
    delta: SnapshotDelta,
    outcome: oneshot::Sender<Result<()>>,
}

#[derive(Default)]
pub(in crate::coordinator) struct CommitQueue {
    next: RefCell<Option<CommitGroup>>,
    /// The newest snapshot that is queued or being persisted, with the ticket of its group.
    newest: RefCell<Option<(Rc<Snapshot>, CommitTicket)>>,
    is_running: Cell<bool>,
}

impl Coordinator {
    /// The snapshot that the next transaction builds on, and the ticket of its commit.
    pub(in crate::coordinator) fn newest(&self) -> (Rc<Snapshot>, CommitTicket) {
        let published = || (self.snapshot(), std::future::ready(Ok(())).boxed_local().shared());
        self.commits.newest.borrow().clone().unwrap_or_else(published)
    }

    /// Takes the writer's lock, and waits until no commit is under way.
    pub(in crate::coordinator) async fn lock_settled(&self) -> OwnedMutexGuard<()> {
        let lock = self.writer.clone().lock_owned().await;
        _ = self.newest().1.await;
        lock
    }

    /// Queues `snapshot`, which differs by `delta` from the [newest](Self::newest). The caller must hold the writer's
    /// lock.
    pub(in crate::coordinator) fn queue_commit(
        &self,
        snapshot: Rc<Snapshot>,
        delta: SnapshotDelta,
    ) -> CommitTicket {
        let mut next = self.commits.next.borrow_mut();
        let ticket = if let Some(group) = &mut *next {
            group.snapshot = snapshot.clone();
            group.delta.append(delta);
            self.newest().1
        } else {
            let (outcome, ticket) = oneshot::channel();
            *next = Some(CommitGroup { snapshot: snapshot.clone(), delta, outcome });
            let stopped = |_| Err(Error::internal("the engine has shut down"));
            ticket.map(move |outcome| outcome.unwrap_or_else(stopped)).boxed_local().shared()
        };
        self.commits.newest.replace(Some((snapshot, ticket.clone())));
        if !self.commits.is_running.replace(true) {
            self.node.spawn(self.shared().commit_all()).detach();
        }
        ticket
    }

    async fn commit_all(self: Rc<Self>) {
        let queue = &self.commits;
        while let Some(CommitGroup { snapshot, delta, outcome }) = queue.next.take() {
            let result = catch_panic(self.persist_and_publish(snapshot, delta)).await;
            if let Some(later) = result.is_err().then(|| queue.next.take()).flatten() {
                _ = later.outcome.send(result.clone());
            }
            if queue.next.borrow().is_none() {
                queue.newest.take();
            }
            self.maintenance.has_failed_change.update(|has_failed| has_failed || result.is_err());
            self.maintain();
            _ = outcome.send(result);
        }
        queue.is_running.set(false);
    }

    async fn persist_and_publish(&self, mut snapshot: Rc<Snapshot>, mut delta: SnapshotDelta) -> Result<()> {
        let (mut store, mut _checkpointing) = (self.store.lock().await, None);
        delta.journal.take_if(|_| store.as_ref().is_some_and(|store| !self.has_rules_of(store.summary())));
        let is_logged = delta.journal.is_some();
        if store
            .as_ref()
            .is_some_and(|it| !is_logged || it.log_capacity().is_none() || it.is_checkpoint_behind())
        {
            drop(store);
            _checkpointing = Some(self.checkpointing.lock().await);
            store = self.store.lock().await;
        }
        if let Some(store) = &mut *store {
            let outcome = match delta.journal.take().filter(|_| store.log_capacity().is_some()) {
                Some(journal) => {
                    self.maintenance.has_checkpointed.set(false);
                    store.append(self.node.next_number(), journal).await
                }
                None => {
                    let outcome =
                        store.checkpoint(&self.node, snapshot.number, self.summary(&snapshot)).await;
                    self.maintenance.has_checkpointed.set(outcome.is_ok());
                    outcome
                }
            };
            self.log_state.set(LogState::of(Some(store)));
            outcome?;
        }
        let _copies = self.adaptivity.controller.commit_lock.lock().await;
        let touched = delta.touched.as_ref().map(|tables| (tables, delta.listed.as_ref()));
        if let Some((tables, change)) = touched {
            let meter = Meter::default();
            let adaptive =
                self.adaptivity.follow(snapshot.number, &snapshot.statistics, tables, change, &meter);
            let (layout_copies, ()) = join(self.follow_layout(&snapshot, change, &meter), adaptive).await;
            self.adaptivity.count_traffic(&meter);
            if layout_copies.is_some() {
                Rc::make_mut(&mut snapshot).layout_copies = layout_copies;
            }
        }
        self.publish(snapshot, touched, delta.is_counted || touched.is_none());
        Ok(())
    }
}
