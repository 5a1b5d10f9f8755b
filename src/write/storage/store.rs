//! The coordinator's side of a store: opening it, and committing to it by a log record or by a checkpoint.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::checkpoint::{RemoveOldFiles, WritePartition};
use super::disk::{self, run_blocking};
use super::fence::Fence;
use super::manifest::{CheckpointSummary, FORMAT, Manifest, PartitionFile};
use super::write_ahead_log::{self, LogContents, WriteAheadLog};
use super::{folder, open};
use crate::cluster::{Meter, Node, SnapshotId};
use crate::error::{Error, Result};
use crate::write::BuiltSnapshot;

/// A checkpoint is due when the log exceeds the partitions' size divided by this. So checkpoints cost a fixed multiple
/// of writing the log, and replaying the log costs about as much as reading the partitions.
const LOG_DIVISOR: u64 = 4;
/// The smallest log, in bytes, that makes a checkpoint due, however small the partitions are.
const MIN_LOG_BYTES: u64 = 1 << 20;
/// A log of more bytes than this makes a checkpoint due, however large the partitions are.
const MAX_LOG_BYTES: u64 = 64 << 20;
/// Commits wait for a checkpoint once they have logged this many times the log's limit beside it.
const MAX_TAIL_LIMITS: u64 = 2;
/// The maximum attempts to open a store, whose files a concurrent writer's checkpoint may remove during the read.
const MAX_TRIES: usize = 10;

/// The content of a store that has just been opened.
pub(crate) struct OpenedStore {
    /// The snapshot of the last checkpoint; `None` if there has been no checkpoint.
    pub(crate) partitions: Option<BuiltSnapshot>,
    /// Whether a different number of workers wrote the partitions, so that every term has been moved to its home.
    pub(crate) is_repartitioned: bool,
    pub(crate) summary: CheckpointSummary,
    /// The journal lines of the write-ahead log, which are still to be replayed.
    pub(crate) journal: Vec<u8>,
    /// The store's writer; `None` if the store was opened read-only.
    pub(crate) store: Option<StoreWriter>,
}

/// The only writer of a store. It holds the lock, and commits updates and checkpoints.
pub(crate) struct StoreWriter {
    folder: PathBuf,
    manifest: Manifest,
    generation: u64,
    /// The write-ahead log. `None` before the first checkpoint, and while it is in doubt which log is current or where
    /// it ends. Only a checkpoint can commit then.
    log: Option<WriteAheadLog>,
    /// The length in bytes of the write-ahead log when a checkpoint last failed, which postpones the next attempt.
    len_at_failed_checkpoint: u64,
    /// What has been logged since the checkpoint in progress began. Its new log starts with that.
    tail: Option<LogContents>,
    fence: Arc<Fence>,
    /// What creating the store added to the file system; `None` if the store already existed.
    created: Option<folder::CreatedStore>,
}

/// A checkpoint that has begun. Its partitions are written without the [`StoreWriter`], which can log commits
/// meanwhile.
pub(crate) struct OpenCheckpoint {
    folder: PathBuf,
    stem: String,
}

/// A checkpoint's partition files, or the error in writing them.
pub(crate) struct WrittenCheckpoint {
    stem: String,
    partitions: Result<Vec<PartitionFile>>,
}

impl OpenCheckpoint {
    pub(crate) async fn write(self, node: &Node, snapshot: SnapshotId) -> WrittenCheckpoint {
        let request = WritePartition { snapshot, folder: self.folder, stem: self.stem };
        let written = node.ask_all(&request, &Meter::default()).await;
        let partitions = written.and_then(|all| all.into_iter().map(|written| written.0).collect());
        WrittenCheckpoint { stem: request.stem, partitions }
    }
}

impl StoreWriter {
    pub(crate) async fn open(node: &Node, folder: &Path, to_write: bool, union: bool) -> Result<OpenedStore> {
        // Make the store's path absolute, since the other ranks may have different working directories.
        let absolute = std::path::absolute(folder).map_err(|error| Error::file(folder, error))?;
        let folder = absolute.as_path();
        if folder.to_str().is_none() {
            return Err(Error::usage("the path of a store must be UTF-8").in_source(folder.display()));
        }
        let lock = to_write.then(|| folder::lock(folder)).transpose()?;
        let mut tries = 1;
        let (manifest, contents, partitions) = loop {
            let manifest = folder::manifest(folder)?;
            match read(node, folder, &manifest, union || manifest.summary.has_rules()).await {
                Ok((contents, partitions)) => break (manifest, contents, partitions),
                Err(_) if tries < MAX_TRIES && folder::manifest(folder)? != manifest => tries += 1,
                Err(error) => return Err(error),
            }
        };
        let is_repartitioned = manifest.partitions.len() != node.workers();
        let mut summary = manifest.summary.clone();
        summary.last_number = summary.last_number.max(contents.last_number);
        let store = |(lock, created)| -> Result<Self> {
            Ok(Self {
                log: manifest
                    .log
                    .as_ref()
                    .map(|name| WriteAheadLog::resume(folder, name, &contents))
                    .transpose()?,
                folder: folder.into(),
                generation: manifest.generation,
                fence: Arc::new(Fence::new(lock, folder, &manifest)),
                manifest,
                len_at_failed_checkpoint: 0,
                tail: None,
                created,
            })
        };
        Ok(OpenedStore {
            partitions,
            is_repartitioned,
            summary,
            store: lock.map(store).transpose()?,
            journal: contents.text,
        })
    }

    /// The coordinator's metadata about the data in the last checkpoint.
    pub(crate) fn summary(&self) -> &CheckpointSummary {
        &self.manifest.summary
    }

    /// The number of workers that wrote the last checkpoint.
    pub(crate) fn partition_count(&self) -> usize {
        self.manifest.partitions.len()
    }

    fn log_limit(&self) -> u64 {
        let bytes: u64 = self.manifest.partitions.iter().map(|file| file.bytes).sum();
        (bytes / LOG_DIVISOR).clamp(MIN_LOG_BYTES, MAX_LOG_BYTES)
    }

    /// The maximum size in bytes of an update's write-ahead log record; `None` without a log. A larger update commits
    /// by a checkpoint.
    pub(crate) fn log_capacity(&self) -> Option<usize> {
        self.log.as_ref().map(|_| self.log_limit() as usize)
    }

    pub(crate) fn is_checkpoint_due(&self) -> bool {
        self.log.as_ref().is_some_and(|log| log.len > self.len_at_failed_checkpoint + self.log_limit())
    }

    /// Whether commits have outrun the checkpoint in progress, so that the next must wait for it.
    pub(crate) fn is_checkpoint_behind(&self) -> bool {
        self.tail.as_ref().is_some_and(|tail| tail.text.len() as u64 > MAX_TAIL_LIMITS * self.log_limit())
    }

    /// Commits some updates by appending `text` to the log, as one record. There must be a [log](Self::log_capacity).
    pub(crate) async fn append(&mut self, last_number: u64, text: Vec<u8>) -> Result<()> {
        let mut log = self.log.clone().ok_or_else(|| Error::internal("there is no log to write to"))?;
        let fence = self.fence.clone();
        let append = move || {
            fence.begin_commit(Some(&log))?;
            let outcome = log.append(last_number, &text);
            // If another writer has intervened, this writer must not truncate the log.
            fence.check(outcome.is_ok().then_some(&log)).map_err(|error| {
                error.with_help(
                    "this request may or may not be in the store: open it again, from one process only",
                )
            })?;
            Ok(((outcome.is_ok() || log.truncate_tail().is_ok()).then_some(log), outcome.map(|()| text)))
        };
        let outcome;
        (self.log, outcome) = run_blocking(append).await?;
        let text = outcome.map_err(|error| self.with_rollback_help(error, self.log.is_some()))?;
        if let Some(tail) = &mut self.tail {
            tail.text.extend(text);
            tail.last_number = last_number;
        }
        Ok(())
    }

    /// Runs one of the fencing checks, which detect a second writer, on a blocking thread.
    async fn check_fence(&self, check: fn(&Fence, Option<&WriteAheadLog>) -> Result<()>) -> Result<()> {
        let (fence, log) = (self.fence.clone(), self.log.clone());
        run_blocking(move || check(&fence, log.as_ref())).await
    }

    fn with_rollback_help(&self, error: Error, is_undone: bool) -> Error {
        error.with_help(match is_undone {
            true => "the store is as it was before this request",
            false => "taking the request back failed too: if the store is opened before the next commit, it may be there, whole",
        })
    }

    /// Commits `snapshot` by writing all of its partitions, and starting a new log.
    pub(crate) async fn checkpoint(
        &mut self,
        node: &Node,
        snapshot: SnapshotId,
        summary: CheckpointSummary,
    ) -> Result<()> {
        let written = self.begin_checkpoint().await?.write(node, snapshot).await;
        let (outcome, old_files) = self.end_checkpoint(written, summary).await;
        if let Some(old_files) = old_files {
            old_files.remove_everywhere(node).await;
        }
        outcome
    }

    /// Begins a checkpoint, which must be [ended](Self::end_checkpoint) before the next begins. Whatever is logged in
    /// between counts as later than its snapshot.
    pub(crate) async fn begin_checkpoint(&mut self) -> Result<OpenCheckpoint> {
        self.check_fence(Fence::begin_commit).await?;
        self.generation += 1;
        self.tail = Some(LogContents::default());
        Ok(OpenCheckpoint { folder: self.folder.clone(), stem: self.manifest.stem(self.generation) })
    }

    /// Commits a checkpoint by replacing the manifest. Also returns the files that are obsolete, whether it has
    /// succeeded or not. They must be removed before the next checkpoint begins.
    pub(crate) async fn end_checkpoint(
        &mut self,
        written: WrittenCheckpoint,
        summary: CheckpointSummary,
    ) -> (Result<()>, Option<RemoveOldFiles>) {
        let written = self.with_new_log(written, summary).await;
        // If another writer has intervened, its next checkpoint removes the files just written.
        if let Err(error) = self.check_fence(Fence::check).await {
            return (Err(error), None);
        }
        // Seal the old log with an empty record, so that either this checkpoint or another writer's racing commit
        // fails.
        let written = match written {
            Ok(written) if self.log.is_some() => self.append(0, Vec::new()).await.map(|()| written),
            written => written,
        };
        let (outcome, is_sure) = match written {
            Ok((new, log)) => self.switch_manifest(new, log).await,
            Err(error) => (Err(error), true),
        };
        let mut old_files = None;
        if !is_sure {
            self.log = None;
        } else if outcome.is_ok() || self.log.is_some() || self.generation == 1 {
            // Without a log, the manifest on disk may be that of an earlier checkpoint that failed, so a failed
            // checkpoint removes old files only if there is a log or it is the first.
            old_files = self.old_files().await;
        }
        self.len_at_failed_checkpoint =
            self.log.as_ref().filter(|_| outcome.is_err()).map_or(0, |log| log.len);
        (outcome.map_err(|error| self.with_rollback_help(error, is_sure)), old_files)
    }

    /// The manifest of a checkpoint, and its log, which has the commits since the checkpoint began.
    async fn with_new_log(
        &mut self,
        WrittenCheckpoint { stem, partitions }: WrittenCheckpoint,
        summary: CheckpointSummary,
    ) -> Result<(Manifest, WriteAheadLog)> {
        let (tail, partitions) = (self.tail.take().unwrap_or_default(), partitions?);
        let (folder, name) = (self.folder.clone(), format!("{stem}.log"));
        let (id, generation) = (self.manifest.id.clone(), self.generation);
        let manifest = Manifest {
            format: FORMAT,
            id,
            generation,
            partitions,
            log: Some(name.clone()),
            log_bytes: 0,
            summary,
        };
        let log = run_blocking(move || {
            let mut log = WriteAheadLog::create(&folder, &name)?;
            if !tail.text.is_empty() {
                log.append(tail.last_number, &tail.text)?;
            }
            disk::sync_folder(&folder).map(|()| log)
        });
        let log = log.await?;
        Ok((Manifest { log_bytes: log.len, ..manifest }, log))
    }

    /// Replaces the manifest. The returned flag says whether the outcome is certain: after an error, that the old
    /// manifest stands.
    async fn switch_manifest(&mut self, new: Manifest, log: WriteAheadLog) -> (Result<()>, bool) {
        let (folder, old, next) = (self.folder.clone(), self.manifest.clone(), new.clone());
        self.fence.accept_manifest(&new, false);
        let switch_manifest = move || {
            folder::replace_manifest(&folder, &next)?;
            let outcome = disk::sync_folder(&folder);
            let undo = || folder::replace_manifest(&folder, &old).and_then(|()| disk::sync_folder(&folder));
            let is_sure = outcome.is_ok() || undo().is_ok();
            Ok((outcome, is_sure))
        };
        let (outcome, is_sure) =
            run_blocking(switch_manifest).await.unwrap_or_else(|error| (Err(error), true));
        if outcome.is_ok() {
            self.fence.accept_manifest(&new, true);
            (self.manifest, self.log) = (new, Some(log));
        }
        (outcome, is_sure)
    }

    async fn old_files(&self) -> Option<RemoveOldFiles> {
        self.check_fence(Fence::check).await.ok()?;
        Some(RemoveOldFiles {
            folder: self.folder.clone(),
            id: self.manifest.id.clone(),
            up_to_generation: self.generation,
            kept_prefix: self.manifest.log.as_ref().map(|name| name.trim_end_matches("log").into()),
        })
    }

    /// Closes the store, and records the log's length in the manifest, so that damage to the log's end is not taken for
    /// a torn write. The old manifest is valid too, so a failure here loses nothing.
    pub(crate) async fn close(self) {
        if let Err(error) = self.check_fence(Fence::check_files).await {
            return ::log::warn!("{error}; so this one leaves it as it is");
        }
        // A writer that has committed nothing leaves the manifest alone, as another writer may be replacing it.
        let has_committed = self.check_fence(Fence::check).await.is_ok();
        if let Some(log) = self.log.filter(|log| has_committed && log.len > self.manifest.log_bytes) {
            let (folder, manifest) = (self.folder, Manifest { log_bytes: log.len, ..self.manifest });
            _ = run_blocking(move || {
                folder::replace_manifest(&folder, &manifest).and_then(|()| disk::sync_folder(&folder))
            })
            .await;
        }
    }

    /// Whether this process created the store, and has committed nothing to it.
    pub(crate) fn is_unused(&self) -> bool {
        self.created.is_some() && self.manifest.log.is_none()
    }

    /// Removes a store that is [unused](Self::is_unused).
    pub(crate) async fn remove(self) {
        if self.check_fence(Fence::check_files).await.is_ok()
            && let Some(created) = self.created
            && run_blocking(move || created.remove(&self.folder)).await.is_ok()
        {
            ::log::info!("removed the new store, as nothing was stored in it");
        }
    }
}

async fn read(
    node: &Node,
    folder: &Path,
    manifest: &Manifest,
    union: bool,
) -> Result<(LogContents, Option<BuiltSnapshot>)> {
    let Some(name) = &manifest.log else { return Ok((LogContents::default(), None)) };
    // A record that a writer is appending during the read can look like damage, so read again before failing.
    let read_log = || write_ahead_log::read(folder, name, manifest.log_bytes);
    let contents = read_log().or_else(|_| read_log())?;
    Ok((contents, Some(open::read_all(node, folder, manifest, union).await?)))
}
