//! Turtle and TriG. A prefix is declared before the first batch of quads that uses it.

use super::prefixes::Prefixes;
use super::{GRAPH, OBJECT, PREDICATE, Quad, SUBJECT, runs};
use crate::io::results::tsv::abbreviate;
use crate::term::rdf_12;
use crate::term::text::RDF_TYPE;

const INDENT: &str = "    ";

pub(super) fn write(quads: &[Quad<'_>], prefixes: &mut Prefixes, is_first: bool, out: &mut String) {
    // Each block of statements, for a subject or a named graph, starts with an empty line.
    let mut blocks = String::new();
    for graph in runs(quads, GRAPH) {
        if graph[0][GRAPH].is_empty() {
            for subject in runs(graph, SUBJECT) {
                blocks.push('\n');
                write_subject(subject, "", prefixes, &mut blocks);
            }
            continue;
        }
        blocks.push('\n');
        write_term(graph[0][GRAPH], prefixes, &mut blocks);
        blocks.push_str(" {");
        for subject in runs(graph, SUBJECT) {
            blocks.push('\n');
            write_subject(subject, INDENT, prefixes, &mut blocks);
        }
        blocks.push_str("}\n");
    }
    let declarations = prefixes.take_declarations();
    match (is_first, declarations.is_empty()) {
        (true, true) => out.push_str(blocks.trim_start()),
        (false, false) => out.extend(["\n", &declarations, &blocks]),
        _ => out.extend([declarations, blocks]),
    }
}

fn write_subject(quads: &[Quad<'_>], margin: &str, prefixes: &mut Prefixes, out: &mut String) {
    out.push_str(margin);
    write_term(quads[0][SUBJECT], prefixes, out);
    for (at, objects) in runs(quads, PREDICATE).enumerate() {
        if at == 0 {
            out.push(' ')
        } else {
            out.extend([" ;\n", margin, INDENT])
        }
        match objects[0][PREDICATE] {
            RDF_TYPE => out.push('a'),
            predicate => write_term(predicate, prefixes, out),
        }
        for (at, quad) in objects.iter().enumerate() {
            if at == 0 {
                out.push(' ')
            } else {
                out.extend([",\n", margin, INDENT, INDENT])
            }
            write_term(quad[OBJECT], prefixes, out);
        }
    }
    out.push_str(" .\n");
}

fn write_term(text: &str, prefixes: &mut Prefixes, out: &mut String) {
    if text.starts_with(rdf_12::OPEN) {
        return rdf_12::write_with(text, out, |term, out| write_term(term, prefixes, out));
    }
    let Some(unclosed) = text.strip_suffix('>') else { return out.push_str(text) };
    let short = abbreviate(text.as_bytes()).len();
    if short < text.len() {
        return out.push_str(&text[1..=short]);
    }
    // The IRI stands alone, or is a datatype that follows a lexical form and `^^`.
    let (before, iri) = unclosed.rsplit_once('<').unwrap_or_default();
    out.push_str(before);
    prefixes.write(iri, out);
}
