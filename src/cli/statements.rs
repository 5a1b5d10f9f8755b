//! Finding the REPL's statements in its lines, and remembering their prefixes.

use std::collections::BTreeMap;

use oxiri::Iri;
use spargebra::SparqlParser;

use crate::plan::lexer::{Token, tokens};

/// Whether `text` holds only space and comments.
pub(super) fn is_blank(text: &str) -> bool {
    tokens(text).all(|(token, _)| token == Token::Comment)
}

/// Whether `text` is one or more PREFIX and BASE declarations, valid or not, and nothing else.
pub(super) fn is_prologue(text: &str) -> bool {
    let words: Vec<_> = tokens(text).filter(|(token, _)| *token != Token::Comment).collect();
    let mut declarations = words.split_inclusive(|(token, _)| *token == Token::Iri);
    !words.is_empty()
        && declarations.all(|declaration| match declaration {
            [(_, keyword), _, (Token::Iri, _)] => text[keyword.clone()].eq_ignore_ascii_case("PREFIX"),
            [(_, keyword), (Token::Iri, _)] => text[keyword.clone()].eq_ignore_ascii_case("BASE"),
            _ => false,
        })
}

/// The statement without its `;`, if `text` ends with one that is outside braces, strings, IRIs and comments.
pub(super) fn finished(text: &str) -> Option<&str> {
    let (mut depth, mut last) = (0_i64, None);
    for (token, span) in tokens(text).filter(|(token, _)| *token != Token::Comment) {
        depth += i64::from(token == Token::Symbol(b'{')) - i64::from(token == Token::Symbol(b'}'));
        last = (token == Token::Symbol(b';')).then_some(span.start);
    }
    last.filter(|_| depth <= 0).map(|end| &text[..end])
}

/// The base and the prefixes that earlier statements declared.
#[derive(Default)]
pub(super) struct Prologue {
    pub(super) base: Option<String>,
    prefixes: BTreeMap<String, String>,
}

impl Prologue {
    pub(super) fn parser(&self) -> SparqlParser {
        let declare = |parser: SparqlParser, (name, iri)| {
            parser.with_prefix(name, iri).expect("only valid IRIs are kept")
        };
        self.prefixes.iter().fold(SparqlParser::new(), declare)
    }

    /// The declarations that give a text the same meaning elsewhere. They have no line break, so its lines stay true.
    pub(super) fn declarations(&self, location: Option<&str>) -> String {
        let base = self.base.as_deref().or(location).map(|base| format!("BASE <{base}> "));
        let prefixes = self.prefixes.iter().map(|(name, iri)| format!("PREFIX {name}: <{iri}> "));
        base.into_iter().chain(prefixes).collect()
    }

    /// Takes in the valid declarations that `text` starts with, and says whether they are all of it.
    pub(super) fn learn(&mut self, text: &str) -> bool {
        let mut words =
            tokens(text).filter(|(token, _)| *token != Token::Comment).map(|(_, span)| &text[span]);
        while let Some(keyword) = words.next() {
            let name = match keyword.to_ascii_uppercase().as_str() {
                "BASE" => None,
                "PREFIX" => match words.next().and_then(|name| name.strip_suffix(':')) {
                    Some(name) => Some(name),
                    None => return false,
                },
                _ => return false,
            };
            let Some(iri) = words.next().and_then(|iri| self.resolve(iri)) else { return false };
            match name {
                Some(name) => _ = self.prefixes.insert(name.into(), iri),
                None => self.base = Some(iri),
            }
        }
        true
    }

    fn resolve(&self, bracketed: &str) -> Option<String> {
        let iri = bracketed.strip_prefix('<')?.strip_suffix('>')?;
        let resolved = match &self.base {
            Some(base) => Iri::parse(base.as_str()).ok()?.resolve(iri),
            None => Iri::parse(iri.to_owned()),
        };
        resolved.ok().map(Iri::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_final_semicolon_in_the_open_ends_a_statement() {
        for open in [
            "ASK { ?s ?p ?o ;",
            "ASK {} # ;",
            "ASK {} '''a;",
            "ASK {} <a:;>",
            "ASK { '}' ;",
            "ASK {} ; ASK",
            "ASK {} :a\\;",
        ] {
            assert_eq!(finished(open), None, "{open}");
        }
        for whole in [
            "ASK {}",
            "ASK { <a:#> ?p '{' }\n",
            "ASK { FILTER(?a < 1) }",
            "ASK { ?s ?p '''\n;\n''' }",
            "ASK }",
        ] {
            assert_eq!(finished(&format!("{whole}; # done\n")), Some(whole));
        }
    }
}
