//! A request's warnings, each as an `AdHash-Warning` header.

use axum::http::{HeaderName, HeaderValue};
use axum::response::Response;

use crate::warning::Warnings;

pub(crate) const WARNING_HEADER: HeaderName = HeaderName::from_static("adhash-warning");
/// The separator between a warning and its help text.
pub(crate) const WARNING_HELP: &str = "; help: ";
/// A warning header is truncated at about this many bytes, as proxies refuse a response whose headers pass a few
/// kilobytes.
const MAX_WARNING_BYTES: usize = 350;

pub(super) fn with_warnings(mut response: Response, warnings: &Warnings) -> Response {
    for warning in warnings.iter() {
        let help = warning.help().map_or(String::new(), |help| [WARNING_HELP, help].concat());
        let value = HeaderValue::try_from(header_text(&format!("{warning}{help}")));
        response.headers_mut().append(WARNING_HEADER, value.expect("the text is printable ASCII"));
    }
    // A browser joins the headers with commas, which their texts have too. The lengths let the console split them.
    let lengths = response.headers().get_all(WARNING_HEADER).iter().map(|value| value.len().to_string());
    if let lengths @ [_, _, ..] = &Vec::from_iter(lengths)[..] {
        let value = HeaderValue::try_from(lengths.join(" ")).expect("the text is digits and spaces");
        response.headers_mut().insert("adhash-lengths-of-warnings", value);
    }
    response
}

/// Truncates `text` and escapes it to printable ASCII, which every client reads alike. Other characters become `\u{…}`.
pub(crate) fn header_text(text: &str) -> String {
    let mut printable = String::new();
    for c in text.chars() {
        if printable.len() >= MAX_WARNING_BYTES {
            return printable + "...";
        }
        match c {
            ' '..='~' => printable.push(c),
            '…' => printable.push_str("..."),
            _ => printable.extend(c.escape_unicode()),
        }
    }
    printable
}
