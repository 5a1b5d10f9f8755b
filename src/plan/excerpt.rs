//! A text for the parser that is put together from parts of the user's, so that errors still point into that.

use std::borrow::Cow;
use std::ops::Range;

use crate::error::Error;

pub(super) struct Excerpt<'a> {
    pub(super) whole: &'a str,
    /// The parts one after another, and then any text that was added.
    pub(super) text: Cow<'a, str>,
    parts: Vec<Range<usize>>,
}

impl<'a> Excerpt<'a> {
    pub(super) fn of(whole: &'a str, part: Range<usize>) -> Self {
        Self { whole, text: Cow::Borrowed(&whole[part.clone()]), parts: vec![part] }
    }

    pub(super) fn joined(whole: &'a str, parts: Vec<Range<usize>>, added: &str) -> Self {
        let text = parts.iter().map(|part| &whole[part.clone()]).chain([added]).collect();
        Self { whole, text: Cow::Owned(text), parts }
    }

    /// The place in the whole text of a place in this one.
    pub(super) fn place(&self, mut offset: usize) -> usize {
        for part in &self.parts {
            if offset < part.len() {
                return part.start + offset;
            }
            offset -= part.len();
        }
        self.parts.last().map_or(0, |part| part.end)
    }

    pub(super) fn locate(&self, error: Error, offset: usize) -> Error {
        located(error, self.whole, self.place(offset))
    }
}

pub(super) fn located(error: Error, text: &str, at: usize) -> Error {
    let before = &text[..at];
    let column = before[before.rfind('\n').map_or(0, |end| end + 1)..].chars().count();
    error.at(before.matches('\n').count() as u64 + 1, Some(column as u64 + 1))
}
