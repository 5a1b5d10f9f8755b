//! The coordinator's side of a load.

use std::any::Any;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use async_channel::Receiver;

use super::chunk::{CHUNK_BYTES, Chunk, Input};
use super::reader::{CanRead, ChunkRead, ReadChunk, fingerprint};
use super::session::{BeginLoad, Build, FinishLoad, Finished};
use super::source::{InputFile, LoadOptions, Source};
use crate::cluster::{Call, Meter, Node};
use crate::error::{Error, Result};
use crate::exec::terms;
use crate::store::Statistics;

/// With several chunks, a worker has one to parse while another waits for ids.
const CHUNKS_PER_WORKER: usize = 4;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Progress {
    pub(crate) bytes: u64,
    /// Unknown if an input is a pipe.
    pub(crate) total_bytes: Option<u64>,
    /// Triples and quads read, duplicates included.
    pub(crate) triples: u64,
    /// Whether all is read, and the workers are building their indexes.
    pub(crate) indexing: bool,
}

/// A snapshot that every worker holds.
pub(crate) struct Loaded {
    pub(crate) statistics: Statistics,
    /// Distinct triples and distinct quads.
    pub(crate) statements: u64,
    /// The workers let go of the snapshot when this is dropped.
    pub(crate) lease: Box<dyn Any>,
}

/// Makes snapshot number `load`, of snapshot `base` and the statements in `sources`. `scope` numbers the inputs.
pub(crate) async fn load(
    node: &Node,
    (base, load): (u64, u64),
    sources: Vec<(u64, Source)>,
    options: &LoadOptions,
    union_default_graph: bool,
    report: &dyn Fn(Progress),
) -> Result<Loaded> {
    // Look at every file first: a wrong name should not show only after an hour of loading.
    let mut inputs = Vec::new();
    for (scope, source) in sources {
        inputs.push(match source {
            Source::Path(path) => (scope, Opened::File(InputFile::inspect(path, options)?)),
            Source::Chunks { name, chunks } => (scope, Opened::Chunks(name, chunks)),
        });
    }
    let size = |(_, input): &(u64, Opened)| if let Opened::File(file) = input { file.bytes } else { None };
    let progress = Progress { total_bytes: inputs.iter().map(size).sum(), ..Progress::default() };

    let meter = Meter::default();
    let mut sessions = node.call_all(&BeginLoad(load), &meter);
    Call::replies(&mut sessions).await?;
    let mut dealer = Dealer {
        node,
        load,
        graph: options.graph.as_deref(),
        dealt: 0,
        out: VecDeque::new(),
        lines: (0, 0),
        bytes: Arc::default(),
        progress,
        report,
    };
    for (scope, input) in inputs {
        dealer.deal(scope, input).await?;
    }
    dealer.settle(0).await?;
    report(Progress { indexing: true, ..dealer.progress });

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
    let (texts, positions) = terms::fetch(node, None, &predicates, &meter).await?;
    statistics.texts = predicates
        .into_iter()
        .zip(positions)
        .map(|(id, at)| (id, texts.get_str(at as usize).into()))
        .collect();
    Ok(Loaded { statistics, statements, lease: Box::new(snapshots) })
}

enum Opened {
    File(InputFile),
    Chunks(String, Receiver<Result<Option<Chunk>>>),
}

/// Deals chunks to the workers in turn. It takes their answers in the same order, so that it can count lines,
/// and so that the error which it reports is the first in the input.
struct Dealer<'a> {
    node: &'a Node,
    load: u64,
    graph: Option<&'a str>,
    dealt: usize,
    /// Chunks that are being read, each with its input's scope and name.
    out: VecDeque<(u64, Arc<str>, Call<ChunkRead>)>,
    /// The scope of the last chunk settled, and the lines of its input so far.
    lines: (u64, u64),
    bytes: Arc<AtomicU64>,
    progress: Progress,
    report: &'a dyn Fn(Progress),
}

impl Dealer<'_> {
    async fn deal(&mut self, scope: u64, input: Opened) -> Result<()> {
        let (name, chunks): (Arc<str>, _) = match input {
            Opened::Chunks(name, chunks) => (name.into(), chunks),
            Opened::File(file) if self.deal_ranges(scope, &file).await? => return Ok(()),
            Opened::File(file) => (file.name().into(), file.stream(self.bytes.clone())?),
        };
        loop {
            match chunks
                .recv()
                .await
                .unwrap_or_else(|_| Err(Error::internal("reading stopped before the end")))
            {
                Ok(Some(chunk)) => self.send(scope, &name, chunk).await?,
                Ok(None) => return Ok(()),
                Err(error) => return self.settle(0).await.and(Err(error.in_source(name))),
            }
        }
    }

    /// Has the workers read `file` themselves, if it is of a kind and in a place that allows it.
    async fn deal_ranges(&mut self, scope: u64, file: &InputFile) -> Result<bool> {
        // A small file is not worth a round, and a path that is not text cannot be sent.
        let is_worth_it = file.is_plain_lines && file.bytes > Some(CHUNK_BYTES as u64);
        let Some(path) =
            std::fs::canonicalize(&file.path).ok().filter(|path| is_worth_it && path.to_str().is_some())
        else {
            return Ok(false);
        };
        let request = CanRead {
            fingerprint: fingerprint(&path).map_err(|error| Error::file(&file.path, error))?,
            path,
        };
        if self.node.ask_all(&request, &Meter::default()).await?.contains(&false) {
            log::info!("{}: not every worker sees this file, so rank 0 reads it", file.name());
            return Ok(false);
        }
        let (name, size) = (file.name().into(), request.fingerprint.0);
        for start in (0..size).step_by(CHUNK_BYTES) {
            let end = size.min(start + CHUNK_BYTES as u64);
            self.bytes.fetch_add(end - start, Ordering::Relaxed);
            let chunk =
                Chunk { input: Input::Range(request.path.clone(), start..end), syntax: file.line_syntax() };
            self.send(scope, &name, chunk).await?;
        }
        Ok(true)
    }

    async fn send(&mut self, scope: u64, name: &Arc<str>, chunk: Chunk) -> Result<()> {
        self.settle(CHUNKS_PER_WORKER * self.node.workers() - 1).await?;
        let request = ReadChunk { load: self.load, scope, graph: self.graph.map(String::from), chunk };
        let call = self.node.call(self.dealt % self.node.workers(), &request, &Meter::default());
        self.out.push_back((scope, name.clone(), call));
        self.dealt += 1;
        Ok(())
    }

    /// Waits until at most `left` chunks are out.
    async fn settle(&mut self, left: usize) -> Result<()> {
        while self.out.len() > left
            && let Some((scope, name, mut call)) = self.out.pop_front()
        {
            let before = if self.lines.0 == scope { self.lines.1 } else { 0 };
            let read = call.reply().await.map_err(|error| error.after_lines(before).in_source(name))?;
            self.lines = (scope, before + read.lines);
            self.progress.triples += read.triples;
            self.progress.bytes = self.bytes.load(Ordering::Relaxed);
            (self.report)(self.progress);
        }
        Ok(())
    }
}
