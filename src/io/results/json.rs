//! The SPARQL JSON result format.

use crate::term::rdf_12;
use crate::term::text::{Decoded, Suffix};

pub(super) const TAIL: &str = "]}}\n";

pub(super) fn head(variables: &[String]) -> String {
    format!(r#"{{"head":{{"vars":{}}},"results":{{"bindings":["#, serde_json::json!(variables))
}

/// Writes a comma, and then a solution of these variables and terms.
pub(super) fn write_row<'a>(bindings: impl Iterator<Item = (&'a String, &'a str)>, out: &mut Vec<u8>) {
    out.extend_from_slice(b",{");
    for (at, (name, text)) in bindings.enumerate() {
        // A variable's name has no character that JSON escapes.
        out.extend_from_slice(if at == 0 { b"\"" } else { b",\"" });
        out.extend_from_slice(name.as_bytes());
        out.extend_from_slice(b"\":");
        write_term(text, out);
    }
    out.push(b'}');
}

#[inline]
fn write_term(text: &str, out: &mut Vec<u8>) {
    let mut member = |start: &str, value: &str| {
        out.extend_from_slice(start.as_bytes());
        write_string(value, out);
    };
    match Decoded::new(text) {
        Decoded::Iri(iri) => member(r#"{"type":"uri","value":"#, iri),
        Decoded::Blank(label) => member(r#"{"type":"bnode","value":"#, label),
        Decoded::Triple(text) => return write_triple(text, out),
        Decoded::Literal { value, suffix } => {
            member(r#"{"type":"literal","value":"#, &value);
            match suffix {
                Suffix::None => {}
                Suffix::Language(tag) => {
                    let (language, direction) = rdf_12::split_tag(tag);
                    member(r#","xml:lang":"#, language);
                    direction.into_iter().for_each(|direction| member(r#","its:dir":"#, direction));
                }
                Suffix::Datatype(iri) => member(r#","datatype":"#, iri),
            }
        }
    }
    out.push(b'}');
}

#[cold]
fn write_triple(text: &str, out: &mut Vec<u8>) {
    let (levels, object) = rdf_12::levels(text);
    for [subject, predicate] in &levels {
        out.extend_from_slice(br#"{"type":"triple","value":{"subject":"#);
        write_term(subject, out);
        out.extend_from_slice(br#","predicate":"#);
        write_term(predicate, out);
        out.extend_from_slice(br#","object":"#);
    }
    write_term(object, out);
    out.extend("}}".repeat(levels.len()).bytes());
}

#[inline]
fn write_string(value: &str, out: &mut Vec<u8>) {
    if value.bytes().fold(false, |found, byte| found | (byte < b' ') | (byte == b'"') | (byte == b'\\')) {
        return serde_json::to_writer(out, value).expect("a Vec takes any write");
    }
    out.push(b'"');
    out.extend_from_slice(value.as_bytes());
    out.push(b'"');
}
