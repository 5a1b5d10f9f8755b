//! The SPARQL XML result format, and the characters that XML cannot hold.

use std::fmt::Display;

use crate::error::{Error, ErrorKind, Result};
use crate::term::rdf_12;
use crate::term::text::{Decoded, Suffix};

/// Fails if `value` has a character that XML 1.0 cannot hold, even as a character reference. `owner` is the variable or
/// the predicate that has the value.
pub(crate) fn check_characters(owner: impl Display, value: &str, other_formats: &str) -> Result<()> {
    let is_allowed = |c: char| matches!(c, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..);
    let Some(code) = value.chars().find(|&c| !is_allowed(c)).map(u32::from) else { return Ok(()) };
    let message = format!("a value of {owner} has the character U+{code:04X}, which XML cannot hold");
    Err(Error::new(ErrorKind::Unsupported, message)
        .with_help(format!("use another format, such as {other_formats}")))
}

pub(super) const TAIL: &str = "</results></sparql>\n";

pub(super) fn head(variables: &[String]) -> String {
    let variables: String = variables.iter().flat_map(|name| ["<variable name=\"", name, "\"/>"]).collect();
    format!(
        r#"<?xml version="1.0"?><sparql xmlns="http://www.w3.org/2005/sparql-results#"><head>{variables}</head><results>"#
    )
}

/// Writes a solution of these variables and terms.
pub(super) fn write_row<'a>(
    bindings: impl Iterator<Item = (&'a String, &'a str)>,
    out: &mut Vec<u8>,
) -> Result<()> {
    out.extend_from_slice(b"<result>");
    for (name, text) in bindings {
        out.extend_from_slice(b"<binding name=\"");
        write_escaped(name, out);
        out.extend_from_slice(b"\">");
        write_term(name, text, out)?;
        out.extend_from_slice(b"</binding>");
    }
    out.extend_from_slice(b"</result>");
    Ok(())
}

/// Writes a term of the variable `name`.
fn write_term(name: &str, text: &str, out: &mut Vec<u8>) -> Result<()> {
    let mut element = |markup: &str, value: &str| {
        out.extend_from_slice(markup.as_bytes());
        write_escaped(value, out);
    };
    match Decoded::new(text) {
        Decoded::Iri(iri) => {
            element("<uri>", iri);
            element("</uri>", "");
        }
        Decoded::Blank(label) => {
            element("<bnode>", label);
            element("</bnode>", "");
        }
        Decoded::Literal { value, suffix } => {
            check_characters(format_args!("?{name}"), &value, "json or tsv")?;
            match suffix {
                Suffix::None => element("<literal>", &value),
                Suffix::Language(tag) => {
                    let (language, direction) = rdf_12::split_tag(tag);
                    element("<literal xml:lang=\"", language);
                    if let Some(direction) = direction {
                        element("\" xmlns:its=\"", rdf_12::ITS);
                        element("\" its:version=\"2.0\" its:dir=\"", direction);
                    }
                }
                Suffix::Datatype(iri) => element("<literal datatype=\"", iri),
            }
            if suffix != Suffix::None {
                element("\">", &value);
            }
            element("</literal>", "");
        }
        Decoded::Triple(text) => {
            let (levels, object) = rdf_12::levels(text);
            for [subject, predicate] in &levels {
                out.extend_from_slice(b"<triple><subject>");
                write_term(name, subject, out)?;
                out.extend_from_slice(b"</subject><predicate>");
                write_term(name, predicate, out)?;
                out.extend_from_slice(b"</predicate><object>");
            }
            write_term(name, object, out)?;
            out.extend("</object></triple>".repeat(levels.len()).bytes());
        }
    }
    Ok(())
}

/// Escapes markup, and the white space that a reader would change: a carriage return anywhere, which XML turns into a
/// line feed, and any at either end, which some readers trim.
fn write_escaped(value: &str, out: &mut Vec<u8>) {
    let is_space = |c| matches!(c, ' ' | '\t' | '\n' | '\r');
    let inner =
        value.len() - value.trim_start_matches(is_space).len()..value.trim_end_matches(is_space).len();
    let mut start = 0;
    for (at, byte) in value.bytes().enumerate() {
        let escape = match byte {
            b'<' => "&lt;",
            b'>' => "&gt;",
            b'&' => "&amp;",
            b'"' => "&quot;",
            b'\'' => "&apos;",
            b'\r' => "&#13;",
            b' ' if !inner.contains(&at) => "&#32;",
            b'\t' if !inner.contains(&at) => "&#9;",
            b'\n' if !inner.contains(&at) => "&#10;",
            _ => continue,
        };
        out.extend_from_slice(&value.as_bytes()[std::mem::replace(&mut start, at + 1)..at]);
        out.extend_from_slice(escape.as_bytes());
    }
    out.extend_from_slice(&value.as_bytes()[start..]);
}
