//! A request's warnings, each as an `AdHash-Warning` header. Those that come too late are kept for the console.

use std::collections::VecDeque;

use axum::http::{HeaderName, HeaderValue};
use axum::response::Response;
use parking_lot::Mutex;
use uuid::Uuid;

use crate::warning::Warnings;

pub(crate) const WARNING_HEADER: HeaderName = HeaderName::from_static("adhash-warning");
/// The separator between a warning and its help text.
pub(crate) const WARNING_HELP: &str = "; help: ";
/// A warning header is truncated at about this many bytes, as proxies refuse a response whose headers pass a few
/// kilobytes.
const MAX_WARNING_BYTES: usize = 350;
/// How many answers' late warnings are kept. The console asks for them as soon as it has the last row.
const MAX_LATE: usize = 256;

/// The warnings that arose while answers were streamed, by the random id of each answer, oldest first.
#[derive(Default)]
pub(super) struct LateWarnings(Mutex<VecDeque<(Uuid, Warnings)>>);

impl LateWarnings {
    pub(super) fn keep(&self, answer: Uuid, warnings: Warnings) {
        if warnings.iter().next().is_some() {
            let mut all = self.0.lock();
            if all.len() == MAX_LATE {
                all.pop_front();
            }
            all.push_back((answer, warnings));
        }
    }

    pub(super) fn of(&self, answer: Uuid) -> Warnings {
        self.0.lock().iter().find(|(id, _)| *id == answer).map(|(_, own)| own.clone()).unwrap_or_default()
    }
}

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
