//! Finding and counting line ends. A line ends with LF, CR or CR LF, and no chunk boundary splits a CR LF.

use std::io::BufRead;
use std::ops::Range;

use memchr::{memchr_iter, memchr2, memrchr2};

use super::limits::StatementLimit;
use crate::error::Result;

/// The number of line ends in `text`.
pub(crate) fn count(text: &[u8]) -> u64 {
    let lone_returns = memchr_iter(b'\r', text).filter(|&at| text.get(at + 1) != Some(&b'\n'));
    (memchr_iter(b'\n', text).count() + lone_returns.count()) as u64
}

/// The range of the line that contains offset `at`, without its line end.
pub(crate) fn line_at(text: &[u8], at: usize) -> Range<usize> {
    let start = memrchr2(b'\n', b'\r', &text[..at]).map_or(0, |end| end + 1);
    start..memchr2(b'\n', b'\r', &text[at..]).map_or(text.len(), |length| at + length)
}

/// The offset of the second line of `text`, or the length of `text` if it has only one line.
pub(crate) fn second_line(text: &[u8]) -> usize {
    memchr2(b'\n', b'\r', text).map_or(text.len(), |at| at + 1 + usize::from(text[at..].starts_with(b"\r\n")))
}

/// Extends `buffer` from `rest` to the next line end, or to the end of the input. An error's line number counts from
/// offset `start`.
pub(crate) fn finish_line(
    rest: &mut impl BufRead,
    buffer: &mut Vec<u8>,
    start: usize,
    limit: StatementLimit,
) -> Result<()> {
    let line_start = line_at(buffer, buffer.len()).start.max(start);
    while !matches!(buffer.last(), Some(b'\n' | b'\r')) {
        let more = rest.fill_buf()?;
        if more.is_empty() {
            return Ok(());
        }
        let end = memchr2(b'\n', b'\r', more);
        if buffer.len() - line_start + end.unwrap_or(more.len()) > limit.bytes() {
            return Err(limit.exceeded().at(count(&buffer[start..line_start]) + 1, None));
        }
        let taken = end.map_or(more.len(), |end| end + 1);
        buffer.extend_from_slice(&more[..taken]);
        rest.consume(taken);
    }
    if buffer.ends_with(b"\r") && rest.fill_buf()?.starts_with(b"\n") {
        buffer.push(b'\n');
        rest.consume(1);
    }
    Ok(())
}

/// Maps byte offsets in a text to line numbers. Each look-up scans only the text since the previous offset.
pub(crate) struct LineCounter<'a> {
    text: &'a [u8],
    counted: usize,
    ends: u64,
}

impl<'a> LineCounter<'a> {
    pub(crate) fn new(text: &'a [u8]) -> Self {
        Self { text, counted: 0, ends: 0 }
    }

    pub(crate) fn line_of(&mut self, at: usize) -> u64 {
        let at = at - usize::from(self.text[..at].ends_with(b"\r") && self.text[at..].starts_with(b"\n"));
        match at < self.counted {
            true => self.ends -= count(&self.text[at..self.counted]),
            false => self.ends += count(&self.text[self.counted..at]),
        }
        self.counted = at;
        self.ends + 1
    }
}
