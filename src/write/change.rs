//! The coordinator's side of a change: a load, one operation of an update, or the replay of a log.

use super::journal;
use super::load::dispatcher::{self, Observer, Waiting};
use super::staging::{BeginChange, Build, Built};
use super::statements::Sign;
use crate::cluster::{Call, Meter, Node, SnapshotId};
use crate::error::Result;
use crate::io::input::folder;
use crate::io::input::source::{InputFile, LoadOptions, Rules, Source};
use crate::warning::Warnings;

/// A worker may have this many times its even share of the room in the log.
const UNEVENNESS: usize = 4;

/// Statements being staged on the workers. Dropping it forgets them.
pub(crate) struct Change {
    node: Node,
    pub(crate) number: SnapshotId,
    _sessions: Vec<Call<()>>,
}

/// What a change starts from.
#[derive(Clone, Copy)]
pub(crate) struct Start {
    pub(crate) snapshot: SnapshotId,
    /// The most text that it may add to the log.
    pub(crate) journal_bytes: usize,
}

/// A snapshot that every worker holds, until this is dropped.
pub(crate) struct Made {
    pub(crate) number: SnapshotId,
    /// By worker.
    pub(crate) built: Vec<Built>,
    pub(crate) lease: Vec<Call<Built>>,
}

impl Change {
    pub(crate) async fn begin(node: &Node, start: Start) -> Result<Self> {
        Self::for_files(node, start, Rules::default(), 0).await
    }

    async fn for_files(node: &Node, start: Start, rules: Rules, bytes: u64) -> Result<Self> {
        let request = BeginChange {
            change: node.next_id(),
            base: start.snapshot,
            rules,
            expected_bytes: bytes / node.workers() as u64,
            journal_bytes: start.journal_bytes / node.workers().div_ceil(UNEVENNESS),
        };
        let mut sessions = node.call_all(&request, &Meter::default());
        Call::replies(&mut sessions).await?;
        Ok(Self { node: node.clone(), number: request.change, _sessions: sessions })
    }

    /// One that adds the statements in `sources`.
    pub(crate) async fn load(
        node: &Node,
        start: Start,
        sources: Vec<Source>,
        options: &LoadOptions,
        observer: &mut dyn Observer,
    ) -> Result<(Self, Warnings)> {
        let inputs = inspect(sources, options)?;
        let change =
            Self::for_files(node, start, options.rules, inputs.iter().filter_map(Waiting::bytes).sum())
                .await?;
        let warnings = dispatcher::deal(node, change.number, inputs, options, observer).await?;
        Ok((change, warnings))
    }

    /// Stages [lines](journal) that all have `sign`.
    pub(crate) async fn stage_lines(&self, sign: Sign, lines: impl Iterator<Item = &[u8]>) -> Result<()> {
        journal::stage_lines(&self.node, self.number, sign, lines).await
    }

    pub(crate) async fn build(self, union_default_graph: bool) -> Result<Made> {
        let request = Build { change: self.number, snapshot: self.node.next_id(), union_default_graph };
        let mut lease = self.node.call_all(&request, &Meter::default());
        Ok(Made { number: request.snapshot, built: Call::replies(&mut lease).await?, lease })
    }
}

/// Looks at every file first: a wrong name should not show only after an hour of loading.
fn inspect(sources: Vec<Source>, options: &LoadOptions) -> Result<Vec<Waiting>> {
    let mut inputs = Vec::new();
    for source in sources {
        match source {
            Source::Path(path) => {
                let is_folder = path.as_os_str() != "-" && path.is_dir();
                for file in if is_folder { folder::data_files(&path)? } else { vec![path] } {
                    inputs.push(Waiting::File(InputFile::inspect(file, options)?));
                }
            }
            Source::Bytes { name, format, bytes } => {
                inputs.push(Waiting::File(InputFile::in_memory(name, format, bytes, options)?));
            }
            Source::Pieces { name, pieces } => inputs.push(Waiting::Pieces(name, pieces)),
        }
    }
    Ok(inputs)
}
