//! Splits Turtle and TriG into chunks that can be parsed independently.
//!
//! The scanner finds the statement boundaries. A statement that may hold a directive is also parsed here, so that each
//! chunk carries the prefixes and the base in force at its start. A graph block that is split is closed in one chunk
//! and reopened in the next. Syntax errors are left for the worker that parses the chunk.

use std::sync::LazyLock;

use oxrdf::{GraphName, IriParseError};
use oxttl::trig::LowLevelTriGParser;
use oxttl::{TriGParser, TurtleParser};
use regex::bytes::Regex;

use super::chunk::{Chunk, ChunkInput, ChunkSyntax, Directives};
use super::limits::{StatementLimit, too_deep};
use super::line_ends::{self, LineCounter};
use super::syntax_error::invalid_base;
use super::turtle_scanner::{GraphBlock, SplitPoint, TurtleScanner};
use crate::error::{Error, Result};
use crate::sys::MemoryGuard;
use crate::term::iri;

/// A dummy triple and a closing brace, to follow a block's opening: the parser reveals a graph name only in a quad.
pub(crate) const ANY_TRIPLE: &[u8] = b"<a:s> <a:p> <a:o> }";

impl Directives {
    pub(crate) fn new<'a>(base: Option<&str>, prefixes: impl Iterator<Item = (&'a str, &'a str)>) -> Self {
        Self {
            base: base.map(String::from),
            prefixes: prefixes.map(|(name, iri)| (name.into(), iri.into())).collect(),
        }
    }

    pub(crate) fn turtle_parser(&self) -> Result<TurtleParser> {
        self.apply(TurtleParser::with_base_iri, TurtleParser::with_prefix)
    }

    pub(crate) fn trig_parser(&self) -> Result<TriGParser> {
        self.apply(TriGParser::with_base_iri, TriGParser::with_prefix)
    }

    fn apply<'a, P: Default>(
        &'a self,
        with_base: fn(P, &'a String) -> Result<P, IriParseError>,
        with_prefix: fn(P, &'a String, &'a String) -> Result<P, IriParseError>,
    ) -> Result<P> {
        let parser = self.base.iter().try_fold(P::default(), with_base).map_err(invalid_base)?;
        self.prefixes
            .iter()
            .try_fold(parser, |parser, (name, iri)| with_prefix(parser, name, iri))
            .map_err(invalid_base)
    }
}

pub(crate) struct TurtleSplitter {
    is_trig: bool,
    /// The text that is not yet in a chunk. It begins at the start of a line, between statements.
    pending: Vec<u8>,
    /// The number of lines in the file before `pending`.
    lines_before: u64,
    limit: StatementLimit,
    scanner: TurtleScanner,
    /// A parser that has been fed the directives before `pending`, and so knows the base and the prefixes.
    parser: LowLevelTriGParser,
    /// The graph whose block is open at the start of `pending`, if any.
    open_graph: Option<GraphName>,
}

impl TurtleSplitter {
    pub(crate) fn new(
        base: Option<&str>,
        is_trig: bool,
        limit: StatementLimit,
        lines_before: u64,
    ) -> Result<Self> {
        let base = base.map(iri::without_dot_segments);
        let parser = Directives::new(base.as_deref(), std::iter::empty()).trig_parser()?.low_level();
        let scanner = TurtleScanner::new(is_trig);
        Ok(Self { is_trig, pending: Vec::new(), lines_before, limit, scanner, parser, open_graph: None })
    }

    /// Appends whole lines, and returns a chunk if they contain a split point.
    pub(crate) fn split(
        &mut self,
        lines: &[u8],
        is_last: bool,
        memory_guard: &MemoryGuard,
    ) -> Result<Option<Chunk>> {
        memory_guard.claim(lines.len())?;
        self.pending.extend_from_slice(lines);
        let split = self.scanner.scan(&self.pending);
        if let Some(at) = self.scanner.too_deep {
            return Err(self.with_line(too_deep("brackets"), at));
        }
        if split.is_none() && self.pending.len() > self.limit.bytes() {
            return Err(self.with_line(self.limit.exceeded(), self.scanner.statement_start));
        }
        let last = is_last.then_some(SplitPoint { at: self.pending.len(), block: GraphBlock::Outside });
        let Some(split) = last.or(split) else { return Ok(None) };
        memory_guard.claim(split.at)?;
        let directives = Directives::new(self.parser.base_iri(), self.parser.prefixes());
        let opening = match &self.open_graph {
            None => String::new(),
            Some(GraphName::DefaultGraph) => "{ ".into(),
            Some(name) => format!("{name} {{ "),
        };
        self.read_up_to(&split);
        let closing: &[u8] = if self.open_graph.is_some() { b"}" } else { b"" };
        let bytes = [opening.as_bytes(), &self.pending[..split.at], closing].concat();
        self.lines_before += line_ends::count(&self.pending[..split.at]);
        self.pending.drain(..split.at);
        let syntax = match self.is_trig {
            true => ChunkSyntax::TriG { directives, synthetic_bytes: opening.len() },
            false => ChunkSyntax::Turtle(directives),
        };
        Ok(Some(Chunk::new(ChunkInput::Bytes(bytes), syntax)))
    }

    fn with_line(&self, error: Error, at: usize) -> Error {
        error.at(self.lines_before + LineCounter::new(&self.pending).line_of(at), None)
    }

    /// Advances the base, the prefixes and the open graph to `split`, and restarts the scanner there.
    fn read_up_to(&mut self, split: &SplitPoint) {
        let next = self.scanner.after(split);
        let statements = std::mem::replace(&mut self.scanner, next).statements;
        let mut spans: Vec<_> = statements.into_iter().map(|statement| statement.range).collect();
        spans.retain(|span| span.end <= split.at);
        if let GraphBlock::OpenedBy(opening) = &split.block
            && spans.last() != Some(opening)
        {
            spans.push(opening.clone());
        }
        spans.iter().for_each(|span| normalise_base(&mut self.pending[span.clone()]));
        let mut last_graph = GraphName::DefaultGraph;
        for text in spans.into_iter().map(|span| &self.pending[span]) {
            self.parser.extend_from_slice(text);
            if text.ends_with(b"{") {
                self.parser.extend_from_slice(ANY_TRIPLE);
            }
            self.parser.extend_from_slice(b"\n");
            let quads = std::iter::from_fn(|| self.parser.parse_next()).flatten();
            last_graph = quads.last().map_or(GraphName::DefaultGraph, |quad| quad.graph_name);
        }
        match split.block {
            GraphBlock::OpenedBy(_) => self.open_graph = Some(last_graph),
            GraphBlock::Outside => self.open_graph = None,
            GraphBlock::Continued | GraphBlock::Anonymous => {}
        }
    }
}

/// Removes the `.` and `..` segments from the base IRI that `statement` sets, if any, since `oxttl` would leave them in
/// every IRI that it resolves. The statement is padded to keep its length.
fn normalise_base(statement: &mut [u8]) {
    static BASE: LazyLock<Regex> = LazyLock::new(|| {
        let space = r"(?:\s|#[^\r\n]*[\r\n])*";
        Regex::new(&format!(
            r"(?-u)(?:^|[\s.>}}])(?:@base|(?i:base)){space}<([^<>\s]*/\.[^<>\s]*)>{space}\.?$"
        ))
        .expect("the pattern is valid")
    });
    let Some(found) = BASE.captures(statement).and_then(|found| found.get(1)) else { return };
    let Some(base) = str::from_utf8(found.as_bytes()).ok().filter(|base| iri::is_absolute(base)) else {
        return;
    };
    let (range, mut normal) =
        (found.start()..found.end() + 1, (iri::without_dot_segments(base) + ">").into_bytes());
    normal.resize(range.len(), b' ');
    statement[range].copy_from_slice(&normal);
}

#[cfg(test)]
mod tests {
    use oxrdf::Quad;
    use oxttl::TurtleSyntaxError;

    use super::*;

    const TRICKY: &str = r#"@prefix : <http://a/> . # a comment, with a quote " and a dot .
:s :p "a dot .", 'another .' ;
   :q """long, with a line that ends in a dot .
@prefix : <http://not-a-directive/> .
and an escaped \""" end""" .
:s :p <http://a/#not-a-comment> . :t :p
   1.
PREFIX : <http://b/>
BASE <http://base/dir/>
:s :p <relative>, :dot\.
   , '''x''', "" .
:s :p <o>.prefix : <http://c/>
:s :p :o.@base <../up/> .
:s :p <relative> .# no space
:base :p "\\" .
:s :p :last ."#;

    const TRICKY_TRIG: &str = r#"BASE <http://base/a/b/c/> PREFIX : <http://a/x/../> PREFIX base: <http://b/>
GRAPH # a brace }
  <relative>
{
  :s :p "} {", '{' .
  base:s :p """
} .
""" .
  :s :p 1 } :g\.1 { :s :p 2 .
  :s :p 3 .
  :s :p 4.} @base <../> . <g> { :s
  :p <5> .
  :s :p <6> .
} :s :p 7.{ :s :p 8 .
  :s :p 9 .
} PREFIX : <http://c/> {
  :s :p 10 .
}
@base <../> . <h> { :s :p <11> } _:g { :s :p
  12 .
  :s :p _:g .
}
:empty {
}
:s :p <13> ."#;

    fn chunks(text: &str, is_trig: bool, lines_at_a_time: usize) -> Vec<Chunk> {
        let lines: Vec<&str> = text.split_inclusive('\n').collect();
        let mut splitter = TurtleSplitter::new(None, is_trig, StatementLimit::default(), 0).unwrap();
        let memory_guard = MemoryGuard::on_coordinator();
        let split = |lines: &[&str]| splitter.split(lines.concat().as_bytes(), false, &memory_guard).unwrap();
        let mut chunks: Vec<_> = lines.chunks(lines_at_a_time).filter_map(split).collect();
        chunks.extend(splitter.split(b"", true, &memory_guard).unwrap());
        chunks
    }

    fn parse(chunks: &[Chunk]) -> Result<Vec<Quad>, TurtleSyntaxError> {
        let parse = |chunk: &Chunk| -> Vec<_> {
            match (&chunk.input, &chunk.syntax) {
                (ChunkInput::Bytes(bytes), ChunkSyntax::Turtle(directives)) => {
                    let triples = directives.turtle_parser().unwrap().for_slice(bytes);
                    triples.map(|triple| Ok(triple?.in_graph(GraphName::DefaultGraph))).collect()
                }
                (ChunkInput::Bytes(bytes), ChunkSyntax::TriG { directives, .. }) => {
                    directives.trig_parser().unwrap().for_slice(bytes).collect()
                }
                _ => panic!(),
            }
        };
        chunks.iter().flat_map(parse).collect()
    }

    #[test]
    fn chunks_parse_to_what_the_whole_does() {
        // In the Turtle text, statements end with lines 1, 5, 7 to 9 and 11 to 15, and the last chunk is the rest. In
        // the TriG text, each of the 25 lines but 2, 3, 6, 7, 11 and 19 ends a chunk.
        for (text, is_trig, max_chunks) in [(TRICKY, false, 11), (TRICKY_TRIG, true, 19)] {
            let whole: Vec<_> = TriGParser::new().for_slice(text).collect::<Result<_, _>>().unwrap();
            assert_eq!(chunks(text, is_trig, 1).len(), max_chunks);
            for size in 1..=text.lines().count() {
                assert_eq!(parse(&chunks(text, is_trig, size)).unwrap(), whole, "{size} lines at a time");
            }
        }
    }

    #[test]
    fn an_anonymous_graph_stays_one_graph() {
        let text = "[ ] # no name\n{\n<a:s> <a:p> 1 .\n<a:s> <a:p> 2 .\n}\n[] { <a:s> <a:p> 3 }\n";
        let quads = parse(&chunks(text, true, 1)).unwrap();
        assert_eq!(quads[0].graph_name, quads[1].graph_name);
        assert_ne!(quads[1].graph_name, quads[2].graph_name);
    }

    #[test]
    fn splitting_keeps_a_bad_block_bad() {
        let ends = ["", "}\n}\n", "<a:h> {\n}\n}\n", "@prefix : <a:> .\n}\n", ".\n}\n", "}\n.\n"];
        for text in ends.map(|end| format!("<a:g> {{\n<a:s> <a:p> <a:o> .\n{end}")) {
            assert!((1..=5).all(|size| parse(&chunks(&text, true, size)).is_err()), "{text}");
        }
    }
}
