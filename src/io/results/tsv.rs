//! The SPARQL TSV result format. A cell is a term's canonical text, so writing a row only copies bytes.

use std::ops::Range;

use super::Cells;
use crate::sys::copy_to;
use crate::sys::cpu_features::with_cpu_features;
use crate::term::{Texts, names, text};

pub(super) fn head(variables: &[String]) -> String {
    Vec::from_iter(variables.iter().map(|name| format!("?{name}"))).join("\t") + "\n"
}

/// Adds a line for each of `rows` to `lines`. The `terms` are [abbreviated](abbreviate), and the lines take at most
/// `room` bytes.
pub(super) fn write_rows(
    terms: &[&[u8]],
    columns: &[Cells],
    rows: Range<usize>,
    room: usize,
    lines: &mut Texts,
) {
    let ((out, mut at), ends) = lines.open(rows.len(), room);
    with_cpu_features(
        #[inline(always)]
        || {
            for (row, end) in rows.zip(ends) {
                for cells in columns {
                    at = copy_to(out, at, terms[cells.0[row] as usize]) + 1;
                    out[at - 1] = b'\t';
                }
                at += usize::from(columns.is_empty());
                out[at - 1] = b'\n';
                *end = at;
            }
        },
    );
    lines.close();
}

/// Abbreviates a number or a boolean to Turtle's short form, if that denotes exactly the same term.
#[inline]
pub(crate) fn abbreviate(text: &[u8]) -> &[u8] {
    let [b'"', literal @ .., b'>'] = text else { return text };
    let Some(end) = memchr::memrchr(b'"', literal) else { return text };
    let lexical = &literal[..end];
    let is_digits = |digits: &[u8]| digits.iter().all(u8::is_ascii_digit);
    let mut parts = lexical.strip_prefix(b"-").unwrap_or(lexical).splitn(2, |&byte| byte == b'.');
    let is_short = match (
        literal[end..].strip_prefix(b"\"^^<http://www.w3.org/2001/XMLSchema#"),
        parts.next(),
        parts.next(),
    ) {
        (Some(b"integer"), Some(whole), None) => !whole.is_empty() && is_digits(whole),
        (Some(b"decimal"), Some(whole), Some(fraction)) => {
            is_digits(whole) && !fraction.is_empty() && is_digits(fraction)
        }
        (Some(b"boolean"), ..) => matches!(lexical, b"true" | b"false"),
        _ => false,
    };
    if is_short { lexical } else { text }
}

/// Reads a cell back: the canonical text of its term, or `None` if it holds none.
pub(crate) fn term_text(cell: &str) -> Option<String> {
    // `oxrdf` accepts only BCP 47 language tags, and a store may hold others.
    let (term, tag) = match cell.rsplit_once("\"@") {
        Some((_, tag)) if names::is_language_tag(tag) => cell.split_at(cell.len() - tag.len() - 1),
        _ => (cell, ""),
    };
    Some(text::of(term.parse::<oxrdf::Term>().ok()?.as_ref()) + tag)
}
