//! The SPARQL CSV result format. It is lossy: a cell has a term's value, but not its kind, datatype or language.

use std::io::Write;

use super::Batches;
use crate::error::Result;
use crate::term::text::Decoded;

const BUFFER_BYTES: usize = 1 << 16;

/// Writes `answer` as CSV. With `is_safe`, a literal that a spreadsheet would run as a formula gets a leading
/// apostrophe.
pub(crate) async fn write(answer: &mut impl Batches, is_safe: bool, out: &mut dyn Write) -> Result<()> {
    let mut buffer = answer.variables().join(",") + "\r\n";
    while let Some(rows) = answer.next().await? {
        for row in rows.range.clone() {
            let start = buffer.len();
            for (at, text) in rows.row(row).enumerate() {
                if at > 0 {
                    buffer.push(',');
                }
                write_cell(text, is_safe, &mut buffer);
            }
            // CSV readers skip an empty line, and would lose a row that is one empty cell.
            if buffer.len() == start && !rows.columns.is_empty() {
                buffer.push_str("\"\"");
            }
            buffer.push_str("\r\n");
            if buffer.len() >= BUFFER_BYTES {
                out.write_all(buffer.as_bytes())?;
                buffer.clear();
            }
        }
    }
    Ok(out.write_all(buffer.as_bytes())?)
}

fn write_cell(text: &str, is_safe: bool, out: &mut String) {
    if text.is_empty() {
        return;
    }
    let term = Decoded::new(text);
    let (mark, value) = match &term {
        Decoded::Iri(iri) => ("", *iri),
        Decoded::Blank(_) => ("", text),
        Decoded::Literal { value, .. } => (if is_safe && is_formula(value) { "'" } else { "" }, &**value),
    };
    match value.bytes().fold(false, |found, byte| found | matches!(byte, b',' | b'"' | b'\r' | b'\n')) {
        true => out.extend(["\"", mark, &value.replace('"', "\"\""), "\""]),
        false => out.extend([mark, value]),
    }
}

/// Whether a spreadsheet would run `value` as a formula. A signed number does not count as one.
fn is_formula(value: &str) -> bool {
    let starts = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];
    (value.starts_with(['\t', '\r', '\n']) || value.trim_start().starts_with(starts))
        && !value.parse::<f64>().is_ok_and(f64::is_finite)
}
