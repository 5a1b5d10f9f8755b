//! Running an update request. Small ones that only insert and delete data are queued, and all that are waiting when the
//! writer's lock comes free are applied as one transaction. So many writers share the rounds of a change.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

use std::rc::Rc;

use tokio::sync::oneshot;

use super::CommitTicket;
use crate::coordinator::update::small_data_lines;
use crate::coordinator::{Commit, Coordinator, WriteTransaction};
use crate::error::{Error, Result};
use crate::io::ReadOptions;
use crate::sparql::Update;

/// Queued updates are applied together up to this many bytes of journal lines.
const MAX_MERGED_BYTES: usize = 512 << 10;

/// What can end an update before its commit begins.
pub(crate) trait UpdateControl: Clone + 'static {
    /// Notes that the update has stopped waiting for its turn.
    fn mark_running(&self);

    /// Fails if the update must not go on. Once this has passed, it runs to its end.
    fn begin_commit(&self) -> Result<()>;

    /// The outcome of `work`, unless the update is ended first.
    async fn guard<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T>;
}

/// What a queued update is about to enter. Its [`UpdateControl`] may refuse the commit.
#[derive(Clone, Copy)]
enum UpdatePhase {
    Running,
    Committing,
}

struct QueuedUpdate {
    lines: Vec<u8>,
    control: Box<dyn Fn(UpdatePhase) -> Result<()>>,
    /// The update is left out if this closes before its commit begins.
    outcome: oneshot::Sender<Result<(Commit, CommitTicket)>>,
}

impl QueuedUpdate {
    /// The update, unless it has been ended and so cannot enter `phase`.
    fn enter(self, phase: UpdatePhase) -> Option<Self> {
        if self.outcome.is_closed() {
            return None;
        }
        if let Err(error) = (self.control)(phase) {
            _ = self.outcome.send(Err(error));
            return None;
        }
        Some(self)
    }
}

#[derive(Default)]
pub(in crate::coordinator) struct UpdateQueue {
    waiting: RefCell<VecDeque<QueuedUpdate>>,
    is_running: Cell<bool>,
}

impl UpdateQueue {
    /// Takes the updates that are next in turn, until their lines have `max_bytes`.
    fn take(&self, max_bytes: usize) -> Vec<QueuedUpdate> {
        let (mut waiting, mut taken, mut bytes) = (self.waiting.borrow_mut(), Vec::new(), 0);
        while bytes < max_bytes
            && let Some(update) = waiting.pop_front()
        {
            bytes += update.lines.len();
            taken.extend(update.enter(UpdatePhase::Running));
        }
        taken
    }
}

impl Coordinator {
    /// Applies one update request as a transaction. `files` says how its LOAD reads; `None` refuses LOAD.
    pub(crate) async fn update(
        &self,
        control: impl UpdateControl,
        update: Update,
        files: Option<&ReadOptions>,
    ) -> Result<Commit> {
        let Some(lines) = small_data_lines(&update, &self.node) else {
            let apply = async {
                self.await_memory().await;
                let mut transaction = self.begin().await?;
                control.mark_running();
                transaction.apply(update, files).await?;
                transaction.check_shapes().await.map(|()| transaction)
            };
            let transaction = control.guard(apply).await?;
            control.begin_commit()?;
            return transaction.commit().await;
        };
        let ((outcome, mut applied), is_committing) = (oneshot::channel(), Rc::new(Cell::new(false)));
        let (own, has_begun) = (control.clone(), is_committing.clone());
        let enter = move |phase| {
            match phase {
                UpdatePhase::Running => own.mark_running(),
                UpdatePhase::Committing if has_begun.get() => {}
                UpdatePhase::Committing => {
                    own.begin_commit()?;
                    has_begun.set(true);
                }
            }
            Ok(())
        };
        self.updates.waiting.borrow_mut().push_back(QueuedUpdate {
            lines,
            control: Box::new(enter),
            outcome,
        });
        if !self.updates.is_running.replace(true) {
            self.node.spawn(self.shared().apply_queued()).detach();
        }
        let applied = match control.guard(async { Ok((&mut applied).await) }).await {
            Err(_) if is_committing.get() => applied.await,
            outcome => outcome?,
        };
        let (mut commit, ticket) = applied.map_err(|_| Error::internal("the engine has shut down"))??;
        commit.warnings.append(update.warnings);
        ticket.await.map(|()| commit)
    }

    async fn apply_queued(self: Rc<Self>) {
        while !self.updates.waiting.borrow().is_empty() {
            let transaction = self.begin().await;
            // Shapes must hold after each update, and not only after the last.
            let updates = self.updates.take(if self.guard.borrow().is_some() { 1 } else { MAX_MERGED_BYTES });
            // After a rollback each gets a turn of its own, so that none fails for another's sake.
            for update in apply_together(transaction, updates).await {
                apply_together(self.begin().await, vec![update]).await;
            }
        }
        self.updates.is_running.set(false);
    }
}

/// Applies `updates`, and gives each its outcome. If they fail together, or one is ended meanwhile, it rolls back and
/// returns those that are still to be applied.
async fn apply_together(
    transaction: Result<WriteTransaction>,
    mut updates: Vec<QueuedUpdate>,
) -> Vec<QueuedUpdate> {
    let count = updates.len();
    let apply = async {
        let mut transaction = transaction?;
        let lines = Vec::from_iter(updates.iter().map(|update| &update.lines[..]));
        let changes = transaction.apply_merged(&lines).await?;
        let warnings = std::mem::take(&mut transaction.warnings);
        // Only its own turn tells which update a warning is about.
        if count > 1 && warnings.iter().next().is_some() {
            return Ok(None);
        }
        transaction.check_shapes().await?;
        updates = updates.drain(..).filter_map(|update| update.enter(UpdatePhase::Committing)).collect();
        if updates.len() < count {
            return Ok(None);
        }
        Ok::<_, Error>(Some((changes, warnings, transaction.queue().await?)))
    };
    match apply.await {
        Ok(Some((changes, warnings, ticket))) => {
            for (update, changes) in updates.into_iter().zip(changes) {
                _ = update.outcome.send(Ok((Commit { changes, warnings: warnings.clone() }, ticket.clone())));
            }
        }
        Err(error) if count == 1 => {
            updates.into_iter().for_each(|update| _ = update.outcome.send(Err(error.clone())))
        }
        Ok(None) | Err(_) => return updates,
    }
    Vec::new()
}
