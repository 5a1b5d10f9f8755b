//! A parser's error as the user sees it: with its line, the text there, and the way out if one is known.

use oxttl::{NQuadsParser, TurtleSyntaxError};

use crate::error::Error;

/// An error shows at most this many characters of its line.
const LONGEST_EXCERPT: usize = 200;

/// Restates an error from a parser that was given `added` bytes on the first line, and then `bytes` from `start` on.
pub(super) fn syntax_error(error: &TurtleSyntaxError, bytes: &[u8], start: usize, added: usize) -> Error {
    let at = bytes.len().min(start + (error.location().start.offset as usize).saturating_sub(added));
    let line_start = memchr::memrchr2(b'\n', b'\r', &bytes[..at]).map_or(0, |end| end + 1);
    let line_end = memchr::memchr2(b'\n', b'\r', &bytes[at..]).map_or(bytes.len(), |length| at + length);
    let line = String::from_utf8_lossy(&bytes[line_start..line_end.min(line_start + 4 * LONGEST_EXCERPT)]);
    let shown = |text: &str| -> String {
        let shown = text.trim().chars().take(LONGEST_EXCERPT).map(|c| if c.is_control() { ' ' } else { c });
        shown.chain(text.trim().chars().nth(LONGEST_EXCERPT).map(|_| '…')).collect()
    };
    let lines_before =
        memchr::memchr_iter(b'\n', &bytes[..start]).count() as u64 + error.location().start.line;
    let error = Error::syntax(format_args!("{}: {}", shown(error.message()), shown(&line)))
        .at(lines_before + 1, None);
    match NQuadsParser::new().for_slice(&bytes[line_start..line_end]).collect::<Result<Vec<_>, _>>().as_deref() {
        Ok([quad]) if !quad.graph_name.is_default_graph() => error.with_help(
            "a fourth term names a graph, as in N-Quads: end the file's name in .nq, or pass --data-format nq",
        ),
        _ => error,
    }
}
