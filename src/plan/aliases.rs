//! Two uses of AS that the parser library gets wrong. It gets both right with `COALESCE(?a)`, which means `?a`.

use std::borrow::Cow;

use super::lexer::{Token, tokens};

/// Beside aggregates, the parser lets no expression of SELECT use the result of an earlier one, as in
/// `(COUNT(*) AS ?n) (?n * 2 AS ?m)`.
pub(super) fn with_aliases_wrapped(text: &str) -> String {
    let (mut wrapped, mut done, mut is_in_select) = (String::new(), 0, false);
    let (mut aliases, mut before): (Vec<&str>, [&str; 2]) = Default::default();
    for (_, place) in tokens(text).filter(|(token, _)| *token != Token::Comment) {
        let word = &text[place.clone()];
        match word.strip_prefix(['?', '$']) {
            Some(name) if before[1].eq_ignore_ascii_case("AS") => {
                aliases.extend(is_in_select.then_some(name))
            }
            Some(name) if aliases.contains(&name) && !before[0].eq_ignore_ascii_case("BOUND") => {
                wrapped.extend([&text[done..place.start], " COALESCE(", word, ")"]);
                done = place.end;
            }
            None if word == "{" => (is_in_select, aliases) = (false, Vec::new()),
            None if word.eq_ignore_ascii_case("SELECT") => is_in_select = true,
            _ => {}
        }
        before = [before[1], word];
    }
    wrapped + &text[done..]
}

/// In GROUP BY, the parser drops the alias of a lone variable, as in `(?a AS ?b)`.
pub(super) fn with_keys_wrapped(text: &str) -> Cow<'_, str> {
    let (mut wrapped, mut done) = (String::new(), 0);
    // The round brackets that are open since GROUP BY, at this depth of braces and at the outer ones.
    let (mut depth, mut outer) = (None::<usize>, Vec::new());
    // How many tokens the key has had, other than round brackets, and the last of them.
    let (mut length, mut last) = (0, 0..0);
    for (token, place) in tokens(text) {
        let is = |keyword: &str| text[place.clone()].eq_ignore_ascii_case(keyword);
        let is_lone_variable = length == 1 && text[last.clone()].starts_with(['?', '$']);
        match token {
            Token::Comment => continue,
            Token::Symbol(bracket @ (b'(' | b')')) => {
                length = if depth == Some(0) { 0 } else { length };
                depth = depth.map(|depth| if bracket == b'(' { depth + 1 } else { depth.saturating_sub(1) });
                continue;
            }
            Token::Symbol(b'{') => outer.push(depth.take()),
            Token::Symbol(b'}') => depth = outer.pop().flatten(),
            Token::Word if is("GROUP") || is("GROUPBY") => depth = Some(0),
            Token::Word if depth == Some(1) && is_lone_variable && is("AS") => {
                wrapped.extend([&text[done..last.start], "COALESCE(", &text[last.clone()], ")"]);
                done = last.end;
            }
            _ => {}
        }
        (length, last) = (length + 1, place);
    }
    if done == 0 { Cow::Borrowed(text) } else { Cow::Owned(wrapped + &text[done..]) }
}
