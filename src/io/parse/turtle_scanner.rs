//! Finds the statement boundaries of Turtle or TriG, without parsing it.
//!
//! The scanner recognises only strings, IRIs, comments, brackets, the dots that end statements, and the braces of graph
//! blocks. On valid text it may take two statements for one, but never one for two. After a syntax error it
//! resynchronises at the next dot, which lets a lenient load continue.

use std::ops::Range;

use super::limits::max_nesting;
use super::line_ends::line_at;

/// The TriG graph block, if any, that contains a position in the text.
#[derive(Clone, Default, PartialEq)]
pub(crate) enum GraphBlock {
    #[default]
    Outside,
    /// Inside a TriG graph block whose opening is this range of the text, from the start of a statement through the
    /// brace.
    OpenedBy(Range<usize>),
    /// Inside the TriG graph block that was already open where the scan began.
    Continued,
    /// Inside the block of an anonymous graph, `[]`. It cannot be split, as each part would be a different graph.
    Anonymous,
}

/// A position at which the text can be split into chunks: a line end that lies between statements.
pub(crate) struct SplitPoint {
    pub(crate) at: usize,
    pub(crate) block: GraphBlock,
}

pub(crate) struct StatementSpan {
    pub(crate) range: Range<usize>,
    pub(crate) terminator: Terminator,
    pub(crate) may_hold_directive: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Terminator {
    /// The statement ends with a dot, the IRI of a SPARQL-style directive, or the end of the text.
    Plain,
    OpeningBrace,
    ClosingBrace,
    /// The text ends inside an unclosed long string.
    OpenString,
}

#[derive(Default)]
pub(crate) struct TurtleScanner {
    /// The statements that may hold a directive, or with `keeps_all`, every statement.
    pub(crate) statements: Vec<StatementSpan>,
    /// The offset of the first bracket that exceeds the nesting limit.
    pub(crate) too_deep: Option<usize>,
    /// The offset at which the latest statement starts.
    pub(crate) statement_start: usize,
    is_trig: bool,
    keeps_all: bool,
    scanned: usize,
    /// The quote character of the long string that the scanner is inside, if any.
    open_quote: Option<u8>,
    /// Whether anything but white space and comments has followed the end of the previous statement.
    in_statement: bool,
    may_hold_directive: bool,
    /// Whether the current statement is a `PREFIX`, a `BASE` or a `VERSION`, which ends with its IRI or its string, and
    /// not with a dot.
    has_no_dot: bool,
    after_bracket: bool,
    depth: usize,
    block: GraphBlock,
}

impl TurtleScanner {
    pub(crate) fn new(is_trig: bool) -> Self {
        Self { is_trig, ..Self::default() }
    }

    /// A new scanner for the text that follows `split`.
    pub(crate) fn after(&self, split: &SplitPoint) -> Self {
        let block =
            if split.block == GraphBlock::Outside { GraphBlock::Outside } else { GraphBlock::Continued };
        Self { block, ..Self::new(self.is_trig) }
    }

    /// Every statement of a whole text.
    pub(crate) fn all_statements(text: &[u8], is_trig: bool) -> Vec<StatementSpan> {
        let mut scanner = Self { keeps_all: true, ..Self::new(is_trig) };
        scanner.scan(text);
        if scanner.in_statement {
            let terminator =
                if scanner.open_quote.is_some() { Terminator::OpenString } else { Terminator::Plain };
            scanner.end_statement(trim_end(text).len(), terminator);
        }
        scanner.statements
    }

    /// Scans the lines appended to `text` since the previous call, and returns the last split point in them.
    pub(crate) fn scan(&mut self, text: &[u8]) -> Option<SplitPoint> {
        let (mut at, mut last_split) = (self.scanned, None);
        while at < text.len() {
            if let Some(quote) = self.open_quote {
                at = memchr::memchr2(quote, b'\\', &text[at..]).map_or(text.len(), |offset| at + offset + 1);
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
                b'\r' if text.get(at) == Some(&b'\n') => continue,
                b'\n' | b'\r' if !self.in_statement && self.block != GraphBlock::Anonymous => {
                    last_split = Some(SplitPoint { at, block: self.block.clone() });
                    continue;
                }
                b' ' | b'\t' | b'\r' | b'\n' => continue,
                b'#' => {
                    at += memchr::memchr2(b'\n', b'\r', &text[at..]).unwrap_or(text.len() - at);
                    continue;
                }
                _ if !self.in_statement => {
                    (self.in_statement, self.statement_start) = (true, at - 1);
                    self.may_hold_directive = starts_with_directive(&text[at - 1..]);
                    self.has_no_dot = self.may_hold_directive && byte != b'@';
                }
                b'@' | b'P' | b'p' | b'B' | b'b' | b'V' | b'v' if matches!(text[at - 2], b'.' | ..=b' ') => {
                    self.may_hold_directive |= starts_with_directive(&text[at - 1..]);
                }
                _ => {}
            }
            match byte {
                b'.' if ends_statement(text, at - 1) => self.end_statement(at, Terminator::Plain),
                b'{' | b'<' if text.get(at) == Some(if byte == b'{' { &b'|' } else { &b'<' }) => {
                    self.open_bracket(at - 1);
                    at += 1;
                }
                b'|' | b'>' if text.get(at) == Some(if byte == b'|' { &b'}' } else { &b'>' }) => {
                    (at, self.depth) = (at + 1, self.depth.saturating_sub(1));
                }
                b'{' if self.is_trig => {
                    let opened = GraphBlock::OpenedBy(self.statement_start..at);
                    self.end_statement(at, Terminator::OpeningBrace);
                    self.block = if self.after_bracket { GraphBlock::Anonymous } else { opened };
                }
                b'}' if self.is_trig => {
                    self.end_statement(at, Terminator::ClosingBrace);
                    self.block = GraphBlock::Outside;
                }
                b'[' | b'(' => self.open_bracket(at - 1),
                b']' | b')' => self.depth = self.depth.saturating_sub(1),
                b'\\' => at += 1,
                b'"' | b'\'' if text[at..].starts_with(&[byte; 2]) => {
                    (at, self.open_quote) = (at + 2, Some(byte))
                }
                b'"' | b'\'' => at = self.skip_delimited(text, at, byte),
                b'<' => at = self.skip_delimited(text, at, b'>'),
                _ => {}
            }
            self.after_bracket = byte == b']';
        }
        self.scanned = at.min(text.len());
        last_split
    }

    fn open_bracket(&mut self, at: usize) {
        self.depth += 1;
        self.too_deep = self.too_deep.or((self.depth > max_nesting()).then_some(at));
    }

    /// Returns the offset past the IRI or short string that `closer` ends. An unclosed one takes the rest of its line,
    /// and ends the statement if that line ends with a dot.
    fn skip_delimited(&mut self, text: &[u8], start: usize, closer: u8) -> usize {
        let mut at = start;
        while let Some(offset) = memchr::memchr3(closer, b'\n', b'\r', &text[at..])
            && text[at + offset] == closer
        {
            at += offset + 1;
            let backslashes = text[start..at - 1].iter().rev().take_while(|&&byte| byte == b'\\').count();
            if self.has_no_dot {
                self.end_statement(at, Terminator::Plain);
            }
            if closer == b'>' || backslashes % 2 == 0 {
                return at;
            }
        }
        let end = line_at(text, at).end;
        if trim_end(&text[start..end]).ends_with(b".") {
            self.end_statement(end, Terminator::Plain);
        }
        end
    }

    fn end_statement(&mut self, at: usize, terminator: Terminator) {
        let may_hold_directive = self.may_hold_directive;
        // A graph block cannot contain a directive.
        if self.keeps_all || may_hold_directive && self.block == GraphBlock::Outside {
            self.statements.push(StatementSpan {
                range: self.statement_start..at,
                terminator,
                may_hold_directive,
            });
        }
        (self.in_statement, self.depth) = (false, 0);
    }
}

/// Whether a line of N-Triples or N-Quads nests triple terms too deep to be parsed.
pub(crate) fn nests_too_deep(line: &[u8]) -> bool {
    let mut scanner = TurtleScanner::new(false);
    if line.len() > max_nesting() && memchr::memmem::find(line, b"<<").is_some() {
        scanner.scan(line);
    }
    scanner.too_deep.is_some()
}

/// `text` without the white space at its end. Unlike in ASCII, a form feed is not white space in the RDF grammars.
pub(crate) fn trim_end(text: &[u8]) -> &[u8] {
    let last = text.iter().rposition(|byte| !matches!(byte, b' ' | b'\t' | b'\r' | b'\n'));
    &text[..last.map_or(0, |last| last + 1)]
}

/// Whether the dot at offset `at` is certainly not part of a name or a number.
fn ends_statement(text: &[u8], at: usize) -> bool {
    match text.get(at + 1) {
        None | Some(..=b' ' | b'#' | b'<' | b'@' | b'[' | b'{' | b'}') => true,
        Some(next) => {
            !next.is_ascii_digit() && matches!(text[..at].last(), Some(..=b' ' | b'>' | b'"' | b']'))
        }
    }
}

pub(crate) fn starts_with_directive(text: &[u8]) -> bool {
    let after = |word: &str| {
        let (start, rest) = text.split_at_checked(word.len())?;
        start.eq_ignore_ascii_case(word.as_bytes()).then_some(rest)
    };
    // A bare keyword needs a delimiter after it, since `prefix:a` is a prefixed name.
    after("@prefix").or_else(|| after("@base")).or_else(|| after("@version")).is_some()
        || matches!(after("version"), Some([..=b' ' | b'"' | b'\'' | b'#', ..]))
        || matches!(after("prefix").or_else(|| after("base")), Some([..=b' ' | b'<' | b'#', ..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_statements_of_any_short_text_are_ranges_of_it_in_order() {
        const BYTES: &[u8] = b" \n\r\x0C\x0B\0.#\\\"<>{}[a";
        for number in 0..BYTES.len().pow(5) {
            let text = [0, 1, 2, 3, 4].map(|place| BYTES[number / BYTES.len().pow(place) % BYTES.len()]);
            let mut end = 0;
            for StatementSpan { range, .. } in TurtleScanner::all_statements(&text, true) {
                assert!(end <= range.start && range.start < range.end && range.end <= text.len(), "{text:?}");
                end = range.end;
            }
        }
    }
}
