//! A rough reading of SPARQL text: just enough to tell its structure from what strings, IRIs and comments hold.
//! It never fails, since it is used on text that may be unfinished or wrong.

use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Token {
    Comment,
    Iri,
    String,
    /// A long string that the text ends within.
    OpenString,
    /// A keyword, a variable, a number or a prefixed name.
    Word,
    /// Any other single character.
    Symbol(u8),
}

/// The tokens of `text`, each with its place. Space is left out.
pub(crate) fn tokens(text: &str) -> impl Iterator<Item = (Token, Range<usize>)> {
    let (text, mut at) = (text.as_bytes(), 0);
    std::iter::from_fn(move || {
        at += text[at..].iter().position(|byte| !byte.is_ascii_whitespace())?;
        let (token, length) = token(&text[at..]);
        at += length;
        Some((token, at - length..at))
    })
}

fn is_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || !byte.is_ascii() || matches!(byte, b'_' | b':' | b'%' | b'\\')
}

fn token(text: &[u8]) -> (Token, usize) {
    match text[0] {
        b'#' => (Token::Comment, memchr::memchr2(b'\n', b'\r', text).unwrap_or(text.len())),
        b'<' => match text[1..].iter().position(|byte| *byte <= b' ' || b"<>\"{}|^`".contains(byte)) {
            Some(end) if text[end + 1] == b'>' => (Token::Iri, end + 2),
            _ => (Token::Symbol(b'<'), 1),
        },
        quote @ (b'"' | b'\'') => string(text, quote),
        first
            if is_word(first)
                || matches!(first, b'?' | b'$') && text.get(1).is_some_and(|&next| is_word(next)) =>
        {
            let (mut end, mut is_name) = (usize::from(!is_word(first)), false);
            while let Some(&byte) = text.get(end) {
                // A dash or a dot belongs to a prefixed name, but after a variable it is an operator.
                let continues = || text.get(end + 1).is_some_and(|&next| is_word(next) || next == b'-');
                let is_inside = is_word(first)
                    && (byte == b'-' && (is_name || !first.is_ascii_digit()) || byte == b'.' && continues());
                if !is_word(byte) && !is_inside {
                    break;
                }
                is_name |= byte == b':';
                end += if byte == b'\\' && text.get(end + 1).is_some_and(u8::is_ascii) { 2 } else { 1 };
            }
            (Token::Word, end)
        }
        other => (Token::Symbol(other), 1),
    }
}

fn string(text: &[u8], quote: u8) -> (Token, usize) {
    let delimiter = if text.starts_with(&[quote; 3]) { &text[..3] } else { &text[..1] };
    let mut at = delimiter.len();
    while let Some(&byte) = text.get(at) {
        if text[at..].starts_with(delimiter) {
            return (Token::String, at + delimiter.len());
        }
        if delimiter.len() == 1 && matches!(byte, b'\n' | b'\r') {
            return (Token::String, at);
        }
        at += if byte == b'\\' && text.get(at + 1).is_some_and(|next| *next != b'\n') { 2 } else { 1 };
    }
    (if delimiter.len() == 3 { Token::OpenString } else { Token::String }, text.len())
}
