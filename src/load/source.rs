//! Opening an input on the coordinator: its compression, its format, and its bytes as a stream of chunks.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use async_channel::{Receiver, Sender};

use super::chunk::{BYTE_ORDER_MARK, CHUNK_BYTES, Chunk, Input, Syntax};
use super::turtle::TurtleCutter;
use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum DataFormat {
    #[value(name = "nt", alias = "ntriples", alias = "n-triples")]
    NTriples,
    #[value(name = "nq", alias = "nquads", alias = "n-quads")]
    NQuads,
    #[value(name = "ttl", alias = "turtle")]
    Turtle,
    #[value(name = "trig")]
    TriG,
}

impl DataFormat {
    fn is_lines(self) -> bool {
        matches!(self, Self::NTriples | Self::NQuads)
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct LoadOptions {
    /// The format of every input, whatever its name says.
    pub(crate) format: Option<DataFormat>,
    /// What relative IRIs resolve against, in place of the file's own location.
    pub(crate) base: Option<String>,
    /// The graph for triples that name none. It must be a valid IRI.
    pub(crate) graph: Option<String>,
}

pub(crate) enum Source {
    /// A file, or `-` for standard input.
    Path(PathBuf),
    /// Chunks that another thread makes. They end with `None`, so that a maker who dies is not taken for done.
    Chunks { name: String, chunks: Receiver<Result<Option<Chunk>>> },
}

#[derive(Clone, Copy, PartialEq)]
enum Compression {
    Gzip,
    Bzip2,
    Zstd,
    Xz,
}

impl Compression {
    fn of(start: &[u8]) -> Option<Self> {
        match start {
            [0x1F, 0x8B, ..] => Some(Self::Gzip),
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, ..] => Some(Self::Bzip2),
            // The second is a skippable frame, with which the parallel compressor starts.
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Some(Self::Zstd),
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            _ => None,
        }
    }
}

/// The first bytes of `reader`, and a reader that still gives all of them.
fn peek<R: Read>(mut reader: R, bytes: u64) -> io::Result<(Vec<u8>, impl Read + use<R>)> {
    let mut start = Vec::new();
    reader.by_ref().take(bytes).read_to_end(&mut start)?;
    Ok((start.clone(), io::Cursor::new(start).chain(reader)))
}

/// The text in `raw`, decompressed if its first bytes say so, and without a byte-order mark.
pub(crate) fn text_reader(raw: impl Read + 'static) -> io::Result<Box<dyn Read>> {
    let (start, raw) = peek(raw, 8)?;
    let raw = BufReader::with_capacity(1 << 16, raw);
    let plain: Box<dyn Read> = match Compression::of(&start) {
        None => Box::new(raw),
        Some(Compression::Gzip) => Box::new(flate2::bufread::MultiGzDecoder::new(raw)),
        Some(Compression::Bzip2) => Box::new(bzip2::bufread::MultiBzDecoder::new(raw)),
        Some(Compression::Xz) => Box::new(liblzma::bufread::XzDecoder::new_multi_decoder(raw)),
        Some(Compression::Zstd) => {
            let mut decoder = zstd::Decoder::with_buffer(raw)?;
            // What `zstd --long` writes.
            decoder.window_log_max(31)?;
            Box::new(decoder)
        }
    };
    let (start, mut text) = peek(plain, BYTE_ORDER_MARK.len() as u64)?;
    if start == BYTE_ORDER_MARK {
        text.read_exact(&mut [0; BYTE_ORDER_MARK.len()])?;
    }
    Ok(Box::new(text))
}

/// An input file that has been looked at, but not yet read.
pub(super) struct InputFile {
    pub(super) path: PathBuf,
    /// Its size, if it is a regular file.
    pub(super) bytes: Option<u64>,
    /// Whether any part of it can be parsed without the rest.
    pub(super) is_plain_lines: bool,
    format: DataFormat,
    base: Option<String>,
}

impl InputFile {
    pub(super) fn inspect(path: PathBuf, options: &LoadOptions) -> Result<Self> {
        let format = match options.format {
            Some(format) => format,
            None => format_of_name(&path).map_err(|error| error.in_source(path.display()))?,
        };
        let mut file = Self { path, bytes: None, is_plain_lines: false, format, base: options.base.clone() };
        if !file.is_stdin() {
            file.look().map_err(|error| Error::file(&file.path, error))?;
        }
        Ok(file)
    }

    fn look(&mut self) -> io::Result<()> {
        let metadata = std::fs::metadata(&self.path)?;
        if metadata.is_dir() {
            return Err(io::Error::other("it is a folder, not a file"));
        }
        if self.base.is_none() {
            self.base = Some(file_iri(&std::path::absolute(&self.path)?));
        }
        // A pipe can be opened and read only once.
        if metadata.is_file() {
            let (start, _) = peek(File::open(&self.path)?, 8)?;
            self.bytes = Some(metadata.len());
            self.is_plain_lines = self.format.is_lines() && Compression::of(&start).is_none();
        }
        Ok(())
    }

    /// The syntax of its chunks, if it has one statement a line.
    pub(super) fn line_syntax(&self) -> Syntax {
        if self.format == DataFormat::NQuads { Syntax::NQuads } else { Syntax::NTriples }
    }

    fn is_stdin(&self) -> bool {
        self.path == Path::new("-")
    }

    pub(super) fn name(&self) -> String {
        if self.is_stdin() { "standard input".into() } else { self.path.display().to_string() }
    }

    /// Reads the file on a thread of its own, which adds the raw bytes that it has read to `progress`.
    pub(super) fn stream(self, progress: Arc<AtomicU64>) -> Result<Receiver<Result<Option<Chunk>>>> {
        let (sender, chunks) = async_channel::bounded(4);
        std::thread::Builder::new().name("adhash reader".into()).spawn(move || {
            let outcome = self.cut(progress, &sender);
            _ = sender.send_blocking(outcome.map(|()| None));
        })?;
        Ok(chunks)
    }

    fn cut(&self, progress: Arc<AtomicU64>, sender: &Sender<Result<Option<Chunk>>>) -> Result<()> {
        let raw: Box<dyn Read> =
            if self.is_stdin() { Box::new(io::stdin()) } else { Box::new(File::open(&self.path)?) };
        let mut text = BufReader::new(text_reader(Counted { reader: raw, progress })?);
        let cutter = || TurtleCutter::new(self.base.clone(), self.format == DataFormat::TriG);
        let mut turtle = (!self.format.is_lines()).then(cutter).transpose()?;
        loop {
            let mut bytes = Vec::with_capacity(CHUNK_BYTES + 4096);
            text.by_ref().take(CHUNK_BYTES as u64).read_to_end(&mut bytes)?;
            let is_last = text.read_until(b'\n', &mut bytes)? == 0;
            let chunk = match &mut turtle {
                Some(turtle) => turtle.cut(&bytes, is_last),
                None => Some(Chunk { input: Input::Bytes(bytes), syntax: self.line_syntax() }),
            };
            // Nobody listens once the load has failed elsewhere.
            if chunk.is_some_and(|chunk| sender.send_blocking(Ok(Some(chunk))).is_err()) || is_last {
                return Ok(());
            }
        }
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

/// The format by extension. An unknown one is read as Turtle, which includes N-Triples.
fn format_of_name(path: &Path) -> Result<DataFormat> {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let is_compression = |extension: &&str| matches!(*extension, "gz" | "bz2" | "zst" | "xz");
    match name.rsplit('.').find(|extension| !is_compression(extension)).filter(|_| name.contains('.')) {
        Some("nt" | "ntriples") => Ok(DataFormat::NTriples),
        Some("nq" | "nquads") => Ok(DataFormat::NQuads),
        Some("trig") => Ok(DataFormat::TriG),
        Some("rdf" | "owl" | "xml") => Err(Error::unsupported("RDF/XML")),
        Some("jsonld") => Err(Error::unsupported("JSON-LD")),
        _ => Ok(DataFormat::Turtle),
    }
}

/// The `file:` IRI of an absolute path.
pub(crate) fn file_iri(path: &Path) -> String {
    let mut iri = String::from("file://");
    for &byte in path.as_os_str().as_encoded_bytes() {
        if byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte) {
            iri.push(char::from(byte));
        } else {
            iri.push_str(&format!("%{byte:02X}"));
        }
    }
    iri
}
