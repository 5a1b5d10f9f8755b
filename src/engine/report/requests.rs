//! The list of running and waiting requests, as text.

use std::fmt::Write;

use crate::engine::RequestInfo;
use crate::sys::units::HumanBytes;

/// A heading line for each request, and its text indented below that.
pub(crate) fn text(requests: &[RequestInfo]) -> String {
    let mut out = String::from(if requests.is_empty() { "no request is running or waiting\n" } else { "" });
    for RequestInfo { id, kind, state, seconds, memory_bytes, client, text } in requests {
        let client = client.map_or(String::new(), |client| format!(", from {client}"));
        _ = writeln!(out, "{id}: {kind}, {state}, {seconds:.1} s, {}{client}", HumanBytes(*memory_bytes));
        for line in text.trim().lines() {
            // The text is another client's, and must not send escape sequences to the operator's terminal.
            _ = writeln!(out, "    {}", line.replace(char::is_control, " "));
        }
    }
    out
}
