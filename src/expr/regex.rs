//! XPath's regular expressions, for REGEX and REPLACE.
//!
//! A pattern is translated into the syntax of the `regex` crate, which matches in linear time whatever the
//! pattern. The price is that a back-reference is an error. Syntax that only the crate knows, such as `\b`,
//! passes through.

use std::borrow::Cow;
use std::hash::BuildHasher;
use std::iter::Peekable;
use std::str::Chars;
use std::sync::{Arc, Mutex, PoisonError};

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use regex::{Regex, RegexBuilder};
use smallvec::SmallVec;

use super::strings::MAX_BYTES;

const CACHED_PATTERNS: usize = 128;
/// A longer pattern is an error. Parsing takes hundreds of times its size, before the crate's own limit
/// applies.
const MAX_PATTERN_BYTES: usize = 256 << 10;

/// The characters that can start an XML name, and the others that it can hold.
const NAME_START: &str = ":A-Z_a-z\u{C0}-\u{D6}\u{D8}-\u{F6}\u{F8}-\u{2FF}\u{370}-\u{37D}\u{37F}-\u{1FFF}\
    \u{200C}-\u{200D}\u{2070}-\u{218F}\u{2C00}-\u{2FEF}\u{3001}-\u{D7FF}\u{F900}-\u{FDCF}\u{FDF0}-\u{FFFD}\
    \u{10000}-\u{EFFFF}";
const NAME_REST: &str = "\\-.0-9\u{B7}\u{300}-\u{36F}\u{203F}-\u{2040}";

pub(super) struct Pattern {
    regex: Regex,
    /// The flag `q`, which also takes the meaning from `$` and `\` in a replacement.
    is_quoted: bool,
    matches_empty: bool,
}

/// A part of a replacement.
enum Piece<'a> {
    Text(&'a str),
    Group(usize),
}

impl Pattern {
    pub(super) fn new(pattern: &str, flags: &str) -> Option<Self> {
        if pattern.len() > MAX_PATTERN_BYTES || !flags.chars().all(|flag| "smixq".contains(flag)) {
            return None;
        }
        let is_quoted = flags.contains('q');
        let translated = if is_quoted { regex::escape(pattern) } else { translate(pattern, flags)? };
        let regex = RegexBuilder::new(&translated)
            .case_insensitive(flags.contains('i'))
            .multi_line(flags.contains('m'))
            .dot_matches_new_line(flags.contains('s'))
            .build()
            .ok()?;
        Some(Self { matches_empty: regex.is_match(""), regex, is_quoted })
    }

    pub(super) fn is_match(&self, string: &str) -> bool {
        self.regex.is_match(string)
    }

    pub(super) fn replace<'a>(&self, string: Cow<'a, str>, replacement: &str) -> Option<Cow<'a, str>> {
        if self.matches_empty {
            return None;
        }
        let pieces = self.pieces(replacement)?;
        let (mut out, mut done) = (String::new(), 0);
        let mut push = |text: &str| (out.len() + text.len() <= MAX_BYTES).then(|| out.push_str(text));
        // Finding the groups is much slower than finding the match.
        let needs_groups = pieces.iter().any(|piece| matches!(piece, Piece::Group(1..)));
        let mut groups = needs_groups.then(|| self.regex.capture_locations());
        for found in self.regex.find_iter(&string) {
            if let Some(groups) = &mut groups {
                self.regex.captures_read_at(groups, &string, found.start());
            }
            push(&string[done..found.start()])?;
            for piece in &pieces {
                push(match *piece {
                    Piece::Text(text) => text,
                    Piece::Group(0) => found.as_str(),
                    Piece::Group(group) => {
                        groups.as_ref()?.get(group).map_or("", |(start, end)| &string[start..end])
                    }
                })?;
            }
            done = found.end();
        }
        if done == 0 && out.is_empty() {
            return Some(string);
        }
        out.push_str(&string[done..]);
        Some(out.into())
    }

    fn pieces<'r>(&self, mut replacement: &'r str) -> Option<SmallVec<[Piece<'r>; 8]>> {
        let mut pieces = SmallVec::new();
        while let Some(at) = replacement.find(['$', '\\']).filter(|_| !self.is_quoted) {
            pieces.push(Piece::Text(&replacement[..at]));
            let mut end = at + 2;
            match replacement.as_bytes()[at..] {
                [b'\\', b'$' | b'\\', ..] => pieces.push(Piece::Text(&replacement[at + 1..end])),
                [b'$', first @ b'0'..=b'9', ..] => {
                    // A further digit belongs to the number only while that stays a group's, or below ten.
                    let mut group = usize::from(first - b'0');
                    while let Some(digit @ b'0'..=b'9') = replacement.as_bytes().get(end)
                        && let longer = group * 10 + usize::from(digit - b'0')
                        && longer < self.regex.captures_len().max(10)
                    {
                        (group, end) = (longer, end + 1);
                    }
                    pieces.push(Piece::Group(group));
                }
                _ => return None,
            }
            replacement = &replacement[end..];
        }
        pieces.push(Piece::Text(replacement));
        Some(pieces)
    }
}

fn translate(pattern: &str, flags: &str) -> Option<String> {
    let is_ignored = |c: &char| flags.contains('x') && matches!(c, ' ' | '\t' | '\n' | '\r');
    let (mut chars, mut out) = (pattern.chars().peekable(), String::new());
    while let Some(c) = chars.find(|c| !is_ignored(c)) {
        match c {
            '\\' => translate_escape(&mut chars.by_ref().filter(|c| !is_ignored(c)), &mut out)?,
            '[' => translate_class(&mut chars, &mut out)?,
            '.' if !flags.contains('s') => out.push_str(r"[^\n\r]"),
            _ => out.push(c),
        }
    }
    Some(out)
}

/// Translates what follows a backslash.
fn translate_escape(chars: &mut impl Iterator<Item = char>, out: &mut String) -> Option<()> {
    let letter = chars.next()?;
    let (is_complement, class): (bool, Cow<'_, str>) = match letter {
        's' | 'S' => (letter == 'S', r" \t\n\r".into()),
        'w' | 'W' => (letter == 'w', r"\p{P}\p{Z}\p{C}".into()),
        'i' | 'I' => (letter == 'I', NAME_START.into()),
        'c' | 'C' => (letter == 'C', [NAME_START, NAME_REST].concat().into()),
        'p' | 'P' => {
            chars.next().filter(|&c| c == '{')?;
            let mut name = String::new();
            while let c = chars.next()?
                && c != '}'
            {
                name.push(c);
            }
            // The crate knows no Unicode blocks. It takes a name such as `IsGreek` for the script.
            let class = match name.as_str() {
                "IsBasicLatin" => r"\x00-\x7F".into(),
                "IsLatin-1Supplement" => r"\x80-\xFF".into(),
                _ => format!(r"\p{{{name}}}").into(),
            };
            (letter == 'P', class)
        }
        // To the crate these two would be word boundaries.
        '<' | '>' => (false, letter.to_string().into()),
        _ => {
            out.extend(['\\', letter]);
            return Some(());
        }
    };
    out.extend([if is_complement { "[^" } else { "[" }, &class, "]"]);
    Some(())
}

/// Translates what follows a `[`. XPath's subtraction `[a-z-[aeiou]]` becomes `[[a-z]--[[aeiou]]]`.
fn translate_class(chars: &mut Peekable<Chars<'_>>, out: &mut String) -> Option<()> {
    let mut depth = 1;
    out.push_str("[[");
    loop {
        match chars.next()? {
            '\\' => translate_escape(chars, out)?,
            '-' if chars.next_if_eq(&'[').is_some() => {
                depth += 1;
                out.push_str("]--[[");
            }
            // The crate would take these for nested classes and for operators.
            '-' if out.ends_with('-') && !out.ends_with(r"\-")
                || out.ends_with('[') && !out.ends_with(r"\[") =>
            {
                out.push_str(r"\-");
            }
            c @ ('[' | '&' | '~') => out.extend(['\\', c]),
            ']' => break,
            c => out.push(c),
        }
    }
    out.push_str("]]");
    for _ in 1..depth {
        out.push(chars.next_if_eq(&']')?);
    }
    Some(())
}

/// The patterns that one call has compiled from its rows, bad ones too.
#[derive(Default)]
pub(super) struct Cache {
    entries: Mutex<HashTable<Entry>>,
    hasher: RandomState,
}

struct Entry {
    pattern: String,
    flags: String,
    compiled: Option<Arc<Pattern>>,
}

impl Cache {
    pub(super) fn get(&self, pattern: &str, flags: &str) -> Option<Arc<Pattern>> {
        let mut entries = self.entries.lock().unwrap_or_else(PoisonError::into_inner);
        let hash = self.hasher.hash_one(pattern);
        if let Some(entry) = entries.find(hash, |entry| entry.pattern == pattern && entry.flags == flags) {
            return entry.compiled.clone();
        }
        if entries.len() >= CACHED_PATTERNS {
            // At random, since dropping the oldest would always miss when patterns come round in turn.
            entries.retain(|_| fastrand::u8(..16) != 0);
        }
        let compiled = Pattern::new(pattern, flags).map(Arc::new);
        let entry =
            Entry { pattern: pattern.to_owned(), flags: flags.to_owned(), compiled: compiled.clone() };
        entries.insert_unique(hash, entry, |entry| self.hasher.hash_one(entry.pattern.as_str()));
        compiled
    }
}
