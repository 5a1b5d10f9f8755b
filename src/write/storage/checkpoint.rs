//! A worker's part in a checkpoint: it writes its partition file, and later removes the files of older checkpoints.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use futures_util::StreamExt;
use futures_util::future::join;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use super::disk::{self, WritableFile};
use super::manifest::{self, PartitionFile};
use crate::cluster::{Meter, Node, Request, Responder, SnapshotId, yield_now};
use crate::error::Result;
use crate::partition::Partition;

/// The fastest zstd level that still compresses the repetition among term texts.
const COMPRESSION_LEVEL: i32 = 1;
/// A partition file is compressed in zstd frames of about this many bytes, so that threads can share the work.
const FRAME_BYTES: usize = 4 << 20;

#[derive(Serialize, Deserialize)]
pub(crate) struct WritePartition {
    pub(super) snapshot: SnapshotId,
    pub(super) folder: PathBuf,
    pub(super) stem: String,
}

/// The partition file, or the error in writing it. An error is an ordinary reply, so that the coordinator waits for all
/// workers before it cleans up.
#[derive(Serialize, Deserialize)]
pub(crate) struct WriteOutcome(pub(super) Result<PartitionFile>);

impl Request for WritePartition {
    type Reply = WriteOutcome;
}

pub(crate) async fn serve_write(
    partition: Arc<Partition>,
    WritePartition { snapshot, folder, stem }: WritePartition,
    _: Responder<WriteOutcome>,
) -> Result<Option<WriteOutcome>> {
    let (graph, name) = (partition.snapshots.get(snapshot)?, format!("{stem}.{}.part", partition.worker));
    let (sender, pieces) = async_channel::bounded(2);
    let encode = async move {
        let (pool, mut chunks) = (partition.node.pool(), graph.partition_file_chunks());
        let next_frame = || {
            let mut frame = Vec::new();
            while frame.len() < FRAME_BYTES
                && let Some(chunk) = chunks.next()
            {
                match chunk {
                    Ok(chunk) if frame.is_empty() => frame = chunk,
                    Ok(chunk) => frame.extend(chunk),
                    Err(error) => return Some(Err(error)),
                }
            }
            (!frame.is_empty()).then_some(Ok(frame))
        };
        let compress = |frame: Result<Vec<u8>>| {
            pool.spawn(pool.least_loaded(), async move || {
                Ok(zstd::bulk::compress(&frame?, COMPRESSION_LEVEL)?)
            })
        };
        let mut frames = futures_util::stream::iter(std::iter::from_fn(next_frame))
            .map(compress)
            .buffered(2 * pool.threads());
        while let Some(frame) = frames.next().await {
            // If the thread that writes the partition file has stopped, it reports the error itself.
            if sender.send(frame).await.is_err() {
                break;
            }
            yield_now().await;
        }
    };
    let write =
        disk::run_blocking(move || write(&folder, name, std::iter::from_fn(|| pieces.recv_blocking().ok())));
    Ok(Some(WriteOutcome(join(write, encode).await.0)))
}

fn write(
    folder: &Path,
    name: String,
    pieces: impl Iterator<Item = Result<Vec<u8>>>,
) -> Result<PartitionFile> {
    disk::create_folder(folder)?;
    let (file, mut checksum, mut bytes) = (WritableFile::create(folder.join(&name))?, Xxh3::new(), 0);
    for frame in pieces {
        let frame = frame?;
        file.write(bytes, &frame)?;
        checksum.update(&frame);
        bytes += frame.len() as u64;
    }
    file.sync()?;
    disk::sync_folder(folder)?;
    Ok(PartitionFile { name, bytes, checksum: manifest::hex(checksum.digest()) })
}

/// A request to remove a store's obsolete files. It keeps the files of one checkpoint, and those of later generations,
/// which belong to another writer.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct RemoveOldFiles {
    pub(super) folder: PathBuf,
    pub(super) id: String,
    pub(super) up_to_generation: u64,
    /// The prefix of the names of the checkpoint files to keep.
    pub(super) kept_prefix: Option<String>,
}

impl Request for RemoveOldFiles {
    type Reply = ();
}

impl RemoveOldFiles {
    pub(crate) async fn remove_everywhere(self, node: &Node) {
        // The coordinator removes old files first, which on a shared file system leaves the workers nothing to remove.
        self.clone().run().await;
        _ = node.ask_all(&self, &Meter::default()).await;
    }

    /// Removes the store's obsolete files, and ignores failures: a leftover file only takes space, and the next
    /// checkpoint tries again.
    async fn run(self) {
        let remove = move || {
            for entry in self.folder.read_dir()?.flatten() {
                let name = entry.file_name().to_string_lossy().into_owned();
                let is_old =
                    manifest::generation_of(&self.id, &name).is_some_and(|own| own <= self.up_to_generation);
                if is_old
                    && self.kept_prefix.as_ref().is_none_or(|kept_prefix| !name.starts_with(kept_prefix))
                {
                    _ = disk::remove(&entry.path());
                }
            }
            Ok(())
        };
        _ = disk::run_blocking(remove).await;
    }
}

pub(crate) async fn serve_remove_old_files(
    _: (),
    request: RemoveOldFiles,
    _: Responder<()>,
) -> Result<Option<()>> {
    request.run().await;
    Ok(Some(()))
}
