//! Reading a file on a thread of the coordinator, as a stream of chunks. The workers parse one while it unpacks the next.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;

use async_channel::{Receiver, Sender};

use super::chunk::{CHUNK_BYTES, Chunk, Input, Syntax};
use super::document::Document;
use super::format::{DataFormat, HEAD_BYTES};
use super::source::{InputFile, Rules};
use super::syntax_error::Reject;
use super::text::{peek, text_reader};
use super::turtle::TurtleCutter;
use super::{json_ld, line_ends, rdf_xml};
use crate::error::{Error, Result};
use crate::store::Watch;

const PIECES_AHEAD: usize = 4;
/// For the JSON-LD parser at the deepest nesting. Only the part that is used takes memory.
const STACK_BYTES: usize = 256 << 20;
/// A chunk is copied into a message, and that into frames.
const COPIES_IN_SENDING: usize = 2;

pub(crate) enum Piece {
    Chunk(Chunk),
    /// A statement that was skipped before it got into a chunk.
    Reject(Reject),
    /// It is explicit, so that a maker who dies is not taken for done.
    End,
}

/// Where a thread's pieces go.
pub(super) struct Outlet {
    sender: Sender<Result<Piece>>,
    pub(super) watch: Watch,
    pub(super) rules: Rules,
}

impl Outlet {
    pub(super) fn send(&self, piece: Piece) -> Result<()> {
        if let Piece::Chunk(Chunk { input: Input::Bytes(bytes), .. }) = &piece {
            self.watch.claim(COPIES_IN_SENDING * bytes.len())?;
        }
        self.sender.send_blocking(Ok(piece)).map_err(|_| Error::internal("the load has failed elsewhere"))
    }
}

/// Starts the thread, which adds the raw bytes that it has read to `progress`.
pub(super) fn start(
    file: InputFile,
    rules: Rules,
    progress: Arc<AtomicU64>,
) -> Result<Receiver<Result<Piece>>> {
    let (sender, pieces) = async_channel::bounded(PIECES_AHEAD);
    thread::Builder::new().name("adhash reader".into()).stack_size(STACK_BYTES).spawn(move || {
        let outlet = Outlet { sender, watch: Watch::on_coordinator(), rules };
        let outcome = read(file, progress, &outlet);
        _ = outlet.sender.send_blocking(outcome.map(|()| Piece::End));
    })?;
    Ok(pieces)
}

fn read(mut file: InputFile, progress: Arc<AtomicU64>, outlet: &Outlet) -> Result<()> {
    let reader: Box<dyn Read + Send> = match file.contents.take() {
        Some(bytes) => Box::new(Cursor::new(bytes)),
        None if file.is_stdin() => Box::new(io::stdin()),
        None => Box::new(File::open(&file.path)?),
    };
    let (head, text) = peek(text_reader(Counted { reader, progress })?, HEAD_BYTES)?;
    let base = file.base.as_deref();
    match file.format.or_else(|| DataFormat::of_document(&head)) {
        Some(DataFormat::RdfXml) => rdf_xml::read(ReadAhead::start(text)?, base, Document::new(outlet)),
        Some(DataFormat::JsonLd) => json_ld::read(text, base, Document::new(outlet)),
        format => cut(BufReader::new(outlet.watch.reader(text)), format, base, outlet),
    }
}

/// Cuts a text that the workers parse.
fn cut(
    mut text: impl BufRead,
    mut format: Option<DataFormat>,
    base: Option<&str>,
    outlet: &Outlet,
) -> Result<()> {
    let (limit, mut lines_before, mut turtle) = (outlet.rules.statement_limit, 0, None);
    loop {
        let mut bytes = Vec::with_capacity(CHUNK_BYTES + 4096);
        text.by_ref().take(CHUNK_BYTES as u64).read_to_end(&mut bytes)?;
        line_ends::finish_line(&mut text, &mut bytes, 0, limit).map_err(|error| match error.kind() {
            crate::ErrorKind::Limit => error.after_lines(lines_before),
            _ => error,
        })?;
        let (is_last, lines) = (text.fill_buf()?.is_empty(), line_ends::count(&bytes));
        format = format.or_else(|| DataFormat::of_lines(&bytes));
        if turtle.is_none() && matches!(format, Some(DataFormat::Turtle | DataFormat::TriG)) {
            turtle = Some(TurtleCutter::new(base, format == Some(DataFormat::TriG), limit, lines_before)?);
        }
        let chunk = match (&mut turtle, format) {
            (Some(turtle), _) => turtle.cut(&bytes, is_last, &outlet.watch)?,
            (None, Some(DataFormat::NQuads)) => {
                Some(Chunk { input: Input::Bytes(bytes), syntax: Syntax::NQuads })
            }
            (None, _) => Some(Chunk::of_lines(bytes)),
        };
        chunk.map_or(Ok(()), |chunk| outlet.send(Piece::Chunk(chunk)))?;
        if is_last {
            return Ok(());
        }
        lines_before += lines;
    }
}

struct Counted<R> {
    reader: R,
    progress: Arc<AtomicU64>,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.reader
            .read(buffer)
            .inspect(|&bytes| _ = self.progress.fetch_add(bytes as u64, Ordering::Relaxed))
    }
}

/// Unpacks on one more thread, for a format that is parsed on the coordinator.
struct ReadAhead {
    /// The last is empty.
    blocks: mpsc::Receiver<io::Result<Vec<u8>>>,
    block: Option<Cursor<Vec<u8>>>,
}

impl ReadAhead {
    fn start(mut text: impl Read + Send + 'static) -> io::Result<Self> {
        let (sender, blocks) = mpsc::sync_channel(PIECES_AHEAD);
        thread::Builder::new().name("adhash unpacker".into()).spawn(move || {
            loop {
                let mut block = Vec::new();
                let outcome = text.by_ref().take(CHUNK_BYTES as u64).read_to_end(&mut block);
                let is_last = !matches!(outcome, Ok(1..));
                if sender.send(outcome.map(|_| block)).is_err() || is_last {
                    return;
                }
            }
        })?;
        Ok(Self { blocks, block: Some(Cursor::default()) })
    }
}

impl Read for ReadAhead {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(block) = &mut self.block {
            if !block.fill_buf()?.is_empty() {
                return block.read(buffer);
            }
            let next = self.blocks.recv().map_err(io::Error::other)??;
            self.block = (!next.is_empty()).then(|| Cursor::new(next));
        }
        Ok(0)
    }
}
