//! The SPARQL CSV result format. It is lossy: a cell has a term's value, but not its kind, datatype or language.

use crate::term::text::Decoded;

/// Writes a row. With `is_safe`, a literal that a spreadsheet would run as a formula gets a leading apostrophe.
pub(super) fn write_row<'a>(cells: impl ExactSizeIterator<Item = &'a str>, is_safe: bool, out: &mut Vec<u8>) {
    let (start, has_cells) = (out.len(), cells.len() > 0);
    for (at, text) in cells.enumerate() {
        if at > 0 {
            out.push(b',');
        }
        write_cell(text, is_safe, out);
    }
    // CSV readers skip an empty line, and would lose a row that is one empty cell.
    if out.len() == start && has_cells {
        out.extend_from_slice(b"\"\"");
    }
    out.extend_from_slice(b"\r\n");
}

fn write_cell(text: &str, is_safe: bool, out: &mut Vec<u8>) {
    if text.is_empty() {
        return;
    }
    let term = Decoded::new(text);
    let (mark, value) = match &term {
        Decoded::Iri(iri) => ("", *iri),
        Decoded::Blank(_) | Decoded::Triple(_) => ("", text),
        Decoded::Literal { value, .. } => (if is_safe && is_formula(value) { "'" } else { "" }, &**value),
    };
    let mut write = |parts: &[&str]| parts.iter().for_each(|part| out.extend_from_slice(part.as_bytes()));
    match value.bytes().fold(false, |found, byte| found | matches!(byte, b',' | b'"' | b'\r' | b'\n')) {
        true => write(&["\"", mark, &value.replace('"', "\"\""), "\""]),
        false => write(&[mark, value]),
    }
}

/// Whether a spreadsheet would run `value` as a formula. A signed number does not count as one.
fn is_formula(value: &str) -> bool {
    let starts = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];
    (value.starts_with(['\t', '\r', '\n']) || value.trim_start().starts_with(starts))
        && !value.parse::<f64>().is_ok_and(f64::is_finite)
}
