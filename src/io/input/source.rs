//! The inputs of a load, their options, and what the coordinator learns about a file before reading it.

use std::fs::File;
use std::io::{Cursor, Read};
use std::path::{Path, PathBuf};

use async_channel::Receiver;
use serde::{Deserialize, Serialize};

use super::decompress::{Compression, damaged_archive};
use super::format::{self, DataFormat};
use super::read_ahead::InputEvent;
use super::text::{self, START_BYTES};
use crate::error::{Error, Result};
use crate::io::parse::chunk::{CHUNK_BYTES, ChunkSyntax};
use crate::io::parse::json_ld::JsonLdContexts;
use crate::io::parse::limits::StatementLimit;
use crate::term::iri;

/// How the inputs of a load are read.
#[derive(Clone, Debug, Default)]
pub(crate) struct ReadOptions {
    /// The format of every input, overriding its extension.
    pub(crate) format: Option<DataFormat>,
    /// The base IRI for relative IRIs; `None` uses each file's own location.
    pub(crate) base: Option<String>,
    /// The graph for triples that name no graph; `None` is the default graph.
    pub(crate) graph: Option<TargetGraph>,
    pub(crate) parsing: ParseOptions,
    pub(crate) contexts: JsonLdContexts,
}

/// The named graph into which an input's triples are loaded.
#[derive(Clone, Debug)]
pub(crate) enum TargetGraph {
    /// The graph with this name, which must be a valid IRI.
    Named(String),
    /// One graph for each file, named by the file's `file:` IRI.
    OfFile,
}

impl ReadOptions {
    /// The IRI of the target graph for one input. `path` is `None` if the input is not a file.
    pub(crate) fn graph_for(&self, path: Option<&Path>) -> Result<Option<String>> {
        match (&self.graph, path) {
            (None, _) => Ok(None),
            (Some(TargetGraph::Named(iri)), _) => Ok(Some(iri.clone())),
            (Some(TargetGraph::OfFile), Some(path)) => Ok(Some(file_iri(&std::path::absolute(path)?))),
            (Some(TargetGraph::OfFile), None) => {
                Err(Error::usage("this input has no file name to call a graph by")
                    .with_help("name its graph with --graph, in place of --graph-per-file"))
            }
        }
    }
}

/// The options of parsing, which are sent to every worker.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct ParseOptions {
    /// Whether a bad statement is skipped, instead of failing the load.
    pub(crate) is_lenient: bool,
    pub(crate) statement_limit: StatementLimit,
}

/// One input of a load.
pub(crate) enum DataSource {
    /// A file, a folder, or `-` for standard input.
    Path(PathBuf),
    /// A document in memory, which must not be compressed.
    Bytes { name: String, format: DataFormat, bytes: Vec<u8> },
    /// A stream of any length, which may be compressed.
    Reader { name: String, reader: Box<dyn Read + Send> },
    /// A stream of chunks that another thread produces.
    Events { name: String, events: Receiver<Result<InputEvent>> },
}

/// An input file that has been inspected, but not yet read.
pub(crate) struct InputFile {
    pub(crate) path: PathBuf,
    /// The file's size; `None` unless it is a regular file or is in memory.
    pub(crate) bytes: Option<u64>,
    /// The file's format; `None` if it must be detected from the content.
    pub(crate) format: Option<DataFormat>,
    pub(crate) base: Option<String>,
    /// The IRI of the graph for triples that name no graph.
    pub(crate) graph: Option<String>,
    /// Whether the file is uncompressed UTF-8, and so can be read from any offset.
    pub(crate) is_plain: bool,
    /// The source of the input's bytes, if the input is not a file on disk. `path` is then only a name.
    pub(crate) reader: Option<Box<dyn Read + Send>>,
}

impl InputFile {
    pub(crate) fn inspect(path: PathBuf, options: &ReadOptions) -> Result<Self> {
        let format = options.format.or_else(|| DataFormat::of_name(&path));
        let base = options.base.clone();
        let mut file = Self { path, bytes: None, format, base, graph: None, is_plain: false, reader: None };
        let path = Some(&*file.path).filter(|_| !file.is_stdin());
        file.graph = options.graph_for(path).map_err(|error| error.in_source(file.name()))?;
        if !file.is_stdin() {
            file.read_metadata().map_err(|error| error.in_source(file.name()))?;
        }
        Ok(file)
    }

    pub(crate) fn in_memory(
        name: String,
        format: DataFormat,
        bytes: Vec<u8>,
        options: &ReadOptions,
    ) -> Result<Self> {
        // The caller has limited the size of an in-memory document, and decompression would evade that limit.
        if Compression::of(&bytes).is_some() {
            return Err(Error::unsupported("compressed data").in_source(name));
        }
        let size = Some(bytes.len() as u64);
        Ok(Self {
            bytes: size,
            format: Some(format),
            ..Self::of_reader(name, Box::new(Cursor::new(bytes)), options)?
        })
    }

    pub(crate) fn of_reader(
        name: String,
        reader: Box<dyn Read + Send>,
        options: &ReadOptions,
    ) -> Result<Self> {
        Ok(Self {
            path: name.into(),
            bytes: None,
            format: options.format,
            base: options.base.clone(),
            graph: options.graph_for(None)?,
            is_plain: false,
            reader: Some(reader),
        })
    }

    fn read_metadata(&mut self) -> Result<()> {
        let metadata = std::fs::metadata(&self.path)?;
        if self.base.is_none() {
            self.base = Some(file_iri(&std::path::absolute(&self.path)?));
        }
        // A pipe can be opened and read only once, so only a regular file is sniffed here.
        if metadata.is_file() {
            let (start, _) = text::peek(File::open(&self.path)?, START_BYTES)?;
            (self.bytes, self.is_plain) = (Some(metadata.len()), text::is_plain(&start));
            // A browser may decompress a download and keep its name, so plain text is accepted under an archive's name.
            let is_text = start.len() >= 8 && !start.iter().any(|&byte| byte < b'\t');
            if format::is_named_as_archive(&self.path) && Compression::of(&start).is_none() && !is_text {
                return Err(damaged_archive("its header is missing"));
            }
        }
        Ok(())
    }

    /// The syntax of the file's chunks, if any byte range of the file can be parsed without the rest.
    pub(crate) fn range_syntax(&self) -> Option<ChunkSyntax> {
        match self.format.filter(|_| self.is_plain)? {
            DataFormat::NTriples => Some(ChunkSyntax::NTriples),
            DataFormat::NQuads => Some(ChunkSyntax::NQuads),
            _ => None,
        }
    }

    /// Whether the file fits in one chunk, and so is batched with other small files.
    pub(crate) fn is_small(&self) -> bool {
        self.bytes.is_some_and(|bytes| bytes <= CHUNK_BYTES as u64)
    }

    pub(crate) fn is_stdin(&self) -> bool {
        self.path == Path::new("-")
    }

    pub(crate) fn name(&self) -> String {
        if self.is_stdin() { "standard input".into() } else { self.path.display().to_string() }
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
    iri::without_dot_segments(&iri)
}
