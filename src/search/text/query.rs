//! A search: its syntax, and whether a string matches it.
//!
//! ```text
//! list    = chain { [OR] chain }
//! chain   = operand { AND operand }
//! operand = { NOT | - | + } ( word[*] | "phrase[*]" | 'phrase[*]' | ( list ) )
//! ```

use std::iter::Peekable;

use serde::{Deserialize, Serialize};

use super::analysis::{Document, Stemmer, fold, lower_case_words};

const MAX_TOKENS: usize = 2048;
const MAX_DEPTH: usize = 32;
/// What a match by stems counts for, so that the word itself ranks higher.
const STEM_WEIGHT: f64 = 0.5;
/// The operators that are no words, each with what it stands for.
const SYMBOLS: [(&str, &str); 7] =
    [("(", "("), (")", ")"), ("+", "+"), ("-", "NOT"), ("!", "NOT"), ("&&", "AND"), ("||", "OR")];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Dialect {
    /// That of `text:query`. Operators are in upper case, and any of several words is enough.
    Lucene,
    /// That of `bif:contains`. Operators are in any case, and all words are needed.
    Virtuoso,
}

/// Words that must follow one another. A single word is a phrase too.
#[derive(Clone, Debug)]
pub(crate) struct Phrase {
    lower_case: Vec<String>,
    pub(crate) words: Vec<String>,
    /// Whether the last word need only start a word of the string. Such a phrase is not stemmed.
    pub(crate) is_prefix: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Clause {
    Phrase(Phrase),
    And(Vec<Clause>),
    Or(Vec<Clause>),
    Not(Box<Clause>),
}

#[derive(Clone, Debug)]
pub(crate) struct TextQuery {
    pub(crate) root: Clause,
    /// The phrases that add to a score: all that are not negated.
    pub(crate) scored: Vec<Phrase>,
}

impl Phrase {
    pub(crate) fn stems(&self, stemmer: Stemmer) -> Vec<String> {
        self.lower_case.iter().map(|word| stemmer.stem(word)).collect()
    }

    /// How often `document` has these words. Words that only have the same stems, in its language, count for less.
    pub(super) fn occurrences(&self, document: &Document) -> f64 {
        let last = self.words.len() - 1;
        let stems = document.stems.as_ref().filter(|_| !self.is_prefix);
        let stems = stems.map(|(stemmer, theirs)| (self.stems(*stemmer), theirs));
        let weight = |(at, words): (usize, &[String])| {
            let (theirs, ours) = (&words[last], &self.words[last]);
            let has_last = theirs == ours || self.is_prefix && theirs.starts_with(ours);
            if has_last && words[..last] == self.words[..last] {
                1.0
            } else if stems.as_ref().is_some_and(|(ours, theirs)| theirs[at..=at + last] == **ours) {
                STEM_WEIGHT
            } else {
                0.0
            }
        };
        document.words.windows(last + 1).enumerate().map(weight).sum()
    }
}

impl Clause {
    pub(crate) fn matches(&self, document: &Document) -> bool {
        match self {
            Self::Phrase(phrase) => phrase.occurrences(document) > 0.0,
            Self::And(clauses) => clauses.iter().all(|clause| clause.matches(document)),
            Self::Or(clauses) => clauses.iter().any(|clause| clause.matches(document)),
            Self::Not(clause) => !clause.matches(document),
        }
    }
}

enum SearchToken {
    /// `None` for text that has no word, such as a dash.
    Phrase(Option<Phrase>),
    Symbol(&'static str),
}

/// An operator in an unquoted `word` that the dialect's own store has, and that would be misread as punctuation.
fn unsupported_operator(word: &str, dialect: Dialect) -> Option<&str> {
    match dialect {
        Dialect::Virtuoso => word.eq_ignore_ascii_case("NEAR").then_some(word),
        // These start a fuzzy search, a boost, a wildcard, a field's value, a range and a regular expression.
        Dialect::Lucene => word
            .match_indices(['~', '^', '?', ':', '[', '{', '/'])
            .find(|&(at, sign)| if sign == "/" { at == 0 } else { !word[..at].ends_with('\\') })
            .map(|(_, sign)| sign),
    }
}

fn tokens(mut text: &str, dialect: Dialect) -> Result<Vec<SearchToken>, String> {
    let mut tokens = Vec::new();
    loop {
        text = text.trim_start();
        let Some(first) = text.chars().next() else { return Ok(tokens) };
        if tokens.len() == MAX_TOKENS {
            return Err(format!("it has more than {MAX_TOKENS} words and operators"));
        }
        let is_sign = |sign: &str| {
            text.strip_prefix(sign).is_some_and(|rest| rest.starts_with(|c: char| !c.is_whitespace()))
        };
        if let Some((symbol, meaning)) = SYMBOLS.into_iter().find(|(symbol, _)| text.starts_with(symbol))
            && (!matches!(meaning, "+" | "NOT") || is_sign(symbol))
        {
            tokens.push(SearchToken::Symbol(meaning));
            text = &text[symbol.len()..];
            continue;
        }
        let quoted = match first {
            '"' => Some(text[1..].split_once('"').ok_or("a \" is never closed")?),
            '\'' => text[1..].split_once('\''),
            _ => None,
        };
        let end = text.find(|c: char| c.is_whitespace() || "()\"".contains(c)).unwrap_or(text.len());
        let (content, rest) = quoted.unwrap_or(text.split_at(end));
        if let Some(operator) = unsupported_operator(content, dialect).filter(|_| quoted.is_none()) {
            return Err(format!("{operator} is no operator here; as text, it must be in quotes"));
        }
        let is_operator = |name: &&str| match dialect {
            Dialect::Lucene => content == *name,
            Dialect::Virtuoso => content.eq_ignore_ascii_case(name),
        };
        let operator = ["AND", "OR", "NOT"].into_iter().find(is_operator).filter(|_| quoted.is_none());
        let (stem, has_outer_star) =
            (content.trim_end().trim_end_matches('*'), quoted.is_some() && rest.starts_with('*'));
        let lower_case = lower_case_words(stem);
        if stem.contains('*') || lower_case.is_empty() && content.contains('*') {
            return Err("a * can only follow the last word of a phrase".into());
        }
        let (words, is_prefix) =
            (lower_case.iter().map(|word| fold(word)).collect(), content.contains('*') || has_outer_star);
        let phrase = (!lower_case.is_empty()).then_some(Phrase { lower_case, words, is_prefix });
        tokens.push(operator.map_or(SearchToken::Phrase(phrase), SearchToken::Symbol));
        text = &rest[usize::from(has_outer_star)..];
    }
}

struct SearchParser {
    tokens: Peekable<std::vec::IntoIter<SearchToken>>,
    dialect: Dialect,
    scored: Vec<Phrase>,
}

impl SearchParser {
    fn is_at(&mut self, symbol: &str) -> bool {
        matches!(self.tokens.peek(), Some(SearchToken::Symbol(found)) if *found == symbol)
    }

    fn accept(&mut self, symbol: &str) -> bool {
        self.is_at(symbol) && self.tokens.next().is_some()
    }

    /// Reads up to a `)` or the end. Where no OR joins it to its neighbours, a chain that starts with NOT or `+` is
    /// required, as in Lucene.
    fn list(&mut self, depth: usize, is_negated: bool) -> Result<Clause, String> {
        let (mut required, mut optional, mut has_plus) = (Vec::new(), Vec::new(), false);
        let mut follows_or = false;
        while follows_or || self.tokens.peek().is_some() && !self.is_at(")") {
            let (is_plus, is_not) = (self.is_at("+"), self.is_at("NOT"));
            let mut chain = Vec::from_iter(self.operand(depth, is_negated)?);
            while self.accept("AND") || self.is_at_implicit_and() {
                chain.extend(self.operand(depth, is_negated)?);
            }
            let stands_alone = !std::mem::replace(&mut follows_or, self.accept("OR")) && !follows_or;
            has_plus |= stands_alone && is_plus && !chain.is_empty();
            let clauses = if stands_alone && (is_plus || is_not) { &mut required } else { &mut optional };
            clauses.extend((!chain.is_empty()).then(|| joined(chain, Clause::And)));
        }
        if required.is_empty() || !optional.is_empty() && !has_plus {
            required.insert(0, joined(optional, Clause::Or));
        }
        Ok(joined(required, Clause::And))
    }

    fn is_at_implicit_and(&mut self) -> bool {
        self.dialect == Dialect::Virtuoso
            && self.tokens.peek().is_some()
            && !self.is_at(")")
            && !self.is_at("OR")
    }

    fn operand(&mut self, depth: usize, is_negated: bool) -> Result<Option<Clause>, String> {
        if depth == MAX_DEPTH {
            return Err(format!("it is nested more than {MAX_DEPTH} deep"));
        }
        match self.tokens.next() {
            Some(SearchToken::Phrase(phrase)) => {
                self.scored.extend(phrase.clone().filter(|_| !is_negated));
                Ok(phrase.map(Clause::Phrase))
            }
            Some(SearchToken::Symbol("+")) => self.operand(depth + 1, is_negated),
            Some(SearchToken::Symbol("NOT")) => {
                Ok(self.operand(depth + 1, !is_negated)?.map(|it| Clause::Not(it.into())))
            }
            Some(SearchToken::Symbol("(")) => {
                let list = self.list(depth + 1, is_negated)?;
                if self.accept(")") { Ok(Some(list)) } else { Err("a ( is never closed".into()) }
            }
            Some(SearchToken::Symbol(symbol)) => Err(format!("a word is missing before {symbol}")),
            None => Err("a word is missing at its end".into()),
        }
    }
}

fn joined(mut clauses: Vec<Clause>, join: fn(Vec<Clause>) -> Clause) -> Clause {
    if clauses.len() == 1 { clauses.remove(0) } else { join(clauses) }
}

impl TextQuery {
    /// Reads a search. One without a word matches nothing. An error says what is wrong with "it".
    pub(crate) fn parse(text: &str, dialect: Dialect) -> Result<Self, String> {
        let mut parser = SearchParser {
            tokens: tokens(text, dialect)?.into_iter().peekable(),
            dialect,
            scored: Vec::new(),
        };
        let root = parser.list(0, false)?;
        match parser.tokens.next() {
            None => Ok(Self { root, scored: parser.scored }),
            Some(_) => Err("a ) has no ( to match".into()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn operators_bind_as_their_dialect_says() {
        let strings = ["red fox", "red hen", "blue fox", "fox red", "O'Neil and co"];
        for (query, lucene, virtuoso) in [
            ("red fox", "11110", "10010"),
            ("red AND fox", "10010", "10010"),
            ("red && fox", "10010", "10010"),
            ("hen || blue", "01100", "01100"),
            ("!red fox", "00100", "00100"),
            ("'fox?'", "10110", "10110"),
            ("red and fox", "11111", "10010"),
            ("'red fox'", "10000", "10000"),
            ("\"red f*\" OR bl*", "10100", "10100"),
            ("red NOT fox", "01000", "01000"),
            ("hen OR NOT fox", "01001", "01001"),
            ("hen blue -red", "00100", "00000"),
            ("+blue red", "00100", "00000"),
            ("NOT (red OR blue)", "00001", "00001"),
            ("hen OR blue AND fox", "01100", "01100"),
            ("o'neil - ", "00001", "00001"),
            ("", "00000", "00000"),
        ] {
            for (dialect, expected) in [(Dialect::Lucene, lucene), (Dialect::Virtuoso, virtuoso)] {
                let root = TextQuery::parse(query, dialect).unwrap().root;
                let found =
                    strings.map(|string| if root.matches(&Document::new(string, None)) { '1' } else { '0' });
                assert_eq!(String::from_iter(found), expected, "{query} in {dialect:?}");
            }
        }
        for bad in ["red AND", "OR red", "red OR", "(red", "red)", "\"red", "*", "r*d", &"(".repeat(99)] {
            assert!(TextQuery::parse(bad, Dialect::Lucene).is_err(), "{bad}");
        }
        for foreign in ["foxx~1", "\"red fox\"~2", "fox^2", "fo?", "/fo./", "label:fox", "[a TO g]"] {
            assert!(TextQuery::parse(foreign, Dialect::Lucene).is_err(), "{foreign}");
        }
        assert!(TextQuery::parse("a/b fox\\?", Dialect::Lucene).is_ok());
        assert!(TextQuery::parse("red NEAR fox", Dialect::Virtuoso).is_err());
    }
}
