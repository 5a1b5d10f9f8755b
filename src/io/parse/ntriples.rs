//! The fast path for N-Triples and N-Quads. It splits a line into terms, and leaves validation to each term's home.
//!
//! It accepts only simple lines, which have no comment and no escape in a literal. Any other line, valid or not, falls
//! back to `oxttl`.

use std::ops::Range;

use memchr::{memchr, memchr2, memchr2_iter};

/// The terms of one line, as slices of it. `graph` is `None` in the default graph.
pub(crate) struct LineTerms<'a> {
    pub(crate) triple: [&'a [u8]; 3],
    pub(crate) graph: Option<&'a [u8]>,
}

/// The ranges of the non-empty lines of `text`, without their line ends.
#[inline]
pub(crate) fn line_ranges(text: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let (mut start, ends) = (0, memchr2_iter(b'\n', b'\r', text).chain([text.len()]));
    ends.map(move |end| std::mem::replace(&mut start, end + 1)..end).filter(|line| !line.is_empty())
}

/// Splits a simple line into its terms, without validating them. `None` if the line needs the full parser.
#[inline]
pub(crate) fn split_terms(line: &[u8], is_nquads: bool) -> Option<LineTerms<'_>> {
    let (subject, rest) = resource(line)?;
    let (predicate, rest) = iri(skip_space(rest))?;
    let rest = skip_space(rest);
    let (object, rest) = if rest.first() == Some(&b'"') { literal(rest)? } else { resource(rest)? };
    let (graph, rest) = match skip_space(rest) {
        [b'.', rest @ ..] => (None, rest),
        rest if is_nquads => {
            let (graph, rest) = resource(rest)?;
            (Some(graph), skip_space(rest).strip_prefix(b".")?)
        }
        _ => return None,
    };
    skip_space(rest).is_empty().then_some(LineTerms { triple: [subject, predicate, object], graph })
}

#[inline]
fn skip_space(mut text: &[u8]) -> &[u8] {
    while let [b' ' | b'\t', rest @ ..] = text {
        text = rest;
    }
    text
}

#[inline]
fn iri(text: &[u8]) -> Option<(&[u8], &[u8])> {
    (text.first() == Some(&b'<')).then(|| Some(text.split_at(memchr(b'>', text)? + 1)))?
}

#[inline]
fn resource(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let [b'_', b':', label @ ..] = text else { return iri(text) };
    let length =
        label.iter().position(|&byte| !(byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'-'))?;
    (length > 0 && label[0] != b'-' && matches!(label[length], b' ' | b'\t'))
        .then(|| text.split_at(length + 2))
}

#[inline]
fn literal(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let end = memchr2(b'"', b'\\', &text[1..])? + 2;
    let suffix = match &text[end - 1..] {
        [b'\\', ..] => return None,
        [_, b'^', b'^', datatype @ ..] => 2 + iri(datatype)?.0.len(),
        [_, b'@', tag @ ..] => {
            1 + tag.iter().position(|&byte| !(byte.is_ascii_alphanumeric() || byte == b'-'))?
        }
        _ => 0,
    };
    // A quote inside the datatype IRI would hide where the lexical form ends from all later readers of the term.
    (!text[end..end + suffix].contains(&b'"')).then(|| text.split_at(end + suffix))
}
