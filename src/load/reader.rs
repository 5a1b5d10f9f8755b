//! A worker's handling of one chunk: parse it, get its terms' ids, and send each triple to its subject's owner.

use std::io::Write;
use std::ops::Range;
use std::path::PathBuf;
use std::rc::Rc;

use oxrdf::{TermRef, Triple};
use oxttl::{NTriplesParser, TurtleSyntaxError};
use serde::{Deserialize, Serialize};

use super::chunk::{self, Chunk, Input, Syntax};
use super::interner::Interner;
use super::session::{self, Loader, Triples};
use super::{lines, turtle};
use crate::cluster::{Method, Node, Request, Responder, yield_now};
use crate::error::{Error, Result};
use crate::term::text;

/// The rank looks at its messages after this many statements, as its peers wait on it for ids.
const STATEMENTS_PER_TURN: usize = 2048;
/// An error shows at most this many characters of its line.
const LONGEST_EXCERPT: usize = 200;

/// Whether a worker sees the same file at `path` as the coordinator does.
#[derive(Serialize, Deserialize)]
pub(crate) struct CanRead {
    pub(super) path: PathBuf,
    pub(super) fingerprint: (u64, u64),
}

impl Request for CanRead {
    const METHOD: Method = Method::CanRead;
    type Reply = bool;
}

/// A regular file's size, and a hash of samples from all over it.
pub(super) fn fingerprint(path: &std::path::Path) -> std::io::Result<(u64, u64)> {
    use std::io::{Read, Seek, SeekFrom};
    const SAMPLES: u64 = 16;
    if !std::fs::metadata(path)?.is_file() {
        return Err(std::io::Error::other("it is not a regular file"));
    }
    let mut file = std::fs::File::open(path)?;
    let (size, mut samples) = (file.metadata()?.len(), Vec::new());
    for sample in 0..=SAMPLES {
        file.seek(SeekFrom::Start(size.saturating_sub(4096) * sample / SAMPLES))?;
        Read::by_ref(&mut file).take(4096).read_to_end(&mut samples)?;
    }
    Ok((size, xxhash_rust::xxh3::xxh3_64(&samples)))
}

pub(crate) async fn serve_can_read(_: (), request: CanRead, _: Responder<bool>) -> Result<Option<bool>> {
    Ok(Some(fingerprint(&request.path).is_ok_and(|here| here == request.fingerprint)))
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ReadChunk {
    pub(super) load: u64,
    /// A number for the file, which keeps its blank nodes apart from those of all others.
    pub(super) scope: u64,
    pub(super) chunk: Chunk,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ChunkRead {
    pub(super) lines: u64,
    pub(super) triples: u64,
}

impl Request for ReadChunk {
    const METHOD: Method = Method::ReadChunk;
    type Reply = ChunkRead;
}

/// What a reader keeps from one chunk to the next.
#[derive(Default)]
pub(super) struct Workspace {
    buffer: Vec<u8>,
    /// For terms as the file spells them, and for terms from the parser library.
    unchecked: Interner,
    trusted: Interner,
}

/// An error's line counts from the start of the chunk.
pub(crate) async fn serve(
    loader: Rc<Loader>,
    request: ReadChunk,
    _: Responder<ChunkRead>,
) -> Result<Option<ChunkRead>> {
    let session = loader.sessions.get(request.load)?;
    let mut workspace = session.workspaces.borrow_mut().pop().unwrap_or_default();
    let Workspace { buffer, unchecked, trusted } = &mut workspace;
    let bytes = match &request.chunk.input {
        Input::Bytes(bytes) => bytes,
        Input::Range(path, range) => {
            let lines = chunk::read_lines(path, range.clone(), buffer)?;
            &buffer[lines]
        }
    };
    let node = &loader.partition.node;
    let mut reader = Reader { node, scope: request.scope, scratch: Vec::new(), triples: Triples::default() };
    let mut parsed = Vec::new();
    match &request.chunk.syntax {
        Syntax::NTriples => {
            for line in reader.cut_lines(bytes, unchecked).await? {
                for triple in NTriplesParser::new().for_slice(&bytes[line.clone()]) {
                    let triple = triple.map_err(|error| syntax_error(&error, bytes, line.start))?;
                    parsed.push(reader.number_triple(&triple, trusted));
                }
            }
        }
        Syntax::Turtle { base, prefixes } => {
            for triple in turtle::parser(base.as_deref(), prefixes)?.for_slice(bytes) {
                parsed.push(
                    reader.number_triple(&triple.map_err(|error| syntax_error(&error, bytes, 0))?, trusted),
                );
                if parsed.len() % STATEMENTS_PER_TURN == 0 {
                    yield_now().await;
                }
            }
        }
    }
    trusted.resolve(node, true).await?;
    parsed.into_iter().for_each(|numbers| reader.triples.push(numbers.map(|number| trusted.id(number))));
    let read = ChunkRead {
        lines: memchr::memchr_iter(b'\n', bytes).count() as u64,
        triples: reader.triples.len() as u64,
    };
    let triples = reader.triples;
    unchecked.trim();
    trusted.trim();
    session.workspaces.borrow_mut().push(workspace);
    session::stage(node, request.load, &triples).await?;
    Ok(Some(read))
}

struct Reader<'a> {
    node: &'a Node,
    scope: u64,
    scratch: Vec<u8>,
    triples: Triples,
}

impl Reader<'_> {
    /// Takes the usual lines of `bytes`, and returns the others in order.
    async fn cut_lines(&mut self, bytes: &[u8], interner: &mut Interner) -> Result<Vec<Range<usize>>> {
        let (mut usual, mut others) = (Vec::with_capacity(bytes.len() / 100), Vec::new());
        let (mut start, mut previous): (usize, [(&[u8], u32); 3]) = (0, [(b"", 0); 3]);
        for end in memchr::memchr_iter(b'\n', bytes).chain([bytes.len()]) {
            let line = std::mem::replace(&mut start, end + 1)..end;
            let Some(terms) = lines::cut(&bytes[line.clone()]) else {
                others.extend((!line.is_empty()).then_some(line));
                continue;
            };
            for (term, previous) in terms.into_iter().zip(&mut previous) {
                // Most files are grouped by subject or by predicate.
                if term != previous.0 {
                    *previous = (term, self.number_text(term, interner));
                }
            }
            usual.push((previous.map(|(_, number)| number), line));
            if usual.len() % STATEMENTS_PER_TURN == 0 {
                yield_now().await;
            }
        }
        interner.resolve(self.node, false).await?;
        for (numbers, line) in usual {
            let ids = numbers.map(|number| interner.id(number));
            if ids.iter().all(|id| id.is_bound()) { self.triples.push(ids) } else { others.push(line) }
        }
        others.sort_unstable_by_key(|line| line.start);
        Ok(others)
    }

    #[inline]
    fn number_text(&mut self, text: &[u8], interner: &mut Interner) -> u32 {
        match text {
            [b'_', b':', label @ ..] => self.number_blank_node(label, interner),
            _ => interner.number(text),
        }
    }

    fn number_blank_node(&mut self, label: &[u8], interner: &mut Interner) -> u32 {
        self.scratch.clear();
        write!(self.scratch, "_:f{}_", self.scope).expect("a Vec takes any write");
        self.scratch.extend_from_slice(label);
        interner.number(&self.scratch)
    }

    fn number_triple(&mut self, triple: &Triple, interner: &mut Interner) -> [u32; 3] {
        let terms: [TermRef<'_>; 3] =
            [triple.subject.as_ref().into(), triple.predicate.as_ref().into(), triple.object.as_ref()];
        terms.map(|term| match term {
            TermRef::BlankNode(node) => self.number_blank_node(node.as_str().as_bytes(), interner),
            _ => {
                self.scratch.clear();
                text::write(term, &mut self.scratch);
                interner.number(&self.scratch)
            }
        })
    }
}

/// Restates an error from a parser that was given `bytes` from `start` on.
fn syntax_error(error: &TurtleSyntaxError, bytes: &[u8], start: usize) -> Error {
    let at = bytes.len().min(start + error.location().start.offset as usize);
    let line_start = memchr::memrchr2(b'\n', b'\r', &bytes[..at]).map_or(0, |end| end + 1);
    let line_end = memchr::memchr2(b'\n', b'\r', &bytes[at..]).map_or(bytes.len(), |length| at + length);
    let line = String::from_utf8_lossy(&bytes[line_start..line_end.min(line_start + 4 * LONGEST_EXCERPT)]);
    let shown = |text: &str| -> String {
        let shown = text.trim().chars().take(LONGEST_EXCERPT).map(|c| if c.is_control() { ' ' } else { c });
        shown.chain(text.trim().chars().nth(LONGEST_EXCERPT).map(|_| '…')).collect()
    };
    let lines_before =
        memchr::memchr_iter(b'\n', &bytes[..start]).count() as u64 + error.location().start.line;
    Error::syntax(format_args!("{}: {}", shown(error.message()), shown(&line))).at(lines_before + 1, None)
}
