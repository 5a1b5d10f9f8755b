//! Finds where a REPL statement ends. It uses the SPARQL lexer, so a `;` in a string, IRI or comment does not count.

use crate::engine::lexer::{Token, terminals};

/// Whether `text` holds only space and comments.
pub(crate) fn is_blank(text: &str) -> bool {
    terminals(text).next().is_none()
}

/// Whether `text` is one or more PREFIX and BASE declarations, valid or not, and nothing else.
pub(crate) fn is_prologue(text: &str) -> bool {
    let tokens: Vec<_> = terminals(text).map(|(token, _)| token).collect();
    !tokens.is_empty()
        && tokens.split_inclusive(|token| *token == Token::Iri).all(|declaration| {
            matches!(
                declaration,
                [Token::Keyword("PREFIX"), _, Token::Iri] | [Token::Keyword("BASE"), Token::Iri]
            )
        })
}

/// The statement without its `;`, if `text` ends with one that is outside braces, strings, IRIs and comments.
pub(crate) fn finished(text: &str) -> Option<&str> {
    let (mut depth, mut last) = (0, None);
    for (token, span) in terminals(text) {
        depth += brace_depth(token);
        last = (token == Token::Symbol(";")).then_some(span.start);
    }
    last.filter(|_| depth <= 0).map(|end| &text[..end])
}

/// The change in brace depth at `token`: 1, -1 or 0.
pub(crate) fn brace_depth(token: Token) -> i64 {
    i64::from(token == Token::Symbol("{")) - i64::from(token == Token::Symbol("}"))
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
