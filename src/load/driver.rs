//! The coordinator's side of a load.

use std::any::Any;

use super::dealer::{self, Observer, Waiting};
use super::folder;
use super::session::{BeginLoad, Build, FinishLoad, Finished};
use super::source::{InputFile, LoadOptions, Source};
use crate::cluster::{Call, Meter, Node};
use crate::error::Result;
use crate::exec::terms;
use crate::store::Statistics;

/// A snapshot that every worker holds.
pub(crate) struct Loaded {
    pub(crate) statistics: Statistics,
    /// Distinct triples and distinct quads.
    pub(crate) statements: u64,
    /// The workers let go of the snapshot when this is dropped.
    pub(crate) lease: Box<dyn Any>,
}

/// Makes snapshot number `load`, of snapshot `base` and the statements in `sources`.
pub(crate) async fn load(
    node: &Node,
    (base, load): (u64, u64),
    sources: Vec<Source>,
    options: &LoadOptions,
    union_default_graph: bool,
    observer: &mut dyn Observer,
) -> Result<Loaded> {
    // Look at every file first: a wrong name should not show only after an hour of loading.
    let mut inputs = Vec::new();
    for source in sources {
        match source {
            Source::Path(path) => {
                let is_folder = path.as_os_str() != "-" && path.is_dir();
                for file in if is_folder { folder::data_files(&path)? } else { vec![path] } {
                    inputs.push(Waiting::File(InputFile::inspect(file, options)?));
                }
            }
            Source::Pieces { name, pieces } => inputs.push(Waiting::Pieces(name, pieces)),
        }
    }

    let expected_bytes = inputs.iter().filter_map(Waiting::bytes).sum::<u64>() / node.workers() as u64;
    let meter = Meter::default();
    let mut sessions = node.call_all(&BeginLoad { load, rules: options.rules, expected_bytes }, &meter);
    Call::replies(&mut sessions).await?;
    dealer::deal(node, load, inputs, options, observer).await?;

    node.ask_all(&Build { load, base, union_default_graph }, &meter).await?;
    let mut snapshots = node.call_all(&FinishLoad(load), &meter);
    let (mut statistics, mut statements) = (Statistics::default(), 0);
    for Finished { shares, statements: held } in Call::replies(&mut snapshots).await? {
        statements += held;
        statistics.worker_triples.push(shares.iter().map(|(_, share)| share.triples).sum());
        shares
            .iter()
            .for_each(|(predicate, share)| statistics.predicates.entry(*predicate).or_default().add(share));
    }
    let predicates: Vec<_> = statistics.predicates.keys().copied().collect();
    let (texts, positions) = terms::fetch_stored(node, &predicates, &meter).await?;
    statistics.texts = predicates
        .into_iter()
        .zip(positions)
        .map(|(id, at)| (id, texts.get_str(at as usize).into()))
        .collect();
    Ok(Loaded { statistics, statements, lease: Box::new(snapshots) })
}
