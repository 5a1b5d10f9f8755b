//! `--record`: the queries that clients send, as a workload for `replay`.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use crate::engine::lexer::{Token, terminals, tokens};
use crate::error::{Error, Result};

pub(crate) struct Recorder {
    path: PathBuf,
    /// The open file of `--record`; `None` after a write error, which stops the recording.
    file: Mutex<Option<File>>,
}

impl Recorder {
    /// The separator between the entries of a workload file.
    const SEPARATOR: &str = crate::engine::lexer::SEPARATOR;

    /// Opens the file of `--record` for appending, and creates it if need be.
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let file =
            File::options().create(true).append(true).open(path).map_err(|error| Error::file(path, error))?;
        Ok(Self { path: path.into(), file: Mutex::new(Some(file)) })
    }

    /// Appends a query in one write, so that the file is a valid workload at any time.
    pub(super) fn add(&self, base: &str, query: &str) {
        let (mut entry, mut done) = (format!("BASE <{base}>\n"), 0);
        // Drop any comment of the query that would be read as the separator between workload entries.
        for (token, place) in tokens(query) {
            if token == Token::Comment && query[place.clone()].starts_with(Self::SEPARATOR) {
                entry += &query[done..place.start];
                done = place.end;
            }
        }
        entry.extend([query[done..].trim_end(), "\n", Self::SEPARATOR, "\n"]);
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(Err(error)) = file.as_mut().map(|file| file.write_all(entry.as_bytes())) {
            log::warn!("{}: {error}; no more queries are recorded", self.path.display());
            *file = None;
        }
    }
}

/// Rewrites a valid `query` with `clauses` in place of its FROM and FROM NAMED clauses.
pub(super) fn with_dataset(query: &str, clauses: &str) -> String {
    let (mut depth, mut last, mut from, mut end) = (0, Token::End, None, query.len());
    for (token, place) in terminals(query) {
        let ends_dataset = match token {
            Token::Symbol("{") => last != Token::Keyword("CONSTRUCT"),
            _ => matches!(
                token,
                Token::Keyword("WHERE" | "GROUP" | "HAVING" | "ORDER" | "LIMIT" | "OFFSET" | "VALUES")
            ),
        };
        if depth == 0 && ends_dataset {
            end = place.start;
            break;
        }
        match token {
            Token::Symbol("(" | "{") => depth += 1,
            Token::Symbol(")" | "}") => depth -= 1,
            Token::Keyword("FROM") => from = from.or(Some(place.start)),
            _ => {}
        }
        last = token;
    }
    format!("{}\n{clauses}\n{}", &query[..from.unwrap_or(end)], &query[end..])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dataset_goes_where_the_grammar_has_it() {
        for (before, own, after) in [
            ("SELECT (10-(2-3) AS ?from) (EXISTS { ?s ?p 'FROM' } AS ?e) ", "", "{}"),
            ("ASK ", "from <a:b> # WHERE\n FROM NAMED <a:c> ", "WHERE { SELECT * WHERE {} LIMIT 1 }"),
            ("CONSTRUCT { ?s ?p ?o } ", "", "{ ?s ?p ?o }"),
            ("CONSTRUCT ", "FROM <a:b> ", "WHERE { ?s ?p ?o }"),
            ("DESCRIBE <a:s> ", "", "LIMIT 1"),
            ("DESCRIBE <a:s> # the end", "", ""),
        ] {
            let changed = with_dataset(&[before, own, after].concat(), "FROM <a:g>");
            assert_eq!(changed, format!("{before}\nFROM <a:g>\n{after}"));
        }
    }
}
