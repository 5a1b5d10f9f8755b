//! Dealing the chunks of several inputs to the workers.
//!
//! Inputs take turns, and so do workers, and answers are taken in the order of dealing. So lines can be counted, and
//! the error that is reported is the first in its file, and the same in every run. Small files that follow each other
//! are one input: they share a thread and messages.

use std::cell::Cell;
use std::collections::VecDeque;
use std::iter::Peekable;
use std::ops::Range;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use async_channel::Receiver;

use super::chunk_reader::{CanRead, ChunksRead, Part, ReadChunks, fingerprint};
use crate::cluster::{Call, Meter, Node, SnapshotId};
use crate::error::{Error, Result};
use crate::io::input::read_ahead::{self, Piece};
use crate::io::input::source::{InputFile, LoadOptions};
use crate::io::parse::chunk::{CHUNK_BYTES, Chunk, Input, Syntax};
use crate::io::parse::notices::Tally;
use crate::io::parse::syntax_error::Reject;
use crate::warning::Warnings;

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

pub(crate) enum Waiting {
    File(InputFile),
    Pieces(String, Receiver<Result<Piece>>),
}

impl Waiting {
    /// Its size, if it is a regular file.
    pub(crate) fn bytes(&self) -> Option<u64> {
        if let Self::File(file) = self { file.bytes } else { None }
    }
}

/// Where a chunk came from.
struct Origin {
    /// The number that keeps its blank nodes apart from those of all other inputs.
    scope: u64,
    name: String,
    /// The IRI of the graph for triples that name none.
    graph: Option<String>,
    /// The lines of the chunks that are settled.
    lines: Cell<u64>,
}

impl Origin {
    /// Puts an error from the next unsettled chunk in its file.
    fn place(&self, error: Error) -> Error {
        error.after_lines(self.lines.get()).in_source(&self.name)
    }
}

/// An input that is being dealt.
struct Open {
    /// One for each of its files.
    origins: Vec<Rc<Origin>>,
    feed: Feed,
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
    load: SnapshotId,
    options: &'a LoadOptions,
    dealt: usize,
    /// Chunks that are being read.
    out: VecDeque<(Vec<Rc<Origin>>, Call<ChunksRead>)>,
    bytes: Arc<AtomicU64>,
    progress: Progress,
    ill_typed: Tally,
    mended: Tally,
    observer: &'a mut dyn Observer,
}

/// Has the workers stage all of `inputs`.
pub(crate) async fn deal(
    node: &Node,
    load: SnapshotId,
    inputs: Vec<Waiting>,
    options: &LoadOptions,
    observer: &mut dyn Observer,
) -> Result<Warnings> {
    let progress = Progress { total_bytes: inputs.iter().map(Waiting::bytes).sum(), ..Progress::default() };
    let (out, bytes, ill_typed, mended) = Default::default();
    let mut dealer =
        Dealer { node, load, options, dealt: 0, out, bytes, progress, ill_typed, mended, observer };
    let (mut waiting, mut open) = (inputs.into_iter().peekable(), VecDeque::new());
    let most_open = node.workers().clamp(2, MOST_OPEN_INPUTS);
    loop {
        // One writer may fill several pipes, one after the other.
        let has_pipe =
            open.iter().any(|Open { feed, .. }| matches!(feed, Feed::Stream { is_pipe: true, .. }));
        if let Some(input) =
            waiting.next_if(|next| open.len() < most_open && (!has_pipe || next.bytes().is_some()))
        {
            open.push_back(dealer.open(input, &mut waiting).await?);
            continue;
        }
        let Some(mut input) = open.pop_front() else { break };
        match dealer.next(&mut input.feed).await {
            Ok(Piece::Chunks(chunks)) => dealer.send(&input.origins, chunks).await?,
            Ok(Piece::Reject(reject)) => dealer.observer.reject(reject)?,
            Ok(Piece::Mended(mended)) => dealer.mended.merge(mended, |error| error),
            Ok(Piece::End) => continue,
            Err(error) => return dealer.settle(0).await.and(Err(error.in_source(&input.origins[0].name))),
        }
        open.push_back(input);
    }
    dealer.settle(0).await?;
    dealer.observer.progress(Progress { indexing: true, ..dealer.progress });
    Ok(dealer.into_warnings())
}

/// `first`, and if that is small, as many of the next files as fit in a chunk with it.
fn batch(first: InputFile, waiting: &mut Peekable<impl Iterator<Item = Waiting>>) -> Vec<InputFile> {
    let mut room = first.bytes.and_then(|bytes| (CHUNK_BYTES as u64).checked_sub(bytes));
    let mut files = vec![first];
    while let Some(Waiting::File(file)) = waiting.next_if(|next| {
        room = room.zip(next.bytes()).and_then(|(room, bytes)| room.checked_sub(bytes));
        room.is_some()
    }) {
        files.push(file);
    }
    files
}

impl Dealer<'_> {
    async fn open(
        &self,
        input: Waiting,
        waiting: &mut Peekable<impl Iterator<Item = Waiting>>,
    ) -> Result<Open> {
        let is_pipe = input.bytes().is_none();
        let origin = |name, graph| {
            Rc::new(Origin { scope: self.node.next_number(), name, graph, lines: Cell::new(0) })
        };
        let files = match input {
            Waiting::File(file) => batch(file, waiting),
            Waiting::Pieces(name, pieces) => {
                let origins = vec![origin(name, self.options.graph_for(None)?)];
                return Ok(Open { origins, feed: Feed::Stream { pieces, is_pipe } });
            }
        };
        let ranges = self.ranges(&files[0]).await?;
        let origins = files.iter().map(|file| origin(file.name(), file.graph.clone())).collect();
        let feed = match ranges {
            Some(ranges) => ranges,
            None => {
                Feed::Stream { pieces: read_ahead::start(files, self.options, self.bytes.clone())?, is_pipe }
            }
        };
        Ok(Open { origins, feed })
    }

    /// The feed by which the workers read `file` themselves, if it is of a kind and in a place that allows it.
    async fn ranges(&self, file: &InputFile) -> Result<Option<Feed>> {
        // A small file is not worth a round, and a path that is not text cannot be sent.
        let Some(syntax) = file.range_syntax().filter(|_| !file.is_small()) else {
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
                Ok(Piece::Chunks(vec![Chunk::new(Input::Range(path.clone(), range), syntax.clone())]))
            }
        }
    }

    async fn send(&mut self, origins: &[Rc<Origin>], chunks: Vec<Chunk>) -> Result<()> {
        self.settle(CHUNKS_PER_WORKER * self.node.workers() - 1).await?;
        let origins: Vec<_> = chunks.iter().map(|chunk| origins[chunk.file].clone()).collect();
        let parts = chunks.into_iter().zip(&origins);
        let parts =
            parts.map(|(chunk, origin)| Part { scope: origin.scope, graph: origin.graph.clone(), chunk });
        let request = ReadChunks { load: self.load, parts: parts.collect() };
        let call = self.node.call(self.dealt % self.node.workers(), &request, &Meter::default());
        self.out.push_back((origins, call));
        self.dealt += 1;
        Ok(())
    }

    /// Waits until at most `left` messages are out.
    async fn settle(&mut self, left: usize) -> Result<()> {
        while self.out.len() > left
            && let Some((origins, mut call)) = self.out.pop_front()
        {
            let read = call.reply().await.map_err(|error| origins[0].place(error))?;
            for (origin, part) in origins.iter().zip(read.parts) {
                let part = part.map_err(|error| origin.place(error))?;
                for Reject { error, text } in part.rejects {
                    self.observer.reject(Reject { error: origin.place(error), text })?;
                }
                self.ill_typed.merge(part.ill_typed, |error| origin.place(error));
                self.mended.merge(part.mended, |error| origin.place(error));
                origin.lines.update(|before| before + part.lines);
            }
            self.progress.triples += read.triples;
            self.progress.bytes = self.bytes.load(Ordering::Relaxed);
            self.observer.progress(self.progress);
        }
        Ok(())
    }

    fn into_warnings(self) -> Warnings {
        let mut warnings = Warnings::default();
        self.mended.warn(
            ["fault was mended", "faults were mended"],
            "each had one clear meaning, but a strict load would refuse it",
            &mut warnings,
        );
        self.ill_typed.warn(
            ["literal is not valid for its datatype", "literals are not valid for their datatypes"],
            "such a literal is loaded as written, but has no value to compare or compute with",
            &mut warnings,
        );
        warnings
    }
}
