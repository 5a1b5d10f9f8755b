//! A worker's handling of chunks: parse them, get their terms' ids, and send each statement to its subject's owner.

use std::io::Write;
use std::ops::Range;
use std::path::PathBuf;
use std::rc::Rc;

use oxrdf::{GraphName, NamedNodeRef, Quad, TermRef, Triple};
use oxttl::{NQuadsParser, NTriplesParser, TurtleSyntaxError};
use serde::{Deserialize, Serialize};

use super::error_recovery;
use super::interner::Interner;
use crate::cluster::{Node, Request, Responder, SnapshotId, yield_now};
use crate::error::{Error, Result};
use crate::io::input::source::Rules;
use crate::io::parse::chunk::{self, Chunk, Input, Syntax};
use crate::io::parse::notices::Tally;
use crate::io::parse::syntax_error::{Faults, Reject, excerpt};
use crate::io::parse::{line_ends, ntriples};
use crate::sys::MemoryGuard;
use crate::term::{Id, text};
use crate::write::staging::{self, Loader};
use crate::write::statements::{Sign, Statements};

/// The rank looks at its messages after this many statements, as its peers wait on it for ids.
const STATEMENTS_PER_TURN: usize = 2048;
/// So many lines are cut before their terms are looked up.
const LINES_AT_A_TIME: usize = 128;
/// How often a term's text is copied on its way into a dictionary, and what a parsed statement takes besides.
const COPIES_OF_TEXT: usize = 4;
const STATEMENT_BYTES: usize = 128;

/// Whether a worker sees the same file at `path` as the coordinator does.
#[derive(Serialize, Deserialize)]
pub(crate) struct CanRead {
    pub(crate) path: PathBuf,
    pub(crate) fingerprint: (u64, u64),
}

impl Request for CanRead {
    type Reply = bool;
}

/// A regular file's size, and a hash of samples from all over it.
pub(crate) fn fingerprint(path: &std::path::Path) -> std::io::Result<(u64, u64)> {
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
pub(crate) struct ReadChunks {
    pub(crate) load: SnapshotId,
    pub(crate) parts: Vec<Part>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Part {
    /// A number for the file, which keeps its blank nodes apart from those of all others.
    pub(crate) scope: u64,
    /// The IRI of the graph for triples that name none.
    pub(crate) graph: Option<String>,
    pub(crate) chunk: Chunk,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ChunksRead {
    /// They end with the first that fails. The lines in each count from the start of its chunk.
    pub(crate) parts: Vec<Result<PartRead>>,
    pub(crate) triples: u64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct PartRead {
    pub(crate) lines: u64,
    pub(crate) rejects: Vec<Reject>,
    pub(crate) mended: Tally,
    pub(crate) ill_typed: Tally,
}

impl Request for ReadChunks {
    type Reply = ChunksRead;
}

/// What a reader keeps from one chunk to the next.
#[derive(Default)]
pub(crate) struct Workspace {
    buffer: Vec<u8>,
    /// For terms as the file spells them, and for terms from the parser library.
    unchecked: Interner,
    trusted: Interner,
}

pub(crate) async fn serve(
    loader: Rc<Loader>,
    request: ReadChunks,
    _: Responder<ChunksRead>,
) -> Result<Option<ChunksRead>> {
    let session = loader.sessions.get(request.load)?;
    let mut workspace = session.workspaces.borrow_mut().pop().unwrap_or_default();
    let Workspace { buffer, unchecked, trusted } = &mut workspace;
    let node = &loader.partition.node;
    let mut reader = Reader {
        change: (node, request.load),
        memory_guard: &session.memory_guard,
        rules: session.rules,
        labels: Labels { scope: 0, scratch: Vec::new() },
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
            return Ok(Some(ChunksRead { parts, triples: 0 }));
        }
    }
    session.bytes_read.update(|before| before + reader.bytes_read);
    let statements = reader.finish(parts.iter_mut().flatten()).await?;
    let read = ChunksRead { parts, triples: statements.len() as u64 };
    let input_bytes = session.bytes_read.get().max(session.expected_bytes);
    unchecked.trim(input_bytes);
    trusted.trim(input_bytes);
    session.workspaces.borrow_mut().push(workspace);
    staging::stage(node, request.load, Sign::Add, statements).await?;
    Ok(Some(read))
}

fn ill_typed_error(literal: &[u8]) -> Error {
    Error::syntax(excerpt(literal))
}

fn in_default_graph(triple: Result<Triple, TurtleSyntaxError>) -> Result<Quad, TurtleSyntaxError> {
    triple.map(|triple| triple.in_graph(GraphName::DefaultGraph))
}

/// What the parser library makes of a line. If it `is_unchecked`, it validates no term.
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

/// A statement's terms, by their numbers in an interner.
#[derive(Clone, Copy)]
struct Numbers {
    triple: [u32; 3],
    graph: Option<u32>,
}

impl Numbers {
    #[inline]
    fn ids(self, interner: &Interner) -> ([Id; 3], Option<Id>) {
        (self.triple.map(|number| interner.id(number)), self.graph.map(|number| interner.id(number)))
    }
}

pub(crate) struct Reader<'a> {
    change: (&'a Node, SnapshotId),
    memory_guard: &'a MemoryGuard,
    rules: Rules,
    labels: Labels,
    trusted: &'a mut Interner,
    /// Statements with valid terms that have no ids yet.
    parsed: Vec<Numbers>,
    /// Where each part ends in `parsed`.
    part_ends: Vec<usize>,
    bytes_read: u64,
    statements: Statements,
}

impl Reader<'_> {
    async fn read_part(
        &mut self,
        part: &Part,
        buffer: &mut Vec<u8>,
        unchecked: &mut Interner,
    ) -> Result<PartRead> {
        let bytes = match &part.chunk.input {
            Input::Bytes(bytes) => bytes,
            Input::Range(path, range) => {
                let lines = chunk::read_lines(
                    path,
                    range.clone(),
                    buffer,
                    self.rules.statement_limit,
                    self.memory_guard,
                )?;
                &buffer[lines]
            }
        };
        self.memory_guard.claim(COPIES_OF_TEXT * bytes.len())?;
        self.bytes_read += bytes.len() as u64;
        self.labels.scope = part.scope;
        let (start, graph) = (self.parsed.len(), part.graph.as_deref().map(NamedNodeRef::new_unchecked));
        let read = self.read(bytes, &part.chunk.syntax, graph, unchecked).await?;
        self.labels.default_to(graph, self.parsed[start..].iter_mut(), self.trusted);
        self.part_ends.push(self.parsed.len());
        Ok(read)
    }

    /// Takes the statements in `bytes`.
    async fn read(
        &mut self,
        bytes: &[u8],
        syntax: &Syntax,
        graph: Option<NamedNodeRef<'_>>,
        unchecked: &mut Interner,
    ) -> Result<PartRead> {
        let added = if let Syntax::TriG { added, .. } = syntax { *added } else { 0 };
        let is_lenient = self.rules.is_lenient;
        let (mut faults, mut ill_typed) = (Faults::new(bytes, added, is_lenient), Tally::default());
        match syntax {
            Syntax::Terms => self.take_terms(bytes).await?,
            Syntax::NTriples | Syntax::NQuads => {
                let is_nquads = matches!(syntax, Syntax::NQuads);
                for line in self.cut_lines(bytes, is_nquads, graph, unchecked, &mut ill_typed).await? {
                    let text = &bytes[line.clone()];
                    if let Some(error) = self.take(parse_line(text, is_nquads, false)).await? {
                        let quads = faults.mend_or_skip(&error, line, parse_line(text, is_nquads, true))?;
                        self.take(quads.into_iter().map(Ok)).await?;
                    }
                }
            }
            Syntax::Turtle(directives) | Syntax::TriG { directives, .. } => {
                let is_trig = matches!(syntax, Syntax::TriG { .. });
                let error = match is_trig {
                    true => self.take(directives.trig_parser()?.for_slice(bytes)).await?,
                    false => {
                        self.take(directives.turtle_parser()?.for_slice(bytes).map(in_default_graph)).await?
                    }
                };
                match error {
                    Some(_) if is_lenient => {
                        error_recovery::take_statements(
                            self,
                            bytes,
                            directives.clone(),
                            is_trig,
                            &mut faults,
                        )
                        .await?;
                    }
                    Some(error) => faults.skip(&error, 0..bytes.len())?,
                    None => {}
                }
            }
        }
        Ok(PartRead {
            lines: line_ends::count(bytes),
            rejects: faults.rejects,
            mended: faults.mended,
            ill_typed,
        })
    }

    /// Takes the lines of [`Syntax::Terms`].
    async fn take_terms(&mut self, bytes: &[u8]) -> Result<()> {
        let mut previous = [(&b""[..], 0); 4];
        for line in ntriples::ranges(bytes) {
            let (line, mut start) = (&bytes[line], 0);
            let ends = memchr::memchr_iter(b'\t', line).chain([line.len()]);
            let mut numbers = ends.zip(&mut previous).map(|(end, previous)| {
                let text = &line[std::mem::replace(&mut start, end + 1)..end];
                if text != previous.0 {
                    *previous = (text, self.labels.number_text(text, self.trusted));
                }
                previous.1
            });
            let [Some(subject), Some(predicate), Some(object), graph] =
                std::array::from_fn(|_| numbers.next())
            else {
                return Err(Error::internal("a chunk has a line with too few terms"));
            };
            self.parsed.push(Numbers { triple: [subject, predicate, object], graph });
            if self.parsed.len().is_multiple_of(STATEMENTS_PER_TURN) {
                yield_now().await;
            }
        }
        Ok(())
    }

    /// Takes the usual lines of `bytes`, and returns the others in order.
    async fn cut_lines(
        &mut self,
        bytes: &[u8],
        is_nquads: bool,
        graph: Option<NamedNodeRef<'_>>,
        interner: &mut Interner,
        ill_typed: &mut Tally,
    ) -> Result<Vec<Range<usize>>> {
        let (mut usual, mut others) = (Vec::with_capacity(bytes.len() / 100), Vec::new());
        let (mut ranges, mut texts) = (ntriples::ranges(bytes).peekable(), Vec::new());
        for round in 1_usize.. {
            // Until the texts have their numbers, a statement holds their places among them.
            let (first, mut previous) = (usual.len(), [(&b""[..], 0); 4]);
            for line in ranges.by_ref().take(LINES_AT_A_TIME) {
                let Some((terms, graph)) = ntriples::cut(&bytes[line.clone()], is_nquads) else {
                    others.push(line);
                    continue;
                };
                let mut place = |at: usize, term| {
                    // Most files are grouped by subject or by predicate.
                    if term != previous[at].0 {
                        previous[at] = (term, texts.len() as u32);
                        texts.push(term);
                    }
                    previous[at].1
                };
                let triple = [place(0, terms[0]), place(1, terms[1]), place(2, terms[2])];
                usual.push((Numbers { triple, graph: graph.map(|graph| place(3, graph)) }, line));
            }
            let numbers = self.labels.number_texts(&texts, interner);
            for (Numbers { triple, graph }, _) in &mut usual[first..] {
                triple.iter_mut().chain(graph).for_each(|place| *place = numbers[*place as usize]);
            }
            texts.clear();
            if ranges.peek().is_none() {
                break;
            } else if round.is_multiple_of(STATEMENTS_PER_TURN / LINES_AT_A_TIME) {
                yield_now().await;
            }
        }
        self.labels.default_to(graph, usual.iter_mut().map(|(numbers, _)| numbers), interner);
        interner.resolve(self.change, false).await?;
        for (numbers, line) in usual {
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

    /// Takes all that the parser library gives, or else nothing, and then returns its first error.
    pub(crate) async fn take(
        &mut self,
        quads: impl Iterator<Item = Result<Quad, TurtleSyntaxError>>,
    ) -> Result<Option<TurtleSyntaxError>> {
        let before = self.parsed.len();
        for quad in quads {
            let text_bytes = self.trusted.bytes();
            match quad {
                Ok(quad) => self.parsed.push(self.labels.number_quad(&quad, self.trusted)),
                Err(error) => {
                    self.parsed.truncate(before);
                    return Ok(Some(error));
                }
            }
            // Lists and prefixes can make a chunk many times its size.
            self.memory_guard.claim(STATEMENT_BYTES + self.trusted.bytes() - text_bytes)?;
            if self.parsed.len().is_multiple_of(STATEMENTS_PER_TURN) {
                yield_now().await;
            }
        }
        Ok(None)
    }

    /// All that was taken. It adds to the counts of ill-typed literals in `parts`.
    async fn finish(mut self, parts: impl Iterator<Item = &mut PartRead>) -> Result<Statements> {
        let interner = self.trusted;
        self.memory_guard
            .claim(STATEMENT_BYTES * self.parsed.len() + COPIES_OF_TEXT * interner.unresolved_bytes())?;
        interner.resolve(self.change, true).await?;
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

/// Gives terms their numbers, with each blank node's label made unique to its file.
struct Labels {
    scope: u64,
    scratch: Vec<u8>,
}

impl Labels {
    fn number_texts(&mut self, texts: &[&[u8]], interner: &mut Interner) -> Vec<u32> {
        let hashes = interner.warm(texts);
        let number = |(text, hash): (&&[u8], u64)| match text {
            [b'_', b':', label @ ..] => self.number_blank_node(label, interner),
            _ => interner.number_by_hash(text, hash),
        };
        texts.iter().zip(hashes).map(number).collect()
    }

    fn number_text(&mut self, text: &[u8], interner: &mut Interner) -> u32 {
        match text {
            [b'_', b':', label @ ..] => self.number_blank_node(label, interner),
            _ => interner.number(text),
        }
    }

    /// Puts the statements that name no graph in `graph`, if there is one.
    fn default_to<'a>(
        &mut self,
        graph: Option<NamedNodeRef<'_>>,
        statements: impl Iterator<Item = &'a mut Numbers>,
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
        interner.number(&self.scratch)
    }

    fn number_quad(&mut self, quad: &Quad, interner: &mut Interner) -> Numbers {
        let terms = [quad.subject.as_ref().into(), quad.predicate.as_ref().into(), quad.object.as_ref()];
        let graph = match &quad.graph_name {
            GraphName::NamedNode(iri) => Some(iri.into()),
            GraphName::BlankNode(node) => Some(node.into()),
            GraphName::DefaultGraph => None,
        };
        let mut number = |term| self.number_term(term, interner);
        Numbers { triple: terms.map(&mut number), graph: graph.map(number) }
    }
}
