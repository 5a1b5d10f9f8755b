//! Saying what is wrong with a query or an update that does not parse.
//!
//! The parser reports the furthest place that it looked at, and it looks a whole keyword ahead, so neither its
//! position nor its list of expected tokens can be trusted. It can tell whether a text is the beginning of some
//! query, though. A binary search over the beginnings finds the first token that no query can have there.

use std::fmt::Display;
use std::ops::Range;

use oxiri::IriRef;
use spargebra::SparqlParser;

use super::aliases::with_keys_wrapped;
use super::excerpt::Excerpt;
use super::lexer::{Token, tokens};
use super::parse::Grammar;
use super::update::{FIRST_WORDS, declaration_length, is_one_of};
use crate::error::Error;

/// More than the longest keyword, so that looking ahead for one never crosses it.
const GAP: &str = "                    \n";
/// How many characters of the line are shown on either side of an error, and of a token.
const CHARACTERS_SHOWN: usize = 50;
const BRACKETS: [(&str, &str); 3] = [("{", "}"), ("(", ")"), ("[", "]")];

/// The parser's words for the rules on a SELECT, and ours. They hold only once the whole SELECT has been read.
const SELECT_RULES: &[(&str, &str)] = &[
    ("contains a variable that is unbound", "SELECT has a variable that is neither grouped nor aggregated"),
    (
        "an expression with a variable that is unbound",
        "an expression in SELECT has a variable that is neither grouped nor aggregated",
    ),
    ("SELECT overrides an existing variable", "AS in SELECT names a variable that is already in scope"),
    ("Duplicated variable name in SELECT", "SELECT names a variable twice"),
    ("SELECT * is not authorized", "SELECT * cannot be used with GROUP BY or an aggregate"),
    ("BIND is overriding", "BIND names a variable that is already in scope"),
];

/// The parser's words for its other rules, and ours.
const RULES: &[(&str, &str)] = &[
    ("Unexpected aggregate", "an aggregate cannot be used here"),
    ("Repeated variables are not allowed in VALUES", "VALUES names a variable twice"),
    ("The VALUES clause rows", "each row of VALUES needs one value, or UNDEF, for each variable"),
    ("The query limit should be", "LIMIT is too large"),
    ("The query offset should be", "OFFSET is too large"),
    ("language tag parsing failed", "the language tag is not valid"),
    ("escape sequence should be followed", "a \\u escape must give a character in hexadecimal digits"),
    ("IRIs are only allowed to contain escape", "an IRI can hold no escape but \\u and \\U"),
    ("The LATERAL modifier", "LATERAL is not part of SPARQL 1.1"),
    ("in SPARQL 1.2", "this syntax belongs to SPARQL 1.2, and only 1.1 is supported"),
];

/// The error for a `text` that `parser` has refused. It has the tokens of `excerpt`, each in its place.
pub(super) fn syntax_error(
    text: &str,
    excerpt: &Excerpt<'_>,
    parser: &SparqlParser,
    grammar: Grammar,
) -> Error {
    let tokens = whole_tokens(text);
    let query = Refused { text, excerpt, grammar, unlabelled: without_labels(text, &tokens), parser, tokens };
    // The parser reads on past an open string, and past the `~` of SPARQL 1.2, though no query has either.
    let is_possible = |(token, span): &&(Token, Range<usize>)| {
        *token != Token::Symbol(b'~') && !is_open(*token, &text[span.clone()])
    };
    let possible = query.tokens.iter().take_while(is_possible).count();
    let fault = query.tokens[..possible].partition_point(|(_, span)| query.can_go_on(span.end, ""));
    if fault < query.tokens.len() { query.at_token(fault) } else { query.at_end() }
}

struct Refused<'a> {
    text: &'a str,
    excerpt: &'a Excerpt<'a>,
    grammar: Grammar,
    /// The text with `[ ]` for each blank node label. The parser finds its reasons in a second pass, which
    /// stops at the first label, as it has seen that before.
    unlabelled: String,
    parser: &'a SparqlParser,
    tokens: Vec<(Token, Range<usize>)>,
}

impl Refused<'_> {
    fn word(&self, position: usize) -> &str {
        self.tokens.get(position).map_or("", |(_, span)| &self.text[span.clone()])
    }

    /// What the parser says of `text`. It is empty if that is valid.
    fn parse(&self, text: &str) -> String {
        let text = &with_keys_wrapped(text);
        let error = match self.grammar {
            Grammar::Query => self.parser.clone().parse_query(text).err(),
            Grammar::Update | Grammar::Data => self.parser.clone().parse_update(text).err(),
        };
        error.map(|error| error.to_string()).unwrap_or_default()
    }

    /// The parser's reasons to refuse the text up to `end`, followed by `tail`.
    fn complaint(&self, end: usize, tail: &str) -> String {
        self.parse(&format!("{}{tail}", &self.unlabelled[..end]))
    }

    /// Whether the text up to `end`, followed by `tail`, is the beginning of some query: the parser then gets
    /// across a gap after it.
    fn can_go_on(&self, end: usize, tail: &str) -> bool {
        // The parser reads an IRI up to the next `>`, however far away. This one makes an open IRI fail.
        let (start, tail) = (&self.text[..end], format!("{tail}{GAP}>"));
        let last_line = start.matches('\n').count() + 2;
        self.parse(&format!("{start}{tail}")).starts_with(&format!("error at {last_line}:"))
            && !is_about_iri(&self.complaint(end, &tail))
    }

    fn at_token(&self, position: usize) -> Error {
        let ((token, span), word) = (&self.tokens[position], self.word(position));
        let here = |message: &dyn Display| self.error(span.start, message);
        let noun = self.grammar.noun();
        if is_open(*token, word) {
            return here(&"this string is never closed");
        }
        // With the text cut short, looking ahead cannot hide a broken rule behind a failure further on.
        let (before, after) = (self.complaint(span.start, ""), self.complaint(span.end, ""));
        if after.contains("Prefix not found")
            && let Some((prefix, _)) = word.split_once(':')
        {
            let prefix = if prefix.starts_with(['?', '$']) { "" } else { prefix };
            return here(&format_args!("the prefix {prefix}: is not declared"))
                .with_help(format_args!("add PREFIX {prefix}: <IRI> before the {noun}"));
        }
        if let Some(error) = self.at_forbidden_term(&after) {
            return error;
        }
        let ends_group = (word == "}").then(|| broken(SELECT_RULES, &before)).flatten();
        let rule = ends_group.or(broken(RULES, &after)).or(broken(RULES, &before));
        // A lone `~` is more likely a slip than SPARQL 1.2.
        if let Some(rule) = rule.filter(|_| word != "~") {
            return here(&rule);
        }
        if is_about_iri(&after) {
            let shown = printable(word.chars().take(2 * CHARACTERS_SHOWN));
            return match (*token == Token::Iri).then(|| IriRef::parse(&word[1..word.len() - 1])) {
                Some(Ok(iri)) if !iri.is_absolute() => {
                    here(&format_args!("{shown} is a relative IRI, and there is no base"))
                        .with_help(format_args!("write the IRI in full, or add BASE <IRI> before the {noun}"))
                }
                Some(Err(error)) => here(&format_args!("{shown} is not a valid IRI: {error}")),
                _ => here(&format_args!("{shown} does not give a valid IRI")),
            };
        }
        if word == "<" && is_about_iri(&self.complaint(span.end, " >")) {
            return here(&"this IRI is never closed, or holds a character that it cannot, such as a space");
        }
        // A term of a kind that may stand here has its fault within.
        if *token == Token::String && self.can_go_on(span.start, " ''") {
            return here(&"this string has a \\ that starts no valid escape");
        }
        if word.starts_with("_:")
            && (0..position).any(|earlier| self.word(earlier) == word)
            && self.can_go_on(span.start, " []")
        {
            return here(&"a blank node label cannot be shared by two graph patterns");
        }
        if let Some((opener, _)) = BRACKETS.iter().find(|(_, closer)| *closer == word) {
            let open = self.open_brackets(position);
            if !open.iter().any(|&bracket| self.word(bracket) == *opener) {
                return here(&format_args!("this {word} has no {opener} to match"));
            }
            if let Some(&inner) = open.last().filter(|&&inner| self.word(inner) != *opener) {
                return self.unclosed(inner);
            }
        }
        let shown = printable(word.chars().take(CHARACTERS_SHOWN));
        if position == self.prologue_length() {
            return self.at_start(position, &shown);
        }
        if self.grammar != Grammar::Query && is_one_of(word, &FIRST_WORDS) && before.is_empty() {
            return here(&format_args!("unexpected {shown}")).with_help("put a ; between two operations");
        }
        here(&format_args!("unexpected {shown} in: {}", self.line_around(span.start)))
    }

    fn at_start(&self, position: usize, shown: &str) -> Error {
        let is = |keywords: &[&str]| is_one_of(shown, keywords);
        let (message, help) = match self.grammar {
            Grammar::Query if is(&FIRST_WORDS) => (
                "this is a SPARQL Update, and not a query".into(),
                "send it with adhash update, or to an endpoint as update=",
            ),
            Grammar::Query => (
                format!("a query cannot start with {shown}"),
                "start it with SELECT, ASK, CONSTRUCT or DESCRIBE",
            ),
            _ if is(&["SELECT", "ASK", "CONSTRUCT", "DESCRIBE"]) => (
                "this is a query, and not an update".into(),
                "send it with adhash query, or to an endpoint as query=",
            ),
            _ => (
                format!("an operation cannot start with {shown}"),
                "start it with INSERT, DELETE, WITH, LOAD, CLEAR, CREATE, DROP, COPY, MOVE or ADD",
            ),
        };
        self.error(self.tokens[position].1.start, message).with_help(help)
    }

    /// The parser refuses a variable in DATA, or a blank node in DELETE, only at the end of the block.
    fn at_forbidden_term(&self, complaint: &str) -> Option<Error> {
        let no_variables = complaint.contains("Variables a");
        let no_blank_nodes = complaint.contains("lank nodes are not allowed");
        (0..self.tokens.len()).find_map(|position| {
            let (word, here) =
                (self.word(position), |message| self.error(self.tokens[position].1.start, message));
            if no_variables && word.starts_with(['?', '$']) {
                let help = "write DELETE WHERE { … }, or INSERT { … } WHERE { … }";
                return Some(here("a variable cannot be used in INSERT DATA or DELETE DATA").with_help(help));
            }
            let is_blank =
                word.starts_with("_:") || word == "[" || word == "(" && self.word(position + 1) != ")";
            (no_blank_nodes && is_blank).then(|| {
                here("a blank node cannot be used in DELETE")
                    .with_help("match it with a variable, in DELETE WHERE")
            })
        })
    }

    fn at_end(&self) -> Error {
        let end = self.tokens.last().map_or(0, |(_, span)| span.end);
        if self.grammar == Grammar::Query && self.prologue_length() == self.tokens.len() {
            return self.error(end, "the query is empty");
        }
        if let Some(&inner) = self.open_brackets(self.tokens.len()).last() {
            return self.unclosed(inner);
        }
        let complaint = self.complaint(end, "");
        match broken(SELECT_RULES, &complaint).or(broken(RULES, &complaint)) {
            Some(rule) => {
                self.error(self.tokens.get(self.prologue_length()).map_or(end, |t| t.1.start), rule)
            }
            None => {
                let what = if self.grammar == Grammar::Query { "query" } else { "the operation" };
                self.error(end, format_args!("unexpected end of {what} in: {}", self.line_around(end)))
            }
        }
    }

    /// The number of tokens that the PREFIX and BASE declarations take, an unfinished last one counted as whole.
    fn prologue_length(&self) -> usize {
        let mut length = 0;
        while let Some(more) = declaration_length(self.word(length)) {
            length += more;
        }
        length
    }

    /// The brackets that are open after the first `count` tokens, outermost first.
    fn open_brackets(&self, count: usize) -> Vec<usize> {
        let mut open = Vec::new();
        for position in 0..count {
            match self.word(position) {
                "{" | "(" | "[" => open.push(position),
                "}" | ")" | "]" => _ = open.pop(),
                _ => {}
            }
        }
        open
    }

    fn unclosed(&self, position: usize) -> Error {
        self.error(
            self.tokens[position].1.start,
            format_args!("this {} is never closed", self.word(position)),
        )
    }

    fn error(&self, offset: usize, message: impl Display) -> Error {
        self.excerpt.locate(Error::syntax(message), offset)
    }

    fn line_around(&self, offset: usize) -> String {
        let (before, after) = self.excerpt.whole.split_at(self.excerpt.place(offset));
        let before = before.rsplit('\n').next().unwrap_or_default().trim_start();
        let after = after.lines().next().unwrap_or_default().trim_end();
        let hidden = before.chars().count().saturating_sub(CHARACTERS_SHOWN);
        let shown = printable(before.chars().skip(hidden).chain(after.chars().take(CHARACTERS_SHOWN)));
        let [left, right] = [hidden > 0, after.chars().count() > CHARACTERS_SHOWN]
            .map(|is_cut| if is_cut { "…" } else { "" });
        format!("{left}{shown}{right}")
    }
}

fn broken(rules: &[(&str, &'static str)], complaint: &str) -> Option<&'static str> {
    rules.iter().find(|(theirs, _)| complaint.contains(theirs)).map(|(_, ours)| *ours)
}

fn is_about_iri(complaint: &str) -> bool {
    complaint.contains("IRI parsing failed") || complaint.contains("IRIs are ")
}

/// A terminal would obey control characters.
fn printable(characters: impl Iterator<Item = char>) -> String {
    let replace = |c: char| if c.is_whitespace() { ' ' } else { char::REPLACEMENT_CHARACTER };
    characters.map(|c| if c.is_control() { replace(c) } else { c }).collect()
}

/// Whether the token is a string without its closing quote.
fn is_open(token: Token, word: &str) -> bool {
    let is_closed = || {
        let inside = word[1..].strip_suffix(&word[..1]);
        inside.is_some_and(|inside| (inside.len() - inside.trim_end_matches('\\').len()) % 2 == 0)
    };
    token == Token::OpenString || token == Token::String && !is_closed()
}

/// Every token keeps its place.
fn without_labels(text: &str, tokens: &[(Token, Range<usize>)]) -> String {
    let mut unlabelled = text.to_owned();
    for (_, span) in tokens {
        if text[span.clone()]
            .strip_prefix("_:")
            .is_some_and(|label| !label.is_empty() && !label.contains(':'))
        {
            unlabelled.replace_range(span.clone(), &format!("[{}]", " ".repeat(span.len() - 2)));
        }
    }
    unlabelled
}

/// The tokens without comments, and with those joined that the grammar lets no space come between.
fn whole_tokens(text: &str) -> Vec<(Token, Range<usize>)> {
    let mut whole: Vec<(Token, Range<usize>)> = Vec::new();
    for (token, span) in tokens(text).filter(|(token, _)| *token != Token::Comment) {
        match whole.last_mut() {
            Some((_, last)) if last.end == span.start && joins(&text[last.clone()], &text[span.clone()]) => {
                last.end = span.end;
            }
            _ => whole.push((token, span)),
        }
    }
    whole
}

fn joins(left: &str, right: &str) -> bool {
    let is_digits = right.starts_with(|c: char| c.is_ascii_digit());
    let is_mantissa = |text: &str| {
        let digits = text.strip_suffix(['e', 'E']).filter(|digits| !digits.is_empty());
        digits.is_some_and(|digits| digits.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.'))
    };
    match (left, right) {
        ("^", "^") | ("&", "&") | ("|", "|") | ("!" | "<" | ">", "=") => true,
        ("@", _) => right.starts_with(|c: char| c.is_ascii_alphabetic()),
        (".", _) => is_digits,
        (_, "+" | "-") => is_mantissa(left),
        _ => is_digits && left.strip_suffix(['+', '-']).is_some_and(is_mantissa),
    }
}
