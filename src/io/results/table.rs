//! An aligned table, for a terminal. The first rows set the column widths, so a long answer still streams.

use std::io::{self, Write};

use unicode_width::UnicodeWidthStr;

use super::Batches;
use super::tsv::abbreviate;
use crate::error::Result;

const ROWS_MEASURED: usize = 1000;
/// The maximum width of a table's column, in characters. A longer cell is shown whole, but does not widen its column.
const MAX_COLUMN_WIDTH: usize = 100;

pub(crate) async fn write(answer: &mut impl Batches, out: &mut dyn Write) -> Result<()> {
    let header: Vec<String> = answer.variables().iter().map(|name| format!("?{name}")).collect();
    let mut held = Vec::new();
    let mut widths = None;
    loop {
        let rows = answer.next().await?;
        if let Some(rows) = &rows {
            held.extend(rows.range.clone().map(|row| rows.row(row).map(cell).collect::<Vec<_>>()));
        }
        if widths.is_none() && (rows.is_none() || held.len() >= ROWS_MEASURED) {
            let width = |column: usize| {
                held.iter().chain([&header]).map(|row| row[column].width()).max().unwrap_or(0)
            };
            let widths = widths.insert(
                (0..header.len()).map(|column| width(column).min(MAX_COLUMN_WIDTH)).collect::<Vec<_>>(),
            );
            write_row(&header, widths, out)?;
            writeln!(
                out,
                "{}",
                widths.iter().map(|&width| "-".repeat(width)).collect::<Vec<_>>().join("-+-")
            )?;
        }
        if let Some(widths) = &widths {
            held.drain(..).try_for_each(|row| write_row(&row, widths, out))?;
        }
        if rows.is_none() {
            return Ok(());
        }
    }
}

/// A term as a table cell. Its text has the ASCII control characters escaped already; this escapes the other ones,
/// which a terminal would also obey.
fn cell(text: &str) -> String {
    let short = String::from_utf8_lossy(abbreviate(text.as_bytes()));
    if !short.contains(char::is_control) {
        return short.into_owned();
    }
    short
        .chars()
        .map(|c| if c.is_control() { format!("\\u{:04X}", u32::from(c)) } else { c.into() })
        .collect()
}

fn write_row(cells: &[String], widths: &[usize], out: &mut dyn Write) -> io::Result<()> {
    for (column, (cell, width)) in cells.iter().zip(widths).enumerate() {
        out.write_all(cell.as_bytes())?;
        if column + 1 < cells.len() {
            write!(out, "{:1$} | ", "", width.saturating_sub(cell.width()))?;
        }
    }
    writeln!(out)
}
