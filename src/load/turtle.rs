//! Cutting Turtle into chunks that parse alone.
//!
//! A quick scan, which knows only strings, IRIs and comments, finds the dots that end statements. Any statement
//! that may hold a directive also goes through the parser library here, so that each chunk can be told the
//! prefixes and the base in force where it starts. Errors are left for the worker that parses the chunk.

use oxttl::TurtleParser;
use oxttl::turtle::LowLevelTurtleParser;

use super::chunk::{Chunk, Input, Syntax};
use crate::error::{Error, Result};

pub(super) fn parser(base: Option<&str>, prefixes: &[(String, String)]) -> Result<TurtleParser> {
    let invalid = |error| Error::usage(format_args!("the base IRI is not valid: {error}"));
    let mut parser = TurtleParser::new();
    if let Some(base) = base {
        parser = parser.with_base_iri(base).map_err(invalid)?;
    }
    prefixes.iter().try_fold(parser, |parser, (name, iri)| parser.with_prefix(name, iri).map_err(invalid))
}

pub(super) struct TurtleCutter {
    /// Text that is not in a chunk yet. It starts at the start of a line and of a statement.
    pending: Vec<u8>,
    scanned: usize,
    /// The quote that opened the long string in which the scan has stopped, if it has.
    open_quote: Option<u8>,
    statement_start: usize,
    /// Whether only space and comments have come since a dot, or since the start.
    between_statements: bool,
    may_hold_directive: bool,
    directives: LowLevelTurtleParser,
    /// What is in force at the start of `pending`.
    syntax: Syntax,
}

impl TurtleCutter {
    pub(super) fn new(base: Option<String>) -> Result<Self> {
        Ok(Self {
            pending: Vec::new(),
            scanned: 0,
            open_quote: None,
            statement_start: 0,
            between_statements: true,
            may_hold_directive: false,
            directives: parser(base.as_deref(), &[])?.low_level(),
            syntax: Syntax::Turtle { base, prefixes: Vec::new() },
        })
    }

    /// Takes more whole lines, and returns a chunk if a statement ends with one of them.
    pub(super) fn cut(&mut self, lines: &[u8], is_last: bool) -> Option<Chunk> {
        self.pending.extend_from_slice(lines);
        let last_end = self.scan();
        let end = if is_last { self.pending.len() } else { last_end? };
        let rest = self.pending.split_off(end);
        (self.scanned, self.statement_start) =
            (self.scanned.saturating_sub(end), self.statement_start.saturating_sub(end));
        let prefixes = self.directives.prefixes().map(|(name, iri)| (name.into(), iri.into())).collect();
        let next = Syntax::Turtle { base: self.directives.base_iri().map(String::from), prefixes };
        let bytes = std::mem::replace(&mut self.pending, rest);
        Some(Chunk { input: Input::Bytes(bytes), syntax: std::mem::replace(&mut self.syntax, next) })
    }

    /// Scans what is new, and returns the end of the last line on which a statement ends and none begins.
    fn scan(&mut self) -> Option<usize> {
        let text = self.pending.as_slice();
        let (mut at, mut last_end) = (self.scanned, None);
        let past = |found: Option<usize>, from: usize| found.map_or(text.len(), |offset| from + offset + 1);
        while at < text.len() {
            if let Some(quote) = self.open_quote {
                at = past(memchr::memchr2(quote, b'\\', &text[at..]), at);
                if text[at - 1] == b'\\' {
                    at += 1;
                } else if text[at - 1..].starts_with(&[quote; 3]) {
                    (at, self.open_quote) = (at + 2, None);
                }
                continue;
            }
            let byte = text[at];
            at += 1;
            match byte {
                b'\n' if self.between_statements => {
                    if std::mem::take(&mut self.may_hold_directive) {
                        self.directives.extend_from_slice(&text[self.statement_start..at]);
                        while self.directives.parse_next().is_some() {}
                    }
                    (self.statement_start, last_end) = (at, Some(at));
                    continue;
                }
                b' ' | b'\t' | b'\r' | b'\n' => continue,
                b'#' => {
                    at += memchr::memchr2(b'\n', b'\r', &text[at..]).unwrap_or(text.len() - at);
                    continue;
                }
                _ if self.between_statements => {
                    self.may_hold_directive |= starts_like_directive(&text[at - 1..])
                }
                _ => {}
            }
            self.between_statements = false;
            match byte {
                b'.' if text.get(at).is_none_or(|next| next.is_ascii_whitespace() || *next == b'#') => {
                    self.between_statements = true;
                }
                b'.' => self.may_hold_directive |= starts_like_directive(&text[at..]),
                b'\\' => at += 1,
                b'<' => at = past(memchr::memchr2(b'>', b'\n', &text[at..]), at),
                b'"' | b'\'' if text[at..].starts_with(&[byte; 2]) => {
                    (at, self.open_quote) = (at + 2, Some(byte))
                }
                b'"' | b'\'' => loop {
                    at = past(memchr::memchr3(byte, b'\\', b'\n', &text[at..]), at);
                    if text[at - 1] != b'\\' || at == text.len() {
                        break;
                    }
                    at += 1;
                },
                _ => {}
            }
        }
        self.scanned = at.min(text.len());
        last_end
    }
}

fn starts_like_directive(text: &[u8]) -> bool {
    let starts_with =
        |word: &[u8]| text.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    starts_with(b"@") || starts_with(b"prefix") || starts_with(b"base")
}

#[cfg(test)]
mod tests {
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

    #[test]
    fn chunks_parse_to_what_the_whole_does() {
        let whole: Vec<_> = TurtleParser::new().for_slice(TRICKY).collect::<Result<_, _>>().unwrap();
        let lines: Vec<&str> = TRICKY.split_inclusive('\n').collect();
        for size in 1..=lines.len() {
            let mut cutter = TurtleCutter::new(None).unwrap();
            let mut chunks: Vec<_> =
                lines.chunks(size).filter_map(|lines| cutter.cut(lines.concat().as_bytes(), false)).collect();
            chunks.extend(cutter.cut(b"", true));
            // Statements end with lines 1, 5, 7, 11, 13, 14 and 15, and the last chunk is the rest.
            assert!(size > 1 || chunks.len() == 8, "{} chunks", chunks.len());
            let mut triples = Vec::new();
            for chunk in chunks {
                let Chunk { input: Input::Bytes(bytes), syntax: Syntax::Turtle { base, prefixes } } = chunk
                else {
                    panic!()
                };
                triples.extend(
                    parser(base.as_deref(), &prefixes).unwrap().for_slice(&bytes).map(Result::unwrap),
                );
            }
            assert_eq!(triples, whole, "{size} lines at a time");
        }
    }
}
