//! Reads the partition files of a checkpoint in parallel, each on one worker.
//!
//! If a worker cannot see its file, the coordinator relays the bytes from a rank that can.

use std::cell::RefCell;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use futures_util::TryStreamExt;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use xxhash_rust::xxh3::Xxh3;

use super::manifest::{self, Manifest, PartitionFile, damaged};
use crate::cluster::{Call, Meter, Node, Registry, Request, Responder, SnapshotId};
use crate::error::{Error, Result};
use crate::partition::Partition;
use crate::store::Graph;
use crate::sys::MemoryGuard;
use crate::sys::binary::Decoder;
use crate::term::Dictionary;
use crate::write::BuiltSnapshot;
use crate::write::relocation::{Destination, Holder, relocate};
use crate::write::sealing::index_and_seal;
use crate::write::staging::BuildReport;

const CHUNK_BYTES: usize = 1 << 20;

/// Reads the partitions of a checkpoint into a snapshot. They may have been written by a different number of workers,
/// or in an older format.
pub(super) async fn read_all(
    node: &Node,
    folder: &Path,
    manifest: &Manifest,
    union: bool,
) -> Result<BuiltSnapshot> {
    let (meter, workers, files) = (Meter::default(), node.workers(), &manifest.partitions);
    let paths: Vec<PathBuf> = files.iter().map(|file| folder.join(&file.name)).collect();
    let seen = node.ask_all(&FindPartitions(paths.clone()), &meter).await?;
    let (is_same, number) = (files.len() == workers, node.next_id());
    let (mut holders, mut lease, mut relays) = (Vec::new(), Vec::new(), Vec::new());
    for (owner, (file, path)) in files.iter().zip(paths).enumerate() {
        let reader = (0..workers).map(|step| (owner + step) % workers).find(|&worker| seen[worker][owner]);
        let holder = match is_same {
            true => Holder { worker: owner, snapshot: number },
            false => Holder { worker: reader.unwrap_or(owner % workers), snapshot: node.next_id() },
        };
        if !seen[holder.worker][owner] {
            relays.push(relay(node, &path, reader, holder).await?);
        }
        let request = ReadPartition {
            path,
            file: file.clone(),
            format: manifest.format,
            owner,
            snapshot: holder.snapshot,
            union: union && is_same,
        };
        lease.push(node.call(holder.worker, request, &meter));
        holders.push(holder);
    }
    let built = Call::replies(&mut lease).await?;
    drop(relays);
    let (found, expected) =
        (built.iter().map(|report| report.inserted).sum::<u64>(), manifest.summary.statements);
    if found != expected {
        return Err(damaged(
            folder,
            format_args!("its partitions have {found} statements, and should have {expected}"),
        ));
    }
    if is_same && built.iter().any(|report| report.has_outdated_ids) {
        log::info!(
            "converting the numbers and dates of a store in format 1; a checkpoint would save the result"
        );
        return relocate(node, holders, Destination::Same, union).await;
    } else if is_same {
        return Ok(BuiltSnapshot { number, built, lease });
    }
    log::info!(
        "repartitioning: the workers are {workers}, and the store was written by {}; a checkpoint would fit it to them",
        files.len()
    );
    relocate(node, holders, Destination::Home, union).await
}

/// Relays a partition file to `holder`, which keeps the bytes as long as the returned call is open.
async fn relay(node: &Node, path: &Path, reader: Option<usize>, holder: Holder) -> Result<Call<()>> {
    let meter = Meter::default();
    let call =
        |bytes| node.call(holder.worker, ReceivePartition { snapshot: holder.snapshot, bytes }, &meter);
    let mut kept = call(None);
    kept.reply().await?;
    match reader.filter(|_| File::open(path).is_err()) {
        Some(reader) => {
            let mut chunks = node.call(reader, SendPartition(path.into()), &meter);
            while let Some(chunk) = chunks.try_next().await? {
                call(Some(chunk)).reply().await?;
            }
        }
        None => {
            let unreadable = |error| damaged(path, format_args!("no rank can read this partition: {error}"));
            let mut file = File::open(path).map_err(unreadable)?;
            while let Some(chunk) = next_chunk(&mut file).map_err(unreadable)? {
                call(Some(chunk)).reply().await?;
            }
        }
    }
    Ok(kept)
}

fn next_chunk(file: &mut impl Read) -> io::Result<Option<ByteBuf>> {
    let mut chunk = Vec::with_capacity(CHUNK_BYTES);
    Ok((file.take(CHUNK_BYTES as u64).read_to_end(&mut chunk)? > 0).then(|| chunk.into()))
}

#[derive(Serialize, Deserialize)]
pub(crate) struct FindPartitions(Vec<PathBuf>);

impl Request for FindPartitions {
    /// For each path, whether this worker can read the file.
    type Reply = Vec<bool>;
}

pub(crate) async fn serve_find(
    _: (),
    request: FindPartitions,
    _: Responder<Vec<bool>>,
) -> Result<Option<Vec<bool>>> {
    Ok(Some(request.0.iter().map(|path| File::open(path).is_ok()).collect()))
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SendPartition(PathBuf);

impl Request for SendPartition {
    type Reply = ByteBuf;
}

pub(crate) async fn serve_send(
    _: (),
    SendPartition(path): SendPartition,
    responder: Responder<ByteBuf>,
) -> Result<Option<ByteBuf>> {
    let mut file = File::open(&path).map_err(|error| Error::file(&path, error))?;
    while let Some(chunk) = next_chunk(&mut file).map_err(|error| Error::file(&path, error))? {
        responder.send(chunk).await;
    }
    Ok(None)
}

/// A worker's state for reading partitions: the files relayed to it, by the snapshot that each is to become.
pub(crate) struct PartitionReader {
    partition: Arc<Partition>,
    received: Registry<SnapshotId, RefCell<Vec<u8>>>,
}

impl PartitionReader {
    pub(crate) fn new(partition: Arc<Partition>) -> Rc<Self> {
        Rc::new(Self { partition, received: Registry::default() })
    }
}

/// A block of a relayed partition file. The first request has no bytes: its call is the lease on the buffer.
#[derive(Serialize, Deserialize)]
pub(crate) struct ReceivePartition {
    snapshot: SnapshotId,
    bytes: Option<ByteBuf>,
}

impl Request for ReceivePartition {
    type Reply = ();
}

pub(crate) async fn serve_receive(
    reader: Rc<PartitionReader>,
    request: ReceivePartition,
    responder: Responder<()>,
) -> Result<Option<()>> {
    let Some(bytes) = request.bytes else {
        return responder.lease((), reader.received.register(request.snapshot, RefCell::default())).await;
    };
    reader.received.get(request.snapshot)?.borrow_mut().extend_from_slice(&bytes);
    Ok(Some(()))
}

/// A request to read a partition file into a snapshot. The call is a lease on that snapshot.
#[derive(Serialize, Deserialize)]
pub(crate) struct ReadPartition {
    path: PathBuf,
    file: PartitionFile,
    format: u32,
    owner: usize,
    snapshot: SnapshotId,
    union: bool,
}

impl Request for ReadPartition {
    type Reply = BuildReport;
}

pub(crate) async fn serve_read(
    reader: Rc<PartitionReader>,
    request: ReadPartition,
    responder: Responder<BuildReport>,
) -> Result<Option<BuildReport>> {
    let partition = &reader.partition;
    let memory_guard = MemoryGuard::new(partition.worker + 1, partition.node.workers());
    let node = &partition.node;
    let graph = match reader.received.find(request.snapshot) {
        Some(bytes) => request.read(io::Cursor::new(bytes.take()), &memory_guard, node).await,
        None => async { request.read(File::open(&request.path)?, &memory_guard, node).await }.await,
    };
    let graph = graph.map_err(|error| error.in_source(request.path.display()))?;
    let has_outdated_ids = request.format == 1 && graph.terms.dictionary.read().has_inline_terms();
    let report = BuildReport { has_outdated_ids, ..BuildReport::whole(&graph) };
    responder.lease(report, partition.snapshots.register(request.snapshot, graph)).await
}

impl ReadPartition {
    /// Decodes the partition file, but only after all of it has passed the checksum.
    async fn read(
        &self,
        mut file: impl Read + Seek,
        memory_guard: &MemoryGuard,
        node: &Node,
    ) -> Result<Graph> {
        let (mut checksum, mut bytes, expected) = (Xxh3::new(), 0, self.file.bytes);
        while let Some(chunk) = next_chunk(&mut file)? {
            checksum.update(&chunk);
            bytes += chunk.len() as u64;
        }
        if bytes != expected {
            return Err(damaged(
                &self.path,
                format_args!("this partition has {bytes} bytes, and should have {expected}"),
            ));
        }
        if manifest::hex(checksum.digest()) != self.file.checksum {
            return Err(damaged(&self.path, "this partition does not match its checksum"));
        }
        file.rewind()?;
        let decompressed = BufReader::new(zstd::Decoder::new(file)?);
        let mut input = Decoder(&mut memory_guard.reader(decompressed));
        let mut graph = Graph::new(Dictionary::read(&mut input, self.owner, self.format)?);
        // Other threads index the dictionary while this one reads the tables.
        let (terms, own, pool) = (graph.terms.clone(), node.clone(), node.pool());
        let indexing =
            pool.spawn(pool.least_loaded(), async move || index_and_seal(&terms, own.pool()).await);
        graph.read_tables(&mut input, self.format, self.union)?;
        indexing.await?;
        pool.return_free_memory(self.file.bytes > CHUNK_BYTES as u64).await;
        Ok(graph)
    }
}
