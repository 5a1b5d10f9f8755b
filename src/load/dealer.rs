//! Dealing the chunks of several inputs to the workers.
//!
//! Inputs take turns, and so do workers, and answers are taken in the order of dealing. So lines can be counted, and
//! the error that is reported is the first in its file, and the same in every run.

use std::cell::Cell;
use std::collections::VecDeque;
use std::ops::Range;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use async_channel::Receiver;

use super::chunk::{CHUNK_BYTES, Chunk, Input, Syntax};
use super::reader::{CanRead, ChunkRead, ReadChunk, fingerprint};
use super::source::{InputFile, LoadOptions};
use super::stream::{self, Piece};
use super::syntax_error::Reject;
use crate::cluster::{Call, Meter, Node};
use crate::error::{Error, Result};

/// With several chunks, a worker has one to parse while another waits for ids.
const CHUNKS_PER_WORKER: usize = 4;
/// Each may have a thread that unpacks it.
const MOST_OPEN_INPUTS: usize = 8;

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

/// Whoever follows a load.
pub(crate) trait Observer {
    fn progress(&mut self, _: Progress) {}

    /// An error ends the load.
    fn reject(&mut self, _: Reject) -> Result<()> {
        Ok(())
    }
}

impl Observer for () {}

pub(super) enum Waiting {
    File(InputFile),
    Pieces(String, Receiver<Result<Piece>>),
}

impl Waiting {
    /// Its size, if it is a regular file.
    pub(super) fn bytes(&self) -> Option<u64> {
        if let Self::File(file) = self { file.bytes } else { None }
    }
}

/// Where a chunk came from.
struct Origin {
    /// The number that keeps its blank nodes apart from those of all other inputs.
    scope: u64,
    name: String,
    /// The lines of the chunks that are settled.
    lines: Cell<u64>,
}

enum Feed {
    /// What is left of a file that the workers read themselves.
    Ranges(PathBuf, Range<u64>, Syntax),
    Stream {
        pieces: Receiver<Result<Piece>>,
        is_pipe: bool,
    },
}

struct Dealer<'a> {
    node: &'a Node,
    load: u64,
    options: &'a LoadOptions,
    dealt: usize,
    /// Chunks that are being read.
    out: VecDeque<(Rc<Origin>, Call<ChunkRead>)>,
    bytes: Arc<AtomicU64>,
    progress: Progress,
    observer: &'a mut dyn Observer,
}

/// Has the workers stage all of `inputs`.
pub(super) async fn deal(
    node: &Node,
    load: u64,
    inputs: Vec<Waiting>,
    options: &LoadOptions,
    observer: &mut dyn Observer,
) -> Result<()> {
    let progress = Progress { total_bytes: inputs.iter().map(Waiting::bytes).sum(), ..Progress::default() };
    let (out, bytes) = Default::default();
    let mut dealer = Dealer { node, load, options, dealt: 0, out, bytes, progress, observer };
    let (mut waiting, mut open) = (inputs.into_iter().peekable(), VecDeque::new());
    let most_open = node.workers().clamp(2, MOST_OPEN_INPUTS);
    loop {
        // One writer may fill several pipes, one after the other.
        let has_pipe = open.iter().any(|(_, feed)| matches!(feed, Feed::Stream { is_pipe: true, .. }));
        if let Some(input) =
            waiting.next_if(|next| open.len() < most_open && (!has_pipe || next.bytes().is_some()))
        {
            open.push_back(dealer.open(input).await?);
            continue;
        }
        let Some((origin, mut feed)) = open.pop_front() else { break };
        match dealer.next(&mut feed).await {
            Ok(Piece::Chunk(chunk)) => dealer.send(&origin, chunk).await?,
            Ok(Piece::Reject(reject)) => dealer.reject(&origin, 0, reject)?,
            Ok(Piece::End) => continue,
            Err(error) => return dealer.settle(0).await.and(Err(error.in_source(&origin.name))),
        }
        open.push_back((origin, feed));
    }
    dealer.settle(0).await?;
    dealer.observer.progress(Progress { indexing: true, ..dealer.progress });
    Ok(())
}

impl Dealer<'_> {
    async fn open(&self, input: Waiting) -> Result<(Rc<Origin>, Feed)> {
        let is_pipe = input.bytes().is_none();
        let (name, feed) = match input {
            Waiting::Pieces(name, pieces) => (name, Feed::Stream { pieces, is_pipe }),
            Waiting::File(file) => (
                file.name(),
                match self.ranges(&file).await? {
                    Some(ranges) => ranges,
                    None => Feed::Stream {
                        pieces: stream::start(file, self.options.rules, self.bytes.clone())?,
                        is_pipe,
                    },
                },
            ),
        };
        Ok((Rc::new(Origin { scope: self.node.next_number(), name, lines: Cell::new(0) }), feed))
    }

    /// The feed by which the workers read `file` themselves, if it is of a kind and in a place that allows it.
    async fn ranges(&self, file: &InputFile) -> Result<Option<Feed>> {
        // A small file is not worth a round, and a path that is not text cannot be sent.
        let Some(syntax) = file.range_syntax().filter(|_| file.bytes > Some(CHUNK_BYTES as u64)) else {
            return Ok(None);
        };
        let Some(path) = std::fs::canonicalize(&file.path).ok().filter(|path| path.to_str().is_some()) else {
            return Ok(None);
        };
        let request = CanRead {
            fingerprint: fingerprint(&path).map_err(|error| Error::file(&file.path, error))?,
            path,
        };
        if self.node.ask_all(&request, &Meter::default()).await?.contains(&false) {
            log::info!("{}: not every worker sees this file, so rank 0 reads it", file.name());
            return Ok(None);
        }
        Ok(Some(Feed::Ranges(request.path, 0..request.fingerprint.0, syntax)))
    }

    async fn next(&self, feed: &mut Feed) -> Result<Piece> {
        match feed {
            Feed::Stream { pieces, .. } => {
                pieces.recv().await.unwrap_or_else(|_| Err(Error::internal("reading stopped before the end")))
            }
            Feed::Ranges(_, left, _) if left.is_empty() => Ok(Piece::End),
            Feed::Ranges(path, left, syntax) => {
                let range = left.start..left.end.min(left.start + CHUNK_BYTES as u64);
                left.start = range.end;
                self.bytes.fetch_add(range.end - range.start, Ordering::Relaxed);
                Ok(Piece::Chunk(Chunk { input: Input::Range(path.clone(), range), syntax: syntax.clone() }))
            }
        }
    }

    async fn send(&mut self, origin: &Rc<Origin>, chunk: Chunk) -> Result<()> {
        self.settle(CHUNKS_PER_WORKER * self.node.workers() - 1).await?;
        let request =
            ReadChunk { load: self.load, scope: origin.scope, graph: self.options.graph.clone(), chunk };
        let call = self.node.call(self.dealt % self.node.workers(), &request, &Meter::default());
        self.out.push_back((origin.clone(), call));
        self.dealt += 1;
        Ok(())
    }

    /// Waits until at most `left` chunks are out.
    async fn settle(&mut self, left: usize) -> Result<()> {
        while self.out.len() > left
            && let Some((origin, mut call)) = self.out.pop_front()
        {
            let before = origin.lines.get();
            let read =
                call.reply().await.map_err(|error| error.after_lines(before).in_source(&origin.name))?;
            read.rejects.into_iter().try_for_each(|reject| self.reject(&origin, before, reject))?;
            origin.lines.set(before + read.lines);
            self.progress.triples += read.triples;
            self.progress.bytes = self.bytes.load(Ordering::Relaxed);
            self.observer.progress(self.progress);
        }
        Ok(())
    }

    fn reject(&mut self, origin: &Origin, lines_before: u64, Reject { error, text }: Reject) -> Result<()> {
        self.observer.reject(Reject { error: error.after_lines(lines_before).in_source(&origin.name), text })
    }
}
