//! Generates terminals in random spellings, and the white space and comments between them.

use oxrdf::vocab::xsd;
use oxrdf::{BlankNode, Literal, NamedNode, Variable};

pub(super) const BASE: &str = "http://e/base/doc";
pub(super) const PREFIXES: [(&str, &str); 6] = [
    ("", "http://e/"),
    ("distinct", "http://e/d#"),
    ("a", "urn:a:"),
    ("true", "http://e/t/"),
    ("é.x-1", "http://e/é/"),
    ("FILTER", "http://e/f/"),
];
/// Local names, each as written in a prefixed name and as it appears in the full IRI.
const LOCALS: [(&str, &str); 12] = [
    ("p", "p"),
    ("", ""),
    ("1.2.3", "1.2.3"),
    ("type.object.name", "type.object.name"),
    ("a:b", "a:b"),
    ("x-", "x-"),
    ("%C3%A9", "%C3%A9"),
    (r"a\,b\.", "a,b."),
    (r"\(x\)", "(x)"),
    ("größe·", "größe·"),
    ("SELECT", "SELECT"),
    ("_u0041", "_u0041"),
];
const GAPS: [&str; 10] =
    [" ", " ", " ", "\n", "\t", "\r\n", "  ", " # } \"it's\" <\n", "#\\u\\éxxu1234 \\u000A(\r", "#\n"];

pub(super) struct Generator {
    pub(super) random: fastrand::Rng,
    /// The tokens so far, each with whether the next may follow without a gap; `None` leaves that to `may_touch`.
    tokens: Vec<(String, Option<bool>)>,
    names: usize,
}

impl Generator {
    pub(super) fn new(seed: u64) -> Self {
        Self { random: fastrand::Rng::with_seed(seed), tokens: Vec::new(), names: 0 }
    }

    pub(super) fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())].clone()
    }

    pub(super) fn one_in(&mut self, count: usize) -> bool {
        self.random.usize(..count) == 0
    }

    pub(super) fn put(&mut self, token: impl Into<String>) {
        self.tokens.push((token.into(), None));
    }

    /// Emits a token that needs no gap before the next.
    pub(super) fn put_touching(&mut self, token: &str) {
        self.tokens.push((token.into(), Some(true)));
    }

    /// Emits each word of `words`, in random letter case.
    pub(super) fn keyword(&mut self, words: &str) {
        for word in words.split(' ') {
            let spell = |c: char| if self.random.bool() { c.to_ascii_lowercase() } else { c };
            let word: String = word.chars().map(spell).collect();
            self.put(word);
        }
    }

    /// Emits `words` half of the time, and returns whether it did.
    pub(super) fn maybe(&mut self, words: &str) -> bool {
        self.random.bool().then(|| self.keyword(words)).is_some()
    }

    pub(super) fn within<T>(&mut self, [open, close]: [&str; 2], inside: impl FnOnce(&mut Self) -> T) -> T {
        self.put(open);
        let value = inside(self);
        self.put(close);
        value
    }

    /// Generates `count` items, with `separator` between them unless it is empty.
    pub(super) fn list<T>(
        &mut self,
        count: usize,
        separator: &str,
        mut item: impl FnMut(&mut Self) -> T,
    ) -> Vec<T> {
        let next = |at| {
            if at > 0 && !separator.is_empty() {
                self.keyword(separator);
            }
            item(self)
        };
        (0..count).map(next).collect()
    }

    pub(super) fn text(&mut self) -> String {
        let (tokens, mut text) = (self.tokens.clone(), String::new());
        let has_escapes = self.one_in(3);
        for (at, (token, touches)) in tokens.iter().enumerate() {
            let may_escape = has_escapes && !token.contains(['"', '\'', '\\']);
            for c in token.chars() {
                // Within an IRI, an escape is content and closes nothing.
                if may_escape && !(c == '>' && token.starts_with('<')) && self.one_in(12) {
                    text += &self.codepoint(c)
                } else {
                    text.push(c)
                }
            }
            let next = tokens.get(at + 1).map_or("}", |next| &next.0);
            if !(touches.unwrap_or_else(|| may_touch(token, next)) && self.random.bool()) {
                // Without a space, `<` and a following comment could be read as an IRI.
                text += if token == "<" || token == "<=" { " " } else { "" };
                text += self.pick(&GAPS);
            }
        }
        text
    }

    fn codepoint(&mut self, c: char) -> String {
        let code = u32::from(c);
        if code <= 0xFFFF && self.random.bool() { format!("\\u{code:04x}") } else { format!("\\U{code:08X}") }
    }

    fn new_name(&mut self, start: &str) -> String {
        self.names += 1;
        format!("{start}{}", self.names)
    }

    pub(super) fn generated_variable(&mut self) -> Variable {
        Variable::new_unchecked(self.new_name("-"))
    }

    pub(super) fn generated_node(&mut self) -> BlankNode {
        BlankNode::new_unchecked(self.new_name("-"))
    }

    /// Emits a blank node label that the query does not have yet.
    pub(super) fn labelled_node(&mut self) -> BlankNode {
        let start = self.pick(&["n", "x.y.", "1-", "é"]);
        let label = self.new_name(start);
        self.put(format!("_:{label}"));
        BlankNode::new_unchecked(label)
    }

    pub(super) fn named_variable(&mut self, name: &str) -> Variable {
        let sigil = self.pick(&["?", "$"]);
        self.put(format!("{sigil}{name}"));
        Variable::new_unchecked(name)
    }

    pub(super) fn variable(&mut self) -> Variable {
        let name = self.pick(&["s", "o", "1", "_", "é·", "select", "a"]);
        self.named_variable(name)
    }

    /// Emits a variable that the query does not have yet.
    pub(super) fn new_variable(&mut self) -> Variable {
        let name = self.new_name("v");
        self.named_variable(&name)
    }

    pub(super) fn iri(&mut self) -> NamedNode {
        let ((prefix, namespace), (written, local)) = (self.pick(&PREFIXES), self.pick(&LOCALS));
        let relative = [
            ("", BASE),
            ("#f", "http://e/base/doc#f"),
            ("../x?y=1&z", "http://e/x?y=1&z"),
            ("//h/p", "http://h/p"),
        ];
        let (token, iri) = match self.random.u8(..5) {
            0 => (format!("<{namespace}{local}>"), format!("{namespace}{local}")),
            1 => {
                let (reference, iri) = self.pick(&relative);
                (format!("<{reference}>"), iri.into())
            }
            _ => (format!("{prefix}:{written}"), format!("{namespace}{local}")),
        };
        self.put(token);
        NamedNode::new(iri).unwrap()
    }

    pub(super) fn string(&mut self) -> String {
        let pieces =
            ["a", " ", "\"", "'", "\\", "\n", "\r", "\t", "\u{8}", "é", "😀", "#", "u0041", "{", "<", "\0"];
        let value: String = (0..self.random.usize(..6)).map(|_| self.pick(&pieces)).collect();
        let quote = self.pick(&["\"", "'", "\"\"\"", "'''"]);
        let mut token = String::from(quote);
        for (at, c) in value.char_indices() {
            let short = "\"'\\\n\r\t\u{8}".find(c).map(|at| char::from(b"\"'\\nrtb"[at]));
            let is_long = quote.len() == 3;
            // A long string may hold an unescaped quote, unless another quote follows it.
            let is_lone = is_long && value[at + c.len_utf8()..].starts_with(|next| next != c);
            let must_escape =
                c == '\\' || quote.starts_with(c) && !is_lone || !is_long && matches!(c, '\n' | '\r');
            match short {
                Some(letter) if must_escape || self.random.bool() => token.extend(['\\', letter]),
                None if self.one_in(6) => token += &self.codepoint(c),
                _ => token.push(c),
            }
        }
        self.put(token + quote);
        value
    }

    pub(super) fn literal(&mut self) -> Literal {
        match self.random.u8(..7) {
            0 => Literal::new_simple_literal(self.string()),
            1 => {
                let (value, tag) = (self.string(), self.pick(&["en", "EN-gb", "zh-classical", "x-1a"]));
                self.put(format!("@{tag}"));
                Literal::new_language_tagged_literal_unchecked(value, tag.to_lowercase())
            }
            2 => {
                let value = self.string();
                self.put_touching("^^");
                Literal::new_typed_literal(value, self.iri())
            }
            3 => {
                let value = self.random.bool();
                self.keyword(if value { "TRUE" } else { "FALSE" });
                value.into()
            }
            _ => {
                let (digits, datatype) = self.pick(&[
                    ("1", xsd::INTEGER),
                    ("007", xsd::INTEGER),
                    ("1.50", xsd::DECIMAL),
                    (".5", xsd::DECIMAL),
                    ("1.e3", xsd::DOUBLE),
                    (".1E-2", xsd::DOUBLE),
                    ("2e+0", xsd::DOUBLE),
                ]);
                let lexical = format!("{}{digits}", self.pick(&["", "", "+", "-"]));
                self.put(&*lexical);
                Literal::new_typed_literal(lexical, datatype)
            }
        }
    }
}

/// Whether two tokens stay two without a gap between them.
fn may_touch(token: &str, next: &str) -> bool {
    let is_among = |all: &str, text: &str| all.split(' ').any(|known| known == text);
    let is_closed =
        token.len() > 1 && (token.starts_with(['?', '$']) || token.starts_with('<') && token.ends_with('>'));
    let is_string = token.starts_with(['"', '\'']);
    let is_number = token.parse::<f64>().is_ok();
    match token {
        "<" | "<=" => false,
        "." => next.starts_with(['}', '?', '$', '<', '[', '(']),
        _ if is_among("{ } ( ) [ ] , ;", token) || is_among("{ } ( ) [ ] , ; .", next) => true,
        _ if is_among("* / = != > >= && || ^ | !", token) => true,
        _ if is_string => next.starts_with(['@', '^', '?', '$']),
        _ if is_closed || is_number => {
            is_among("+ - * / = != > >= && || |", next) || next.starts_with(['?', '$'])
        }
        _ => next.len() > 1 && next.starts_with(['?', '$']),
    }
}
