//! Reads workloads: a file with one query or update, a folder of them, or a file of many. `runner` runs a workload, and
//! `chart` plots the run.

pub(crate) mod chart;
pub(crate) mod runner;

use std::path::{Path, PathBuf};

use super::input::QueryText;
use super::repl::statements::{brace_depth, is_blank};
use crate::engine::Prologue;
use crate::engine::lexer::{Token, split_at_separators, terminals, tokens};
use crate::error::{Error, ErrorKind, Result};
use crate::io::extension;

const EXTENSIONS: [&str; 3] = ["rq", "ru", "sparql"];
/// The SPARQL Update operations that have no braces.
const BARE_OPERATIONS: [&str; 7] = ["LOAD", "CLEAR", "CREATE", "DROP", "COPY", "MOVE", "ADD"];

pub(super) struct WorkloadEntry {
    pub(super) name: String,
    pub(super) query: QueryText,
}

pub(super) fn read(paths: &[PathBuf]) -> Result<Vec<WorkloadEntry>> {
    let mut entries = Vec::new();
    for path in paths {
        let before = entries.len();
        for file in files(path)? {
            let whole = QueryText::read(&file)?;
            let name = file.file_name().unwrap_or_default().to_string_lossy();
            let queries = split(&whole, extension(&file).as_deref());
            let is_alone = queries.len() == 1;
            entries.extend(queries.into_iter().enumerate().map(|(position, query)| WorkloadEntry {
                name: if is_alone { name.to_string() } else { format!("{name}:{}", position + 1) },
                query,
            }));
        }
        if entries.len() == before {
            return Err(Error::syntax("there is no query here").in_source(path.display()));
        }
    }
    Ok(entries)
}

fn is_query_file(path: &Path) -> bool {
    extension(path).is_some_and(|extension| EXTENSIONS.contains(&extension.as_str()))
}

fn files(path: &Path) -> Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let listed = path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut files: Vec<PathBuf> = listed.map_err(|error| Error::file(path, error))?;
    files.sort();
    files.retain(|file| {
        let is_query = is_query_file(file) && !file.is_dir();
        if !is_query {
            log::info!("{}: passed over, as it is not a .rq file or a .ru file", file.display());
        }
        is_query
    });
    Ok(files)
}

fn split(whole: &QueryText, extension: Option<&str>) -> Vec<QueryText> {
    let is_query_file = extension.is_some_and(|extension| EXTENSIONS.contains(&extension));
    let text = whole.text.as_str();
    let separated = split_at_separators(text);
    // A .rq file is one query, unless every one of its lines looks like a whole one.
    let lines: Vec<&str> = text.lines().filter(|line| !is_blank(line)).collect();
    let parts: Vec<&str> = if separated.len() > 1 {
        separated
    } else if whole.is_update() && (extension == Some("ru") || has_operations_on_several_lines(text)) {
        // Keep the update whole: if it has an error, splitting it would apply only a part.
        return vec![whole.clone()];
    } else if is_query_file && lines.iter().filter(|line| is_whole(line)).count() < lines.len().max(2) {
        return vec![whole.clone()];
    } else if has_a_query_a_line(&lines) && !is_one_entry(whole) {
        text.split_inclusive('\n').collect()
    } else {
        vec![text]
    };
    let mut lines_before = 0;
    let excerpts = parts.into_iter().filter_map(|part| {
        let excerpt = (!is_blank(part)).then(|| whole.excerpt(part.trim_end(), lines_before));
        lines_before += part.matches('\n').count() as u64;
        excerpt
    });
    excerpts.collect()
}

fn is_one_entry(text: &QueryText) -> bool {
    let error = if text.is_update() {
        text.parse_update(&Prologue::default()).err()
    } else {
        text.parse(&Prologue::default()).err()
    };
    !error.is_some_and(|error| matches!(error.kind(), ErrorKind::Syntax | ErrorKind::Limit))
}

/// Whether a `;` outside braces has a line break beside it, and more text after it.
fn has_operations_on_several_lines(text: &str) -> bool {
    let (mut depth, mut end, mut is_parted) = (0, 0, false);
    let mut follows_semicolon = false;
    terminals(text).any(|(token, span)| {
        let starts_line = text[end..span.start].contains('\n');
        let is_found = follows_semicolon && (is_parted || starts_line);
        depth += brace_depth(token);
        (follows_semicolon, is_parted, end) =
            (token == Token::Symbol(";") && depth <= 0, starts_line, span.end);
        is_found
    })
}

fn has_word(line: &str, wanted: &[&str]) -> bool {
    tokens(line).any(
        |(token, _)| matches!(token, Token::Keyword(word) | Token::Symbol(word) if wanted.contains(&word)),
    )
}

fn has_body(line: &str) -> bool {
    has_word(line, &["}", "DESCRIBE"]) || has_word(line, &BARE_OPERATIONS)
}

fn is_whole(line: &str) -> bool {
    has_word(line, &["SELECT", "ASK", "CONSTRUCT", "DESCRIBE", "INSERT", "DELETE"]) && has_body(line)
        || has_word(line, &BARE_OPERATIONS)
}

/// Whether a workload file's lines are one query each, rather than the lines of one query. It goes by their shape and
/// does not parse them, since either may have syntax errors.
fn has_a_query_a_line(lines: &[&str]) -> bool {
    let (mut depth, mut outermost, mut whole) = (0, 0, 0);
    for line in lines {
        let opened: i64 = tokens(line).map(|(token, _)| brace_depth(token)).sum();
        let may_start = tokens(line).next().is_some_and(|(token, _)| match token {
            Token::Keyword(keyword) => !matches!(keyword, "WHERE" | "VALUES"),
            _ => token == Token::Invalid,
        });
        if opened == 0 && may_start && has_body(line) {
            outermost += usize::from(depth == 0);
            whole += usize::from(is_whole(line));
        }
        depth += opened;
    }
    // After a workload entry that lacks a closing brace, all later entries look like its subqueries.
    whole > 0 && (outermost > 1 || depth != 0 && 2 * whole >= lines.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lines_of_entries(text: &str, is_query_file: bool) -> Vec<u64> {
        split(&QueryText::given("w", text.into()), is_query_file.then_some("rq"))
            .iter()
            .map(|entry| entry.lines_before + 1)
            .collect()
    }

    #[test]
    fn each_layout_of_a_workload_is_told_apart() {
        assert_eq!(lines_of_entries("ASK {}\n\n# a comment\nbroken\nASK {}", false), [1, 4, 5]);
        assert_eq!(lines_of_entries("ASK {}\nASK {}\n", true), [1, 2]);
        assert_eq!(lines_of_entries("ASK\n{}#EOQ#ASK { ?s ?p '#EOQ#' }\n#EOQ#\n", false), [1, 2]);
        assert_eq!(lines_of_entries("PREFIX : <a:>\nASK { :a :b :c }\n", false), [1]);
        assert_eq!(lines_of_entries("PREFIX : <a:>\nASK { broken }\n", true), [1]);
    }

    #[test]
    fn a_request_is_never_cut_even_if_it_has_a_fault() {
        assert_eq!(lines_of_entries("CLEAR ALL ;\nINSERT DATA { broken }\n", false), [1]);
        assert_eq!(lines_of_entries("CLEAR ALL\n; INSERT DATA { broken }\n", true), [1]);
        assert_eq!(lines_of_entries("DELETE { ?s ?p 1 }\nINSERT { ?s ?p 2 } WHERE { ?s ?p 1 }", true), [1]);
        assert_eq!(lines_of_entries("CLEAR ALL; INSERT DATA {}\nASK {}\nDROP ALL", false), [1, 2, 3]);
        assert_eq!(split(&QueryText::given("w", "CLEAR ALL\nCLEAR ALL".into()), Some("ru")).len(), 1);
    }
}
