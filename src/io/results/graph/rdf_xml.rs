//! RDF/XML. Every subject is an `rdf:Description`, since a class need not end in a name that an element can have.

use quick_xml::escape::escape;

use super::{OBJECT, PREDICATE, Quad, SUBJECT, runs};
use crate::error::{Error, ErrorKind, Result};
use crate::io::results::xml::check_characters;
use crate::term::names::{is_name_char, is_name_start};
use crate::term::rdf_12;
use crate::term::text::{Decoded, Suffix};

pub(super) const END: &str = "</rdf:RDF>\n";
const RDF: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
/// The namespaces in which XML allows no element.
const RESERVED_NAMESPACES: [&str; 2] =
    ["http://www.w3.org/2000/xmlns/", "http://www.w3.org/XML/1998/namespace"];
/// The names in the RDF namespace that mean something else, or nothing, as a property element.
const SYNTAX_NAMES: [&str; 12] = [
    "RDF",
    "ID",
    "about",
    "parseType",
    "resource",
    "nodeID",
    "datatype",
    "Description",
    "li",
    "aboutEach",
    "aboutEachPrefix",
    "bagID",
];

pub(super) fn write(quads: &[Quad<'_>], is_first: bool, out: &mut String) -> Result<()> {
    if is_first {
        out.extend(["<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<rdf:RDF xmlns:rdf=\"", RDF, "\">\n"]);
    }
    for description in runs(quads, SUBJECT) {
        out.push_str("\t<rdf:Description");
        write_node(description[0][SUBJECT], "rdf:about", out);
        out.push_str(">\n");
        for quad in description {
            out.push_str("\t\t");
            let (levels, object) = rdf_12::levels(quad[OBJECT]);
            let (mut predicate, mut open) = (quad[PREDICATE], Vec::new());
            for [subject, next] in levels {
                open.push(open_property(std::mem::replace(&mut predicate, next), out)?);
                out.push_str(" rdf:version=\"1.2\" rdf:parseType=\"Triple\"><rdf:Description");
                write_node(subject, "rdf:about", out);
                out.push('>');
            }
            write_property(predicate, object, out)?;
            open.iter()
                .rev()
                .for_each(|[prefix, name]| out.extend(["</rdf:Description></", prefix, name, ">"]));
            out.push('\n');
        }
        out.push_str("\t</rdf:Description>\n");
    }
    Ok(())
}

/// Starts the tag of a property element, and returns its prefix and its local name.
fn open_property<'a>(predicate: &'a str, out: &mut String) -> Result<[&'a str; 2]> {
    let (namespace, name) = element_name(&predicate[1..predicate.len() - 1])?;
    let prefix = if namespace == RDF { "rdf:" } else { "" };
    out.extend(["<", prefix, name]);
    if prefix.is_empty() {
        write_attribute("xmlns", namespace, out);
    }
    Ok([prefix, name])
}

/// Writes a property element whose `object` is no triple term.
fn write_property(predicate: &str, object: &str, out: &mut String) -> Result<()> {
    let [prefix, name] = open_property(predicate, out)?;
    let Decoded::Literal { value, suffix } = Decoded::new(object) else {
        write_node(object, "rdf:resource", out);
        out.push_str("/>");
        return Ok(());
    };
    check_characters(predicate, &value, "ttl or nt")?;
    match suffix {
        Suffix::None => {}
        Suffix::Language(tag) => {
            let (language, direction) = rdf_12::split_tag(tag);
            write_attribute("xml:lang", language, out);
            if let Some(direction) = direction {
                write_attribute("xmlns:its", rdf_12::ITS, out);
                out.extend([" rdf:version=\"1.2\" its:version=\"2.0\" its:dir=\"", direction, "\""]);
            }
        }
        Suffix::Datatype(iri) => write_attribute("rdf:datatype", iri, out),
    }
    // An XML parser turns a bare carriage return into a line feed.
    out.extend([">", &escape(&*value).replace('\r', "&#13;"), "</", prefix, name, ">"]);
    Ok(())
}

fn write_node(text: &str, attribute_for_iri: &str, out: &mut String) {
    match text.strip_prefix("_:") {
        Some(label) => write_attribute("rdf:nodeID", label, out),
        None => write_attribute(attribute_for_iri, &text[1..text.len() - 1], out),
    }
}

fn write_attribute(name: &str, value: &str, out: &mut String) {
    out.extend([" ", name, "=\"", &escape(value), "\""]);
}

/// Splits a predicate's IRI into a namespace and a local name that is valid for an XML element.
fn element_name(iri: &str) -> Result<(&str, &str)> {
    let refuse = |why| {
        Error::new(ErrorKind::Unsupported, format!("the predicate <{iri}> {why}, so RDF/XML cannot hold it"))
            .with_help("use another format, such as ttl or nt")
    };
    if iri.strip_prefix(RDF).is_some_and(|name| SYNTAX_NAMES.contains(&name)) {
        return Err(refuse("is part of the syntax"));
    }
    let cut = |highest: char| {
        let start = iri.trim_end_matches(|c| c <= highest && (is_name_char(c) || c == '.')).len();
        let cuts = iri[start..].match_indices(is_name_start).map(|(at, _)| iri.split_at(start + at));
        cuts.into_iter().find(|(namespace, _)| !RESERVED_NAMESPACES.contains(namespace))
    };
    // Many readers follow the fourth edition of XML, whose names agree with the fifth's only as far as Latin-1.
    cut('\u{FF}').or_else(|| cut(char::MAX)).ok_or_else(|| refuse("does not end in a name"))
}
