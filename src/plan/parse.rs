//! Calling the parser library safely.
//!
//! It is recursive, it takes exponential time on some nested calls, and it departs from the grammar in a few places.
//! So one pass over the tokens comes first, which refuses what is too large and steers round the rest.

use std::borrow::Cow;
use std::ops::Range;

use spargebra::{Query, SparqlParser, SparqlSyntaxError, Update};

use super::aliases::{with_aliases_wrapped, with_keys_wrapped};
use super::excerpt::Excerpt;
use super::lexer::{Token, tokens};
use super::syntax_error::syntax_error;
use crate::error::{Error, Result};

const MOST_BYTES: usize = 64 << 20;
const MOST_BRACKETS: usize = 2_500;
const MOST_SUBQUERIES: usize = 100;
/// A chain of operators, or of a group's parts, is a tree as deep as it is long.
const LONGEST_CHAIN: usize = 20_000;
/// How many tokens the parser may read again, as it reads the operand of `!` twice.
const MOST_REREAD: u64 = 2_000_000;

/// Functions whose arguments the parser also reads twice, each with an IRI of the same length that it reads once.
pub(super) const STAND_INS: [(&str, &str); 3] =
    [("REPLACE", "<x:rpl>"), ("SUBSTR", "<x:sb>"), ("REGEX", "<x:r>")];
/// Up to this depth they are left as they are, and the parser checks the number of their arguments.
const DEEPEST_AS_WRITTEN: u32 = 4;

/// An open bracket.
#[derive(Clone, Copy, Default)]
struct Level {
    is_group: bool,
    /// The links of the chains that end here, outside this bracket and in it.
    chain_outside: usize,
    chain: usize,
    subqueries: usize,
    /// How many of the brackets around it, itself included, are read twice; and how many of those are calls.
    doublings: u32,
    calls: u32,
}

/// What a text is to be.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Grammar {
    Query,
    /// One operation of an update, or a declaration.
    Update,
    /// An INSERT DATA or a DELETE DATA, whose triples are a list and no chain.
    Data,
}

impl Grammar {
    pub(super) fn noun(self) -> &'static str {
        if self == Self::Query { "query" } else { "update" }
    }
}

pub(crate) fn parse(text: &str, parser: &SparqlParser) -> Result<Query> {
    guarded(&Excerpt::of(text, 0..text.len()), parser, Grammar::Query, SparqlParser::parse_query)
}

pub(super) fn parse_update(excerpt: &Excerpt<'_>, parser: &SparqlParser, grammar: Grammar) -> Result<Update> {
    guarded(excerpt, parser, grammar, SparqlParser::parse_update)
}

fn guarded<T>(
    excerpt: &Excerpt<'_>,
    parser: &SparqlParser,
    grammar: Grammar,
    parse: fn(SparqlParser, &str) -> Result<T, SparqlSyntaxError>,
) -> Result<T> {
    let (prepared, doubtful) = prepare(excerpt, grammar)?;
    let steered = |text: &str| {
        let text = if grammar == Grammar::Data { Cow::Borrowed(text) } else { with_keys_wrapped(text) };
        parse(parser.clone(), &text).or_else(|_| parse(parser.clone(), &with_aliases_wrapped(&text)))
    };
    let parsed = steered(&prepared).map_err(|_| syntax_error(&prepared, excerpt, parser, grammar))?;
    // In `?a<?b&&?c>?d` the longest token is an IRI, though the parser finds two comparisons.
    let Some(first) = doubtful.first() else { return Ok(parsed) };
    let mut plain = prepared.into_owned();
    doubtful.iter().rev().for_each(|place| plain.replace_range(place.clone(), "<x:x>"));
    steered(&plain).map(|_| parsed).map_err(|_| {
        let error = Error::syntax(format_args!("{} is read as an IRI", &excerpt.text[first.clone()]));
        excerpt.locate(error, first.start).with_help("put a space after the <")
    })
}

/// The text for the parser, with every token in its place, and the IRIs that the parser may take for comparisons.
fn prepare<'a>(excerpt: &'a Excerpt<'_>, grammar: Grammar) -> Result<(Cow<'a, str>, Vec<Range<usize>>)> {
    let text = &*excerpt.text;
    if text.len() > MOST_BYTES {
        let error = |what| Error::limit(format_args!("{what} is longer than {} MiB", MOST_BYTES >> 20));
        return Err(match grammar {
            Grammar::Query => error("the query"),
            Grammar::Update => excerpt.locate(error("this operation"), 0),
            Grammar::Data => excerpt.locate(error("the statement that ends here"), text.len()),
        });
    }
    let (mut prepared, mut doubtful) = (Cow::Borrowed(text), Vec::new());
    let (mut level, mut outer, mut reread) = (Level::default(), Vec::new(), 0_u64);
    // What the next bracket adds to the doublings and to the calls.
    let mut pending = (0, 0);
    for (token, place) in tokens(text) {
        let word = &text[place.clone()];
        let is = |keyword: &str| word.eq_ignore_ascii_case(keyword);
        match token {
            Token::Symbol(bracket @ (b'(' | b'[' | b'{')) => {
                level.chain += usize::from(bracket == b'{');
                outer.push(level);
                (level.doublings, level.calls) = (level.doublings + pending.0, level.calls + pending.1);
                level = Level {
                    is_group: bracket == b'{',
                    chain_outside: level.chain_outside + level.chain,
                    chain: 0,
                    ..level
                };
            }
            Token::Symbol(b')' | b']' | b'}') => level = outer.pop().unwrap_or_default(),
            Token::Symbol(b'.' | b';' | b',') => {
                level.chain = if level.is_group { level.chain + 1 } else { 0 }
            }
            // In a group, a sign belongs to a number in VALUES.
            Token::Symbol(b'+' | b'-') => level.chain += usize::from(!level.is_group),
            Token::Symbol(operator @ (b'*' | b'/' | b'|' | b'&')) => {
                level.chain += usize::from(text.as_bytes().get(place.end) != Some(&operator));
            }
            Token::Iri if word.contains("&&") || word[1..].starts_with(['?', '$']) => {
                doubtful.push(place.clone())
            }
            Token::Word if is("SELECT") => {
                level.subqueries = outer.last().map_or(0, |outer: &Level| outer.subqueries + 1)
            }
            Token::Word if is("BIND") || is("FILTER") || is("AS") => {
                outer.last_mut().filter(|_| is("AS")).unwrap_or(&mut level).chain += 1
            }
            // The parser takes these two keywords in lower case only.
            Token::Word if (is("true") || is("false")) && word.contains(char::is_uppercase) => {
                prepared.to_mut()[place.clone()].make_ascii_lowercase();
            }
            _ => {}
        }
        let stand_in = STAND_INS.iter().find(|(name, _)| token == Token::Word && is(name));
        match (token, stand_in) {
            (_, Some((_, iri))) if level.calls >= DEEPEST_AS_WRITTEN => {
                prepared.to_mut().replace_range(place.clone(), iri)
            }
            (_, Some(_)) => pending = (pending.0 + 1, 1),
            (Token::Word, _) if is("GROUP_CONCAT") => pending.0 += 1,
            (Token::Symbol(b'!'), _) => pending.0 += 1,
            (Token::Word | Token::Iri | Token::Comment, _) if !word.starts_with(['?', '$']) => {}
            _ => pending = (0, 0),
        }
        reread += (1 << level.doublings.min(40)) - 1;
        let excess = match () {
            () if outer.len() > MOST_BRACKETS => {
                format!("brackets are nested more than {MOST_BRACKETS} deep")
            }
            () if level.subqueries > MOST_SUBQUERIES => {
                format!("subqueries are nested more than {MOST_SUBQUERIES} deep")
            }
            () if level.chain_outside + level.chain > LONGEST_CHAIN && grammar != Grammar::Data => {
                format!("more than {LONGEST_CHAIN} operators or patterns follow one another")
            }
            () if reread > MOST_REREAD => "negations are nested too deep".into(),
            () => continue,
        };
        return Err(excerpt.locate(Error::limit(excess), place.start));
    }
    Ok((prepared, doubtful))
}
