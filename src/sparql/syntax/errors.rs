//! Syntax errors and warnings, each with its line and column.

use std::fmt::Display;

use super::lexer::Token;
use super::parser::{SparqlParser, Unit, closing};
use crate::error::Error;

/// How many characters are shown of a token, and of its line on either side of it.
const CHARACTERS_SHOWN: usize = 50;

impl SparqlParser<'_> {
    pub(super) fn locate(&self, error: Error, offset: usize) -> Error {
        let before = &self.text[..offset];
        let column = before[before.rfind('\n').map_or(0, |end| end + 1)..].chars().count();
        let line = memchr::memchr_iter(b'\n', before.as_bytes()).count();
        error.at(line as u64 + 1, Some(column as u64 + 1))
    }

    pub(super) fn error_at(&self, offset: usize, message: impl Display) -> Error {
        self.locate(Error::syntax(message), offset)
    }

    /// An error at the current token.
    pub(super) fn error(&self, message: impl Display) -> Error {
        self.error_at(self.span.start, message)
    }

    pub(super) fn warn_at(&mut self, offset: usize, message: impl Display, help: impl Display) {
        if !self.warnings.is_full() {
            self.warnings.add(self.error_at(offset, message).with_help(help));
        }
    }

    /// The current token for a message: truncated, and without control characters.
    pub(super) fn shown(&self) -> String {
        let limit = if self.token == Token::Iri { 2 * CHARACTERS_SHOWN } else { CHARACTERS_SHOWN };
        printable(self.written().chars().take(limit))
    }

    /// The syntax error for an unexpected current token.
    #[cold]
    pub(super) fn unexpected(&self) -> Error {
        let unclosed =
            |&(open, at): &(&str, usize)| self.error_at(at, format_args!("this {open} is never closed"));
        let rest = &self.text[self.span.start..];
        let ends_operation = self.unit == Unit::Update && self.is_at(";") && self.brackets.is_empty();
        match (self.token, self.brackets.last()) {
            (Token::End, Some(innermost)) => unclosed(innermost),
            (token, _) if token == Token::End || ends_operation => {
                let (what, end) =
                    (if self.unit == Unit::Query { "query" } else { "the operation" }, self.previous_end);
                self.error_at(end, format_args!("unexpected end of {what} in: {}", self.line_around(end)))
            }
            (Token::OpenString | Token::OpenLongString, _) => self.error("this string is never closed"),
            (Token::Symbol(close @ ("}" | ")" | "]")), _)
                if !self.brackets.iter().any(|(open, _)| closing(open) == close) =>
            {
                let open =
                    ["{", "(", "["].into_iter().find(|open| closing(open) == close).unwrap_or_default();
                self.error(format_args!("this {close} has no {open} to match"))
            }
            (Token::Symbol(close @ ("}" | ")" | "]")), Some(innermost)) if closing(innermost.0) != close => {
                unclosed(innermost)
            }
            (Token::Symbol("<<"), _) => self
                .error(format_args!(
                    "a reified triple cannot stand here: {}",
                    self.line_around(self.span.start)
                ))
                .with_help("write a triple term as <<( subject predicate object )>>"),
            (Token::Symbol("<"), _) if rest[1..].starts_with(|c: char| !c.is_whitespace()) => {
                self.error("this IRI is never closed, or holds a character that it cannot, such as a space")
            }
            _ => self.error(format_args!(
                "unexpected {} in: {}",
                self.shown(),
                self.line_around(self.span.start)
            )),
        }
    }

    fn line_around(&self, offset: usize) -> String {
        let (before, after) = self.text.split_at(offset);
        let before = before.rsplit('\n').next().unwrap_or_default().trim_start();
        let after = after.lines().next().unwrap_or_default().trim_end();
        let hidden = before.chars().count().saturating_sub(CHARACTERS_SHOWN);
        let shown = printable(before.chars().skip(hidden).chain(after.chars().take(CHARACTERS_SHOWN)));
        let [left, right] = [hidden > 0, after.chars().count() > CHARACTERS_SHOWN]
            .map(|is_cut| if is_cut { "…" } else { "" });
        format!("{left}{shown}{right}")
    }
}

/// Replaces control characters, which a terminal would obey.
fn printable(characters: impl Iterator<Item = char>) -> String {
    let replace = |c: char| if c.is_whitespace() { ' ' } else { char::REPLACEMENT_CHARACTER };
    characters.map(|c| if c.is_control() { replace(c) } else { c }).collect()
}
