//! A term's text is its canonical N-Triples form, such as `<http://a/b>`, `_:c` or `"d\n"@en`.
//!
//! One term has one text, so equal bytes mean equal terms. Most input is in this form already, and TSV
//! output wants it back, so the usual term goes from file to answer without being decoded.

use std::borrow::Cow;
use std::io::Write;

use oxrdf::vocab::{rdf, xsd};
use oxrdf::{BlankNodeRef, Literal, NamedNodeRef, Term, TermRef};

use super::{Kind, bucket_of, rdf_12};
use crate::error::{Error, Result};

pub(crate) const RDF_TYPE: &str = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>";

/// The term's home: the worker that every look-up of `text` goes to. Stored data depends on this hash never changing.
#[inline]
pub(crate) fn home(text: &[u8], workers: usize) -> usize {
    bucket_of(xxhash_rust::xxh3::xxh3_64(text), workers)
}

pub(crate) fn kind(text: &[u8]) -> Kind {
    match text {
        [b'<', b'<', ..] => Kind::Triple,
        [b'<', ..] => Kind::Iri,
        [b'_', ..] => Kind::Blank,
        _ => Kind::Literal,
    }
}

/// Appends the canonical text of `term` to `out`.
pub(crate) fn write(term: TermRef<'_>, out: &mut Vec<u8>) {
    match term {
        TermRef::NamedNode(iri) => write_iri(iri.as_str(), out),
        TermRef::BlankNode(node) => {
            out.extend_from_slice(b"_:");
            out.extend_from_slice(node.as_str().as_bytes());
        }
        #[cfg(feature = "rdf-12")]
        TermRef::Triple(triple) => rdf_12::write(triple, out),
        TermRef::Literal(literal) => {
            write_quoted(literal.value(), out);
            if let Some(language) = literal.language() {
                out.push(b'@');
                out.extend(language.bytes().map(|byte| byte.to_ascii_lowercase()));
                out.extend_from_slice(rdf_12::direction_suffix(literal).as_bytes());
            } else if literal.datatype() != xsd::STRING {
                out.extend_from_slice(b"^^");
                write_iri(literal.datatype().as_str(), out);
            }
        }
    }
}

pub(crate) fn of(term: TermRef<'_>) -> String {
    let mut text = Vec::new();
    write(term, &mut text);
    String::from_utf8(text).expect("escaping keeps text UTF-8")
}

/// The text of a term that a program has made, and may have left unchecked. A language tag is put in lower case.
pub(crate) fn of_untrusted(term: TermRef<'_>) -> Result<String> {
    let invalid = |error: &dyn std::fmt::Display| Error::syntax(format_args!("{error}: {term}"));
    let check_iri =
        |iri: NamedNodeRef<'_>| NamedNodeRef::new(iri.as_str()).map(drop).map_err(|error| invalid(&error));
    match term {
        TermRef::NamedNode(iri) => check_iri(iri)?,
        // `oxrdf` allows a colon, but no N-Triples or Turtle parser could read such a label back.
        TermRef::BlankNode(node) if node.as_str().contains(':') => {
            return Err(invalid(&"a blank node's label cannot hold a colon"));
        }
        TermRef::BlankNode(node) => _ = BlankNodeRef::new(node.as_str()).map_err(|error| invalid(&error))?,
        #[cfg(feature = "rdf-12")]
        TermRef::Triple(triple) => return rdf_12::of_untrusted(triple),
        TermRef::Literal(literal) => match literal.language() {
            Some(tag) if super::names::is_language_tag(tag) => {}
            Some(_) => return Err(invalid(&"the language tag is not well formed")),
            None => check_iri(literal.datatype())?,
        },
    }
    let text = of(term);
    check_storable(&text)?;
    Ok(text)
}

fn write_iri(iri: &str, out: &mut Vec<u8>) {
    out.push(b'<');
    out.extend_from_slice(iri.as_bytes());
    out.push(b'>');
}

fn needs_escape(byte: u8) -> bool {
    byte < 0x20 || matches!(byte, b'"' | b'\\' | 0x7F)
}

/// Whether a literal's lexical form needs no escaping. The loop has no early exit, so that it vectorises.
pub(crate) fn is_plain(value: &[u8]) -> bool {
    !value.iter().fold(false, |found, &byte| found | needs_escape(byte))
}

fn write_quoted(value: &str, out: &mut Vec<u8>) {
    out.push(b'"');
    if is_plain(value.as_bytes()) {
        out.extend_from_slice(value.as_bytes());
    } else {
        for byte in value.bytes() {
            match ESCAPES.iter().find(|(raw, _)| *raw == byte) {
                Some(&(_, letter)) => out.extend([b'\\', letter]),
                None if needs_escape(byte) => write!(out, "\\u{byte:04X}").expect("a Vec takes any write"),
                None => out.push(byte),
            }
        }
    }
    out.push(b'"');
}

/// The characters with a short escape, each with the letter that follows the backslash.
const ESCAPES: [(u8, u8); 7] =
    [(b'"', b'"'), (b'\\', b'\\'), (b'\n', b'n'), (b'\r', b'r'), (b'\t', b't'), (8, b'b'), (12, b'f')];

fn unescape(mut escaped: &str) -> Cow<'_, str> {
    if memchr::memchr(b'\\', escaped.as_bytes()).is_none() {
        return Cow::Borrowed(escaped);
    }
    let mut value = String::with_capacity(escaped.len());
    while let Some((before, after)) = escaped.split_once('\\') {
        let (byte, length) = match ESCAPES.iter().find(|(_, letter)| *letter == after.as_bytes()[0]) {
            Some(&(raw, _)) => (raw, 1),
            None => (u8::from_str_radix(&after[1..5], 16).expect("only ASCII is escaped"), 5),
        };
        value.push_str(before);
        value.push(char::from(byte));
        escaped = &after[length..];
    }
    Cow::Owned(value + escaped)
}

/// Whether `text`, cut from a file without parsing, is a valid IRI or literal in canonical form. A `false` only sends
/// the line to the full parser, so it is allowed for rare valid forms too.
pub(crate) fn is_canonical(text: &[u8]) -> bool {
    let Ok(text) = std::str::from_utf8(text) else { return false };
    let Some((value, suffix)) = text.strip_prefix('"').and_then(|rest| rest.split_once('"')) else {
        return checked_iri(text).is_some();
    };
    is_plain(value.as_bytes())
        && if let Some(tag) = suffix.strip_prefix('@') {
            tag.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'))
                && Literal::new_language_tagged_literal("", tag).is_ok()
        } else if let Some(datatype) = suffix.strip_prefix("^^") {
            checked_iri(datatype).is_some_and(|iri| iri != xsd::STRING && !needs_tag(iri.as_str()))
        } else {
            suffix.is_empty()
        }
}

/// Whether a literal of this datatype must have a language tag.
pub(crate) fn needs_tag(datatype: &str) -> bool {
    datatype == rdf::LANG_STRING.as_str() || rdf_12::IS_ENABLED && datatype == rdf_12::DIR_LANG_STRING
}

/// Rejects `rdf:langString` without a language tag: the one kind of term that SPARQL can write and RDF does not have.
pub(crate) fn check_storable(text: &str) -> Result<()> {
    let datatype = rdf_12::levels(text).1.strip_suffix('>').and_then(|text| text.rsplit_once("\"^^<"));
    match datatype.filter(|(_, iri)| needs_tag(iri)).and_then(|(_, iri)| iri.rsplit_once('#')) {
        Some((_, name)) => Err(Error::syntax(format_args!("rdf:{name} needs a language tag"))
            .with_help("write it as \"text\"@en")),
        None => Ok(()),
    }
}

/// A fast [`is_canonical`], for the rest of a text whose affix (see [`split`]) has already been seen in a valid term.
/// It spares nearly every term the IRI parser, which would be most of the cost of loading.
pub(super) fn is_canonical_beside_known_affix(kind: Kind, affix: &[u8], rest: &[u8]) -> bool {
    let is_safe = |part: &[u8]| {
        part.iter()
            .all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.' | b'_' | b'~' | b'/'))
    };
    match (kind, rest) {
        (Kind::Iri, [name @ .., b'>']) => {
            is_safe(name) || !affix.contains(&b'#') && name.splitn(2, |&byte| byte == b'#').all(is_safe)
        }
        (Kind::Literal, [b'"', value @ ..]) => is_plain(value) && std::str::from_utf8(value).is_ok(),
        _ => false,
    }
}

fn checked_iri(text: &str) -> Option<NamedNodeRef<'_>> {
    NamedNodeRef::new(text.strip_prefix('<')?.strip_suffix('>')?).ok()
}

/// Splits a text into (affix, rest), where many terms share the affix. An IRI's affix is its namespace, a prefix. A
/// literal's is its closing quote with its language or datatype, a suffix.
#[inline]
pub(crate) fn split(kind: Kind, text: &[u8]) -> (&[u8], &[u8]) {
    if kind == Kind::Literal {
        let (rest, affix) = text.split_at(memchr::memrchr(b'"', text).unwrap_or(text.len()));
        (affix, rest)
    } else if kind == Kind::Triple {
        text.split_at(rdf_12::OPEN.len().min(text.len()))
    } else {
        text.split_at(namespace_len(text))
    }
}

/// The length of an IRI's namespace: its scheme and authority, and up to two more segments that have no digit. Later
/// segments tend to name one resource, and a namespace for each would cost more than it saves.
#[inline]
fn namespace_len(text: &[u8]) -> usize {
    let mut ends = memchr::memchr_iter(b'/', text).map(|slash| slash + 1);
    let first = ends.next();
    let has_authority = first.is_some_and(|first| text.get(first) == Some(&b'/'));
    let Some(mut end) = (if has_authority { ends.nth(1) } else { first }) else { return 0 };
    for next in ends.take(2) {
        if text[end..next].iter().any(u8::is_ascii_digit) {
            break;
        }
        end = next;
    }
    end
}

/// A term's text, decoded into its components. They borrow from the text, unless it has escapes.
pub(crate) enum Decoded<'a> {
    Iri(&'a str),
    Blank(&'a str),
    Literal {
        value: Cow<'a, str>,
        suffix: Suffix<'a>,
    },
    /// A triple term, as its whole text.
    Triple(&'a str),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Suffix<'a> {
    None,
    /// A language tag, with its [direction](rdf_12::split_tag) if it has one.
    Language(&'a str),
    Datatype(&'a str),
}

impl<'a> Decoded<'a> {
    /// Decodes the canonical text of a bound term.
    pub(crate) fn new(text: &'a str) -> Self {
        match kind(text.as_bytes()) {
            Kind::Iri => Self::Iri(&text[1..text.len() - 1]),
            Kind::Blank => Self::Blank(&text[2..]),
            Kind::Triple => Self::Triple(text),
            _ => {
                let quote = if text.ends_with('"') {
                    Some(text.len() - 1)
                } else {
                    memchr::memrchr(b'"', text.as_bytes())
                };
                let quote = quote.expect("a literal has a closing quote");
                let (value, suffix) = (&text[1..quote], &text[quote + 1..]);
                let suffix = match suffix.as_bytes().first() {
                    None => Suffix::None,
                    Some(b'@') => Suffix::Language(&suffix[1..]),
                    Some(_) => Suffix::Datatype(&suffix[3..suffix.len() - 1]),
                };
                Self::Literal { value: unescape(value), suffix }
            }
        }
    }

    pub(crate) fn into_term(self) -> Term {
        match self {
            Self::Iri(iri) => NamedNodeRef::new_unchecked(iri).into(),
            Self::Blank(label) => BlankNodeRef::new_unchecked(label).into(),
            Self::Triple(text) => rdf_12::to_term(text),
            Self::Literal { value, suffix } => match suffix {
                Suffix::None => Literal::new_simple_literal(value),
                Suffix::Language(tag) => rdf_12::tagged_string(value, tag),
                Suffix::Datatype(iri) => Literal::new_typed_literal(value, NamedNodeRef::new_unchecked(iri)),
            }
            .into(),
        }
    }
}

/// How the text of each IRI starts that the engine keeps for its own use.
pub(crate) const RESERVED: &str = "<urn:adhash:";

/// Decodes a canonical text into a term. `None` for the empty text of an unbound variable.
pub(crate) fn to_term(text: &str) -> Option<Term> {
    (!text.is_empty()).then(|| Decoded::new(text).into_term())
}

/// The part of an IRI's text after its last `/` or `#`. `None` for other terms, and if that part is empty or a host.
pub(crate) fn local_name(text: &str) -> Option<&str> {
    let iri = text.strip_prefix('<')?.strip_suffix('>').filter(|iri| !iri.starts_with('<'))?;
    let (namespace, name) = iri.rsplit_once(['/', '#'])?;
    (!name.is_empty() && !namespace.ends_with('/')).then_some(name)
}

/// Shortens an IRI for display, to `<…name>` with its [`local_name`]. The text of any other term is unchanged.
pub(crate) fn elide_namespace(text: &str) -> String {
    local_name(text).map_or_else(|| text.to_owned(), |name| format!("<…{name}>"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_character_survives_the_round_trip() {
        let value: String = ('\0'..='\u{200}').chain(['\u{FFFF}', '😀']).collect();
        let literal = Term::from(Literal::new_language_tagged_literal(value, "en-GB").unwrap());
        let text = of(literal.as_ref());
        assert_eq!(to_term(&text), Some(literal.clone()));
        assert_eq!(text.parse::<Term>().unwrap(), literal);
    }

    #[test]
    fn a_namespace_ends_before_what_names_one_resource() {
        for (iri, namespace) in [
            ("<https://sws.geonames.org/2885499/#geometry>", "<https://sws.geonames.org/"),
            ("<http://www.University0.edu/Professor0/Publication1>", "<http://www.University0.edu/"),
            ("<http://e/people/alice#me>", "<http://e/people/"),
            ("<http://e/a/b/c/d>", "<http://e/a/b/"),
            ("<urn:shop/7/it>", "<urn:shop/"),
            ("<http://e>", ""),
            ("<mailto:a@b>", ""),
        ] {
            assert_eq!(split(Kind::Iri, iri.as_bytes()).0, namespace.as_bytes());
        }
    }
}
