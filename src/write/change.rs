//! The coordinator's side of a change: a load, one operation of an update, or the replay of the write-ahead log.
//!
//! A change is opened on every worker, has statements staged in it, and is then built into a new snapshot.

use super::journal;
use super::load::dispatcher::{self, LoadObserver, PendingInput};
use super::staging::{BeginChange, BuildReport, BuildSnapshot};
use super::statements::Sign;
use crate::cluster::{Call, Meter, Node, SnapshotId};
use crate::error::Result;
use crate::io::input::folder;
use crate::io::input::source::{DataSource, InputFile, ParseOptions, ReadOptions};
use crate::store::ReasoningStep;
use crate::warning::Warnings;

/// A worker's part of a change may take this many times its even share of the write-ahead log's free space, to allow
/// for skew.
const MAX_SKEW: usize = 4;

/// An open change, whose statements are staged on the workers. Dropping it discards them.
pub(crate) struct Change {
    node: Node,
    pub(crate) number: SnapshotId,
    /// The threads of all workers.
    threads: usize,
    _leases: Vec<Call<usize>>,
}

/// The snapshot that a change starts from, and the change's budget in the write-ahead log.
#[derive(Clone, Copy)]
pub(crate) struct ChangeBase {
    pub(crate) snapshot: SnapshotId,
    /// The maximum number of bytes that the change may add to the write-ahead log.
    pub(crate) journal_bytes: usize,
    /// Whether to measure the text of the terms that the change removes statements of.
    pub(crate) measures_garbage: bool,
    /// Whether the statements that a WHERE clause makes count against its memory limit.
    pub(crate) is_limited: bool,
    /// The most statements that each worker may stage.
    pub(crate) max_staged: u64,
}

impl ChangeBase {
    /// The base of a change that is neither logged, measured nor limited.
    pub(crate) fn of(snapshot: SnapshotId) -> Self {
        Self { snapshot, journal_bytes: 0, measures_garbage: false, is_limited: false, max_staged: u64::MAX }
    }
}

/// A new snapshot, which every worker holds until `lease` is dropped.
pub(crate) struct BuiltSnapshot {
    pub(crate) number: SnapshotId,
    /// Each worker's report of what the change did to its partition, indexed by worker.
    pub(crate) built: Vec<BuildReport>,
    pub(crate) lease: Vec<Call<BuildReport>>,
}

impl Change {
    pub(crate) async fn begin(node: &Node, base: ChangeBase) -> Result<Self> {
        Self::for_files(node, base, ParseOptions::default(), 0).await
    }

    async fn for_files(node: &Node, base: ChangeBase, parsing: ParseOptions, bytes: u64) -> Result<Self> {
        let request = BeginChange {
            change: node.next_id(),
            base: base.snapshot,
            parsing,
            expected_bytes: bytes / node.workers() as u64,
            journal_bytes: base.journal_bytes / node.workers().div_ceil(MAX_SKEW),
            measures_garbage: base.measures_garbage,
            is_limited: base.is_limited,
            max_staged: base.max_staged,
        };
        let mut leases = node.call_all(&request, &Meter::default());
        let threads = Call::replies(&mut leases).await?.into_iter().sum();
        Ok(Self { node: node.clone(), number: request.change, threads, _leases: leases })
    }

    /// Opens a change, and stages the statements in `sources` for insertion.
    pub(crate) async fn load(
        node: &Node,
        base: ChangeBase,
        sources: Vec<DataSource>,
        options: &ReadOptions,
        observer: &mut dyn LoadObserver,
    ) -> Result<(Self, Warnings)> {
        let inputs = inspect(sources, options)?;
        let change =
            Self::for_files(node, base, options.parsing, inputs.iter().filter_map(PendingInput::bytes).sum())
                .await?;
        let warnings =
            dispatcher::dispatch(node, change.number, change.threads, inputs, options, observer).await?;
        Ok((change, warnings))
    }

    /// Stages [journal lines](journal) that all have `sign`.
    pub(crate) async fn stage_lines(&self, sign: Sign, lines: impl Iterator<Item = &[u8]>) -> Result<()> {
        journal::stage_lines(&self.node, self.number, sign, lines).await
    }

    /// Builds the snapshot. Each worker lists its changed statements, if they are at most `max_listed`.
    pub(crate) async fn build(
        self,
        union_default_graph: bool,
        max_listed: usize,
        reasoning: Option<ReasoningStep>,
    ) -> Result<BuiltSnapshot> {
        let request = BuildSnapshot {
            change: self.number,
            snapshot: self.node.next_id(),
            union_default_graph,
            max_listed,
            reasoning,
        };
        let mut lease = self.node.call_all(&request, &Meter::default());
        Ok(BuiltSnapshot { number: request.snapshot, built: Call::replies(&mut lease).await?, lease })
    }
}

/// Inspects every file before any is read, so that a wrong path fails at once, and not after an hour of loading.
fn inspect(sources: Vec<DataSource>, options: &ReadOptions) -> Result<Vec<PendingInput>> {
    let mut inputs = Vec::new();
    for source in sources {
        match source {
            DataSource::Path(path) => {
                let is_folder = path.as_os_str() != "-" && path.is_dir();
                for file in if is_folder { folder::data_files(&path)? } else { vec![path] } {
                    inputs.push(PendingInput::File(InputFile::inspect(file, options)?));
                }
            }
            DataSource::Bytes { name, format, bytes } => {
                inputs.push(PendingInput::File(InputFile::in_memory(name, format, bytes, options)?));
            }
            DataSource::Reader { name, reader } => {
                inputs.push(PendingInput::File(InputFile::of_reader(name, reader, options)?));
            }
            DataSource::Events { name, events } => inputs.push(PendingInput::Events(name, events)),
        }
    }
    Ok(inputs)
}
