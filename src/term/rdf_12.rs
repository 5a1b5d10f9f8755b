//! The terms that RDF 1.2 adds: triple terms, and strings with a base direction.
//!
//! A triple term's canonical text is `<<( s p o )>>`. Only its object can be a triple term, so a nested one is a list,
//! and nothing here recurses. A direction is part of the language tag, as in `"…"@ar--rtl`.
//!
//! The engine handles these texts in every build. Without the cargo feature, parsers and dictionaries refuse them.

use std::borrow::Cow;
use std::fmt::Display;

use super::{Kind, text};
use crate::error::{Error, ErrorKind, Result};

pub(crate) const IS_ENABLED: bool = cfg!(feature = "rdf-12");
/// The deepest nesting of a triple term that a query or a program may make.
pub(crate) const MAX_DEPTH: usize = 4096;

pub(crate) const OPEN: &str = "<<( ";
pub(crate) const CLOSE: &str = " )>>";
pub(crate) const REIFIES: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#reifies";
pub(crate) const DIR_LANG_STRING: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#dirLangString";
/// The namespace of `its:dir`, by which the XML formats give a direction.
pub(crate) const ITS: &str = "http://www.w3.org/2005/11/its";

pub(crate) const HOW_TO_ENABLE: &str =
    "RDF 1.2 and SPARQL 1.2 need the cargo feature rdf-12: build with --features rdf-12, as run.sh does";

/// Fails, naming `what`, unless this build has the feature.
pub(crate) fn require(what: impl Display) -> Result<()> {
    if IS_ENABLED {
        return Ok(());
    }
    let message = format_args!("{what} needs the cargo feature rdf-12, which this build lacks");
    Err(Error::new(ErrorKind::Unsupported, message).with_help(HOW_TO_ENABLE))
}

/// Fails if the terms with this [affix](text::split) need the feature, and this build lacks it.
pub(super) fn admit_affix(affix: &[u8]) -> Result<()> {
    match affix {
        [b'<', b'<', ..] => require("a triple term"),
        [b'"', b'@', tag @ ..] if tag.windows(2).any(|pair| pair == b"--") => require("a base direction"),
        _ => Ok(()),
    }
}

/// A stored language tag as the language and the direction.
#[inline]
pub(crate) fn split_tag(tag: &str) -> (&str, Option<&str>) {
    match tag.as_bytes() {
        [language @ .., b'-', b'-', _, _, _] => (&tag[..language.len()], Some(&tag[language.len() + 2..])),
        _ => (tag, None),
    }
}

pub(crate) fn is_direction(text: &str) -> bool {
    matches!(text, "ltr" | "rtl")
}

/// The texts of the subject, the predicate and the object of a triple term; `None` for the text of any other term.
pub(crate) fn parts(text: &str) -> Option<[&str; 3]> {
    let (subject, rest) = text.strip_prefix(OPEN)?.strip_suffix(CLOSE)?.split_once(' ')?;
    let (predicate, object) = rest.split_once(' ')?;
    Some([subject, predicate, object])
}

/// The subject and the predicate of each level of a term, outermost first, and the innermost object. A term that is no
/// triple term has no level, and is that object itself.
pub(crate) fn levels(mut text: &str) -> (Vec<[&str; 2]>, &str) {
    let mut levels = Vec::new();
    while let Some([subject, predicate, object]) = parts(text) {
        levels.push([subject, predicate]);
        text = object;
    }
    (levels, text)
}

/// The text of the triple term of these terms; `None` if RDF allows no such triple, or if it is nested too deep.
pub(crate) fn compose([subject, predicate, object]: [&str; 3]) -> Option<String> {
    let kind = |term: &str| text::kind(term.as_bytes());
    let is_valid = matches!(kind(subject), Kind::Iri | Kind::Blank)
        && kind(predicate) == Kind::Iri
        && levels(object).0.len() < MAX_DEPTH;
    is_valid.then(|| [OPEN, subject, " ", predicate, " ", object, CLOSE].concat())
}

/// Appends the term `text` to `out`, with each term in it that is no triple term as `write` gives it.
pub(crate) fn write_with(text: &str, out: &mut String, mut write: impl FnMut(&str, &mut String)) {
    let (levels, object) = levels(text);
    for level in &levels {
        out.push_str(OPEN);
        for term in level {
            write(term, out);
            out.push(' ');
        }
    }
    write(object, out);
    levels.iter().for_each(|_| out.push_str(CLOSE));
}

/// Whether the term `text` is a blank node, or has one inside it.
pub(crate) fn has_blank_node(text: &str) -> bool {
    let (levels, object) = levels(text);
    levels.iter().map(|level| level[0]).chain([object]).any(|term| term.starts_with("_:"))
}

/// The term `text`, with each blank node in it replaced by what `replace` gives for its label.
pub(crate) fn map_blank_nodes(text: &str, mut replace: impl FnMut(&str) -> String) -> Cow<'_, str> {
    if !text.starts_with("_:") && !text.starts_with(OPEN) {
        return text.into();
    }
    let mut mapped = String::with_capacity(text.len());
    write_with(text, &mut mapped, |term, out| match term.strip_prefix("_:") {
        Some(label) => out.push_str(&replace(label)),
        None => out.push_str(term),
    });
    mapped.into()
}

/// Appends the canonical text of a triple term to `out`.
#[cfg(feature = "rdf-12")]
pub(super) fn write(mut triple: &oxrdf::Triple, out: &mut Vec<u8>) {
    for depth in 1.. {
        out.extend_from_slice(OPEN.as_bytes());
        for term in [triple.subject.as_ref().into(), triple.predicate.as_ref().into()] {
            text::write(term, out);
            out.push(b' ');
        }
        let oxrdf::Term::Triple(inner) = &triple.object else {
            text::write(triple.object.as_ref(), out);
            return out.extend(CLOSE.repeat(depth).bytes());
        };
        triple = inner;
    }
}

/// The text of a triple term that a program has made, and may have left unchecked.
#[cfg(feature = "rdf-12")]
pub(super) fn of_untrusted(outermost: &oxrdf::Triple) -> Result<String> {
    let nested = std::iter::successors(Some(outermost), |triple| match &triple.object {
        oxrdf::Term::Triple(inner) => Some(&**inner),
        _ => None,
    });
    let levels = Vec::from_iter(nested);
    if levels.len() > MAX_DEPTH {
        return Err(Error::limit(format_args!("triple terms are nested more than {MAX_DEPTH} deep")));
    }
    let mut whole = String::new();
    for triple in &levels {
        let subject = text::of_untrusted(triple.subject.as_ref().into())?;
        whole.extend([OPEN, &subject, " ", &text::of_untrusted(triple.predicate.as_ref().into())?, " "]);
    }
    Ok(whole + &text::of_untrusted(levels[levels.len() - 1].object.as_ref())? + &CLOSE.repeat(levels.len()))
}

#[cfg(feature = "rdf-12")]
pub(super) fn to_term(text: &str) -> oxrdf::Term {
    let ((levels, object), term) = (levels(text), |text| text::Decoded::new(text).into_term());
    levels.into_iter().rev().fold(term(object), |object, [subject, predicate]| {
        let triple = oxrdf::Triple::from_terms(term(subject), term(predicate), object);
        triple.expect("a triple term is checked when it is made").into()
    })
}

#[cfg(not(feature = "rdf-12"))]
pub(super) fn to_term(_: &str) -> oxrdf::Term {
    unreachable!("no dictionary of this build takes a triple term")
}

/// The string `value` with a stored language tag, which is not checked.
pub(crate) fn tagged_string(value: impl Into<String>, tag: &str) -> oxrdf::Literal {
    #[cfg(feature = "rdf-12")]
    if let (language, Some(direction)) = split_tag(tag) {
        use oxrdf::BaseDirection::{Ltr, Rtl};
        let direction = if direction == "rtl" { Rtl } else { Ltr };
        return oxrdf::Literal::new_directional_language_tagged_literal_unchecked(value, language, direction);
    }
    oxrdf::Literal::new_language_tagged_literal_unchecked(value, tag)
}

/// What follows the language in the stored tag of `literal`: its direction after `--`, or nothing.
#[inline]
pub(super) fn direction_suffix(_literal: oxrdf::LiteralRef<'_>) -> &'static str {
    #[cfg(feature = "rdf-12")]
    if let Some(direction) = _literal.direction() {
        return if direction == oxrdf::BaseDirection::Rtl { "--rtl" } else { "--ltr" };
    }
    ""
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_literal_that_looks_like_a_triple_term_stays_whole() {
        let literal = r#""<<( _:a <a:b> _:c )>>""#;
        let inner = compose(["_:a", "<a:p>", literal]).unwrap();
        let outer = compose(["<a:s>", "<a:q>", &inner]).unwrap();
        assert_eq!(levels(&outer), (vec![["<a:s>", "<a:q>"], ["_:a", "<a:p>"]], literal));
        assert_eq!(map_blank_nodes(&outer, |label| format!("_:x{label}")), outer.replacen("_:a", "_:xa", 1));
        assert_eq!([compose([literal, "<a:p>", "_:a"]), compose([&inner, "<a:p>", "_:a"])], [None, None]);
    }
}
