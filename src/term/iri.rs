//! Resolving a relative IRI against a base, by RFC 3986, section 5.2.
//!
//! `oxiri` validates IRIs, but its resolution keeps the `.` and `..` segments of the base, which the RFC removes.

use oxiri::{Iri, IriParseError};

/// The five components of an IRI reference. Each includes its delimiter, and is empty if it is absent.
struct Components<'a> {
    scheme: &'a str,
    authority: &'a str,
    path: &'a str,
    query: &'a str,
    fragment: &'a str,
}

impl<'a> Components<'a> {
    fn of(reference: &'a str) -> Self {
        let cut = |text: &'a str, at: Option<usize>| text.split_at(at.unwrap_or(text.len()));
        let (scheme, rest) = reference.split_at(scheme_length(reference));
        let (rest, fragment) = cut(rest, rest.find('#'));
        let (rest, query) = cut(rest, rest.find('?'));
        let (authority, path) = match rest.strip_prefix("//") {
            Some(host) => cut(rest, host.find('/').map(|at| at + 2)),
            None => ("", rest),
        };
        Self { scheme, authority, path, query, fragment }
    }
}

/// The length of the scheme with its colon, or 0 if `reference` has no scheme.
fn scheme_length(reference: &str) -> usize {
    let bytes = reference.as_bytes();
    let end = bytes.iter().position(|byte| !(byte.is_ascii_alphanumeric() || b"+-.".contains(byte)));
    end.filter(|&end| bytes[end] == b':' && bytes[0].is_ascii_alphabetic()).map_or(0, |end| end + 1)
}

/// Whether `reference` starts with a scheme. The reference is not validated.
pub(crate) fn is_absolute(reference: &str) -> bool {
    scheme_length(reference) > 0
}

/// Resolves `reference` without validating it. An absolute IRI stays exactly as written, as RDF compares IRIs by text.
pub(crate) fn resolve(base: Option<&str>, reference: &str) -> String {
    let Some(base) = base.filter(|_| !is_absolute(reference)).map(Components::of) else {
        return reference.into();
    };
    let Components { authority, path, query, fragment, .. } = Components::of(reference);
    let (authority, path, query) = if !authority.is_empty() {
        (authority, remove_dot_segments(path), query)
    } else if path.is_empty() {
        (base.authority, base.path.into(), if query.is_empty() { base.query } else { query })
    } else if path.starts_with('/') {
        (base.authority, remove_dot_segments(path), query)
    } else {
        let folder = match base.path.rfind('/') {
            Some(end) => &base.path[..=end],
            None if base.authority.is_empty() => "",
            None => "/",
        };
        (base.authority, remove_dot_segments(&[folder, path].concat()), query)
    };
    [base.scheme, authority, &path, query, fragment].concat()
}

/// Resolves `reference`, and checks that the result is a valid absolute IRI.
pub(crate) fn resolve_valid(base: Option<&str>, reference: &str) -> Result<String, IriParseError> {
    Iri::parse(resolve(base, reference)).map(Iri::into_inner)
}

/// Removes the `.` and `..` segments from the path of `iri`. Relative paths resolve against the result as against
/// `iri`.
pub(crate) fn without_dot_segments(iri: &str) -> String {
    let Components { scheme, authority, path, query, fragment } = Components::of(iri);
    [scheme, authority, &remove_dot_segments(path), query, fragment].concat()
}

/// The `remove_dot_segments` algorithm of RFC 3986, section 5.2.4.
fn remove_dot_segments(mut input: &str) -> String {
    let mut output = String::with_capacity(input.len());
    while !input.is_empty() {
        let start = usize::from(input.starts_with('/'));
        let (segment, rest) = input.split_at(input[start..].find('/').map_or(input.len(), |at| start + at));
        input = match segment {
            "." | ".." => rest.get(1..).unwrap_or_default(),
            "/." | "/.." => {
                if segment == "/.." {
                    output.truncate(output.rfind('/').unwrap_or(0));
                }
                if rest.is_empty() { "/" } else { rest }
            }
            _ => {
                output.push_str(segment);
                rest
            }
        };
    }
    output
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn references_resolve_as_rfc_3986_says() {
        for (base, reference, expected) in [
            ("http://e/a/b?q#f", "", "http://e/a/b?q"),
            ("http://e/a/b?q", "#x", "http://e/a/b?q#x"),
            ("http://e/a/b?q", "?", "http://e/a/b?"),
            ("http://e/a/b", "../../../c/./d/..", "http://e/c/"),
            ("http://e/a/b", "//h/./x?../y", "http://h/x?../y"),
            ("http://e/a/b", "..x/.y", "http://e/a/..x/.y"),
            ("http://e/a/b", "h:./x", "h:./x"),
            ("http://e", "x", "http://e/x"),
            ("http://e/a/../b/", "x", "http://e/b/x"),
            ("http://e/a/./b", "../x", "http://e/x"),
            ("http://e/a/./b", "#x", "http://e/a/./b#x"),
            ("urn:a", "./b", "urn:b"),
        ] {
            assert_eq!(resolve(Some(base), reference), expected, "{reference} against {base}");
        }
    }
}
