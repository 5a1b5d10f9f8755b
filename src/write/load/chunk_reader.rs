//! A worker's part in a load: it parses chunks, encodes their terms as ids, and stages each statement on its subject's
//! owner.

use std::io::Write;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use oxrdf::{GraphName, NamedNodeRef, Quad, TermRef, Triple};
use oxttl::{NQuadsParser, NTriplesParser, TurtleSyntaxError};
use serde::{Deserialize, Serialize};

use super::error_recovery;
use super::interner::Interner;
use crate::cluster::{Node, Request, Responder, SnapshotId, yield_now};
use crate::error::{Error, Result};
use crate::io::input::source::ParseOptions;
use crate::io::parse::chunk::{self, Chunk, ChunkInput, ChunkSyntax};
use crate::io::parse::limits::too_deep;
use crate::io::parse::line_ends;
use crate::io::parse::notices::NoticeCounter;
use crate::io::parse::ntriples::{self, LineTerms};
use crate::io::parse::syntax_error::{ChunkErrors, Reject, excerpt};
use crate::io::parse::turtle_scanner::nests_too_deep;
use crate::sys::MemoryGuard;
use crate::term::{Id, rdf_12, text};
use crate::write::staging::{self, ActiveChanges};
use crate::write::statements::{Sign, Statements};

/// The statements parsed between yields to the event loop, where other workers' requests for ids wait.
const STATEMENTS_PER_YIELD: usize = 2048;
/// The number of N-Triples or N-Quads lines that are split before their terms are looked up together, which lets the
/// look-ups be prefetched.
const LINES_PER_BATCH: usize = 128;
/// How many copies of a term's text the memory accounting assumes on its way into a dictionary.
const COPIES_OF_TEXT: usize = 4;
/// The bytes that the memory accounting assumes for a parsed statement, besides its text.
const STATEMENT_BYTES: usize = 128;

/// A request to check that a worker sees the same file at `path` as the coordinator does.
#[derive(Serialize, Deserialize)]
pub(crate) struct CanRead {
    pub(crate) path: PathBuf,
    pub(crate) fingerprint: Fingerprint,
}

#[derive(PartialEq, Serialize, Deserialize)]
pub(crate) struct Fingerprint {
    pub(crate) size: u64,
    sample_hash: u64,
}

impl Request for CanRead {
    type Reply = bool;
}

/// Fingerprints a regular file by its size and a hash of evenly spaced samples.
pub(crate) fn fingerprint(path: &std::path::Path) -> std::io::Result<Fingerprint> {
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
    Ok(Fingerprint { size, sample_hash: xxhash_rust::xxh3::xxh3_64(&samples) })
}

pub(crate) async fn serve_can_read(_: (), request: CanRead, _: Responder<bool>) -> Result<Option<bool>> {
    Ok(Some(fingerprint(&request.path).is_ok_and(|here| here == request.fingerprint)))
}

/// A request to parse a batch of chunks, and to stage their statements in the change `load`.
#[derive(Serialize, Deserialize)]
pub(crate) struct ReadChunks {
    pub(crate) load: SnapshotId,
    pub(crate) parts: Vec<ScopedChunk>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ScopedChunk {
    /// The blank node scope: a number that keeps the file's blank nodes apart from those of all other files.
    pub(crate) scope: u64,
    /// The IRI of the graph for triples that name no graph.
    pub(crate) graph: Option<String>,
    pub(crate) chunk: Chunk,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ReadChunksReply {
    /// A report for each chunk, up to the first that fails. Line numbers count from the start of each chunk.
    pub(crate) parts: Vec<Result<ChunkReport>>,
    pub(crate) triples: u64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ChunkReport {
    pub(crate) lines: u64,
    pub(crate) rejects: Vec<Reject>,
    pub(crate) repaired: NoticeCounter,
    pub(crate) ill_typed: NoticeCounter,
}

impl Request for ReadChunks {
    type Reply = ReadChunksReply;
}

/// The read buffer and the term caches that a [`ChunkReader`] reuses from one request to the next.
#[derive(Default)]
pub(crate) struct ReaderCache {
    buffer: Vec<u8>,
    /// The terms from the N-Triples fast path, which their homes must validate. `trusted` has the terms that a parser
    /// has validated.
    unchecked: Interner,
    trusted: Interner,
}

pub(crate) async fn serve(
    changes: Arc<ActiveChanges>,
    request: ReadChunks,
    _: Responder<ReadChunksReply>,
) -> Result<Option<ReadChunksReply>> {
    let state = changes.states.get(request.load)?;
    let mut cache = state.reader_caches.lock().pop().unwrap_or_default();
    let ReaderCache { buffer, unchecked, trusted } = &mut cache;
    let node = &changes.partition.node;
    let mut reader = ChunkReader {
        node,
        change: request.load,
        memory_guard: &state.memory_guard,
        parsing: state.parsing,
        numberer: TermNumberer { scope: 0, scratch: Vec::new() },
        trusted,
        parsed: Vec::new(),
        part_ends: Vec::new(),
        bytes_read: 0,
        statements: Statements::default(),
    };
    let mut parts = Vec::new();
    for part in &request.parts {
        parts.push(reader.read_part(part, buffer, unchecked).await);
        if parts.last().is_some_and(Result::is_err) {
            return Ok(Some(ReadChunksReply { parts, triples: 0 }));
        }
    }
    let bytes_read = state.bytes_read.fetch_add(reader.bytes_read, Relaxed) + reader.bytes_read;
    let statements = reader.finish(parts.iter_mut().flatten()).await?;
    let read = ReadChunksReply { parts, triples: statements.len() as u64 };
    let input_bytes = bytes_read.max(state.expected_bytes);
    unchecked.trim(input_bytes);
    trusted.trim(input_bytes);
    state.reader_caches.lock().push(cache);
    staging::stage(node, request.load, Sign::Add, statements).await?;
    Ok(Some(read))
}

fn ill_typed_error(literal: &[u8]) -> Error {
    Error::syntax(excerpt(literal))
}

fn in_default_graph(triple: Result<Triple, TurtleSyntaxError>) -> Result<Quad, TurtleSyntaxError> {
    triple.map(|triple| triple.in_graph(GraphName::DefaultGraph))
}

/// Parses one line with `oxttl`. With `is_unchecked`, no term is validated.
fn parse_line(
    line: &[u8],
    is_nquads: bool,
    is_unchecked: bool,
) -> impl Iterator<Item = Result<Quad, TurtleSyntaxError>> {
    let (quads, triples) = match is_unchecked {
        true => (NQuadsParser::new().lenient(), NTriplesParser::new().lenient()),
        false => (NQuadsParser::new(), NTriplesParser::new()),
    };
    let (quads, triples) =
        (is_nquads.then(|| quads.for_slice(line)), (!is_nquads).then(|| triples.for_slice(line)));
    quads.into_iter().flatten().chain(triples.into_iter().flatten().map(in_default_graph))
}

/// A statement whose terms are given by their numbers in an [`Interner`].
#[derive(Clone, Copy)]
struct NumberedStatement {
    triple: [u32; 3],
    graph: Option<u32>,
}

impl NumberedStatement {
    #[inline]
    fn ids(self, interner: &Interner) -> ([Id; 3], Option<Id>) {
        (self.triple.map(|number| interner.id(number)), self.graph.map(|number| interner.id(number)))
    }
}

/// Parses the chunks of one request into a batch of statements.
pub(crate) struct ChunkReader<'a> {
    node: &'a Node,
    change: SnapshotId,
    memory_guard: &'a MemoryGuard,
    parsing: ParseOptions,
    numberer: TermNumberer,
    trusted: &'a mut Interner,
    /// The statements whose terms are valid, but have no ids yet.
    parsed: Vec<NumberedStatement>,
    /// The offset in `parsed` at which each chunk's statements end.
    part_ends: Vec<usize>,
    bytes_read: u64,
    statements: Statements,
}

impl ChunkReader<'_> {
    async fn read_part(
        &mut self,
        part: &ScopedChunk,
        buffer: &mut Vec<u8>,
        unchecked: &mut Interner,
    ) -> Result<ChunkReport> {
        let bytes = match &part.chunk.input {
            ChunkInput::Bytes(bytes) => bytes,
            ChunkInput::Range(path, range) => {
                let lines = chunk::read_lines(
                    path,
                    range.clone(),
                    buffer,
                    self.parsing.statement_limit,
                    self.memory_guard,
                )?;
                &buffer[lines]
            }
        };
        self.memory_guard.claim(COPIES_OF_TEXT * bytes.len())?;
        self.bytes_read += bytes.len() as u64;
        self.numberer.scope = part.scope;
        let (start, graph) = (self.parsed.len(), part.graph.as_deref().map(NamedNodeRef::new_unchecked));
        let read = self.read(bytes, &part.chunk.syntax, graph, unchecked).await?;
        self.numberer.assign_graph(graph, self.parsed[start..].iter_mut(), self.trusted);
        self.part_ends.push(self.parsed.len());
        Ok(read)
    }

    /// Parses the chunk `bytes`, and adds its statements.
    async fn read(
        &mut self,
        bytes: &[u8],
        syntax: &ChunkSyntax,
        graph: Option<NamedNodeRef<'_>>,
        unchecked: &mut Interner,
    ) -> Result<ChunkReport> {
        let synthetic_bytes =
            if let ChunkSyntax::TriG { synthetic_bytes, .. } = syntax { *synthetic_bytes } else { 0 };
        let is_lenient = self.parsing.is_lenient;
        let (mut errors, mut ill_typed) =
            (ChunkErrors::new(bytes, synthetic_bytes, is_lenient), NoticeCounter::default());
        match syntax {
            ChunkSyntax::Terms => self.add_term_lines(bytes).await?,
            ChunkSyntax::NTriples | ChunkSyntax::NQuads => {
                let is_nquads = matches!(syntax, ChunkSyntax::NQuads);
                for line in self.add_simple_lines(bytes, is_nquads, graph, unchecked, &mut ill_typed).await? {
                    let text = &bytes[line.clone()];
                    if nests_too_deep(text) {
                        return Err(
                            too_deep("triple terms").at(line_ends::count(&bytes[..line.start]) + 1, None)
                        );
                    }
                    if let Some(error) = self.add_quads(parse_line(text, is_nquads, false)).await? {
                        let quads = errors.repair_or_skip(&error, line, parse_line(text, is_nquads, true))?;
                        self.add_quads(quads.into_iter().map(Ok)).await?;
                    }
                }
            }
            ChunkSyntax::Turtle(directives) | ChunkSyntax::TriG { directives, .. } => {
                let is_trig = matches!(syntax, ChunkSyntax::TriG { .. });
                let error = match is_trig {
                    true => self.add_quads(directives.trig_parser()?.for_slice(bytes)).await?,
                    false => {
                        self.add_quads(directives.turtle_parser()?.for_slice(bytes).map(in_default_graph))
                            .await?
                    }
                };
                match error {
                    Some(_) if is_lenient => {
                        error_recovery::add_valid_statements(
                            self,
                            bytes,
                            directives.clone(),
                            is_trig,
                            &mut errors,
                        )
                        .await?;
                    }
                    Some(error) => errors.skip(&error, 0..bytes.len())?,
                    None => {}
                }
            }
        }
        Ok(ChunkReport {
            lines: line_ends::count(bytes),
            rejects: errors.rejects,
            repaired: errors.repaired,
            ill_typed,
        })
    }

    /// Adds the pre-parsed statements of a [`ChunkSyntax::Terms`] chunk.
    async fn add_term_lines(&mut self, bytes: &[u8]) -> Result<()> {
        let mut previous = [(&b""[..], 0); 4];
        for line in ntriples::line_ranges(bytes) {
            let (line, mut start) = (&bytes[line], 0);
            let ends = memchr::memchr_iter(b'\t', line).chain([line.len()]);
            let mut numbers = ends.zip(&mut previous).map(|(end, previous)| {
                let text = &line[std::mem::replace(&mut start, end + 1)..end];
                if text != previous.0 {
                    *previous = (text, self.numberer.number_text(text, self.trusted));
                }
                previous.1
            });
            let [Some(subject), Some(predicate), Some(object), graph] =
                std::array::from_fn(|_| numbers.next())
            else {
                return Err(Error::internal("a chunk has a line with too few terms"));
            };
            self.parsed.push(NumberedStatement { triple: [subject, predicate, object], graph });
            if self.parsed.len().is_multiple_of(STATEMENTS_PER_YIELD) {
                yield_now().await;
            }
        }
        Ok(())
    }

    /// The fast path: adds the simple, valid lines of `bytes`, and returns the ranges of the other lines in order.
    async fn add_simple_lines(
        &mut self,
        bytes: &[u8],
        is_nquads: bool,
        graph: Option<NamedNodeRef<'_>>,
        interner: &mut Interner,
        ill_typed: &mut NoticeCounter,
    ) -> Result<Vec<Range<usize>>> {
        let (mut simple, mut others) = (Vec::with_capacity(bytes.len() / 100), Vec::new());
        let (mut ranges, mut texts) = (ntriples::line_ranges(bytes).peekable(), Vec::new());
        for round in 1_usize.. {
            // Until the batch of lines is interned, a statement holds indexes into `texts` in place of term numbers.
            let (first, mut previous) = (simple.len(), [(&b""[..], 0); 4]);
            for line in ranges.by_ref().take(LINES_PER_BATCH) {
                let Some(LineTerms { triple: terms, graph }) =
                    ntriples::split_terms(&bytes[line.clone()], is_nquads)
                else {
                    others.push(line);
                    continue;
                };
                let mut place = |at: usize, term| {
                    // Most files are grouped by subject or by predicate, so a term often repeats that of the previous
                    // line.
                    if term != previous[at].0 {
                        previous[at] = (term, texts.len() as u32);
                        texts.push(term);
                    }
                    previous[at].1
                };
                let triple = [place(0, terms[0]), place(1, terms[1]), place(2, terms[2])];
                simple.push((NumberedStatement { triple, graph: graph.map(|graph| place(3, graph)) }, line));
            }
            let numbers = self.numberer.number_texts(&texts, interner);
            for (NumberedStatement { triple, graph }, _) in &mut simple[first..] {
                triple.iter_mut().chain(graph).for_each(|place| *place = numbers[*place as usize]);
            }
            texts.clear();
            if ranges.peek().is_none() {
                break;
            } else if round.is_multiple_of(STATEMENTS_PER_YIELD / LINES_PER_BATCH) {
                yield_now().await;
            }
        }
        self.numberer.assign_graph(graph, simple.iter_mut().map(|(numbers, _)| numbers), interner);
        interner.resolve(self.node, self.change, false).await?;
        for (numbers, line) in simple {
            let (triple, graph) = numbers.ids(interner);
            if triple.iter().all(|id| id.is_bound()) && graph.is_none_or(Id::is_bound) {
                self.statements.push(triple, graph);
                if let Some(literal) = interner.ill_typed(numbers.triple[2]) {
                    ill_typed.add(|| {
                        ill_typed_error(literal).at(line_ends::count(&bytes[..line.start]) + 1, None)
                    });
                }
            } else {
                others.push(line);
            }
        }
        others.sort_unstable_by_key(|line| line.start);
        Ok(others)
    }

    /// Adds all of a parser's `quads`, or on a syntax error none of them, and returns that error.
    pub(crate) async fn add_quads(
        &mut self,
        quads: impl Iterator<Item = Result<Quad, TurtleSyntaxError>>,
    ) -> Result<Option<TurtleSyntaxError>> {
        let before = self.parsed.len();
        for quad in quads {
            let text_bytes = self.trusted.bytes();
            match quad {
                Ok(quad) => self.parsed.push(self.numberer.number_quad(&quad, self.trusted)),
                Err(error) => {
                    self.parsed.truncate(before);
                    return Ok(Some(error));
                }
            }
            // Turtle's lists and prefixes can expand a chunk to many times its size.
            self.memory_guard.claim(STATEMENT_BYTES + self.trusted.bytes() - text_bytes)?;
            if self.parsed.len().is_multiple_of(STATEMENTS_PER_YIELD) {
                yield_now().await;
            }
        }
        Ok(None)
    }

    /// Resolves the remaining terms to ids, and returns all statements. Ill-typed literals are counted in `parts`.
    async fn finish(mut self, parts: impl Iterator<Item = &mut ChunkReport>) -> Result<Statements> {
        let interner = self.trusted;
        self.memory_guard
            .claim(STATEMENT_BYTES * self.parsed.len() + COPIES_OF_TEXT * interner.unresolved_bytes())?;
        interner.resolve(self.node, self.change, true).await?;
        let mut start = 0;
        for (part, end) in parts.zip(self.part_ends) {
            for numbers in &self.parsed[std::mem::replace(&mut start, end)..end] {
                let (triple, graph) = numbers.ids(interner);
                self.statements.push(triple, graph);
                if let Some(literal) = interner.ill_typed(numbers.triple[2]) {
                    part.ill_typed.add(|| ill_typed_error(literal));
                }
            }
        }
        Ok(self.statements)
    }
}

/// Interns terms, and makes each blank node label unique to its file.
struct TermNumberer {
    scope: u64,
    scratch: Vec<u8>,
}

impl TermNumberer {
    fn number_texts(&mut self, texts: &[&[u8]], interner: &mut Interner) -> Vec<u32> {
        let hashes = interner.prefetch(texts);
        let number = |(text, hash): (&&[u8], u64)| match text {
            [b'_', b':', label @ ..] => self.number_blank_node(label, interner),
            _ => interner.number_by_hash(text, hash),
        };
        texts.iter().zip(hashes).map(number).collect()
    }

    fn number_text(&mut self, text: &[u8], interner: &mut Interner) -> u32 {
        match text {
            [b'_', b':', label @ ..] => self.number_blank_node(label, interner),
            [b'<', b'<', ..] => self.number_triple_term(&String::from_utf8_lossy(text), interner),
            _ => interner.number(text),
        }
    }

    fn number_triple_term(&self, text: &str, interner: &mut Interner) -> u32 {
        interner
            .number(rdf_12::map_blank_nodes(text, |label| format!("_:f{}_{label}", self.scope)).as_bytes())
    }

    /// Puts the statements that name no graph in `graph`, if there is one.
    fn assign_graph<'a>(
        &mut self,
        graph: Option<NamedNodeRef<'_>>,
        statements: impl Iterator<Item = &'a mut NumberedStatement>,
        interner: &mut Interner,
    ) {
        let (Some(graph), mut number) = (graph, None) else { return };
        for statement in statements.filter(|statement| statement.graph.is_none()) {
            statement.graph = Some(*number.get_or_insert_with(|| self.number_term(graph.into(), interner)));
        }
    }

    fn number_blank_node(&mut self, label: &[u8], interner: &mut Interner) -> u32 {
        self.scratch.clear();
        write!(self.scratch, "_:f{}_", self.scope).expect("a Vec takes any write");
        self.scratch.extend_from_slice(label);
        interner.number(&self.scratch)
    }

    fn number_term(&mut self, term: TermRef<'_>, interner: &mut Interner) -> u32 {
        if let TermRef::BlankNode(node) = term {
            return self.number_blank_node(node.as_str().as_bytes(), interner);
        }
        self.scratch.clear();
        text::write(term, &mut self.scratch);
        if self.scratch.starts_with(rdf_12::OPEN.as_bytes()) {
            return self.number_triple_term(&String::from_utf8_lossy(&self.scratch), interner);
        }
        interner.number(&self.scratch)
    }

    fn number_quad(&mut self, quad: &Quad, interner: &mut Interner) -> NumberedStatement {
        let terms = [quad.subject.as_ref().into(), quad.predicate.as_ref().into(), quad.object.as_ref()];
        let graph = match &quad.graph_name {
            GraphName::NamedNode(iri) => Some(iri.into()),
            GraphName::BlankNode(node) => Some(node.into()),
            GraphName::DefaultGraph => None,
        };
        let mut number = |term| self.number_term(term, interner);
        NumberedStatement { triple: terms.map(&mut number), graph: graph.map(number) }
    }
}
