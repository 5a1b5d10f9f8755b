//! What the XML serializer leaves to its caller: characters that XML would change, or cannot hold.

use std::io::{self, Write};

use oxrdf::{NamedNodeRef, TermRef, Variable};

use crate::error::{Error, ErrorKind, Result};

/// Refuses a term with a character that XML 1.0 cannot hold, even as a reference. Only a literal can have one.
pub(super) fn check(variable: &Variable, term: TermRef<'_>) -> Result<()> {
    let TermRef::Literal(literal) = term else { return Ok(()) };
    let is_allowed = |c: char| matches!(c, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..);
    let Some(code) = literal.value().chars().find(|&c| !is_allowed(c)).map(u32::from) else { return Ok(()) };
    let message = format!("a value of {variable} has the character U+{code:04X}, which XML cannot hold");
    Err(Error::new(ErrorKind::Unsupported, message).with_help("use another format, such as json or tsv"))
}

/// Refuses a predicate that does not end in an XML name, since RDF/XML makes an element of it.
pub(super) fn check_predicate(predicate: NamedNodeRef<'_>) -> Result<()> {
    let mut ending =
        predicate.as_str().chars().rev().take_while(|&c| c.is_alphanumeric() || matches!(c, '_' | '-' | '.'));
    if ending.any(|c| c.is_alphabetic() || c == '_') {
        return Ok(());
    }
    let message = format!("the predicate {predicate} does not end in a name, so RDF/XML cannot hold it");
    Err(Error::new(ErrorKind::Unsupported, message).with_help("use another format, such as ttl or nt"))
}

/// Writes each carriage return as a reference, since a reader of XML turns a bare one into a line feed. The
/// markup has none of its own.
pub(super) struct EscapeReturns<'a>(pub(super) &'a mut dyn Write);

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
