//! The coordinator's part in a load: it dispatches the chunks of all inputs to the workers.
//!
//! Inputs and workers are both served round-robin, and replies are handled in the order of dispatch. So lines can be
//! counted, and the reported error is the first in its file, and the same in every run. Consecutive small files are
//! batched into one input, and share a thread and messages.

use std::cell::Cell;
use std::collections::VecDeque;
use std::iter::Peekable;
use std::ops::Range;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use async_channel::Receiver;

use super::chunk_reader::{CanRead, ReadChunks, ReadChunksReply, ScopedChunk, fingerprint};
use crate::cluster::{Call, Meter, Node, SnapshotId};
use crate::error::{Error, Result};
use crate::io::input::read_ahead::{self, InputEvent};
use crate::io::input::source::{InputFile, ReadOptions};
use crate::io::parse::chunk::{CHUNK_BYTES, Chunk, ChunkInput, ChunkSyntax};
use crate::io::parse::notices::NoticeCounter;
use crate::io::parse::syntax_error::Reject;
use crate::warning::Warnings;

/// The requests in flight for each thread of a worker. With several, a thread parses one chunk while another waits for
/// ids.
const CHUNKS_PER_THREAD: usize = 2;
/// The maximum number of inputs that are read at once. Each may have a thread that decompresses it.
const MAX_OPEN_INPUTS: usize = 8;

/// How far a load has come.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct LoadProgress {
    /// The bytes of input that have been read, counted before decompression.
    pub bytes: u64,
    /// The size of all input; `None` if some of it is a pipe or a reader.
    pub total_bytes: Option<u64>,
    /// The triples and quads that have been read, duplicates included.
    pub triples: u64,
    /// Whether all input is read, and the workers are building their indexes.
    pub indexing: bool,
}

/// Receives the progress of a load, and the statements that it skips.
pub(crate) trait LoadObserver {
    fn progress(&mut self, _: LoadProgress) {}

    /// Called for each statement that a lenient load skips. Returning an error aborts the load.
    fn reject(&mut self, _: Reject) -> Result<()> {
        Ok(())
    }
}

impl LoadObserver for () {}

/// An input that has not been opened yet.
pub(crate) enum PendingInput {
    File(InputFile),
    Events(String, Receiver<Result<InputEvent>>),
}

impl PendingInput {
    /// The input's size, if it is known.
    pub(crate) fn bytes(&self) -> Option<u64> {
        if let Self::File(file) = self { file.bytes } else { None }
    }
}

/// The file or stream that a chunk came from.
struct Origin {
    /// The blank node scope: a number that keeps this input's blank nodes apart from those of all other inputs.
    scope: u64,
    name: String,
    /// The IRI of the graph for triples that name no graph.
    graph: Option<String>,
    /// The number of lines in this input's chunks whose replies have been handled.
    lines: Cell<u64>,
}

impl Origin {
    /// Turns the chunk-relative line of an error in the next reply into a file name and a line of that file.
    fn locate(&self, error: Error) -> Error {
        error.after_lines(self.lines.get()).in_source(&self.name)
    }
}

/// An input whose chunks are being dispatched.
struct OpenInput {
    /// The name, blank node scope, graph and line count of each file in the input's batch.
    origins: Vec<Rc<Origin>>,
    source: ChunkSource,
}

enum ChunkSource {
    /// The remaining byte range of a file that the workers read themselves.
    Ranges(PathBuf, Range<u64>, ChunkSyntax),
    Stream {
        events: Receiver<Result<InputEvent>>,
        is_pipe: bool,
    },
}

struct Dispatcher<'a> {
    node: &'a Node,
    load: SnapshotId,
    options: &'a ReadOptions,
    /// The most requests in flight.
    window: usize,
    messages_sent: usize,
    /// The requests that await a reply, oldest first, each with the origins of its chunks.
    in_flight: VecDeque<(Vec<Rc<Origin>>, Call<ReadChunksReply>)>,
    bytes: Arc<AtomicU64>,
    progress: LoadProgress,
    ill_typed: NoticeCounter,
    repaired: NoticeCounter,
    observer: &'a mut dyn LoadObserver,
}

/// Dispatches all of `inputs` to the workers, which have `threads` in all, and waits until their statements are staged.
pub(crate) async fn dispatch(
    node: &Node,
    load: SnapshotId,
    threads: usize,
    inputs: Vec<PendingInput>,
    options: &ReadOptions,
    observer: &mut dyn LoadObserver,
) -> Result<Warnings> {
    let progress =
        LoadProgress { total_bytes: inputs.iter().map(PendingInput::bytes).sum(), ..LoadProgress::default() };
    let (in_flight, bytes, ill_typed, repaired) = Default::default();
    let mut dispatcher = Dispatcher {
        node,
        load,
        options,
        window: CHUNKS_PER_THREAD * (threads + node.workers()),
        messages_sent: 0,
        in_flight,
        bytes,
        progress,
        ill_typed,
        repaired,
        observer,
    };
    let (mut pending, mut open) = (inputs.into_iter().peekable(), VecDeque::new());
    let max_open = threads.clamp(2, MAX_OPEN_INPUTS);
    loop {
        // Open only one pipe at a time, since a single writer may fill several, one after the other.
        let has_pipe = open
            .iter()
            .any(|OpenInput { source, .. }| matches!(source, ChunkSource::Stream { is_pipe: true, .. }));
        if let Some(input) =
            pending.next_if(|next| open.len() < max_open && (!has_pipe || next.bytes().is_some()))
        {
            open.push_back(dispatcher.open(input, &mut pending).await?);
            continue;
        }
        let Some(mut input) = open.pop_front() else { break };
        match dispatcher.next(&mut input.source).await {
            Ok(InputEvent::Chunks(chunks)) => dispatcher.send(&input.origins, chunks).await?,
            Ok(InputEvent::Reject(reject)) => dispatcher.observer.reject(reject)?,
            Ok(InputEvent::Repaired(repaired)) => dispatcher.repaired.merge(repaired, |error| error),
            Ok(InputEvent::End) => continue,
            Err(error) => {
                return dispatcher.await_replies(0).await.and(Err(error.in_source(&input.origins[0].name)));
            }
        }
        open.push_back(input);
    }
    dispatcher.await_replies(0).await?;
    dispatcher.observer.progress(LoadProgress { indexing: true, ..dispatcher.progress });
    Ok(dispatcher.into_warnings())
}

/// Batches `first`, if it is small, with as many of the following files as fit in one chunk.
fn batch(first: InputFile, pending: &mut Peekable<impl Iterator<Item = PendingInput>>) -> Vec<InputFile> {
    let mut room = first.bytes.and_then(|bytes| (CHUNK_BYTES as u64).checked_sub(bytes));
    let mut files = vec![first];
    while let Some(PendingInput::File(file)) = pending.next_if(|next| {
        room = room.zip(next.bytes()).and_then(|(room, bytes)| room.checked_sub(bytes));
        room.is_some()
    }) {
        files.push(file);
    }
    files
}

impl Dispatcher<'_> {
    async fn open(
        &self,
        input: PendingInput,
        pending: &mut Peekable<impl Iterator<Item = PendingInput>>,
    ) -> Result<OpenInput> {
        let is_pipe = input.bytes().is_none();
        let origin = |name, graph| {
            Rc::new(Origin { scope: self.node.next_number(), name, graph, lines: Cell::new(0) })
        };
        let files = match input {
            PendingInput::File(file) => batch(file, pending),
            PendingInput::Events(name, events) => {
                let origins = vec![origin(name, self.options.graph_for(None)?)];
                return Ok(OpenInput { origins, source: ChunkSource::Stream { events, is_pipe } });
            }
        };
        let ranges = self.ranges(&files[0]).await?;
        let origins = files.iter().map(|file| origin(file.name(), file.graph.clone())).collect();
        let source = match ranges {
            Some(ranges) => ranges,
            None => ChunkSource::Stream {
                events: read_ahead::start(files, self.options, self.bytes.clone())?,
                is_pipe,
            },
        };
        Ok(OpenInput { origins, source })
    }

    /// A source of byte ranges, if the workers can read `file` themselves: its format must allow that, and all must see
    /// it.
    async fn ranges(&self, file: &InputFile) -> Result<Option<ChunkSource>> {
        // A small file is not worth a round trip to ask whether every worker can read it, and a path that is not UTF-8
        // cannot be sent.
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
        Ok(Some(ChunkSource::Ranges(request.path, 0..request.fingerprint.size, syntax)))
    }

    async fn next(&self, source: &mut ChunkSource) -> Result<InputEvent> {
        match source {
            ChunkSource::Stream { events, .. } => {
                events.recv().await.unwrap_or_else(|_| Err(Error::internal("reading stopped before the end")))
            }
            ChunkSource::Ranges(_, left, _) if left.is_empty() => Ok(InputEvent::End),
            ChunkSource::Ranges(path, left, syntax) => {
                let range = left.start..left.end.min(left.start + CHUNK_BYTES as u64);
                left.start = range.end;
                self.bytes.fetch_add(range.end - range.start, Ordering::Relaxed);
                Ok(InputEvent::Chunks(vec![Chunk::new(
                    ChunkInput::Range(path.clone(), range),
                    syntax.clone(),
                )]))
            }
        }
    }

    async fn send(&mut self, origins: &[Rc<Origin>], chunks: Vec<Chunk>) -> Result<()> {
        self.await_replies(self.window - 1).await?;
        let origins: Vec<_> = chunks.iter().map(|chunk| origins[chunk.file].clone()).collect();
        let parts = chunks.into_iter().zip(&origins);
        let parts = parts.map(|(chunk, origin)| ScopedChunk {
            scope: origin.scope,
            graph: origin.graph.clone(),
            chunk,
        });
        let request = ReadChunks { load: self.load, parts: parts.collect() };
        let call = self.node.call(self.messages_sent % self.node.workers(), request, &Meter::default());
        self.in_flight.push_back((origins, call));
        self.messages_sent += 1;
        Ok(())
    }

    /// Handles replies in the order of dispatch, until at most `left` requests are in flight.
    async fn await_replies(&mut self, left: usize) -> Result<()> {
        while self.in_flight.len() > left
            && let Some((origins, mut call)) = self.in_flight.pop_front()
        {
            let read = call.reply().await.map_err(|error| origins[0].locate(error))?;
            for (origin, part) in origins.iter().zip(read.parts) {
                let part = part.map_err(|error| origin.locate(error))?;
                for Reject { error, text } in part.rejects {
                    self.observer.reject(Reject { error: origin.locate(error), text })?;
                }
                self.ill_typed.merge(part.ill_typed, |error| origin.locate(error));
                self.repaired.merge(part.repaired, |error| origin.locate(error));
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
        self.repaired.warn(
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
