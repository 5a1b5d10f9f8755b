//! Managing the store on disk: opening and recovery, checkpoints, and closing.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::Coordinator;
use super::snapshot::Snapshot;
use crate::error::Result;
use crate::locality::adhash::Adaptivity;
use crate::locality::{Layout, Placement};
use crate::write::garbage::Garbage;
use crate::write::relocation::forwarding;
use crate::write::storage::{CheckpointSummary, OpenedStore, StoreWriter, hot_patterns};
use crate::write::{Change, ChangeBase, Sign, journal};

/// What can be known of the write-ahead log without waiting for the store.
#[derive(Clone, Copy, Default)]
pub(super) struct LogState {
    /// The most bytes that one transaction may log; `None` if there is no log.
    pub(super) capacity: Option<usize>,
    pub(super) is_checkpoint_due: bool,
}

impl LogState {
    pub(super) fn of(store: Option<&StoreWriter>) -> Self {
        Self {
            capacity: store.and_then(StoreWriter::log_capacity),
            is_checkpoint_due: store.is_some_and(StoreWriter::is_checkpoint_due),
        }
    }
}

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
        if self.read_store(folder, access).await? {
            return Ok(());
        }
        let outcome = self.change_rules().await;
        if outcome.is_err() {
            self.is_read_only.set(true);
        }
        outcome
    }

    /// Returns whether the store's inferred triples are those of the engine's rules.
    async fn read_store(&self, folder: &Path, access: StoreAccess) -> Result<bool> {
        let (node, _writer) = (&self.node, self.lock_settled().await);
        let union = self.unites_graphs();
        let OpenedStore { partitions: made, is_repartitioned, summary, journal, store } =
            StoreWriter::open(node, folder, access == StoreAccess::Write, union).await?;
        node.skip_numbers(summary.last_number);
        let union = union || summary.has_rules();
        let has_same_rules =
            self.adopt_rules(&summary).map_err(|error| error.in_source(folder.display()))? || made.is_none();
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
        let net = journal::net(&journal);
        snapshot.terms.garbage = Garbage { statements: summary.garbage, bytes: summary.garbage_bytes };
        // Removing an asserted triple takes it from the default graph, even if a later line says that it is inferred.
        for are_inferred in [false, true] {
            let [removed, added] = net.each_ref().map(|lines| {
                Vec::from_iter(
                    lines.iter().copied().filter(|line| journal::is_inferred(line) == are_inferred),
                )
            });
            if removed.is_empty() && added.is_empty() {
                continue;
            }
            let change = Change::begin(
                node,
                ChangeBase {
                    measures_garbage: snapshot.terms.has_long_texts,
                    ..ChangeBase::of(snapshot.number)
                },
            )
            .await?;
            change.stage_lines(Sign::Remove, removed.into_iter()).await?;
            change.stage_lines(Sign::Add, added.into_iter()).await?;
            snapshot = snapshot.after(node, change.build(union, 0, None).await?).await?;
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
        self.build_indexes(&snapshot).await;
        self.publish(Rc::new(snapshot), None, true);
        self.adaptivity.warm(hot_patterns::read(folder));
        if access != StoreAccess::Read {
            self.pattern_writer
                .set(Some(node.spawn(remember_patterns(self.adaptivity.clone(), folder.into()))));
        }
        self.is_read_only.set(store.is_none());
        self.has_store.set(true);
        self.log_state.set(LogState::of(store.as_ref()));
        *self.store.lock().await = store;
        Ok(has_same_rules)
    }

    pub(crate) fn has_store(&self) -> bool {
        self.has_store.get()
    }

    pub(super) async fn is_layout_unsaved(&self) -> bool {
        self.store.lock().await.as_ref().map(StoreWriter::summary).is_some_and(|saved| {
            let CheckpointSummary { placement, replicate, molecules, .. } = saved.clone();
            self.layout.borrow().stored() != (placement, replicate, molecules)
        })
    }

    pub(super) async fn are_rules_unsaved(&self) -> bool {
        self.store.lock().await.as_ref().is_some_and(|store| !self.has_rules_of(store.summary()))
    }

    /// Writes a checkpoint of the current snapshot, if there is a store. Commits go on while the partitions are
    /// written.
    pub(super) async fn write_checkpoint(&self) -> Result<()> {
        let _checkpointing = self.checkpointing.lock().await;
        let (open, snapshot) = match &mut *self.store.lock().await {
            Some(store) => (store.begin_checkpoint().await?, self.snapshot()),
            None => return Ok(()),
        };
        let (summary, written) = (self.summary(&snapshot), open.write(&self.node, snapshot.number).await);
        drop(snapshot);
        let mut guard = self.store.lock().await;
        let Some(store) = guard.as_mut() else { return Ok(()) };
        let (outcome, old_files) = store.end_checkpoint(written, summary).await;
        self.log_state.set(LogState::of(Some(store)));
        drop(guard);
        if let Some(old_files) = old_files {
            old_files.remove_everywhere(&self.node).await;
        }
        outcome
    }

    pub(super) fn summary(&self, snapshot: &Snapshot) -> CheckpointSummary {
        let (placement, replicate, molecules) = self.layout.borrow().stored();
        let rules = self.rules().map(|rules| rules.source.clone()).unwrap_or_default();
        CheckpointSummary {
            placement,
            replicate,
            molecules,
            infer: rules.entailment.map(|entailment| entailment.name().into()),
            rules: rules.files,
            statements: snapshot.statements,
            last_number: self.node.next_number(),
            garbage: snapshot.terms.garbage.statements,
            garbage_bytes: snapshot.terms.garbage.bytes,
            union_default_graph: self.unites_graphs(),
            drift: snapshot.statistics.drift,
            statistics: snapshot.statistics_by_text(),
            literals: snapshot.literals_by_text(),
        }
    }

    /// Removes the store if this process made it and has committed nothing. The engine is then read-only.
    pub(crate) async fn remove_unused_store(&self) {
        let (_writer, _checkpointing) = (self.lock_settled().await, self.checkpointing.lock().await);
        if let Some(store) = self.store.lock().await.take_if(|store| store.is_unused()) {
            self.pattern_writer.take();
            self.is_read_only.set(true);
            store.remove().await;
        }
    }

    /// Waits for writes under way, and releases the store's lock.
    pub(super) async fn close(&self) {
        self.adaptivity.close();
        self.memory_pressure.close();

        if let Some(pattern_writer) = self.pattern_writer.take() {
            pattern_writer.await;
        }
        if self.has_store() {
            drop(self.lock_settled().await);
            self.is_read_only.set(true);
            self.maintenance.idle().await;
            let (_writer, _checkpointing) = (self.lock_settled().await, self.checkpointing.lock().await);
            if let Some(store) = self.store.lock().await.take() {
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
