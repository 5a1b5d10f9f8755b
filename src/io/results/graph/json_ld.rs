//! JSON-LD in expanded form, which needs no context: an array of node objects, with a line for each property.

use super::{GRAPH, OBJECT, PREDICATE, Quad, SUBJECT, runs};
use crate::error::{Error, ErrorKind, Result};
use crate::term::rdf_12;
use crate::term::text::{Decoded, Suffix};

pub(super) const END: &str = "\n]\n";

pub(super) fn write(quads: &[Quad<'_>], is_first: bool, out: &mut String) -> Result<()> {
    if let Some(quad) = quads.iter().find(|quad| quad[OBJECT].starts_with(rdf_12::OPEN)) {
        let message = format!("a value of {} is a triple term, which JSON-LD cannot hold", quad[PREDICATE]);
        return Err(
            Error::new(ErrorKind::Unsupported, message).with_help("use another format, such as trig or nq")
        );
    }
    let mut separator = if is_first { "" } else { "," };
    out.push_str(if is_first { "[" } else { "" });
    for graph in runs(quads, GRAPH) {
        if graph[0][GRAPH].is_empty() {
            write_nodes(graph, separator, "\n  ", out);
        } else {
            out.extend([separator, "\n  {\"@id\":\"", id(graph[0][GRAPH]), "\",\"@graph\":["]);
            write_nodes(graph, "", "\n    ", out);
            out.push_str("]}");
        }
        separator = ",";
    }
    Ok(())
}

/// An IRI or a blank node as a JSON-LD `@id`. Neither can hold a character that JSON escapes.
fn id(text: &str) -> &str {
    text.strip_prefix('<').and_then(|rest| rest.strip_suffix('>')).unwrap_or(text)
}

fn write_nodes(quads: &[Quad<'_>], mut separator: &str, new_line: &str, out: &mut String) {
    for node in runs(quads, SUBJECT) {
        out.extend([
            std::mem::replace(&mut separator, ","),
            new_line,
            "{\"@id\":\"",
            id(node[0][SUBJECT]),
            "\"",
        ]);
        for values in runs(node, PREDICATE) {
            out.extend([",", new_line, "  \"", id(values[0][PREDICATE]), "\":"]);
            for (at, quad) in values.iter().enumerate() {
                out.push(if at == 0 { '[' } else { ',' });
                write_value(quad[OBJECT], out);
            }
            out.push(']');
        }
        out.push('}');
    }
}

fn write_value(text: &str, out: &mut String) {
    let Decoded::Literal { value, suffix } = Decoded::new(text) else {
        return out.extend(["{\"@id\":\"", id(text), "\"}"]);
    };
    out.extend(["{\"@value\":", &serde_json::Value::from(value).to_string()]);
    match suffix {
        Suffix::None => out.push('}'),
        Suffix::Language(tag) => match rdf_12::split_tag(tag) {
            (language, None) => out.extend([",\"@language\":\"", language, "\"}"]),
            (language, Some(direction)) => {
                out.extend([",\"@language\":\"", language, "\",\"@direction\":\"", direction, "\"}"])
            }
        },
        Suffix::Datatype(iri) => out.extend([",\"@type\":\"", iri, "\"}"]),
    }
}
