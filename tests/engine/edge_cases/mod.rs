//! Small queries and files that are easily misparsed, each with its correct result.
//!
//! The results are derived from the specifications, since the oracle's parsers get several of these cases wrong.

mod documents;
mod queries;

use crate::support::command::{Folder, Outcome};
use crate::support::launch::Launch::Threads;

const PROLOGUE: &str = "PREFIX : <http://e/> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>";

/// Runs `query` on one file, with one worker and with three.
fn run((name, content): (&str, &str), query: &str, options: &[&str]) -> [Outcome; 2] {
    let (folder, query) = (Folder::new(), format!("{PROLOGUE} {query}"));
    folder.write(name, content);
    [1, 3].map(|workers| {
        folder.run_on(Threads(workers), &[&["query", "-d", name, "-e", &query], options].concat())
    })
}

/// Asserts the lines of the answer, in any order and without a header, and the text of the single warning, if any.
#[track_caller]
fn assert_answer(
    file: (&str, &str),
    query: &str,
    options: &[&str],
    expected: &[&str],
    warning: Option<&str>,
) {
    for outcome in run(file, query, options) {
        let text = outcome.text();
        let mut lines: Vec<&str> = text.lines().filter(|line| !line.starts_with('?')).collect();
        lines.sort_unstable();
        assert_eq!(lines, expected, "{query}\n{}", file.1);
        let said = &outcome.stderr;
        assert_eq!(said.matches("warning: ").count(), usize::from(warning.is_some()), "{query}\n{said}");
        assert!(said.contains(warning.unwrap_or_default()), "{query}\n{said}");
    }
}
