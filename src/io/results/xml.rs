//! The handling of characters that XML would alter or cannot hold, which the XML serializer leaves to its caller.

use std::fmt::Display;
use std::io::{self, Write};

use crate::error::{Error, ErrorKind, Result};

/// Fails if `value` has a character that XML 1.0 cannot hold, even as a character reference. `owner` is the variable or
/// the predicate that has the value.
pub(crate) fn check_characters(owner: impl Display, value: &str, other_formats: &str) -> Result<()> {
    let is_allowed = |c: char| matches!(c, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..);
    let Some(code) = value.chars().find(|&c| !is_allowed(c)).map(u32::from) else { return Ok(()) };
    let message = format!("a value of {owner} has the character U+{code:04X}, which XML cannot hold");
    Err(Error::new(ErrorKind::Unsupported, message)
        .with_help(format!("use another format, such as {other_formats}")))
}

/// A writer that escapes each carriage return as a character reference, since an XML parser turns a bare one into a
/// line feed. The serializer's own markup has no carriage returns.
pub(crate) struct EscapeReturns<'a>(pub(crate) &'a mut dyn Write);

impl Write for EscapeReturns<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match memchr::memchr(b'\r', bytes) {
            Some(0) => self.0.write_all(b"&#13;").map(|()| 1),
            end => self.0.write(&bytes[..end.unwrap_or(bytes.len())]),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
