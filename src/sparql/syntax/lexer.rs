//! The lexer: the terminals of the SPARQL grammar (section 19.8), by longest match. Nothing else reads SPARQL text.
//!
//! The lexer never fails, since it also reads unfinished text: anything that is no terminal becomes [`Token::Invalid`].
//! A `\u` or `\U` escape stands for its character anywhere but in a comment. It is decoded once, and inside a string or
//! an IRI it is content, as in Turtle.

use std::borrow::Cow;
use std::ops::Range;

use crate::term::names::{is_name_char, is_name_start};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Token {
    Comment,
    Iri,
    PrefixedName,
    BlankNodeLabel,
    Variable,
    LanguageTag,
    /// An integer. Like a decimal or a double, it includes its sign.
    Integer,
    Decimal,
    Double,
    String,
    /// A string that is still unterminated at the end of its line.
    OpenString,
    /// A long string that is still unterminated at the end of the text.
    OpenLongString,
    /// A keyword, in upper case except for `a`.
    Keyword(&'static str),
    Symbol(&'static str),
    /// A word that is no keyword, or a character that starts no terminal.
    Invalid,
    /// The end of the text. Only the parser sees it.
    End,
}

/// The keywords, sorted for binary search. `a` is left out, as it is the only keyword whose case matters.
#[rustfmt::skip]
const KEYWORDS: &[&str] = &[
    "ABS", "ADD", "ADJUST", "ALL", "AS", "ASC", "ASK", "AVG", "BASE", "BIND", "BNODE", "BOUND", "BY", "CEIL", "CLEAR",
    "COALESCE", "CONCAT", "CONSTRUCT", "CONTAINS", "COPY", "COUNT", "CREATE", "DATA", "DATATYPE", "DAY", "DEFAULT",
    "DELETE", "DESC", "DESCRIBE", "DISTINCT", "DROP", "ENCODE_FOR_URI", "EXISTS", "FALSE", "FILTER", "FLOOR", "FROM",
    "GRAPH", "GROUP", "GROUP_CONCAT", "HASLANG", "HASLANGDIR", "HAVING", "HOURS", "IF", "IN", "INSERT", "INTO", "IRI",
    "ISBLANK", "ISIRI", "ISLITERAL", "ISNUMERIC", "ISTRIPLE", "ISURI", "LANG", "LANGDIR", "LANGMATCHES", "LATERAL",
    "LCASE", "LIMIT", "LOAD", "MAX", "MD5", "MIN", "MINUS", "MINUTES", "MONTH", "MOVE", "NAMED", "NOT", "NOW", "OBJECT",
    "OFFSET", "OPTIONAL", "ORDER", "PREDICATE", "PREFIX", "RAND", "REDUCED", "REGEX", "REPLACE", "ROUND", "SAMETERM",
    "SAMPLE", "SECONDS", "SELECT", "SEPARATOR", "SERVICE", "SHA1", "SHA256", "SHA384", "SHA512", "SILENT", "STR",
    "STRAFTER", "STRBEFORE", "STRDT", "STRENDS", "STRLANG", "STRLANGDIR", "STRLEN", "STRSTARTS", "STRUUID", "SUBJECT",
    "SUBSTR", "SUM", "TIMEZONE", "TO", "TRIPLE", "TRUE", "TZ", "UCASE", "UNDEF", "UNION", "URI", "USING", "UUID",
    "VALUES", "VERSION", "WHERE", "WITH", "YEAR",
];
const LONGEST_KEYWORD: usize = "ENCODE_FOR_URI".len();
/// The longest word that is tried as several keywords without spaces. This bounds the work for each token.
const LONGEST_KEYWORD_RUN: usize = 64;
/// The characters that a backslash may escape in the local part of a prefixed name.
const LOCAL_ESCAPES: &str = "_~.-!$&'()*+,;=/?#@%";

/// The tokens of `text`, each with its byte range. White space is left out.
pub(crate) fn tokens(text: &str) -> Lexer<'_> {
    Lexer { text, at: 0, no_prefix_before: 0 }
}

/// The tokens of `text` without its comments.
pub(crate) fn terminals(text: &str) -> impl Iterator<Item = (Token, Range<usize>)> {
    tokens(text).filter(|(token, _)| *token != Token::Comment)
}

/// The keyword that follows the prologue of `text`, if one does.
pub(super) fn first_keyword(text: &str) -> Option<&'static str> {
    let first = terminals(&text[end_of_prologue(text)..]).map(|(token, _)| token).next();
    if let Some(Token::Keyword(keyword)) = first { Some(keyword) } else { None }
}

#[derive(Clone)]
pub(crate) struct Lexer<'a> {
    text: &'a str,
    at: usize,
    /// The end of the last run of name characters, in which no prefixed name starts. Caching it keeps `a.a.a.…` linear.
    no_prefix_before: usize,
}

impl Iterator for Lexer<'_> {
    type Item = (Token, Range<usize>);

    fn next(&mut self) -> Option<Self::Item> {
        let start = self.after_run(self.at, |c| matches!(c, ' ' | '\t' | '\n' | '\r'));
        let (first, second) = self.char_at(start)?;
        let (token, end) = self.token(start, first, second);
        self.at = end;
        Some((token, start..end))
    }
}

impl Lexer<'_> {
    /// The character at byte `at`, and where the next one starts.
    #[inline]
    fn char_at(&self, at: usize) -> Option<(char, usize)> {
        match *self.text.as_bytes().get(at)? {
            b'\\' => {
                Some(codepoint_escape(&self.text[at..]).map_or(('\\', at + 1), |(c, len)| (c, at + len)))
            }
            byte @ ..0x80 => Some((byte.into(), at + 1)),
            _ => self.text[at..].chars().next().map(|c| (c, at + c.len_utf8())),
        }
    }

    /// The offset after the character at `at`, if that character passes `test`.
    #[inline]
    fn after(&self, at: usize, test: impl Fn(char) -> bool) -> Option<usize> {
        self.char_at(at).filter(|&(c, _)| test(c)).map(|(_, next)| next)
    }

    /// The offset after the run of characters from `at` that pass `test`.
    #[inline]
    fn after_run(&self, mut at: usize, test: impl Fn(char) -> bool) -> usize {
        while let Some(next) = self.after(at, &test) {
            at = next;
        }
        at
    }

    /// The position after the characters from `at` on that pass `test`; `None` unless at least one does.
    fn after_nonempty_run(&self, at: usize, test: impl Fn(char) -> bool) -> Option<usize> {
        Some(self.after_run(at, test)).filter(|&end| end > at)
    }

    /// Reads the token whose `first` character spans `start..second`, and returns it with its end offset.
    fn token(&mut self, start: usize, first: char, second: usize) -> (Token, usize) {
        let found = match first {
            '#' => {
                let rest = &self.text.as_bytes()[second..];
                Some((Token::Comment, second + memchr::memchr2(b'\n', b'\r', rest).unwrap_or(rest.len())))
            }
            '<' => self.iri(start, second).map(|end| (Token::Iri, end)),
            '"' | '\'' => Some(self.string(start, first, second)),
            '?' | '$' => self.variable(second).map(|end| (Token::Variable, end)),
            '@' => self.language_tag(second).map(|end| (Token::LanguageTag, end)),
            '_' => self.blank_node_label(second).map(|end| (Token::BlankNodeLabel, end)),
            ':' => Some((Token::PrefixedName, self.local_name(second))),
            '+' | '-' => self.number(second),
            '.' | '0'..='9' => self.number(start),
            _ if is_name_start(first) => Some(self.word(start)),
            _ => None,
        };
        found.unwrap_or_else(|| self.symbol(first, second))
    }

    fn symbol(&self, first: char, second: usize) -> (Token, usize) {
        const SINGLE: &str = "{}()[].;,*/+-!=<>|^?~";
        let (next, third) = self.char_at(second).unwrap_or_default();
        let pair = match (first, next) {
            ('<', '<') if let Some(end) = self.after(third, |c| c == '(') => {
                return (Token::Symbol("<<("), end);
            }
            (')', '>') if let Some(end) = self.after(third, |c| c == '>') => {
                return (Token::Symbol(")>>"), end);
            }
            // SPARQL 1.1 reads `?a<<b:c>` as a comparison with an IRI.
            ('<', '<') if self.iri(second, third).is_none() => "<<",
            ('>', '>') => ">>",
            ('{', '|') => "{|",
            ('|', '}') => "|}",
            ('|', '|') => "||",
            ('&', '&') => "&&",
            ('^', '^') => "^^",
            ('!', '=') => "!=",
            ('<', '=') => "<=",
            ('>', '=') => ">=",
            _ => {
                let single = SINGLE.find(first).map(|at| Token::Symbol(&SINGLE[at..=at]));
                return (single.unwrap_or(Token::Invalid), second);
            }
        };
        (Token::Symbol(pair), third)
    }

    /// Whether the character at `at` may close what was opened at `start`. An escape may only if the
    /// opening character is an escape too.
    fn may_close(&self, start: usize, at: usize) -> bool {
        let is_escape = |at: usize| self.text.as_bytes()[at] == b'\\';
        !is_escape(at) || is_escape(start)
    }

    fn iri(&self, start: usize, inside: usize) -> Option<usize> {
        let is_content = |c| c > ' ' && !matches!(c, '<' | '>' | '"' | '{' | '}' | '|' | '^' | '`' | '\\');
        let end = self.after_run(inside, is_content);
        self.after(end, |c| c == '>').filter(|_| self.may_close(start, end))
    }

    fn string(&self, start: usize, quote: char, second: usize) -> (Token, usize) {
        let one = |at| self.after(at, |c| c == quote).filter(|_| self.may_close(start, at));
        let long_start = one(second).and_then(one);
        let mut at = long_start.unwrap_or(second);
        while let Some((_, next)) = self.char_at(at) {
            if let Some(end) =
                if long_start.is_some() { one(at).and_then(one).and_then(one) } else { one(at) }
            {
                return (Token::String, end);
            }
            at = match self.text.as_bytes()[at..] {
                [b'\n' | b'\r', ..] if long_start.is_none() => return (Token::OpenString, at),
                [b'\\', b'\\' | b'"' | b'\'', ..] => at + 2,
                _ => next,
            };
        }
        (if long_start.is_some() { Token::OpenLongString } else { Token::OpenString }, at)
    }

    fn variable(&self, name: usize) -> Option<usize> {
        Some(self.after_run(self.after(name, starts_label)?, |c| is_name_char(c) && c != '-'))
    }

    fn language_tag(&self, tag: usize) -> Option<usize> {
        let mut end = self.after_nonempty_run(tag, |c| c.is_ascii_alphabetic())?;
        while let Some(subtag) = self.after(end, |c| c == '-')
            && let Some(next) = self.after_nonempty_run(subtag, |c| c.is_ascii_alphanumeric())
        {
            end = next;
        }
        let direction = self.after(end, |c| c == '-').and_then(|at| self.after(at, |c| c == '-'));
        direction.and_then(|at| self.after_nonempty_run(at, |c| c.is_ascii_alphabetic())).or(Some(end))
    }

    fn blank_node_label(&self, colon: usize) -> Option<usize> {
        let second = self.after(self.after(colon, |c| c == ':')?, starts_label)?;
        Some(self.dotted(second, |at| self.after(at, is_name_char)))
    }

    /// The end of a dotted name, whose characters `unit` reads from `at` on. Dots may stand between them, but not last.
    fn dotted(&self, mut at: usize, unit: impl Fn(usize) -> Option<usize>) -> usize {
        while let Some(next) = unit(at).or_else(|| unit(self.after_nonempty_run(at, |c| c == '.')?)) {
            at = next;
        }
        at
    }

    fn local_name(&self, start: usize) -> usize {
        let unit = |at| match self.char_at(at)? {
            ('%', next) => {
                self.after(self.after(next, |c| c.is_ascii_hexdigit())?, |c| c.is_ascii_hexdigit())
            }
            ('\\', next) => self.after(next, |c| LOCAL_ESCAPES.contains(c)),
            (c, next) => (c == ':' || is_name_char(c)).then_some(next),
        };
        let may_start = self.after(start, |c| starts_label(c) || matches!(c, ':' | '%' | '\\')).is_some();
        unit(start).filter(|_| may_start).map_or(start, |second| self.dotted(second, unit))
    }

    /// Reads the numeric literal whose digits start at `start`, and returns it with its end offset.
    fn number(&self, start: usize) -> Option<(Token, usize)> {
        let digits = |at| self.after_nonempty_run(at, |c| c.is_ascii_digit());
        let exponent = |at| {
            let sign = self.after(at, |c| matches!(c, 'e' | 'E'))?;
            digits(self.after(sign, |c| matches!(c, '+' | '-')).unwrap_or(sign))
        };
        let whole = digits(start);
        let point = self.after(whole.unwrap_or(start), |c| c == '.');
        let fraction = point.and_then(digits);
        let mantissa = fraction.or(whole.and(point)).or(whole)?;
        let double = exponent(mantissa).map(|end| (Token::Double, end));
        double.or(fraction.map(|end| (Token::Decimal, end))).or(whole.map(|end| (Token::Integer, end)))
    }

    /// Reads a prefixed name, a keyword, or else an invalid word.
    fn word(&mut self, start: usize) -> (Token, usize) {
        if start >= self.no_prefix_before {
            self.no_prefix_before = self.dotted(start, |at| self.after(at, is_name_char));
            if let Some(local) = self.after(self.no_prefix_before, |c| c == ':') {
                return (Token::PrefixedName, self.local_name(local));
            }
        }
        let end = self.after_run(start, |c| is_name_char(c) && c != '-');
        let Some(keyword) = leading_keyword(&unescape_codepoints(&self.text[start..end])) else {
            return (Token::Invalid, end);
        };
        (Token::Keyword(keyword), keyword.chars().fold(start, |at, _| self.after(at, |_| true).unwrap_or(at)))
    }
}

/// Whether `c` may start the name of a variable or the label of a blank node.
fn starts_label(c: char) -> bool {
    is_name_start(c) || c.is_ascii_digit()
}

/// The longest keyword that `word` starts with, if only more keywords or a number follow, as in `LIMIT10`.
fn leading_keyword(word: &str) -> Option<&'static str> {
    let mut upper = [0; LONGEST_KEYWORD];
    upper.iter_mut().zip(word.bytes()).for_each(|(upper, byte)| *upper = byte.to_ascii_uppercase());
    let find = |len| KEYWORDS.binary_search_by(|keyword| keyword.as_bytes().cmp(&upper[..len])).ok();
    let longest = (2..=word.len().min(LONGEST_KEYWORD)).rev().find_map(find).map(|at| KEYWORDS[at]);
    let keyword =
        longest.or(word.starts_with('a').then_some("a")).filter(|_| word.len() <= LONGEST_KEYWORD_RUN)?;
    let rest = &word[keyword.len()..];
    (rest.bytes().next().is_none_or(|byte| byte.is_ascii_digit()) || leading_keyword(rest).is_some())
        .then_some(keyword)
}

/// The character of the `\u` or `\U` escape that `text` starts with, and the escape's length.
fn codepoint_escape(text: &str) -> Option<(char, usize)> {
    let length = match text.as_bytes() {
        [b'\\', b'u', ..] => 6,
        [b'\\', b'U', ..] => 10,
        _ => return None,
    };
    let digits = text.get(2..length).filter(|digits| digits.bytes().all(|byte| byte.is_ascii_hexdigit()))?;
    Some((char::from_u32(u32::from_str_radix(digits, 16).ok()?)?, length))
}

/// Decodes the backslash escapes of `text`. `escape` gives the character and length of the escape that starts its
/// input.
fn unescape(mut text: &str, escape: impl Fn(&str) -> Option<(char, usize)>) -> Option<Cow<'_, str>> {
    let mut plain = String::new();
    while let Some(at) = memchr::memchr(b'\\', text.as_bytes()) {
        let (c, length) = escape(&text[at..])?;
        plain.push_str(&text[..at]);
        plain.push(c);
        text = &text[at + length..];
    }
    Some(if plain.is_empty() { text.into() } else { (plain + text).into() })
}

/// The text of a token that is not a string, with its `\u` and `\U` escapes decoded.
pub(super) fn unescape_codepoints(token: &str) -> Cow<'_, str> {
    unescape(token, |rest| codepoint_escape(rest).or(Some(('\\', 1)))).unwrap_or_default()
}

/// The value of a [`Token::String`], or `None` if it has a bad escape.
pub(super) fn string_value(token: &str) -> Option<Cow<'_, str>> {
    let (quote, _) = tokens(token).char_at(0)?;
    let is_long = match token.as_bytes() {
        [b'\\', ..] => unescape_codepoints(token).chars().take(3).eq([quote; 3]),
        bytes => bytes.starts_with(&[bytes[0]; 3]),
    };
    let mut inside = token;
    for _ in 0..if is_long { 3 } else { 1 } {
        let first = tokens(inside).char_at(0)?.1;
        inside =
            &inside[first..if inside.ends_with(quote) { inside.len() - 1 } else { inside.rfind('\\')? }];
    }
    unescape(inside, |rest| {
        let c = match rest.as_bytes().get(1)? {
            b't' => '\t',
            b'b' => '\u{8}',
            b'n' => '\n',
            b'r' => '\r',
            b'f' => '\u{C}',
            &byte @ (b'"' | b'\'' | b'\\') => byte.into(),
            _ => return codepoint_escape(rest),
        };
        Some((c, 2))
    })
}

/// The comment that separates the queries of a file.
pub(crate) const SEPARATOR: &str = "#EOQ#";

/// The parts of `text` between its [separators](SEPARATOR).
pub(crate) fn split_at_separators(text: &str) -> Vec<&str> {
    let comments = tokens(text).filter(|(token, _)| *token == Token::Comment);
    let ends =
        Vec::from_iter(comments.map(|(_, span)| span.start).filter(|&at| text[at..].starts_with(SEPARATOR)));
    let starts = [0].into_iter().chain(ends.iter().map(|at| at + SEPARATOR.len()));
    starts.zip(ends.iter().copied().chain([text.len()])).map(|(start, end)| &text[start..end]).collect()
}

/// The offset in `text` of the first token after its BASE, PREFIX and VERSION declarations.
pub(crate) fn end_of_prologue(text: &str) -> usize {
    let mut tokens = terminals(text);
    while let Some((token, span)) = tokens.next() {
        match token {
            Token::Keyword("BASE" | "VERSION") => _ = tokens.next(),
            Token::Keyword("PREFIX") => _ = tokens.nth(1),
            _ => return span.start,
        }
    }
    text.len()
}

/// The names of the variables in `text`, without their `?` or `$`.
pub(crate) fn variables(text: &str) -> std::collections::BTreeSet<String> {
    let spans = terminals(text).filter(|(token, _)| *token == Token::Variable);
    spans.map(|(_, span)| unescape_codepoints(&text[span])[1..].to_owned()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn texts(text: &str) -> String {
        tokens(text).map(|(_, span)| &text[span]).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn keywords_can_be_searched() {
        assert!(KEYWORDS.is_sorted() && KEYWORDS.iter().all(|keyword| keyword.len() <= LONGEST_KEYWORD));
    }

    #[test]
    fn the_longest_terminal_wins() {
        for (text, expected) in [
            (":1.2.3.", ":1.2.3 ."),
            ("a.b:c..d.:e", "a.b:c..d.:e"),
            (r":a\..:b", r":a\..:b"),
            (":-a :%4", ": - a : % 4"),
            ("?a-1.e5-.5+1.", "?a -1.e5 -.5 +1 ."),
            (":p+1", ":p +1"),
            (":p?x", ":p ?x"),
            ("?a<?b&&?c>?d", "?a <?b&&?c> ?d"),
            ("?a<=1||?b>=2", "?a <= 1 || ?b >= 2"),
            ("''''a'''''@en-GB-^^", "''''a''' '' @en-GB - ^^"),
            ("_:a.b._", "_:a.b._"),
            ("GROUPBY limit10 true.GRUOP", "GROUP BY limit 10 true . GRUOP"),
            (r"\u0041SK\u007B'\u0027'", r"\u0041SK \u007B '\u0027'"),
        ] {
            assert_eq!(texts(text), expected);
        }
    }

    #[test]
    fn an_escape_in_a_string_is_decoded_once() {
        for (token, value) in [
            (r#""\\u0074""#, Some(r"\u0074")),
            (r#""\u005Ct\u0022""#, Some("\\t\"")),
            (r"\u0027a\u0027", Some("a")),
            ("''''a'''", Some("'a")),
            ("''", Some("")),
            (r"'\uD800'", None),
            (r"'\u+123'", None),
            (r"'\é'", None),
        ] {
            assert_eq!(Vec::from_iter(tokens(token)), [(Token::String, 0..token.len())]);
            assert_eq!(string_value(token).as_deref(), value, "{token}");
        }
    }
}
