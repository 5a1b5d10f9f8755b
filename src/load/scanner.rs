//! Finding where Turtle or TriG can be cut, without parsing it.
//!
//! The scan knows only strings, IRIs, comments, the dots that end statements, and the braces of graph blocks. It
//! may be wrong after a syntax error, but that error then ends the load.

use std::ops::Range;

/// Where a place in the text is, as to TriG's graph blocks.
#[derive(Clone, Default, PartialEq)]
pub(super) enum Block {
    #[default]
    Outside,
    /// In the block that this text opens. It runs from the start of a statement through the brace.
    OpenedBy(Range<usize>),
    /// In the block that was open where the scan began.
    Continued,
    /// In the block of a graph called `[]`. It cannot be cut, as each part would be another graph.
    Anonymous,
}

/// The end of a line on which a statement ends and none begins.
pub(super) struct Cut {
    pub(super) at: usize,
    pub(super) block: Block,
}

#[derive(Default)]
pub(super) struct Scanner {
    /// The stretches of text that may hold a directive. Each has whole statements, and perhaps a block's opening.
    pub(super) directives: Vec<Range<usize>>,
    scanned: usize,
    /// The quote that opened the long string in which the scan has stopped, if it has.
    open_quote: Option<u8>,
    statement_start: usize,
    /// Whether more than space and comments has come since a dot, a brace or the start.
    in_statement: bool,
    may_hold_directive: bool,
    after_bracket: bool,
    block: Block,
}

impl Scanner {
    /// A scanner for the text that follows `cut`.
    pub(super) fn after(cut: &Cut) -> Self {
        let block = if cut.block == Block::Outside { Block::Outside } else { Block::Continued };
        Self { block, ..Self::default() }
    }

    /// Scans the lines that have been added to `text`, and returns the last cut in them.
    pub(super) fn scan(&mut self, text: &[u8]) -> Option<Cut> {
        let (mut at, mut last_cut) = (self.scanned, None);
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
                b'\n' if !self.in_statement && self.block != Block::Anonymous => {
                    self.end_statements(at);
                    last_cut = Some(Cut { at, block: self.block.clone() });
                    continue;
                }
                b' ' | b'\t' | b'\r' | b'\n' => continue,
                b'#' => {
                    at += memchr::memchr2(b'\n', b'\r', &text[at..]).unwrap_or(text.len() - at);
                    continue;
                }
                _ if !self.in_statement => self.may_hold_directive |= starts_like_directive(&text[at - 1..]),
                _ => {}
            }
            self.in_statement = true;
            match byte {
                b'.' if text.get(at).is_none_or(|next| next.is_ascii_whitespace() || *next == b'#') => {
                    self.in_statement = false;
                }
                b'.' => self.may_hold_directive |= starts_like_directive(&text[at..]),
                b'{' if self.after_bracket => self.enter(Block::Anonymous, at),
                b'{' => self.enter(Block::OpenedBy(self.statement_start..at), at),
                b'}' => self.enter(Block::Outside, at),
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
            self.after_bracket = byte == b']';
        }
        self.scanned = at.min(text.len());
        last_cut
    }

    fn enter(&mut self, block: Block, at: usize) {
        self.end_statements(at);
        (self.block, self.in_statement) = (block, false);
    }

    fn end_statements(&mut self, at: usize) {
        // A block can hold no directive.
        if std::mem::take(&mut self.may_hold_directive) && self.block == Block::Outside {
            self.directives.push(self.statement_start..at);
        }
        self.statement_start = at;
    }
}

fn starts_like_directive(text: &[u8]) -> bool {
    let starts_with =
        |word: &[u8]| text.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    starts_with(b"@") || starts_with(b"prefix") || starts_with(b"base")
}
