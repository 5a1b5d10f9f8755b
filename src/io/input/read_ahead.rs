//! Reads files on a background thread of the coordinator, as a stream of chunks.
//!
//! The workers parse one chunk while the thread decompresses the next. A bounded channel gives backpressure.

use std::cell::RefCell;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use async_channel::{Receiver, Sender};

use super::block_reader::BlockReader;
use super::format::{DataFormat, HEAD_BYTES};
use super::source::{InputFile, ParseOptions, ReadOptions};
use super::text::{peek, text_reader};
use crate::error::{Error, Result};
use crate::io::parse::chunk::{CHUNK_BYTES, Chunk, ChunkInput, ChunkSyntax};
use crate::io::parse::json_ld::{JsonLdContexts, JsonLdReader};
use crate::io::parse::notices::NoticeCounter;
use crate::io::parse::quad_sink::QuadSink;
use crate::io::parse::syntax_error::Reject;
use crate::io::parse::turtle_splitter::TurtleSplitter;
use crate::io::parse::{line_ends, rdf_xml};
use crate::sys::MemoryGuard;
use crate::sys::address_space::stack_bytes;

const EVENTS_AHEAD: usize = 4;

/// The copies of a chunk that sending makes: one in a message, and one in the message's frames.
const COPIES_IN_SENDING: usize = 2;

/// What the producer of an input sends to the load's dispatcher.
pub(crate) enum InputEvent {
    /// A batch of chunks for one worker. Small chunks are batched together.
    Chunks(Vec<Chunk>),
    /// A bad statement that was skipped on the coordinator, and so is in no chunk.
    Reject(Reject),
    /// The syntax errors that were repaired on the coordinator.
    Repaired(NoticeCounter),
    /// The end of the input. The event is explicit, so that a producer that dies is not taken to have finished.
    End,
}

/// The reader thread's end of the event channel. It batches small chunks, and tags chunks and errors with their file.
pub(crate) struct ChunkSender {
    channel: Sender<Result<InputEvent>>,
    pub(crate) memory_guard: MemoryGuard,
    pub(crate) parsing: ParseOptions,
    /// The file that is being read.
    file: RefCell<CurrentFile>,
    /// Chunks that are held back until they fill a message.
    held: RefCell<HeldChunks>,
}

#[derive(Default)]
struct CurrentFile {
    /// The current file's position among those that the reader thread reads.
    index: usize,
    name: String,
}

#[derive(Default)]
struct HeldChunks {
    chunks: Vec<Chunk>,
    bytes: usize,
}

impl ChunkSender {
    pub(crate) fn send(&self, chunk: Chunk) -> Result<()> {
        let bytes = if let ChunkInput::Bytes(bytes) = &chunk.input { bytes.len() } else { 0 };
        self.memory_guard.claim(COPIES_IN_SENDING * bytes)?;
        let mut held = self.held.borrow_mut();
        held.chunks.push(Chunk { file: self.file.borrow().index, ..chunk });
        held.bytes += bytes;
        let is_full = held.bytes >= CHUNK_BYTES / 2;
        drop(held);
        if is_full { self.flush() } else { Ok(()) }
    }

    pub(crate) fn reject(&self, Reject { error, text }: Reject) -> Result<()> {
        self.emit(InputEvent::Reject(Reject { error: self.in_current_file(error), text }))
    }

    /// Tags `error` with the name of the file that is being read.
    pub(crate) fn in_current_file(&self, error: Error) -> Error {
        error.in_source(&self.file.borrow().name)
    }

    fn flush(&self) -> Result<()> {
        let chunks = self.held.take().chunks;
        if chunks.is_empty() { Ok(()) } else { self.emit(InputEvent::Chunks(chunks)) }
    }

    fn emit(&self, event: InputEvent) -> Result<()> {
        self.channel.send_blocking(Ok(event)).map_err(|_| Error::internal("the load has failed elsewhere"))
    }
}

/// Starts a thread that reads `files` in order, and adds the raw bytes that it has read to `progress`.
pub(crate) fn start(
    files: Vec<InputFile>,
    options: &ReadOptions,
    progress: Arc<AtomicU64>,
) -> Result<Receiver<Result<InputEvent>>> {
    let (channel, events) = async_channel::bounded(EVENTS_AHEAD);
    let (parsing, contexts) = (options.parsing, options.contexts.clone());
    thread::Builder::new().name("adhash reader".into()).stack_size(stack_bytes()).spawn(move || {
        let (file, held) = Default::default();
        let sender =
            ChunkSender { channel, memory_guard: MemoryGuard::on_coordinator(), parsing, file, held };
        let outcome =
            read_all(files, &contexts, &progress, &sender).map_err(|error| sender.in_current_file(error));
        // A chunk held back for batching comes earlier in the input, so it is sent first: an error in it is the one to
        // report.
        let outcome = sender.flush().and(outcome);
        _ = sender.channel.send_blocking(outcome.map(|()| InputEvent::End));
    })?;
    Ok(events)
}

fn read_all(
    files: Vec<InputFile>,
    contexts: &JsonLdContexts,
    progress: &Arc<AtomicU64>,
    sender: &ChunkSender,
) -> Result<()> {
    let (mut sink, mut json_ld) = (QuadSink::new(sender), JsonLdReader::new(contexts));
    for (index, mut file) in files.into_iter().enumerate() {
        sender.file.replace(CurrentFile { index, name: file.name() });
        let (format, text) = open(&mut file, progress.clone())?;
        let base = file.base.as_deref();
        match format {
            Some(DataFormat::RdfXml) if file.is_plain || file.is_small() => {
                rdf_xml::read(text, base, &mut sink)
            }
            Some(DataFormat::RdfXml) => rdf_xml::read(BlockReader::in_background(text)?, base, &mut sink),
            Some(DataFormat::JsonLd) => json_ld.read(text, base, &mut sink),
            format => {
                split_into_chunks(BufReader::new(sender.memory_guard.reader(text)), format, base, sender)
            }
        }?;
    }
    sender.emit(InputEvent::Repaired(sink.into_repaired()))
}

/// Opens `file` as UTF-8 text, and returns its format too. The format is `None` if only the lines can tell it.
fn open(
    file: &mut InputFile,
    progress: Arc<AtomicU64>,
) -> Result<(Option<DataFormat>, Box<dyn Read + Send>)> {
    let reader: Box<dyn Read + Send> = match file.reader.take() {
        Some(reader) => reader,
        None if file.is_stdin() => Box::new(io::stdin()),
        None => Box::new(BufReader::new(File::open(&file.path)?)),
    };
    let text = text_reader(CountingReader { reader, progress })?;
    if file.format.is_some() {
        return Ok((file.format, text));
    }
    let (head, text) = peek(text, HEAD_BYTES)?;
    Ok((DataFormat::of_document(&head), Box::new(text)))
}

/// Splits N-Triples, N-Quads, Turtle or TriG into chunks for the workers to parse.
fn split_into_chunks(
    mut text: impl BufRead,
    mut format: Option<DataFormat>,
    base: Option<&str>,
    sender: &ChunkSender,
) -> Result<()> {
    let (limit, mut lines_before, mut turtle) = (sender.parsing.statement_limit, 0, None);
    loop {
        let mut bytes = Vec::with_capacity(CHUNK_BYTES + 4096);
        text.by_ref().take(CHUNK_BYTES as u64).read_to_end(&mut bytes)?;
        line_ends::finish_line(&mut text, &mut bytes, 0, limit).map_err(|error| match error.kind() {
            crate::ErrorKind::Limit => error.after_lines(lines_before),
            _ => error,
        })?;
        let (is_last, lines) = (text.fill_buf()?.is_empty(), line_ends::count(&bytes));
        if is_last {
            bytes.shrink_to_fit();
        }
        format = format.or_else(|| DataFormat::of_lines(&bytes));
        if turtle.is_none() && matches!(format, Some(DataFormat::Turtle | DataFormat::TriG)) {
            turtle = Some(TurtleSplitter::new(base, format == Some(DataFormat::TriG), limit, lines_before)?);
        }
        let chunk = match (&mut turtle, format) {
            (Some(turtle), _) => turtle.split(&bytes, is_last, &sender.memory_guard)?,
            (None, Some(DataFormat::NQuads)) => {
                Some(Chunk::new(ChunkInput::Bytes(bytes), ChunkSyntax::NQuads))
            }
            (None, _) => Some(Chunk::of_lines(bytes)),
        };
        chunk.map_or(Ok(()), |chunk| sender.send(chunk))?;
        if is_last {
            return Ok(());
        }
        lines_before += lines;
    }
}

/// A reader that adds the number of bytes read to `progress`.
struct CountingReader<R> {
    reader: R,
    progress: Arc<AtomicU64>,
}

impl<R: Read> Read for CountingReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.reader.read(buffer)?;
        self.progress.fetch_add(bytes as u64, Ordering::Relaxed);
        Ok(bytes)
    }
}
