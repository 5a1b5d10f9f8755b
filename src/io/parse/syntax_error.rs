//! Reporting of bad statements. Each error gets its line number, an excerpt of the line, and a hint where one helps.

use std::ops::Range;

use oxrdf::{IriParseError, Quad};
use oxttl::{NQuadsParser, TurtleSyntaxError};
use serde::{Deserialize, Serialize};

use super::line_ends::{self, LineCounter};
use super::notices::NoticeCounter;
use super::repair;
use crate::error::{Error, Result};
use crate::io::input::encoding;
use crate::term::rdf_12;

/// An error shows at most this many characters of its line.
const MAX_EXCERPT_LEN: usize = 200;

/// A statement that a lenient load has skipped.
#[derive(Serialize, Deserialize)]
pub(crate) struct Reject {
    pub(crate) error: Error,
    #[serde(with = "serde_bytes")]
    pub(crate) text: Vec<u8>,
}

/// The start of `text`, shortened and cleared of control characters to fit on one line of a terminal.
pub(crate) fn excerpt(text: &[u8]) -> String {
    let text = text.trim_ascii();
    let text = String::from_utf8_lossy(&text[..text.len().min(4 * MAX_EXCERPT_LEN + 4)]);
    let shown = text.chars().take(MAX_EXCERPT_LEN).map(|c| if c.is_control() { ' ' } else { c });
    shown.chain(text.chars().nth(MAX_EXCERPT_LEN).map(|_| '…')).collect()
}

pub(crate) fn invalid_base(error: IriParseError) -> Error {
    Error::usage(format_args!("the base IRI is not valid: {error}"))
}

/// Collects the skipped and the repaired statements of one chunk. Line numbers count from the start of the chunk.
pub(crate) struct ChunkErrors<'a> {
    chunk: &'a [u8],
    /// The length of the chunk's prefix that reopens a graph block. It is not from the file, and has no line end.
    synthetic_bytes: usize,
    lines: LineCounter<'a>,
    /// The line of the last error. Examining a long line again for each of its errors would take quadratic time.
    last_line: Option<BadLine>,
    is_lenient: bool,
    pub(crate) rejects: Vec<Reject>,
    pub(crate) repaired: NoticeCounter,
}

impl<'a> ChunkErrors<'a> {
    pub(crate) fn new(chunk: &'a [u8], synthetic_bytes: usize, is_lenient: bool) -> Self {
        Self {
            chunk,
            synthetic_bytes,
            lines: LineCounter::new(chunk),
            last_line: None,
            is_lenient,
            rejects: Vec::new(),
            repaired: NoticeCounter::default(),
        }
    }

    /// Skips the `part` of the chunk that caused `error` in a lenient load, and fails in a strict one.
    pub(crate) fn skip(&mut self, error: &TurtleSyntaxError, part: Range<usize>) -> Result<()> {
        let error = self.convert(error, part.clone());
        if !self.is_lenient {
            return Err(error.skippable());
        }
        self.rejects.push(Reject { error, text: self.chunk[part].into() });
        Ok(())
    }

    /// Returns the quads of `part` if it can be [repaired](repair), and otherwise acts like [`skip`](Self::skip).
    /// `unchecked` is the parse of `part` in `oxttl`'s lenient mode.
    pub(crate) fn repair_or_skip(
        &mut self,
        error: &TurtleSyntaxError,
        part: Range<usize>,
        unchecked: impl Iterator<Item = Result<Quad, TurtleSyntaxError>>,
    ) -> Result<Vec<Quad>> {
        let Some(quads) =
            self.is_lenient.then(|| repair::try_repair(&self.chunk[part.clone()], unchecked)).flatten()
        else {
            return self.skip(error, part).map(|()| Vec::new());
        };
        let error = self.convert(error, part);
        self.repaired.add(|| error);
        Ok(quads)
    }

    /// Converts the error of a parser that was given `part` of the chunk to one with a line number and an excerpt.
    pub(crate) fn convert(&mut self, error: &TurtleSyntaxError, part: Range<usize>) -> Error {
        // The parser reports an unexpected end of input past the last non-blank line, so clamp the offset.
        let last = super::turtle_scanner::trim_end(&self.chunk[part.clone()]).len().saturating_sub(1);
        self.describe(error.message(), part.start + last.min(error.location().start.offset as usize))
    }

    pub(crate) fn describe(&mut self, message: &str, at: usize) -> Error {
        let known = self.last_line.take().filter(|line| line.range.contains(&at));
        let line = known.unwrap_or_else(|| self.examine_line(at));
        let message = line.encoding_error.clone().unwrap_or_else(|| excerpt(message.as_bytes()));
        let error =
            Error::syntax(format_args!("{message}: {}", line.excerpt)).at(self.lines.line_of(at), None);
        self.last_line.insert(line).help.iter().fold(error, Error::with_help)
    }

    fn examine_line(&self, at: usize) -> BadLine {
        let range = line_ends::line_at(self.chunk, at);
        let text = &self.chunk[range.start.max(self.synthetic_bytes).min(range.end)..range.end];
        let (encoding_error, help) = match str::from_utf8(text) {
            Ok(line) if !rdf_12::IS_ENABLED && looks_like_rdf_12(line) => {
                (None, Some(rdf_12::HOW_TO_ENABLE.into()))
            }
            Ok(_) => (None, names_a_graph(text).then(|| FOURTH_TERM.into())),
            Err(error) => {
                let error = encoding::not_utf8(text, error);
                (Some(error.message().into()), error.help().map(String::from))
            }
        };
        BadLine { range, excerpt: excerpt(text), encoding_error, help }
    }
}

/// What every error on one line says of that line.
struct BadLine {
    range: Range<usize>,
    excerpt: String,
    /// The message that replaces the parser's, if the line is not UTF-8.
    encoding_error: Option<String>,
    help: Option<String>,
}

const FOURTH_TERM: &str =
    "a fourth term names a graph, as in N-Quads: end the file's name in .nq, or pass --data-format nq";

fn looks_like_rdf_12(line: &str) -> bool {
    let start = line.trim_start().trim_start_matches('@').get(..7);
    ["<<", "{|", " ~", "--ltr", "--rtl"].iter().any(|mark| line.contains(mark))
        || start.is_some_and(|word| word.eq_ignore_ascii_case("version"))
}

fn names_a_graph(line: &[u8]) -> bool {
    let mut quads = NQuadsParser::new().for_slice(line);
    matches!(quads.next(), Some(Ok(quad)) if !quad.graph_name.is_default_graph()) && quads.next().is_none()
}
